"""The HTML pages."""

import math
from calendar import month_abbr, monthrange
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response

from polhode.catalogue import views, views_network, views_series
from polhode.catalogue.editions import Edition
from polhode.catalogue.quantities import SATELLITE_FIGURES
from polhode.catalogue.selection import is_wanted
from polhode.catalogue.tables import RunState, Station
from polhode.configuration.modes import MODES
from polhode.dashboard import comparison_plot, eop_plot
from polhode.dashboard.concerns import concern_of, needs_advice
from polhode.dashboard.context import (
    CentreFilter,
    Day,
    DayFilter,
    KindFilter,
    ModeFilter,
    Name,
    Pages,
    RunId,
    SatelliteFilter,
    SatelliteName,
    Settings,
    StateFilter,
    StationName,
    found,
    known_centre,
    known_filters,
    reading,
)
from polhode.dashboard.forecast import with_forecasts
from polhode.dashboard.gate_rows import gate_rows
from polhode.dashboard.rendering import render
from polhode.dashboard.sorting import Sorted
from polhode.dashboard.status import status_at, with_deadlines, with_deadlines_now
from polhode.dashboard.today import today
from polhode.processing.report.figures import by_system, in_system_order, is_finite, worst_first
from polhode.service.clock import now
from polhode.service.lateness import owed_days
from polhode.service.publishing.layout import analysis_folder, run_folder

_ALERTS_SHOWN = 5
_ROWS_SHOWN = 30
_NEWEST_RUNS = 200  # that a satellite's newest figures are sought in: the IGS's references come weeks late
_SATELLITE_QUALITY = ("sigma_m", "share_fixed", *SATELLITE_FIGURES)
_REPORT_SIZES = ("rms_mm", "sigma_mm", "size_m", "along_mm")  # the columns by which a report's rows are bad
Days = Annotated[int, Query(ge=1, le=36_500)]

router = APIRouter(include_in_schema=False, dependencies=[Depends(known_filters)])


@router.get("/")
def overview(request: Request, settings: Settings) -> Response:
    time_now = now(settings)
    with reading(request) as session:
        owed = owed_days(session, time_now, settings)
        status = status_at(session, settings, time_now, owed)
        shown = {
            "today": today(session, settings, status, owed),
            "alerts": views.rows(session, views.open_alerts_first().limit(_ALERTS_SHOWN)),
            "held": views.page_of(
                session, views.runs_query(RunState.HELD).where(is_wanted()), views.Paging(size=_ALERTS_SHOWN)
            ),
            "is_compared": bool(views.rows(session, views_series.comparisons_query().limit(1))),
        }
    return render(request, "overview.html", **status, **shown)


@router.get("/runs")
def runs(
    request: Request,
    settings: Settings,
    paging: Pages,
    order: Sorted,
    state: StateFilter = None,
    mode: ModeFilter = None,
    first: DayFilter = None,
    last: DayFilter = None,
) -> Response:
    query = views.troubled_first(views.runs_query(state, mode, first, last), now(settings))
    with reading(request) as session:
        page = views.page_of(session, order.of_query(query), paging)
        views.add_stages(session, page.items)
        page.items[:] = with_deadlines_now(session, settings, page.items)
    return render(request, "runs.html", page=page, states=list(RunState), now=now(settings))


@router.get("/runs/{run_id}")
def run(request: Request, settings: Settings, order: Sorted, run_id: RunId) -> Response:
    time_now = now(settings)
    with reading(request) as session:
        details = found(views.run_details(session, run_id), f"run {run_id}")
        owed = owed_days(session, time_now, settings)
        (details,) = with_forecasts(session, with_deadlines([details], owed, time_now), time_now)
        stations = {
            row["station"]: _with(row, "quality", views_network.DATA_QUALITY) for row in details["stations"]
        }
        places = views_network.station_places(session, list(stations))
    day = next((one for one in owed if one.run_id == run_id), None)
    tables: dict[str, Sequence[Any]] = {
        "stations": worst_first(stations.values()),
        "satellites": worst_first(details["satellites"]),
        "anomalies": _largest_first(
            [_with(row, "details", views_network.ANOMALY_DETAILS) for row in details["anomalies"]], "size_m"
        ),
    }
    return render(
        request,
        "run.html",
        run=details
        | order.of_tables(tables)
        | {"ppp_checks": _largest_first(details["ppp_checks"], "distance_m")},
        now=time_now,
        concern=concern_of(details, day, time_now) if needs_advice(details, day) else None,
        products=sorted(details["products"], key=lambda product: "PRD" in product["kind"]),
        gates=gate_rows(details["gates"]),
        systems=by_system(details["satellites"], _SATELLITE_QUALITY),
        places=worst_first(place | stations[place["id"]] for place in places),
        folder=run_folder(*Edition.of(details)),
    )


