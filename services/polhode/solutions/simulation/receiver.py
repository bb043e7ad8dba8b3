"""What one simulated receiver records in a day.

Random numbers are drawn for every epoch and satellite, seen or not, so that a fault that changes what is in
view leaves all other noise as it was.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from polhode.core.arrays import Bools, Floats, Ints
from polhode.core.constants import SPEED_OF_LIGHT_M_S
from polhode.core.geometry import east_north_up
from polhode.core.systems import SYSTEMS, System, bias_group_of, reference_system
from polhode.core.time import epochs_at
from polhode.formats.rinex_obs import ObsFile, ObsHeader
from polhode.orbits.vehicles import Vehicle
from polhode.signals.antennas import AntennaCatalogue
from polhode.signals.code_variations import code_variations_m
from polhode.signals.ground import GroundSite, ground_receiver
from polhode.signals.ionosphere import delay_m
from polhode.signals.model import SatelliteStates, compute_ranges
from polhode.signals.second_order import PHASE_SHARE, code_delay_m, field_along_ray_t
from polhode.solutions.simulation.atmosphere import StationAir, slant_tec_tecu, station_air
from polhode.solutions.simulation.band_offsets import offset_range_m, receiver_offsets_m
from polhode.solutions.simulation.constellation import TransmittedSignals
from polhode.solutions.simulation.mismodelling import Rays, loading_m, range_errors_m
from polhode.solutions.simulation.network import SimulatedStation
from polhode.solutions.simulation.scenario import SLIPPY_INTERVAL_S, Scenario

_MASK_DEG = 5.0
_PHASE_NOISE_M, _CODE_NOISE_M = 0.002, 0.3  # at the zenith; they grow as 1 / sqrt(sin elevation)
_SLIP_INTERVAL_S = 5 * 4.2 * 3600  # five passes of the mean length
_OUTLIER_SHARE = 1e-3
_SMALL_SLIPS = np.array([(1, 0), (0, 1), (1, 1), (2, 2), (4, 3), (5, 4), (9, 7), (77, 60)])  # hard to see
_CLOCK_WALK = 3e-11  # s/√s

_Draw = Callable[[np.random.Generator, tuple[int, ...]], tuple[Floats, Floats | Ints]]


@dataclass(frozen=True)
class SimulatedSky:
    """All that the stations share."""

    vehicles: tuple[Vehicle, ...]
    states: SatelliteStates
    signals: TransmittedSignals
    antennas: AntennaCatalogue
    band_offsets_m: Floats  # see `satellite_offsets_m`
    sun_m: Floats


@dataclass(frozen=True)
class Pass:
    """A stretch with one pair of ambiguities, from a rise or slip to a setting or slip."""

    satellite: str
    first_s: float
    last_s: float
    n1_cycles: int
    n2_cycles: int


@dataclass(frozen=True)
class StationTruth:
    clock_s: Floats
    air: StationAir
    passes: tuple[Pass, ...]
    slips: int
    outliers: int


@dataclass(frozen=True)
class _Counts:
    """What the phase of each observation (n,) has gathered: the integers (2, n), wind-up, and hidden clock jumps."""

    cycles: Ints
    wind_up_cycles: Floats
    hidden_s: Floats


def record_day(
    scenario: Scenario,
    sky: SimulatedSky,
    station: SimulatedStation,
    displacement_m: Floats,
    sky_before: SimulatedSky | None,
) -> tuple[ObsFile, StationTruth]:
    t_s, states, signals = scenario.t_s, sky.states, sky.signals
    seen = _seen(sky, station)
    satellite, epoch = np.nonzero(seen.T)
    clock_s, hidden_s = _clock_s(scenario, station)
    calibrations = {
        system: sky.antennas.receiver(station.antenna_type, system) for system in scenario.systems
    }
    if not scenario.ideal:
        displacement_m = displacement_m + loading_m(scenario, station)
    site = GroundSite(station.position_m, displacement_m, calibrations)
    receiver = ground_receiver(site, station.eccentricity_enu_m * scenario.model.eccentricity, -clock_s)
    ranges = compute_ranges(states, receiver, epoch, satellite, scenario.model)

    air, frequency_hz = station_air(scenario, station), signals.frequency_hz[:, satellite]
    common_m = ranges.total_m + air.delay_m(epoch, ranges.local)
    common_m += SPEED_OF_LIGHT_M_S * (clock_s[epoch] - states.clock_s[epoch, satellite])
    tec_tecu = slant_tec_tecu(
        station.position_m, ranges.line_of_sight, scenario.elapsed_s[epoch], sky.sun_m[epoch]
    )
    ionosphere_m = delay_m(tec_tecu, frequency_hz)
    code_bias_m, phase_bias_cycles = _biases(scenario, sky, station)
    phase_noise_m, code_noise_m, outliers = _noise_m(
        scenario, station, states.satellites, seen, ranges.sin_elevation
    )
    body = -np.einsum("nij,nj->in", states.axes[epoch, satellite], ranges.line_of_sight)
    rays = Rays(
        epoch, satellite, ranges.local.T.astype(np.float32, "C"), body.astype(np.float32), frequency_hz
    )
    phase_more_m, code_more_m = _by_band_m(scenario, sky, station, rays, air)
    cycles, starts, lock_lost, slips = _ambiguities(scenario, station, states.satellites, seen)
    counts = _Counts(cycles, ranges.wind_up_cycles, hidden_s[epoch])
    if sky_before and (before := scenario.day_before):
        counts = _carried_on(counts, seen, *_last_counts(before, sky_before, station))

    along_t = field_along_ray_t(scenario.mjd, station.position_m, ranges.line_of_sight)
    second_order_m = code_delay_m(tec_tecu, along_t, frequency_hz) * scenario.model.second_order_ionosphere
    code_m = common_m + ionosphere_m + second_order_m + code_bias_m[:, satellite] + code_noise_m + code_more_m
    phase_m = common_m - ionosphere_m + PHASE_SHARE * second_order_m + phase_noise_m + phase_more_m
    phase_m -= SPEED_OF_LIGHT_M_S * counts.hidden_s
    phase_cycles = phase_m * frequency_hz / SPEED_OF_LIGHT_M_S + counts.wind_up_cycles
    phase_cycles += phase_bias_cycles[:, satellite] + counts.cycles
    passes = _passes(states.satellites, satellite, t_s[epoch], counts.cycles, starts)
    c1_m = code_m[0] + signals.c1_minus_p1_m[satellite] * scenario.model.code_biases
    file = _as_file(scenario, sky, station, seen, np.vstack([c1_m, code_m, phase_cycles]), lock_lost)
    return file, StationTruth(clock_s, air, passes, slips, outliers)


def _seen(sky: SimulatedSky, station: SimulatedStation) -> Bools:
    sight, up = sky.states.position_m - station.position_m, east_north_up(station.position_m)[2]
    return np.asarray(sight @ up > np.sin(np.radians(_MASK_DEG)) * np.linalg.norm(sight, axis=2))


def _last_counts(scenario: Scenario, sky: SimulatedSky, station: SimulatedStation) -> tuple[Ints, _Counts]:
    """Return the satellites in view at a day's last epoch, and their counts."""
    seen = _seen(sky, station)
    satellite, epoch = np.nonzero(seen.T)
    clock_s, hidden_s = _clock_s(scenario, station)
    site = GroundSite(station.position_m, np.zeros((len(seen), 3)), {})
    receiver = ground_receiver(site, station.eccentricity_enu_m, -clock_s)
    rows = seen[-1, satellite]
    ranges = compute_ranges(sky.states, receiver, epoch[rows], satellite[rows], scenario.model)
    cycles, *_ = _ambiguities(scenario, station, sky.states.satellites, seen)
    last = epoch == len(seen) - 1
    return satellite[last], _Counts(cycles[:, last], ranges.wind_up_cycles[last[rows]], hidden_s[epoch[last]])


