"""Steps planted in the residuals of one station, which sees two satellites for five hours."""

from dataclasses import fields

import numpy as np
import pytest

from polhode.signals.observations import Observations
from polhode.solutions.network.small_slips import cut_at_steps

SIGMA_M, SLIP_M = 0.012, 0.107


def passes_after_cutting(interval_s, error_m):
    """Return the first satellite's pass at each epoch. `error_m` is a function of the hour."""
    t_s = np.arange(0, 5 * 3600, interval_s)
    number = np.tile([0, 1], len(t_s))
    known = {
        "t_s": t_s,
        "stations": 1,
        "start": 2 * np.arange(len(t_s) + 1),
        "pass_index": number,
        "valid": np.ones(len(number), bool),
        "pass_station": np.zeros(2, int),
        "pass_satellite": np.arange(2),
        "ambiguity_m": np.zeros(2),
    }
    obs = Observations(**{field.name: known.get(field.name) for field in fields(Observations)})
    residual_m = np.random.default_rng(0).normal(0, SIGMA_M, len(number))
    residual_m[::2] += error_m(t_s / 3600)
    slips = cut_at_steps(obs, residual_m, np.ones(len(number)), np.full(2, SIGMA_M))
    assert obs.passes == 2 + slips and (obs.pass_index[1::2] == 1).all() and not obs.pass_satellite[2:].any()
    return t_s / 3600, obs.pass_index[::2]


@pytest.mark.parametrize("interval_s", [30.0, 300.0, 600.0])
def test_two_slips_of_one_pass_are_cut_at_their_epochs(interval_s):
    hour, number = passes_after_cutting(interval_s, lambda hour: SLIP_M * ((hour > 1.03) & (hour < 3.11)))
    assert np.array_equal(np.diff(number) != 0, np.diff((hour > 1.03) & (hour < 3.11)))
    assert len(set(number)) == 3


@pytest.mark.parametrize(
    "error_m",
    [lambda hour: 0.2 * (hour == 2), lambda hour: np.interp(hour, [2, 2 + 1 / 12], [0, SLIP_M])],
    ids=["outlier", "drift over five minutes"],
)
def test_what_is_no_slip_is_left_alone(error_m):
    assert not passes_after_cutting(30.0, error_m)[1].any()
