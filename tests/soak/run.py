"""The soak: simulated days in all three modes, once undisturbed and once while everything breaks.

Run it as `python -m tests.soak.run [--days N]`. A failed soak leaves its folder, with each service's log.
"""

import argparse
import csv
import json
import os
import shutil
import signal
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
from sqlalchemy import select

from polhode.archive.store import sha256_of
from polhode.catalogue.tables import Alert, Comparison, EopValue
from polhode.configuration.modes import MODES
from polhode.formats.clock import read_clock
from polhode.formats.sp3 import read_sp3
from polhode.service.publishing.layout import run_folder
from tests.soak import disturbances, windows, world
from tests.soak.trial import DISTURBED, Trial

# The last digit that each product prints.
TOLERANCES = {"orbit_m": 1.001e-3, "clock_s": 1e-12, "pole_mas": 1e-3}
# Four windows a day cost more than both daily runs, so the mode is switched on only for the days about the outage.
WINDOW_DAYS = slice(12, 19)


@dataclass(frozen=True)
class Solved:
    folder: Path
    pole_mas: np.ndarray

    def read(self, reader, pattern):
        (path,) = (path for path in self.folder.glob(pattern) if "PRD" not in path.name)
        return reader(path)


def daily_runs(site):
    return [run for run in site.runs() if not run.edition.is_window]


def collect(trial):
    """Check that each day has one published run in each mode, and return them."""
    site, solved = trial.site, {}
    runs, poles = daily_runs(site), {row.run_id: row for row in site.all(select(EopValue))}
    assert [(run.title, run.state) for run in runs] == [
        (f"{day} {mode} r1", "accepted") for day in trial.days for mode in ("rapid", "final")
    ], [(run.title, run.state, run.message) for run in runs if run.state != "accepted"]
    noted = {run.title for run in site.runs() if run.message}
    assert noted == {path.stem for path in site.faults.glob("*.doubt")}  # the held ones say who released them
    for run in runs:
        folder = site.settings.published_dir / run_folder(run.day, run.mode)
        listed = dict(line.split()[::-1] for line in (folder / "SHA256SUMS").read_text().splitlines())
        assert listed == {
            path.name: sha256_of(path) for path in folder.iterdir() if path.name != "SHA256SUMS"
        }
        pole = poles[run.id]
        solved[run.day, run.mode] = Solved(folder, np.array([pole.xp_mas, pole.yp_mas]))
    series = list(csv.DictReader((site.settings.published_dir / "eop/polhode.csv").read_text().splitlines()))
    assert [(row["day"], row["mode"]) for row in series] == [(str(day), "final") for day in trial.days]
    for row, day in zip(series, trial.days, strict=True):
        assert abs(float(row["xp_mas"]) - solved[day, "final"].pole_mas[0]) < TOLERANCES["pole_mas"]
    assert len(site.all(select(Comparison).filter_by(quantity="orbit_G_m"))) == len(runs)
    assert [(job.name, job.message) for job in site.jobs() if job.state != "done"] == []
    for warning in ("ZZZZ matches no station", "G40 matches no satellite"):
        assert len(site.logged(warning, level="warning")) == len(site.runs())
    site.wait_for(lambda: trial.dashboard.get("/healthz?strict=true").status_code == 200)
    assert site.all(select(Alert.message).filter_by(resolved_at=None)) == []
    checked = json.loads(trial.command("publish", "--json"))  # it hashes every file
    assert not checked["repaired"] and set(checked["written"]) <= {"eop"}, checked  # which names the commit
    return solved


def check_predictions(trial):
    """Each run offers its prediction under two names, and the next day starts from it and is judged by it."""
    site = trial.site
    for run in daily_runs(site):
        folder, own = run_folder(run.day, run.mode), MODES[run.mode].prediction_digit
        names = [path.name for path in (site.settings.published_dir / folder).glob("PLH0OPSPRD_*")]
        assert len(names) == 2
        for name in names:
            copies = [trial.dashboard.get(f"/files/{folder}/PLH{digit}{name[4:]}") for digit in (0, own)]
            assert copies[0].status_code == 200 and copies[0].content == copies[1].content
        details, follows = trial.dashboard.get(f"/api/runs/{run.id}").json(), run.day > world.FIRST_DAY
        assert any(row["a_priori"] == "prediction" for row in details["satellites"]) == follows
        assert (details["gates"]["orbit_jump_m"]["value"] is not None) == follows


