"""How a run moves from state to state. The caller holds the lock on the run's day.

fetch -> preprocess (a job for each station) and orbits -> solve -> export -> validate -> publish

With an arc of several days, a `neighbour` job for each other day and a `join` come between solve and export.
"""

import uuid
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from polhode.catalogue.jobs import BEHIND, add_job, jobs_of
from polhode.catalogue.runs import alert, log, revisions, storable
from polhode.catalogue.tables import (
    ARC_STAGES,
    OPEN_JOBS,
    RUN_STAGES,
    Job,
    JobState,
    Priority,
    Run,
    RunInput,
    RunState,
    Stage,
)
from polhode.configuration.service import ServiceSettings

_STEPS = (
    (Stage.FETCH,),
    (Stage.ORBITS, Stage.PREPROCESS),  # the long job first, beside the short ones
    (Stage.SOLVE,),
    (Stage.EXPORT,),
    (Stage.VALIDATE,),
)
ALONE = "alone"  # the subject of the join that follows a failed one, and takes no other day
_LONGEST_PAUSE_S = 900.0  # a run then notices within a quarter of an hour that a fault has ended


def end_of(day: date) -> datetime:
    return datetime.combine(day + timedelta(days=1), time(), UTC)


def advance(session: Session, now: datetime, run: Run) -> None:
    """Create the jobs of the first step that is not complete."""
    jobs = jobs_of(session, run, *RUN_STAGES)
    if any(job.state in OPEN_JOBS for job in jobs):
        return
    present = {job.stage for job in jobs}
    for step in _STEPS:
        if absent := [stage for stage in step if stage not in present]:
            run.state = RunState.WAITING if Stage.FETCH in absent else RunState.RUNNING
            run.message = ""
            wanted = [(stage, subject) for stage in absent for subject in _subjects(session, run, stage)]
            if Stage.EXPORT in absent:
                # One at a time, so that a run never holds more than one solution in memory.
                wanted = _arc_jobs_left(run, jobs)[:1] or wanted
            for stage, subject in wanted:
                add_job(session, now, stage, run=run, subject=subject, priority=run.priority)
            return


def _arc_jobs_left(run: Run, jobs: Sequence[Job]) -> list[tuple[Stage, str]]:
    """The solve has noted the arc's length. One that has not, as by an earlier version, stands alone."""
    (solve,) = (job for job in jobs if job.stage == Stage.SOLVE)
    days = neighbouring_days(run.day, (solve.result or {}).get("arc_days", 1))
    wanted = [*((Stage.NEIGHBOUR, str(day)) for day in days), (Stage.JOIN, "")] if days else []
    if any(job.stage == Stage.JOIN and job.state == JobState.FAILED for job in jobs):
        wanted.append((Stage.JOIN, ALONE))
    present = {(job.stage, job.subject) for job in jobs}
    return [one for one in wanted if one not in present]


