"""The figures of docs/ultra.md: real ultra-rapid windows, and predictions from series of other centres' orbits."""

import argparse
import json
import tempfile
from dataclasses import replace
from datetime import datetime
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.measures import SHARED_DATA, product
from polhode.analysis.compare.common import fit_helmert
from polhode.analysis.compare.eop import compare_eop
from polhode.configuration.config import load_config
from polhode.core.arc import Arc
from polhode.core.constants import DAY_S, MAS_RAD
from polhode.core.time import mjd_of_epoch, seconds_since
from polhode.formats.detect import scan
from polhode.formats.erp import read_erp
from polhode.formats.sp3 import read_sp3
from polhode.inputs.hindsight import eop_known_at_end
from polhode.inputs.tables import load_tables
from polhode.orbits.dynamics import SHADOW, STATE, OrbitModel
from polhode.orbits.fit import fit_orbits
from polhode.orbits.precise import interpolate_clocks, interpolate_orbits
from polhode.orbits.settings import ForceSettings
from polhode.processing.network.solve import solve_window
from polhode.solutions.network.end_states import EndStates, carried_on, end_state, transition
from polhode.solutions.network.longer_arc import earlier_orbits, lengthened

DAYS = [SHARED_DATA / f"2020-00{number}" for number in (1, 2)]
SERIES = {
    "gbm_2016-01-31_10d": (2, 4, 6, 8),
    "igs_2009-12-31_8d": (2, 4, 6),
    "cod-rapid_2011-08-28_7d": (2, 5),
}
# A centre's day stands in for our solution, with about our errors, as if it had eight independent positions.
_ACCURACY_M, _POSITIONS = {"G": 0.015, "R": 0.04}, 8
_EVENT_M = 5.0  # a prediction that is further off has met a manoeuvre or a jump, which none can foresee


def solved_window(hour, out, earlier=None, earlier_h=24, second_inputs=DAYS[1] / "inputs"):
    """Solve the window that ends on the second real day, from the `earlier` run's products if there is one."""
    data = [SHARED_DATA / "tables", DAYS[0] / "inputs", second_inputs]
    data += [earlier] if earlier else [day / "a_priori" for day in DAYS]
    solve_window(
        datetime(2020, 1, 2, hour),
        "ultra",
        data,
        out,
        load_config([], [f"network.prediction_earlier_h={earlier_h}"]),
    )
    return out


def against_code(out):
    """CODE's orbits end with the second day, and so does each comparison."""
    ours, eop = read_sp3(product(out, "ORB")), compare_eop(read_erp(product(out, "ERP"))).differences
    stated = json.loads((out / "summary.json").read_text())["prediction"]["satellites"]
    code, mjd = [read_sp3(next((day / "reference" / "code").iterdir())) for day in DAYS], 58_849
    t_s = seconds_since(mjd, ours.epochs)
    error_m = ours.position_m - interpolate_orbits(code, mjd, t_s, ours.satellites)[0]
    hours, figures = (t_s - t_s[0]) / 3600 - 24, {"satellites": len(ours.satellites)}
    for name, first, last in (("observed_mm", -24, 0), ("first_6_h_mm", 0, 6), ("predicted_mm", 0, 24)):
        rows = (hours >= first) & (hours < last)
        figures[name] = 1e3 * _rms(fit_helmert(ours.position_m[rows], error_m[rows])[1])
    figures["predicted_hours"] = np.isfinite(error_m[hours >= 0]).any((1, 2)).sum() / 4
    sigma_m = [stated[name]["sigma_6h_m"] for name in ours.satellites]
    figures["first_6_h_over_sigma"] = np.median(_rms(error_m[(hours >= 0) & (hours < 6)], (0, 2)) / sigma_m)
    clock_s = interpolate_clocks(code, mjd, t_s, ours.satellites).clock_s
    error_s = (ours.clock_s - clock_s)[(hours >= 0) & (hours < 6)]
    figures["first_6_h_clock_ns"] = 1e9 * np.nanmedian(_rms(error_s - np.nanmedian(error_s, 1)[:, None], 0))
    for row, half in enumerate(("observed", "predicted")):
        figures[f"{half}_pole_uas"] = 1e3 * np.hypot(eop["xp_rad"], eop["yp_rad"])[row] / MAS_RAD
        figures[f"{half}_lod_us"] = 1e6 * eop["lod_s"][row]
    return figures


def _rms(values, axis=None):
    return np.sqrt(np.nanmean(values**2, axis))


