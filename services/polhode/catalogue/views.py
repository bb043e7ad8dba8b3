"""What the dashboard reads about runs and the queue. No query's count depends on the catalogue's size."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, Select, Table, exists, func, select
from sqlalchemy.orm import Session, aliased

from polhode.catalogue import tables
from polhode.catalogue.editions import Edition
from polhode.catalogue.precedence import mode_rank, newest_first
from polhode.catalogue.quantities import SATELLITE_FIGURES, is_of_satellite
from polhode.catalogue.selection import is_wanted, same_edition, window_end
from polhode.catalogue.tables import (
    ARC_STAGES,
    OPEN_JOBS,
    RUN_STAGES,
    UNFINISHED_RUNS,
    Alert,
    Event,
    Job,
    JobState,
    Run,
    RunState,
)
from polhode.configuration.modes import MODES

Row = dict[str, Any]
Query = Select[*tuple[Any, ...]]
_RUN_COLUMNS = [
    *(column for column in Run.__table__.columns if column.name not in ("configuration", "summary", "gates")),
    window_end(),
]
_EVENTS_SHOWN = 200
_EARLIER_RUNS = 10  # that tell how long a run takes
_FAILURE_SHOWN = timedelta(days=7)  # no command clears a failed rerun of a day that is not owed


@dataclass(frozen=True)
class Paging:
    number: int = 1
    size: int = 100


@dataclass(frozen=True)
class Page:
    items: list[Row]
    total: int
    page: int
    page_size: int


def rows(session: Session, query: Query) -> list[Row]:
    return [dict(row) for row in session.execute(query).mappings()]


def page_of(session: Session, query: Query, paging: Paging) -> Page:
    total = session.scalar(select(func.count()).select_from(query.order_by(None).subquery())) or 0
    items = rows(session, query.limit(paging.size).offset((paging.number - 1) * paging.size))
    return Page(items, total, paging.number, paging.size)


def runs_query(
    state: str | None = None, mode: str | None = None, first: date | None = None, last: date | None = None
) -> Query:
    """Select runs, the latest day first."""
    query = select(*_RUN_COLUMNS).where(Run.day.between(first or date.min, last or date.max))
    query = query.where(Run.state == state) if state else query
    query = query.where(Run.mode == mode) if mode else query
    return query.order_by(*newest_first())


def is_troubled(now: datetime) -> ColumnElement[bool]:
    """Select each day's last revision if it is held or has lately failed, unless the day is set aside.

    A window is no longer in trouble once a later one is accepted.
    """
    later, aside = aliased(Run), tables.SetAside
    has_failed = (Run.state == RunState.FAILED) & (
        func.coalesce(Run.finished_at, Run.created_at) > now - _FAILURE_SHOWN
    )
    return (
        ((Run.state == RunState.HELD) | has_failed)
        & ~exists().where(same_edition(later), later.revision > Run.revision)
        & ~exists().where(same_edition(aside), aside.ended_at.is_(None))
        & is_wanted()
    )


def troubled_first(runs: Query, now: datetime) -> Query:
    order = is_troubled(now).desc(), *newest_first()
    return runs.order_by(None).order_by(*order)


def runs_with_gates(session: Session, ids: Sequence[int]) -> dict[int, Row]:
    return {row["id"]: row for row in rows(session, select(*_RUN_COLUMNS, Run.gates).where(Run.id.in_(ids)))}


def times_to_finish(session: Session, mode: str) -> dict[str, timedelta]:
    """Return the median time from each stage's beginning to the run's end, in the mode's newest whole runs.

    Scheduled runs go before others, whose jobs wait longer in the queue.
    """
    whole = select(Run.id).where(
        Run.mode == mode,
        Run.phase_rms_m.is_not(None),
        Run.finished_at.is_not(None),
        Run.parent_revision.is_(None),
    )
    newest = whole.order_by(Run.deadline_at.is_(None), Run.finished_at.desc()).limit(_EARLIER_RUNS)
    spans = (
        select(Job.stage, (Run.finished_at - func.min(Job.created_at)).label("span"))
        .join_from(Job, Run)
        .where(Run.id.in_(newest), Job.stage.in_(RUN_STAGES))
        .group_by(Run.id, Job.stage)
        .subquery()
    )
    medians = select(spans.c.stage, func.percentile_cont(0.5).within_group(spans.c.span))
    return {stage: span for stage, span in session.execute(medians.group_by(spans.c.stage))}  # noqa: C416


def unfinished_runs(session: Session, limit: int) -> Page:
    """Return the runs in progress with their stages, the nearest deadline first."""
    query = select(*_RUN_COLUMNS).where(Run.state.in_(UNFINISHED_RUNS))
    order = Run.deadline_at.nulls_last(), Run.state == RunState.QUEUED, Run.day.desc(), Run.id
    page = page_of(session, query.order_by(*order), Paging(size=limit))
    add_stages(session, page.items)
    return page


def add_stages(session: Session, runs: Sequence[Row]) -> None:
    """Give each run `stages`: the state, the job counts, the beginning and the summed time of each."""
    counts = [func.count().filter(Job.state == state).label(state) for state in JobState]
    times = func.sum(Job.seconds).label("seconds"), func.min(Job.created_at).label("began_at")
    query = (
        select(Job.run_id, Job.stage, func.count().label("jobs"), *times, *counts)
        .where(Job.run_id.in_([run["id"] for run in runs]))
        .group_by(Job.run_id, Job.stage)
        .order_by(Job.stage)
    )
    found: dict[int, dict[str, Row]] = defaultdict(dict)
    for row in rows(session, query):
        found[row.pop("run_id")][row["stage"]] = row | {"state": _stage_state(row)}
    for run in runs:
        stages = [stage for stage in RUN_STAGES if stage not in ARC_STAGES or stage in found[run["id"]]]
        ahead = {stage: {"stage": stage, "state": "ahead", "jobs": 0} for stage in stages}
        run["stages"] = list((ahead | found[run["id"]]).values())


def _stage_state(counts: Row) -> str:
    """A stage of many jobs is done if any job is: a run goes on without a station that failed."""
    order = JobState.RUNNING, JobState.PENDING, JobState.DONE, JobState.FAILED, JobState.CANCELLED
    return next(state for state in order if counts[state])


def latest_accepted(session: Session) -> list[Row]:
    """Return the newest accepted run of each mode."""
    newest = [runs_query(RunState.ACCEPTED, mode).limit(1) for mode in MODES]
    return [row for query in newest for row in rows(session, query)]


def run_counts(session: Session) -> list[Row]:
    query = select(Run.mode, Run.state, func.count().label("runs")).group_by(Run.mode, Run.state)
    return rows(session, query.order_by(mode_rank(), Run.state))


def queue(session: Session, now: datetime) -> list[Row]:
    """Count each stage's open jobs. `oldest_s` is how long its oldest ready job has waited for a worker."""
    due_at = func.greatest(Job.created_at, Job.not_before)
    pending = Job.state == JobState.PENDING
    query = select(
        Job.stage,
        func.count().filter(Job.state == JobState.RUNNING).label("running"),
        func.count().filter(pending, due_at <= now).label("ready"),
        func.count().filter(pending, due_at > now).label("deferred"),
        func.min(due_at).filter(pending, due_at <= now).label("oldest_s"),
    )
    found = rows(session, query.where(Job.state.in_(OPEN_JOBS)).group_by(Job.stage).order_by(Job.stage))
    return [row | {"oldest_s": (now - (row["oldest_s"] or now)).total_seconds()} for row in found]


