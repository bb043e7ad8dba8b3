"""Days and windows that an operator has given up, so that they no longer count as late."""

from collections.abc import Callable

from sqlalchemy import select
from sqlalchemy.orm import Session

from polhode.catalogue.database import lock
from polhode.catalogue.editions import Edition
from polhode.catalogue.runs import log, storable
from polhode.catalogue.selection import EditionRange
from polhode.catalogue.tables import Run, SetAside
from polhode.configuration.service import ServiceSettings
from polhode.core.errors import PolhodeError
from polhode.service.lateness import owed_days
from polhode.service.operation.admin import Request


def set_aside(
    session: Session, settings: ServiceSettings, request: Request, which: EditionRange
) -> list[Edition]:
    """Set aside those of the days that are due and have no product, and return them. Their runs go on."""
    if not request.reason.strip():
        raise PolhodeError("say with --reason why the day is set aside")
    lock(session, "set aside")
    owed = owed_days(session, request.now, settings)
    owed = [one for one in reversed(owed) if which.holds(one.key)]
    if not owed:
        raise PolhodeError("no such day is due and without a published product: see `polhode status`")
    if not (chosen := [one.key for one in owed if not one.set_aside]):
        raise PolhodeError(f"{owed[0].key.title} is already {owed[0].set_aside}")
    texts = {"requested_by": storable(request.who), "reason": storable(request.reason)}
    note = _logger(session, request, which)
    for key in chosen:
        session.add(SetAside(**key._asdict(), created_at=request.now, **texts))
        note(key, "set aside")
    return chosen


def take_back(session: Session, request: Request, which: EditionRange) -> list[Edition]:
    """Undo `set_aside`. The record of both stays."""
    lock(session, "set aside")
    query = select(SetAside).where(SetAside.ended_at.is_(None), which.rows(SetAside))
    rows = session.scalars(query.order_by(SetAside.day, SetAside.hour)).all()
    if not rows:
        raise PolhodeError("no such day is set aside: see `polhode status`")
    note = _logger(session, request, which)
    for row in rows:
        row.ended_at, row.ending = request.now, note(row.edition, "made due again")
    return [row.edition for row in rows]


def _logger(session: Session, request: Request, which: EditionRange) -> Callable[[Edition, str], str]:
    """Return a function that logs an action with the day's newest run, if it has one."""
    runs = session.scalars(select(Run).where(which.rows()).order_by(Run.revision))
    newest = {run.edition: run for run in runs}

    def note(key: Edition, done: str) -> str:
        if run := newest.get(key):
            return request.log(session, run, done)
        log(session, request.now, None, request.who, f"{key.title} {request.text(done)}")
        return request.text(done)

    return note
