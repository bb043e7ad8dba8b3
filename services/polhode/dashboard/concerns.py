"""What needs the operator, the most pressing first, each with what to do about it."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime

from sqlalchemy.orm import Session

from polhode.catalogue import views
from polhode.catalogue.editions import Edition
from polhode.catalogue.tables import UNFINISHED_RUNS, Alert, Run, RunState
from polhode.catalogue.views import Row
from polhode.dashboard import commands
from polhode.dashboard.commands import Advice, command, on_day
from polhode.dashboard.culprits import diagnose, weakness
from polhode.dashboard.gate_rows import GateRow, gate_rows
from polhode.dashboard.rendering import duration
from polhode.dashboard.status import LATE_PROBLEM
from polhode.processing.report.figures import system_name
from polhode.service.lateness import OwedDay

DAYS_SHOWN = 5  # each takes a few queries
_ENDED = (RunState.HELD, RunState.FAILED, RunState.CANCELLED, RunState.WITHDRAWN, RunState.SUPERSEDED)


@dataclass(frozen=True)
class Concern:
    """`is_grave` is false if no product that is due is at stake, or if the day may still be on time by itself."""

    headline: str
    cause: str
    steps: Sequence[Advice]
    is_grave: bool = True
    run_id: int | None = None
    gates: Sequence[GateRow] = ()


def day_concerns(session: Session, status: Row, owed: Sequence[OwedDay]) -> tuple[list[Concern], int]:
    """Return the days that are late, will be, or have ended without a product, and how many more there are."""
    forecasts = {run["id"]: run["forecast"] for run in status["unfinished"]}
    at_risk = {
        key for key, end in forecasts.items() if end and end["bound"] != "by" and (end["margin_s"] or 0) < 0
    }
    days = [d for d in owed if _is_amiss(d) or d.run_id in at_risk]
    days.sort(key=lambda day: day.deadline_at, reverse=True)
    is_owed = Run.id.in_([day.run_id for day in days if day.run_id])
    query = views.runs_query().where(views.is_troubled(status["now"]), ~is_owed)
    others = views.page_of(session, query, views.Paging(size=DAYS_SHOWN))
    chosen: list[tuple[OwedDay | None, int | None]] = [(day, day.run_id) for day in days]
    chosen = [*chosen, *((None, run["id"]) for run in others.items)][:DAYS_SHOWN]
    runs = views.runs_with_gates(session, [run_id for _, run_id in chosen if run_id])
    found = []
    for day, run_id in chosen:
        if day and run_id is None:
            found.append(_without_run(day, status["now"]))
        elif run_id:
            run = runs[run_id]
            figures = views.run_figures(session, run_id) if run["state"] == RunState.HELD else {}
            found.append(concern_of(run | figures, day, status["now"]))
    return found, len(days) + others.total - len(found)


def needs_advice(run: Row, day: OwedDay | None) -> bool:
    """Whether a run's own page tells what to do. The run has its day's `revisions`."""
    if run["state"] in (RunState.HELD, RunState.FAILED):
        return all(
            one["revision"] <= run["revision"]
            for one in run["revisions"]
            if Edition.of(one) == Edition.of(run)
        )
    return day is not None and _is_amiss(day)


def _is_amiss(day: OwedDay) -> bool:
    return not day.set_aside and (day.late or day.state in _ENDED)


def concern_of(run: Row, day: OwedDay | None, now: datetime) -> Concern:
    """`day` is the run's day if that is owed. A held run comes with its stations and satellites."""
    day = None if day and day.set_aside else day
    cause, steps = _advice(run, day)
    if day and run["state"] in _ENDED and day.key.is_window:
        steps.append(Advice("Or leave it: once a later window is published, this one is not owed."))
    elif day and run["state"] in _ENDED:
        steps.append(Advice("If the day cannot be saved, give it up:", commands.set_aside(run)))
    is_under_way = run["state"] in UNFINISHED_RUNS
    return Concern(
        _headline(run, day, now),
        cause,
        steps,
        is_grave=day is not None and (day.late or not is_under_way),
        run_id=run["id"],
        gates=gate_rows(run["gates"]) if run["state"] == RunState.HELD else (),
    )