def running_jobs(session: Session) -> list[Row]:
    query = select(Job.name, Job.run_id, Job.worker, Job.attempts, Job.started_at)
    return rows(session, query.where(Job.state == JobState.RUNNING).order_by(Job.started_at).limit(200))


def alerts_query() -> Query:
    return (
        select(*Alert.__table__.columns, Run.day, Run.mode, Run.hour, window_end())
        .outerjoin_from(Alert, Run)
        .order_by(Alert.id.desc())
    )


def open_alerts_first() -> Query:
    return alerts_query().order_by(None).order_by(Alert.resolved_at.is_not(None), Alert.id.desc())


def set_asides_query() -> Query:
    aside = tables.SetAside
    return select(*aside.__table__.columns, window_end(aside)).order_by(aside.id.desc())


def calendar(session: Session, year: int) -> dict[Edition, Row]:
    """Return the run that stands for each day or window: the accepted one, or else the latest revision."""
    query = select(Run.id, Run.day, Run.mode, Run.hour, Run.revision, Run.state)
    query = query.where(Run.day.between(date(year, 1, 1), date(year, 12, 31)))
    ordered = rows(session, query.order_by(Run.state == RunState.ACCEPTED, Run.revision))
    return {Edition.of(run): run for run in ordered}


def day_span(session: Session) -> tuple[date | None, date | None]:
    first, last = session.execute(select(func.min(Run.day), func.max(Run.day))).one()
    return first, last


def run_details(session: Session, run_id: int) -> Row | None:
    """Return all that the catalogue has on a run, except its configuration."""
    columns = *_RUN_COLUMNS, Run.gates, *(Run.summary[key].label(key) for key in ("warnings", "arc"))
    found = rows(session, select(*columns).where(Run.id == run_id))
    if not found:
        return None
    add_stages(session, found)
    parts: dict[str, Any] = {
        "eop": tables.EopValue,
        "products": tables.Product,
        "ppp_checks": tables.PppCheck,
        "anomalies": tables.Anomaly,
    }
    run: Row = found[0] | {
        name: rows(session, _of_run(part.__table__, run_id)) for name, part in parts.items()
    }
    events = select(Event.at, Event.level, Event.source, Event.message).where(Event.run_id == run_id)
    troubled = select(Job.name, Job.state, Job.attempts, Job.message).where(
        Job.run_id == run_id, Job.message != ""
    )
    return run | {
        **run_figures(session, run_id),
        "eop": run["eop"][0] if run["eop"] else None,
        "job_messages": rows(session, troubled.order_by(Job.id)),
        "events": rows(session, events.order_by(Event.id.desc()).limit(_EVENTS_SHOWN))[::-1],
        "revisions": rows(session, runs_query(first=run["day"], last=run["day"])),
    }


def run_figures(session: Session, run_id: int) -> Row:
    """Return a run's `stations`, `satellites` and `comparisons`. A figure that it did not store is None."""
    parts: tuple[Any, ...] = tables.StationStatistic, tables.SatelliteStatistic, tables.Comparison
    stations, satellites, compared = (rows(session, _of_run(part.__table__, run_id)) for part in parts)
    values = {row["quantity"]: row["value"] for row in compared}
    summary = session.scalar(select(Run.summary["satellites"]).where(Run.id == run_id)) or {}
    for row in satellites:
        name = row["satellite"]
        row["share_fixed"] = summary.get(name, {}).get("share_fixed")
        row |= {key: values.get(form.format(name)) for key, form in SATELLITE_FIGURES.items()}
    of_systems = [row for row in compared if not is_of_satellite(row["quantity"])]
    return {"stations": stations, "satellites": satellites, "comparisons": of_systems}


def _of_run(table: Table, run_id: int) -> Query:
    columns = [column for column in table.columns if column.name not in ("run_id", "key", "id")]
    return select(*columns).where(table.c.run_id == run_id).order_by(*table.primary_key)
