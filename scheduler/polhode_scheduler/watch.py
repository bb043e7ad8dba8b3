"""Raising the alerts that no job raises, and resolving those whose cause has passed."""

from collections.abc import Collection, Sequence
from datetime import datetime, timedelta

from sqlalchemy import exists, select
from sqlalchemy.orm import Session, aliased

from polhode.catalogue import jobs
from polhode.catalogue.editions import Edition
from polhode.catalogue.runs import alert, resolve
from polhode.catalogue.selection import is_followed, same_edition
from polhode.catalogue.tables import UNFINISHED_RUNS, Alert, Run, RunState, SetAside
from polhode.configuration.service import ServiceSettings
from polhode.service import workflow
from polhode.service.lateness import OwedDay, owed_days

_NEWS = timedelta(days=7)  # an older day that is being caught up is late, but raises no alert


def review_alerts(session: Session, now: datetime, settings: ServiceSettings) -> None:
    owed = owed_days(session, now, settings)
    late = [day for day in owed if day.late]
    _raise_late(session, now, late)
    _raise_missed(session, now)
    _resolve_of_runs(session, now, {day.key for day in late}, {day.key for day in owed if day.set_aside})
    if any(day.files_gone for day in owed):
        workflow.request_publication(session, now)
    minutes = settings.queue.stalled_minutes
    if jobs.is_stalled(session, minutes * 60):
        text = f"jobs wait, and no worker has taken one for {minutes:g} minutes"
        alert(session, now, None, "stalled", text)
    else:
        for stalled in session.scalars(select(Alert).filter_by(kind="stalled", resolved_at=None)).all():
            resolve(session, now, stalled, "no job is left waiting")


def _raise_late(session: Session, now: datetime, late: Sequence[OwedDay]) -> None:
    """A day has one open alert, however many revisions try to mend it."""
    open_late = select(Run).join(Alert).where(Alert.kind == "late", Alert.resolved_at.is_(None))
    known = {run.edition for run in session.scalars(open_late)}
    for day in reversed(late):
        if day.run_id is None or day.key in known:  # one without a run gets it within a few ticks
            continue
        run = session.get_one(Run, day.run_id)
        is_under_way = run.state in (*UNFINISHED_RUNS, RunState.ACCEPTED) and not run.published_at
        if not is_under_way or day.deadline_at >= now - _NEWS:
            text = f"{run.title} was due at {day.deadline_at:%Y-%m-%d %H:%M} ({day.cause})"
            alert(session, now, run, "late", text)


def _raise_missed(session: Session, now: datetime) -> None:
    """Report a deadline that was missed while no scheduler looked."""
    same_day = aliased(Run)
    alerted = select(Alert.id).join(same_day, same_day.id == Alert.run_id)
    missed = select(Run).where(
        Run.deadline_at.between(now - _NEWS, now),
        Run.state == RunState.ACCEPTED,
        Run.deadline_at < Run.published_at,
        ~alerted.where(Alert.kind == "late", same_edition(same_day)).exists(),
        ~exists().where(same_edition(SetAside)),
    )
    for run in session.scalars(missed).all():
        times = f"{run.deadline_at:%Y-%m-%d %H:%M} (published at {run.published_at:%Y-%m-%d %H:%M})"
        alert(session, now, run, "late", f"{run.title} was due at {times}")


def _resolve_of_runs(
    session: Session, now: datetime, late: Collection[Edition], aside: Collection[Edition]
) -> None:
    later = aliased(Run)
    is_replaced = exists().where(
        same_edition(later), later.revision > Run.revision, later.state == RunState.ACCEPTED
    )
    unresolved = select(Alert, Run, is_replaced, is_followed()).join_from(Alert, Run)
    unresolved = unresolved.where(Alert.resolved_at.is_(None))
    for raised, run, replaced, followed in session.execute(unresolved.order_by(Alert.id)).all():
        edition = run.edition
        if edition in aside:
            resolve(session, now, raised, f"the {edition.noun} is set aside")
        elif raised.kind == "late":
            if edition not in late:
                resolve(session, now, raised, f"the {edition.noun} is no longer late")
        elif replaced:
            resolve(session, now, raised, "a later revision is accepted")
        elif (raised.kind == "held" and run.state != RunState.HELD) or (
            raised.kind == "skipped" and run.state == RunState.ACCEPTED
        ):
            resolve(session, now, raised, f"the run is {run.state}")
        elif followed and (raised.kind == "weak" or edition.is_window):
            resolve(session, now, raised, f"a later {edition.noun} is accepted")
