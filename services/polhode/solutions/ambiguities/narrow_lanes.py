"""Narrow lanes in double differences: which differences to form, and which of them are safe to round."""

import numpy as np

from polhode.core.arrays import Bools, Floats, Ints
from polhode.estimation.integers import DoubleDifferences, safe_to_round
from polhode.solutions.ambiguities.passes import Passes
from polhode.solutions.ambiguities.settings import FixingSettings

_FLOOR_CYCLES = 0.05  # that no formal error shows: multipath and antenna patterns
_FORMAL_ERROR_FACTOR = 2.0  # formal errors leave out the models' own, so they are too small
_IMPLIED_CYCLES = 0.008  # a smaller formal error means that earlier fixes settle the value already
_MISS_CYCLES = 0.25  # half of all random values lie further from an integer
_FAILURE_SHARE = 0.25  # half of what a pass with random values would show
_MISS_SHARE = 0.05  # as many chance values hit as miss, so this also bounds their share of the fixes
_FAULTY_RATIO = 2.0  # a station or satellite that misses this much more often says nothing of its group
_STRONG_SHARE = 0.8  # with this share of values precise, a network need not take them first


def shortest_baselines(position_m: Floats, stations: Ints, neighbours: int) -> Ints:
    """Return the pairs (n, 2) that join each of `stations`, which index `position_m`, to the nearest others."""
    distance_m = np.linalg.norm(position_m[stations, None] - position_m[stations], axis=2)
    np.fill_diagonal(distance_m, np.inf)
    nearest = stations[np.argsort(distance_m, 1)[:, : min(neighbours, len(stations) - 1)]]
    pairs = np.stack([np.repeat(stations, nearest.shape[1]), nearest.ravel()], 1)
    return np.unique(np.sort(pairs, 1), axis=0)


def newly_safe(found: DoubleDifferences, passes: Passes, settings: FixingSettings) -> Bools:
    """Mark the differences of one bias group that may be rounded, and that earlier fixes do not imply.

    Formal errors cannot show a poor model of a system's forces or antennas, but its misses do. Such a group is
    fixed only as far as it hits, and only in passes most of whose differences are safe.
    """
    sigma = np.hypot(_FORMAL_ERROR_FACTOR * found.sigma_cycles, _FLOOR_CYCLES)
    precise = safe_to_round(np.zeros_like(sigma), sigma, 0.5, settings.odds)
    tried = precise & (found.sigma_cycles > _IMPLIED_CYCLES)
    safe = tried & safe_to_round(found.cycles, sigma, settings.farthest_cycles, settings.odds)
    missed = np.abs(found.cycles - np.rint(found.cycles)) > _MISS_CYCLES
    telling, faulty_share = precise.copy(), _FAULTY_RATIO * missed[precise].sum() / max(precise.sum(), 1)
    for owner in (passes.station, passes.satellite):
        telling &= _mostly_succeed(owner[found.passes], precise, missed, faulty_share)
    if missed[telling].sum() <= _MISS_SHARE * telling.sum():
        return safe & _mostly_succeed(found.passes, tried, missed)
    trusted = telling & (found.sigma_cycles <= _hitting_sigma(found.sigma_cycles[telling], missed[telling]))
    return safe & trusted & _mostly_succeed(found.passes, tried, ~safe)


def precise_first(sigma_cycles: Floats, limit_cycles: float) -> Bools:
    """Mark the values within the limit, and at least the best fifth. If that is most of them, mark all."""
    precise = sigma_cycles <= max(limit_cycles, float(np.quantile(sigma_cycles, 1 - _STRONG_SHARE)))
    return precise if precise.mean() < _STRONG_SHARE else np.ones_like(precise)


def _hitting_sigma(sigma_cycles: Floats, missed: Bools) -> float:
    """Return the largest formal error up to which few differences miss their integer."""
    order = np.argsort(sigma_cycles)
    few = np.cumsum(missed[order]) <= _MISS_SHARE * np.arange(1, len(order) + 1)
    return float(sigma_cycles[order][few].max(initial=0))


def _mostly_succeed(members: Ints, tried: Bools, failed: Bools, share: float = _FAILURE_SHARE) -> Bools:
    """Mark the differences (n, 4) with no member that fails often: where one does, a success may be chance."""
    count = members.max(initial=0) + 1
    tries = np.bincount(members[tried].ravel(), minlength=count)
    failures = np.bincount(members[tried & failed].ravel(), minlength=count)
    return np.asarray((failures <= share * tries)[members].all(1))
