"""Ultra-rapid windows: the products' form, that nothing after the end is used, and the chain of runs."""

import json
import shutil
from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks.accuracy_ultra import SeriesDay, against_code, solved_window
from benchmarks.measures import product
from polhode import PolhodeError, load_config, read_erp, read_sp3, simulate_day, solve_day, solve_window
from polhode.analysis.compare.files import compare_files
from polhode.cli.main import build_app
from polhode.core.constants import MAS_RAD
from polhode.earth.eop import packaged_eop, selected
from polhode.formats.detect import Kind, scan
from polhode.formats.eop import write_eop
from polhode.formats.observations.epoch_kernel import LINE
from polhode.formats.observations.index import index_obs
from polhode.inputs.stations import hours_observed_before
from polhode.processing.network.day import DayJob
from polhode.solutions.simulation.hourly import write_hourly

DAYS, END = (date(2020, 1, 1), date(2020, 1, 2)), datetime(2020, 1, 2, 6)
COARSE = "preprocess.interval_s=600"
CONFIG = load_config([], [COARSE, "network.prediction_earlier_h=0"])


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    return [simulate_day(day, 16, "G", 3, tmp_path_factory.mktemp("day"), 600, ideal=True) for day in DAYS]


def eop_file(path, later_shift_mas):
    table = packaged_eop(58_850)
    table = selected(table, np.abs(table.mjd - 58_850) < 20)
    write_eop(path, replace(table, xp_rad=table.xp_rad + (table.mjd > 58_850.25) * later_shift_mas * MAS_RAD))
    return path


def observed(days):
    """The simulator's SP3 and EOP files are left out, so the orbits start from both days' navigation files."""
    files = scan([day.inputs for day in days])
    return {kind: paths for kind, paths in files.items() if kind not in (Kind.sp3, Kind.eop)}


def listed(files, *without):
    return [path for kind, paths in files.items() if kind not in without for path in paths]


@pytest.fixture(scope="module")
def window(days, tmp_path_factory):
    out = tmp_path_factory.mktemp("window")
    solve_window(END, "ultra", [*listed(observed(days)), eop_file(out.parent / "true.eop", 0)], out, CONFIG)
    return out


def test_the_products_have_the_igs_form(window):
    summary = json.loads((window / "summary.json").read_text())
    assert summary["products"] == [
        f"PLH0OPSULT_20200010600_02D_{end}" for end in ("15M_ORB.SP3", "01D_ERP.ERP")
    ]
    assert (summary["end"], summary["eop"]["mjd"]) == ("2020-01-02T06:00:00", 58_849.75)
    assert read_erp(product(window, "ERP")).mjd.tolist() == [58_849.75, 58_850.75]
    orbits = read_sp3(product(window, "ORB"))
    assert not orbits.warnings and np.isfinite(orbits.position_m).all()
    assert (len(orbits.epochs), orbits.epochs[96]) == (192, np.datetime64(END))
    for flags in (orbits.predicted, orbits.clock_predicted):
        assert flags[96:].all() and not flags[:96].any()
    records = [line for line in product(window, "ORB").read_text().splitlines() if line.startswith("PG05")]
    stated_mm = 1.25 ** np.array([[int(line[at : at + 2]) for at in (61, 64, 67)] for line in records])
    assert stated_mm[0] == pytest.approx(1e3 * summary["satellites"]["G05"]["sigma_m"], rel=0.13)
    expected_m = summary["prediction"]["satellites"]["G05"]["sigma_24h_m"]
    assert np.sqrt(np.mean(stated_mm[96:] ** 2)) == pytest.approx(1e3 * expected_m, rel=0.1)


def test_each_half_is_compared_by_itself(days, window):
    ours, truth, end = product(window, "ORB"), product(days[1].truth, "ORB"), np.datetime64(END)
    solved = compare_files(ours, truth, last=end - np.timedelta64(1, "s"))
    predicted = compare_files(ours, truth, end, end + np.timedelta64(6, "h"))
    assert "predicted" not in str(solved.warnings) and "100% of the positions" in str(predicted.warnings)
    assert solved.parts["orbit"].systems["G"].rms_1d_m < 0.04
    assert predicted.parts["orbit"].systems["G"].rms_1d_m < 0.08
    with pytest.raises(PolhodeError, match="no epoch lies between"):
        compare_files(ours, truth, end + np.timedelta64(2, "D"))


def test_the_pole_is_that_of_the_windows_middle(days, window):
    truth, ours = read_erp(product(days[0].truth, "ERP")), read_erp(product(window, "ERP"))
    assert abs(ours.xp_rad[0] - truth.xp_rad[0] - truth.xp_rate_rad_s[0] * 6 * 3600) < 0.2 * MAS_RAD


def test_hourly_files_that_stop_at_the_end_give_the_same_bytes_whatever_the_later_eop(days, window, tmp_path):
    hours = write_hourly(days[1].inputs, DAYS[1], tmp_path / "hourly", range(6))
    first, second = observed(days[:1]), observed(days[1:])
    data = [*listed(first), *listed(second, Kind.observation, Kind.navigation), eop_file(tmp_path / "eop", 5)]
    data += [*scan([hours[5]])[Kind.navigation], *scan(list(hours.values()))[Kind.observation]]
    solve_window(END, "ultra", data, tmp_path / "out", CONFIG)
    for content in ("ORB", "ERP"):
        assert product(tmp_path / "out", content).read_bytes() == product(window, content).read_bytes()


