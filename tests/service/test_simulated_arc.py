"""Final days with their arcs through the real stages."""

import json
from datetime import UTC, date, datetime

import pytest

from polhode.analysis.compare.orbits import compare_orbits
from polhode.formats.sp3 import read_sp3
from polhode.service.jobs.handlers import HANDLERS
from polhode.solutions.simulation.day import simulate_day
from tests.soak.world import INTERVAL_S, SETTINGS, STATIONS


@pytest.mark.long
def test_a_final_day_has_its_arc_and_the_next_one_takes_over_its_work(site, tmp_path):
    days = [date(2020, 1, number) for number in (1, 2, 3)]
    world = [simulate_day(day, STATIONS, "G", 1, tmp_path / str(day), INTERVAL_S, ideal=True) for day in days]
    (tmp_path / "stations.txt").write_text(" ".join(world[0].stations))
    site.handlers = HANDLERS
    site.configure({**SETTINGS, "archive.order": [one.inputs for one in world]})
    site.configure(
        {"service.schedule.modes": ["final"], "service.candidates_file": tmp_path / "stations.txt"}
    )
    for number in (14, 15):
        site.set_time(datetime(2020, 1, number, tzinfo=UTC))
        site.settle()
    assert site.states() == ["accepted"] * 2 and site.jobs(state="failed") == []

    middle, last = (site.settings.published_dir / f"products/2020/00{number}/final" for number in (2, 3))
    manifest = json.loads((middle / "manifest.json").read_text())
    assert [manifest["arc"][key] for key in ("from", "to", "left_out")] == ["2020-01-01", "2020-01-03", {}]
    assert {path.name for one in world for path in one.inputs.glob("S0*")} < set(manifest["inputs"])
    orbits, truth = read_sp3(*middle.glob("*FIN_*_ORB.SP3")), read_sp3(*world[1].truth.glob("*_ORB.SP3"))
    assert compare_orbits(orbits, truth).systems["G"].rms_1d_m < 0.03

    summary = json.loads((last / "summary.json").read_text())
    assert (summary["arc"]["from"], summary["arc"]["to"]) == ("2020-01-02", "2020-01-03")
    assert any("2020-01-04" in text and "0 stations have data" in text for text in summary["warnings"])
    assert [job.attempts for job in site.jobs(stage="solve")] == [1, 0]
    manifest = json.loads((last / "manifest.json").read_text())
    assert manifest["arc"]["revisions"] == {"2020-01-02": 1}
    assert next(middle.glob("*FIN_*_ORB.SP3")).name in manifest["inputs"]  # for the prediction
