"""One service under `polhode up`, with two workers beside it, driven through simulated days."""

import subprocess
import time
from contextlib import ExitStack, suppress
from datetime import timedelta

import psutil
from fastapi.testclient import TestClient
from sqlalchemy import func, select

from polhode.catalogue.database import CatalogueUnavailableError
from polhode.catalogue.editions import Edition
from polhode.catalogue.tables import UNFINISHED_RUNS, Heartbeat, Job, JobState
from polhode.dashboard.app import create_app
from polhode.service.servers.processes import ChildProcess, polhode_command
from polhode.service.workflow import end_of
from tests.archive.loopback import LoopbackArchive
from tests.service.fixtures import PROGRAMS
from tests.service.site import Site
from tests.soak import world

SPEED = 10  # of the service's clock while there is work; an idle service's clock jumps to the next event
_STUCK_S = 900
_STEP_S = 0.1
_REPORT_S = 30
DISTURBED = {
    "archive.timeout_s": 1.0,
    "service.queue.lease_s": 8.0,
    "service.queue.visibility_timeout_s": 4,
    "service.queue.crash_limit": 8,  # one job may meet several disturbances
}


def until(condition):
    while not condition():
        yield


class Trial(ExitStack):
    def __init__(self, folder, simulated_days, hourly, settings, report):
        super().__init__()
        self.folder, self.days, self._settings, self._report = folder, simulated_days, settings, report
        self._hourly, self.windows = hourly, world.windows_within(list(hourly))
        self.stops = []  # moments that the clock does not jump past, until they are taken out again
        self.abandoned = False

    def start(self):
        self.archive = self.enter_context(LoopbackArchive(self.folder / "archive"))
        candidates = self.folder / "stations.txt"
        candidates.write_text(" ".join(self.days[world.FIRST_DAY].stations))
        settings = {
            **world.SETTINGS,
            "archive.order": [self.archive.url],
            "service.programs": PROGRAMS,
            "service.candidates_file": candidates,
            "service.queue.retry_s": 30.0,
            "service.schedule.tick_s": 0.3,
            "service.schedule.first_day": min(self.days),
            "service.schedule.last_day": max(self.days),
            **self._settings,
        }
        site = self.site = Site(self.folder, "", "", str(end_of(world.FIRST_DAY)), settings)
        self.up = ChildProcess(self._command("up", "--workers=0", "--no-dashboard"), site.log)
        self.callback(self._stop)
        self.await_up(1)
        self.workers = [site.start_worker(), site.start_worker()]
        self._open_dashboard()
        self.spare_scheduler = None
        # The mode is taken out before the next window is due. After the schedule's last day there is none.
        first, last = self.windows[0], self.windows[-1]
        kept = timedelta(hours=5) if last.day < max(self.days) else timedelta(days=5)
        self._switches = [
            (*self._starts([first]), ["rapid", "final", "ultra"]),
            (last.end + kept, ["rapid", "final"]),
        ]
        site.wait_for(lambda: len(site.all(select(Heartbeat))) == 3)

    def _open_dashboard(self):
        app = create_app(self.site.catalogue, self.site.settings)
        self.dashboard = TestClient(app, base_url="http://localhost")

    def own_scheduler(self):
        """Return the process of the scheduler that `up` runs, if it is there."""
        for child in psutil.Process(self.up.popen.pid).children():
            with suppress(psutil.NoSuchProcess):
                if "scheduler" in child.cmdline():
                    return child
        return None

    def _schedule(self, modes):
        """Change the setting, and restart the schedulers, as an operator would."""
        self.site.configure({"service.schedule.modes": modes})
        self._open_dashboard()
        old = self.site.wait_for(self.own_scheduler)
        old.terminate()
        if self.spare_scheduler:
            self.spare_scheduler.kill(), self.spare_scheduler.start()
        self.site.wait_for(lambda: self.own_scheduler() not in (None, old))

    def await_up(self, starts):
        def has_started():
            assert self.up.popen.poll() is None, self.site.log.read_text()[-3000:]
            return self.site.log.read_text().count("The service runs") >= starts

        self.site.wait_for(has_started)

    def _stop(self):
        self.abandoned = True
        for process in self.site.processes:
            process.kill()
        self.up.popen.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.up.popen.wait(120)
        self.up.kill()
        with suppress(CatalogueUnavailableError):  # if it never started
            self.site.close()

    def _command(self, *arguments):
        return polhode_command(*arguments, f"--config={self.site.file}")

    def command(self, *arguments, status=0):
        """Run the program as an operator does, and return what it prints."""
        done = subprocess.run(self._command(*arguments), capture_output=True, text=True, check=False)
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout

    def drive(self, plan=()):
        """Go on until the service has nothing left to do. Return the disturbances that never took effect."""
        site, self._arrivals = self.site, world.arrivals(self.days, self._hourly, self.archive)
        pending = {f"{name} ({run})": disturbance(self, run) for name, disturbance, run in plan}
        last_jump = self._reported = time.monotonic()
        while not self.abandoned:
            self._disturb(pending)
            self._show_progress()
            began = time.monotonic()
            if self._is_quiet() and not self._is_stopped(pending):
                if (moment := self._next_moment()) is None:
                    return list(pending)
                self.set_time(moment)
                last_jump = time.monotonic()
            else:
                assert time.monotonic() - last_jump < _STUCK_S, f"stuck; waiting: {list(pending)}"
                time.sleep(_STEP_S)
                self.set_time(site.now + timedelta(seconds=SPEED * min(time.monotonic() - began, 1.0)))
        return list(pending)

    def set_time(self, moment):
        """What has arrived by then is in the archive first."""
        while self._arrivals and self._arrivals[0][0] <= moment:
            _, publish, day, files = self._arrivals.pop(0)
            publish(day, files)
        self.site.set_time(moment)
        if self._switches and self._switches[0][0] <= moment:
            self._schedule(self._switches.pop(0)[1])

    def _disturb(self, pending):
        for name, disturbance in list(pending.items()):
            if next(disturbance, "over") == "over":
                self._report(f"  {self.site.now:%Y-%m-%d %H:%M}  {name}")
                del pending[name]
        assert self.up.popen.poll() is None, self.site.log.read_text()[-3000:]
        for worker in self.workers:
            if worker.popen.poll() is not None:
                worker.kill(), worker.start()

    def _is_stopped(self, pending):
        """Let the disturbances see the quiet service before its clock jumps. One may set it to work again."""
        self._disturb(pending)
        return any(stop <= self.site.now for stop in self.stops) or not self.site.is_idle()

    @property
    def daily(self):
        return [Edition(day, mode) for day in self.days for mode in ("rapid", "final")]

    def _starts(self, editions):
        return [one.end + timedelta(hours=self.site.settings.mode(one.mode).start_h) for one in editions]

    def _next_moment(self):
        site = self.site
        starts = self._starts(self.daily + self.windows) + [time for time, _ in self._switches]
        awaited = select(Job.not_before).where(Job.state == JobState.PENDING, Job.not_before.is_not(None))
        now = site.now
        return min((time for time in (*starts, *self.stops, *site.all(awaited)) if time > now), default=None)

    def _is_quiet(self):
        """Tell whether there is no work, even after a whole tick of a scheduler at this time."""
        (since,), beats = self.site.all(select(func.now())), set()
        ticked = select(Heartbeat).where(Heartbeat.role == "scheduler", Heartbeat.seen_at > since)
        limit = time.monotonic() + _STUCK_S
        while self.site.is_idle():
            if len(beats) > len({name for name, _ in beats}):  # one of them has ended two ticks
                return True
            assert time.monotonic() < limit, self.site.log.read_text()[-3000:]
            time.sleep(_STEP_S / 2)
            beats |= {(beat.name, beat.seen_at) for beat in self.site.all(ticked)}
        return False

    def _show_progress(self):
        if time.monotonic() - self._reported > _REPORT_S:
            self._reported = time.monotonic()
            ended = sum(run.state not in UNFINISHED_RUNS for run in self.site.runs())
            count = f"{ended} of {len(self.daily + self.windows)} runs have ended"
            self._report(f"{self.folder.name}, {self.site.now:%Y-%m-%d %H:%M}: {count}")
