"""Solves consecutive days through the service's stages, alone and in arcs, and measures what jumps at midnight."""

from dataclasses import replace
from datetime import timedelta
from itertools import pairwise

import numpy as np

from benchmarks.lanes import lanes_of
from benchmarks.measures import product
from polhode.core.robust import MAD_TO_SIGMA
from polhode.core.systems import reference_system
from polhode.formats.clock import read_clock
from polhode.formats.detect import scan
from polhode.formats.erp import read_erp
from polhode.formats.sp3 import read_sp3
from polhode.inputs.stations import files_by_station
from polhode.processing.network import stages


class Series:
    """Each day is solved alone once, in a folder of its own. `data` gives a day's folders of inputs."""

    def __init__(self, folder, config, data):
        self.folder, self.config, self.data = folder, config, data

    def alone(self, day):
        """Return the folder of the day's own products."""
        job, work, files = self._job(day), self.folder / str(day), self.data(day)
        if not (work / "alone").exists():
            work.mkdir(parents=True, exist_ok=True)
            for name, paths in files_by_station(scan(files), job.arc)[0].items():
                stages.preprocess_station(job, paths, work / f"station_{name}.npz", files)
            stages.fit_a_priori_orbits(job, files, work / "orbits.npz")
            outputs = work / "orbits.npz", work / "alone.npz"
            stages.solve_network(job, files, self._stations(day), *outputs, day_out=self.day_file(day))
            stages.export_products(job, work / "alone.npz", work / "alone")
        return work / "alone"

    def day_file(self, day):
        return self.folder / str(day) / "day.npz"

    def in_arc(self, day, others, name="arc", config=None):
        """Return the folder of the day's products from an arc with the other days."""
        for each in (day, *others):
            self.alone(each)
        return self.joined(day, {other: self.day_file(other) for other in others}, name, config)

    def joined(self, day, day_files, name, config=None):
        job, work = replace(self._job(day), config=config or self.config), self.folder / str(day)
        inputs = self.data(day), self._stations(day), work / "alone.npz", self.day_file(day)
        stages.join_network(job, *inputs, day_files, {}, work / f"{name}.npz")
        stages.export_products(job, work / f"{name}.npz", work / name)
        return work / name

    def three_day_arcs(self, days):
        return [self.in_arc(day, [d for d in days if abs(d - day) == timedelta(1)]) for day in days]

    def _job(self, day):
        return stages.DayJob(day, "final", self.config)

    def _stations(self, day):
        return sorted((self.folder / str(day)).glob("station_*.npz"))


def orbit_jumps_m(before, after):
    """Return each satellite's jump in 3D. An SP3 file ends with the next midnight."""
    old, new = (read_sp3(product(folder, "ORB")) for folder in (before, after))
    return {
        name: float(np.linalg.norm(new.position_m[0, k] - old.position_m[-1, old.satellites.index(name)]))
        for k, name in enumerate(new.satellites)
        if name in old.satellites
    }


def pole_jump_rad(before, after):
    old, new = (read_erp(product(folder, "ERP")) for folder in (before, after))
    x = new.xp_rad - old.xp_rad - 43200 * (new.xp_rate_rad_s + old.xp_rate_rad_s)
    y = new.yp_rad - old.yp_rad - 43200 * (new.yp_rate_rad_s + old.yp_rate_rad_s)
    return float(np.hypot(x, y)[0])


def clock_jumps_s(before, after):
    """Return each GPS clock's step over midnight, less its usual step and the median satellite's."""
    old, new = (read_clock(product(folder, "CLK")) for folder in (before, after))
    names = [name for name in new.satellites if name[0] == "G" and name in old.satellites]
    old_s, new_s = (c.satellite_s[:, [c.satellites.index(name) for name in names]] for c in (old, new))
    jumps_s = new_s[0] - old_s[-1] - np.nanmedian(np.diff(old_s, axis=0), 0)
    return dict(zip(names, jumps_s - np.nanmedian(jumps_s), strict=True))


def lane_jumps_cycles(before, after):
    """Return the jumps of the GPS wide-lane and narrow-lane biases, but for whole cycles and a common value."""
    (old, new), system = (lanes_of(product(f, "OSB")) for f in (before, after)), reference_system()
    names, (f1, f2) = [name for name in new if name[0] == "G" and name in old], system.frequencies_hz()
    wide, phase_m = np.array([np.subtract(new[name], old[name]) for name in names]).T
    wide_left = _about_common(wide)
    whole = np.rint(wide - wide_left - (wide - wide_left)[0])
    return wide_left, _about_common(phase_m / system.narrow_lane_m - whole * f2 / (f1 - f2))


def midnight_figures(folders):
    """Take the medians over all midnights between consecutive days. A scatter is a robust standard deviation."""
    pairs = list(pairwise(folders))
    orbits = [item for pair in pairs for item in orbit_jumps_m(*pair).items()]
    wide, narrow = np.hstack([lane_jumps_cycles(*pair) for pair in pairs])
    clocks_s = [jump_s for pair in pairs for jump_s in clock_jumps_s(*pair).values()]
    return {
        **{
            f"{letter}_jump_mm": 1e3 * np.median([m for name, m in orbits if name[0] == letter])
            for letter in sorted({name[0] for name, _ in orbits})
        },
        "pole_jump_uas": np.degrees(np.median([pole_jump_rad(*pair) for pair in pairs])) * 3.6e9,
        "clock_scatter_ps": 1e12 * MAD_TO_SIGMA * np.nanmedian(np.abs(clocks_s)),
        "wide_scatter": MAD_TO_SIGMA * np.median(np.abs(wide)),
        "narrow_scatter": MAD_TO_SIGMA * np.median(np.abs(narrow)),
    }


def _about_common(cycles):
    turns = np.exp(2j * np.pi * cycles)
    return np.angle(turns / turns.sum()) / (2 * np.pi)
