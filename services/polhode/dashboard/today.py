"""The overview's answers: is each mode's product out, is it good, and what must the operator do?"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy.orm import Session

from polhode.catalogue import views
from polhode.catalogue.editions import Edition
from polhode.catalogue.tables import RunState
from polhode.catalogue.views import Row
from polhode.configuration.modes import MODES
from polhode.configuration.service import ServiceSettings
from polhode.dashboard.commands import Advice, on_day
from polhode.dashboard.concerns import Concern, day_concerns, service_concerns, weak_system
from polhode.dashboard.gate_rows import GateRow, gate_rows
from polhode.service.lateness import OwedDay
from polhode.service.publishing.layout import run_folder


@dataclass(frozen=True)
class ModeToday:
    """Where one mode stands."""

    mode: str
    newest: Row | None  # its newest accepted run
    owed: OwedDay | None  # the newest day that is due and not out, unless a later one is out
    under_way: Row | None  # that day's run, if it is unfinished
    days_behind: int  # from `newest` to the newest day, or window, whose deadline has passed
    judged: Row | None  # the newest solution: the owed day's if that is held, or else `newest`
    gates: Sequence[GateRow]  # of `judged`

    @property
    def folder(self) -> str:
        return run_folder(*Edition.of(self.newest)) if self.newest else ""


@dataclass(frozen=True)
class Today:
    """`first` is the concern to act on: a service that has stopped goes before any day, as no rerun would start."""

    modes: Sequence[ModeToday]
    concerns: Sequence[Concern]
    more_days: int
    first: Concern | None


def today(session: Session, settings: ServiceSettings, status: Row, owed: Sequence[OwedDay]) -> Today:
    modes = _modes(session, settings, status, owed)
    days, more = day_concerns(session, status, owed)
    service = list(service_concerns(session, status))
    stale = [
        _stale(one.newest, one.days_behind, settings)
        for one in modes
        if one.newest and one.days_behind and not status["late_by_mode"][one.mode]
    ]
    weak = [
        weak_system(session, one.judged, gate)
        for one in modes
        for gate in one.gates
        if one.judged and one.judged["state"] == RunState.ACCEPTED and gate.verdict == "warning"
    ]
    concerns = sorted([*days, *stale, *service, *weak], key=lambda concern: not concern.is_grave)
    return Today(modes, concerns, more, next(iter([*service, *concerns]), None))


def _modes(
    session: Session, settings: ServiceSettings, status: Row, owed: Sequence[OwedDay]
) -> list[ModeToday]:
    """Return the modes that are scheduled, or have a product."""
    newest = {run["mode"]: run for run in status["latest"]}
    unfinished = {run["id"]: run for run in status["unfinished"]}
    modes = []
    for mode in MODES:
        run = newest.get(mode)
        day = next(
            (one for one in owed if one.mode == mode and (not run or one.key >= Edition.of(run))), None
        )
        if not (run or day or mode in settings.schedule.modes):
            continue
        judged_id = day.run_id if day and day.state == RunState.HELD else run and run["id"]
        judged = views.runs_with_gates(session, [judged_id])[judged_id] if judged_id else None
        behind = _days_behind(Edition.of(run), settings, status["now"]) if run else 0
        under_way = unfinished.get(day.run_id) if day else None
        modes.append(
            ModeToday(mode, run, day, under_way, behind, judged, gate_rows(judged and judged["gates"]))
        )
    return modes


def _days_behind(newest: Edition, settings: ServiceSettings, now: datetime) -> int:
    """Go by the clock alone: a product is stale to its users even if the later days were set aside."""
    if newest.mode not in settings.schedule.modes:
        return 0
    overdue = Edition.last_ended(newest.mode, now - timedelta(hours=settings.mode(newest.mode).deadline_h))
    return max(newest.steps_to(overdue), 0)


def _stale(run: Row, days_behind: int, settings: ServiceSettings) -> Concern:
    newest, last_day = Edition.of(run), settings.schedule.last_day
    wanted, noun = newest.shifted(days_behind), newest.noun
    if last_day and Edition(last_day, newest.mode) < wanted:
        cause = f"Cause: the schedule ends on {last_day}."
        step = Advice("To go on, remove service.schedule.last_day, and restart the scheduler.")
    else:
        cause = f"Cause: the later {noun}s are set aside, or were never scheduled."
        step = Advice(f"Solve the newest {noun} that is due:", on_day("rerun", wanted._asdict()))
    behind = f"{days_behind} {noun}{'s' * (days_behind > 1)} behind"
    headline = f"The newest {newest.mode} product is stale: it is of {newest.when}, {behind}."
    return Concern(headline, cause, [step], run_id=run["id"])
