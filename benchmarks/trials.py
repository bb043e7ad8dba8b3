"""The runs by which the network solution is judged. The tests and `make accuracy` share them."""

import csv
from dataclasses import replace
from datetime import date

import numpy as np

from benchmarks.measures import SHARED_DATA, product
from polhode.analysis.compare.orbits import compare_orbits
from polhode.configuration.config import load_config
from polhode.core.constants import MAS_RAD
from polhode.core.timer import Timer
from polhode.earth.eop import packaged_eop
from polhode.estimation.integers import SIGNS
from polhode.formats.detect import Kind, scan
from polhode.formats.eop import write_eop
from polhode.formats.sp3 import read_sp3
from polhode.inputs.stations import files_by_station
from polhode.processing.network.day import DayJob, a_priori_orbits
from polhode.processing.network.solve import solve_day
from polhode.processing.positioning.ppp import run_ppp
from polhode.solutions.network.day import adjust_day
from polhode.solutions.simulation.scenario import Faults

FIRST_DAY = date(2020, 1, 1)
FAULTS = Faults(manoeuvres=("G05",), moved_stations=("S002",), slippy_stations=("S004",))


class RealDays:
    """Solves the two real days into a folder, each variant once."""

    def __init__(self, folder):
        self.folder = folder

    def solved(self, number, mode):
        """The standard run. Only the first day's rapid one has all its orbits from the broadcast message."""
        a_priori = [] if (number, mode) == (1, "rapid") else [self.day(number) / "a_priori"]
        return self._run(f"{number}{mode}", number, mode, a_priori)

    def from_other_centre(self):
        return self._run("other", 1, "rapid", [self.day(1) / "a_priori"])

    def from_prediction(self):
        return self._run("predicted", 2, "rapid", [*self.solved(1, "rapid").glob("*PRD*SP3*")])

    def with_moved_pole(self, shift_mas=2.0):
        table, path = packaged_eop(58_849), self.folder / "moved.eop"
        rows = np.abs(table.mjd - 58_849) < 20
        columns = {name: value[rows] for name, value in vars(table).items() if isinstance(value, np.ndarray)}
        columns |= {name: columns[name] + shift_mas * MAS_RAD for name in ("xp_rad", "yp_rad")}
        write_eop(path, replace(table, **columns))
        return self._run("moved", 1, "rapid", [path])

    def user_shift_m(self):
        """Return the median vector from `ppp` with Wuhan's products to that with our final ones, on the first day."""
        inputs, config = self.day(1) / "inputs", load_config([], ["positioning.systems=G"])
        ours = [product(self.solved(1, "final"), content) for content in ("ORB", "CLK")]
        theirs = [path for path in (self.day(1) / "reference" / "wuhan").iterdir() if "BIA" not in path.name]
        tables = [SHARED_DATA / "tables", *inputs.glob("*.DCB*")]
        shifts_m = []
        for path in sorted(scan([inputs])[Kind.observation])[::4]:
            a, b = (run_ppp([path], [*data, *tables], config).solution.position_m for data in (ours, theirs))
            shifts_m.append(a - b)
        return np.median(shifts_m, 0)

    def by_the_paper(self, *overrides):
        return self._run(f"paper{len(overrides)}", 1, "rapid", [], load_config(["paper"], overrides))

    @staticmethod
    def day(number):
        return SHARED_DATA / f"2020-00{number}"

    def _run(self, name, number, mode, more, config=None):
        out = self.folder / name
        if not (out / "summary.json").exists():
            data = [self.day(number) / "inputs", SHARED_DATA / "tables", *more]
            solve_day(date(2020, 1, number), mode, data, out, config)
        return out


def orbit_change_m(out, other, but=None):
    """Return the 1D RMS between two runs' GPS orbits, with no Helmert fit."""
    orbits = (read_sp3(product(folder, "ORB")) for folder in (out, other))
    gps = compare_orbits(*orbits).systems["G"]
    return float(np.sqrt(np.nanmean(gps.difference_m[:, [name != but for name in gps.satellites]] ** 2)))


def adjusted(folder, config, mode="rapid"):
    """Return the finished adjustment of a simulated day."""
    job, files = DayJob(FIRST_DAY, mode, config), scan([folder / "inputs"])
    (context, _), (stations, _) = job.context(files, Timer()), files_by_station(files, job.arc)
    apriori, findings = a_priori_orbits(job, context, files)
    return adjust_day(context, apriori, [job.tracks(paths) for paths in stations.values()], findings)


def count_fixes(folder, adjustment):
    """Count passes: fixed rightly, part of a wrong double difference, and left float.

    Simulate and solve without wind-up, whose whole turns would count from different epochs.
    """
    obs, linear, fixes = adjustment.obs, adjustment.linear, adjustment.fixed.fixes
    stretches = {}
    with (folder / "truth" / "ambiguities.csv").open() as file:
        for row in csv.DictReader(file):
            values = [float(row[key]) for key in ("first_s", "last_s", "n1_cycles", "n2_cycles")]
            stretches.setdefault((row["station"], row["satellite"]), []).append(values)
    true_cycles, (first_s, last_s) = np.zeros((obs.passes, 2)), obs.pass_spans_s()
    for k in np.unique(fixes.passes):
        own = np.array(
            stretches[
                linear.stations[obs.pass_station[k]].name, linear.states.satellites[obs.pass_satellite[k]]
            ]
        )
        overlap_s = np.minimum(own[:, 1], last_s[k]) - np.maximum(own[:, 0], first_s[k])
        true_cycles[k] = own[overlap_s.argmax(), 2:]
    wrong = fixes.cycles != true_cycles[fixes.passes, 0] @ SIGNS
    wrong |= (fixes.wide_lane_cycles - true_cycles @ [1, -1])[fixes.passes] @ SIGNS != 0
    fixed, spoilt = len(np.unique(fixes.passes)), len(np.unique(fixes.passes[wrong]))
    return {"right": fixed - spoilt, "wrong": spoilt, "missed": int(adjustment.fixed.eligible.sum()) - fixed}
