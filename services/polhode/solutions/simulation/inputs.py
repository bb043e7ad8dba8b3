"""The tables and a priori values of a simulated day. The tables are the same files on every day."""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from polhode.core.arrays import Floats
from polhode.core.constants import DAY_S, MAS_RAD
from polhode.core.systems import SYSTEMS, reference_system, system_of
from polhode.core.time import day_of, epochs_at
from polhode.earth.eop import selected
from polhode.earth.model import EarthModel
from polhode.formats.antex import Antenna, Antex, PhaseCentre
from polhode.formats.bias import Bias, BiasFile, write_bias
from polhode.formats.blq import Blq, write_blq
from polhode.formats.cmc import CmcTable, write_cmc
from polhode.formats.eop import write_eop
from polhode.formats.sinex_records import (
    POSITION_TYPES,
    VELOCITY_TYPES,
    YEAR_S,
    Parameter,
    Period,
    PhaseCentreOffsets,
    Sinex,
    SinexEquipment,
    SinexSite,
)
from polhode.formats.sinex_writer import write_sinex
from polhode.orbits.vehicles import Vehicle
from polhode.solutions.simulation.network import ANTENNA_TYPES, FRAME_MJD, SimulatedStation
from polhode.solutions.simulation.real_sky import RealSky
from polhode.solutions.simulation.receiver import SimulatedSky, recorded_types
from polhode.solutions.simulation.scenario import Scenario

AGENCY = "SIM"
POLE_ERROR_MAS = (0.8, -0.6)
_EOP_DAYS = 10
# x, y, and z on each band, rounded from a satellite of the block in igs14.atx. Other blocks get a random z.
_OFFSETS_M = {
    "GALILEO-1": (-0.17, 0.03, 0.85, 0.78),
    "GALILEO-2": (0.12, -0.01, 0.72, 0.63),
    "BEIDOU-2I": (0.58, 0.0, 3.50, 2.77),
    "BEIDOU-2M": (0.58, 0.0, 2.12, 1.94),
    "BEIDOU-3I": (-0.07, -0.31, 1.99, 1.63),
    "BEIDOU-3M-CAST": (-0.20, 0.0, 1.46, 1.18),
    "BEIDOU-3M-SECM": (0.04, -0.01, 1.10, 1.09),
}


def _antex_bands(systems: str) -> list[str]:
    return [f"{letter}{band.number:0>2}" for letter in systems for band in SYSTEMS[letter].bands]


def make_antex(scenario: Scenario, vehicles: Sequence[Vehicle]) -> Antex:
    """Return antennas of real size. A receiver's has the same calibration on all bands."""
    antennas = [_satellite_antenna(scenario, vehicle) for vehicle in vehicles]
    zenith, azimuth = np.radians(np.arange(0, 91, 5)), np.radians(np.arange(0, 361, 30))[:, None]
    for name in ANTENNA_TYPES:
        rng = scenario.lasting("antenna", name)
        mean_m = -rng.uniform(0.004, 0.009) * np.sin(2.2 * zenith)
        pattern_m = np.vstack(
            [mean_m, mean_m + 0.001 * np.sin(zenith) * np.cos(2 * azimuth + rng.uniform(0, 6))]
        )
        centre = PhaseCentre(rng.normal([0, 0, 0.08], [0.001, 0.001, 0.02]).round(5), pattern_m.round(5))
        centres = dict.fromkeys(_antex_bands("".join(SYSTEMS)), centre)
        antennas.append(Antenna(name[:16].strip(), centres, (0, 90, 5), 30, name[16:]))
    return Antex("SIM_0001", tuple(antennas), ("Simulated antennas",))


def _satellite_antenna(scenario: Scenario, vehicle: Vehicle) -> Antenna:
    rng = scenario.lasting("antenna", vehicle.prn)
    drawn_m = rng.uniform(0.8, 2.2)
    x_m, y_m, *z_m = _OFFSETS_M.get(
        vehicle.block, (0.0 if "IIR" in vehicle.block else 0.39, 0.0, drawn_m, drawn_m)
    )
    pattern_m = (rng.uniform(0.002, 0.008) * np.cos(np.arange(18) / 2.5)).round(5)
    centres = {
        band: PhaseCentre(np.round([x_m, y_m, z], 5), pattern_m)
        for band, z in zip(_antex_bands(vehicle.prn[0]), z_m, strict=True)
    }
    return Antenna(vehicle.block, centres, (0, 17, 1), serial=vehicle.prn, svn=vehicle.svn)


