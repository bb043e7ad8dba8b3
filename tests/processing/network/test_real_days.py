"""The two real days against CODE's products, IERS C04 and PRIDE's zenith delay."""

import json
import re

import numpy as np
import pytest

from benchmarks import trials
from benchmarks.measures import against_real_day, product
from polhode.analysis.compare.eop import compare_eop
from polhode.analysis.compare.orbits import compare_orbits
from polhode.analysis.normal_equations import solve_normal_equations
from polhode.analysis.stack import stack_solutions
from polhode.configuration.config import load_config
from polhode.formats.clock import read_clock
from polhode.formats.erp import read_erp
from polhode.formats.rinex_obs import read_obs_header
from polhode.formats.sinex import read_sinex
from polhode.formats.source import read_bytes
from polhode.formats.sp3 import read_sp3
from polhode.formats.tro import read_tro
from polhode.processing.network.solve import solve_day
from polhode.service.gates import check_gates


@pytest.fixture(scope="module")
def days(shared_data, tmp_path_factory):
    return trials.RealDays(tmp_path_factory.mktemp("real"))


def summary(out):
    return json.loads((out / "summary.json").read_text())


def assert_accurate(figures):
    assert figures["stations"] >= 26
    assert figures["phase_mm"] <= 13
    assert figures["G_satellites"] >= 30
    assert figures["G_orbit_mm"] <= 35
    assert figures["G_helmert_mm"] <= 20
    assert figures["G_clock_ps"] <= 120
    assert np.hypot(figures["xp_uas"], figures["yp_uas"]) <= 150
    assert abs(figures["lod_us"]) <= 45
    assert figures["clocks_wrong"] == 0
    assert figures["clocks_percent"] >= 97
    assert figures["clock_sigma_ps"] <= 100
    assert 0.5 <= figures["G_over_code"] <= 1.5
    assert 0.5 <= figures["clock_over_sigma"] <= 1.5
    assert max(figures["pole_over_sigma"], figures["lod_over_sigma"]) <= 3


@pytest.mark.parametrize("mode", ["rapid", "final"])
@pytest.mark.parametrize("number", [1, 2])
def test_accuracy(days, number, mode):
    figures = against_real_day(days.solved(number, mode), days.day(number) / "reference")
    assert_accurate(figures)
    if number == 1:
        assert figures["zenith_delay_mm"] <= 8
    if mode == "final":
        assert figures["R_satellites"] >= 19
        assert figures["G_orbit_mm"] <= 18
        assert figures["G_clock_ps"] <= 65
        assert figures["R_orbit_mm"] <= 50
        assert 0.5 <= figures["R_over_code"] <= 1.5
        assert figures["R_helmert_mm"] <= 20


def test_the_papers_recipe(days):
    figures = against_real_day(days.by_the_paper(), days.day(1) / "reference")
    assert figures["G_satellites"] >= 30
    assert figures["G_orbit_mm"] <= 80
    assert figures["fixed_percent"] == 0


def test_the_final_products_leave_their_users_in_the_frame(days):
    assert np.linalg.norm(days.user_shift_m()) <= 0.006


@pytest.mark.parametrize("mode", ["rapid", "final"])
@pytest.mark.parametrize("number", [1, 2])
def test_sound_days_pass_the_gates(days, number, mode):
    gates = check_gates(summary(days.solved(number, mode)), {}, load_config().service, mode)
    assert [gate.text for gate in gates.values() if not gate.passed] == []


def test_a_clock_that_rests_on_minutes_of_code_is_left_out(days):
    """Near noon one station tracks G18, for twelve minutes between two gaps. The code puts it 2 ns off."""
    out = days.solved(2, "final")
    clocks, orbits = read_clock(product(out, "CLK")), read_sp3(product(out, "ORB"))
    assert np.isnan(clocks.satellite_s[1440, clocks.satellites.index("G18")])
    assert np.isnan(orbits.clock_s[144, orbits.satellites.index("G18")])
    assert any("clock values are left out" in text and "G18" in text for text in summary(out)["warnings"])
    for value_s, sigma_s in (
        (clocks.satellite_s, clocks.satellite_sigma_s),
        (clocks.station_s, clocks.station_sigma_s),
    ):
        assert np.array_equal(np.isfinite(value_s), sigma_s > 0)


def test_the_prediction_states_its_errors(days):
    first, second = days.solved(1, "final"), days.day(2) / "reference" / "code"
    predicted = read_sp3(min(first.glob("*PRD*SP3*")))
    accuracy_m = dict(zip(predicted.satellites, predicted.accuracy_m, strict=True))
    for system in compare_orbits(predicted, read_sp3(next(second.iterdir()))).systems.values():
        assert (
            0.5 <= np.median([m / accuracy_m[name] for name, m in system.satellite_rms_1d_m.items()]) <= 1.5
        )
    eop = read_erp(min(first.glob("*PRD*ERP*")))
    differences = compare_eop(eop).differences
    for name, sigma in (
        ("xp_rad", eop.xp_sigma_rad),
        ("yp_rad", eop.yp_sigma_rad),
        ("lod_s", eop.lod_sigma_s),
    ):
        assert abs(differences[name][0]) <= 3 * sigma[0]


