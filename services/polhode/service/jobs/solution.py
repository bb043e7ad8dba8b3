"""The stages that `polhode solve` runs too, with their files taken from the store and put back there."""

import hashlib
import json
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from polhode.catalogue.tables import DAY_STAGES, Job, JobState, Stage
from polhode.configuration.config import Config
from polhode.configuration.modes import day_and_hour
from polhode.core.version import code_version
from polhode.formats.exclusions import read_exclusions
from polhode.processing.network import stages
from polhode.service.gates import doubts_of
from polhode.service.jobs.work import Outcome, Work, plain
from polhode.service.run_config import snapshot


@dataclass(frozen=True)
class Prepared:
    """What the stages before the solve leave. `rejected` gives the reason for each station that is not there."""

    tables: list[Path]
    stations: list[Path]
    orbits: Path
    rejected: dict[str, str]


def preprocess(work: Work) -> Outcome:
    own, tables = work.observations(work.job.subject), work.tables_and_ephemerides()
    return preprocess_files(work, work.job.subject, own, tables, work.all_observations())


def preprocess_files(
    work: Work, station: str, own: Sequence[Path], tables: Sequence[Path], observations: Sequence[Path]
) -> Outcome:
    with work.store.scratch() as folder:
        out = folder / f"{station}.npz"
        result = stages.preprocess_station(day_job(work), own, out, tables, observations)
        return Outcome(result, [work.store.add(out).key])


def orbits(work: Work) -> Outcome:
    return fit_orbits(work, work.tables_and_ephemerides())


def fit_orbits(work: Work, tables: Sequence[Path]) -> Outcome:
    with work.store.scratch() as folder:
        out = folder / "orbits.npz"
        result = stages.fit_a_priori_orbits(day_job(work), tables, out)
        return Outcome(result, [work.store.add(out).key])


def solve(work: Work) -> Outcome:
    jobs = work.jobs(*DAY_STAGES)
    given = prepared(work, work.tables_and_ephemerides(), jobs)
    if work.config.service.mode(work.run.mode).arc_days > 1:
        return solve_for_arcs(work, given, time.monotonic() - sum(job.seconds or 0.0 for job in jobs))
    with work.store.scratch() as folder:
        out = folder / "solution.npz"
        stages.solve_network(day_job(work), given.tables, given.stations, given.orbits, out, given.rejected)
        return Outcome(keys=[work.store.add(out).key])


def solve_for_arcs(work: Work, given: Prepared, began_s: float) -> Outcome:
    """Solve the day alone. The keys are those of the solution and of the day file, by which it joins arcs.

    `began_s` is the monotonic time at which all work on the day would have begun, had it been done in a row.
    """
    settings, mode = work.config.service, work.run.mode
    with work.store.scratch() as folder:
        out, day_file = folder / "solution.npz", folder / "day.npz"
        files = given.tables, given.stations, given.orbits
        summary = stages.solve_network(day_job(work), *files, out, given.rejected, day_file)
        outcome = Outcome(keys=[work.store.add(path).key for path in (out, day_file)])
    result = {
        "arc_days": settings.mode(mode).arc_days,
        "fingerprint": fingerprint(work.config),
        "doubts": doubts_of(plain(summary), settings, mode),
        "work_s": time.monotonic() - began_s,
    }
    return replace(outcome, result=result)


def prepared(work: Work, tables: list[Path], jobs: Sequence[Job]) -> Prepared:
    (fetch,), (fit,) = ([job for job in jobs if job.stage == stage] for stage in (Stage.FETCH, Stage.ORBITS))
    stations = [job for job in jobs if job.stage == Stage.PREPROCESS]
    rejected = {job.subject: job.message for job in stations if job.state != JobState.DONE}
    for station in (fetch.result or {}).get("excluded", ()):  # so never downloaded
        rejected[station] = "left out by the setting network.exclude_stations"
    (orbit_file,) = work.output_of(fit)
    return Prepared(tables, [path for job in stations for path in work.output_of(job)], orbit_file, rejected)


def fingerprint(config: Config) -> str:
    """Return a digest of all that decides a solution, apart from its input files."""
    parts = code_version(), snapshot(config), repr(read_exclusions(config.anomalies.exclusion_file))
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def export(work: Work) -> Outcome:
    last = [job for job in work.jobs(Stage.SOLVE, Stage.JOIN) if job.state == JobState.DONE][-1]
    (solution_file,) = work.paths((last.result or {})["keys"][:1])
    with work.store.scratch() as folder:
        paths = stages.export_products(day_job(work), solution_file, folder)
        return Outcome(keys=[work.store.add(path).key for path in paths])


def day_job(work: Work) -> stages.DayJob:
    day, end_h = day_and_hour(work.run.edition.end.replace(tzinfo=None))
    return stages.DayJob(day, work.run.mode, work.config, end_h)
