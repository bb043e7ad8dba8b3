"""How well orbits are split: at the real manoeuvres of published series, and at planted and simulated burns."""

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
from polhode.core.constants import SPEED_OF_LIGHT_M_S
from polhode.core.geometry import east_north_up, geodetic
from polhode.core.time import mjd_of, mjd_of_epoch, seconds_since
from polhode.core.timer import Timer
from polhode.formats.detect import scan
from polhode.formats.sp3 import read_sp3, write_sp3
from polhode.inputs.stations import files_by_station
from polhode.inputs.tables import load_tables
from polhode.orbits.dynamics import PULSES, OrbitModel
from polhode.orbits.manoeuvres import resized
from polhode.orbits.settings import ForceSettings
from polhode.orbits.split_fit import fit_split_orbits
from polhode.processing.network.day import DayJob, a_priori_orbits, adjusted, solution_of
from polhode.processing.network.solve import solve_day
from polhode.signals import troposphere
from polhode.solutions.network.apriori import orbit_model
from polhode.solutions.simulation.burns import Burn
from polhode.solutions.simulation.day import simulate_day
from polhode.solutions.simulation.scenario import Faults

SERIES = SHARED_DATA / "series"
_PATHS = {}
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


def figures(summary, one, t_s, error_m):
    """Return the errors of time and size, the minutes lost, and the orbit's errors an hour away and at worst."""
    found = min(
        (entry for entry in summary["manoeuvres"] if entry["satellite"] == one.satellite),
        key=lambda entry: abs(datetime.fromisoformat(entry["epoch"]) - one.time),
    )
    before_m, after_m = np.interp(
        one.middle_s(mjd_of(FIRST_DAY)) + np.array([-3600, 3600]), t_s, error_m, np.nan, np.nan
    )
    first, last = (datetime.fromisoformat(found[key]) for key in ("lost_from", "lost_to"))
    return {
        "time_s": (datetime.fromisoformat(found["epoch"]) - one.time).total_seconds(),
        "size_mm_s": 1e3 * (found["delta_v_m_s"] - abs(one.along_track_m_s)),
        "lost_min": (last - first).total_seconds() / 60,
        "before_mm": 1e3 * before_m,
        "after_mm": 1e3 * after_m,
        "worst_mm": 1e3 * np.nanmax(error_m),
    }


def planted(tracks, burns, context, apriori):
    """Add to real tracks what the burns do to the ranges. The simulator's pulses move the a priori orbits."""
    for one in (one for one in burns if one.satellite in tracks.satellites):
        path_m, burnt_m = (path[tracks.epoch] for path in _paths_m(one, context, apriori))
        known = context.tables.position(tracks.header.station, tracks.header.approx_position_m)
        station_m = known.position_m if known else tracks.header.approx_position_m
        own = tracks.satellite == tracks.satellites.index(one.satellite)
        change_m = own * (_range_m(burnt_m, station_m) - _range_m(path_m, station_m))
        tracks = replace(tracks, phase_m=tracks.phase_m + change_m, code_m=tracks.code_m + change_m)
    return tracks


def _paths_m(one, context, apriori):
    """Return Earth-fixed positions and inertial velocities (T, 2, 3), without the burn and with it."""
    if one not in _PATHS:
        times_s, each_m_s = one.pulses(context.mjd)
        forces = context.forces.model_copy(update={"pulse_times_s": tuple(times_s)})
        model = orbit_model(replace(context, forces=forces), apriori.earth(context), [one.satellite] * 2)
        parameters = resized(
            apriori.parameters[[apriori.satellites.index(one.satellite)] * 2], model.estimated.shape[1]
        )
        parameters[1, PULSES] = np.tile([0, each_m_s, 0], len(times_s))
        path = model.propagate(parameters, context.t_s, partials=False)
        rotation = model.earth.gcrs_from_itrs(context.mjd, context.t_s)
        _PATHS[one] = np.stack([path.position_m @ rotation, path.velocity_m_s @ rotation], 2).swapaxes(0, 1)
    return _PATHS[one]


