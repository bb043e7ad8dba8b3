"""Carries each satellite's clock on from its solved values."""

import numpy as np

from polhode.core.arrays import Floats
from polhode.core.constants import GM_EARTH_M3_S2
from polhode.core.robust import nan_mean
from polhode.core.time import seconds_since
from polhode.formats.sp3 import Sp3

_JUMP_S = 1e-8  # many times what a clock wanders between two values, even over a gap of hours
_LEAST_VALUES = 3
_LEAST_TURNS = 1.5  # in fewer, the periodic term cannot be told from the rate


def clock_trends_s(orbits: Sp3, mjd: int, t_s: Floats) -> Floats:
    """Return (T, S): a line and a term with the orbit's period, which go on from each clock's last values.

    They are fitted to the values since the clock's last jump. A clock that has too few is NaN.
    """
    own_s, clock_s = seconds_since(mjd, orbits.epochs), np.full((len(t_s), len(orbits.satellites)), np.nan)
    radius_m = nan_mean(np.linalg.norm(orbits.position_m, axis=2), 0)
    for column, motion_rad_s in enumerate(np.sqrt(GM_EARTH_M3_S2 / radius_m**3)):
        known_s, values_s = _since_last_jump(own_s, orbits.clock_s[:, column])
        if len(values_s) < _LEAST_VALUES:
            continue
        angle = motion_rad_s * (np.append(known_s, t_s) - t_s[0])
        periodic = motion_rad_s * np.ptp(known_s) >= 2 * np.pi * _LEAST_TURNS
        basis = np.column_stack([np.ones(len(angle)), angle, *[np.sin(angle), np.cos(angle)] * int(periodic)])
        fitted_s, ahead_s = np.split(
            basis @ np.linalg.lstsq(basis[: len(known_s)], values_s)[0], [len(known_s)]
        )
        clock_s[:, column] = ahead_s + np.median((values_s - fitted_s)[-_LEAST_VALUES:])
    return clock_s


def _since_last_jump(t_s: Floats, clock_s: Floats) -> tuple[Floats, Floats]:
    t_s, clock_s = t_s[np.isfinite(clock_s)], clock_s[np.isfinite(clock_s)]
    if len(t_s) < _LEAST_VALUES:
        return t_s, clock_s
    steps_s, changes_s = np.diff(t_s), np.diff(clock_s)
    jumps = np.flatnonzero(np.abs(changes_s - np.median(changes_s / steps_s) * steps_s) > _JUMP_S)
    first = jumps.max(initial=-1) + 1
    return t_s[first:], clock_s[first:]
