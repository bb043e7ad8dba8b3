"""Jobs, their leases and their messages, as rows."""

from collections.abc import Collection, Sequence
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, func, or_, select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session, aliased

from polhode.catalogue.tables import OPEN_JOBS, Job, JobState, Run, Stage

BEHIND = "behind"  # in the result of a job that waits: the id of the job that it waits for
MAY_WAIT = (Stage.FETCH, Stage.NEIGHBOUR)  # for data, or behind another job


def add_job(
    session: Session,
    now: datetime,
    stage: Stage,
    *,
    run: Run | None = None,
    subject: str = "",
    priority: int,
    not_before: datetime | None = None,
) -> None:
    """Create a job, unless there is one for this run, stage and subject."""
    row = insert(Job).values(
        name=job_name(run, stage, subject),
        run_id=run.id if run else None,
        stage=stage,
        subject=subject,
        priority=priority,
        created_at=now,
        not_before=not_before,
    )
    session.execute(row.on_conflict_do_nothing())


def job_name(run: Run | None, stage: str, subject: str) -> str:
    return " ".join(filter(None, (run.title if run else "", stage, subject)))


def jobs_of(session: Session, run: Run, *stages: str) -> Sequence[Job]:
    return session.scalars(
        select(Job).where(Job.run_id == run.id, Job.stage.in_(stages)).order_by(Job.id)
    ).all()


def is_due(now: datetime) -> ColumnElement[bool]:
    return (Job.state == JobState.PENDING) & or_(Job.not_before.is_(None), Job.not_before <= now)


def is_at_work(job: type[Job]) -> ColumnElement[bool]:
    """Select the open jobs that wait for no data and no other job. `job` may be an alias of the table."""
    waits = job.stage.in_(MAY_WAIT) & (job.state == JobState.PENDING) & job.not_before.is_not(None)
    return job.state.in_(OPEN_JOBS) & ~waits


def wake_followers(session: Session) -> None:
    """Make each job due that waits behind one which is no longer at work."""
    ahead = aliased(Job)
    followers = (
        select(Job.id)
        .join(ahead, ahead.id == Job.result[BEHIND].as_integer())
        .where(Job.state == JobState.PENDING, Job.not_before.is_not(None), ~is_at_work(ahead))
        .with_for_update(skip_locked=True, of=Job)
    )
    session.execute(update(Job).where(Job.id.in_(followers)).values(not_before=None))


def claim(
    session: Session, now: datetime, job_id: int, worker: str, message_id: str, lease_s: float
) -> Job | None:
    """Take the lease on a job. Return None if it is not due, as when its message comes a second time."""
    return session.scalar(
        update(Job)
        .where(Job.id == job_id, is_due(now))
        .values(
            state=JobState.RUNNING,
            attempts=Job.attempts + 1,
            worker=worker,
            message_id=message_id,
            started_at=now,
            sent_at=None,
            lease_until=func.now() + timedelta(seconds=lease_s),
        )
        .returning(Job)
    )


def _still_leased(claimed: Job) -> ColumnElement[bool]:
    return (Job.id == claimed.id) & (Job.state == JobState.RUNNING) & (Job.attempts == claimed.attempts)


def renew(session: Session, claimed: Job, lease_s: float) -> bool:
    """Extend a lease. Return False if it was taken away."""
    renewal = (
        update(Job).where(_still_leased(claimed)).values(lease_until=func.now() + timedelta(seconds=lease_s))
    )
    return session.scalar(renewal.returning(Job.id)) is not None


def held(session: Session, claimed: Job) -> Job | None:
    """Lock a job's row if the lease under which it was claimed still stands."""
    query = select(Job).where(_still_leased(claimed)).with_for_update()
    return session.scalar(query.execution_options(populate_existing=True))


def expired(session: Session) -> Sequence[Job]:
    query = select(Job).where(Job.state == JobState.RUNNING, Job.lease_until < func.now())
    return session.scalars(query.order_by(Job.id)).all()


def take_unsent(session: Session, now: datetime) -> list[tuple[int, int]]:
    """Mark the due jobs that have no message as sent, and return their priorities and ids in order."""
    unsent = select(Job.id).where(is_due(now), Job.sent_at.is_(None)).with_for_update(skip_locked=True)
    marked = update(Job).where(Job.id.in_(unsent)).values(sent_at=func.now()).returning(Job.priority, Job.id)
    return sorted((priority, job_id) for priority, job_id in session.execute(marked))


def forget_messages(session: Session, priorities: Collection[int], older_than_s: float) -> int:
    """Let jobs be sent again, and return how many."""
    lost = select(Job.id).where(
        Job.state == JobState.PENDING,
        Job.priority.in_(priorities),
        Job.sent_at < func.now() - timedelta(seconds=older_than_s),
    )
    reset = update(Job).where(Job.id.in_(lost.with_for_update(skip_locked=True))).values(sent_at=None)
    return len(session.scalars(reset.returning(Job.id)).all())


def is_stalled(session: Session, for_s: float) -> bool:
    """Tell whether a job has been on offer for so long while no worker held any lease."""
    since = func.now() - timedelta(seconds=for_s)
    offered = select(Job.id).where(Job.state == JobState.PENDING, Job.sent_at < since).limit(1)
    worked = select(Job.id).where(Job.lease_until > since).limit(1)
    return session.scalar(offered) is not None and session.scalar(worked) is None