def largest_differences(one, other):
    pairs = {
        "orbit_m": [run.read(read_sp3, "*_ORB.SP3*").position_m for run in (one, other)],
        "clock_s": [run.read(read_clock, "*_CLK.CLK*").satellite_s for run in (one, other)],
        "pole_mas": [one.pole_mas, other.pole_mas],
    }
    assert all(np.array_equal(np.isnan(a), np.isnan(b)) for a, b in pairs.values()), one.folder
    return {name: np.nanmax(np.abs(a - b)) for name, (a, b) in pairs.items()}


def soak(folder, day_count, report=print):
    report(f"simulating {day_count} days of {world.STATIONS} stations")
    days = world.simulate(folder / "simulated", day_count)
    short = day_count < 25
    hourly = world.hourly_files(folder / "hourly", days, list(days)[slice(2) if short else WINDOW_DAYS])

    with (
        ThreadPoolExecutor(1) as beside,
        Trial(folder / "undisturbed", days, hourly, {}, report) as left_alone,
        Trial(folder / "disturbed", days, hourly, DISTURBED, report) as battered,
    ):
        left_alone.start(), battered.start()
        driven = beside.submit(left_alone.drive)
        unmet = battered.drive(disturbances.plan(days, battered.windows, short))
        driven.result()
        assert not unmet, f"these never took effect: {unmet}"
        calm, rough = collect(left_alone), collect(battered)
        check_predictions(battered)
        calm_windows, rough_windows = windows.check(left_alone), windows.check(battered)
        assert list(calm_windows) == left_alone.windows
        windows.check_downloads(left_alone)
        margins = {
            mode: [run.deadline_at - run.published_at for run in left_alone.site.runs(mode=mode)]
            for mode in MODES
        }
        assert left_alone.site.all(select(Alert.message)) == []
        lost = sum(job.crashes for job in battered.site.jobs())
        report(f"{lost} attempts were lost, and {len(battered.archive.faults_served)} requests were spoilt")
    assert (left_alone.up.popen.returncode, battered.up.popen.returncode) == (0, 0)
    assert not [one.info for one in psutil.process_iter(["cmdline"]) if str(folder) in str(one.info)]
    for mode in MODES:
        margin_h = min(margins[mode]).total_seconds() / 3600
        report(f"undisturbed, every {mode} product was out at least {margin_h:.1f} h before its deadline")
        assert margin_h > 0
    differences = [largest_differences(calm[key], rough[key]) for key in calm]
    largest = {name: float(max(row[name] for row in differences)) for name in TOLERANCES}
    report(f"largest differences between the two, over {len(calm)} runs: {largest}")
    before_m, after_m, error_m = windows.differences_m(left_alone, calm_windows, rough_windows)
    report(
        f"{len(calm_windows)} and {len(rough_windows)} windows were published: they differ by up to "
        f"{before_m:.4f} m before the outage, and by {after_m:.4f} m RMS after it, where their error is {error_m:.4f} m"
    )
    assert all(largest[name] <= limit for name, limit in TOLERANCES.items())
    assert before_m <= TOLERANCES["orbit_m"] and after_m < error_m


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    days, started = parser.parse_args().days, time.monotonic()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("stopped"))  # so that the servers are stopped too
    folder = Path(tempfile.mkdtemp(prefix="polhode-soak-"))
    print(f"working in {folder}")
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = (
        "1"  # for each process that it starts
    )
    soak(
        folder, days, lambda line: print(f"{(time.monotonic() - started) / 60:4.1f} min  {line}", flush=True)
    )
    shutil.rmtree(folder)
    print(f"passed in {(time.monotonic() - started) / 60:.1f} minutes")


if __name__ == "__main__":
    main()
