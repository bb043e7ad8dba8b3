"""A service under test: its settings, a clock that the test drives, and the processes that it starts."""

import json
import os
import signal
import sys
import time
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path

from sqlalchemy import func, select

from polhode.catalogue.jobs import is_due
from polhode.catalogue.tables import Event, Job, JobState, Run
from polhode.configuration.config import load_config
from polhode.formats.source import write_atomic
from polhode.service import clock
from polhode.service.servers.addresses import open_catalogue
from polhode.service.servers.processes import ChildProcess, polhode_command

ROOT = Path(__file__).resolve().parents[2]
QUICK = {
    "archive.order": [],
    "archive.offline": True,
    "archive.backoff_s": 0.01,
    "service.schedule.tick_s": 0.2,
    "service.queue.slots": 1,
    "service.queue.threads": 1,
    "service.queue.resend_s": 1.0,
    "service.queue.retry_s": 0.0,
    "service.logging.format": "text",
}


class Site:
    def __init__(self, folder, database_url, broker_url, now, settings=()):
        self.folder = Path(folder)
        self.faults = self.folder / "faults"
        self.faults.mkdir(parents=True)
        self.log = self.folder / "service.log"
        self.file = self.folder / "site.toml"
        self.processes = []
        self._values = {}
        self.configure(
            {
                **QUICK,
                "service.home": str(self.folder / "home"),
                "service.clock_file": str(self.folder / "now"),
                "service.database_url": database_url,
                "service.broker_url": broker_url,
                **dict(settings),
            }
        )
        self.set_time(datetime.fromisoformat(now))

    def configure(self, values):
        self._values |= values
        lines = (f"{key} = {json.dumps(value, default=str)}\n" for key, value in self._values.items())
        self.file.write_text("".join(lines))
        self.config = load_config([self.file])
        self.settings = self.config.service

    @cached_property
    def catalogue(self):
        return open_catalogue(self.settings)

    @property
    def now(self):
        return clock.now(self.settings)

    def set_time(self, now):
        write_atomic(self.settings.clock_file, now.isoformat())

    def pass_time(self, **length):
        self.set_time(self.now + timedelta(**length))

    def start_scheduler(self):
        return self._start(polhode_command("scheduler", f"--config={self.file}"))

    def start_worker(self, handlers="real"):
        """Start a worker that obeys `plant`."""
        program = f"import sys; sys.path.insert(0, {str(ROOT)!r}); import tests.service.faulty as f; f.main()"
        return self._start([sys.executable, "-c", program, str(self.file), str(self.faults), handlers])

    def _start(self, command):
        self.processes.append(ChildProcess(command, self.log))
        return self.processes[-1]

    def plant(self, action, job, always=False):
        """Make the next job whose name holds the text `job` misbehave. Return the mark that it leaves."""
        path = self.faults / f"{time.monotonic_ns()}.fault"
        write_atomic(path, json.dumps({"action": action, "job": job, "always": always}))
        return path.with_suffix(".spent")

    def doubt(self, run):
        """Make a gate hold the run with this title."""
        (self.faults / f"{run}.doubt").touch()

    def wake(self, process):
        os.killpg(process.popen.pid, signal.SIGCONT)

    def close(self):
        for process in self.processes:
            process.kill()
        self.catalogue.close()

    def all(self, query):
        with self.catalogue.transaction() as session:
            return session.scalars(query).all()

    def runs(self, **columns):
        return self.all(
            select(Run).filter_by(**columns).order_by(Run.day, Run.mode.desc(), Run.hour, Run.revision)
        )

    def states(self, **columns):
        return [run.state for run in self.runs(**columns)]

    def jobs(self, **columns):
        return self.all(select(Job).filter_by(**columns).order_by(Job.id))

    def logged(self, text, **columns):
        return self.all(select(Event.message).filter_by(**columns).where(Event.message.contains(text)))

    def is_idle(self):
        return self.all(select(func.count()).where(is_due(self.now) | (Job.state == JobState.RUNNING))) == [0]

    def wait_for(self, condition, limit_s=240):
        limit = time.monotonic() + limit_s
        while not (value := condition()):
            assert time.monotonic() < limit, self.log.read_text()[-5000:]
            time.sleep(0.1)
        return value
