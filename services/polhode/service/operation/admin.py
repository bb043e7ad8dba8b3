"""What operators ask of the service. Each request is logged with who made it, and why."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from polhode.catalogue.database import lock
from polhode.catalogue.editions import Edition
from polhode.catalogue.jobs import job_name, jobs_of
from polhode.catalogue.runs import find_run, lock_day, locked_run, log, revisions, storable
from polhode.catalogue.selection import EditionRange
from polhode.catalogue.tables import (
    ARC_STAGES,
    RUN_STAGES,
    UNFINISHED_RUNS,
    Job,
    JobState,
    Priority,
    Product,
    Run,
    RunInput,
    RunState,
    Stage,
)
from polhode.configuration.config import Config
from polhode.configuration.modes import MODES
from polhode.core.errors import PolhodeError
from polhode.service import workflow
from polhode.service.operation.changes import Changes
from polhode.service.operation.left_out import check_left_out
from polhode.service.run_config import first_stage_reading, restored, snapshot

MAX_DAYS = 20_000  # in one request: more than GPS has had
MAX_REASON = 2000


@dataclass(frozen=True)
class Request:
    who: str
    reason: str
    now: datetime

    def __post_init__(self) -> None:
        if len(self.reason) > MAX_REASON:
            raise PolhodeError(f"the reason is longer than {MAX_REASON} characters")

    def text(self, done: str) -> str:
        return storable(f"{done} by {self.who}" + (f": {self.reason}" if self.reason else ""))

    def log(self, session: Session, run: Run, done: str) -> str:
        log(session, self.now, run.id, self.who, f"{run.title} {self.text(done)}")
        return self.text(done)


def editions_in(chosen: EditionRange) -> list[Edition]:
    """Return those of a range that has its first day and its mode."""
    assert chosen.first and chosen.mode
    first, last = chosen.first, chosen.last or chosen.first
    if not 0 <= (last - first).days < MAX_DAYS:
        raise PolhodeError(f"{first} to {last} is not a range of 1 to {MAX_DAYS} days")
    every = Edition(first, chosen.mode).through(Edition(last, chosen.mode, 23))
    return [edition for edition in every if chosen.holds(edition)]


def rerun(
    session: Session, config: Config, request: Request, edition: Edition, changes: Changes, backfill: bool
) -> Run:
    """Create the next revision. Those before it stay, and stay published until it is accepted."""
    if edition.end > request.now:
        raise PolhodeError(f"{edition.when} has not ended yet")
    lock_day(session, edition.day)
    earlier = revisions(session, *edition)
    if busy := next((run for run in earlier if run.state in UNFINISHED_RUNS), None):
        raise PolhodeError(f"{busy.title} is still {busy.state}: wait for it, or use `polhode cancel`")
    parent = None if changes.stage is Stage.FETCH else _parent(session, edition, changes.stage)
    run = Run(
        **edition._asdict(),
        revision=len(earlier) + 1,
        state=RunState.QUEUED,
        priority=Priority.BACKFILL if backfill else Priority.ROUTINE,
        requested_by=storable(request.who),
        reason=storable(request.reason),
        created_at=request.now,
        first_stage=changes.stage,
    )
    _configure(run, config, parent, changes)
    if not backfill:
        check_left_out(session, config, [edition], changes, parent)
    session.add(run)
    session.flush()
    if parent:
        _inherit(session, request.now, run, parent, changes.stage)
    request.log(session, run, f"requested from {changes.stage}" + (f" of {parent.title}" if parent else ""))
    for doubt in inherited_doubts(config, run):
        log(session, request.now, run.id, request.who, doubt, "warning")
    if not backfill:
        workflow.advance(session, request.now, run)
    return run


def inherited_doubts(config: Config, run: Run) -> list[str]:
    """Say what a rerun takes over from its parent that today's settings and code would do better."""
    if run.parent_revision is None:
        return []
    doubts, key = [], f"network.{run.mode}.datum"
    own = restored(config, run.configuration, []).network.mode(run.mode).datum
    usual = config.network.mode(run.mode).datum
    if own == "no_net_rotation" != usual:
        doubts.append(
            f"{run.title} keeps the datum no_net_rotation of revision {run.parent_revision}, whose origin moves "
            f"users by up to 2 cm: rerun from solve with --set {key}={usual}"
        )
    if run.first_stage == Stage.EXPORT and "+" not in (
        run.code_version or ""
    ):  # later versions name a commit
        doubts.append(
            f"{run.title} exports a solution that has no clock sigmas and too small orbit errors: rerun from solve"
        )
    return doubts


