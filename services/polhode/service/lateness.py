"""Which days and windows the service owes a product, and which of those are late.

This is the one definition behind the health check, the metrics, the alerts, `doctor` and `status`.
"""

import socket
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import date, datetime, timedelta
from typing import Any

from sqlalchemy import BigInteger, ColumnElement, Date, cast, exists, false, func, or_, select, tuple_
from sqlalchemy.dialects.postgresql import aggregate_order_by
from sqlalchemy.orm import Session

from polhode.archive.store import safe_name
from polhode.catalogue.editions import WINDOW_MODES, Edition
from polhode.catalogue.runs import is_in_tree
from polhode.catalogue.tables import Job, Product, Run, RunState, SetAside, Stage
from polhode.configuration.modes import MODES
from polhode.configuration.service import ServiceSettings
from polhode.service.publishing.layout import run_folder

_DAYS_LOOKED_AT = 14  # on the disk, in each mode; publishing looks at all the others


@dataclass(frozen=True)
class OwedDay:
    """A day or window of the schedule without a published product. The run is its accepted one, or its newest."""

    day: date
    mode: str
    hour: int
    deadline_at: datetime
    late: bool
    set_aside: str | None  # by whom, and why
    run_id: int | None = None
    revision: int | None = None
    state: str | None = None
    message: str = "the scheduler has not created its run"
    files_gone: bool = False

    @property
    def key(self) -> Edition:
        return Edition(self.day, self.mode, self.hour)

    def as_row(self) -> dict[str, Any]:
        return asdict(self) | {"window_end": self.key.end if self.key.is_window else None}

    @property
    def cause(self) -> str:
        return ": ".join(filter(None, (self.state, self.message)))


def newest_due(now: datetime, settings: ServiceSettings, mode: str) -> Edition:
    """No window reaches beyond the schedule's last day."""
    newest = Edition.last_ended(mode, now - timedelta(hours=settings.mode(mode).start_h))
    return min(newest, Edition(settings.schedule.last_day or date.max, mode))


def first_due(session: Session, settings: ServiceSettings, mode: str) -> Edition | None:
    """Return None for a new service, which begins wherever its scheduler first finds it.

    Windows always begin there, since past ones are not made up.
    """
    if settings.schedule.first_day and mode not in WINDOW_MODES:
        return Edition(settings.schedule.first_day, mode)
    scheduled = select(Run).where(Run.mode == mode, Run.deadline_at.is_not(None))
    first = session.scalar(scheduled.order_by(Run.day, Run.hour).limit(1))
    return max(first.edition, Edition(settings.schedule.first_day or date.min, mode)) if first else None


def deadline_of(edition: Edition, settings: ServiceSettings) -> datetime:
    return edition.end + timedelta(hours=settings.mode(edition.mode).deadline_h)


def owed_days(session: Session, now: datetime, settings: ServiceSettings) -> list[OwedDay]:
    """Return them the newest first.

    What only operators asked for, as in a backfill, is not owed. Nor is a window once a later one is out.
    """
    aside = {
        row.edition: f"set aside by {row.requested_by}: {row.reason}"
        for row in session.scalars(select(SetAside).where(SetAside.ended_at.is_(None)))
    }
    owed = []
    for mode in MODES:
        for edition, stored, run, is_gone in _unpublished(session, now, settings, mode):
            deadline, note = stored or deadline_of(edition, settings), aside.get(edition)
            common = *edition, deadline, deadline < now and note is None, note
            if run is None:
                owed.append(OwedDay(*common))
            else:
                message = _message(run, is_gone)
                owed.append(OwedDay(*common, run.id, run.revision, run.state, message, is_gone))
    return sorted(owed, key=lambda one: one.key, reverse=True)


def _message(run: Run, is_gone: bool) -> str:
    if run.state != RunState.ACCEPTED:
        return run.message
    if is_gone or run.unpublished_at:
        return "its files are missing or damaged in the published tree"
    return "not yet published"


