"""A span that is not a day from midnight takes the same way through the network solution."""

from dataclasses import dataclass

import numpy as np

from benchmarks import trials
from benchmarks.measures import product
from polhode.analysis.compare.orbits import compare_orbits
from polhode.configuration.config import load_config
from polhode.core.arc import Arc
from polhode.core.constants import DAY_S, MAS_RAD
from polhode.core.time import seconds_since
from polhode.core.timer import Timer
from polhode.formats.detect import scan
from polhode.formats.erp import read_erp
from polhode.formats.sp3 import read_sp3
from polhode.inputs.stations import files_by_station
from polhode.processing.network.day import DayJob, a_priori_orbits, adjusted, solution_of
from polhode.solutions.simulation.day import simulate_day


@dataclass(frozen=True)
class WindowJob(DayJob):
    @property
    def arc(self):
        return Arc(self.mjd, 5 * 3600, 23 * 3600, 300, margins_s=(3600, 3 * 3600))


def test_a_window_is_solved_whole_and_published_in_part(tmp_path):
    files = scan([simulate_day(trials.FIRST_DAY, 20, "G", 3, tmp_path, interval_s=300, ideal=True).inputs])
    job = WindowJob(trials.FIRST_DAY, "rapid", load_config([], ["preprocess.interval_s=300"]))
    (context, _), (stations, _) = job.context(files, Timer()), files_by_station(files, job.arc)
    apriori, findings = a_priori_orbits(job, context, files)
    apriori.pole[2] += 10 * MAS_RAD / DAY_S  # by the arc's middle, two hours after noon, that is 0.8 mas
    tracks = [job.tracks(paths) for paths in stations.values()]
    products = solution_of(job, adjusted(context, apriori, tracks, findings)).products

    def hours(product):
        return (seconds_since(job.mjd, product.epochs[[0, -1]]) / 3600).round(2).tolist()

    assert (hours(products.orbits), hours(products.predicted_orbits)) == ([6, 20], [20, 44])
    assert hours(products.clocks) == hours(products.troposphere) == [6, 19.92]
    np.testing.assert_array_equal(products.orbits.clock_s[:-1], products.clocks.satellite_s)
    assert abs(products.eop.xp_rad - read_erp(product(tmp_path / "truth", "ERP")).xp_rad) < 0.2 * MAS_RAD
    truth = read_sp3(product(tmp_path / "truth", "ORB"))
    for orbits, limit_m in ((products.orbits, 0.04), (products.predicted_orbits, 0.08)):
        assert np.sqrt(np.nanmean(compare_orbits(orbits, truth).systems["G"].difference_m ** 2)) < limit_m
