"""Our own earlier products that a run is given: to start from, to lengthen its prediction's arc, and to judge it."""

from datetime import timedelta

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from polhode.catalogue.editions import Edition
from polhode.catalogue.precedence import newest_first
from polhode.catalogue.runs import accepted_product
from polhode.catalogue.selection import window_end
from polhode.catalogue.tables import Product, Run, RunState
from polhode.configuration.modes import MODES

_DAY = timedelta(days=1)


def previous_window(session: Session, edition: Edition) -> Product | None:
    """Return the orbits of the newest accepted window that ends within this one, and so span all its hours."""
    ends_within = (window_end() > edition.start) & (window_end() < edition.end)
    return _newest(session, "ORB", (Run.mode == edition.mode) & ends_within)


def predictions_for(session: Session, edition: Edition) -> list[Product]:
    """Return what a run starts from. A window takes the daily predictions only for want of a window before it."""
    if edition.is_window and (previous := previous_window(session, edition)):
        return [previous]
    return _of_days(session, edition, "PRD_ORB")


def solved_before(session: Session, edition: Edition) -> list[Product]:
    """Return the orbits of the 24 hours before a day or window."""
    adjoining = (Run.mode == edition.mode) & (window_end() == edition.start)
    if edition.is_window and (before := _newest(session, "ORB", adjoining)):
        return [before]
    return _of_days(session, edition, "ORB")


def _of_days(session: Session, edition: Edition, kind: str) -> list[Product]:
    """The final arc about a window's first day reaches beyond the window's end, so it is not taken."""
    found = [accepted_product(session, edition.day - _DAY, kind, edition.mode)]
    if edition.hour:
        modes = [name for name, mode in MODES.items() if mode.is_daily and not mode.is_final]
        found.append(_newest(session, kind, (Run.day == edition.day) & Run.mode.in_(modes)))
    return [product for product in found if product]


def _newest(session: Session, kind: str, which: ColumnElement[bool]) -> Product | None:
    query = select(Product).join(Run).where(which, Run.state == RunState.ACCEPTED, Product.kind == kind)
    return session.scalar(query.order_by(*newest_first()).limit(1))
