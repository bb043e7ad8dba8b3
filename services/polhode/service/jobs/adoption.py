"""Taking over the solution of a day that another run has made for its own arc, so that none is solved twice."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from polhode.archive.station_list import read_station_list
from polhode.catalogue.jobs import MAY_WAIT, is_at_work, job_name
from polhode.catalogue.runs import log
from polhode.catalogue.tables import Job, JobState, Json, Run, RunInput, Stage
from polhode.configuration.modes import LONGEST_ARC_DAYS
from polhode.formats.detect import Kind, scan
from polhode.service.jobs import fetch
from polhode.service.jobs.solution import fingerprint
from polhode.service.jobs.work import NotYetError, Outcome, Work

_REACH = timedelta(days=LONGEST_ARC_DAYS // 2)
_RENEWED_DAILY = (Kind.eop, Kind.bias, Kind.sinex)  # the last for the stations' history


def fetch_or_adopt(work: Work) -> Outcome:
    """Fetch the day. If it has been solved from data as good, take that work and its inputs instead."""
    run = work.run
    if not (run.cutoff_at and run.deadline_at and run.cutoff_at <= work.now <= run.deadline_at):
        wait_behind(work, run.day, provides(run.day), run.cutoff_at)
    fetched = fetch.fetch(work)
    fresh = input_rows(fetched.inputs)
    made = made_for_an_arc(work, fresh)
    if made is None or made.result is None:
        return fetched
    result, arc_days = made.result, work.config.service.mode(run.mode).arc_days

    def record(session: Session, now: datetime) -> None:
        if fetched.record:
            fetched.record(session, now)
        for job in result["jobs"]:
            own = {"result": job["result"] | {"arc_days": arc_days}} if job["stage"] == Stage.SOLVE else {}
            name, times = job_name(run, job["stage"], job["subject"]), {"created_at": now, "finished_at": now}
            session.add(Job(name=name, run_id=run.id, worker=made.name, **times, **job | own))
            if job["state"] == JobState.FAILED:
                log(session, now, run.id, name, job["message"], "warning")
        log(session, now, run.id, work.job.name, f"takes over the inputs and the solution of {made.name}")

    # The join's prediction can use the day before's orbits, which have been published meanwhile.
    names = {row["name"] for row in result["inputs"]}
    since = [row for row in fresh if _is_ours(work, row) and row["name"] not in names]
    inputs = [RunInput(run_id=run.id, **row) for row in (*result["inputs"], *since)]
    return replace(fetched, inputs=inputs, record=record)


def provides(day: date) -> ColumnElement[bool]:
    """Select the jobs that provide a day for another day's arc. The query must have their runs."""
    is_near = Run.day.between(day - _REACH, day + _REACH)
    return is_near & (Job.stage == Stage.NEIGHBOUR) & (Job.subject == str(day))


def wait_behind(work: Work, day: date, which: ColumnElement[bool], limit: datetime | None) -> None:
    """Raise NotYetError while one of these jobs is at work in the run's mode, and look again by `limit`.

    No circle can form: of the jobs that may wait themselves, only older ones are waited for. Nor is one with
    a lower priority, which might not start for long.
    """
    ahead = select(Job.id).join(Run).where(which, Run.mode == work.run.mode, is_at_work(Job))
    ahead = ahead.where(
        Job.priority <= work.job.priority, Job.stage.not_in(MAY_WAIT) | (Job.id < work.job.id)
    )
    with work.catalogue.transaction() as session:
        job_id = session.scalar(ahead.order_by(Job.id.desc()).limit(1))
    if job_id is not None:
        until = work.now + timedelta(minutes=work.config.service.schedule.poll_minutes)
        until = limit if limit and work.now < limit < until else until
        raise NotYetError(f"waiting for another run's solution of {day}", until, job_id)


def input_rows(inputs: Iterable[RunInput]) -> list[Json]:
    """Return inputs as a job's result holds them."""
    return [
        {key: getattr(row, key) for key in ("key", "name", "sha256", "station", "spare")} for row in inputs
    ]


def made_for_an_arc(work: Work, inputs: Sequence[Json]) -> Job | None:
    """Return a job that has solved the work's day with its settings, from data as good as `inputs`."""
    query = select(Job).join(Run).where(provides(work.run.day), Job.result.has_key("jobs"))
    query = query.where(Run.mode == work.run.mode, Run.pruned_at.is_(None))
    with work.catalogue.transaction() as session:
        found = session.scalars(query.order_by(Job.id.desc())).all()
    for job in found:
        result = job.result or {}
        if (
            result["fingerprint"] == fingerprint(work.config)
            and _has_tables(work, result["inputs"], inputs)
            and _has_stations(work, result["inputs"], inputs)
            and all(map(work.store.verify, result["keys"]))
        ):
            return job
    return None


def _has_tables(work: Work, earlier: Sequence[Json], fresh: Sequence[Json]) -> bool:
    """A scheduled run accepts an older issue of a table that is renewed daily. All else must have the same bytes.

    Our own products do not count: those of the day before cannot exist until its arc is solved.
    """
    keys, names = ({row[label] for row in earlier} for label in ("key", "name"))
    new = [row for row in fresh if not (row["station"] or row["key"] in keys or _is_ours(work, row))]
    found = scan(work.paths(row["key"] for row in new if row["name"] in names and work.run.deadline_at))
    return len(new) == sum(len(found[kind]) for kind in _RENEWED_DAILY)


def _is_ours(work: Work, row: Json) -> bool:
    return not row["station"] and bool(re.match(rf"{work.config.network.centre}\dOPS", row["name"]))


def _has_stations(work: Work, earlier: Sequence[Json], fresh: Sequence[Json]) -> bool:
    """The choice may differ, as the stations' ratings move daily. More stations or other files must not."""
    had, has = _by_station(earlier), _by_station(fresh)
    candidates = set(read_station_list(work.config.service.candidates_file))
    return (
        len(had) == len(has)
        and len(had.keys() & candidates) >= len(has.keys() & candidates)
        and all(had[station] == has[station] for station in had.keys() & has.keys())
    )


def _by_station(inputs: Sequence[Json]) -> dict[str, set[str]]:
    files = defaultdict(set)
    for row in inputs:
        if row["station"] and not row["spare"]:
            files[row["station"]].add(row["sha256"])
    return files
