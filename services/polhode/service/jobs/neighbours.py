"""The neighbour stage: provide another day of a run's arc, solved alone.

The job takes the solution from that day's own run if it can, and else makes it. It creates no run and asks
for no further day, so nothing is published early and no chain forms. Its result has `left_out` with the
reason, or else `day_file` and `inputs`. One that has solved the day also has the `jobs` that a run would have had.
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta

from sqlalchemy import select
from sqlalchemy.orm import undefer

from polhode.catalogue.jobs import jobs_of
from polhode.catalogue.runs import revisions
from polhode.catalogue.tables import (
    DAY_STAGES,
    UNFINISHED_RUNS,
    Job,
    JobState,
    Json,
    Run,
    RunInput,
    RunState,
    Stage,
)
from polhode.core.errors import PolhodeError
from polhode.service import workflow
from polhode.service.jobs import adoption, fetch, solution
from polhode.service.jobs.work import NotYetError, Outcome, Work, is_passing_fault
from polhode.service.run_config import config_of

_DAY_S_OWN = ("exclude_stations", "exclude_satellites", "a_priori")  # of network.*; an arc shares all others
_RESERVE = 3.0  # times the work of one day: for a neighbour, the join and the export, and a third to spare
_TRIES = 6  # for an archive that errs; with the default pauses they take a quarter of an hour


def neighbour(work: Work) -> Outcome:
    try:
        return _provide(work, date.fromisoformat(work.job.subject))
    except PolhodeError as error:
        if is_passing_fault(error):
            raise
        return Outcome({"left_out": str(error)})


def _provide(work: Work, day: date) -> Outcome:
    """Raise PolhodeError with the reason for which the arc must do without the day."""
    _require_reach(work, day)
    limit = last_moment(work, _RESERVE)
    has_time = not is_too_late(work, limit)
    if has_time:  # before the look at the results: a job that ends in between is then not missed
        is_of_its_run = (Run.day == day) & Job.stage.in_(DAY_STAGES)
        adoption.wait_behind(work, day, is_of_its_run | adoption.provides(day), limit)
    run = _standing_run(work, day)
    there = _as_of(work, day, run)
    inputs, jobs = _work_of(there, run)
    if run and (day_file := _day_file_of(there, run, jobs)):
        return Outcome({"day_file": day_file, "inputs": inputs, "revision": run.revision}, [day_file])
    if not has_time:
        raise PolhodeError("there was no time to solve it before the deadline")
    began_s = time.monotonic()
    inputs, fetched = (inputs, jobs[0].result or {}) if inputs else _fetch(there, limit)
    if (made := adoption.made_for_an_arc(there, inputs)) and made.result:
        return Outcome({key: made.result[key] for key in ("day_file", "inputs")}, [made.result["day_file"]])
    return _solve(there, inputs, fetched, began_s)


def last_moment(work: Work, reserve: float) -> datetime | None:
    """Return the time from which less is left until the deadline than `reserve` times the work of the run's day."""
    work_s = (work.jobs(Stage.SOLVE)[0].result or {})["work_s"]
    return work.run.deadline_at and work.run.deadline_at - timedelta(seconds=reserve * work_s)


def is_too_late(work: Work, limit: datetime | None) -> bool:
    """A run that has missed its deadline already takes its time, so that downtime shortens no arc."""
    return bool(limit and work.run.deadline_at and limit <= work.now <= work.run.deadline_at)


def _require_reach(work: Work, day: date) -> None:
    if workflow.end_of(day) > work.now:
        raise PolhodeError("it had not ended yet")
    between = str(day + timedelta(days=1 if day < work.run.day else -1))
    for job in work.jobs(Stage.NEIGHBOUR):
        if job.subject == between and "day_file" not in (job.result or {}):
            raise PolhodeError(f"{between}, which lies between, is left out")


def _standing_run(work: Work, day: date) -> Run | None:
    """Return the revision that is under way, else the published one, else none unless the day is doubted."""
    with work.catalogue.transaction() as session:
        runs = revisions(session, day, work.run.mode)
        for states in (UNFINISHED_RUNS, (RunState.ACCEPTED,)):
            if run := next((run for run in runs if run.state in states), None):
                session.expunge(run)
                return session.get_one(Run, run.id, options=[undefer(Run.configuration)])
    if doubted := [run for run in runs if run.state in (RunState.HELD, RunState.WITHDRAWN)]:
        raise PolhodeError(f"{doubted[0].title} is {doubted[0].state}")
    return None


