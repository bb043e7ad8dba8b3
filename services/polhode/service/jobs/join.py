"""The join stage: tie a run's own solution to those of its neighbouring days."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path

from polhode.catalogue.tables import DAY_STAGES, Json, Stage
from polhode.processing.network import stages
from polhode.service import workflow
from polhode.service.gates import doubts_of
from polhode.service.jobs import neighbours, solution
from polhode.service.jobs.work import Outcome, Work, plain

_RESERVE = 1.5  # times the work of one day, of which the join and the export take less than one


def join(work: Work) -> Outcome:
    """An arc never costs a day the product that it would have had alone."""
    found, missing = _neighbours(work)
    solved = work.jobs(Stage.SOLVE)[0].result or {}
    with work.store.scratch() as folder:
        out = folder / "solution.npz"
        if not (reason := _why_alone(work)):
            summary = _joined(work, solved, found, missing, out)
            if not solved["doubts"] and (doubts := doubts_of(summary, work.config.service, work.run.mode)):
                reason = f"a gate holds the arc, but not the day alone: {doubts}"
        if reason:
            _joined(work, solved, {}, missing | dict.fromkeys(found, reason), out)
        return Outcome(keys=[work.store.add(out).key])


def _neighbours(work: Work) -> tuple[dict[date, Path], dict[date, str]]:
    """Return the day files that there are, and the reason for each other day."""
    found, missing = {}, {}
    for job in work.jobs(Stage.NEIGHBOUR):
        day, result = date.fromisoformat(job.subject), job.result or {}
        if "day_file" in result:
            found[day] = work.store.path(result["day_file"])
        else:
            missing[day] = result.get("left_out", job.message)
    return found, missing


def _why_alone(work: Work) -> str:
    if work.job.subject == workflow.ALONE:
        return f"the join failed: {work.jobs(Stage.JOIN)[0].message}"
    if neighbours.is_too_late(work, neighbours.last_moment(work, _RESERVE)):
        return "there was no time to join it before the deadline"
    return ""


def _joined(
    work: Work, solved: Json, found: Mapping[date, Path], missing: Mapping[date, str], out: Path
) -> Json:
    given = solution.prepared(work, work.tables_and_ephemerides(), work.jobs(*DAY_STAGES))
    own, day_file = map(work.store.path, solved["keys"])
    files = given.tables, given.stations, own, day_file
    summary: Json = plain(stages.join_network(solution.day_job(work), *files, found, missing, out))
    return summary
