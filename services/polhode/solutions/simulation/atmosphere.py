"""The simulated troposphere and ionosphere."""

from dataclasses import dataclass

import numpy as np

from polhode.core.arrays import Floats, Ints
from polhode.core.constants import EARTH_RADIUS_M
from polhode.core.geometry import dot, geodetic, unit
from polhode.signals import troposphere
from polhode.signals.ionosphere import pierce_point
from polhode.solutions.simulation.network import SimulatedStation
from polhode.solutions.simulation.scenario import Scenario

_WET_WALK = 0.003 / 60  # m/√s: 3 mm in an hour
_GRADIENT_WALK, _GRADIENT_M = 0.0001 / 60, 0.0004
_PRESSURE_HPA = 3.0  # how far the day's pressure is from GPT's
_LAYER_RADIUS_M = EARTH_RADIUS_M + 400e3
_NIGHT_TECU, _DAY_TECU = 4.0, 30.0
_WAVE_SHARE, _WAVE_LENGTH_M, _WAVE_PERIOD_S = 0.01, 400e3, 1500.0  # a travelling disturbance


@dataclass(frozen=True)
class StationAir:
    """Zenith delays (T,), and the north and east gradients (T, 2)."""

    mapping: troposphere.Gmf
    hydrostatic_m: Floats
    wet_m: Floats
    gradient_m: Floats

    def delay_m(self, epoch: Ints, east_north_up: Floats) -> Floats:
        sine = np.minimum(east_north_up[:, 2], 1 - 1e-12)
        tilt_m = dot(self.gradient_m[epoch], east_north_up[:, 1::-1]) / np.sqrt(1 - sine**2)
        zenith_m = self.hydrostatic_m[epoch] * self.mapping.hydrostatic(sine) + self.wet_m[
            epoch
        ] * self.mapping.wet(sine)
        return np.asarray(zenith_m + tilt_m * troposphere.gradient_mapping(sine))


def station_air(scenario: Scenario, station: SimulatedStation) -> StationAir:
    delays_m = scenario.joined(lambda day: _drawn_delays_m(day, station)) * scenario.model.troposphere
    mapping = troposphere.gmf(scenario.mjd + 0.5, *geodetic(station.frame_m))
    return StationAir(mapping, delays_m[:, 0], np.abs(delays_m[:, 1]), delays_m[:, 2:])


def _drawn_delays_m(scenario: Scenario, station: SimulatedStation) -> Floats:
    """Return (T, 4): the hydrostatic and wet delays, and the gradients. Every day has the first one's humidity."""
    rng, (latitude, longitude, height_m) = scenario.daily("air", station.name), geodetic(station.frame_m)
    weather = troposphere.gpt(scenario.mjd + 0.5, latitude, longitude, height_m)
    pressure_off_hpa, _ = _weather(rng)
    _, humidity = _weather(scenario.first_day.daily("air", station.name))
    hydrostatic_m = troposphere.zenith_hydrostatic_delay_m(
        weather.pressure_hpa + pressure_off_hpa, latitude, height_m
    )
    wet_m = troposphere.zenith_wet_delay_m(weather.temperature_c, humidity) + scenario.random_walk(
        rng, _WET_WALK
    )
    gradients_m = [rng.normal(0, _GRADIENT_M) + scenario.random_walk(rng, _GRADIENT_WALK) for _ in "NE"]
    return np.column_stack([np.full(len(wet_m), hydrostatic_m), wet_m, *gradients_m])


def _weather(rng: np.random.Generator) -> tuple[float, float]:
    """Return how far the pressure is off, and the relative humidity."""
    return rng.normal(0, _PRESSURE_HPA), rng.uniform(0.3, 0.9)


def slant_tec_tecu(position_m: Floats, line_of_sight: Floats, t_s: Floats, sun_m: Floats) -> Floats:
    """Return the content of a thin layer that swells under the Sun and carries a wave."""
    point_m, obliquity = pierce_point(position_m, line_of_sight, _LAYER_RADIUS_M)
    daylight = ((1 + dot(point_m / _LAYER_RADIUS_M, unit(sun_m))) / 2) ** 3
    wave = np.sin(2 * np.pi * (point_m[:, 2] / _WAVE_LENGTH_M - t_s / _WAVE_PERIOD_S))
    return np.asarray(obliquity * (_NIGHT_TECU + _DAY_TECU * daylight) * (1 + _WAVE_SHARE * wave))
