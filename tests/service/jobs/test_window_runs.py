"""Two simulated windows through the real stages, from an archive that grows hour by hour."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest
from sqlalchemy import select

from polhode.catalogue.tables import Run, RunInput
from polhode.formats.sp3 import read_sp3
from polhode.service.jobs.handlers import HANDLERS
from polhode.solutions.simulation.hourly import write_hourly
from tests.archive.loopback import LoopbackArchive
from tests.soak import windows, world


@pytest.mark.long
def test_windows_are_solved_from_hourly_files_as_they_come(site, admin, tmp_path):
    days = world.simulate(tmp_path / "simulated", 2)
    first, second = days
    hourly = {
        first: write_hourly(days[first].inputs, first, tmp_path / "hourly"),
        second: write_hourly(days[second].inputs, second, tmp_path / "hourly", range(12)),
    }
    site.handlers = HANDLERS
    site.configure({**world.SETTINGS, "service.schedule.modes": ["ultra"]})

    def look(hour, minute):
        site.set_time(datetime(2020, 1, 2, hour, minute, tzinfo=UTC))
        while coming and coming[0][0] <= site.now:
            _, publish, day, files = coming.pop(0)
            publish(day, files)
        site.settle()
        return site.runs()[-1]

    with LoopbackArchive(tmp_path / "archive") as archive:
        (tmp_path / "stations.txt").write_text(" ".join(days[first].stations))
        site.configure({"archive.order": [archive.url], "service.candidates_file": tmp_path / "stations.txt"})
        coming = world.arrivals(days, hourly, archive)
        assert look(0, 15).state == "accepted"
        window = "--mode=ultra", "--end=2020-01-02T00:00"
        admin("fetch", *window, f"--out={tmp_path / 'fetched'}")
        admin("solve", *window, f"--data={tmp_path / 'fetched'}", f"--out={tmp_path / 'solved'}")
        (alone,) = (tmp_path / "solved").glob("*.SP3")
        published = site.settings.published_dir / "latest/ultra"
        assert np.array_equal(read_sp3(alone).position_m, read_sp3(published / alone.name).position_m)

        # One station sends nothing on the second day, so the run waits for its cut-off, and takes its 18 hours.
        assert look(6, 15).message == "waiting until 2020-01-02 07:00: 13 of 14 stations have come"
        run = look(7, 0)
        assert (run.state, run.station_count) == ("accepted", 14)
        hours = [path for path in archive.requests if "_01H_" in path]
        assert len(hours) == len(set(hours)) == 14 * 24 + 13 * 6

    (gates,) = site.all(select(Run.gates).filter_by(id=run.id))
    assert "minimum_phase_biases" not in gates
    assert gates["minimum_last_hour_share"]["value"] == 13 / 14
    assert 0 < gates["orbit_jump_m"]["value"] < gates["prediction_jump_m"]["value"]
    inputs = site.all(select(RunInput.name).filter_by(run_id=run.id, station=""))
    assert alone.name in inputs and sum(name.startswith("BRDC") for name in inputs) == 2
    # The daily runs must never find the second day's unfinished navigation file.
    assert [path.name[12:19] for path in (site.settings.cache_dir / "files/navigation").iterdir()] == [
        "2020001"
    ]
    summary = json.loads((published / "summary.json").read_text())
    assert {row["a_priori"] for row in summary["satellites"].values()} == {"prediction"}
    orbits = read_sp3(published / "PLH0OPSULT_20200010600_02D_15M_ORB.SP3")
    error_m = windows.rms([windows.observed_less(orbits, windows.truths_of(run.edition, days))])
    assert error_m < 0.04
