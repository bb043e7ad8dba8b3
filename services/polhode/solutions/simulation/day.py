"""Simulate a network day: `inputs/` holds all that a solution needs, and `truth/` what it should find."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from polhode.core.arrays import Floats
from polhode.core.constants import DAY_S
from polhode.core.errors import PolhodeError
from polhode.core.names import satellite_ids, station_ids
from polhode.core.systems import SYSTEMS, letters_of
from polhode.core.threads import parallel_map
from polhode.core.time import day_of, mjd_of
from polhode.earth.model import EarthModel
from polhode.earth.settings import EarthSettings
from polhode.formats.antex import write_antex
from polhode.formats.names import period_code
from polhode.formats.rinex_obs import write_obs
from polhode.orbits.attitude import body_axes, steering_of
from polhode.orbits.frames import to_itrs
from polhode.orbits.integrator import PiecewisePath
from polhode.orbits.settings import ForceSettings
from polhode.orbits.vehicles import Vehicle
from polhode.signals.antennas import AntennaCatalogue
from polhode.signals.model import SatelliteStates
from polhode.signals.settings import ModelSettings
from polhode.solutions.simulation import broadcast, constellation, inputs, truth
from polhode.solutions.simulation.band_offsets import satellite_offsets_m
from polhode.solutions.simulation.network import SimulatedStation, make_station, station_name
from polhode.solutions.simulation.real_sky import RealFiles, RealSky
from polhode.solutions.simulation.receiver import SimulatedSky, StationTruth, record_day
from polhode.solutions.simulation.scenario import Faults, Scenario

MOST_STATIONS = 999
_LONGEST_SERIES_DAYS = 200  # the orbits are integrated through each of them


@dataclass(frozen=True)
class SimulatedDay:
    inputs: Path
    truth: Path
    stations: tuple[str, ...]
    satellites: tuple[str, ...]
    warnings: tuple[str, ...] = ()


def simulate_day(
    day: date,
    stations: int,
    systems: str,
    seed: int,
    out: Path,
    interval_s: float = 30,
    *,
    faults: Faults | None = None,
    since: date | None = None,
    earth: EarthSettings | None = None,
    forces: ForceSettings | None = None,
    model: ModelSettings | None = None,
    progress: Callable[[str], None] = lambda step: None,
    real: RealFiles | None = None,
    ideal: bool = False,
) -> SimulatedDay:
    """Write a day. A seed has the same stations and satellites on every day.

    The days are one unbroken world from `since` on, which by default is the first day of the month. With `real`,
    the satellites are those of a published orbit. An `ideal` day has no multipath, and no force or delay that
    the solver does not model.
    """
    if not systems or not set(systems.upper()) <= set(SYSTEMS):
        raise PolhodeError(f"{systems!r} is no set of systems: use letters of {''.join(SYSTEMS)}")
    scenario = Scenario(
        mjd_of(day),
        mjd_of(day if real else since or day.replace(day=1)),
        seed,
        letters_of(systems.upper()),
        interval_s,
        _spelt_out(faults or Faults()),
        earth or EarthSettings(),
        forces or ForceSettings(),
        model or ModelSettings(),
        ideal,
    )
    _check(scenario, stations)
    true_earth = _true_earth(scenario)
    real_sky = RealSky(scenario, true_earth, real) if real else None
    vehicles = real_sky.vehicles if real_sky else constellation.make_vehicles(scenario.systems)
    result = SimulatedDay(
        Path(out) / "inputs",
        Path(out) / "truth",
        tuple(map(station_name, range(stations))),
        tuple(vehicle.prn for vehicle in vehicles),
        tuple(
            f"{name} lacks an orbit, a clock or an antenna"
            for name in (real_sky.left_out if real_sky else ())
        ),
    )
    _check_names(scenario, result)
    sky, network = _write_inputs(scenario, true_earth, real_sky, result, progress)
    _observe(scenario, true_earth, sky, network, result, progress)
    return result


def _spelt_out(faults: Faults) -> Faults:
    return Faults(
        satellite_ids(faults.manoeuvres),
        station_ids(faults.moved_stations),
        station_ids(faults.slippy_stations),
        tuple(
            replace(burn, satellite=name)
            for burn in sorted(faults.burns, key=lambda burn: burn.time)
            for name in satellite_ids([burn.satellite])
        ),
    )


def _check(scenario: Scenario, stations: int) -> None:
    if not 1 <= stations <= MOST_STATIONS:
        raise PolhodeError(f"a network has 1 to {MOST_STATIONS} stations, not {stations}")
    if not 5 <= scenario.interval_s <= 900 or 3600 % scenario.interval_s or scenario.interval_s % 1:
        raise PolhodeError(
            "the interval has to be whole seconds from 5 to 900 that divide an hour, such as 30"
        )
    if scenario.seed < 0:
        raise PolhodeError("the seed cannot be negative")
    if not 0 <= scenario.mjd - scenario.first_mjd <= _LONGEST_SERIES_DAYS:
        raise PolhodeError(
            f"the orbits have to start on the day, or at most {_LONGEST_SERIES_DAYS} days before it"
        )
    for burn in scenario.faults.burns:
        if burn.pulses(scenario.first_mjd)[0][0] < 0:
            raise PolhodeError(
                f"the burn of {burn.satellite} begins before the orbits do, on {day_of(scenario.first_mjd)}: "
                "give every day an earlier --since"
            )


def _check_names(scenario: Scenario, result: SimulatedDay) -> None:
    faults = scenario.faults
    for asked, known in (
        ((*faults.manoeuvres, *(burn.satellite for burn in faults.burns)), result.satellites),
        (faults.moved_stations + faults.slippy_stations, result.stations),
    ):
        if unknown := [name for name in asked if name not in known]:
            raise PolhodeError(f"{unknown[0]!r} is not simulated: name one of {known[0]} to {known[-1]}")
    own = {_observation_name(scenario, name) for name in result.stations}
    earlier = result.inputs.glob(f"*_{day_of(scenario.mjd):%Y%j}0000_*.crx.gz")
    if others := sorted(path for path in earlier if path.name not in own):
        raise PolhodeError(
            f"{others[0]} is left from another run and would spoil this day: use an empty folder"
        )


def _observation_name(scenario: Scenario, station: str) -> str:
    kind = scenario.systems if len(scenario.systems) == 1 else "M"
    span = f"{day_of(scenario.mjd):%Y%j}0000_01D_{period_code(scenario.interval_s)}"
    return f"{station}00{inputs.AGENCY}_R_{span}_{kind}O.crx.gz"


def _write_inputs(
    scenario: Scenario,
    earth: EarthModel,
    real: RealSky | None,
    result: SimulatedDay,
    progress: Callable[[str], None],
) -> tuple[SimulatedSky, list[SimulatedStation]]:
    """Write all but the observations."""
    indices = range(len(result.stations))
    orbits: PiecewisePath | RealSky
    if real:
        clock_s = constellation.true_clocks_s(scenario, real.vehicles, real.clock_lines())
        orbits, sky = real, _sky(scenario, earth, real.vehicles, real, real.antennas, clock_s)
        sky = replace(sky, signals=real.with_biases(sky.signals))
        antenna_types = [antenna.type_and_radome for antenna in real.receivers.antennas]
        stations = [make_station(scenario, index, antenna_types) for index in indices]
        inputs.write_real_tables(result.inputs, real, stations)
    else:
        progress("integrating the orbits")
        vehicles = constellation.make_vehicles(scenario.systems)
        orbits, antex = (
            constellation.true_orbits(scenario, earth, vehicles),
            inputs.make_antex(scenario, vehicles),
        )
        clock_s = constellation.true_clocks_s(scenario, vehicles)
        sky = _sky(scenario, earth, vehicles, orbits, AntennaCatalogue([antex]), clock_s)
        stations = [make_station(scenario, index) for index in indices]
        write_antex(result.inputs / "antennas.atx", antex)
        inputs.write_tables(result.inputs, scenario, sky, stations)
    progress("writing the tables and the broadcast message")
    inputs.write_a_priori_eop(result.inputs, scenario, earth)
    broadcast.write_broadcast(result.inputs, scenario, earth, sky, orbits)
    return sky, stations


def _observe(
    scenario: Scenario,
    earth: EarthModel,
    sky: SimulatedSky,
    stations: Sequence[SimulatedStation],
    result: SimulatedDay,
    progress: Callable[[str], None],
) -> None:
    displacement_m = earth.station_displacement_m(
        scenario.mjd, scenario.t_s, np.array([s.frame_m for s in stations]), [s.loading for s in stations]
    )

    sky_before = _sky_before(scenario, sky)

    def observe(index: int) -> StationTruth:
        if index % 10 == 0:
            progress(f"observing at station {index + 1} of {len(stations)}")
        file, known = record_day(scenario, sky, stations[index], displacement_m[:, index], sky_before)
        write_obs(result.inputs / _observation_name(scenario, stations[index].name), file)
        return known

    truths = parallel_map(observe, range(len(stations)))
    progress("writing the truth")
    truth.write_products(result.truth, scenario, earth, sky, stations, truths)
    truth.write_lists(result.truth, scenario, stations, truths)


def _sky_before(scenario: Scenario, sky: SimulatedSky) -> SimulatedSky | None:
    """Return the sky of the day before, under which the passes that cross midnight began."""
    if not (before := scenario.day_before):
        return None
    earth = _true_earth(before)
    orbits = constellation.true_orbits(before, earth, sky.vehicles)
    clock_s = constellation.true_clocks_s(before, sky.vehicles)
    return _sky(before, earth, sky.vehicles, orbits, sky.antennas, clock_s)


def _true_earth(scenario: Scenario) -> EarthModel:
    """The pole runs straight between the IERS values at the day's ends, so a value and a rate are exact."""
    earth = EarthModel.default(scenario.earth, scenario.mjd)
    ends = earth.eop_at(scenario.mjd, [scenario.arc.start_s, scenario.arc.end_s])
    (x0, x1), (y0, y1) = ends.xp_rad, ends.yp_rad
    earth = earth.with_linear_pole(
        scenario.mjd, (x0 + x1) / 2, (y0 + y1) / 2, (x1 - x0) / DAY_S, (y1 - y0) / DAY_S
    )
    return replace(earth, cmc_terms_m=inputs.make_centre_of_mass_terms_m(scenario))


