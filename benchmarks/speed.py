"""Whole days, from Hatanaka files to written products, each against a baseline that is timed in the same run.

Run `python -m benchmarks.speed real rapid final scaling systems`. Simulated days are kept in out/bench.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.linalg.blas import dsyrk

from benchmarks.measures import SHARED_DATA, against_truth
from benchmarks.reading import hatanaka_s
from polhode.core.arc import Arc
from polhode.solutions.network.size import memory_needed_bytes
from polhode.solutions.parameters.settings import Quantities
from tests.upgrade.releases import RELEASES, install

_DAY = "2020-01-01"
_TEXTBOOK = {"rapid": (2000, 102), "final": (4600, 206)}  # the order and rank of each epoch's update
_TURNS = 2  # of the real day and its baseline, and of the simulated rapid day
_SCALING = (70, 150, 300, 500)
_REAL_DAY = SHARED_DATA / "2020-001"
_REAL_DATA = {
    "rapid": [_REAL_DAY / "inputs", SHARED_DATA / "tables"],
    "final": [_REAL_DAY / "inputs", _REAL_DAY / "a_priori", SHARED_DATA / "tables"],
}


@dataclass(frozen=True)
class Run:
    wall_s: float
    peak_gb: float
    rounds: int
    seconds: dict[str, float]

    def __str__(self):
        stages = ", ".join(f"{stage} {value:.1f}" for stage, value in self.seconds.items())
        return f"{self.wall_s:.1f} s ({stages}), {self.rounds} rounds of fixing, {self.peak_gb:.2f} GB"


def textbook_s(mode, sample_s=3.0):
    """Time 2,880 rank updates from a sample. The median leaves out disturbances, which would flatter us."""
    order, rank = _TEXTBOOK[mode]
    matrix = np.zeros((order, order), order="F")
    rows = np.asfortranarray(np.random.default_rng(0).random((order, rank)))
    times_s, end_s = [], time.perf_counter() + sample_s
    while (start_s := time.perf_counter()) < end_s:
        dsyrk(-1.0, rows, 1.0, matrix, overwrite_c=1)
        times_s.append(time.perf_counter() - start_s)
    return 2880 * float(np.median(times_s))


def simulated(folder, stations, systems):
    day = folder / f"{stations}{systems}"
    if not (day / "done").exists():
        options = ["--day", _DAY, "--stations", str(stations), "--systems", systems, "--seed", "1"]
        command = [sys.executable, "-m", "polhode", "simulate", *options, "--out", day]
        subprocess.run(command, check=True, capture_output=True)
        (day / "done").touch()
    return day


def first_stations(day, stations):
    """Return a folder with the tables of a simulated day, and the observations of its first stations."""
    part = day / f"first{stations}"
    part.mkdir(exist_ok=True)
    for path in (day / "inputs").iterdir():
        number = re.match(r"S(\d{3})", path.name)
        if (not number or int(number[1]) <= stations) and not (part / path.name).exists():
            (part / path.name).hardlink_to(path)
    return part


def solved(data, mode, out, systems=None, python=sys.executable):
    """Time the whole process."""
    options = ["--day", _DAY, "--mode", mode, *(word for folder in data for word in ("--data", folder))]
    options += ["--set", f"network.{mode}.systems={systems}"] if systems else []
    out.mkdir(parents=True, exist_ok=True)
    with (out / "log").open("w") as log:
        start_s = time.perf_counter()
        command = [python, "-m", "polhode", "solve", *options, "--out", out]
        process = subprocess.Popen(command, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        wall_s = time.perf_counter() - start_s
    said = (out / "log").read_text()
    if status:
        sys.exit(said)
    seconds = json.loads((out / "summary.json").read_text())["seconds"]
    return Run(wall_s, usage.ru_maxrss * 1024 / 1e9, said.count("fixing ambiguities, round"), seconds)


def best(runs):
    """A disturbance only ever adds time, and short jobs feel it most."""
    return min(runs, key=lambda run: run.wall_s)


def judge(what, value, limit):
    print(f"  {what}: {value:.2f} (limit {limit:g}){'' if value <= limit else '  MISSED'}", flush=True)


def warm_up(folder, python=sys.executable):
    """A first run compiles the kernels."""
    solved([simulated(folder, 12, "GR") / "inputs"], "final", folder / "products", python=python)


def real(folder):
    if not _REAL_DAY.is_dir():
        print(f"{_REAL_DAY} is absent, so no real day is timed")
        return
    release, out = install(RELEASES[0]).python, folder / "products"
    warm_up(folder, release)
    unpacking_s = hatanaka_s(_REAL_DAY / "inputs")
    for mode, limit in (("rapid", 0.75), ("final", 0.6)):
        turns = [
            [solved(_REAL_DATA[mode], mode, out, python=python) for python in (release, sys.executable)]
            for _ in range(_TURNS)
        ]
        before, run = map(best, zip(*turns, strict=True))
        print(f"real 2020-001, {mode}: {run}\n  the release: {before}")
        judge("over the release", run.wall_s / before.wall_s, limit)
        print(
            f"  over the {unpacking_s:.1f} s in which hatanaka unpacks its files: {run.wall_s / unpacking_s:.2f}"
        )
    run = solved(_REAL_DATA["final"], "final", out, "GREC")
    print(f"real 2020-001, final, GREC: {run}")
    judge("over the release with GR", run.wall_s / before.wall_s, 1.6)


def simulated_run(day, inputs, stations, systems, mode, turns=1):
    run = best(solved([inputs], mode, day / "products", systems) for _ in range(turns))
    predicted_gb = memory_needed_bytes(stations, systems, Arc.of_day(0), Quantities()) / 1e9
    print(f"simulated, {stations} stations, {systems}: {run} (predicted {predicted_gb:.1f})")
    judge("GPS orbits from the truth, mm", against_truth(day / "products", day / "truth")["G_orbit_mm"], 15)
    return run


def against_textbook(folder, stations, systems, mode, limit, limit_gb, turns=1):
    day = simulated(folder, stations, systems)
    before_s = textbook_s(mode)
    run = simulated_run(day, day / "inputs", stations, systems, mode, turns)
    baseline_s = (before_s + textbook_s(mode)) / 2
    judge(f"over the {mode} textbook's {baseline_s:.1f} s", run.wall_s / baseline_s, limit)
    judge("GB", run.peak_gb, limit_gb)


def scaling(folder):
    day = simulated(folder, max(_SCALING), "G")
    runs = {count: simulated_run(day, first_stations(day, count), count, "G", "rapid") for count in _SCALING}
    judge("GB with 500 stations", runs[500].peak_gb, 16)
    judge("300 stations over 150", runs[300].wall_s / runs[150].wall_s, 3)


_JOBS = {
    "real": real,
    "rapid": lambda folder: against_textbook(folder, 70, "G", "rapid", 1.0, 1.5, _TURNS),
    "final": lambda folder: against_textbook(folder, 150, "GR", "final", 0.7, 6),
    "scaling": scaling,
    "systems": lambda folder: against_textbook(folder, 150, "GREC", "final", 3.0, 16),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="+", choices=_JOBS)
    parser.add_argument("--folder", type=Path, default=Path("out/bench"))
    arguments = parser.parse_args()
    warm_up(arguments.folder)
    for job in arguments.jobs:
        _JOBS[job](arguments.folder)


if __name__ == "__main__":
    main()
