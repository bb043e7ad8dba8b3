"""Finding and locking runs, and the log of what happens to them."""

import logging
from datetime import date, datetime, timedelta

from sqlalchemy import ColumnElement, func, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from polhode.catalogue.database import lock
from polhode.catalogue.editions import Edition
from polhode.catalogue.precedence import mode_rank
from polhode.catalogue.selection import is_daily
from polhode.catalogue.tables import Alert, AlertKind, Event, Heartbeat, Product, Run, RunState
from polhode.core.errors import PolhodeError

_alert_log = logging.getLogger("polhode.alerts")


def lock_day(session: Session, day: date) -> None:
    """Whoever changes a run, or ends one of its jobs, takes this lock first. One order means no deadlock."""
    lock(session, f"day {day}")


def locked_run(session: Session, run_id: int) -> Run:
    run = session.get_one(Run, run_id)
    lock_day(session, run.day)
    session.refresh(run)
    return run


def revisions(session: Session, day: date, mode: str, hour: int = 0) -> list[Run]:
    """Return the runs of a day or window in one mode, the newest first."""
    runs = select(Run).filter_by(day=day, mode=mode, hour=hour)
    return list(session.scalars(runs.order_by(Run.revision.desc())))


def find_run(session: Session, edition: Edition, revision: int | None, *preferred: RunState) -> Run:
    """Return the given revision; else the newest in a preferred state; else the newest."""
    runs = revisions(session, *edition)
    if not runs:
        command = f"polhode rerun {' '.join(edition.flags)}"
        raise PolhodeError(f"{edition.when} has no {edition.mode} run: `{command}` makes one")
    if revision is None:
        return next((run for run in runs if run.state in preferred), runs[0])
    if not 1 <= revision <= len(runs):
        raise PolhodeError(f"{edition.title} has revisions 1 to {len(runs)}, not {revision}")
    return runs[-revision]


def is_in_tree() -> ColumnElement[bool]:
    """Select the runs that the published tree has whole."""
    return Run.published_at.is_not(None) & Run.unpublished_at.is_(None)


def accepted_product(session: Session, day: date, kind: str, mode: str | None = None) -> Product | None:
    """Return a day's published product: that of the given mode, else that of the best."""
    query = (
        select(Product).join(Run).where(Run.day == day, Run.state == RunState.ACCEPTED, Product.kind == kind)
    )
    return session.scalar(query.where(is_daily()).order_by((Run.mode == mode).desc(), mode_rank()).limit(1))


def previous_prediction(session: Session, run: Run) -> Product | None:
    return accepted_product(session, run.day - timedelta(days=1), "PRD_ORB", run.mode)


def storable(text: str) -> str:
    """PostgreSQL's text holds neither NUL nor the surrogates that stand for undecodable bytes."""
    return text.encode(errors="replace").decode().replace("\0", "?")


def log(
    session: Session, now: datetime, run_id: int | None, source: str, text: str, level: str = "info"
) -> None:
    session.add(Event(at=now, run_id=run_id, level=level, source=storable(source), message=storable(text)))


def alert(session: Session, now: datetime, run: Run | None, kind: AlertKind, text: str) -> None:
    """Raise an alert, unless it is open already: for this run, or for this date if it concerns no run."""
    name, run_id = f"{kind} {run.title if run else now.date()}", run.id if run else None
    row = insert(Alert).values(name=name, run_id=run_id, kind=kind, message=text, raised_at=now)
    if (alert_id := session.scalar(row.on_conflict_do_nothing().returning(Alert.id))) is not None:
        log(session, now, run_id, "alert", f"{kind}: {text}", "error")
        _alert_log.error("%s: %s", kind, text, extra={"alert": alert_id, "kind": kind, "run": run_id})


def resolve(session: Session, now: datetime, raised: Alert, why: str) -> None:
    raised.resolved_at, text = now, f"resolved: {raised.name}: {why}"
    log(session, now, raised.run_id, "alert", text)
    _alert_log.info("%s", text, extra={"alert": raised.id, "kind": raised.kind, "run": raised.run_id})


def beat(session: Session, name: str, role: str, slots: int = 0) -> None:
    values = {"role": role, "slots": slots, "seen_at": func.now()}
    row = insert(Heartbeat).values(name=name, **values)
    session.execute(row.on_conflict_do_update(index_elements=[Heartbeat.name], set_=values))
