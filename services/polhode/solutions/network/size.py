"""Predicts the memory of a network day, so that one too large is refused before it starts."""

import os
from pathlib import Path

from polhode.core.arc import Arc
from polhode.core.constants import DAY_S
from polhode.core.errors import PolhodeError
from polhode.core.systems import SYSTEMS
from polhode.estimation.basis import expand
from polhode.solutions.network.factoring import choose_factoring
from polhode.solutions.parameters.ambiguity import ambiguity_counts
from polhode.solutions.parameters.orbit import USUAL_ORBIT_PARAMETERS
from polhode.solutions.parameters.settings import Quantities
from polhode.solutions.settings import ModeSettings, NetworkSettings

MOST_TIED_PASSES = 900
"""At a midnight within an arc. The cost of tying two days grows as the square of this."""

_MARGIN = 1.2  # measured peaks lie within a fifth of the sum
_PROGRAM_BYTES = 0.5e9  # all that does not grow with the network
_OBSERVATION_BYTES = 260  # its tracks, misclosures, partials, weights and residuals
_SATELLITES, _IN_VIEW = 28, 9.5  # for each system
_SHARED_BY_ORBIT = 22  # a state at each midnight, and the force terms
_WORKING_COPIES = 8  # of a day's covariance: it is solved for, and becomes normal equations
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_needed_bytes(stations: int, systems: str, arc: Arc, quantities: Quantities) -> float:
    """Add the observations and the factor."""
    in_view = _IN_VIEW * len(systems)
    satellites = [f"{letter}{number + 1:02}" for letter in systems for number in range(_SATELLITES)]
    alive, ambiguities = ambiguity_counts(stations, len(satellites), in_view, arc.length_s / DAY_S)
    orbits, passing, steady = len(satellites) * USUAL_ORBIT_PARAMETERS, 0.0, 0.0
    for quantity in quantities.by_name().values():
        basis, count = quantity.solved_basis, quantity.series(stations, satellites)
        size = expand(basis, arc.t_s).size
        if basis.kind == "polynomial":
            steady += count * size
        else:
            alive, passing = alive + count * min(size, 2 + size // 24, 14), passing + count * size
    fixable = ambiguities * sum(SYSTEMS[letter].fixable for letter in systems) / len(systems)
    factoring = choose_factoring(stations, len(satellites), arc, quantities)
    if (
        factoring.by_station
    ):  # each station's rows over what it touches, and the shared matrix with its factor
        samples = len(arc.t_s) / factoring.stride
        rows, shared = (
            steady + passing + ambiguities + fixable,
            samples * len(satellites) + orbits + 3 * stations,
        )
        elements = rows * (samples * in_view + orbits) + 2 * shared**2
    else:  # the rows of all that left the front, the front, and the corner of the fixable ambiguities
        front = alive + orbits + steady
        elements = front * (passing + ambiguities + 2 * front) + fixable * (passing / 2 + 3 * fixable)
    observations = stations * in_view * arc.length_s / arc.interval_s
    return _MARGIN * (_PROGRAM_BYTES + observations * _OBSERVATION_BYTES + 8 * elements)


def require_memory(stations: int, mode: ModeSettings, arc: Arc, settings: NetworkSettings) -> str:
    """Refuse a network that would not fit; else return the estimate in words."""
    needed_bytes = memory_needed_bytes(stations, mode.systems, arc, settings.estimate)
    estimate = f"{stations} stations need about {needed_bytes / 1e9:.1f} GB of memory"
    if limit := _exceeded_limit(needed_bytes, settings):
        raise PolhodeError(f"{estimate}, and {limit}: use fewer stations, or a longer preprocess.interval_s")
    return estimate


def arc_shortage(stations: int, mode: ModeSettings, arc: Arc, settings: NetworkSettings, days: int) -> str:
    """Say why an arc of so many days would not fit in memory, if it would not."""
    at_midnight = min(MOST_TIED_PASSES, stations * _IN_VIEW * len(mode.systems)) + 4 * stations
    values = 2 * at_midnight + _SHARED_BY_ORBIT * _SATELLITES * len(mode.systems)
    needed_bytes = memory_needed_bytes(stations, mode.systems, arc, settings.estimate)
    needed_bytes += 8 * values**2 * (days + _WORKING_COPIES)
    limit = _exceeded_limit(needed_bytes, settings)
    return limit and f"an arc of {days} days needs about {needed_bytes / 1e9:.1f} GB of memory, and {limit}"


def _exceeded_limit(needed_bytes: float, settings: NetworkSettings) -> str:
    limit_gb = settings.memory_limit_gb or _machine_bytes() / 1e9
    return f"the limit is {limit_gb:.1f} GB (network.memory_limit_gb)" * (needed_bytes > limit_gb * 1e9)


def _machine_bytes() -> int:
    limits = [Path(path).read_text().strip() for path in _CGROUP_LIMITS if Path(path).is_file()]
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min([physical, *(int(limit) for limit in limits if limit.isdecimal())])
