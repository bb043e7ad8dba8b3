"""The stage that turns a day's own solution into that of a long arc, on values in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

from polhode.core.errors import PolhodeError
from polhode.core.findings import Findings
from polhode.core.time import mjd_of
from polhode.processing.network.code_biases import with_measured_code_biases
from polhode.processing.network.day import DayJob, Solution, solution_of
from polhode.signals.preprocess import Tracks
from polhode.solutions.network.arcs.ends import DayEnds
from polhode.solutions.network.arcs.join import Chain, chain_days, solve_in_arc
from polhode.solutions.network.arcs.own_day import OwnDay, resumed
from polhode.solutions.network.context import Context
from polhode.solutions.network.size import arc_shortage


@dataclass(frozen=True)
class DayAlone:
    """A day's inputs, and what came of solving it alone. `findings` are those of its adjustment."""

    context: Context
    tracks: Sequence[Tracks]
    own: OwnDay
    findings: Findings
    solution: Solution


def arc_solution(
    job: DayJob, day: DayAlone, neighbours: Mapping[date, OwnDay], missing: Mapping[date, str]
) -> Solution:
    """Use as many of the neighbours as can be used. With none, the day's own solution stands, and says why."""
    ends, left_out = _usable(day, {mjd_of(when): own for when, own in neighbours.items()})
    chain = Chain(job.mjd, left_out | {mjd_of(when): why for when, why in missing.items()})
    if day.own.ends:
        with day.context.timer.stage("solve"):
            chain = chain_days(day.own.ends, ends, chain.left_out, day.context.network.arc)
    solution = day.solution
    if chain.midnights:
        try:
            solution = _joined(job, day, chain)
        except PolhodeError as error:
            chain = Chain(
                job.mjd, dict.fromkeys(ends, f"the joint solution failed: {error}") | chain.left_out
            )
    return _with_account(solution, chain)


def without_arc(job: DayJob, solution: Solution, missing: Mapping[date, str]) -> Solution:
    """Return a day's own solution, with the reason for each neighbour that it lacks."""
    return _with_account(solution, Chain(job.mjd, {mjd_of(when): why for when, why in missing.items()}))


def _with_account(solution: Solution, chain: Chain) -> Solution:
    warnings = [*solution.summary["warnings"], *chain.findings.warnings]
    return replace(solution, summary=solution.summary | {"warnings": warnings, "arc": chain.summary})


def _usable(day: DayAlone, neighbours: Mapping[int, OwnDay]) -> tuple[dict[int, DayEnds], dict[int, str]]:
    """Take the nearest days first, and return the reason for each that is not taken."""
    context, stations = day.context, len(day.own.station_position_m)
    ends: dict[int, DayEnds] = {}
    left_out = {}
    for mjd in sorted(neighbours, key=lambda mjd: (abs(mjd - context.mjd), mjd)):
        other = neighbours[mjd]
        unlike = [what for what, text in day.own.models.items() if other.models.get(what) != text]
        if short := arc_shortage(stations, context.mode, context.arc, context.network, len(ends) + 2):
            left_out[mjd] = short
        elif other.ends is None or day.own.ends is None:
            left_out[mjd] = (
                "there was too little memory to prepare the days for an arc (network.memory_limit_gb)"
            )
        elif other.ends.mjd != mjd:
            left_out[mjd] = "its solution is that of another day"
        elif unlike:
            left_out[mjd] = f"it was solved with another {unlike[0]}"
        else:
            ends[mjd] = other.ends
    return ends, left_out


def _joined(job: DayJob, day: DayAlone, chain: Chain) -> Solution:
    """The SINEX stays the day's own, since those who stack it count on days that are independent."""
    context, _ = with_measured_code_biases(day.context, day.tracks)
    context = replace(context, mode=context.mode.model_copy(update={"sinex": False}))
    adjustment = resumed(context, day.own, day.tracks, day.findings)
    with context.timer.stage("solve"):
        solve_in_arc(adjustment, chain)
    solution = solution_of(job, adjustment)
    products, note = solution.products, "From the arc {from} to {to}".format_map(chain.summary)
    products = replace(
        products,
        orbits=replace(products.orbits, comments=(*products.orbits.comments, note)),
        clocks=replace(products.clocks, comments=(*products.clocks.comments, note)),
        sinex=day.solution.products.sinex,
    )
    return replace(solution, products=products)
