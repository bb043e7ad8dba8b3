"""What the dashboard reads about stations, satellites and the centres' products."""

from datetime import date, timedelta
from typing import Any

from sqlalchemy import DateTime, Label, Subquery, cast, exists, func, select, true
from sqlalchemy.orm import Session, aliased

from polhode.catalogue.precedence import mode_rank
from polhode.catalogue.quantities import SATELLITE_FIGURES
from polhode.catalogue.selection import is_daily
from polhode.catalogue.tables import (
    Analysis,
    Anomaly,
    Comparison,
    Equipment,
    Run,
    RunState,
    SatelliteStatistic,
    Station,
    StationStatistic,
)
from polhode.catalogue.views import Query, Row, rows

RECENT_RUNS = 30
DATA_QUALITY = ("completeness", "slips", "mp1_m", "mp2_m")  # the keys of JSON columns that the pages show
ANOMALY_DETAILS = ("radial_m", "clock_step_ns")
_SAME_EVENT = timedelta(minutes=15)  # revisions may date an anomaly one epoch of an orbit file apart
_Statistic = type[StationStatistic] | type[SatelliteStatistic]


def _recent(table: _Statistic, name: str, *more: Any) -> Subquery:
    """Average the residuals, and `more` columns, of the newest accepted runs, by station or satellite."""
    newest = (
        select(Run.id).where(Run.state == RunState.ACCEPTED, is_daily()).order_by(Run.day.desc(), mode_rank())
    )
    used = table.left_out == ""
    query = select(
        table.__table__.c[name].label("id"),
        func.count().filter(used).label("runs_used"),
        func.count().filter(~used).label("runs_left_out"),
        func.avg(table.phase_rms_m).filter(used).label("phase_rms_m"),
        func.avg(table.code_rms_m).filter(used).label("code_rms_m"),
        *(func.avg(column).filter(used).label(column.name) for column in more),
    )
    return (
        query.where(table.run_id.in_(newest.limit(RECENT_RUNS))).group_by(table.__table__.c[name]).subquery()
    )


def stations_query() -> Query:
    recent = _recent(StationStatistic, "station")
    query = select(*Station.__table__.columns, *list(recent.c)[1:])
    return query.outerjoin_from(Station, recent, recent.c.id == Station.id).order_by(Station.id)


def satellites_query() -> Query:
    recent = _recent(SatelliteStatistic, "satellite", SatelliteStatistic.sigma_m, *_satellite_figures())
    return select(recent).order_by(recent.c.id)


def _satellite_figures() -> list[Label[float]]:
    """Return columns for a query of satellites' statistics. They are NULL in a run that did not store them."""
    columns = []
    for key, form in SATELLITE_FIGURES.items():
        before, after = form.split("{}")
        value = select(Comparison.value).where(
            Comparison.run_id == SatelliteStatistic.run_id,
            Comparison.quantity == before + SatelliteStatistic.satellite + after,
        )
        columns.append(value.scalar_subquery().label(key))
    return columns


def station_places(session: Session, ids: list[str]) -> list[Row]:
    query = select(Station.id, Station.latitude_deg, Station.longitude_deg, Station.header_flag)
    return rows(session, query.where(Station.id.in_(ids)))


def equipment(session: Session, station: str) -> list[Row]:
    query = select(Equipment.kind, Equipment.first_day, Equipment.last_day, Equipment.value)
    return rows(
        session, query.where(Equipment.station == station).order_by(Equipment.kind, Equipment.first_day)
    )


def station_history_query(station: str) -> Query:
    return _history(StationStatistic).where(StationStatistic.station == station)


def satellite_history_query(satellite: str) -> Query:
    # As a subquery, a summary is unpacked only for the rows of one page.
    run = aliased(Run)
    share = select(run.summary["satellites"][satellite]["share_fixed"].as_float()).where(run.id == Run.id)
    figures = share.scalar_subquery().label("share_fixed"), *_satellite_figures()
    return _history(SatelliteStatistic).add_columns(*figures).where(SatelliteStatistic.satellite == satellite)


def with_quality_columns(station_history: Query) -> Query:
    return station_history.add_columns(
        *(StationStatistic.quality[name].as_float().label(name) for name in DATA_QUALITY)
    )


def _history(table: _Statistic) -> Query:
    query = select(Run.day, Run.mode, Run.revision, *table.__table__.columns).join_from(table, Run)
    return query.where(Run.state == RunState.ACCEPTED, is_daily()).order_by(Run.day.desc(), mode_rank())


def anomalies_query(
    satellite: str | None = None, centre: str | None = None, kind: str | None = None
) -> Query:
    given = {Anomaly.satellite: satellite, Anomaly.centre: centre, Anomaly.kind: kind}
    conditions = [func.upper(column) == value.upper() for column, value in given.items() if value]
    query = select(*Anomaly.__table__.columns).where(true(), *conditions)
    return query.order_by(Anomaly.day.desc(), Anomaly.epoch.desc(), Anomaly.id)


def each_anomaly_once(anomalies: Query) -> Query:
    """Keep the newest of the findings that several revisions or modes made, and put a day's largest first."""
    other = aliased(Anomaly)
    apart = cast(other.epoch, DateTime) - cast(Anomaly.epoch, DateTime)
    is_found_again = exists().where(
        *(getattr(other, name) == getattr(Anomaly, name) for name in ("day", "centre", "satellite", "kind")),
        other.id > Anomaly.id,
        other.run_id.is_distinct_from(Anomaly.run_id),
        apart.between(-_SAME_EVENT, _SAME_EVENT),
    )
    details = (Anomaly.details[name].as_float().label(name) for name in ANOMALY_DETAILS)
    order = Anomaly.day.desc(), Anomaly.size_m.desc().nulls_last(), Anomaly.id
    return anomalies.add_columns(*details).where(~is_found_again).order_by(None).order_by(*order)


def anomaly_centres(session: Session) -> list[str]:
    return sorted(session.scalars(select(func.upper(Anomaly.centre)).distinct()))


def analyses_query() -> Query:
    return select(Analysis.day, Analysis.kind, Analysis.created_at).order_by(
        Analysis.day.desc(), Analysis.kind
    )


def analysis(session: Session, kind: str, day: date) -> Row | None:
    found = rows(
        session, select(*Analysis.__table__.columns).where(Analysis.kind == kind, Analysis.day == day)
    )
    return found[0] | {"files": sorted(found[0]["files"])} if found else None