def _unpublished(
    session: Session, now: datetime, settings: ServiceSettings, mode: str
) -> Iterator[tuple[Edition, datetime | None, Run | None, bool]]:
    """Yield each one, the deadline that its run was given, that run, and whether the disk lacks its files."""
    first, last = first_due(session, settings, mode), newest_due(now, settings, mode)
    since, start = _not_overtaken_since(session, mode), tuple_(Run.day, Run.hour)
    is_scheduled: ColumnElement[bool] = false()
    if first and mode in settings.schedule.modes:
        is_scheduled = start.between((first.day, first.hour), (last.day, last.hour))
        yield from ((one, None, None, False) for one in without_run(session, max(first, since), last))
    gone, is_accepted = _days_gone(session, settings, mode), Run.state == RunState.ACCEPTED
    standing = func.array_agg(aggregate_order_by(Run.id, is_accepted.desc(), Run.revision.desc()))[1]
    is_lacking = or_(~func.bool_or(is_accepted), ~func.bool_or(_serves())) & (
        start >= (since.day, since.hour)
    )
    days = (
        select(func.min(Run.deadline_at).label("deadline_at"), standing.label("run_id"))
        .where(Run.mode == mode)
        .group_by(Run.day, Run.hour)
        .having(or_(is_scheduled, func.count(Run.deadline_at) > 0))
        .having(or_(is_lacking, start.in_([(one.day, one.hour) for one in gone])))
        .subquery()
    )
    for run, deadline in session.execute(select(Run, days.c.deadline_at).join(days, days.c.run_id == Run.id)):
        yield run.edition, deadline, run, run.edition in gone


def _serves() -> ColumnElement[bool]:
    """A superseded revision serves until publishing has put the accepted one in its place."""
    return is_in_tree() & Run.state.in_((RunState.ACCEPTED, RunState.SUPERSEDED))


def _not_overtaken_since(session: Session, mode: str) -> Edition:
    """Return the newest window that is out. No day overtakes another."""
    out = select(Run).where(Run.mode == mode, _serves()).order_by(Run.day.desc(), Run.hour.desc())
    newest = session.scalar(out.limit(1)) if mode in WINDOW_MODES else None
    return newest.edition if newest else Edition(date.min, mode)


def without_run(session: Session, first: Edition, last: Edition) -> list[Edition]:
    series = select(func.generate_series(first.start, last.start, first.step).label("start")).subquery()
    day, hour = cast(series.c.start, Date), cast(func.date_part("hour", series.c.start), BigInteger)
    has_run = exists().where(Run.day == day, Run.mode == first.mode, Run.hour == hour)
    return [
        Edition(day, first.mode, hour) for day, hour in session.execute(select(day, hour).where(~has_run))
    ]


def _holds_files(session: Session, settings: ServiceSettings) -> bool:
    """An operator's own machine may have the catalogue alone. One that has made products must have their disk."""
    if settings.published_dir.is_dir() or settings.store_dir.is_dir():
        return True
    made_here = Job.worker.startswith(f"{socket.gethostname()}:", autoescape=True)
    return bool(session.scalar(select(exists().where(Job.stage == Stage.EXPORT, made_here))))


def _days_gone(session: Session, settings: ServiceSettings, mode: str) -> set[Edition]:
    """Return the recent days or windows with a published file that is absent, or has another size."""
    root = settings.published_dir
    if not _holds_files(session, settings):
        return set()
    recent = select(Run.id).where(Run.mode == mode, Run.state == RunState.ACCEPTED, is_in_tree())
    files = select(Run.day, Run.hour, Product.name, Product.size_bytes).join_from(Run, Product)
    gone = set()
    for day, hour, name, size_bytes in session.execute(
        files.where(Run.id.in_(recent.order_by(Run.day.desc(), Run.hour.desc()).limit(_DAYS_LOOKED_AT)))
    ):
        try:
            if (root / run_folder(day, mode, hour) / safe_name(name)).stat().st_size != size_bytes:
                gone.add(Edition(day, mode, hour))
        except PermissionError:  # which says nothing of the file
            continue
        except OSError:
            gone.add(Edition(day, mode, hour))
    return gone