def _sky(
    scenario: Scenario,
    earth: EarthModel,
    vehicles: Sequence[Vehicle],
    orbits: PiecewisePath | RealSky,
    antennas: AntennaCatalogue,
    clock_s: Floats,
) -> SimulatedSky:
    mjd, t_s, vehicles = scenario.mjd, scenario.t_s, tuple(vehicles)
    position_m = to_itrs(earth, mjd, t_s, orbits.at(t_s))
    velocity_m_s = orbits.at(t_s, rate=True) @ earth.gcrs_from_itrs(mjd, t_s)
    sun_m, _ = earth.sun_moon_itrs_m(mjd, t_s)
    law = "block" if scenario.model.yaw_turns else "nominal"
    blocks = [steering_of(vehicle.block, vehicle.svn) for vehicle in vehicles]
    attitude = body_axes(blocks, t_s, position_m, velocity_m_s, sun_m, law)
    states = SatelliteStates(
        tuple(vehicle.prn for vehicle in vehicles),
        position_m,
        velocity_m_s,
        attitude.axes,
        [antennas.satellite(vehicle.prn, mjd) for vehicle in vehicles],
        clock_s,
        np.ones(position_m.shape[:2], bool),
    )
    signals, offsets_m = (
        constellation.make_signals(scenario, vehicles),
        satellite_offsets_m(antennas, states.satellites, mjd),
    )
    return SimulatedSky(vehicles, states, signals, antennas, offsets_m, sun_m)
