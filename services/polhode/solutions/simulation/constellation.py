"""The simulated satellites: their vehicles, true orbits, clocks and signal biases."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import erfa
import numpy as np

from polhode.core.arrays import Floats
from polhode.core.constants import DAY_S, GM_EARTH_M3_S2
from polhode.core.systems import GEOSYNCHRONOUS_RADIUS_M, SYSTEMS, System, system_of
from polhode.earth.arguments import MJD_ZERO_JD
from polhode.earth.model import EarthModel
from polhode.earth.settings import EarthSettings
from polhode.orbits.dynamics import ECOM, PULSES, STATE, OrbitModel
from polhode.orbits.integrator import PiecewisePath
from polhode.orbits.settings import ForceSettings
from polhode.orbits.vehicles import Vehicle
from polhode.solutions.simulation import mismodelling
from polhode.solutions.simulation.burns import Burn
from polhode.solutions.simulation.scenario import (
    MANOEUVRE_ALONG_TRACK_M_S,
    MANOEUVRE_TIME_S,
    Faults,
    Scenario,
)

_CLOCK_WALK = 3e-12  # s/√s: a rubidium clock's white frequency noise
_ECOM_SIZE_M_S2 = 1e-9  # of a term that the settings leave free
_BARE_PRESSURE_M_S2 = -1e-7  # D0, where no box-wing model carries it
_ECCENTRICITY_SPAN = 0.015  # within a shell
_SHELL_STEP_RAD = 0.2  # keeps apart the satellites of shells that share their planes
_GEOSYNCHRONOUS_LONGITUDES_DEG = (95.0, 125.0)  # where those orbits cross the equator: they serve East Asia
_PUSH_INTERVAL_S = 1200.0  # so short that the kinks of the orbit stay far below an SP3 file's millimetre
_FIRST_PULSE_S = 1e-3  # an arc has no pulse at its very start

_CHANNELS = (1, -4, 5, 6, -2, -7, 0, -1, 4, -3, 3, 2)  # each serves two satellites on opposite sides


@dataclass(frozen=True)
class TransmittedSignals:
    """Per satellite: frequencies, and biases of P1 and P2 (2, S), of C1 against P1 (S,) and of phase (2, S).

    P1 and P2 have no bias in the ionosphere-free combination, by which clocks are defined.
    """

    frequency_hz: Floats
    code_bias_m: Floats
    c1_minus_p1_m: Floats
    phase_bias_cycles: Floats


def make_vehicles(systems: str) -> tuple[Vehicle, ...]:
    vehicles = []
    for letter in systems:
        system = SYSTEMS[letter]
        for prn, (shell, index) in system.places.items():
            channel = (
                _CHANNELS[(index // 8 * 4 + index % 4) % len(_CHANNELS)] if system.has_channels else None
            )
            block = shell.blocks[index % len(shell.blocks)]
            vehicles.append(Vehicle(prn, f"{letter}9{prn[1:]}", block, channel=channel))
    return tuple(vehicles)


def _initial_state(scenario: Scenario, prn: str) -> Floats:
    """Spread each shell evenly over its planes, and each plane's satellites nearly evenly along it."""
    system, rng = system_of(prn), scenario.lasting("orbit", prn)
    shell, index = system.places[prn]
    planes = np.arange(shell.satellites) * shell.planes // shell.satellites
    plane = planes[index]
    slot = (index - np.argmax(planes == plane)) / np.sum(planes == plane)
    node = 2 * np.pi * (plane / shell.planes + scenario.lasting("node", prn[0]).uniform())
    angle = 2 * np.pi * (slot + plane / shell.satellites) + _SHELL_STEP_RAD * system.shells.index(shell)
    if shell.radius_m == GEOSYNCHRONOUS_RADIUS_M:
        longitude_rad = np.radians(np.interp(slot, (0, 1), _GEOSYNCHRONOUS_LONGITUDES_DEG))
        angle = longitude_rad + erfa.era00(MJD_ZERO_JD, scenario.first_mjd) - node
    angle += rng.normal(0, 0.03)
    inclination = np.radians(shell.inclination_deg + rng.normal(0, 0.5))
    first = np.array([np.cos(node), np.sin(node), 0])
    second = np.array([-first[1] * np.cos(inclination), first[0] * np.cos(inclination), np.sin(inclination)])
    radial, along = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) @ [
        first,
        second,
    ]
    e = rng.uniform(max(shell.largest_eccentricity - _ECCENTRICITY_SPAN, 0), shell.largest_eccentricity)
    anomaly = rng.uniform(0, 2 * np.pi)
    latus_m, nearness = shell.radius_m * (1 - e**2), 1 + e * np.cos(anomaly)
    velocity_m_s = np.sqrt(GM_EARTH_M3_S2 / latus_m) * (e * np.sin(anomaly) * radial + nearness * along)
    return np.concatenate([latus_m / nearness * radial, velocity_m_s])


def _parameters(scenario: Scenario, model: OrbitModel, state: Floats) -> Floats:
    """Add lasting ECOM terms, of the size that the settings expect, to the states."""
    parameters = np.zeros(model.estimated.shape)
    draws = [scenario.lasting("ecom", v.prn).normal(size=ECOM.stop - ECOM.start) for v in model.vehicles]
    parameters[:, STATE] = state
    parameters[:, ECOM] = (
        draws * np.minimum(model.prior_sigma[:, ECOM], _ECOM_SIZE_M_S2) * model.estimated[:, ECOM]
    )
    parameters[:, ECOM.start] += 0 if scenario.forces.box_wing else _BARE_PRESSURE_M_S2
    return parameters