def make_centre_of_mass_terms_m(scenario: Scenario) -> Floats:
    return scenario.lasting("centre of mass").normal(0, 0.0007, (2, 3, 11)).round(7)


def write_tables(
    folder: Path, scenario: Scenario, sky: SimulatedSky, stations: Sequence[SimulatedStation]
) -> None:
    write_sinex(folder / "frame.snx", _frame(stations, make_antex(scenario, []), "Simulated frame"))
    write_blq(folder / "loading.blq", Blq({s.name: s.loading for s in stations}, cmc=False, model=AGENCY))
    write_cmc(folder / "otlcmc.dat", CmcTable({AGENCY: make_centre_of_mass_terms_m(scenario)}))
    biases = []
    for vehicle, (p1_m, p2_m), c1_m in zip(
        sky.vehicles, sky.signals.code_bias_m.T, sky.signals.c1_minus_p1_m, strict=True
    ):
        codes = recorded_types(system_of(vehicle.prn))[:3]
        for code, value_m in dict(zip(codes, (p1_m + c1_m, p1_m, p2_m), strict=True)).items():
            biases.append(Bias("OSB", vehicle.prn, code, "", value_m, svn=vehicle.svn))
    write_bias(folder / "biases.bia", BiasFile(tuple(biases), agency=AGENCY))


def write_real_tables(folder: Path, real: RealSky, stations: Sequence[SimulatedStation]) -> None:
    """Copy the real files, and label the stations' tables so that they go with them."""
    write_sinex(folder / "frame.snx", _frame(stations, real.receivers, f"Simulated stations in {real.frame}"))
    write_blq(folder / "loading.blq", Blq({s.name: s.loading for s in stations}, cmc=False, model="FES2014b"))
    for path in (real.files.antex, *real.files.biases):
        with suppress(shutil.SameFileError):
            shutil.copyfile(path, folder / path.name)


def _frame(stations: Sequence[SimulatedStation], antex: Antex, title: str) -> Sinex:
    """The first line of a SINEX file needs dates. Each station's own span is open."""
    start, epoch, end = epochs_at(FRAME_MJD, [-DAY_S, 0.0, DAY_S])
    reference_bands = _antex_bands(reference_system().letter)
    estimates = [
        Parameter(kind, epoch, unit, float(value), sigma, station.name, "A")
        for station in stations
        for kinds, unit, values, sigma in (
            (POSITION_TYPES, "m", station.frame_m, 1e-3),
            (VELOCITY_TYPES, "m/y", station.velocity_m_s * YEAR_S, 1e-5),
        )
        for kind, value in zip(kinds, values, strict=True)
    ]
    return Sinex(
        AGENCY,
        start,
        end,
        data_spans=tuple(Period(s.name, None, None, epoch) for s in stations),
        sites=tuple(SinexSite(s.name, s.domes, "Simulated station") for s in stations),
        receivers=tuple(Period(s.name, None, None, SinexEquipment(s.receiver_type)) for s in stations),
        antennas=tuple(Period(s.name, None, None, SinexEquipment(s.antenna_type)) for s in stations),
        phase_centres=tuple(
            PhaseCentreOffsets(
                antenna.type_and_radome,
                np.array([antenna.frequencies[band].offset_m[[2, 0, 1]] for band in reference_bands]),
                antex.name,
            )
            for antenna in antex.antennas
        ),
        eccentricities_m=tuple(Period(s.name, None, None, s.eccentricity_enu_m[::-1]) for s in stations),
        estimates=tuple(estimates),
        reference={"OUTPUT": title},
    )


def write_a_priori_eop(folder: Path, scenario: Scenario, earth: EarthModel) -> None:
    eop = selected(earth.eop, np.abs(earth.eop.mjd - scenario.mjd) <= _EOP_DAYS)
    x_rad, y_rad = np.multiply(POLE_ERROR_MAS, MAS_RAD)
    moved = replace(eop, xp_rad=eop.xp_rad + x_rad, yp_rad=eop.yp_rad + y_rad)
    write_eop(folder / f"eop_{day_of(scenario.mjd):%Y%j}.txt", moved, "Simulated: the pole is 1 mas off")
