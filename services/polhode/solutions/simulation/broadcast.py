"""The broadcast messages of a simulated day."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from polhode.core.constants import DAY_S, SPEED_OF_LIGHT_M_S
from polhode.core.geometry import radial_along_cross
from polhode.core.time import day_of, seconds_since
from polhode.core.timescales import gps_minus_utc_s, to_gps
from polhode.earth.model import EarthModel
from polhode.formats.rinex_nav import Ephemeris, NavFile, write_nav
from polhode.orbits.broadcast_fit import fit_broadcast, with_group_delay
from polhode.orbits.frames import to_itrs
from polhode.orbits.integrator import PiecewisePath
from polhode.solutions.simulation.constellation import true_orbits
from polhode.solutions.simulation.inputs import AGENCY
from polhode.solutions.simulation.real_sky import RealSky
from polhode.solutions.simulation.receiver import SimulatedSky
from polhode.solutions.simulation.scenario import Scenario

_ORBIT_ERROR_M = 1 / np.sqrt(6)  # of each axis's constant and once-per-revolution part: a metre in all
_CLOCK_ERROR_S = 1e-9
_REVOLUTION_RAD_S = 4 * np.pi / 86_164  # of that part, in every system: twice a sidereal day


def write_broadcast(
    folder: Path, scenario: Scenario, earth: EarthModel, sky: SimulatedSky, orbits: PiecewisePath | RealSky
) -> None:
    """During a burn's outage, the records are unhealthy, and go on with the orbit from before the burn."""
    records, burns = _records(scenario, earth, sky, orbits), scenario.faults.burns
    for number, burn in reversed(list(enumerate(burns))):
        start_s, end_s = burn.outage_s(scenario.mjd)
        if start_s > DAY_S or end_s < 0:
            continue
        unburnt = replace(scenario, faults=replace(scenario.faults, burns=burns[:number]))
        stale = _records(scenario, earth, sky, true_orbits(unburnt, earth, sky.vehicles))
        for row, old in enumerate(stale):
            if old.satellite == burn.satellite and start_s <= reference_time_s(old, scenario.mjd) <= end_s:
                records[row] = replace(old, values={**old.values, "health": 1.0})
    name = f"BRDC00{AGENCY}_R_{day_of(scenario.mjd):%Y%j}0000_01D_MN.rnx.gz"
    write_nav(folder / name, NavFile(records, leap_seconds=int(gps_minus_utc_s(scenario.mjd))))


def reference_time_s(record: Ephemeris, mjd: int) -> float:
    return float(seconds_since(mjd, to_gps(np.array([record.epoch]), record.time_system))[0])


def _records(
    scenario: Scenario, earth: EarthModel, sky: SimulatedSky, orbits: PiecewisePath | RealSky
) -> list[Ephemeris]:
    t_s, satellites = scenario.arc.sampled(300).t_s, sky.states.satellites
    draws = np.array([scenario.daily("broadcast", name).normal(size=10) for name in satellites])
    angle = _REVOLUTION_RAD_S * t_s
    basis = np.column_stack([np.ones(len(t_s)), np.cos(angle), np.sin(angle)])
    error_m = _ORBIT_ERROR_M * np.einsum("tk,sak->tsa", basis, draws[:, :9].reshape(-1, 3, 3))
    axes = radial_along_cross(orbits.at(t_s), orbits.at(t_s, rate=True))
    position_m = to_itrs(earth, scenario.mjd, t_s, orbits.at(t_s) + np.einsum("tsa,tsax->tsx", error_m, axes))
    clock_s = np.column_stack([np.interp(t_s, scenario.t_s, clock) for clock in sky.states.clock_s.T])
    channels = {vehicle.prn: vehicle.channel for vehicle in sky.vehicles if vehicle.channel is not None}
    records = fit_broadcast(
        satellites, scenario.mjd, t_s, position_m, clock_s + _CLOCK_ERROR_S * draws[:, 9], channels
    )
    group_delay_s = dict(zip(satellites, sky.signals.code_bias_m[0] / SPEED_OF_LIGHT_M_S, strict=True))
    return [with_group_delay(record, group_delay_s[record.satellite]) for record in records]
