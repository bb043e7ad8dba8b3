"""The precedence of one mode's runs over another's, for queries."""

from typing import Any

from sqlalchemy import ColumnElement, case

from polhode.catalogue.tables import Run
from polhode.configuration.modes import BEST_FIRST


def mode_rank(run: type[Run] = Run) -> ColumnElement[int]:
    """Return 0 for a run of the best mode, 1 for the next, and so on. `run` may be an alias of the table."""
    ranks = {mode.name: rank for rank, mode in enumerate(BEST_FIRST)}
    return case(ranks, value=run.mode, else_=len(ranks))


def newest_first() -> tuple[ColumnElement[Any], ...]:
    """Return the order in which runs are listed."""
    return Run.day.desc(), mode_rank(), Run.hour.desc(), Run.revision.desc()