def test_the_hours_before_a_window_are_told_by_the_headers(days):
    files, arc = scan([day.inputs for day in days]), DayJob(DAYS[1], "ultra", CONFIG, end_h=17).arc
    assert [hours_observed_before(files, arc, most_h) for most_h in (24, 6, 0)] == [17, 6, 0]
    assert hours_observed_before(scan([days[1].inputs]), arc, 24) == 0


@pytest.mark.long
def test_a_later_window_starts_from_an_earlier_one_and_predicts_from_both(days, window, tmp_path):
    data = [
        *listed(observed(days), Kind.navigation),
        shutil.copy(product(window, "ORB"), tmp_path / "any name"),
    ]
    summary = solve_window(
        datetime(2020, 1, 2, 17), "ultra", data, tmp_path / "out", load_config([], [COARSE])
    )
    assert {entry["a_priori"] for entry in summary["satellites"].values()} == {"prediction"}
    assert summary["prediction"]["earlier_orbits"] == ["any name"]
    assert {entry["earlier_h"] for entry in summary["prediction"]["satellites"].values()} == {11}
    later = compare_files(
        product(tmp_path / "out", "ORB"), product(days[1].truth, "ORB"), np.datetime64("2020-01-02T17")
    )
    assert later.parts["orbit"].systems["G"].rms_1d_m < 0.04


def test_an_earlier_orbit_serves_only_after_its_manoeuvre_flagged_or_not(shared_data):
    """G02 was moved at 00:41 on the day before."""
    day = SeriesDay("cod-rapid_2011-08-28_7d", 4, ["G05", "G02", "G20", "G29"])
    flagged = day.lengthened()
    day.before = replace(day.before, manoeuvre=None)
    unflagged = day.lengthened()
    assert (flagged.earlier_s / 3600).tolist() == [24, 23, 24, 24] and np.isnan(flagged.misfit_m).all()
    assert (unflagged.earlier_s / 3600).tolist() == [24, 12, 24, 24]
    assert (unflagged.misfit_m > 10).tolist() == [False, True, False, False]
    alone_m, longer_m = (day.errors_m(states)[0].std() for states in (day.states, unflagged.states))
    assert longer_m < 0.8 * alone_m


@pytest.fixture(scope="module")
def real_window(shared_data, tmp_path_factory):
    return solved_window(6, tmp_path_factory.mktemp("real"))


@pytest.mark.long
def test_cutting_real_files_at_the_end_changes_no_byte(shared_data, real_window, tmp_path):
    inputs = shutil.copytree(
        shared_data / "2020-002" / "inputs", tmp_path / "inputs", copy_function=shutil.copyfile
    )
    for path in scan([inputs])[Kind.observation]:
        index = index_obs(path)
        if len(later := index.table[index.epochs >= np.datetime64(END), LINE]):
            path.write_bytes(index.data[: index.starts[later[0]]].tobytes())
    cut = solved_window(6, tmp_path / "out", second_inputs=inputs)
    for content in ("ORB", "ERP"):
        assert product(cut, content).read_bytes() == product(real_window, content).read_bytes()


@pytest.mark.long
def test_a_real_window_meets_its_limits_and_gains_by_the_hours_before_it(real_window, tmp_path):
    longer, alone = against_code(real_window), against_code(solved_window(6, tmp_path, earlier_h=0))
    assert alone["satellites"] >= 30 and alone["observed_mm"] < 22 and alone["first_6_h_mm"] < 45
    assert (
        longer["observed_mm"] == alone["observed_mm"] and longer["predicted_mm"] < 0.8 * alone["predicted_mm"]
    )
    assert all(0.5 < figures["first_6_h_over_sigma"] < 1.5 for figures in (alone, longer))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--mode ultra", "give --end"),
        ("--mode ultra --day 2020-002 --end 2020-01-02T06:00", "and no --day"),
        ("--mode final --day 2020-002 --end 2020-01-02T06:00", "and no --end"),
        ("--mode rapid", "give --day"),
        ("--mode ultra --end 2020-01-02T06:30", "a whole hour"),
        ("--mode ultra --end 2020-01-02T06:00Z", "no time zone"),
        ("--mode ultra --end 2020-01-02", "is no time such as"),
        ("--mode ultra --end 2020-002T06 --arc-from 2020-001", "--arc-from"),
    ],
)
def test_a_wrong_call_is_told_what_to_give(tmp_path, flags, cause):
    result = CliRunner().invoke(
        build_app(), ["solve", "--data", str(tmp_path), "--out", "out", *flags.split()]
    )
    assert result.exit_code == 2 and cause in " ".join(result.output.split())


def test_each_function_takes_its_own_modes(tmp_path):
    with pytest.raises(PolhodeError, match="use solve_window"):
        solve_day(DAYS[0], "ultra", [tmp_path], tmp_path)
    with pytest.raises(PolhodeError, match="use solve_day"):
        solve_window(END, "rapid", [tmp_path], tmp_path)
