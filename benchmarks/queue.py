"""What the queue costs, and what a second worker gains.

    python -m benchmarks.queue [--stations 70] [--days 8] [--backfill-stations 30] [--interval 30]

A day goes through `polhode solve`, and then through a fresh worker, from request to publication.
A backfill goes through one single-threaded worker, and then through two, each with a home folder of its own.
"""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Sequence
from datetime import date, timedelta
from pathlib import Path

from sqlalchemy import func, select

from polhode.catalogue.editions import Edition
from polhode.catalogue.tables import UNFINISHED_RUNS, Heartbeat, Run, RunState
from polhode.configuration.config import load_config
from polhode.service import clock
from polhode.service.operation import admin
from polhode.service.operation.changes import Changes
from polhode.service.operation.demo import private_service
from polhode.service.servers.addresses import broker_url, database_url, open_catalogue
from polhode.service.servers.processes import ChildProcess, polhode_command, running_service
from polhode.solutions.simulation.day import simulate_day

_FIRST_DAY = date(2020, 1, 1)


def simulate(folder: Path, days: int, stations: int, interval_s: int) -> dict[date, Path]:
    chosen = (_FIRST_DAY + timedelta(days=offset) for offset in range(days))
    return {day: simulate_day(day, stations, "G", 1, folder / str(day), interval_s).inputs for day in chosen}


def direct_s(inputs: Path, out: Path, overrides: Sequence[str]) -> float:
    command = polhode_command("solve", f"--day={_FIRST_DAY}", f"--data={inputs}", f"--out={out}")
    started = time.perf_counter()
    subprocess.run([*command, *(f"--set={text}" for text in overrides)], check=True, capture_output=True)
    return time.perf_counter() - started


def queued_s(home: Path, days: dict[date, Path], workers: int, overrides: Sequence[str]) -> float:
    """Return the time from asking for the days until all are published. The service is up beforehand."""
    overrides = [
        *private_service(home, _FIRST_DAY, "rapid", list(days.values())),
        "service.schedule.modes=[]",
        "service.gates.minimum_stations=0",
        *overrides,
    ]
    config = load_config((), overrides)
    with running_service(config.service, {}) as service:
        shared = {"database_url": database_url(config.service), "broker_url": broker_url(config.service)}
        shared |= {"store": str(config.service.store_dir), "published": str(config.service.published_dir)}
        options = [f"--set={text}" for text in (*overrides, *(f"service.{k}={v}" for k, v in shared.items()))]
        for number, role in enumerate(["scheduler", *["worker"] * workers]):
            command = polhode_command(role, *options, f"--set=service.home={home / str(number)}")
            service.processes[f"{role} {number}"] = ChildProcess(command, home / "service.log")
        catalogue = open_catalogue(config.service)

        def wait_until(count: int, query: object) -> None:
            while True:
                service.revive()
                with catalogue.transaction() as session:
                    if session.scalar(query) == count:
                        return
                    if bad := session.scalar(
                        select(Run).where(Run.state.not_in((*UNFINISHED_RUNS, RunState.ACCEPTED)))
                    ):
                        raise SystemExit(f"{bad.title} is {bad.state}: {bad.message}")
                time.sleep(0.2)

        wait_until(len(service.processes), select(func.count(Heartbeat.name)))
        started, request = time.perf_counter(), admin.Request("benchmark", "", clock.now(config.service))
        with catalogue.transaction() as session:
            for day in days:
                admin.rerun(
                    session, config, request, Edition(day, "rapid"), Changes(), backfill=len(days) > 1
                )
        wait_until(len(days), select(func.count(Run.published_at)))
        return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--stations", type=int, default=70)
    parser.add_argument("--days", type=int, default=8, help="0 leaves the backfill out")
    parser.add_argument("--backfill-stations", type=int, default=30)
    parser.add_argument("--interval", type=int, default=30)
    options = parser.parse_args()
    sampling = [f"preprocess.interval_s={options.interval}"]
    with tempfile.TemporaryDirectory(prefix="polhode-bench-") as name:
        folder = Path(name)
        warm = simulate(folder / "warm", 1, 14, 600)[_FIRST_DAY]
        direct_s(warm, folder / "compiled", ["preprocess.interval_s=600"])
        day = simulate(folder / "day", 1, options.stations, options.interval)
        direct = direct_s(day[_FIRST_DAY], folder / "direct", sampling)
        queued = queued_s(
            folder / "queued", day, 1, [*sampling, f"service.rapid.stations={options.stations}"]
        )
        print(f"rapid day of {options.stations} stations: polhode solve {direct:.1f} s, queue {queued:.1f} s")
        print(f"  ratio {queued / direct:.2f} (target: at most 1.25)", flush=True)
        if options.days:
            days = simulate(folder / "days", options.days, options.backfill_stations, options.interval)
            single = [*sampling, "service.queue.slots=1", "service.queue.threads=1"]
            one, two = (queued_s(folder / f"backfill{count}", days, count, single) for count in (1, 2))
            print(f"backfill of {len(days)} days: one worker {one:.1f} s, two workers {two:.1f} s")
            print(f"  speed-up {one / two:.2f} (target: at least 1.7)")


if __name__ == "__main__":
    main()
