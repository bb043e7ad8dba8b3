"""What the admin commands list. Each report takes a fixed number of queries, whatever the catalogue holds."""

from datetime import date, datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, Select, exists, func, select
from sqlalchemy.orm import Session, aliased

from polhode.catalogue import stations
from polhode.catalogue.jobs import is_due
from polhode.catalogue.precedence import newest_first
from polhode.catalogue.selection import is_wanted, same_edition, window_end
from polhode.catalogue.tables import (
    OPEN_JOBS,
    RUN_STAGES,
    Equipment,
    Event,
    Heartbeat,
    Job,
    JobState,
    Json,
    Product,
    Run,
    RunState,
    Station,
)

_RUN = Run.day, Run.mode, Run.hour, window_end(), Run.revision


def status(session: Session, now: datetime, silent_s: float, which: ColumnElement[bool], limit: int) -> Json:
    """Return the processes, the queue, the newest runs, and the days whose last word is held or failed."""
    later = aliased(Run)
    is_last = ~exists().where(same_edition(later), later.revision > Run.revision)
    runs = select(
        Run.id,
        *_RUN,
        Run.state,
        Run.message,
        Run.requested_by,
        Run.reason,
        Run.deadline_at,
        Run.published_at,
        Run.station_count,
        Run.phase_rms_m,
    )
    runs = runs.where(which).order_by(*newest_first()).limit(limit)
    newest = _rows(session, runs)
    progress = stage_progress(session, [run["id"] for run in newest])
    queue = select(
        func.count().filter(Job.state == JobState.RUNNING).label("running"),
        func.count().filter(is_due(now)).label("ready"),
        func.count().filter(Job.state == JobState.PENDING, Job.not_before > now).label("deferred"),
    )
    (jobs,) = _rows(session, queue.where(Job.state.in_(OPEN_JOBS)))
    counts = select(Run.state, func.count()).where(which).group_by(Run.state).order_by(Run.state)
    return {
        "now": now,
        "processes": processes(session, silent_s),
        "jobs": jobs | {"due": jobs["ready"], "later": jobs["deferred"]},
        "run_counts": {state: count for state, count in session.execute(counts)},  # noqa: C416
        "runs": [{**run, "stages": progress.get(run["id"], {})} for run in newest],
        "attention": _rows(
            session,
            runs.where(Run.state.in_((RunState.HELD, RunState.FAILED)), is_last, is_wanted()),
        ),
    }


def processes(session: Session, silent_s: float) -> list[Json]:
    alive = (Heartbeat.seen_at > func.now() - timedelta(seconds=silent_s)).label("alive")
    columns = Heartbeat.role, Heartbeat.name, Heartbeat.slots, Heartbeat.seen_at, alive
    return _rows(session, select(*columns).order_by(Heartbeat.role, Heartbeat.name))


def stage_progress(session: Session, run_ids: list[int]) -> dict[int, dict[str, Json]]:
    """Return, for each run's stages in order, how many jobs there are and how many have ended."""
    ended = func.count().filter(Job.state.in_((JobState.DONE, JobState.FAILED)))
    query = select(Job.run_id, Job.stage, func.count(), ended, func.sum(Job.seconds))
    query = query.where(Job.run_id.in_(run_ids), Job.stage.in_(RUN_STAGES)).group_by(Job.run_id, Job.stage)
    progress: dict[Any, dict[str, Json]] = {}
    for run_id, stage, jobs, over, seconds in sorted(
        session.execute(query), key=lambda r: RUN_STAGES.index(r[1])
    ):
        progress.setdefault(run_id, {})[stage] = {"jobs": jobs, "ended": over, "seconds": seconds}
    return progress


def events(session: Session, which: ColumnElement[bool] | None, after_id: int, limit: int) -> list[Json]:
    """Return the last lines of the log, the oldest first."""
    query = select(Event.id, Event.at, Event.level, Event.source, Event.message, Event.run_id, *_RUN)
    query = query.outerjoin_from(Event, Run).where(Event.id > after_id)
    if which is not None:
        query = query.where(which)
    return _rows(session, query.order_by(Event.id.desc()).limit(limit))[::-1]


def products(session: Session, which: ColumnElement[bool], limit: int) -> list[Json]:
    columns = *_RUN, Run.state, Product.kind, Product.name, Product.size_bytes, Product.sha256, Product.key
    query = select(*columns).join_from(Run, Product).where(which)
    return _rows(session, query.order_by(*newest_first(), Product.name).limit(limit))


def station_list(session: Session, names: list[str]) -> list[Json]:
    """Return stations with their record in the latest 30 days of runs. Named ones bring their history."""
    query = select(*Station.__table__.columns).order_by(Station.id)
    rows = _rows(session, query.where(Station.id.in_(names)) if names else query)
    latest = session.scalar(select(func.max(Station.last_seen))) or date.today()
    phase_rms_m, share_used = stations.recent_record(session, latest + timedelta(days=1))
    history = select(*Equipment.__table__.columns).where(Equipment.station.in_(names))
    items = _rows(session, history.order_by(Equipment.kind, Equipment.first_day))
    for row in rows:
        row |= {"phase_rms_m": phase_rms_m.get(row["id"]), "share_used": share_used.get(row["id"])}
        if names:
            row["equipment"] = [item for item in items if item["station"] == row["id"]]
    return rows


def _rows(session: Session, query: Select[*tuple[Any, ...]]) -> list[Json]:
    return [dict(row) for row in session.execute(query).mappings()]
