"""What goes wrong in the soak. Each disturbance is a generator that ends once it has taken effect."""

import itertools
import signal
import time
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import partial

import psutil
import redis
from sqlalchemy import select

from polhode.catalogue.database import CatalogueUnavailableError
from polhode.catalogue.tables import ARC_STAGES, DAY_STAGES, RUN_STAGES
from polhode.service.servers.addresses import broker_url
from tests.archive.loopback import FAULTS
from tests.soak.held_days import hold_and_release, hold_and_set_aside
from tests.soak.trial import until
from tests.soak.windows import hold_until_overtaken


def kill(action, stage, trial, run):
    """Publishing jobs belong to no run, so that fault is planted when the run is there."""
    if stage == "publish":
        yield from until(lambda: trial.site.jobs(name=f"{run} fetch"))
    yield from until(trial.site.plant(action, stage if stage == "publish" else f"{run} {stage}").exists)


def wipe_redis(trial, run):
    """Hold both workers, so that the other stations' messages are in Redis when it loses everything."""
    held = [trial.site.plant("linger", f"{run} preprocess") for _ in trial.workers]
    yield from until(lambda: all(mark.exists() for mark in held))
    before = len(trial.site.logged("lost messages"))
    with redis.Redis.from_url(broker_url(trial.site.settings).replace("redis+socket", "unix")) as client:
        client.flushall()
    for mark in held:
        mark.unlink()
    yield from until(lambda: len(trial.site.logged("lost messages")) > before)


@contextmanager
def _unwatched(trial):
    """Keep `up` from starting again what is ended in the block."""
    trial.up.popen.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        trial.up.popen.send_signal(signal.SIGCONT)


def _postmaster(trial):
    pid = (trial.site.settings.home_dir / "postgres/postmaster.pid").read_text().split()[0]
    return psutil.Process(int(pid))


