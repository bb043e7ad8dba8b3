import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.accuracy_positioning import pride_position_m, rms_3d_m, xyz_m
from polhode.configuration.config import with_overrides
from polhode.core.errors import PolhodeError
from polhode.formats.rinex_obs import write_obs
from polhode.inputs.positioning import Span, read_station
from polhode.processing.positioning.ppp import run_ppp
from polhode.processing.positioning.spp import run_spp
from polhode.solutions.positioning.spp import smoothed_m

HOUR = Span(np.datetime64("2020-01-01T12:00"), np.datetime64("2020-01-01T13:00"))


@pytest.fixture(scope="module")
def data(day):
    return [
        day / "inputs" / "brdc0010.20n.gz",
        day / "inputs" / "P1C12001.DCB.Z",
        day / "reference" / "ionosphere",
    ]


def test_each_ionosphere_model_is_within_three_metres_and_better_than_none(abmf, day, data, config):
    errors_m = {}
    for model in ("dual", "klobuchar", "ionex", "none"):
        result = run_spp([abmf], data, with_overrides(config, [f"positioning.code.ionosphere={model}"]))
        assert result.report["epochs"] == 2880
        errors_m[model] = rms_3d_m(result.solution.position_m - pride_position_m(day))
    uncorrected_m = errors_m.pop("none")
    assert max(errors_m.values()) < min(3.0, uncorrected_m)


def test_glonass_alone_agrees_with_precise_positioning(shared_data, config):
    folder = shared_data / "2020-177"
    files, span = list(folder.glob("*_MO.*")), Span(end=np.datetime64("2020-06-25T06:00"))
    true_m = run_ppp(files, [folder, shared_data / "tables"], config, span=span).solution.position_m
    result = run_spp(files, [folder], with_overrides(config, ["positioning.systems=R"]), span)
    assert np.linalg.norm(xyz_m(result.report) - true_m) < 3


def test_one_frequency_file_gets_a_model_and_a_faulty_satellite_is_rejected(
    abmf, day, data, config, tmp_path
):
    obs = read_station([abmf], "G", HOUR)
    code_m = obs.values["C1C"].copy()
    faulty = np.isfinite(code_m).all(0) & (code_m[60] == np.nanmin(code_m[60]))
    code_m[:, faulty] += 200
    header = replace(obs.header, obs_types={"G": ("C1C",)})
    write_obs(
        tmp_path / "l1.rnx", replace(obs, header=header, values={"C1C": code_m}, lli={"C1C": obs.lli["C1C"]})
    )
    result = run_spp([tmp_path / "l1.rnx"], data[:1], config)
    assert (result.report["ionosphere"], result.report["outliers"]) == ("klobuchar", 121)
    assert np.linalg.norm(xyz_m(result.report) - pride_position_m(day)) < 4
    with pytest.raises(PolhodeError, match="no IONEX file"):
        run_spp(
            [tmp_path / "l1.rnx"], data[:1], with_overrides(config, ["positioning.code.ionosphere=ionex"])
        )


def test_navigation_of_another_day_is_refused(abmf, shared_data, config):
    with pytest.raises(PolhodeError, match="no healthy broadcast record"):
        run_spp([abmf], [shared_data / "formats" / "nav" / "brdc1820.10n.gz"], config, HOUR)


def test_smoothing_averages_the_noise_and_restarts_at_a_slip():
    t_s = np.arange(2000.0)
    range_m = 2e7 + 700 * t_s[:, None]
    code_m, phase_m = range_m + np.random.default_rng(1).normal(0, 1, range_m.shape), range_m - 3e6
    phase_m[800:] += 50
    phase_m[1400:] += 2
    phase_m[1900] = np.nan
    smooth_m = smoothed_m(t_s, code_m, phase_m, (t_s == 1400)[:, None], 100)
    assert np.std((smooth_m - range_m)[100:800]) == pytest.approx(0.1, rel=0.4)
    assert smooth_m[[800, 1400, 1900]] == pytest.approx(code_m[[800, 1400, 1900]], abs=1e-6)
    assert smoothed_m(t_s, code_m, phase_m, np.zeros((2000, 1), bool), 0) == pytest.approx(code_m, abs=1e-6)


def test_command_gives_position_and_dop(abmf, data, polhode, tmp_path):
    printed = polhode("spp", abmf, "--data", data[0], "--end", "2020-01-01T01:00", "--out", tmp_path)
    report = json.loads((tmp_path / "spp.json").read_text())
    assert report["pdop"] ** 2 == pytest.approx(report["hdop"] ** 2 + report["vdop"] ** 2, rel=0.05)
    assert f"{report['x_m']:.4f}" in printed.stdout
    assert "GLONASS contributes nothing" in printed.stderr


@pytest.mark.parametrize("flags", [[], ["positioning.systems=GREC"], ["positioning.systems=GE"]])
def test_a_system_that_the_file_lacks_is_missed_only_if_it_was_asked_for(abmf, data, config, tmp_path, flags):
    write_obs(path := tmp_path / "gps.rnx", read_station([abmf], "G", HOUR))
    report = run_spp([path], data[:1], with_overrides(config, flags).as_typed(flags)).report
    assert any("Galileo contributes nothing" in text for text in report["warnings"]) == bool(flags)


def test_beidou_alone_gives_the_position_of_gps(shared_data, config):
    """Real BeiDou signals: its time is 14 s behind GPS's, and some satellites fly as high as geostationary ones."""
    folder, span = shared_data / "2020-177", Span(end=np.datetime64("2020-06-25T03:00"))

    def report_of(letter):
        settings = [f"positioning.systems={letter}", "positioning.code.ionosphere=klobuchar"]
        return run_spp(list(folder.glob("*_MO.*")), [folder], with_overrides(config, settings), span).report

    own = report_of("C")
    assert np.linalg.norm(xyz_m(own) - xyz_m(report_of("G"))) < 3
    assert own["code_rms_m"] < 1
    assert own["outliers"] == 0
