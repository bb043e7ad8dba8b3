"""Stages that take no time, to test the queue apart from the science. Validating and publishing are real."""

import json

import numpy as np

from polhode.catalogue.tables import JobState, Run, RunInput, Stage
from polhode.core.errors import PolhodeError
from polhode.core.time import mjd_of
from polhode.formats.sp3 import Sp3, write_sp3
from polhode.service.jobs import upkeep, validate
from polhode.service.jobs.work import Outcome
from polhode.service.run_config import snapshot
from tests.archive.stores import add_bytes

POSITIONS_M = {  # the corners of a tetrahedron: no point is over 70.53 degrees from one
    name: (3.68e6 * np.array(signs)).tolist()
    for name, signs in {
        "AAAA": (1, 1, 1),
        "BBBB": (1, -1, -1),
        "CCCC": (-1, 1, -1),
        "DDDD": (-1, -1, 1),
    }.items()
}
SETTINGS = {
    "service.gates.minimum_stations": 3,
    "service.gates.minimum_satellites": 1,
    "service.gates.largest_gap_deg": 120.0,
    "service.follow_up.quality": False,
    "service.follow_up.ppp_stations": 0,
    "service.follow_up.compare": False,
    "service.follow_up.combine": False,
    "service.follow_up.screen": False,
}


def summary_of(stations=tuple(POSITIONS_M), rejected=(), mjd=58849, xp_mas=70.0):
    residuals = {"phase_rms_m": 0.008, "code_rms_m": 0.9, "observations": 1000, "rejected": 3}
    return {
        "stations_used": list(stations),
        "stations_rejected": dict(rejected),
        "satellites_used": ["G01"],
        "satellites_rejected": {"G02": "no orbit"},
        "phase_rms_m": 0.008,
        "warnings": [],
        "eop": {
            **dict.fromkeys(("xp_rate_mas_day", "yp_rate_mas_day", "lod_ms", "ut1_minus_utc_s"), 0.1),
            **dict.fromkeys(("xp_sigma_mas", "yp_sigma_mas"), 0.02),
            **{"mjd": mjd + 0.5, "xp_mas": xp_mas, "yp_mas": 280.0},
            **{"a_priori_xp_mas": 70.0, "a_priori_yp_mas": 280.0},
        },
        "stations": {
            name: {**residuals, "position_m": POSITIONS_M[name], "in_datum": name != "DDDD"}
            for name in stations
        },
        "satellites": {"G01": {**residuals, "sigma_m": 0.02, "a_priori": "broadcast"}},
    }


def fetch(work):
    stored = {name: add_bytes(work.store, f"{name}.rnx", str(work.run.day).encode()) for name in POSITIONS_M}

    def record(session, _):
        session.get_one(Run, work.run.id).configuration = snapshot(work.config)
        for name, file in stored.items():
            session.add(
                RunInput(run_id=work.run.id, key=file.key, name=file.name, sha256=file.sha256, station=name)
            )

    return Outcome({"reaching_end": list(POSITIONS_M)}, record=record)


def preprocess(work):
    if work.job.subject in work.config.network.exclude_stations:
        raise PolhodeError("left out on request")
    header = {"receiver": "TOY", "antenna": "TOY", "eccentricity_enu_m": [0, 0, 0]}
    return Outcome(header, [work.store.add(work.observations(work.job.subject)[0], "passes.npz").key])


def solve(work):
    jobs = work.jobs(Stage.PREPROCESS)
    rejected = {job.subject: job.message for job in jobs if job.state != JobState.DONE}
    rejected |= dict.fromkeys(work.config.network.exclude_stations, "left out on request")
    used = [job.subject for job in jobs if job.subject not in rejected]
    summary = summary_of(used, rejected, mjd_of(work.run.day), 70.0 + (work.run.mode == "final"))
    return Outcome(keys=[add_bytes(work.store, "solution.npz", json.dumps(summary).encode()).key])


def export(work):
    (solution,) = work.output_of(work.jobs(Stage.SOLVE)[0])
    if work.run.edition.is_window:
        return Outcome(keys=[work.store.add(solution, "summary.json").key, _window_orbit(work)])
    names = "summary.json", f"TOY0OPS{work.run.mode[:3].upper()}_{work.run.day:%Y%j}0000_01D_15M_ORB.SP3"
    return Outcome(keys=[work.store.add(solution, name).key for name in names])


def window_errors_m(edition):
    """Return how far the observed and the predicted half are off."""
    return 0.0, 0.0


def _window_orbit(work):
    start = work.run.edition.start
    epochs = np.datetime64(start.replace(tzinfo=None), "ns") + np.arange(48) * np.timedelta64(1, "h")
    position_m = np.full((48, 1, 3), 1.5e7)
    position_m[:, 0, 0] += np.repeat(window_errors_m(work.run.edition), 24)
    with work.store.scratch() as folder:
        path = folder / f"TOY0OPSULT_{start:%Y%j%H}00_02D_01H_ORB.SP3"
        write_sp3(path, Sp3(epochs, "GPS", ("G01",), position_m, np.zeros((48, 1)), "IGS14", "TOY", "EXT"))
        return work.store.add(path).key


HANDLERS = {
    Stage.FETCH: fetch,
    Stage.PREPROCESS: preprocess,
    Stage.ORBITS: lambda _: Outcome(),
    Stage.SOLVE: solve,
    Stage.EXPORT: export,
    Stage.VALIDATE: validate.validate,
    Stage.PUBLISH: upkeep.publish,
    Stage.PRUNE: upkeep.prune,
}
