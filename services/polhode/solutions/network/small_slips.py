"""Finds slips of one cycle on both bands, as steps in the level of a pass's phase residuals.

Such a slip leaves the wide lane as it is, and moves the phase by one narrow lane, about 0.11 m. At a low elevation,
or between sparse epochs, that passes every test of single changes. Left in, it bends the orbit and the floats of
its satellite, and some of those then lie near a wrong integer.
"""

import numpy as np

from polhode.core.arrays import Floats, Ints
from polhode.signals.observations import Observations
from polhode.signals.screening import sample_stride

_LEAST_STEP_M = 0.07  # two thirds of a narrow lane: the clocks take up a part of a slip
_STEP_SIGMAS = 4.0  # of one residual. A step between two medians of three has about the same sigma
_SIDE = np.arange(3)  # a median of three ignores an outlier


def cut_at_steps(obs: Observations, residual_m: Floats, growth: Floats, pass_sigma_m: Floats) -> int:
    """Split passes in place, and return the number of slips. `pass_sigma_m` is each one's noise at the zenith."""
    bounds = obs.start[:: obs.stations]
    sampled = range(0, len(obs.t_s), sample_stride(obs))
    rows = np.concatenate([np.arange(bounds[epoch], bounds[epoch + 1]) for epoch in sampled])
    rows = rows[obs.valid[rows]]
    rows = rows[np.argsort(obs.pass_index[rows], kind="stable")]
    number = obs.pass_index[rows]
    limit_m = np.maximum(_STEP_SIGMAS * pass_sigma_m[number] * growth[rows], _LEAST_STEP_M)
    before = obs.passes
    for k in _steps(number, residual_m[rows], limit_m)[::-1]:  # from the end, so that a pass keeps its number
        between = rows[k - 1] + np.flatnonzero(obs.pass_index[rows[k - 1] : rows[k] + 1] == number[k])
        between = between[obs.valid[between]]
        change_m = np.diff(residual_m[between]) * np.sign(residual_m[rows[k]] - residual_m[rows[k - 1]])
        if change_m.max() > _LEAST_STEP_M:  # multipath and troposphere make steps too, but over minutes
            later = obs.pass_index[between[1 + change_m.argmax()] :]
            later[later == number[k]] = obs.passes
            obs.add_passes(number[k : k + 1])
    return obs.passes - before


def _steps(number: Ints, value: Floats, limit: Floats) -> Ints:
    """Return the places where a pass's value jumps, and stays at its new level. `number` ascends."""
    change = np.diff(value)
    at = 1 + np.flatnonzero((np.diff(number) == 0) & (np.abs(change) > np.maximum(limit[1:], limit[:-1])))
    first, end = (np.searchsorted(number, number[at], side)[:, None] for side in ("left", "right"))
    before = np.median(value[np.maximum(at[:, None] - 1 - _SIDE, first)], 1)
    after = np.median(value[np.minimum(at[:, None] + _SIDE, end - 1)], 1)
    return np.asarray(at[(after - before) * np.sign(change[at - 1]) > limit[at]])