def _stages_before(stage: Stage) -> tuple[Stage, ...]:
    return RUN_STAGES[: RUN_STAGES.index(stage)]


def _parent(session: Session, edition: Edition, stage: Stage) -> Run:
    """Return the newest revision that finished every earlier stage and still has its files."""
    lock(session, "prune")
    needed = _stages_before(stage)
    for run in revisions(session, *edition):
        jobs = jobs_of(session, run, *needed)
        done = {job.stage for job in jobs if job.state == JobState.DONE}
        has_arc = any(job.stage in ARC_STAGES for job in jobs)
        is_whole = set(needed) - done <= ({Stage.NEIGHBOUR} if has_arc else set(ARC_STAGES))
        if is_whole and not run.pruned_at and all(job.state != JobState.CANCELLED for job in jobs):
            return run
    raise PolhodeError(
        f"no {edition.mode} run of {edition.when} has the files that {stage} needs: rerun it from fetch"
    )


def _configure(run: Run, config: Config, parent: Run | None, changes: Changes) -> None:
    stored, inherited = (parent.configuration, parent.overrides) if parent else (None, [])
    network = changes.config_after(config, parent).network
    overrides = list(changes.overrides)
    for key, before, more in (
        ("exclude_stations", network.exclude_stations, changes.without_stations),
        ("exclude_satellites", network.exclude_satellites, changes.without_satellites),
    ):
        if more:
            overrides.append(f"network.{key}={','.join(sorted({*before, *more}))}")
    for override in overrides:
        first = first_stage_reading(override) or Stage.FETCH
        key = override.partition("=")[0].strip()
        if {*key.lower().split(".")[1:2]} & (MODES.keys() - {run.mode}):
            raise PolhodeError(f"{key} has no effect on a {run.mode} run")
        if first in _stages_before(changes.stage):
            raise PolhodeError(f"{key} has no effect from {changes.stage} on: rerun from {first}")
    run.overrides = [*inherited, *overrides]
    if parent:
        run.configuration = snapshot(restored(config, stored, run.overrides))
        run.code_version, run.commit = parent.code_version, parent.commit  # until a stage is done again
        run.parent_revision = parent.revision


def _inherit(session: Session, now: datetime, run: Run, parent: Run, stage: Stage) -> None:
    for row in session.scalars(select(RunInput).filter_by(run_id=parent.id)).all():
        columns = {name: getattr(row, name) for name in ("key", "name", "sha256", "station", "spare")}
        session.add(RunInput(run_id=run.id, **columns))
    for job in jobs_of(session, parent, *_stages_before(stage)):
        columns = {name: getattr(job, name) for name in ("stage", "subject", "state", "message", "result")}
        name, worker = job_name(run, job.stage, job.subject), f"revision {parent.revision}"
        session.add(Job(name=name, run_id=run.id, worker=worker, created_at=now, finished_at=now, **columns))


def cancel(session: Session, request: Request, run_id: int) -> Run | None:
    """Stop a run, unless it has ended meanwhile. The scheduler does not create it again."""
    run = locked_run(session, run_id)
    if run.state not in UNFINISHED_RUNS:
        return None
    workflow.stop(session, request.now, run, RunState.CANCELLED, request.log(session, run, "cancelled"))
    return run


def release(
    session: Session, config: Config, request: Request, edition: Edition, revision: int | None
) -> Run:
    """Publish a held run, or bring back one that was withdrawn or superseded."""
    lock_day(session, edition.day)
    lock(session, "prune")
    run = find_run(session, edition, revision)
    if run.state not in (RunState.HELD, RunState.WITHDRAWN, RunState.SUPERSEDED):
        raise PolhodeError(
            f"{run.title} is {run.state}: only a held, withdrawn or superseded run is released"
        )
    if session.scalar(select(Product.name).filter_by(run_id=run.id).limit(1)) is None:
        raise PolhodeError(f"the products of {run.title} have been pruned: use `polhode rerun`")
    workflow.accept(session, request.now, config.service, run)
    run.message = request.log(session, run, "released")
    workflow.request_publication(session, request.now)
    return run


def withdraw(session: Session, request: Request, edition: Edition, revision: int | None) -> Run:
    """Take a run out of the published tree. The series falls back to the day's next best mode."""
    lock_day(session, edition.day)
    run = find_run(session, edition, revision, RunState.ACCEPTED)
    if run.state not in (RunState.ACCEPTED, RunState.HELD):
        raise PolhodeError(f"{run.title} is {run.state}: only an accepted or held run is withdrawn")
    run.state, run.message = RunState.WITHDRAWN, request.log(session, run, "withdrawn")
    workflow.request_publication(session, request.now)
    return run