def _have_ended(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                return False
    return True


def _answers(site):
    with suppress(CatalogueUnavailableError):
        return site.all(select(1))


def restart_postgres(trial, run):
    """A solution is finished while the database is away."""
    held = trial.site.plant("linger", f"{run} solve")
    yield from until(held.exists)
    with _unwatched(trial):
        postmaster = _postmaster(trial)
        postmaster.send_signal(signal.SIGINT)
        trial.site.wait_for(lambda: _have_ended([postmaster]))
        held.unlink()
        time.sleep(3)
    trial.site.wait_for(lambda: _answers(trial.site))


def kill_up(stage, with_all, trial, run):
    """`kill -9` while a job is in hand: of `up` alone, or of every process at once, as in a power cut."""
    held = trial.site.plant("linger", f"{run} {stage}")
    yield from until(held.exists)
    starts, postmaster = trial.site.log.read_text().count("The service runs"), _postmaster(trial)
    up = psutil.Process(trial.up.popen.pid)
    its_own = [*up.children(recursive=True), postmaster, *postmaster.children()]
    with _unwatched(trial):
        for process in its_own * with_all:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        up.kill()
    trial.up.popen.wait()
    for worker in trial.workers * with_all:
        worker.kill()
    held.unlink()
    trial.up.start()
    trial.await_up(starts + 1)
    trial.site.wait_for(lambda: _have_ended(its_own))
    yield from until(lambda: trial.site.jobs(name=f"{run} {stage}", state="done"))


def restart_scheduler(trial, run):
    """It is killed in mid-run and stays away until three rapid deadlines have passed. Then two start."""
    yield from until(lambda: trial.site.jobs(name=f"{run} orbits"))
    with _unwatched(trial):
        trial.own_scheduler().kill()
        trial.set_time(trial.site.now.replace(hour=8, minute=1) + timedelta(days=2))
    trial.spare_scheduler = trial.site.start_scheduler()


def outlive_visibility_timeout(trial, run):
    held = trial.site.plant("linger", f"{run} export")
    yield from until(held.exists)
    (job,) = trial.site.jobs(name=f"{run} export")
    seen, line = trial.site.log.read_text(), f"job {job.id} is not waiting"
    yield from until(lambda: trial.site.log.read_text().count(line) > seen.count(line))
    held.unlink()


def freeze(stage, trial, run):
    name = f"{run} {stage}"
    yield from until(trial.site.plant("freeze", name).exists)
    yield from until(lambda: trial.site.jobs(name=name, state="done"))
    for worker in trial.workers:
        trial.site.wake(worker)
    yield from until(lambda: trial.site.logged("no longer has the lease", source=name))


def refuse_writes(trial, run):
    """Permissions do not stop root, so a file takes the place of the folder in which all writes begin."""
    held = trial.site.plant("linger", f"{run} fetch")
    yield from until(held.exists)
    yield from until(lambda: len(trial.site.jobs(state="running")) == 1)
    scratch, before = trial.site.settings.store_dir / "scratch", len(trial.site.logged("cannot write"))
    away = scratch.rename(scratch.with_name("away"))
    scratch.touch()
    held.unlink()
    yield from until(lambda: len(trial.site.logged("cannot write")) > before)
    back = trial.site.now + timedelta(hours=1)
    yield from until(lambda: trial.site.now >= back)
    scratch.unlink()
    away.rename(scratch)


def spoil_archive(trial, _):
    """Each fault meets one station's file until a fetch gives up on it. Others strike at random."""
    for number, kind in enumerate(FAULTS, 1):
        trial.archive.fail(kind, times=trial.site.config.archive.attempts, match=f"/S{number:03d}")
    trial.archive.chaos(0.1, seed=1)
    yield from until(lambda: set(trial.archive.faults_served) >= set(FAULTS))


def plan(days, windows, short):
    """Return (name, disturbance, run). The short plan kills a whole worker in one stage only."""
    rapid, final = ([f"{day} {mode} r1" for day in days] for mode in ("rapid", "final"))
    stages = [*map(str, RUN_STAGES), "publish"]
    kills = [("kill child", stage) for stage in stages]
    kills += [("kill worker", stage) for stage in (["preprocess"] if short else stages)]
    # Only final runs have arcs, and all but the first take over a day that the arc before has solved.
    rapids, finals = (
        itertools.cycle(runs if short else runs[::3]) for runs in (rapid[0 if short else 10 :], final)
    )
    chosen = []
    for number, (action, stage) in enumerate(kills):
        is_final = stage in ARC_STAGES or (number % 2 and (stage == "fetch" or stage not in DAY_STAGES))
        chosen.append(
            (f"{action} in {stage}", partial(kill, action, stage), next(finals if is_final else rapids))
        )
    for number, (action, stage) in enumerate([("kill child", "fetch"), ("kill worker", "solve")]):
        window = windows[0 if short else 2 + 3 * number]  # before the scheduler's outage
        chosen.append((f"{action} in {stage}", partial(kill, action, stage), f"{window.title} r1"))
    # These hold workers back, and would wait for each other if their runs overlapped.
    holding = {
        "Redis is wiped": (wipe_redis, final[0]),
        "PostgreSQL restarts": (restart_postgres, final[0]),
        "a worker freezes in validate": (partial(freeze, "validate"), final[0]),
        "the store refuses writes": (refuse_writes, final[1]),
        "a job outlives the visibility timeout": (outlive_visibility_timeout, final[1]),
    }
    if not short:
        holding |= {
            f"a worker freezes in {stage}": (partial(freeze, stage), "") for stage in ("fetch", "solve")
        }
    for number, (name, (disturbance, run)) in enumerate(holding.items(), 2):
        chosen.append((name, disturbance, run if short else rapid[number]))  # before the finals begin
    # A final's deadline is the next one's start, so only the last can be late without changing another.
    chosen += [
        ("up is killed", partial(kill_up, "solve", False), rapid[-1 if short else 9]),
        ("a held day is released", hold_and_release, rapid[-1 if short else 21]),
        ("a held day is set aside", partial(hold_and_set_aside, timedelta(days=2)), final[-1]),
    ]
    if not short:
        chosen += [
            (
                "a held window is overtaken",
                partial(hold_until_overtaken, windows[-4]),
                f"{windows[-4].title} r1",
            ),
            ("the power is cut", partial(kill_up, "export", True), rapid[19]),
            ("a held day is set aside", partial(hold_and_set_aside, timedelta(hours=6)), rapid[24]),
        ]
    chosen.append(("the scheduler restarts", restart_scheduler, rapid[0 if short else 14]))
    return [*chosen, ("the archive errs", spoil_archive, "all runs")]
