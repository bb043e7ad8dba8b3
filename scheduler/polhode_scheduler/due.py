"""What is due: the runs of ended days and windows, the days missed meanwhile, and the work that belongs to no run."""

from datetime import date, datetime, timedelta

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from polhode.catalogue.editions import WINDOW_MODES, Edition
from polhode.catalogue.jobs import add_job
from polhode.catalogue.runs import alert, lock_day, locked_run, log, revisions
from polhode.catalogue.tables import UNFINISHED_RUNS, Priority, Run, RunState, Stage
from polhode.configuration.modes import MODES
from polhode.configuration.service import ServiceSettings
from polhode.service import workflow
from polhode.service.lateness import deadline_of, first_due, newest_due, without_run

_DAY = timedelta(days=1)
_SATURDAY = 5  # the last day of a GPS week
_SHORT_GAP = timedelta(days=7)  # more missed days than this are a backfill
_RUNS_PER_TICK = 100  # each holds a lock until the transaction ends
_UNSTARTED = (RunState.QUEUED, RunState.WAITING)


def create_due_runs(session: Session, now: datetime, settings: ServiceSettings, mode: str) -> None:
    """Give a run to each day that is due and has none, the newest first."""
    if mode in WINDOW_MODES:
        return _create_newest_window(session, now, settings, mode)
    last = newest_due(now, settings, mode).day
    first = (first_due(session, settings, mode) or _begin_with(session, settings, Edition(last, mode))).day
    known = set(session.scalars(select(Run.day).where(Run.mode == mode, Run.day.between(first, last))))
    days = (first + offset * _DAY for offset in range((last - first).days + 1))
    missing = [day for day in days if day not in known]
    for day in missing[-_RUNS_PER_TICK:]:
        if day == last:
            priority = _priority_of_newest(mode)
        else:
            priority = Priority.ROUTINE if last - missing[0] <= _SHORT_GAP else Priority.BACKFILL
        lock_day(session, day)
        if not revisions(session, day, mode):
            _create_run(session, now, settings, Edition(day, mode), priority)
            _add_analyses(session, now, settings, day)


def _priority_of_newest(mode: str) -> Priority:
    return Priority.URGENT if MODES[mode].urgent else Priority.ROUTINE


def _create_newest_window(session: Session, now: datetime, settings: ServiceSettings, mode: str) -> None:
    """Users want the newest window alone, so those that were missed, or have yet to start, are given up."""
    newest = newest_due(now, settings, mode)
    scheduled = select(Run).where(Run.mode == mode, Run.deadline_at.is_not(None))
    before = session.scalar(scheduled.order_by(Run.day.desc(), Run.hour.desc()).limit(1))
    if newest.day < (settings.schedule.first_day or date.min) or (before and before.edition >= newest):
        return
    unstarted = scheduled.where(Run.state.in_(_UNSTARTED)).order_by(Run.day, Run.hour)
    for candidate in session.scalars(unstarted).all():
        if (stale := locked_run(session, candidate.id)).state in _UNSTARTED:
            why = "; ".join(filter(None, (f"overtaken by {newest.title}", stale.message)))
            workflow.stop(session, now, stale, RunState.CANCELLED, why)
            log(session, now, stale.id, "scheduler", f"{stale.title} is cancelled: {why}", "warning")
    _begin_with(session, settings, newest)
    if not revisions(session, *newest):
        run = _create_run(session, now, settings, newest, _priority_of_newest(mode))
        if before:
            _report_skipped(session, now, run, before.edition)


def _report_skipped(session: Session, now: datetime, run: Run, before: Edition) -> None:
    if skipped := without_run(session, before, run.edition):
        first, last = min(skipped), max(skipped)
        which = first.title if first == last else f"{len(skipped)} windows, {first.when} to {last.title},"
        alert(session, now, run, "skipped", f"{which} passed without a scheduler, and will not be made up")


def _begin_with(session: Session, settings: ServiceSettings, edition: Edition) -> Edition:
    """A new service owes its first day even if an operator has asked for it already, and so with any window."""
    lock_day(session, edition.day)
    if runs := revisions(session, *edition):
        runs[-1].deadline_at = deadline_of(edition, settings)
    return edition


def _create_run(
    session: Session, now: datetime, settings: ServiceSettings, edition: Edition, priority: Priority
) -> Run:
    deadline = deadline_of(edition, settings)
    run = Run(
        **edition._asdict(),
        state=RunState.QUEUED,
        priority=priority,
        reason="catching up" if now > deadline else "",
        created_at=now,
        cutoff_at=edition.end + timedelta(hours=settings.mode(edition.mode).cutoff_h),
        deadline_at=deadline,
    )
    session.add(run)
    session.flush()
    log(session, now, run.id, "scheduler", f"created {run.title}, due by {deadline:%Y-%m-%d %H:%M}")
    return run


def _add_analyses(session: Session, now: datetime, settings: ServiceSettings, day: date) -> None:
    """Screen the centres' products of each day, and combine them once a week."""
    follow_up = settings.follow_up
    week_end = min(day + (_SATURDAY - day.weekday()) % 7 * _DAY, settings.schedule.last_day or date.max)
    for wanted, stage, subject in (
        (follow_up.screen, Stage.SCREEN, day),
        (follow_up.combine, Stage.COMBINE, week_end),
    ):
        if wanted:
            due = workflow.end_of(subject) + follow_up.centres_after_days * _DAY
            priority = Priority.ANALYSIS if due > now else Priority.BACKFILL
            add_job(session, now, stage, subject=str(subject), priority=priority, not_before=due)


def admit_runs(session: Session, now: datetime, settings: ServiceSettings) -> None:
    """Start the queued runs whose turn has come. Backfills go a few at a time, missed days first."""
    queued, is_backfill = select(Run).filter_by(state=RunState.QUEUED), Run.priority == Priority.BACKFILL
    active = select(func.count()).where(is_backfill, Run.state.in_((RunState.WAITING, RunState.RUNNING)))
    room = max(settings.schedule.backfill_runs - (session.scalar(active) or 0), 0)
    backfills = (
        queued.where(is_backfill).order_by(Run.deadline_at.is_(None), Run.day, Run.hour, Run.id).limit(room)
    )
    current = session.scalars(queued.where(~is_backfill)).all()
    admitted = [run for run in current if not _waits_for_day_before(session, now, run)]
    for candidate in sorted([*admitted, *session.scalars(backfills)], key=lambda run: run.day):
        run = locked_run(session, candidate.id)
        if run.state == RunState.QUEUED:
            workflow.advance(session, now, run)


def _waits_for_day_before(session: Session, now: datetime, run: Run) -> bool:
    """A run starts from the day before's prediction. Keeping the order keeps downtime out of the products.

    A deadline that can still be met comes first.
    """
    if run.cutoff_at and run.deadline_at and run.cutoff_at <= now <= run.deadline_at:
        return False
    if run.edition.is_window and run.cutoff_at and run.cutoff_at <= now:  # a late one is wanted all the more
        return False
    before = revisions(session, *run.edition.shifted(-1))
    return any(other.state in UNFINISHED_RUNS and other.priority < Priority.BACKFILL for other in before)


def add_nightly_jobs(session: Session, now: datetime, settings: ServiceSettings) -> None:
    night = str((now - timedelta(hours=settings.schedule.publish_hour)).date())
    add_job(session, now, Stage.PUBLISH, subject=night, priority=Priority.ROUTINE)
    if settings.retention.nightly:
        add_job(session, now, Stage.PRUNE, subject=night, priority=Priority.ANALYSIS)
