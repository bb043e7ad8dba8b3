"""How well orbits are split: at the real manoeuvres of published series, and at simulated burns."""

import csv
import tempfile
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from benchmarks.measures import SHARED_DATA, product
from benchmarks.trials import FIRST_DAY
from polhode.configuration.config import load_config
from polhode.core.arc import Arc
from polhode.core.time import mjd_of, mjd_of_epoch, seconds_since
from polhode.formats.detect import scan
from polhode.formats.sp3 import read_sp3, write_sp3
from polhode.inputs.tables import load_tables
from polhode.orbits.dynamics import OrbitModel
from polhode.orbits.settings import ForceSettings
from polhode.orbits.split_fit import fit_split_orbits
from polhode.processing.network.solve import solve_day
from polhode.solutions.simulation.burns import Burn
from polhode.solutions.simulation.day import simulate_day
from polhode.solutions.simulation.scenario import Faults

SERIES = SHARED_DATA / "series"
_MIDNIGHT = datetime.combine(FIRST_DAY, datetime.min.time())


def burn(satellite, clock, m_s, duration_s):
    hours, minutes = map(int, clock.split(":"))
    return Burn(satellite, _MIDNIGHT + timedelta(hours=hours, minutes=minutes), m_s, duration_s)


USUAL = (burn("G05", "11:22", 0.18, 60), burn("G12", "06:41", -0.08, 20), burn("G27", "16:52", 1.0, 600))
EDGES = (burn("G05", "00:41", 0.18, 60), burn("G12", "22:24", 0.1, 60), burn("G27", "23:48", 0.18, 60))
SMALL = (burn("G05", "09:13", 0.001, 0), burn("G12", "19:37", 0.005, 5), burn("G27", "14:02", 0.0005, 0))
TWICE = (burn("G05", "07:03", 0.2, 60), burn("G05", "13:04", -0.15, 60))


def real_manoeuvres():
    with (SERIES / "EVENTS.tsv").open() as file:
        return [row for row in csv.DictReader(file, delimiter="\t") if row["kind"] == "manoeuvre"]


def fit_real(event, others=0):
    """Fit the event's day, as the network fits its a priori orbits. Return the fit, and the manoeuvres found."""
    mjd = mjd_of(datetime.fromisoformat(event["time"]).date())
    files = (
        read_sp3(path) for path in sorted((SERIES / event["series"]).iterdir()) if "clk" not in path.name
    )
    sp3 = next(
        one for one in files if mjd_of_epoch(one.epochs[0]) == mjd and event["satellite"] in one.satellites
    )
    rest = [name for name in sp3.satellites if name[0] == "G" and name != event["satellite"]]
    names, tables = (
        [event["satellite"], *rest[:others]],
        load_tables(scan([SHARED_DATA / "tables"]), Arc(mjd)),
    )
    model = OrbitModel(tables.earth, Arc(mjd), [tables.vehicle(name) for name in names], ForceSettings())
    position_m = sp3.position_m[:, [sp3.satellites.index(name) for name in names]]
    smallest_m_s = load_config().network.manoeuvres.smallest_m_s
    return fit_split_orbits(model, seconds_since(mjd, sp3.epochs), position_m, 0.5, smallest_m_s)


def simulated(folder, burns, stations=32, interval_s=30):
    if not (folder / "truth").exists():
        simulate_day(FIRST_DAY, stations, "G", 1, folder, interval_s, faults=Faults(burns=burns))
    return folder


def solved(folder, name, interval_s=30, sp3=None, orbit_type="FIT"):
    """Solve from the broadcast message, or from `sp3` without its flags."""
    data = [folder / "inputs"]
    if sp3:
        data.append(folder / f"{name}.sp3")
        write_sp3(data[-1], replace(sp3, manoeuvre=None, orbit_type=orbit_type))
    config = load_config([], [f"preprocess.interval_s={interval_s}"])
    return solve_day(FIRST_DAY, "rapid", data, folder / name, config)


def truth(folder):
    return read_sp3(product(folder / "truth", "ORB"))


def errors_m(folder, name, satellite):
    """Return the product's times, and the satellite's 3D error at each, with no Helmert fit."""
    ours, true = read_sp3(product(folder / name, "ORB")), truth(folder)
    epochs, own, other = np.intersect1d(ours.epochs, true.epochs, return_indices=True)
    ours_m, true_m = (
        sp3.position_m[rows, sp3.satellites.index(satellite)] for sp3, rows in ((ours, own), (true, other))
    )
    return seconds_since(mjd_of(FIRST_DAY), epochs), np.linalg.norm(ours_m - true_m, axis=1)


def figures(folder, name, summary, one):
    """Return the errors of time and size, the minutes lost, and the orbit's errors an hour away and at worst."""
    found = min(
        (entry for entry in summary["manoeuvres"] if entry["satellite"] == one.satellite),
        key=lambda entry: abs(datetime.fromisoformat(entry["epoch"]) - one.time),
    )
    t_s, error_m = errors_m(folder, name, one.satellite)
    before_m, after_m = np.interp(one.middle_s(mjd_of(FIRST_DAY)) + np.array([-3600, 3600]), t_s, error_m)
    first, last = (datetime.fromisoformat(found[key]) for key in ("lost_from", "lost_to"))
    return {
        "time_s": (datetime.fromisoformat(found["epoch"]) - one.time).total_seconds(),
        "size_mm_s": 1e3 * (found["delta_v_m_s"] - abs(one.along_track_m_s)),
        "lost_min": (last - first).total_seconds() / 60,
        "before_mm": 1e3 * before_m,
        "after_mm": 1e3 * after_m,
        "worst_mm": 1e3 * np.nanmax(error_m),
    }


def show(folder, name, burns, **options):
    summary = solved(folder, name, **options)
    split = [entry["satellite"] for entry in summary["manoeuvres"]]
    print(f"{folder.name}, from {name}: split {split}, left out {list(summary['satellites_rejected'])}")
    for one in (one for one in burns if one.satellite in split):
        values = ", ".join(f"{key} {value:.3g}" for key, value in figures(folder, name, summary, one).items())
        print(
            f"  {one.satellite} {one.time:%H:%M} {one.along_track_m_s:g} m/s in {one.duration_s:g} s: {values}"
        )
    return summary


def main():
    for event in real_manoeuvres():
        fit, found = fit_real(event, others=40)
        texts = [f"{m.satellite} {timedelta(seconds=round(m.t_s))} {m.size_m_s:.3f} m/s" for m in found]
        print(f"{event['satellite']} {event['time']}: {', '.join(texts)}; RMS {1e3 * fit.rms_m[0]:.0f} mm")
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        for name, burns in {"usual": USUAL, "edges": EDGES, "small": SMALL, "twice": TWICE}.items():
            show(simulated(root / name, burns), "broadcast", burns)
        quiet = truth(simulated(root / "quiet", (), stations=10, interval_s=300))
        show(root / "usual", "prediction", USUAL, sp3=quiet, orbit_type="EXT")
        show(root / "usual", "sp3", USUAL, sp3=truth(root / "usual"))


if __name__ == "__main__":
    main()