def _headline(run: Row, day: OwedDay | None, now: datetime) -> str:
    name = Edition.of(run).title
    state = "has failed" if run["state"] == RunState.FAILED else f"is {run['state']}"
    if day is None:
        return f"Revision {run['revision']} of {name} {state}."
    if day.late:
        still = state.replace("is ", "is still ") if run["state"] in UNFINISHED_RUNS else state
        why = "is not in the published tree" if run["state"] == RunState.ACCEPTED else still
        return f"{name} is {_time_to(day, now)} late, and {why}."
    if run["state"] in UNFINISHED_RUNS:
        return f"{name} is likely to miss its deadline, in {_time_to(day, now)}."
    return f"{name} {state}, and is due in {_time_to(day, now)}."


def _time_to(day: OwedDay, now: datetime) -> str:
    return duration((day.deadline_at - now).total_seconds())


def _advice(run: Row, day: OwedDay | None) -> tuple[str, list[Advice]]:
    if run["state"] == RunState.HELD:
        diagnosis = diagnose(run)
        release = Advice("Or, if you trust it, publish it as it is:", commands.release(run))
        return f"Likely culprit: {diagnosis.culprit[0].lower()}{diagnosis.culprit[1:]}", [
            diagnosis.rerun,
            release,
        ]
    cause, noun = day.message if day else run["message"], Edition.of(run).noun
    cause = f"Cause: {cause}" if cause else ""
    if run["state"] == RunState.ACCEPTED:
        return cause, [Advice("Publish it, which also repairs damaged files:", command("publish"))]
    if run["state"] in UNFINISHED_RUNS:
        return cause, [Advice("The run goes on by itself. See what holds it up:", on_day("logs", run))]
    if run["state"] == RunState.FAILED:
        again = Advice(f"Mend the cause, and solve the {noun} again:", commands.rerun(run))
        return cause, [Advice("Read its log:", on_day("logs", run)), again]
    back = [Advice("Or publish this revision again:", commands.release(run))] if run["gates"] else []
    return cause, [Advice(f"Solve the {noun} again:", commands.rerun(run)), *back]


def _without_run(day: OwedDay, now: datetime) -> Concern:
    made_up = "goes on with the newest window" if day.key.is_window else "makes up missed days by itself"
    return Concern(
        f"{day.key.title} is {_time_to(day, now)} late, and has no run.",
        f"Cause: {day.message}",
        [
            Advice(f"Check the scheduler, which {made_up}:", command("doctor")),
            Advice(f"If the {day.key.noun} is not wanted, give it up:", commands.set_aside(asdict(day))),
        ],
    )


def weak_system(session: Session, run: Row, gate: GateRow) -> Concern:
    """The run is accepted, and the gate is one that only warns."""
    return Concern(
        f"{Edition.of(run).title} is weak in {system_name(gate.system) if gate.system else 'its phase biases'}.",
        weakness(run | views.run_figures(session, run["id"]), gate),
        [Advice("If more of its data have come since, solve the day again:", commands.rerun(run))],
        is_grave=False,
        run_id=run["id"],
    )


def service_concerns(session: Session, status: Row) -> Iterator[Concern]:
    if faults := [text for text in status["problems"] if not text.startswith(LATE_PROBLEM)]:
        step = Advice("Find what has stopped, and start it again:", command("doctor"))
        yield Concern(" ".join(faults), "", [step])
    publishing = views.alerts_query().where(
        Alert.kind == "failed", Alert.run_id.is_(None), Alert.resolved_at.is_(None)
    )
    for alert in views.rows(session, publishing.limit(1)):
        step = Advice("Mend the cause, and publish again:", command("publish"))
        yield Concern("Publishing has failed.", f"Cause: {alert['message']}", [step])
