"""The series that the accepted daily runs make: Earth orientation, and the differences from the references."""

from datetime import date

from sqlalchemy import ColumnElement, Exists, exists, func, select
from sqlalchemy.orm import Session, aliased

from polhode.catalogue.precedence import mode_rank
from polhode.catalogue.quantities import system_quantities
from polhode.catalogue.selection import is_daily
from polhode.catalogue.tables import Comparison, EopValue, Run, RunState
from polhode.catalogue.views import Query


def series_query(first: date | None = None, last: date | None = None) -> Query:
    """Select one row a day, oldest first: the accepted solution of the best mode that the day has."""
    return (
        select(
            Run.day,
            Run.mode,
            Run.revision,
            *EopValue.__table__.columns,
            Run.station_count,
            Run.datum_station_count,
            Run.satellite_count,
            Run.reason,
        )
        .join_from(Run, EopValue)
        .where(_counts(), ~_has_better())
        .where(Run.day.between(first or date.min, last or date.max))
        .order_by(Run.day)
    )


def outranked_query(first: date) -> Query:
    """Select the accepted Earth orientation that the series leaves out, since the day has a better mode's."""
    query = select(Run.day, Run.mode, *EopValue.__table__.columns).join_from(Run, EopValue)
    return query.where(_counts(), _has_better(), Run.day >= first).order_by(Run.day)


def _counts(run: type[Run] = Run) -> ColumnElement[bool]:
    return (run.state == RunState.ACCEPTED) & is_daily(run)


def _has_better() -> Exists:
    other = aliased(Run)
    return exists().where(other.day == Run.day, _counts(other), mode_rank(other) < mode_rank())


def comparisons_query(first: date = date.min) -> Query:
    """Select each system's orbit and clock differences in the accepted runs, the newest day first."""
    columns = Run.day, Run.mode, Run.revision, *Comparison.__table__.columns
    query = select(*columns).join_from(Run, Comparison).where(Comparison.quantity.in_(system_quantities()))
    query = query.where(_counts(), Run.day >= first)
    return query.order_by(Run.day.desc(), mode_rank(), Comparison.quantity)


def last_series_day(session: Session) -> date | None:
    return session.scalar(select(func.max(Run.day)).where(_counts()))
