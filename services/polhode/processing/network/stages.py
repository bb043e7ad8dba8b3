"""The stages of a network day as jobs: files in, one file out, and no harm in running one twice."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from polhode.core.errors import PolhodeError
from polhode.core.findings import Findings, stations_left_out
from polhode.core.timer import Timer
from polhode.core.timescales import own_leap_seconds
from polhode.formats.detect import Kind, scan
from polhode.inputs.channels import KnownChannels
from polhode.inputs.leap_seconds import use_leap_seconds
from polhode.processing.network.arc import DayAlone, arc_solution, without_arc
from polhode.processing.network.day import DayJob, a_priori_orbits, adjusted, solution_of
from polhode.processing.network.export import export
from polhode.processing.network.results import StageResult, load_result, save_result
from polhode.solutions.network.arcs.own_day import own_day

__all__ = [
    "DayJob",
    "export_products",
    "fit_a_priori_orbits",
    "join_network",
    "preprocess_station",
    "solve_network",
]


@own_leap_seconds()
def preprocess_station(
    job: DayJob,
    observation_files: Sequence[Path],
    out: Path,
    files: Sequence[Path] = (),
    all_observation_files: Sequence[Path] = (),
) -> dict[str, Any]:
    """Raise PolhodeError if the station is unusable. The day's other files give leap seconds and channels."""
    timer = Timer()
    with timer.stage("preprocess"):
        found = scan(files) | {Kind.observation: list(all_observation_files)}
        use_leap_seconds(found[Kind.leap_seconds], [])  # the orbit fit reports on them
        tracks = job.tracks(observation_files, KnownChannels(found, job.mjd))
    save_result(out, StageResult(tracks, Findings(), timer))
    header = tracks.header
    return {
        "station": header.station,
        "receiver": header.receiver_type,
        "antenna": header.antenna_type,
        "eccentricity_enu_m": header.eccentricity_enu_m.tolist(),
        "approx_position_m": header.approx_position_m.tolist()
        if np.isfinite(header.approx_position_m).all()
        else None,
        "observations": len(tracks.epoch),
        "passes": tracks.passes,
        "slips": tracks.slips,
        "warnings": list(tracks.warnings),
    }


@own_leap_seconds()
def fit_a_priori_orbits(job: DayJob, files: Sequence[Path], out: Path) -> dict[str, Any]:
    timer = Timer()
    with timer.stage("orbit_fit"):
        found = scan(files)
        context, of_tables = job.context(found, timer)
        apriori, of_orbits = a_priori_orbits(job, context, found)
    findings = of_tables + of_orbits
    save_result(out, StageResult(apriori, findings, timer))
    return {
        "satellites": {name: apriori.source(name).kind for name in apriori.satellites},
        "warnings": findings.warnings,
    }


@own_leap_seconds()
def solve_network(
    job: DayJob,
    files: Sequence[Path],
    station_files: Sequence[Path],
    orbit_file: Path,
    out: Path,
    rejected: Mapping[str, str] | None = None,
    day_out: Path | None = None,
) -> dict[str, Any]:
    """`rejected` holds the stations that earlier stages left out, with the reason.

    `day_out` is where to keep what `join_network` needs of this day, in its own arc or in another day's.
    """
    job.require_memory(len(station_files))
    orbits, stations = load_result(orbit_file, job), [load_result(path, job) for path in station_files]
    timer = orbits.timer
    timer.seconds["preprocess"] = round(sum(station.timer.seconds["preprocess"] for station in stations), 3)
    with timer.stage("inputs"):
        context, of_tables = job.context(scan(files), timer)
    findings = orbits.findings + stations_left_out(rejected or {}) + of_tables
    adjustment = adjusted(context, orbits.value, [station.value for station in stations], findings)
    solution = solution_of(job, adjustment)
    if day_out:
        save_result(day_out, StageResult(own_day(adjustment), adjustment.findings, Timer()))
    save_result(out, StageResult(solution, Findings(), timer))
    return solution.summary


@own_leap_seconds()
def join_network(
    job: DayJob,
    files: Sequence[Path],
    station_files: Sequence[Path],
    solution_file: Path,
    day_file: Path,
    neighbours: Mapping[date, Path],
    missing: Mapping[date, str],
    out: Path,
) -> dict[str, Any]:
    """Solve the day in an arc, from the inputs and outputs of its `solve_network`, and its neighbours' day files.

    `missing` gives the reason for each other day of the arc that was wanted.
    """
    alone, found, missing = load_result(solution_file, job), {}, dict(missing)
    for day, path in neighbours.items():
        try:
            found[day] = load_result(path, job).value
        except (PolhodeError, OSError) as error:
            missing[day] = f"its solution cannot be read: {error}"
    if found:
        with alone.timer.stage("inputs"):
            own, (context, _) = load_result(day_file, job), job.context(scan(files), alone.timer)
            tracks = [load_result(path, job).value for path in station_files]
        day_alone = DayAlone(context, tracks, own.value, own.findings, alone.value)
        solution = arc_solution(job, day_alone, found, missing)
    else:
        solution = without_arc(job, alone.value, missing)
    save_result(out, StageResult(solution, Findings(), alone.timer))
    return solution.summary


def export_products(job: DayJob, solution_file: Path, out_dir: Path) -> list[Path]:
    """Return the products' paths, and that of `summary.json` last."""
    result = load_result(solution_file, job)
    return export(job, result.value, out_dir, result.timer)