def test_the_next_day_solves_from_the_prediction_alone(days):
    out = days.from_prediction()
    assert {entry["a_priori"] for entry in summary(out)["satellites"].values()} == {"prediction"}
    assert_accurate(against_real_day(out, days.day(2) / "reference"))


def test_the_a_priori_orbit_does_not_matter(days):
    runs = days.solved(1, "rapid"), days.from_other_centre()
    assert [summary(out)["satellites"]["G05"]["a_priori"] for out in runs] == ["broadcast", "sp3"]
    assert trials.orbit_change_m(*runs) < 0.005


def test_the_a_priori_pole_does_not_matter(days):
    first, moved = summary(days.solved(1, "rapid"))["eop"], summary(days.with_moved_pole())["eop"]
    for key in ("xp_mas", "yp_mas"):
        assert moved[f"a_priori_{key}"] - first[f"a_priori_{key}"] == pytest.approx(2, abs=0.01)
        assert moved[key] == pytest.approx(first[key], abs=0.02)


def test_lacking_calibrations_and_health_flags_are_reported(days, shared_data, tmp_path):
    """The antenna of CEBR is taken out of the ANTEX file, and so is the radome of ANMG's."""
    inputs, out = days.day(1) / "inputs", tmp_path / "out"
    cebr, anmg = (read_obs_header(next(inputs.glob(f"{name}*"))).antenna_type for name in ("CEBR", "ANMG"))
    (antex_path,) = (shared_data / "tables").glob("*.atx*")
    entries = re.split(rb"(?m)^(?= +START OF ANTENNA)", read_bytes(antex_path))
    gone = (f"\n{cebr[:16]}".encode(), f"\n{anmg}".encode())
    (tmp_path / "fewer.atx").write_bytes(b"".join(e for e in entries if not any(g in e for g in gone)))
    data = [inputs, tmp_path / "fewer.atx", *set((shared_data / "tables").iterdir()) - {antex_path}]
    found = solve_day(trials.FIRST_DAY, "rapid", data, out, load_config([], ["preprocess.interval_s=300"]))
    assert not found["stations"]["CEBR"]["calibrated"]
    assert any(text.startswith("CEBR") and "uncalibrated" in text for text in found["warnings"])
    assert "CEBR" not in read_tro(product(out, "TRO")).stations
    assert all(entry["calibrated"] for entry in summary(days.solved(1, "rapid"))["stations"].values())
    assert any(text.startswith("ANMG") and "NONE is used" in text for text in found["warnings"])
    assert any(text.startswith("G18") and "unhealthy" in text for text in found["warnings"])
    assert "G18" in found["satellites_used"]


def test_clocks_are_on_the_broadcast_time_scale(days):
    """CODE aligns its clocks to GPS time too, so nothing is taken out here."""
    ours = read_sp3(product(days.solved(1, "rapid"), "ORB"))
    theirs = read_sp3(next((days.day(1) / "reference" / "code").iterdir()))
    columns = [theirs.satellites.index(name) for name in ours.satellites]
    assert np.nanmedian(np.abs(ours.clock_s[:-1:3] - theirs.clock_s[:96, columns])) < 3e-9


def test_sinex_gives_the_same_solution_again_and_stacks(days):
    files = {str(n): read_sinex(product(days.solved(n, "final"), "SOL")) for n in (1, 2)}
    for sinex in files.values():
        again = solve_normal_equations(sinex)
        assert [p.value for p in again.estimates] == pytest.approx(
            [p.value for p in sinex.estimates], rel=0, abs=1e-4
        )
        assert [p.sigma for p in again.estimates] == pytest.approx(
            [p.sigma for p in sinex.estimates], rel=0.01
        )
    stacked = {station.code: station for station in stack_solutions(files).solution.stations}
    for station in files["2"].stations:
        assert (stacked[station.code].sigma_m < station.sigma_m).all()
    for station in (*files["1"].stations, *files["2"].stations):
        assert stacked[station.code].position_m == pytest.approx(station.position_m, rel=0, abs=0.02)


def test_other_programs_read_the_same_values(days):
    import georinex
    from gnssanalysis.gn_io import clk, erp, sinex

    out = days.solved(1, "final")
    orbits, theirs = read_sp3(product(out, "ORB")), georinex.load_sp3(product(out, "ORB"), None)
    assert theirs.position.values * 1e3 == pytest.approx(orbits.position_m, rel=0, abs=1e-6)
    clocks, table = read_clock(product(out, "CLK")), clk.read_clk(str(product(out, "CLK")))
    own_s = clocks.satellite_s[:, clocks.satellites.index("G05")]
    assert table.xs("G05", level=2)["EST"].values == pytest.approx(
        own_s[np.isfinite(own_s)], rel=1e-12, abs=0
    )
    pole = erp.read_erp(str(product(out, "ERP")))["Xpole"].values
    assert pole * 1e3 == pytest.approx(summary(out)["eop"]["xp_mas"], abs=1e-3)
    assert read_erp(product(out, "ERP")).mjd == pytest.approx([58_849.5])
    estimates = sinex._get_snx_vector(str(product(out, "SOL")), stypes={"EST"}, format="raw", verbose=False)
    assert len(estimates) == len(read_sinex(product(out, "SOL")).estimates)
