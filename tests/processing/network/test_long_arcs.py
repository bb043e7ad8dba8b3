"""Days that are solved together, against the truth, against CODE, and against the same days alone."""

import json
import re
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from benchmarks.accuracy_arcs import real_series
from benchmarks.measures import against_real_day, against_truth, product
from benchmarks.series import Series, midnight_figures
from benchmarks.trials import FIRST_DAY
from polhode.configuration.config import load_config
from polhode.core.errors import PolhodeError
from polhode.processing.network.day import DayJob
from polhode.processing.network.results import load_result
from polhode.processing.network.solve import solve_day
from polhode.solutions.network.arcs.join import chain_days
from polhode.solutions.network.arcs.midnight import tie_days
from polhode.solutions.network.size import memory_needed_bytes
from polhode.solutions.simulation.day import simulate_day

DAYS = [FIRST_DAY + timedelta(number) for number in range(3)]
SETTINGS = ["preprocess.interval_s=300", "network.final.systems=G"]
CONFIG = load_config([], SETTINGS)
STATIONS = 18


def summary(out):
    return json.loads((out / "summary.json").read_text())


def undated(path):
    """A SINEX file states when it was written."""
    return re.sub(rb"\d\d:\d{3}:\d{5}", b"", path.read_bytes(), count=1)


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arcs")
    for day in DAYS:
        simulate_day(day, STATIONS, "G", 3, folder / f"world {day}", interval_s=300)
    return Series(folder, CONFIG, lambda _: [folder / f"world {day}" / "inputs" for day in DAYS])


@pytest.fixture(scope="module")
def arcs(series):
    return series.three_day_arcs(DAYS)


@pytest.fixture(scope="module")
def ends(series, arcs):
    return [load_result(series.day_file(day), DayJob(day, "final", CONFIG)).value.ends for day in DAYS]


def moved(day, end, changes):
    values = day.values.copy()
    for key, change in changes.items():
        values[end.rows[key]] += change
    return replace(day, values=values)


def test_an_arc_is_nearer_the_truth_than_its_day_alone(series, arcs):
    truth = series.folder / f"world {DAYS[1]}" / "truth"
    alone, in_arc = (against_truth(out, truth) for out in (series.alone(DAYS[1]), arcs[1]))
    assert in_arc["G_orbit_mm"] < 0.85 * alone["G_orbit_mm"]
    assert in_arc["G_clock_ps"] < alone["G_clock_ps"]
    assert 0.5 < in_arc["G_over_code"] < 1.5


def test_products_run_on_across_midnight(series, arcs):
    alone, in_arc = midnight_figures([series.alone(day) for day in DAYS]), midnight_figures(arcs)
    assert in_arc["G_jump_mm"] < alone["G_jump_mm"] / 3
    assert in_arc["pole_jump_uas"] < alone["pole_jump_uas"] / 3
    assert in_arc["clock_scatter_ps"] < alone["clock_scatter_ps"]
    assert in_arc["narrow_scatter"] < alone["narrow_scatter"] / 1.5


def test_the_products_name_their_arc_and_the_sinex_is_the_days_own(series, arcs):
    found = summary(arcs[1])["arc"]
    assert (found["from"], found["to"], found["left_out"]) == ("2020-01-01", "2020-01-03", {})
    assert "From the arc 2020-01-01 to 2020-01-03" in product(arcs[1], "ORB").read_text()
    assert undated(product(arcs[1], "SOL")) == undated(product(series.alone(DAYS[1]), "SOL"))


def test_passes_are_tied_whatever_their_wind_up_and_the_clock_jumps_of_their_receivers(ends):
    """S008 and S018 jump by milliseconds in their code alone."""
    midnight = tie_days(ends[0], ends[1], CONFIG.network.arc)
    passes = [k for k, key in enumerate(midnight.keys) if key[0] == "pass"]
    assert len(passes) > 7 * STATIONS
    assert len(midnight.refused) < 0.05 * len(passes)
    assert len(midnight.owners("pass")) == STATIONS
    steps_m = np.abs(midnight.step.values[passes])
    assert ((steps_m > 0.1) & (steps_m < 1)).any()
    assert (steps_m > 2e5).any()


def test_only_what_breaks_at_midnight_is_left_untied(ends):
    sound = tie_days(ends[0], ends[1], CONFIG.network.arc)
    slipped, restarted = [key for key in sound.keys if key[0] == "pass" and key[2] != "G05"][0:40:39]
    faults = {
        slipped: 0.107,
        restarted: 1234.5,
        ("velocity", "G05", "x"): 0.002,
        ("marker", "S004", "z"): 0.1,
    }
    midnight = tie_days(ends[0], moved(ends[1], ends[1].first, faults), CONFIG.network.arc)
    assert faults.keys() <= set(midnight.refused)
    assert {key[1] for key in set(midnight.refused) - {*sound.refused, slipped, restarted}} == {"G05", "S004"}
    assert not any("G05" in key for key in midnight.keys)

    later = {ends[1].mjd: moved(ends[1], ends[1].first, faults)}
    assert chain_days(ends[0], later, {}, CONFIG.network.arc).findings.warnings == [
        "orbits that do not meet are not tied across 2020-01-02 00:00: G05",
        "stations whose positions differ are not tied across 2020-01-02 00:00: S004",
    ]


