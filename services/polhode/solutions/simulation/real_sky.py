"""A sky of real satellites: a published orbit, with the real antennas and code biases."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from polhode.core.arrays import Floats
from polhode.core.errors import PolhodeError
from polhode.core.systems import GPS
from polhode.core.time import day_of, seconds_since
from polhode.earth.model import EarthModel
from polhode.formats.antex import read_antex
from polhode.formats.sp3 import read_sp3
from polhode.orbits.frames import to_gcrs
from polhode.orbits.precise import interpolate_orbits
from polhode.orbits.vehicles import Vehicle
from polhode.signals.antennas import AntennaCatalogue
from polhode.signals.biases import CodeBiases
from polhode.solutions.simulation.constellation import TransmittedSignals
from polhode.solutions.simulation.network import ANTENNA_TYPES
from polhode.solutions.simulation.scenario import Scenario

_REACH_S = 901.0  # a daily file may end one step before midnight
_HALF_STEP_S = 0.5  # of the differences that give velocities


@dataclass(frozen=True)
class RealFiles:
    """An SP3 file that covers the day, an ANTEX file, and tables of code biases."""

    orbit: Path
    antex: Path
    biases: tuple[Path, ...] = ()


class RealSky:
    """The GPS satellites that have an orbit all day, clock values and an antenna. `left_out` has the others."""

    def __init__(self, scenario: Scenario, earth: EarthModel, files: RealFiles) -> None:
        if scenario.systems != GPS.letter or scenario.faults.manoeuvres or scenario.faults.burns:
            raise PolhodeError("a real orbit is simulated for GPS alone, and with no planted manoeuvre")
        self.files = files
        self._arc, self._earth, self._sp3 = scenario.arc, earth, read_sp3(files.orbit)
        self._biases = CodeBiases(files.biases, scenario.mjd)
        antex = read_antex(files.antex)
        self.antennas = AntennaCatalogue([antex])
        usable = [a for a in antex.antennas if not a.serial and {"G01", "G02"} <= set(a.frequencies)]
        self.receivers = replace(antex, antennas=tuple(usable[-len(ANTENNA_TYPES) :]))
        if not usable:
            raise PolhodeError(f"{files.antex}: it has no receiver antenna with both GPS bands")
        names = [name for name in self._sp3.satellites if name[0] == GPS.letter]
        position_m = self._itrs_m(scenario.arc.sampled(300).t_s, names)
        self.vehicles = tuple(
            Vehicle(name, antenna.svn, antenna.block)
            for column, name in enumerate(names)
            if np.isfinite(position_m[:, column]).all() and len(self._clock_points(name)[0]) > 1
            if (antenna := self.antennas.satellite(name, scenario.mjd))
        )
        self.left_out = tuple(sorted(set(names) - {vehicle.prn for vehicle in self.vehicles}))
        if not self.vehicles:
            raise PolhodeError(
                f"{files.orbit}: no GPS satellite has orbit and clock values for all of {day_of(scenario.mjd)}, "
                f"and an antenna in {files.antex.name}"
            )

    @property
    def frame(self) -> str:
        return self._sp3.frame

    def at(self, t_s: ArrayLike, rate: bool = False) -> Floats:
        """Return GCRS positions or velocities (T, S, 3), as an integrated arc does."""
        t_s = np.asarray(t_s, dtype=float)
        if rate:
            return (self.at(t_s + _HALF_STEP_S) - self.at(t_s - _HALF_STEP_S)) / (2 * _HALF_STEP_S)
        return to_gcrs(self._earth, self._arc.mjd, t_s, self._itrs_m(t_s, [v.prn for v in self.vehicles]))

    def clock_lines(self) -> Floats:
        """Return (S, 2): each clock's offset at 00:00 and its drift."""
        points = (self._clock_points(vehicle.prn) for vehicle in self.vehicles)
        return np.array([np.polyfit(t_s, clock_s, 1)[::-1] for t_s, clock_s in points])

    def with_biases(self, signals: TransmittedSignals) -> TransmittedSignals:
        """Replace the code biases by those of the tables, and by zero where they have none."""
        names = [vehicle.prn for vehicle in self.vehicles]
        p1_minus_p2_m = np.array([self._biases.p1_minus_p2_m(name) or 0.0 for name in names])
        c1_minus_p1_m = np.array([self._biases.correction_m(name, "C1C") or 0.0 for name in names])
        ratio = (signals.frequency_hz[0] / signals.frequency_hz) ** 2
        return replace(
            signals, code_bias_m=p1_minus_p2_m / (1 - ratio[1]) * ratio, c1_minus_p1_m=c1_minus_p1_m
        )

    def _itrs_m(self, t_s: Floats, satellites: Sequence[str]) -> Floats:
        return interpolate_orbits([self._sp3], self._arc.mjd, t_s, satellites, _REACH_S)[0]

    def _clock_points(self, satellite: str) -> tuple[Floats, Floats]:
        t_s = seconds_since(self._arc.mjd, self._sp3.epochs)
        clock_s = self._sp3.clock_s[:, self._sp3.satellites.index(satellite)]
        known = np.isfinite(clock_s) & (t_s >= self._arc.start_s) & (t_s <= self._arc.end_s)
        return t_s[known], clock_s[known]
