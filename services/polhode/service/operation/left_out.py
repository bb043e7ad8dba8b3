"""Whether the stations and satellites that a rerun names are among those that it could use."""

from collections.abc import Collection, Sequence
from difflib import get_close_matches

from sqlalchemy import ColumnElement, func, select, tuple_
from sqlalchemy.orm import Session

from polhode.archive.station_list import read_station_list
from polhode.catalogue.editions import Edition
from polhode.catalogue.jobs import jobs_of
from polhode.catalogue.tables import Job, JobState, Run, RunInput, SatelliteStatistic, Stage, Station
from polhode.configuration.config import Config
from polhode.configuration.service import ServiceSettings
from polhode.core.errors import PolhodeError
from polhode.core.names import unmatched
from polhode.core.systems import SYSTEMS
from polhode.service.operation.changes import Changes
from polhode.service.run_config import config_of
from polhode.solutions.settings import NetworkSettings


def check_left_out(
    session: Session,
    config: Config,
    editions: Sequence[Edition],
    changes: Changes,
    parent: Run | None = None,
) -> None:
    """Refuse a name that matches nothing on any of the days: leaving it out would change nothing."""
    first, last, mode = editions[0], editions[-1], editions[0].mode
    start = tuple_(Run.day, Run.hour)
    in_range = (Run.mode == mode) & start.between((first.day, first.hour), (last.day, last.hour))
    runs = (Run.id == parent.id) if parent else in_range
    where = parent.title if parent else f"{first.when} to " * (last > first) + last.title
    before = config_of(config, parent).network if parent else NetworkSettings()
    after = changes.config_after(config, parent).network
    if parent:
        _require_change(session, parent, changes, before, after)
    anew = changes.stage is Stage.FETCH
    fetched = (
        session.scalar(select(func.count(start.distinct())).select_from(Run).join(RunInput).where(runs)) or 0
    )
    is_unseen = anew and fetched < len(editions)

    own = _stations_of(session, runs, with_spares=anew)
    possible = own | _possible_stations(session, config.service)
    _require_known(changes.without_stations, possible if is_unseen else own, "station", where)
    if changes.sets("network.exclude_stations"):
        # A whole list may repeat what was left out before, and from fetch it may name stations yet to come.
        known = possible if anew else own | {*before.exclude_stations}
        _require_known(after.exclude_stations, known, "station", where)

    own = _satellites_of(session, runs, after.mode(mode).systems, or_possible=is_unseen)
    _require_known(changes.without_satellites, own, "satellite", where)
    if changes.sets("network.exclude_satellites"):
        _require_known(after.exclude_satellites, own | {*before.exclude_satellites}, "satellite", where)
    for setting, names in after.estimate.named_satellites().items():
        if changes.sets(setting):
            _require_known(names, own, "satellite", where, f"for {setting}")


def _stations_of(session: Session, runs: ColumnElement[bool], with_spares: bool) -> set[str]:
    query = select(RunInput.station).join(Run).where(runs, RunInput.station != "")
    return set(session.scalars((query if with_spares else query.where(~RunInput.spare)).distinct()))


def _possible_stations(session: Session, settings: ServiceSettings) -> set[str]:
    """Return those that a fetch may bring: the candidates, and all that the catalogue knows."""
    return {*session.scalars(select(Station.id)), *read_station_list(settings.candidates_file)}


def _satellites_of(session: Session, runs: ColumnElement[bool], systems: str, or_possible: bool) -> set[str]:
    """Return those that the runs had. A system of which they had none counts with all its numbers."""
    judged = select(SatelliteStatistic.satellite).join(Run).where(runs)
    judged = judged.where(~SatelliteStatistic.left_out.contains("network.exclude_satellites"))
    fitted = select(func.jsonb_object_keys(Job.result["satellites"])).join(Run)
    seen = set(session.scalars(judged.union(fitted.where(runs, Job.stage == Stage.ORBITS))))
    for letter in systems:
        if or_possible or not any(name[0] == letter for name in seen):
            seen |= {f"{letter}{number:02d}" for number in range(1, SYSTEMS[letter].highest_number + 1)}
    return {name for name in seen if name[0] in systems}


def _require_change(
    session: Session, parent: Run, changes: Changes, before: NetworkSettings, after: NetworkSettings
) -> None:
    """Refuse to leave out what the parent was without, or to bring back a station that it never fetched."""
    unusable = {
        job.subject for job in jobs_of(session, parent, Stage.PREPROCESS) if job.state != JobState.DONE
    }
    without = {*unusable, *before.exclude_stations, *before.exclude_satellites}
    if again := sorted({*changes.without_stations, *changes.without_satellites} & without):
        raise PolhodeError(f"{parent.title} is without {', '.join(again)} already, so no revision is made")
    fetches = jobs_of(session, parent, Stage.FETCH)
    unfetched = {name for job in fetches for name in (job.result or {}).get("excluded", ())}
    if back := sorted(unfetched - {*after.exclude_stations}):
        raise PolhodeError(f"{parent.title} did not fetch {', '.join(back)}: rerun from fetch to use it")


def _require_known(
    names: Sequence[str], known: Collection[str], kind: str, where: str, purpose: str = "to leave out"
) -> None:
    if unknown := unmatched(names, known):
        alike = [name for name in sorted(known) if sorted(name) == sorted(unknown[0])]
        alike = alike or get_close_matches(unknown[0], known, n=1, cutoff=0.7)
        raise PolhodeError(
            f"{where} has no {kind} {', '.join(unknown)} {purpose}, so no revision is made"
            + (f": did you mean {alike[0]}?" if alike else "")
        )