def _range_m(state, station_m):
    """The air counts too: by evening a burn has changed the elevation by a tenth of a degree."""
    delay_s = np.linalg.norm(state[:, 0] - station_m, axis=1, keepdims=True) / SPEED_OF_LIGHT_M_S
    ray_m, place = state[:, 0] - state[:, 1] * delay_s - station_m, geodetic(station_m)
    range_m, mjd = np.linalg.norm(ray_m, axis=1), mjd_of(FIRST_DAY)
    weather, mapping = troposphere.gpt(mjd, *place), troposphere.gmf(mjd, *place)
    sine = np.clip(ray_m @ east_north_up(station_m)[2] / range_m, 0.02, 1)
    dry_m = troposphere.zenith_hydrostatic_delay_m(weather.pressure_hpa, place[0], place[2])
    wet_m = troposphere.zenith_wet_delay_m(weather.temperature_c)
    return range_m + dry_m * mapping.hydrostatic(sine) + wet_m * mapping.wet(sine)


def real_day(burns):
    """Solve 2020-001 with burns in its real data, from a broadcast message that knows nothing of them."""
    day, job = SHARED_DATA / "2020-001", DayJob(FIRST_DAY, "rapid", load_config())
    files = scan([day / "inputs", SHARED_DATA / "tables"])
    context, stations = job.context(files, Timer())[0], files_by_station(files, job.arc)[0]
    apriori, findings = a_priori_orbits(job, context, files)
    tracks = [planted(job.tracks(paths), burns, context, apriori) for paths in stations.values()]
    solution = solution_of(job, adjusted(context, apriori, tracks, findings))
    ours, code = solution.products.orbits, read_sp3(next((day / "reference" / "code").iterdir()))
    epochs, own, other = np.intersect1d(ours.epochs, code.epochs, return_indices=True)
    t_s, errors = seconds_since(context.mjd, epochs), {}
    for one in burns:
        path_m, burnt_m = _paths_m(one, context, apriori)[:, np.searchsorted(context.t_s, t_s), 0]
        true_m = code.position_m[other, code.satellites.index(one.satellite)] + burnt_m - path_m
        error_m = ours.position_m[own, ours.satellites.index(one.satellite)] - true_m
        errors[one] = t_s, np.linalg.norm(error_m, axis=1)
    report("2020-001, against CODE", solution.summary, errors)


def report(title, summary, errors):
    split = [entry["satellite"] for entry in summary["manoeuvres"]]
    print(f"{title}: split {split}, left out {list(summary['satellites_rejected'])}")
    for one in (one for one in errors if one.satellite in split):
        values = ", ".join(f"{key} {value:.3g}" for key, value in figures(summary, one, *errors[one]).items())
        print(
            f"  {one.satellite} {one.time:%H:%M} {one.along_track_m_s:g} m/s in {one.duration_s:g} s: {values}"
        )


def show(folder, name, burns, **options):
    summary = solved(folder, name, **options)
    errors = {one: errors_m(folder, name, one.satellite) for one in burns}
    report(f"{folder.name}, from {name}", summary, errors)
    return summary


def main():
    for event in real_manoeuvres():
        fit, found = fit_real(event, others=40)
        texts = [f"{m.satellite} {timedelta(seconds=round(m.t_s))} {m.size_m_s:.3f} m/s" for m in found]
        print(f"{event['satellite']} {event['time']}: {', '.join(texts)}; RMS {1e3 * fit.rms_m[0]:.0f} mm")
    for burns in (USUAL, EDGES, SMALL):
        real_day(burns)
    with tempfile.TemporaryDirectory() as scratch:
        show(simulated(Path(scratch) / "32 simulated stations", USUAL), "broadcast", USUAL)
        sparse = simulated(Path(scratch) / "12 simulated stations", USUAL, 12, 300)
        show(sparse, "broadcast", USUAL, interval_s=300)


if __name__ == "__main__":
    main()
