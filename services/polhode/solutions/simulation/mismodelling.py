"""What a simulated day holds that no model of the solver describes. An ideal day has none of it.

An error that varies is a sum of waves in direction or in time. So it is smooth, and the same whatever the sampling, the
other satellites and the faults. At the core stations, the sizes give residuals about as large and as lasting as
those of the IGS stations on 2020-001.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polhode.core.arrays import Floats, Ints
from polhode.core.constants import DAY_S, SPEED_OF_LIGHT_M_S
from polhode.core.geometry import east_north_up
from polhode.signals.troposphere import Gmf
from polhode.solutions.simulation.network import FRAME_MJD, SimulatedStation
from polhode.solutions.simulation.scenario import Scenario

_WAVES = 16  # in each sum: enough for nearly normal values

_SITE_SPREAD = 0.4  # of the logarithm of a station's multipath, and of its turbulence
# A dense network fixes far more easily than a sparse one. To keep it hard, the stations beyond the core have
# more multipath and turbulence, and larger biases in the phase and the code of each satellite.
_PLAIN_SITE_FACTOR = 1.3
_CORE_PAIR_BIAS_M, _PLAIN_PAIR_BIAS_M = (0.001, 0.07), (0.007, 0.14)

_PHASE_MULTIPATH_M, _CODE_MULTIPATH_M = 0.0006, 0.1  # on each band, at the zenith of the median core station
_IMAGE_DISTANCES_M = (0.3, 10.0)  # of the antenna's mirror images: periods from hours down to minutes
_RECEIVER_PATTERN_M, _RECEIVER_WAVES_RAD = 0.0006, (1.0, 4.0)  # on each band
_SATELLITE_PATTERN_M, _SATELLITE_WAVES_RAD = 0.001, (0.1, 0.5)

_TURBULENCE_M, _EDDY_SIZES_M = 0.0016, (5e3, 60e3)
_TURBULENCE_HEIGHT_M, _WIND_M_S = 1500.0, 5.0
_MAPPING_ERROR_M = 0.02  # so much of the zenith delay follows the wrong one of the two mapping functions

_LOADING_EAST_NORTH_UP_M, _LOADING_PERIODS_S = (0.001, 0.001, 0.003), (DAY_S / 2, 10 * DAY_S)
_FORCE_M_S2, _FORCE_PERIODS_S = 5e-11, (DAY_S / 12, DAY_S / 2)  # on each axis


@dataclass(frozen=True)
class Rays:
    """A station's observations (n,): the directions (3, n) in its antenna's axes and in the satellite's.

    The directions have single precision, which makes the waves several times faster.
    """

    epoch: Ints
    satellite: Ints  # rising
    local: Floats
    body: Floats
    frequency_hz: Floats


def range_errors_m(
    scenario: Scenario, station: SimulatedStation, satellites: Sequence[str], rays: Rays, mapping: Gmf
) -> tuple[Floats, Floats]:
    """Return the errors (2, n) of phase and of code."""
    air_m = _air_m(scenario, station, rays, mapping) * scenario.model.troposphere
    phase_m, code_m = _multipath_m(scenario, station, rays)
    phase_m += _receiver_pattern_m(scenario, station, rays) + _satellite_pattern_m(scenario, satellites, rays)
    bias_m = _pair_biases_m(scenario, station, satellites)[:, rays.satellite]
    return phase_m + air_m + bias_m[0], code_m + air_m + bias_m[1:]


def loading_m(scenario: Scenario, station: SimulatedStation) -> Floats:
    """Return the displacement (T, 3) by air, water, and the errors of the ocean tide model."""
    rng = scenario.lasting("loading", station.name)
    waves = _in_time(rng, scenario.mjd, scenario.t_s, _LOADING_PERIODS_S)
    return np.asarray(waves * _LOADING_EAST_NORTH_UP_M @ east_north_up(station.frame_m))


def force_m_s2(scenario: Scenario, satellite: str, t_s: Floats) -> Floats:
    """Return a radial, along-track and cross-track force (T, 3), at periods that ECOM does not have."""
    return _FORCE_M_S2 * _in_time(scenario.lasting("force", satellite), scenario.mjd, t_s, _FORCE_PERIODS_S)


def _multipath_m(scenario: Scenario, station: SimulatedStation, rays: Rays) -> tuple[Floats, Floats]:
    """Each reflection lags by the way from the antenna to its image. Code and phase err a quarter turn apart."""
    rng = scenario.lasting("multipath", station.name)
    sine = rays.local[2]
    size = _site_factor(rng, station) * 1.1 / (sine + 0.1)
    images_m = _directions(rng, 3) * _spread(rng, _IMAGE_DISTANCES_M)
    wave_numbers = (2 * np.pi / SPEED_OF_LIGHT_M_S * rays.frequency_hz[:, None]).astype(np.float32)
    lags_rad = wave_numbers * (images_m.T.astype(np.float32) @ rays.local)
    lags_rad += rng.uniform(0, 2 * np.pi, (2, _WAVES, 1)).astype(np.float32)
    phase, code = _sum(np.sin(lags_rad)), _sum(np.cos(lags_rad))
    return _PHASE_MULTIPATH_M * size * phase, _CODE_MULTIPATH_M * np.sqrt(size) * code


def _pair_biases_m(scenario: Scenario, station: SimulatedStation, satellites: Sequence[str]) -> Floats:
    """Return (3, S): what stays in the phase, and in each band's code, all along a satellite's track.

    Laplace's distribution has the few large values that make a fix fail, or be undone.
    """
    phase_m, code_m = _CORE_PAIR_BIAS_M if station.is_core else _PLAIN_PAIR_BIAS_M
    sizes_m = np.array([phase_m, code_m, code_m]) / np.sqrt(2)
    return np.column_stack(
        [scenario.lasting("pair", station.name, name).laplace(0, sizes_m) for name in satellites]
    )


def _receiver_pattern_m(scenario: Scenario, station: SimulatedStation, rays: Rays) -> Floats:
    """An antenna on its monument differs from the mean of its type."""
    rng = scenario.lasting("pattern", station.name)
    return _RECEIVER_PATTERN_M * np.array([_field(rng, rays.local, _RECEIVER_WAVES_RAD) for _ in range(2)])


def _satellite_pattern_m(scenario: Scenario, satellites: Sequence[str], rays: Rays) -> Floats:
    pattern = np.zeros(len(rays.satellite))
    for column, name in enumerate(satellites):
        own = slice(*np.searchsorted(rays.satellite, (column, column + 1)))
        pattern[own] = _field(scenario.lasting("pattern", name), rays.body[:2, own], _SATELLITE_WAVES_RAD)
    return _SATELLITE_PATTERN_M * pattern


def _air_m(scenario: Scenario, station: SimulatedStation, rays: Rays, mapping: Gmf) -> Floats:
    """A frozen layer of eddies drifts past, and the mapping is off. Neither changes the true zenith delay."""
    rng, sine = scenario.first_day.daily("turbulence", station.name), rays.local[2].astype(float)
    overhead_m = rng.normal(0, _WIND_M_S, (2, 1)) * scenario.elapsed_s
    pierced_m = overhead_m[:, rays.epoch] + _TURBULENCE_HEIGHT_M * rays.local[:2] / sine
    field = _field(rng, np.hstack([pierced_m, overhead_m], dtype=np.float32), _EDDY_SIZES_M)
    slanted, overhead = np.split(field, [len(sine)])
    wet = mapping.wet(sine)
    eddies_m = _TURBULENCE_M * _site_factor(rng, station) * (slanted - overhead[rays.epoch]) * wet
    first_m = rng.normal(0, _MAPPING_ERROR_M)

    def mismapped_m(day: Scenario) -> Floats:
        drawn_m = day.daily("mapping", station.name).normal(0, _MAPPING_ERROR_M)
        return np.full(len(day.t_s), drawn_m if day.day_before else first_m)

    return np.asarray(eddies_m + scenario.joined(mismapped_m)[rays.epoch] * (wet - mapping.hydrostatic(sine)))


def _site_factor(rng: np.random.Generator, station: SimulatedStation) -> float:
    typical = 1.0 if station.is_core else _PLAIN_SITE_FACTOR
    return typical * float(np.exp(_SITE_SPREAD * np.clip(rng.normal(), -2, 2)))


def _in_time(rng: np.random.Generator, mjd: int, t_s: Floats, periods_s: tuple[float, float]) -> Floats:
    """Return three series (T, 3) that go on from day to day."""
    elapsed_s = ((mjd - FRAME_MJD) * DAY_S + t_s)[None]
    return np.column_stack([_field(rng, elapsed_s, periods_s) for _ in range(3)])


def _field(rng: np.random.Generator, points: Floats, lengths: tuple[float, float]) -> Floats:
    """Return a random field of unit variance at points (dimensions, n), from waves between two lengths."""
    wave_numbers = 2 * np.pi * _directions(rng, len(points)) / _spread(rng, lengths)
    angles_rad = wave_numbers.T.astype(points.dtype) @ points
    angles_rad += rng.uniform(0, 2 * np.pi, (_WAVES, 1)).astype(points.dtype)
    return _sum(np.sin(angles_rad))


def _directions(rng: np.random.Generator, dimensions: int) -> Floats:
    vectors = rng.normal(size=(dimensions, _WAVES))
    return np.asarray(vectors / np.linalg.norm(vectors, axis=0))


def _spread(rng: np.random.Generator, limits: tuple[float, float]) -> Floats:
    """Return one value from each of equal steps in the logarithm."""
    return np.asarray(
        limits[0] * (limits[1] / limits[0]) ** ((np.arange(_WAVES) + rng.random(_WAVES)) / _WAVES)
    )


def _sum(waves: Floats) -> Floats:
    """Add the waves (..., waves, n), to unit variance."""
    return np.asarray(waves.sum(-2).astype(float) * np.sqrt(2 / _WAVES))
