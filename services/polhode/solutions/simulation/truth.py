"""The files that a solution of a simulated day is judged against."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict, astuple, replace
from pathlib import Path

import numpy as np

from polhode.core.constants import DAY_S, NOON_S
from polhode.core.time import day_of, epochs_at, seconds_since
from polhode.earth.model import EarthModel
from polhode.formats.clock import Clocks, write_clock
from polhode.formats.erp import Erp, write_erp
from polhode.formats.names import product_name
from polhode.formats.provenance import signed
from polhode.formats.sinex_records import SinexEquipment
from polhode.formats.source import write_atomic
from polhode.formats.sp3 import Sp3, write_sp3
from polhode.formats.tro import StationSetup, Troposphere, write_tro
from polhode.solutions.simulation import scenario as planted
from polhode.solutions.simulation.inputs import AGENCY, POLE_ERROR_MAS
from polhode.solutions.simulation.network import SimulatedStation
from polhode.solutions.simulation.receiver import SimulatedSky, StationTruth
from polhode.solutions.simulation.scenario import Scenario

_SAMPLING_S = 300  # of orbits and troposphere, unless the observations are sparser


def write_products(
    folder: Path,
    scenario: Scenario,
    earth: EarthModel,
    sky: SimulatedSky,
    stations: Sequence[SimulatedStation],
    truths: Sequence[StationTruth],
) -> None:
    def path(sampling_s: float, content: str) -> Path:
        return folder / product_name(AGENCY, "FIN", day_of(scenario.mjd), sampling_s, content)

    epochs, states = epochs_at(scenario.mjd, scenario.t_s), sky.states
    names, positions_m = tuple(s.name for s in stations), {s.name: s.position_m for s in stations}
    some = np.flatnonzero(scenario.t_s % _SAMPLING_S == 0)
    step_s = scenario.t_s[some[1]]
    orbits = Sp3(
        epochs[some], "GPS", states.satellites, states.position_m[some], states.clock_s[some], "ITRF", AGENCY
    )
    write_sp3(path(step_s, "ORB"), signed(_with_burns_flagged(orbits, scenario, step_s)))
    station_s = np.column_stack([truth.clock_s for truth in truths])
    clocks = Clocks(
        epochs,
        "GPS",
        states.satellites,
        states.clock_s,
        names,
        station_s,
        station_position_m=positions_m,
        agency=AGENCY,
        frame=orbits.frame,
    )
    write_clock(path(scenario.interval_s, "CLK"), signed(clocks))

    eop = earth.eop_at(scenario.mjd, [NOON_S, NOON_S + 3600])
    x, y, ut1, lod = [column[:1] for column in (eop.xp_rad, eop.yp_rad, eop.ut1_minus_utc_s, eop.lod_s)]
    x_rate, y_rate = [np.diff(column) / 3600 for column in (eop.xp_rad, eop.yp_rad)]
    write_erp(path(DAY_S, "ERP"), Erp(np.array([scenario.mjd + 0.5]), x, y, ut1, lod, x_rate, y_rate))

    wet_m = np.column_stack([truth.air.wet_m[some] for truth in truths])
    north_m, east_m = np.array([truth.air.gradient_m[some] for truth in truths]).T
    delays = Troposphere(
        names,
        epochs[some],
        wet_m + np.column_stack([truth.air.hydrostatic_m[some] for truth in truths]),
        wet_m=wet_m,
        north_gradient_m=north_m,
        east_gradient_m=east_m,
        station_position_m=positions_m,
        agency=AGENCY,
        frame=orbits.frame,
        station_setups={station.name: _setup(station) for station in stations},
    )
    write_tro(path(step_s, "TRO"), delays)


def _with_burns_flagged(orbits: Sp3, scenario: Scenario, step_s: float) -> Sp3:
    """SP3's flag marks the first epoch after a manoeuvre."""
    t_s = seconds_since(scenario.mjd, orbits.epochs)
    flags = np.zeros(orbits.position_m.shape[:2], bool)
    for burn in scenario.faults.burns:
        after_s = t_s - burn.middle_s(scenario.mjd)
        flags[(after_s > 0) & (after_s <= step_s), orbits.satellites.index(burn.satellite)] = True
    return replace(orbits, manoeuvre=flags) if flags.any() else orbits


def _setup(station: SimulatedStation) -> StationSetup:
    receiver, antenna = SinexEquipment(station.receiver_type), SinexEquipment(station.antenna_type)
    return StationSetup(f"{station.name}00{AGENCY}", receiver, antenna, station.eccentricity_enu_m[::-1])


def write_lists(
    folder: Path, scenario: Scenario, stations: Sequence[SimulatedStation], truths: Sequence[StationTruth]
) -> None:
    pairs = list(zip(stations, truths, strict=True))
    passes = ((station.name, *astuple(one)) for station, truth in pairs for one in truth.passes)
    _write_csv(folder / "ambiguities.csv", "station,satellite,first_s,last_s,n1_cycles,n2_cycles", passes)
    _write_csv(
        folder / "positions.csv", "station,x_m,y_m,z_m", ((s.name, *s.position_m.round(5)) for s in stations)
    )
    manoeuvre = {"t_s": planted.MANOEUVRE_TIME_S, "along_track_m_s": planted.MANOEUVRE_ALONG_TRACK_M_S}
    move = {"east_north_up_m": planted.MOVE_EAST_NORTH_UP_M}
    faults = {
        "manoeuvres": dict.fromkeys(scenario.faults.manoeuvres, manoeuvre),
        "burns": [asdict(burn) | {"time": burn.time.isoformat()} for burn in scenario.faults.burns],
        "moved_stations": dict.fromkeys(scenario.faults.moved_stations, move),
        "slippy_stations": scenario.faults.slippy_stations,
        "clock_jumps": {s.name: s.clock_kind for s in stations if s.clock_kind != "steered"},
        "slips": {station.name: truth.slips for station, truth in pairs},
        "outliers": {station.name: truth.outliers for station, truth in pairs},
        "a_priori_pole_error_mas": POLE_ERROR_MAS,
    }
    write_atomic(folder / "faults.json", json.dumps(faults, indent=2) + "\n")


def _write_csv(path: Path, heading: str, rows: Iterable[tuple[object, ...]]) -> None:
    write_atomic(path, "\n".join([heading, *(",".join(map(str, row)) for row in rows), ""]))
