"""Simulated burns, from the observations to the products and their users."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from benchmarks import accuracy_manoeuvres as trials
from benchmarks.measures import product
from benchmarks.trials import FIRST_DAY
from polhode.configuration.config import load_config
from polhode.core.time import mjd_of, seconds_since
from polhode.formats.clock import read_clock
from polhode.formats.sp3 import read_sp3
from polhode.orbits.precise import interpolate_orbits
from polhode.processing.positioning.ppp import run_ppp
from polhode.solutions.simulation.day import simulate_day
from polhode.solutions.simulation.scenario import Faults

MJD, STATIONS, INTERVAL_S = mjd_of(FIRST_DAY), 24, 300
USUAL, LATE = trials.burn("G05", "11:22", 0.18, 60), trials.burn("G27", "23:43", 0.1, 60)
NOTICES = """+nanu_sum
2019201 FCSTDV 05 - 2020_001_0900 2020_001_2100
2019202 FCSTDV 09 - 2020_001_0300 2020_001_1500
-nanu_sum
"""


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """One notice is right, one is wrong, and one is missing."""
    folder = trials.simulated(tmp_path_factory.mktemp("burns"), (USUAL, LATE), STATIONS, INTERVAL_S)
    (folder / "inputs" / "nanus_sum.2020").write_text(NOTICES)
    return folder, trials.solved(folder, "out", INTERVAL_S)


def test_the_burns_and_no_others_are_told(day):
    folder, summary = day
    assert [(one["satellite"], one["nanu"]) for one in summary["manoeuvres"]] == [
        ("G05", "2019201"),
        ("G27", None),
    ]
    assert summary["manoeuvres"][0]["radial_along_cross_m_s"] == pytest.approx([0, 0.18, 0], abs=5e-4)
    assert not summary["satellites_rejected"]
    assert any(
        text.startswith("G05: a manoeuvre of 0.18 m/s at 2020-01-01T11:2") for text in summary["warnings"]
    )
    assert not [text for text in summary["warnings"] if "in the solved orbits" in text]
    assert (
        summary["manoeuvres"][0]["epoch"]
        in (folder / "out" / "report.html").read_text().split("<h2>Manoeuvres")[1]
    )


def test_an_hour_away_the_orbit_is_within_five_centimetres(day):
    folder, summary = day
    figures = trials.figures(summary, USUAL, *trials.errors_m(folder, "out", "G05"))
    assert abs(figures["time_s"]) < 5 and figures["lost_min"] < 10
    assert figures["before_mm"] < 50 and figures["after_mm"] < 50


def test_only_the_minutes_of_the_burn_are_lost_and_nothing_bridges_them(day):
    orbits, clocks = read_sp3(product(day[0] / "out", "ORB")), read_clock(product(day[0] / "out", "CLK"))
    column, burn_s, t_s = (
        orbits.satellites.index("G05"),
        USUAL.middle_s(MJD),
        seconds_since(MJD, orbits.epochs),
    )
    assert orbits.manoeuvre[np.searchsorted(t_s, burn_s), column]
    odd = orbits.manoeuvre[:, column] | np.isnan(orbits.position_m[:, column, 0])
    assert np.abs(t_s[odd] - burn_s).max() < 600
    assert [orbits.satellites[k] for k in np.flatnonzero(orbits.manoeuvre.any(0))] == ["G05", "G27"]
    near = (np.abs(t_s[:-1] - burn_s) < 1800) & ~odd[:-1]
    assert np.isfinite(clocks.satellite_s[near, clocks.satellites.index("G05")]).all()
    at_s = burn_s + np.arange(-1800, 1800, 30.0)
    ours_m, true_m = (
        interpolate_orbits([sp3], MJD, at_s, ["G05"])[0] for sp3 in (orbits, trials.truth(day[0]))
    )
    assert np.isnan(ours_m[at_s == burn_s]).all() and np.nanmax(np.abs(ours_m - true_m)) < 0.1


def test_a_short_part_is_left_out_and_not_predicted(day):
    folder, summary = day
    ((first, last),) = summary["manoeuvres"][1]["left_out"]
    assert datetime.fromisoformat(first) > LATE.time and last == "2020-01-02T00:00:00"
    assert any(text.startswith("G27: its orbit and clock from") for text in summary["warnings"])
    assert np.nanmax(trials.errors_m(folder, "out", "G27")[1]) < 0.3
    assert "G27" not in summary["prediction"]["satellites"]


def test_the_prediction_goes_on_from_the_later_part(day, tmp_path):
    """The earlier part would be 20 km off."""
    simulate_day(FIRST_DAY + timedelta(1), 3, "G", 1, tmp_path, 900, faults=Faults(burns=(USUAL, LATE)))
    predicted, true = read_sp3(min((day[0] / "out").glob("*PRD*SP3*"))), trials.truth(tmp_path)
    at_s = 86_400 + np.arange(0, 6 * 3600, 900.0)
    ours_m, true_m = (interpolate_orbits([sp3], MJD, at_s, ["G05"])[0] for sp3 in (predicted, true))
    assert np.abs(ours_m - true_m).max() < 0.5


def test_ppp_uses_both_parts(day):
    folder, config = day[0], load_config([], ["positioning.systems=G"])
    tables = [
        path for path in (folder / "inputs").iterdir() if "_MN" not in path.name and ".crx" not in path.name
    ]
    data = [*tables, *(product(folder / "out", content) for content in ("ORB", "CLK"))]
    result = run_ppp([min((folder / "inputs").glob("S001*"))], data, config)
    station_m = day[1]["stations"]["S001"]["position_m"]
    assert np.linalg.norm(result.solution.position_m - station_m) < 0.02
    (text,) = (text for text in result.report["warnings"] if "G05" in text)
    assert "G05" in result.report["satellites_used"] and "manoeuvres at 2020-01-01T11:22" in text


@pytest.mark.long
def test_the_source_of_the_a_priori_orbit_does_not_matter(day, tmp_path):
    """Another centre's orbit has the burns and no flags. The day before's prediction knows nothing of them."""
    folder, quiet = day[0], trials.simulated(tmp_path, (), STATIONS, INTERVAL_S)
    usual_m = trials.errors_m(folder, "out", "G05")[1]
    for name, sp3, kind in (("sp3", trials.truth(folder), "FIT"), ("prediction", trials.truth(quiet), "EXT")):
        summary = trials.solved(folder, name, INTERVAL_S, sp3, kind)
        assert [one["satellite"] for one in summary["manoeuvres"]] == ["G05", "G27"]
        assert summary["satellites"]["G05"]["a_priori"] == name
        assert np.nanmax(np.abs(trials.errors_m(folder, name, "G05")[1] - usual_m)) < 0.02
    denied = trials.solved(quiet, "false", INTERVAL_S, trials.truth(folder))
    assert not denied["manoeuvres"] and not denied["satellites_rejected"]
    assert "G05: the observations do not show the manoeuvre in false.sp3" in denied["warnings"]


@pytest.mark.long
def test_a_wrong_notice_changes_no_digit(tmp_path):
    folder = trials.simulated(tmp_path, (), 15, 600)
    trials.solved(folder, "plain", 600)
    (folder / "inputs" / "nanus_sum.2020").write_text(NOTICES)
    trials.solved(folder, "told", 600)
    plain, told = (product(folder / name, "ORB").read_bytes() for name in ("plain", "told"))
    assert plain == told


@pytest.mark.long
def test_two_burns_of_one_satellite_and_one_of_a_millimetre_per_second(tmp_path):
    burns = (*trials.TWICE, trials.burn("G12", "15:13", 0.001, 0))
    summary = trials.solved(trials.simulated(tmp_path, burns, STATIONS, INTERVAL_S), "out", INTERVAL_S)
    assert [one["satellite"] for one in summary["manoeuvres"]] == ["G05", "G05", "G12"]
    assert not [text for text in summary["warnings"] if "in the solved orbits" in text]
    for one in burns:
        figures = trials.figures(summary, one, *trials.errors_m(tmp_path, "out", one.satellite))
        assert abs(figures["time_s"]) < 120 and abs(figures["size_mm_s"]) < 0.1 and figures["worst_mm"] < 150
