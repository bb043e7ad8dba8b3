"""A whole network day, or an arc of days, in one process, with no queue or database."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

from polhode.configuration.config import Config, load_config
from polhode.configuration.modes import DAY_H, LONGEST_ARC_DAYS, day_and_hour, mode_named
from polhode.core.errors import PolhodeError
from polhode.core.findings import Findings, stations_left_out, warned
from polhode.core.threads import started_map
from polhode.core.timer import Timer
from polhode.core.timescales import own_leap_seconds
from polhode.formats.detect import Kind, scan
from polhode.inputs.channels import KnownChannels
from polhode.inputs.leap_seconds import use_leap_seconds
from polhode.inputs.orbit_files import without_predictions
from polhode.inputs.stations import files_by_station, hours_observed_before
from polhode.processing.network.arc import DayAlone, arc_solution
from polhode.processing.network.compile_ahead import compiling_ahead
from polhode.processing.network.day import DayJob, Files, a_priori_orbits, adjusted, solution_of
from polhode.processing.network.export import export
from polhode.processing.report.page import REPORT, write_report
from polhode.signals.preprocess import Tracks
from polhode.solutions.network.apriori import APriori
from polhode.solutions.network.arcs.own_day import OwnDay, own_day
from polhode.solutions.network.context import Context
from polhode.solutions.network.stations import require_enough

_LEAST_EARLIER_H = 3  # fewer are not worth a second solution
_EARLIER_INTERVAL_S = 300.0  # enough for orbits, and far cheaper than the clocks' 30 s
_Progress = Callable[[str], None]


def solve_day(
    day: date,
    mode: str,
    data: Sequence[Path],
    out: Path,
    config: Config | None = None,
    progress: Callable[[str], None] = lambda step: None,
    *,
    arc_from: date | None = None,
    arc_to: date | None = None,
) -> dict[str, Any]:
    """Solve a day from the files under the `data` folders, write the products to `out`, and return the summary.

    With `arc_from` or `arc_to`, the days from the one to the other are solved together.
    Raise PolhodeError, with nothing written, if the day cannot be solved.
    """
    if not mode_named(mode).is_daily:
        raise PolhodeError(f"the mode {mode} solves the 24 hours before a time, and no day: use solve_window")
    job = DayJob(day, mode, config or load_config())
    return _solve(job, data, out, progress, _other_days(job, arc_from or day, arc_to or day))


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
def _solve(
    job: DayJob, data: Sequence[Path], out: Path, progress: _Progress, other_days: Sequence[date] = ()
) -> dict[str, Any]:
    if out.exists() and not out.is_dir():
        raise PolhodeError(f"{out}: the products need a folder, and this is a file")
    timer = Timer()
    with timer.stage("inputs"):
        files = scan(data)
    context, apriori, tracks, findings = _prepared(job, files, timer, progress)
    if job.is_window and not context.earlier_orbits:
        context, of_earlier = _with_earlier_window(job, context, files)
        findings += of_earlier
    adjustment = adjusted(context, apriori, tracks, findings, job.config.typed)
    solution = solution_of(job, adjustment)
    if other_days:
        alone = DayAlone(context, tracks, own_day(adjustment), adjustment.findings, solution)
        del adjustment  # only one day at a time is in memory
        solution = arc_solution(job, alone, *_neighbours(job, other_days, files, timer, progress))
    progress("writing the products")
    (out / REPORT).unlink(missing_ok=True)  # a failed export must not leave a report of other files
    export(job, solution, out, timer)
    write_report(out, solution.summary, [one.header for one in tracks])
    return solution.summary


def _with_earlier_window(job: DayJob, context: Context, files: Files) -> tuple[Context, Findings]:
    """Solve the window that starts with the observations before this one, so that the prediction has a longer arc."""
    hours = hours_observed_before(files, job.arc, min(job.config.network.prediction_earlier_h, DAY_H))
    if hours < _LEAST_EARLIER_H:
        return context, Findings()
    interval_s = max(job.config.preprocess.interval_s, _EARLIER_INTERVAL_S)
    coarse = job.config.preprocess.model_copy(update={"interval_s": interval_s})
    day, end_h = day_and_hour(job.end - timedelta(hours=hours))
    earlier = DayJob(day, job.mode, job.config.model_copy(update={"preprocess": coarse}), end_h)
    name = f"the observations of the {hours} h before"
    try:
        with context.timer.stage("earlier_window"):
            prepared = _prepared(earlier, files, Timer(), lambda step: context.progress(f"{name}: {step}"))
            orbits = solution_of(earlier, adjusted(*prepared)).products.orbits
    except PolhodeError as error:
        return context, warned(f"the prediction does without {name}: {' '.join(str(error).split())}")
    return replace(context, earlier_orbits={name: without_predictions(orbits)}), Findings()


def _other_days(job: DayJob, first: date, last: date) -> list[date]:
    if not first <= job.day <= last:
        raise PolhodeError(f"the arc from {first} to {last} does not hold the day {job.day}")
    if (last - first).days >= LONGEST_ARC_DAYS:
        raise PolhodeError(f"the arc from {first} to {last} is too long: it may have {LONGEST_ARC_DAYS} days")
    days = (first + timedelta(number) for number in range((last - first).days + 1))
    return [day for day in days if day != job.day]


def _neighbours(
    job: DayJob, days: Sequence[date], files: Files, timer: Timer, progress: _Progress
) -> tuple[dict[date, OwnDay], dict[date, str]]:
    """Solve each of the other days alone. Return those that could be, and why not the rest."""
    solved, missing = {}, {}
    for day in days:
        try:
            solved[day] = _neighbour(replace(job, day=day), files, timer, progress)
        except PolhodeError as error:
            missing[day] = " ".join(str(error).split())
    return solved, missing


def _neighbour(job: DayJob, files: Files, timer: Timer, progress: _Progress) -> OwnDay:
    adjustment = adjusted(*_prepared(job, files, timer, lambda step: progress(f"{job.day}: {step}")))
    solution_of(job, adjustment)  # refuses a day that is not sound
    return own_day(adjustment)


def _prepared(
    job: DayJob, files: Files, timer: Timer, progress: _Progress
) -> tuple[Context, APriori, list[Tracks], Findings]:
    """Read the stations, and fit the a priori orbits meanwhile."""
    with timer.stage("inputs"):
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
    return context, apriori, tracks, findings


def _tracks_or_reason(job: DayJob, name: str, paths: Sequence[Path], channels: KnownChannels) -> Tracks | str:
    try:
        tracks = job.tracks(paths, channels)
    except PolhodeError as error:
        return str(error)
    if name != tracks.header.station:
        tracks = replace(tracks, header=replace(tracks.header, station=name, long_id=""))
    return tracks