class SeriesDay:
    """One day of a series as if we had solved it, with the Earth orientation that was known at its end."""

    def __init__(self, series, number, satellites=None):
        paths = sorted((SHARED_DATA / "series" / series).iterdir())[number - 1 : number + 2]
        self.before, today, self.after = map(read_sp3, paths)
        self.arc = Arc(mjd_of_epoch(today.epochs[0]))
        names = satellites or [name for name in today.satellites if name[0] in _ACCURACY_M]
        position_m = today.position_m[:, [today.satellites.index(name) for name in names]]
        whole = np.isfinite(position_m).all((0, 2))
        names, position_m = tuple(np.array(names)[whole].tolist()), position_m[:, whole]
        accuracy_m = np.array([_ACCURACY_M[name[0]] for name in names])
        self.solved = replace(
            today, satellites=names, position_m=position_m, accuracy_m=accuracy_m, manoeuvre=None
        )
        self.t_s, tables = seconds_since(self.arc.mjd, today.epochs), load_tables(_table_files(), self.arc)
        self._earth = replace(tables.earth, eop=eop_known_at_end(tables.earth.eop, self.arc))
        self._vehicles = [tables.vehicle(name) for name in names]
        self.states = self._end_states()

    def lengthened(self):
        earlier = earlier_orbits(
            {"before": replace(self.before, accuracy_m=None)}, self.arc, self.solved, DAY_S
        )
        own = self.t_s, self.solved.position_m, self.solved.accuracy_m
        return lengthened(self._model(-DAY_S, DAY_S), self.states, *own, earlier)

    def errors_m(self, states):
        """Return the prediction's errors (T, S, 3) through the next day, and its sigmas (T, S)."""
        t_s = np.arange(DAY_S, 2 * DAY_S, 1800.0)
        position_m, sigma_m = carried_on(self._model(DAY_S, 2 * DAY_S), states, t_s)
        return position_m - interpolate_orbits([self.after], self.arc.mjd, t_s, self.solved.satellites)[
            0
        ], sigma_m

    def _model(self, start_s, end_s):
        return OrbitModel(self._earth, Arc(self.arc.mjd, start_s, end_s), self._vehicles, ForceSettings())

    def _end_states(self):
        model, sigma_m = self._model(0, DAY_S), self.solved.accuracy_m * np.sqrt(len(self.t_s) / _POSITIONS)
        parameters = fit_orbits(model, self.t_s, self.solved.position_m, sigma_m).parameters
        trajectory = model.propagate(parameters, self.t_s)
        partials = np.nan_to_num(trajectory.partials) * model.estimated[:, None]
        self.eclipsed = np.abs(partials[..., SHADOW]).any((0, 2, 3))
        rows = (partials / sigma_m[:, None, None]).swapaxes(0, 1).reshape(len(sigma_m), -1, partials.shape[3])
        priors = np.eye(rows.shape[2]) / np.minimum(model.prior_sigma, 1e3)[:, None]
        root = np.linalg.inv(np.linalg.qr(np.hstack([rows, priors]), mode="r")) * model.estimated[..., None]
        state, by_parameters = end_state(trajectory, DAY_S)
        values = np.column_stack([state, parameters[:, STATE.stop :]])
        return EndStates(values, transition(np.nan_to_num(by_parameters)) @ root)


@cache
def _table_files():
    return scan([SHARED_DATA / "tables"])


def series_figures():
    """Return, for each kind of satellite and length of arc, figures that have no Helmert fit."""
    rows = {}
    for series, numbers in SERIES.items():
        for day in (SeriesDay(series, number) for number in numbers):
            both = {"24 h": day.errors_m(day.states), "48 h": day.errors_m(day.lengthened().states)}
            for k in np.flatnonzero(np.abs(both["24 h"][0]).max((0, 2)) < _EVENT_M):
                kind = "R" if day.solved.satellites[k][0] == "R" else "G eclipse" if day.eclipsed[k] else "G"
                for length, (error_m, sigma_m) in both.items():
                    values = [_rms(table[:count, k]) for count in (12, 48) for table in (error_m, sigma_m)]
                    rows.setdefault(f"{kind} {length}", []).append(values)
    return {
        name: {
            "satellite_days": len(table),
            "first_6_h_mm": 1e3 * _rms(table[:, 0]),
            "predicted_mm": 1e3 * _rms(table[:, 2]),
            "first_6_h_over_sigma": np.median(table[:, 0] / table[:, 1]),
            "predicted_over_sigma": np.median(table[:, 2] / table[:, 3]),
        }
        for name, table in ((name, np.array(rows[name])) for name in sorted(rows))
    }


def window_figures(folder):
    """The first window has no earlier observations. The last run has the first one's product and no other SP3."""
    runs = {f"{hour:02d} h": solved_window(hour, folder / str(hour)) for hour in (0, 6, 12, 18)}
    runs |= {
        f"{hour:02d} h alone": solved_window(hour, folder / f"{hour}-", earlier_h=0) for hour in (6, 12, 18)
    }
    runs["12 h after 00"] = solved_window(12, folder / "12+", folder / "0")
    return {name: against_code(out) for name, out in runs.items()}


def _print(columns):
    print(f"\n{'':22}", *(f"{name:>14}" for name in columns))
    for row in next(iter(columns.values())):
        print(f"{row:22}", *(f"{figures[row]:14.2f}" for figures in columns.values()), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["windows", "series"])
    only = parser.parse_args().only
    if only != "series":
        with tempfile.TemporaryDirectory() as folder:
            _print(window_figures(Path(folder)))
    if only != "windows":
        _print(series_figures())


if __name__ == "__main__":
    main()
