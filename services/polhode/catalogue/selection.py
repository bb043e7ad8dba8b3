"""Conditions and columns that tell days from windows, and the editions that a command names."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta

from sqlalchemy import ColumnElement, DateTime, Label, and_, case, cast, exists, tuple_
from sqlalchemy.orm import aliased

from polhode.catalogue.editions import WINDOW_MODES, Edition
from polhode.catalogue.tables import Run, RunState, SetAside

_Keyed = type[Run] | type[SetAside]


def is_daily(run: type[Run] = Run) -> ColumnElement[bool]:
    """Windows overlap each other and the days, so series and statistics are of the daily runs alone."""
    return run.mode.not_in(WINDOW_MODES)


def same_edition(one: _Keyed, other: _Keyed = Run) -> ColumnElement[bool]:
    """The tables may be aliases."""
    return and_(one.day == other.day, one.mode == other.mode, one.hour == other.hour)


def is_followed() -> ColumnElement[bool]:
    """Select the runs whose mode has an accepted run of a later day or window."""
    later = aliased(Run)
    is_later = tuple_(later.day, later.hour) > tuple_(Run.day, Run.hour)
    return exists().where(later.mode == Run.mode, later.state == RunState.ACCEPTED, is_later)


def is_wanted() -> ColumnElement[bool]:
    """Select all runs but the windows that a later one has overtaken."""
    return is_daily() | ~is_followed()


def window_end(table: _Keyed = Run) -> Label[datetime]:
    """Return a column that is NULL for a whole day."""
    end = cast(table.day, DateTime(timezone=True)) + (table.hour + 24) * timedelta(hours=1)
    return case((table.mode.in_(WINDOW_MODES), end)).label("window_end")


@dataclass(frozen=True)
class EditionRange:
    """Days, and the windows that begin on them. With an `hour`, just the windows that begin then."""

    first: date | None = None
    last: date | None = None
    mode: str | None = None
    hour: int | None = None

    @property
    def _days(self) -> tuple[date, date]:
        return self.first or date.min, self.last or self.first or date.max

    def holds(self, edition: Edition) -> bool:
        first, last = self._days
        is_at_hour = self.hour is None or (edition.is_window and edition.hour == self.hour)
        return first <= edition.day <= last and self.mode in (None, edition.mode) and is_at_hour

    def rows(self, table: _Keyed = Run) -> ColumnElement[bool]:
        conditions: list[ColumnElement[bool]] = [table.day.between(*self._days)]
        if self.mode:
            conditions.append(table.mode == self.mode)
        if self.hour is not None:
            conditions += [table.mode.in_(WINDOW_MODES), table.hour == self.hour]
        return and_(*conditions)
