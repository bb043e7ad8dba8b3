"""A full-rate simulated day: accuracy, planted faults, integer fixes, and the fast solver against the plain one."""

import json

import numpy as np
import pytest

from benchmarks import trials
from benchmarks.measures import against_truth
from polhode.configuration.config import load_config
from polhode.estimation.constraints import normal_terms
from polhode.estimation.frontal import factor_by_epoch
from polhode.estimation.sweep import ReducedProblem
from polhode.processing.network.solve import solve_day
from polhode.solutions.parameters.earth_orientation import Pole
from polhode.solutions.parameters.zenith_delay import ZenithDelay
from polhode.solutions.simulation.day import simulate_day

STATIONS = 32


@pytest.fixture(scope="module")
def config():
    return load_config([], ["model.wind_up=false"])


def solved(folder, config, faults=None):
    day = simulate_day(
        trials.FIRST_DAY, STATIONS, "G", 1, folder, faults=faults, model=config.model, ideal=True
    )
    solve_day(trials.FIRST_DAY, "rapid", [day.inputs], folder / "out", config)
    return folder


@pytest.fixture(scope="module")
def clean(tmp_path_factory, config):
    return solved(tmp_path_factory.mktemp("clean"), config)


@pytest.fixture(scope="module")
def adjustment(clean, config):
    return trials.adjusted(clean, config)


def test_the_truth_is_recovered(clean):
    figures = against_truth(clean / "out", clean / "truth")
    assert (figures["stations"], figures["G_satellites"]) == (STATIONS, 32)
    assert figures["G_orbit_mm"] < 10
    assert np.hypot(figures["xp_uas"], figures["yp_uas"]) < 20
    assert figures["G_clock_ps"] < 30


def test_stated_errors_follow_the_data(clean):
    """This noise is white, so the errors are far smaller than a real day's with the same residuals."""
    figures = against_truth(clean / "out", clean / "truth")
    assert 0.5 <= figures["G_over_code"] <= 1.5
    assert 0.5 <= figures["clock_over_sigma"] <= 1.5
    assert figures["clocks_wrong"] == 0


def test_faults_are_named_and_bend_nothing(clean, config, tmp_path):
    out = solved(tmp_path, config, trials.FAULTS) / "out"
    summary = json.loads((out / "summary.json").read_text())
    assert not summary["satellites_rejected"]
    assert [(one["satellite"], one["epoch"]) for one in summary["manoeuvres"]] == [
        ("G05", "2020-01-01T14:00:00")
    ]
    assert list(summary["stations_rejected"]) == ["S004"]
    assert "slip" in summary["stations_rejected"]["S004"]
    assert [text[:4] for text in summary["warnings"] if "frame position" in text] == ["S002"]
    assert trials.orbit_change_m(clean / "out", out, but="G05") < 0.005


def test_a_wrong_fix_is_rarer_than_a_missed_one(clean, adjustment):
    counts = trials.count_fixes(clean, adjustment)
    assert counts["wrong"] < counts["missed"] / 10
    assert counts["missed"] < counts["right"] / 5


def test_the_fast_solver_equals_the_plain_two_group_solution(adjustment):
    """The plain one eliminates the clocks of all 2,880 epochs, and solves those normal equations directly."""
    design, weight, constraints = adjustment.problem()
    problem, (prior, prior_right) = (
        ReducedProblem(design, weight),
        normal_terms(constraints, design.parameters),
    )
    right = problem.gradient(np.zeros(design.parameters), adjustment.obs.misclosure_m) + prior_right
    factor = factor_by_epoch(problem, prior, np.zeros(0, int), np.zeros(0, int))
    factor.update(normal_terms([], design.parameters)[0])
    plain = factor.solve(right)
    plain += factor.solve(right - problem.times(plain) - prior @ plain)  # rounding, in one refinement
    difference, parameters = adjustment.estimate.parameters - plain, adjustment.parameters
    assert adjustment.factoring.stride == 20
    shift_m = parameters.orbit_shift_m(
        adjustment.linear.partials, difference[:, None], np.arange(0, 2881, 30)
    )
    assert np.abs(shift_m).max() < 1e-4
    for block in (*parameters.position, *parameters.layout.blocks(ZenithDelay)):
        assert np.abs(block.values(difference)).max() < 1e-4
    for block in parameters.layout.blocks(Pole):
        assert np.abs(block.values(difference)).max() < 1e-3  # mas