def _as_of(work: Work, day: date, run: Run | None) -> Work:
    """Return the work as that of a run of the other day, which is past its cut-off and is never recorded."""
    config = work.config
    if run:
        its = config_of(config, run).network
        network = config.network.model_copy(update={key: getattr(its, key) for key in _DAY_S_OWN})
        config = config.model_copy(update={"network": network})
    stand_in = Run(day=day, mode=work.run.mode, deadline_at=work.run.deadline_at)
    return replace(work, config=config, of_run=stand_in)


def _work_of(there: Work, run: Run | None) -> tuple[list[Json], Sequence[Job]]:
    """Return a run's inputs and jobs, unless they are pruned, or were fetched for other satellite systems."""
    if run is None or run.pruned_at:
        return [], []
    if (
        len(
            {config.network.mode(run.mode).systems for config in (there.config, config_of(there.config, run))}
        )
        > 1
    ):
        return [], []
    with there.catalogue.transaction() as session:
        jobs = jobs_of(session, run, Stage.FETCH, Stage.SOLVE)
        rows = session.scalars(select(RunInput).filter_by(run_id=run.id).order_by(RunInput.name))
        return adoption.input_rows(rows), jobs


def _day_file_of(there: Work, run: Run, jobs: Sequence[Job]) -> str | None:
    """A published run is not judged again: an operator may have released it."""
    result = next((job.result for job in jobs if job.stage == Stage.SOLVE), None) or {}
    if result.get("fingerprint") != solution.fingerprint(there.config):
        return None
    if run.state != RunState.ACCEPTED:
        _require_trust(result)
    day_file: str = result["keys"][1]
    return day_file if there.store.verify(day_file) else None


def _require_trust(solved: Json) -> None:
    if solved["doubts"]:
        raise PolhodeError(f"a gate holds its solution: {solved['doubts']}")


def _fetch(there: Work, limit: datetime | None) -> tuple[list[Json], Json]:
    """Take the data that have come. Only an archive's fault is waited for, and not for long."""
    try:
        fetched = fetch.fetch(there)
    except NotYetError as error:
        if there.job.attempts >= _TRIES:
            raise PolhodeError(f"given up {error}") from None
        error.until = limit if limit and there.now < limit < error.until else error.until
        raise
    return adoption.input_rows(fetched.inputs), fetched.result


def _solve(there: Work, inputs: list[Json], fetched: Json, began_s: float) -> Outcome:
    """Do the stages of a day one after the other."""
    ordered = sorted(inputs, key=lambda row: row["name"])
    tables = there.paths(row["key"] for row in ordered if not row["station"])
    observations = [there.store.path(row["key"]) for row in ordered if row["station"]]
    stations = sorted({row["station"] for row in inputs if row["station"] and not row["spare"]})
    solution.day_job(there).require_memory(len(stations))
    jobs = [_done(Stage.ORBITS, "", solution.fit_orbits(there, tables))]
    for station in stations:
        own = there.paths(row["key"] for row in ordered if row["station"] == station)
        try:
            outcome = solution.preprocess_files(there, station, own, tables, observations)
            jobs.append(_done(Stage.PREPROCESS, station, outcome))
        except PolhodeError as error:
            if is_passing_fault(error):
                raise
            jobs.append(
                _done(Stage.PREPROCESS, station, Outcome())
                | {"state": JobState.FAILED, "message": str(error)}
            )
    given = solution.prepared(
        there, tables, [Job(stage=Stage.FETCH, result=fetched), *(Job(**job) for job in jobs)]
    )
    solved = solution.solve_for_arcs(there, given, began_s)
    _require_trust(solved.result)
    jobs.append(_done(Stage.SOLVE, "", solved))
    result = {
        "day_file": solved.keys[1],
        "inputs": inputs,
        "jobs": jobs,
        "fingerprint": solved.result["fingerprint"],
    }
    return Outcome(
        result, [*(row["key"] for row in inputs), *(key for job in jobs for key in job["result"]["keys"])]
    )


def _done(stage: Stage, subject: str, outcome: Outcome) -> Json:
    result = {**outcome.result, "keys": outcome.keys}
    return {"stage": stage, "subject": subject, "state": JobState.DONE, "result": result}