def neighbouring_days(day: date, arc_days: int) -> list[date]:
    """Return an arc's other days, the nearest first, and of two as near the earlier."""
    return [day + timedelta(days=(-1) ** place * ((place + 1) // 2)) for place in range(1, arc_days)]


def _subjects(session: Session, run: Run, stage: Stage) -> list[str]:
    if stage is not Stage.PREPROCESS:
        return [""]
    query = select(RunInput.station).filter_by(run_id=run.id, spare=False).where(RunInput.station != "")
    return sorted(set(session.scalars(query)))


def postpone(
    session: Session,
    now: datetime,
    job: Job,
    run: Run | None,
    why: str,
    until: datetime,
    behind: int | None = None,
) -> None:
    """Put a job back, to be tried again at a time, or sooner when the job `behind` which it waits has ended.

    The same reason is logged once.
    """
    why = storable(why)
    if why != job.message:
        log(session, now, job.run_id, job.name, why, "info" if behind else "warning")
    if behind or job.result:
        job.result = {BEHIND: behind} if behind else {}
    job.state, job.message, job.not_before, job.sent_at = JobState.PENDING, why, until, None
    if run and job.stage in RUN_STAGES:
        run.message = why


def pause_after(settings: ServiceSettings, tries: int) -> timedelta:
    """Return a pause that doubles with each try."""
    return timedelta(seconds=min(settings.queue.retry_s * 2 ** min(tries - 1, 20), _LONGEST_PAUSE_S))


def crash(
    session: Session, now: datetime, job: Job, run: Run | None, cause: str, settings: ServiceSettings
) -> None:
    """Count an attempt that ended without a verdict. Such faults can repeat for ever, so there is a limit."""
    job.crashes += 1
    limit = settings.queue.crash_limit
    if job.crashes >= limit:
        fail(session, now, job, run, f"given up after {job.crashes} attempts: {cause}")
    else:
        until = now + pause_after(settings, job.crashes)
        postpone(session, now, job, run, f"attempt {job.crashes} of {limit} was lost: {cause}", until)


def fail(session: Session, now: datetime, job: Job, run: Run | None, cause: str) -> None:
    """End a job for good. A station's job costs that station, and one of the arc its days; any other the run."""
    job.state, job.message, job.finished_at = JobState.FAILED, storable(cause), now
    goes_on = job.stage in (Stage.PREPROCESS, *ARC_STAGES) and job.subject != ALONE
    log(session, now, job.run_id, job.name, cause, "warning" if goes_on else "error")
    if run and goes_on:
        advance(session, now, run)
    elif run and job.stage in RUN_STAGES:
        stop(session, now, run, RunState.FAILED, f"{job.stage}: {job.message}")
        alert(session, now, run, "failed", f"{run.title} failed in {run.message}")
    elif job.stage == Stage.PUBLISH:
        alert(session, now, None, "failed", f"publishing failed: {job.message}")


def stop(session: Session, now: datetime, run: Run, state: RunState, why: str) -> None:
    """End a run without products. Workers that hold its jobs lose their leases."""
    run.state, run.message, run.finished_at = state, storable(why), now
    open_jobs = update(Job).where(Job.run_id == run.id, Job.state.in_(OPEN_JOBS))
    session.execute(open_jobs.values(state=JobState.CANCELLED, finished_at=now))


def conclude(session: Session, now: datetime, settings: ServiceSettings, run: Run, doubts: list[str]) -> None:
    """Hold a solved run, or accept it."""
    run.finished_at = now
    others = revisions(session, *run.edition)
    if doubts:
        run.state, run.message = RunState.HELD, "; ".join(doubts)
        alert(session, now, run, "held", f"{run.title} is held: {run.message}")
    elif any(other.state == RunState.ACCEPTED and other.revision > run.revision for other in others):
        run.state, run.message = RunState.SUPERSEDED, "a later revision was accepted first"
    else:
        accept(session, now, settings, run)


def accept(session: Session, now: datetime, settings: ServiceSettings, run: Run) -> None:
    """Make a run the published one of its day and mode."""
    for other in revisions(session, *run.edition):
        if other.state == RunState.ACCEPTED:
            other.state, other.message = RunState.SUPERSEDED, f"replaced by revision {run.revision}"
    session.flush()  # the unique index allows one accepted run at any instant
    run.state, run.message = RunState.ACCEPTED, ""
    log(session, now, run.id, run.title, "accepted")
    request_publication(session, now, run.priority)
    if run.edition.is_window:  # the daily runs check the same stations and the same hours
        return
    follow_up, priority = settings.follow_up, max(run.priority, Priority.ANALYSIS)
    if follow_up.quality:
        add_job(session, now, Stage.QUALITY, run=run, priority=priority)
    if follow_up.ppp_stations:
        add_job(session, now, Stage.PPP_CHECK, run=run, priority=priority)
    if follow_up.compare:
        due = end_of(run.day) + timedelta(days=follow_up.references_after_days)
        add_job(session, now, Stage.COMPARE, run=run, priority=priority, not_before=due)


def request_publication(session: Session, now: datetime, priority: int = Priority.URGENT) -> None:
    """Make sure that a publishing job starts after this transaction. Requests that pile up share one job."""
    waiting = select(Job.id).where(
        Job.stage == Stage.PUBLISH, Job.state == JobState.PENDING, Job.priority <= priority
    )
    if session.scalar(waiting.limit(1).with_for_update(skip_locked=True)) is None:  # locked, it cannot start
        add_job(session, now, Stage.PUBLISH, subject=uuid.uuid4().hex[:12], priority=priority)