def _thrusts(scenario: Scenario) -> Iterator[tuple[str, float, float]]:
    """Yield the satellite, the time and the size of each along-track pulse of the day."""
    for satellite in scenario.faults.manoeuvres:
        yield satellite, MANOEUVRE_TIME_S, MANOEUVRE_ALONG_TRACK_M_S
    for burn in scenario.faults.burns:
        times_s, size_m_s = burn.pulses(scenario.mjd)
        for t_s in times_s[(times_s >= 0) & (times_s < DAY_S)].tolist():
            yield burn.satellite, max(t_s, _FIRST_PULSE_S), size_m_s


def _fly(
    scenario: Scenario, earth: EarthModel, vehicles: tuple[Vehicle, ...], state: Floats
) -> PiecewisePath:
    """Integrate a day. The force that the solver lacks acts as a small pulse every twenty minutes."""
    pushes_s = () if scenario.ideal else np.arange(_PUSH_INTERVAL_S / 2, DAY_S, _PUSH_INTERVAL_S).tolist()
    thrusts = list(_thrusts(scenario))
    times_s = (*pushes_s, MANOEUVRE_TIME_S, *(t_s for _, t_s, _ in thrusts))
    forces = scenario.forces.model_copy(update={"pulse_times_s": times_s})
    model = OrbitModel(earth, scenario.arc, vehicles, forces)
    parameters = _parameters(scenario, model, state)
    pushed = np.isin(model.pulse_times_s, pushes_s)[:, None]
    for row, vehicle in enumerate(vehicles):
        force_m_s2 = mismodelling.force_m_s2(scenario, vehicle.prn, model.pulse_times_s)
        pulses_m_s = force_m_s2 * _PUSH_INTERVAL_S * pushed
        for satellite, t_s, size_m_s in thrusts:
            pulses_m_s[model.pulse_times_s == t_s, 1] += size_m_s * (satellite == vehicle.prn)
        parameters[row, PULSES] = pulses_m_s.ravel()
    return model.propagate(parameters, [0.0], partials=False).arc


@lru_cache(maxsize=256)
def _state_at_start(
    mjd: int,
    first_mjd: int,
    seed: int,
    systems: tuple[System, ...],
    earth: EarthSettings,
    forces: str,
    ideal: bool,
    burns: tuple[Burn, ...],
) -> Floats:
    """Return the states (S, 6) at 00:00. The cache makes a series of days cost one day each."""
    letters, settings = (
        "".join(system.letter for system in systems),
        ForceSettings.model_validate_json(forces),
    )
    day_before = Scenario(
        mjd - 1, first_mjd, seed, letters, DAY_S, Faults(burns=burns), forces=settings, ideal=ideal
    )
    vehicles = make_vehicles(letters)
    if mjd == first_mjd:
        return np.array([_initial_state(day_before, vehicle.prn) for vehicle in vehicles])
    state = _state_at_start(mjd - 1, first_mjd, seed, systems, earth, forces, ideal, _begun(burns, mjd - 1))
    path, end_s = _fly(day_before, EarthModel.default(earth, mjd), vehicles, state), np.array([DAY_S])
    return np.hstack([path.at(end_s)[0], path.at(end_s, rate=True)[0]])


def _begun(burns: tuple[Burn, ...], mjd: int) -> tuple[Burn, ...]:
    return tuple(burn for burn in burns if burn.pulses(mjd)[0][0] < 0)


def true_orbits(scenario: Scenario, earth: EarthModel, vehicles: tuple[Vehicle, ...]) -> PiecewisePath:
    """Return the GCRS orbits of the day. Of the days before it, the burns count, and no other fault."""
    lasting = (
        scenario.first_mjd,
        scenario.seed,
        tuple(SYSTEMS[letter] for letter in scenario.systems),
        scenario.earth,
        scenario.forces.model_dump_json(),
        scenario.ideal,
    )
    for mjd in range(scenario.first_mjd, scenario.mjd + 1):  # in order, so that the recursion stays shallow
        state = _state_at_start(mjd, *lasting, _begun(scenario.faults.burns, mjd))
    return _fly(scenario, earth, vehicles, state)


def true_clocks_s(scenario: Scenario, vehicles: tuple[Vehicle, ...], lines: Floats | None = None) -> Floats:
    """Return (T, S): an offset, a drift and a random walk, which ends at zero so that the days join.

    `lines` (S, 2) gives the offsets and drifts, which are otherwise drawn.
    """
    if lines is None:
        lines = np.array(
            [scenario.lasting("clock", v.prn).uniform(-1, 1, 2) * [3e-4, 5e-12] for v in vehicles]
        )
    columns = []
    for vehicle, (offset_s, drift) in zip(vehicles, lines, strict=True):
        walk_s = scenario.random_walk(scenario.daily("clock", vehicle.prn), _CLOCK_WALK)
        columns.append(
            offset_s + drift * scenario.elapsed_s + walk_s - walk_s[-1] * scenario.t_s / scenario.arc.length_s
        )
    return np.column_stack(columns)


def make_signals(scenario: Scenario, vehicles: tuple[Vehicle, ...]) -> TransmittedSignals:
    frequency_hz = np.array([system_of(v.prn).frequencies_hz(v.channel or 0) for v in vehicles]).T
    draws = np.array([scenario.lasting("biases", vehicle.prn).normal(size=4) for vehicle in vehicles]).T
    return TransmittedSignals(
        frequency_hz,
        1.5 * draws[0] * (frequency_hz[0] / frequency_hz) ** 2,
        0.4 * draws[1],
        draws[2:] % 1 - 0.5,
    )
