"""What the service's arcs of three days cost in a steady run of days, against days that are solved alone.

    python -m benchmarks.service_arcs [--stations 70] [--days 2] [--systems GR] [--interval 30]

A scheduler and a worker with one slot make the final runs of simulated days, once with each length of arc.
The cost of a run is the time of all its jobs from fetch to validate, and the worker's CPU time, which another
load on the machine disturbs less. The first run of each service is not counted: it has to
solve both its neighbours, and warms the worker up.
"""

import argparse
import json
import tempfile
import time
from collections.abc import Sequence
from datetime import date, timedelta
from pathlib import Path

import psutil
from sqlalchemy import func, select

from polhode.catalogue.database import Catalogue
from polhode.catalogue.tables import RUN_STAGES, Job, Run
from polhode.configuration.config import load_config
from polhode.formats.source import write_atomic
from polhode.service.operation.demo import private_service
from polhode.service.servers.addresses import open_catalogue
from polhode.service.servers.processes import polhode_command, running_service
from polhode.service.workflow import end_of
from polhode.solutions.simulation.day import simulate_day

_FIRST_DAY = date(2020, 1, 1)
_LATER = timedelta(days=11)  # from a day's end to its run


def steady_s(home: Path, data: dict[date, Path], arc_days: int, overrides: Sequence[str]) -> dict[str, float]:
    """Return the mean seconds of each stage, and of the "CPU". The first and the last day serve only as neighbours."""
    days, clock_file = list(data)[1:-1], home.with_suffix(".now")
    overrides = [
        *private_service(home, days[0], "final", list(data.values())),
        *(f"service.final.{key}={_LATER / timedelta(hours=1)}" for key in ("start_h", "cutoff_h")),
        f"service.schedule.last_day={days[-1]}",
        f"service.clock_file={json.dumps(str(clock_file))}",
        f"service.final.arc_days={arc_days}",
        "service.queue.slots=1",
        *overrides,
    ]
    settings = load_config((), overrides).service
    options = [f"--set={text}" for text in overrides]
    commands = {role: polhode_command(role, *options) for role in ("scheduler", "worker")}
    write_atomic(clock_file, end_of(days[0]).isoformat())
    with running_service(settings, commands, home.with_suffix(".log")) as service:
        catalogue, used_s = open_catalogue(settings), []
        for day in days:
            write_atomic(clock_file, (end_of(day) + _LATER).isoformat())
            await_run(catalogue, day, arc_days)
            used_s.append(cpu_s(psutil.Process(service.processes["worker"].popen.pid)))
        spent = (
            select(Job.stage, func.sum(Job.seconds)).join(Run).where(Run.day > days[0]).group_by(Job.stage)
        )
        with catalogue.transaction() as session:
            seconds = {stage: total or 0.0 for stage, total in session.execute(spent)}
        catalogue.close()
    seconds["CPU"] = used_s[-1] - used_s[0]
    return {key: seconds.get(key, 0.0) / (len(days) - 1) for key in (*RUN_STAGES, "CPU")}


def cpu_s(worker: psutil.Process) -> float:
    """Count the children too, both those that run and those that have ended."""
    return float(sum(sum(one.cpu_times()[:4]) for one in (worker, *worker.children(recursive=True))))


def await_run(catalogue: Catalogue, day: date, arc_days: int) -> None:
    while True:
        with catalogue.transaction() as session:
            run = session.scalar(select(Run).where(Run.day == day, Run.finished_at.is_not(None)))
            if run:
                left_out = (run.summary or {}).get("arc", {}).get("left_out")
                if run.state != "accepted" or left_out:
                    raise SystemExit(f"{run.title} has no arc of {arc_days} days: {run.message or left_out}")
                return
        time.sleep(0.5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=70)
    parser.add_argument("--days", type=int, default=2, help="that are counted")
    parser.add_argument("--systems", default="GR")
    parser.add_argument("--interval", type=int, default=30)
    options = parser.parse_args()
    overrides = [
        f"network.final.systems={options.systems}",
        f"preprocess.interval_s={options.interval}",
        "service.gates.minimum_stations=0",
    ]
    with tempfile.TemporaryDirectory() as temporary:
        folder, size = Path(temporary), (options.stations, options.systems, 1)
        folder.chmod(0o711)  # under root, PostgreSQL runs as another user
        days = (_FIRST_DAY + timedelta(days=offset) for offset in range(options.days + 3))
        data = {day: simulate_day(day, *size, folder / str(day), options.interval).inputs for day in days}
        alone, arcs = (steady_s(folder / f"home{length}", data, length, overrides) for length in (1, 3))
    print(f"{'seconds a day':14}{'alone':>8}{'3 days':>8}")
    for key in alone:
        print(f"{key:14}{alone[key]:8.1f}{arcs[key]:8.1f}")
    cpu = arcs.pop("CPU") / alone.pop("CPU")
    wall = sum(arcs.values()) / sum(alone.values())
    print(f"an arc of three days costs {wall:.2f} times the time, and {cpu:.2f} times the CPU (limit: 2)")


if __name__ == "__main__":
    main()
