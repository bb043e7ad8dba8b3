"""A whole network day in one process, with no queue or database."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import Any

from polhode.configuration.config import Config, load_config
from polhode.configuration.modes import day_and_hour, mode_named
from polhode.core.errors import PolhodeError
from polhode.core.findings import stations_left_out, warned
from polhode.core.threads import started_map
from polhode.core.timer import Timer
from polhode.core.timescales import own_leap_seconds
from polhode.formats.detect import Kind, scan
from polhode.inputs.channels import KnownChannels
from polhode.inputs.leap_seconds import use_leap_seconds
from polhode.inputs.stations import files_by_station
from polhode.processing.network.compile_ahead import compiling_ahead
from polhode.processing.network.day import DayJob, a_priori_orbits, network_solution
from polhode.processing.network.export import export
from polhode.processing.report.page import REPORT, write_report
from polhode.signals.preprocess import Tracks
from polhode.solutions.network.stations import require_enough


def solve_day(
    day: date,
    mode: str,
    data: Sequence[Path],
    out: Path,
    config: Config | None = None,
    progress: Callable[[str], None] = lambda step: None,
) -> dict[str, Any]:
    """Solve a day from the files under the `data` folders, write the products to `out`, and return the summary.

    Raise PolhodeError, with nothing written, if the day cannot be solved.
    """
    if not mode_named(mode).is_daily:
        raise PolhodeError(f"the mode {mode} solves the 24 hours before a time, and no day: use solve_window")
    return _solve(DayJob(day, mode, config or load_config()), data, out, progress)


def solve_window(
    end: datetime,
    mode: str,
    data: Sequence[Path],
    out: Path,
    config: Config | None = None,
    progress: Callable[[str], None] = lambda step: None,
) -> dict[str, Any]:
    """Solve the 24 hours before `end`, a whole hour of GPS time, and predict the next 24. See `solve_day`."""
    if mode_named(mode).is_daily:
        raise PolhodeError(f"the mode {mode} solves whole days: use solve_day")
    day, end_h = day_and_hour(end)
    return _solve(DayJob(day, mode, config or load_config(), end_h), data, out, progress)


@own_leap_seconds()
@compiling_ahead()
def _solve(job: DayJob, data: Sequence[Path], out: Path, progress: Callable[[str], None]) -> dict[str, Any]:
    if out.exists() and not out.is_dir():
        raise PolhodeError(f"{out}: the products need a folder, and this is a file")
    timer = Timer()
    with timer.stage("inputs"):
        files = scan(data)
        stations, findings = files_by_station(files, job.arc)
        require_enough(len(stations), job.config.network.minimum_stations, findings)
        progress(job.require_memory(len(stations)))
        use_leap_seconds(files[Kind.leap_seconds], [])  # the tables report on them
    channels = KnownChannels(files, job.mjd)
    with started_map(lambda station: _tracks_or_reason(job, *station, channels), stations.items()) as finish:
        with timer.stage("inputs"):
            context, of_tables = job.context(files, timer, progress)
        with timer.stage("orbit_fit"):
            progress("fitting a priori orbits")
            apriori, of_orbits = a_priori_orbits(job, context, files)
        with timer.stage("preprocess"):
            progress(f"reading and screening {len(stations)} stations")
            results = finish()
    unread = {name: why for name, why in zip(stations, results, strict=True) if isinstance(why, str)}
    findings += of_tables + of_orbits + stations_left_out(unread)
    tracks = [result for result in results if isinstance(result, Tracks)]
    if "positioning.exclude_satellites" in job.config.typed:
        findings += warned(
            "--set positioning.exclude_satellites leaves nothing out of a network: use network.exclude_satellites"
        )
    solution = network_solution(job, context, apriori, tracks, findings, job.config.typed)
    progress("writing the products")
    (out / REPORT).unlink(missing_ok=True)  # a failed export must not leave a report of other files
    export(job, solution, out, timer)
    write_report(out, solution.summary, [one.header for one in tracks])
    return solution.summary


def _tracks_or_reason(job: DayJob, name: str, paths: Sequence[Path], channels: KnownChannels) -> Tracks | str:
    try:
        tracks = job.tracks(paths, channels)
    except PolhodeError as error:
        return str(error)
    if name != tracks.header.station:
        tracks = replace(tracks, header=replace(tracks.header, station=name, long_id=""))
    return tracks
