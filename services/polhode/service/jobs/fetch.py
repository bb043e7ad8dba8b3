"""The fetch stage: wait for a day's data, choose its stations, and put its inputs in the store."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from pathlib import Path

from sqlalchemy.orm import Session

from polhode.archive import gathering, selection
from polhode.archive.fetch import Fetched
from polhode.archive.station_list import read_station_list
from polhode.catalogue import stations
from polhode.catalogue.earlier import predictions_for, solved_before
from polhode.catalogue.tables import Run, RunInput
from polhode.core.errors import PolhodeError
from polhode.core.names import unmatched
from polhode.core.version import code_version
from polhode.service import workflow
from polhode.service.jobs.work import NotYetError, Outcome, Work
from polhode.service.run_config import snapshot
from polhode.service.station_import import import_new_stations

_TRIES_WITH_FAULTS = 6  # even after its cut-off, a run gives an erring archive these chances


def fetch(work: Work) -> Outcome:
    run, settings, fetcher = work.run, work.config.service, work.fetcher()
    work.store.check_writable()
    is_cut_off = run.cutoff_at is None or work.now >= run.cutoff_at
    inputs = fetcher.inputs(run.day)
    tables = gathering.station_tables(inputs)
    warnings = [*inputs.warnings, *import_new_stations(work.catalogue, work.store, tables, run.day)]
    wanted = settings.mode(run.mode).stations
    count = wanted + (0 if run.edition.is_window else settings.follow_up.ppp_stations)
    known = _known(work, inputs)
    network = gathering.gather(fetcher, run.day, work.config, known, count, is_cut_off)
    predicted, solved = _our_products(work)

    has_ephemerides = gathering.has_ephemerides(inputs)
    lacks = gathering.lacks(work.config, inputs, len(network.files), has_ephemerides or bool(predicted))
    wishes = [] if has_ephemerides else ["no broadcast or third-party ephemerides have come"]
    wishes += gathering.systems_without_orbits(work.config, run.mode, inputs)
    wishes += gathering.days_without_orbits(inputs) if has_ephemerides else []
    wishes += gathering.shortfall(work.config, len(network.files), wanted)
    faults = {**inputs.failed, **(network.faults if len(network.files) < wanted else {})}
    _wait_if_worthwhile(work, is_cut_off, lacks, wishes, faults)

    warnings += network.warnings + _strangers(settings.candidates_file, {*known.positions_m, *network.listed})
    warnings += [f"going on although {text}" for text in wishes + gathering.named_faults(faults)]
    rows = _stored(work, {"": (*inputs.paths, *predicted, *solved)}, wanted)
    rows += _stored(work, network.files, wanted)

    def record(session: Session, _: datetime) -> None:
        row = session.get_one(Run, run.id)
        row.configuration, row.code_version = snapshot(work.config), code_version()

    result = {
        "stations": min(len(network.files), wanted),
        "absent": sorted(inputs.missing),
        "excluded": sorted(network.listed & set(work.config.network.exclude_stations)),
    }
    if run.edition.is_window:
        result["reaching_end"] = sorted(network.reaching_end)
    return Outcome(result, warnings=warnings, record=record, inputs=rows)


def _our_products(work: Work) -> tuple[list[Path], list[Path]]:
    """Return the predictions that the run may start from, and the orbits that lengthen its own."""
    with work.catalogue.transaction() as session:
        groups = predictions_for(session, work.run.edition), solved_before(session, work.run.edition)
    predicted, solved = (
        [work.store.path(p.key) for p in group if work.store.verify(p.key)] for group in groups
    )
    return predicted, solved


def _known(work: Work, inputs: Fetched) -> gathering.Known:
    with work.catalogue.transaction() as session:
        positions_m = stations.positions_m(session)
        merit = selection.merits(*stations.recent_record(session, work.run.day))
    return gathering.Known(positions_m, merit, inputs.files.get(gathering.LOADING_TABLES, ()))


def _strangers(candidates_file: Path | None, known: set[str]) -> list[str]:
    """Warn of names in the operator's own list that neither the catalogue nor the archives have."""
    if candidates_file and (names := unmatched(read_station_list(candidates_file), known)):
        return [f"service.candidates_file names {', '.join(names)}, which no archive or SINEX file has"]
    return []


def _wait_if_worthwhile(
    work: Work, is_cut_off: bool, lacks: list[str], wishes: list[str], faults: Mapping[str, str]
) -> None:
    settings, run = work.config.service, work.run
    pause = timedelta(minutes=settings.schedule.poll_minutes)
    if faults:
        pause = min(pause, workflow.pause_after(settings, work.job.attempts))
    reasons = "; ".join((lacks or wishes) + gathering.named_faults(faults))
    if run.cutoff_at and not is_cut_off and reasons:
        until = min(work.now + pause, run.cutoff_at)
        raise NotYetError(f"waiting until {run.cutoff_at:%Y-%m-%d %H:%M}: {reasons}", until)
    give_up = max(run.cutoff_at or work.job.created_at, work.job.created_at)
    give_up += timedelta(hours=settings.schedule.outage_h)
    if faults and (work.now < give_up if lacks else work.job.attempts < _TRIES_WITH_FAULTS):
        raise NotYetError(f"waiting for an archive: {reasons}", work.now + pause)
    if lacks:
        raise PolhodeError(f"{reasons}. When the data have come, use `polhode rerun`")


def _stored(work: Work, files: Mapping[str, Sequence[Path]], wanted: int) -> list[RunInput]:
    rows = {}
    for place, (station, paths) in enumerate(files.items()):
        for stored in map(work.store.add, paths):
            rows[stored.key] = RunInput(
                run_id=work.run.id,
                key=stored.key,
                name=stored.name,
                sha256=stored.sha256,
                station=station,
                spare=place >= wanted,
            )
    return list(rows.values())