def _with(row: views.Row, group: str, keys: Sequence[str]) -> views.Row:
    """Bring some figures of a row's JSON column to its top, where a table can be sorted by them."""
    return row | {key: (row[group] or {}).get(key) for key in keys}


def _largest_first(rows: list[views.Row], key: str) -> list[views.Row]:
    """A row without the figure goes before all: it could not even be measured."""
    return sorted(rows, key=lambda row: -row[key] if is_finite(row.get(key)) else -math.inf)


@router.get("/calendar")
def calendar(
    request: Request, settings: Settings, year: Annotated[int | None, Query(ge=1980, le=2079)] = None
) -> Response:
    this_day = now(settings).date()
    with reading(request) as session:
        first, last = (day or this_day for day in views.day_span(session))
        year = year or last.year
        days = views.calendar(session, year)
        owed = {one.key: one for one in owed_days(session, now(settings), settings)}
    months = {
        month_abbr[month]: [date(year, month, day + 1) for day in range(monthrange(year, month)[1])]
        for month in range(1, 13)
    }
    years = range(first.year, last.year + 1)
    used = {*settings.schedule.modes, *(edition.mode for edition in days)}
    hours = {
        name: range(0, 24, mode.every_h) for name, mode in MODES.items() if mode.scheduled or name in used
    }
    shown = {"year": year, "years": years, "months": months, "hours": hours}
    return render(request, "calendar.html", runs=days, owed=owed, **shown)


def _series(
    request: Request, settings: Settings, days: int
) -> tuple[eop_plot.PlottedSeries, list[views.Row]]:
    """Return the series of the last days, and the other modes' differences from it."""
    with reading(request) as session:
        first = (views_series.last_series_day(session) or date.max) - timedelta(days=days - 1)
        rows = views.rows(session, views_series.series_query(first))
        outranked = views.rows(session, views_series.outranked_query(first))
    return eop_plot.against_c04(rows, settings.cache_dir), eop_plot.less_better(outranked, rows)


@router.get("/eop")
def eop(request: Request, settings: Settings, order: Sorted, days: Days = 90) -> Response:
    series, between = _series(request, settings, days)
    latest = [
        row | {f"c04_{name}": value for name, value in row["minus_c04"].items()}
        for row in series.rows[: -_ROWS_SHOWN - 1 : -1]
    ]
    modes = {"names": eop_plot.pair_names(between), "rms": eop_plot.rms_by(between)} if between else None
    return render(request, "eop.html", days=days, series=series, between=modes, latest=order.of_rows(latest))


@router.get("/eop.svg")
def eop_picture(request: Request, settings: Settings, days: Days = 90, narrow: bool = False) -> Response:
    return Response(eop_plot.draw(*_series(request, settings, days), narrow), media_type="image/svg+xml")


def _compared(request: Request, days: int) -> list[views.Row]:
    """Return the rows of the last days that have been compared, which end weeks before today."""
    with reading(request) as session:
        newest = views.rows(session, views_series.comparisons_query().limit(1))
        first = (newest[0]["day"] if newest else date.max) - timedelta(days=days - 1)
        return comparison_plot.by_run_and_system(views.rows(session, views_series.comparisons_query(first)))


@router.get("/comparisons")
def comparisons(request: Request, paging: Pages, order: Sorted, days: Days = 90) -> Response:
    return render(
        request, "comparisons.html", days=days, page=_page(order.of_rows(_compared(request, days)), paging)
    )


@router.get("/comparisons.svg")
def comparisons_picture(request: Request, days: Days = 90, narrow: bool = False) -> Response:
    return Response(comparison_plot.draw(_compared(request, days), narrow), media_type="image/svg+xml")


def _page(rows: Sequence[Any], paging: views.Paging) -> views.Page:
    start = (paging.number - 1) * paging.size
    return views.Page(list(rows[start : start + paging.size]), len(rows), paging.number, paging.size)


