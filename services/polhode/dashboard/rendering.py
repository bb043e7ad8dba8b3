"""Templates, and the filters that turn values into text. Jinja escapes every value."""

from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache
from typing import Any
from urllib.parse import quote

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from polhode.catalogue.editions import Edition
from polhode.configuration.modes import MODES
from polhode.processing.report import figures
from polhode.processing.report.figures import ABSENT
from polhode.service.lateness import OwedDay

_LEADING_COLUMNS = ("day", "system", "centre", "station", "satellite", "kind", "epoch", "weight", "rms_mm")


def render(request: Request, template: str, status_code: int = 200, /, **values: Any) -> HTMLResponse:
    return HTMLResponse(_environment().get_template(template).render(request=request, **values), status_code)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("polhode.dashboard"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        fixed=figures.fixed,
        mm=figures.millimetres,
        median=figures.median,
        content=figures.content_of,
        system=figures.system_name,
        edition=_edition,
        clock=_clock,
        duration=duration,
        plain=_plain,
        columns=_columns,
        segment=_segment,
        sorted_by=_sorted_by,
    )
    environment.globals.update(modes=list(MODES), Edition=Edition, noisy_ratio=figures.NOISY_RATIO)
    environment.tests["finite"] = figures.is_finite
    return environment


def _edition(row: Mapping[str, Any] | OwedDay) -> Edition:
    return row.key if isinstance(row, OwedDay) else Edition.of(row)


def _clock(time: datetime, now: datetime) -> str:
    """Return a time in UTC, with its date unless that is today's."""
    time = time.astimezone(UTC)
    return f"{time:%H:%M} UTC" if time.date() == now.date() else f"{time:%Y-%m-%d %H:%M} UTC"


def duration(seconds: float) -> str:
    if abs(seconds) < 10:
        return f"{abs(seconds):.1f} s"
    minutes, whole_s = divmod(round(abs(seconds)), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    if days or hours:
        return f"{days} d {hours} h" if days else f"{hours} h {minutes:02d} min"
    return f"{minutes} min" if minutes else f"{whole_s} s"


def _plain(value: Any) -> str:
    """Return short text for any value that a report may hold."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.4g}" if abs(value) < 1000 else figures.fixed(value, 3)
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M:%S}"
    if isinstance(value, dict):
        return "; ".join(f"{key} {_plain(item)}" for key, item in value.items() if item is not None)
    if isinstance(value, list):
        return ", ".join(map(_plain, value)) or ABSENT
    return ABSENT if value is None else str(value)


def _columns(rows: list[dict[str, Any]]) -> list[str]:
    """Return the keys that have a value in any row, those that name a row first: JSONB keeps no order."""
    keys = {key for row in rows for key, value in row.items() if value is not None}
    leading = [key for key in _LEADING_COLUMNS if key in keys]
    return leading + sorted(keys.difference(leading))


def _sorted_by(request: Request, sort: str) -> str:
    """Return the query of this page with another order, which starts again at the first row."""
    return request.url.remove_query_params("page").include_query_params(sort=sort).query


def _segment(text: str) -> str:
    """Return text as one part of an address. Jinja's `urlencode` lets `/` through."""
    return quote(text, safe="")
