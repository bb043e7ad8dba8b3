"""The last stage of a run: judge the solution, and enter it in the catalogue."""

import json
import re
from collections.abc import Mapping
from dataclasses import asdict
from datetime import date, datetime
from pathlib import Path

from sqlalchemy import select
from sqlalchemy.orm import Session

from polhode.catalogue import stations
from polhode.catalogue.earlier import previous_window
from polhode.catalogue.runs import alert, previous_prediction
from polhode.catalogue.tables import (
    Anomaly,
    Base,
    Comparison,
    EopValue,
    JobState,
    Json,
    Product,
    Run,
    SatelliteStatistic,
    Stage,
    Station,
    StationStatistic,
)
from polhode.configuration.modes import mode_of_prediction
from polhode.formats.sp3 import read_sp3
from polhode.service import workflow
from polhode.service.gates import Gate, check_gates, orbit_jumps_m
from polhode.service.jobs.work import Outcome, Work, plain
from polhode.service.station_import import station_columns
from polhode.service.window_gates import overlap_m, prediction_jumps_m, window_gates

_LONG_NAME = re.compile(r"\w{7}(?P<solution>[A-Z]{3})_.*_(?P<content>[A-Z]{3})\.")


def validate(work: Work) -> Outcome:
    files = {product_kind(path.name): path for path in work.output_of(work.jobs(Stage.EXPORT)[0])}
    summary = plain(json.loads(files["SUMMARY"].read_bytes()))
    jumps_m, day_before = _jumps_m(work, files["ORB"])
    gates = check_gates(summary, jumps_m, work.config.service, work.run.mode)
    if work.run.edition.is_window:
        gates.pop("minimum_phase_biases", None)  # a window publishes no biases
        gates |= _of_window(work, files["ORB"], summary)
    headers = {
        job.subject: job.result or {} for job in work.jobs(Stage.PREPROCESS) if job.state == JobState.DONE
    }

    def record(session: Session, now: datetime) -> None:
        run = session.get_one(Run, work.run.id)
        run.summary, run.gates = summary, {name: asdict(gate) for name, gate in gates.items()}
        run.station_count, run.satellite_count = (
            len(summary["stations_used"]),
            len(summary["satellites_used"]),
        )
        run.datum_station_count = sum(bool(one.get("in_datum")) for one in summary["stations"].values())
        run.phase_rms_m = summary["phase_rms_m"]
        flags = _update_stations(session, run, summary, headers)
        session.add_all(_product(run, kind, path) for kind, path in files.items())
        session.add_all(_solution_rows(run, summary, flags, work.config.network.centre))
        compared = {"run_id": run.id, "reference": day_before, "compared_at": now}
        session.add_all(
            Comparison(quantity=f"jump_{name}_m", value=m, **compared) for name, m in jumps_m.items()
        )
        failed = [gate for gate in gates.values() if not gate.passed]
        workflow.conclude(session, now, work.config.service, run, [g.text for g in failed if g.holds])
        if weaknesses := "; ".join(gate.text for gate in failed if not gate.holds):
            alert(session, now, run, "weak", f"{run.title} is weak in a system: {weaknesses}")

    return Outcome(warnings=summary["warnings"], record=record)


def product_kind(name: str) -> str:
    parts = _LONG_NAME.match(name)
    if parts is None:
        return Path(name).stem.upper()
    if mode := mode_of_prediction(name):  # the copy whose name tells no mode is PRD_ORB or PRD_ERP
        return f"{mode.code}_PRD_{parts['content']}"
    return ("PRD_" if parts["solution"] == "PRD" else "") + parts["content"]


def _jumps_m(work: Work, orbit: Path) -> tuple[dict[str, float], str]:
    """Return each satellite's jump at midnight, and the name of the day before's file.

    A window is judged by the hours that it shares with the window before, if there is one.
    """
    if work.run.edition.is_window and (previous := _previous_window(work)):
        return overlap_m(work.run.edition, read_sp3(orbit), read_sp3(previous)), previous.name
    with work.catalogue.transaction() as session:
        prediction = previous_prediction(session, work.run)
    if prediction is None or not work.store.verify(prediction.key):
        return {}, ""
    return orbit_jumps_m(read_sp3(orbit), read_sp3(work.store.path(prediction.key))), prediction.name


def _previous_window(work: Work) -> Path | None:
    with work.catalogue.transaction() as session:
        previous = previous_window(session, work.run.edition)
    return work.store.path(previous.key) if previous and work.store.verify(previous.key) else None


def _of_window(work: Work, orbit: Path, summary: Json) -> dict[str, Gate]:
    previous, used = _previous_window(work), summary["stations_used"]
    jumps_m = prediction_jumps_m(work.run.edition, read_sp3(orbit), read_sp3(previous)) if previous else {}
    reaching_end = (work.jobs(Stage.FETCH)[0].result or {}).get("reaching_end", ())
    share = sum(station in reaching_end for station in used) / max(len(used), 1)
    return window_gates(work.config.service, work.run.mode, share, jumps_m)


def _product(run: Run, kind: str, path: Path) -> Product:
    key = "/".join(path.parts[-3:])
    size = path.stat().st_size
    return Product(
        run_id=run.id, name=path.name, kind=kind, key=key, sha256=path.parent.name, size_bytes=size
    )


def _update_stations(
    session: Session, run: Run, summary: Json, headers: Mapping[str, Json]
) -> dict[str, str]:
    """Return how each header disagrees with SINEX, and add the stations that no SINEX file has."""
    stations.lock_stations(session)
    known = {row.id: row for row in session.scalars(select(Station).where(Station.id.in_(headers)))}
    equipment, flags = stations.equipment_on(session, run.day), {}
    for name, header in headers.items():
        station = known.get(name)
        flags[name] = stations.header_flag(header, station, equipment.get(name, ()))
        if station is None and name in summary["stations_used"]:
            position_m = summary["stations"][name]["position_m"]
            session.add(station := Station(**station_columns(name, position_m, stations.FROM_HEADER)))
        if station and not run.edition.is_window and (station.last_seen or run.day) <= run.day:
            station.last_seen, station.header_flag = run.day, flags[name]
    return flags


def _solution_rows(run: Run, summary: Json, flags: Mapping[str, str], centre: str) -> list[Base]:
    rows: list[Base] = [EopValue(run_id=run.id, **_columns(EopValue, summary["eop"]))]
    for name, values in _with_left_out(summary, "stations").items():
        columns = _columns(StationStatistic, values)
        rows.append(StationStatistic(run_id=run.id, station=name, header_flag=flags.get(name, ""), **columns))
    for name, values in _with_left_out(summary, "satellites").items():
        rows.append(SatelliteStatistic(run_id=run.id, satellite=name, **_columns(SatelliteStatistic, values)))
    for found in summary.get("anomalies", ()):
        columns = {"centre": centre, **_columns(Anomaly, found)}
        day = date.fromisoformat(found["epoch"][:10]) if run.edition.is_window else run.day
        rows.append(Anomaly(day=day, run_id=run.id, details=found, **columns))
    return rows


def _with_left_out(summary: Json, group: str) -> dict[str, Json]:
    left_out = summary[f"{group}_rejected"]
    return {
        name: {**summary[group].get(name, {}), "left_out": left_out.get(name, "")}
        for name in {*summary[group], *left_out}
    }


def _columns(table: type[Base], values: Json) -> Json:
    return {
        key: value for key, value in values.items() if key in table.__table__.columns and value is not None
    }