def test_a_day_whose_orbits_do_not_meet_ends_the_arc(ends):
    random = np.random.default_rng(0)
    wrong = moved(
        ends[1], ends[1].first, {k: random.normal(0, 2) for k in ends[1].first.rows if k[0] == "position"}
    )
    chain = chain_days(ends[0], {ends[1].mjd: wrong, ends[2].mjd: ends[2]}, {}, CONFIG.network.arc)
    assert not chain.messages
    assert chain.summary["left_out"] == {
        "2020-01-02": "most orbits do not meet at 2020-01-02 00:00, so one of the days is wrong",
        "2020-01-03": "a day between it and this one is left out",
    }


def test_a_day_two_days_away_still_helps(ends):
    near, both = ({day.mjd: day for day in ends[1:stop]} for stop in (2, 3))
    (_, one), (_, two) = (
        chain_days(ends[0], days, {}, CONFIG.network.arc).messages[0] for days in (near, both)
    )
    ratio = np.diag(two.covariance) / np.diag(one.covariance)
    assert ratio.max() < 1 + 1e-6
    assert np.median(ratio) < 0.9


@pytest.mark.parametrize("fault", ["absent", "damaged", "another day", "memory"])
def test_the_day_stands_alone_and_says_why(series, arcs, tmp_path, fault):
    path, config, alone = tmp_path / "day.npz", None, series.alone(DAYS[0])
    if fault == "damaged":
        path.write_bytes(series.day_file(DAYS[1]).read_bytes()[:5000])
    elif fault != "absent":
        path = series.day_file(DAYS[2 if fault == "another day" else 1])
    if fault == "memory":
        day_gb = (
            memory_needed_bytes(STATIONS, "G", DayJob(DAYS[0], "final", CONFIG).arc, CONFIG.network.estimate)
            / 1e9
        )
        config = load_config([], [*SETTINGS, f"network.memory_limit_gb={day_gb + 0.01}"])
    out = series.joined(DAYS[0], {DAYS[1]: path}, fault, config)
    cause = {"absent": "cannot be read", "damaged": "damaged work file"}.get(fault, fault)
    assert re.match(f"the arc goes without 2020-01-02: .*{cause}", summary(out)["warnings"][-1])
    assert summary(out)["arc"]["to"] == "2020-01-01"
    assert product(out, "ORB").read_bytes() == product(alone, "ORB").read_bytes()


@pytest.mark.parametrize(
    ("first", "last", "error"),
    [(1, 2, "does not hold the day"), (0, -1, "does not hold"), (0, 30, "too long")],
)
def test_an_impossible_arc_is_refused_at_once(tmp_path, first, last, error):
    span = {"arc_from": FIRST_DAY + timedelta(first), "arc_to": FIRST_DAY + timedelta(last)}
    with pytest.raises(PolhodeError, match=error):
        solve_day(FIRST_DAY, "final", [tmp_path], tmp_path / "out", **span)


@pytest.mark.long
def test_the_command_gives_what_the_stages_give_and_goes_without_a_day_that_has_no_data(
    series, arcs, polhode, tmp_path
):
    options = [f"--data={folder}" for folder in series.data(FIRST_DAY)] + [
        f"--set={text}" for text in SETTINGS
    ]
    span = "--day=2020-001", "--arc-from=2019-365", "--arc-to=2020-002"
    result = polhode("solve", "--mode=final", *span, *options, "--out", tmp_path)
    assert "the arc goes without 2019-12-31: too few stations" in result.stderr
    for content in ("ORB", "CLK", "ERP"):
        ours, theirs = (product(out, content).read_text().splitlines() for out in (tmp_path, arcs[0]))
        assert ours[3:] == theirs[3:]


@pytest.mark.long
def test_the_real_arc_is_accurate(shared_data, tmp_path):
    for day, out in zip(DAYS, real_series(tmp_path).three_day_arcs(DAYS[:2]), strict=False):
        figures = against_real_day(out, shared_data / f"{day:%Y-%j}" / "reference")
        assert (figures["G_satellites"], figures["R_satellites"]) == (32, 20)
        assert figures["G_orbit_mm"] < 15
        assert figures["R_orbit_mm"] < 42
        assert max(abs(figures["xp_uas"]), abs(figures["yp_uas"])) < 70
        assert abs(figures["lod_us"]) < 20
        assert figures["G_clock_ps"] < 65
        assert figures["clocks_wrong"] == 0
        assert 0.5 < figures["G_over_code"] < 1.5