def _worst_of_late(rows: list[views.Row]) -> list[views.Row]:
    """Order by the recent runs: what was left out most often, then the largest residuals, and the idle last."""
    return sorted(rows, key=lambda row: (row["runs_left_out"] or 0, row["phase_rms_m"] or 0.0), reverse=True)


@router.get("/stations")
def stations(request: Request, paging: Pages, order: Sorted) -> Response:
    with reading(request) as session:
        everyone = _worst_of_late(views.rows(session, views_network.stations_query()))
    page = _page(order.of_rows(everyone), paging)
    return render(request, "stations.html", page=page, places=everyone, runs=views_network.RECENT_RUNS)


@router.get("/stations/{name}")
def station(request: Request, paging: Pages, order: Sorted, name: StationName) -> Response:
    history = views_network.with_quality_columns(views_network.station_history_query(name))
    with reading(request) as session:
        known = views.rows(session, views_network.stations_query().where(Station.id == name))
        equipment = views_network.equipment(session, name)
        page = views.page_of(session, order.of_query(history), paging)
    return render(request, "station.html", name=name, known=known, equipment=equipment, page=page)


@router.get("/satellites")
def satellites(request: Request, order: Sorted) -> Response:
    with reading(request) as session:
        everyone = _worst_of_late(views.rows(session, views_network.satellites_query()))
    letters = in_system_order(row["id"][:1] for row in everyone)
    systems = order.of_tables({one: [row for row in everyone if row["id"][:1] == one] for one in letters})
    return render(request, "satellites.html", systems=systems, runs=views_network.RECENT_RUNS)


@router.get("/satellites/{name}")
def satellite(request: Request, paging: Pages, order: Sorted, name: SatelliteName) -> Response:
    history = views_network.satellite_history_query(name)
    with reading(request) as session:
        page = views.page_of(session, order.of_query(history), paging)
        recent = views.rows(session, history.limit(_NEWEST_RUNS))
    return render(request, "satellite.html", name=name, page=page, recent=recent)


@router.get("/anomalies")
def anomalies(
    request: Request,
    paging: Pages,
    order: Sorted,
    satellite: SatelliteFilter = None,
    centre: CentreFilter = None,
    kind: KindFilter = None,
) -> Response:
    query = views_network.each_anomaly_once(views_network.anomalies_query(satellite, centre, kind))
    with reading(request) as session:
        known_centre(session, centre)
        page = views.page_of(session, order.of_query(query), paging)
    return render(request, "anomalies.html", page=page)


@router.get("/analyses")
def analyses(request: Request, paging: Pages, order: Sorted) -> Response:
    with reading(request) as session:
        page = views.page_of(session, order.of_query(views_network.analyses_query()), paging)
    return render(request, "analyses.html", page=page)


@router.get("/analyses/{kind}/{day}")
def analysis(request: Request, settings: Settings, order: Sorted, kind: Name, day: Day) -> Response:
    with reading(request) as session:
        stored = found(views_network.analysis(session, kind, day), f"{kind} report for {day}")
    folder = analysis_folder(day, stored["kind"])
    files = [name for name in stored["files"] if (settings.published_dir / folder / name).is_file()]
    reports = stored["report"].get("reports") or [stored["report"]]
    tables = {
        (number, key): _worst_by_system(rows)
        for number, report in enumerate(reports)
        for key, rows in sorted(report.items())
        if isinstance(rows, list) and rows and isinstance(rows[0], dict)
    }
    shown = {"reports": reports, "tables": order.of_tables(tables), "folder": folder, "files": files}
    return render(request, "analysis.html", analysis=stored, **shown)


def _worst_by_system(rows: list[views.Row]) -> list[views.Row]:
    """Put the worst first within each system, since systems differ in precision."""
    key = next((key for key in _REPORT_SIZES if key in rows[0]), "")
    systems = in_system_order(row.get("system", "") for row in rows)
    return sorted(_largest_first(rows, key), key=lambda row: systems.index(row.get("system", "")))


@router.get("/alerts")
def alerts(request: Request, paging: Pages, order: Sorted) -> Response:
    with reading(request) as session:
        page = views.page_of(session, order.of_query(views.open_alerts_first()), paging)
    return render(request, "alerts.html", page=page)