def _carried_on(counts: _Counts, seen: Bools, satellites: Ints, last: _Counts) -> _Counts:
    """Let each pass that crosses midnight go on from the `last` counts of the day before."""
    satellite, epoch = np.nonzero(seen.T)
    stretch = np.cumsum(_acquired(seen, True))
    cycles, wind_up_cycles, hidden_s = (
        counts.cycles.copy(),
        counts.wind_up_cycles.copy(),
        counts.hidden_s.copy(),
    )
    for first in np.flatnonzero((epoch == 0) & np.isin(satellite, satellites)):
        rows, own = stretch == stretch[first], np.searchsorted(satellites, satellite[first])
        cycles[:, rows] += (last.cycles[:, own] - cycles[:, first])[:, None]
        wind_up_cycles[rows] += np.rint(last.wind_up_cycles[own] - wind_up_cycles[first])
        hidden_s[rows] += last.hidden_s[own]
    return _Counts(cycles, wind_up_cycles, hidden_s)


def _acquired(seen: Bools, later_day: bool) -> Bools:
    """Mark the observations (n,) that start with new integers: a satellite's first, and each rise.

    On all days but the first, so does noon for a satellite that never sets. No pass then crosses two
    midnights, and a day needs only the one before it.
    """
    acquired = seen & ~np.vstack([np.zeros_like(seen[:1]), seen[:-1]])
    acquired[len(seen) // 2] |= seen.all(0) & later_day
    return np.asarray(acquired.T[seen.T])


def _by_band_m(
    scenario: Scenario, sky: SimulatedSky, station: SimulatedStation, rays: Rays, air: StationAir
) -> tuple[Floats, Floats]:
    """Return what each band's phase and code (2, n) have beyond the ionosphere-free range of the models."""
    model, satellites = scenario.model, sky.states.satellites
    far_m = sky.band_offsets_m * model.satellite_offset
    near_m = receiver_offsets_m(sky.antennas, satellites, station.antenna_type) * model.receiver_offset
    phase_m = offset_range_m(far_m, rays.satellite, rays.body) + offset_range_m(
        near_m, rays.satellite, rays.local
    )
    blocks = [vehicle.block for vehicle in sky.vehicles]
    code_m = phase_m + code_variations_m(blocks, rays.satellite, rays.local[2]) * model.code_variations
    if scenario.ideal:
        return phase_m, code_m
    phase_error_m, code_error_m = range_errors_m(scenario, station, satellites, rays, air.mapping)
    return phase_m + phase_error_m, code_m + code_error_m


def _passes(
    satellites: Sequence[str], satellite: Ints, t_s: Floats, cycles: Ints, starts: Ints
) -> tuple[Pass, ...]:
    return tuple(
        Pass(satellites[satellite[first]], t_s[first], t_s[last], *cycles[:, first].tolist())
        for first, last in zip(starts, np.append(starts[1:], len(t_s)) - 1, strict=True)
    )


def _clock_s(scenario: Scenario, station: SimulatedStation) -> tuple[Floats, Floats]:
    """Return the clock, and those of its jumps since the day before that do not show in the phase."""
    clock_s = _free_clock_s(scenario, station)
    if station.clock_kind == "steered":
        return clock_s, np.zeros(len(clock_s))
    jumps_s = _jumps_s(clock_s)
    earlier_s = _jumps_s(_free_clock_s(before, station))[-1] if (before := scenario.day_before) else 0.0
    return clock_s + jumps_s, (jumps_s - earlier_s) * (station.clock_kind == "code jumps")


def _jumps_s(clock_s: Floats) -> Floats:
    return np.asarray(-np.rint(clock_s / 1e-3) * 1e-3)


def _free_clock_s(scenario: Scenario, station: SimulatedStation) -> Floats:
    """Return the clock without its jumps. One that is not steered keeps the drift of the first day."""

    def drawn(day: Scenario) -> tuple[Floats, float]:
        rng = day.daily("clock", station.name)
        wander_s = rng.normal(0, 2e-7) + day.random_walk(rng, _CLOCK_WALK)
        return wander_s, rng.choice([-1, 1]) * rng.uniform(3e-8, 1e-7)

    drift = 0.0 if station.clock_kind == "steered" else drawn(scenario.first_day)[1]
    return scenario.joined(lambda day: drawn(day)[0]) + drift * scenario.elapsed_s


def _biases(scenario: Scenario, sky: SimulatedSky, station: SimulatedStation) -> tuple[Floats, Floats]:
    """Return the code and phase biases (2, S) of receiver and satellites together."""
    signals = sky.signals
    code_m, phase_cycles = signals.code_bias_m.copy(), signals.phase_bias_cycles.copy()
    for system in scenario.systems:
        rng = scenario.lasting("biases", station.name, system)
        own = np.array([vehicle.prn[0] == system for vehicle in sky.vehicles])
        code_m[:, own] += rng.normal(0, 3.0) * (signals.frequency_hz[0] / signals.frequency_hz)[:, own] ** 2
        phase_cycles[:, own] += rng.uniform(-0.5, 0.5, (2, 1))
        if SYSTEMS[system].has_channels:
            channel = np.array([vehicle.channel for vehicle in sky.vehicles if vehicle.prn[0] == system])
            code_m[:, own] += (
                rng.normal(0, 10.0) + rng.normal(0, 0.2) * channel + rng.normal(0, 0.2, (2, own.sum()))
            )
            continue
        for group in SYSTEMS[system].bias_groups:
            if group != reference_system().bias_groups[0]:
                members = [bias_group_of(vehicle.prn) == group for vehicle in sky.vehicles]
                code_m[:, members] += rng.normal(0, 10.0)
                own_rng = scenario.lasting("group biases", station.name, group)
                code_m[:, members] += own_rng.normal(0, 0.5, (2, 1))
                phase_cycles[:, members] += own_rng.uniform(-0.5, 0.5, (2, 1))
    return code_m, phase_cycles


def _by_system(rng: np.random.Generator, satellites: Sequence[str], seen: Bools, draw: _Draw) -> list[Floats]:
    """Return draws (k, n) for the observations. Each system has its own stream, which no other changes."""
    parts = []
    for number, letter in enumerate(SYSTEMS):
        if len(own := seen.T[[name[0] == letter for name in satellites]]):
            stream = np.random.Generator(cast(np.random.PCG64, rng.bit_generator).jumped(number))
            parts.append([values[:, own] for values in draw(stream, own.shape)])
    return [np.hstack(values) for values in zip(*parts, strict=True)]


def _noise_m(
    scenario: Scenario, station: SimulatedStation, satellites: Sequence[str], seen: Bools, sine: Floats
) -> tuple[Floats, Floats, int]:
    """Return the errors (2, n) of phase and of code, and the count of outliers among them."""
    noise, (chance, kind, size) = _by_system(
        scenario.daily("noise", station.name),
        satellites,
        seen,
        lambda rng, shape: (
            rng.standard_normal((4, *shape), np.float32),
            rng.random((3, *shape), np.float32),
        ),
    )
    noise = noise / np.sqrt(sine)
    rows = np.flatnonzero(chance < _OUTLIER_SHARE)
    sigmas = np.copysign(20 + 360 * np.abs(size[rows] - 0.5), size[rows] - 0.5)  # 20 to 200, either way
    noise[(kind[rows] * 4).astype(int), rows] += sigmas
    return noise[:2] * _PHASE_NOISE_M, noise[2:] * _CODE_NOISE_M, len(rows)


def _ambiguities(
    scenario: Scenario, station: SimulatedStation, satellites: Sequence[str], seen: Bools
) -> tuple[Ints, Ints, Bools, int]:
    """Return the integers (2, n), the rows that start a pass, the loss-of-lock flags and the count of slips.

    Half of the slips are small ones that one of the usual combinations hides, and a third are flagged.
    """
    rising = _acquired(seen, scenario.day_before is not None)
    relocked = rising & ~_acquired(seen, False)
    (chance, kind, flag), integers = _by_system(
        scenario.daily("ambiguities", station.name),
        satellites,
        seen,
        lambda rng, shape: (
            rng.random((3, *shape), np.float32),
            rng.integers(-30_000, 30_000, (2, *shape), np.int16),
        ),
    )
    drawn = integers.astype(np.int64)
    slippy = station.name in scenario.faults.slippy_stations
    slip = (chance < scenario.interval_s / (SLIPPY_INTERVAL_S if slippy else _SLIP_INTERVAL_S)) & ~rising
    starts = np.flatnonzero(rising | slip)
    cycles = drawn[:, starts]
    for number in np.flatnonzero(slip[starts]):
        row = starts[number]
        choice, sign = int(kind[row] * 2 * len(_SMALL_SLIPS)), 1 if drawn[0, row] > 0 else -1
        step = _SMALL_SLIPS[choice] if choice < len(_SMALL_SLIPS) else drawn[:, row] % 200 + 1
        cycles[:, number] = cycles[:, number - 1] + sign * step
    return cycles[:, np.cumsum(rising | slip) - 1], starts, relocked | slip & (flag < 1 / 3), int(slip.sum())


def recorded_types(system: System) -> tuple[str, ...]:
    """Name C1, P1, P2 and the two phases. Where the first band has no open mode apart, C1 is named as P1."""
    first, second = system.bands
    open_signal, p1, p2 = (
        first.number + (first.open_mode or first.attributes[0]),
        first.reference_code,
        second.reference_code,
    )
    return f"C{open_signal}", p1, p2, f"L{open_signal}", f"L{p2[1:]}"


def _as_file(
    scenario: Scenario,
    sky: SimulatedSky,
    station: SimulatedStation,
    seen: Bools,
    rows: Floats,
    lock_lost: Bools,
) -> ObsFile:
    """Spread C1, P1, P2 and the two phases (5, n) over the types of each system."""
    satellite, epoch = np.nonzero(seen.T)
    values, lli, types = dict[str, Floats](), dict[str, Ints](), {}
    for system in scenario.systems:
        first = SYSTEMS[system].bands[0]
        recorded = dict(zip(recorded_types(SYSTEMS[system]), rows, strict=True))
        if first.open_mode and not station.has_p1:
            del recorded[first.reference_code]
        types[system] = tuple(recorded)
        own = np.array([vehicle.prn[0] == system for vehicle in sky.vehicles])[satellite]
        for code, row in recorded.items():
            values.setdefault(code, np.full(seen.shape, np.nan))[epoch[own], satellite[own]] = row[own]
            flags = lli.setdefault(code, np.zeros(seen.shape, np.uint8))
            flags[epoch[own], satellite[own]] = lock_lost[own] & (code[0] == "L")
    epochs = epochs_at(scenario.mjd, scenario.t_s)
    header = ObsHeader(
        system=scenario.systems if len(scenario.systems) == 1 else "M",
        marker_name=station.name,
        station=station.name,
        marker_number=station.domes,
        receiver_type=station.receiver_type,
        antenna_type=station.antenna_type,
        approx_position_m=station.frame_m.round(),
        eccentricity_enu_m=station.eccentricity_enu_m,
        interval_s=scenario.interval_s,
        first_epoch=epochs[0],
        obs_types=types,
        glonass_channels={v.prn: v.channel for v in sky.vehicles if v.channel is not None},
    )
    return ObsFile(header, epochs, sky.states.satellites, values, lli, np.zeros(len(epochs), bool))
