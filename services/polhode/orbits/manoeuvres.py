"""A firing of thrusters, which splits an orbit into two parts that share their force terms."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polhode.core.arrays import Bools, Floats
from polhode.core.geometry import unit

MANOEUVRE_TERMS = ("dvx", "dvy", "dvz", "lead", "miss_1", "miss_2")
KICK, OFFSET = slice(0, 3), slice(3, 6)
_FREE_M_S = 1.0  # far beyond any correction to a change of velocity that has been found
_TIMING_S = 600.0  # and to its time
# Small pushes go with a real burn: in published orbits, the parts miss each other by up to some seconds' worth of it.
_LEAST_MISS_M, _MISS_S = 0.05, 3.0
_ORBIT_RATE_RAD_S = 1.5e-4  # about that of the fastest navigation satellites
_SETTLING_S = 30.0  # data are not trusted this near to the thrust


@dataclass(frozen=True)
class Manoeuvre:
    """An impulse of `delta_v_m_s` (GCRS) at `t_s` stands for a burn that lies within `duration_s` about it.

    Its six parameters are corrections: to the change of velocity, and to the position along `axes`. The first of
    those makes the burn earlier. The other two are by how much the paths before and after it miss each other.
    """

    satellite: str
    t_s: float
    delta_v_m_s: tuple[float, ...]
    duration_s: float

    @property
    def size_m_s(self) -> float:
        return float(np.linalg.norm(self.delta_v_m_s))

    @property
    def span_s(self) -> tuple[float, float]:
        """Between these times, neither part is the satellite's orbit."""
        half_s = self.duration_s / 2 + _SETTLING_S
        return self.t_s - half_s, self.t_s + half_s

    @property
    def axes(self) -> Floats:
        """Three perpendicular rows, of which the first points along the change of velocity."""
        first = unit(np.array(self.delta_v_m_s))
        second = unit(np.cross(first, np.eye(3)[np.abs(first).argmin()]))
        return np.array([first, second, np.cross(first, second)])

    @property
    def prior_sigma(self) -> Floats:
        """A thrust that turns with the orbit ends Δv n D² / 12 beside the path of an impulse at its middle."""
        miss_m = _LEAST_MISS_M + self.size_m_s * (_MISS_S + _ORBIT_RATE_RAD_S * self.duration_s**2 / 12)
        return np.array([*[_FREE_M_S] * 3, self.size_m_s * _TIMING_S, miss_m, miss_m])

    def corrected(self, values: Floats) -> tuple["Manoeuvre", Floats]:
        """Return the manoeuvre with its six corrections taken in, and what is left of them: the miss."""
        delta_v_m_s, offset_m = self.delta_v_m_s + values[KICK], values[OFFSET] @ self.axes
        later_s = float(-offset_m @ delta_v_m_s / (delta_v_m_s @ delta_v_m_s))
        later_s = float(np.clip(later_s, -3 * _TIMING_S, 3 * _TIMING_S))  # as far as the paths are straight
        moved = Manoeuvre(self.satellite, self.t_s + later_s, tuple(delta_v_m_s.tolist()), self.duration_s)
        return moved, np.append(np.zeros(3), moved.axes @ (offset_m + later_s * delta_v_m_s))


def column_count(manoeuvres: Sequence[Manoeuvre]) -> int:
    """Return how many parameters they add to every satellite: those of the one that has the most."""
    return len(MANOEUVRE_TERMS) * max(Counter(one.satellite for one in manoeuvres).values(), default=0)


def resized(parameters: Floats, columns: int) -> Floats:
    """Return the parameters (..., P) with manoeuvres' columns cut off, or added as zeros."""
    result = np.zeros((*parameters.shape[:-1], columns))
    result[..., : parameters.shape[-1]] = parameters[..., :columns]
    return result


def within(span_s: tuple[float, float], t_s: Floats) -> Bools:
    return np.asarray((t_s > span_s[0]) & (t_s < span_s[1]))


def flagged_epochs(span_s: tuple[float, float], t_s: Floats) -> Bools:
    """SP3-d flags each epoch at which, or since the one before which, the satellite manoeuvred."""
    return np.asarray((t_s > span_s[0]) & (np.append(-np.inf, t_s[:-1]) < span_s[1]))
