"""Finds whole stations and satellites that the solution cannot use, and says why. `in_use` drops them.

A station that fails in a further system alone loses only that system's passes, which are dropped here.
"""

import numpy as np

from polhode.core.arrays import Floats, Ints
from polhode.core.findings import Findings, satellites_left_out, stations_left_out, warned
from polhode.core.robust import group_median
from polhode.core.systems import SYSTEMS, reference_system
from polhode.signals.observations import PHASE
from polhode.signals.screening import ResidualSums
from polhode.solutions.network.context import Context
from polhode.solutions.network.observe import Linearisation

_DOUBTFUL_CODE_M = 8.0  # a satellite's median code misfit, with an a priori orbit some 50 m off
_WRONG_CODE_M = 100.0  # far beyond noise, multipath and biases; a wrong millisecond is 300 km
_WRONG_SHARE = 0.1  # of a satellite's passes: fewer are put down to the stations
# Zenith phase noise against the network's median, and at least. Below these, its weight deals with a noisy one.
_MISFIT_RATIO, _MISFIT_M = 4.0, 0.015
_ALONE_RATIO = 2.0  # a fault of the station as a whole shows in each of its systems about alike
_WINDOW_S, _WINDOW_MISFIT_M = 900.0, 0.08  # shows a manoeuvre in the arc's first or last minutes
_LEAST_HOURS = 2.0  # in less, the geometry changes too little to part height, delay and ambiguities
_SHORT_PASS_S, _USELESS_PASS_S = 3600.0, 1500.0  # a station's mean pass; a sound one lasts some four hours
_STATION_FAULT = "a wrong antenna or clock, wrong time tags, or a moving marker"
MANOEUVRE_OR_FAULT = "a manoeuvre, or a fault of the satellite"


def contradicted_orbits(linear: Linearisation, pass_misfit_m: Floats) -> list[str]:
    """Return the satellites whose a priori orbit the code rejects: all, if it moves most stations off the frame."""
    moved = [
        not np.allclose(s.position_m, s.frame.position_m, rtol=0, atol=1) for s in linear.stations if s.frame
    ]
    wrong = (_satellite_code_misfit_m(linear, pass_misfit_m) > _DOUBTFUL_CODE_M) | (
        2 * sum(moved) > len(moved)
    )
    return [linear.states.satellites[k] for k in np.flatnonzero(wrong)]


def _satellite_code_misfit_m(linear: Linearisation, pass_misfit_m: Floats) -> Floats:
    """Return each satellite's median code misfit, or infinity if many passes, of several stations, are far off."""
    obs = linear.observations
    sampled = np.bincount(obs.pass_satellite, np.isfinite(pass_misfit_m), obs.satellites)
    wrong = np.bincount(obs.pass_satellite, pass_misfit_m > _WRONG_CODE_M, obs.satellites)
    median_m = np.nan_to_num(group_median(pass_misfit_m, obs.pass_satellite, obs.satellites))
    links = np.unique((obs.pass_satellite * obs.stations + obs.pass_station)[pass_misfit_m > _WRONG_CODE_M])
    witnesses = np.bincount(links // obs.stations, minlength=obs.satellites)
    return np.where((wrong > np.maximum(2, _WRONG_SHARE * sampled)) & (witnesses > 2), np.inf, median_m)


def drop_wrong_code(linear: Linearisation, pass_misfit_m: Floats) -> Findings:
    """Drop the passes whose code is far off, and find the satellites whose code is so as a whole."""
    obs, why = (
        linear.observations,
        f"its code fits no a priori orbit over the whole day: {MANOEUVRE_OR_FAULT}",
    )
    as_whole = _satellite_code_misfit_m(linear, pass_misfit_m) > _WRONG_CODE_M
    findings = satellites_left_out({linear.states.satellites[k]: why for k in np.flatnonzero(as_whole)})
    wrong = (pass_misfit_m > _WRONG_CODE_M) & ~as_whole[obs.pass_satellite]
    counts = np.bincount(obs.pass_station, wrong, obs.stations)
    for k in np.flatnonzero(counts):
        text = f"{counts[k]:.0f} passes are left out: their code is over {_WRONG_CODE_M:g} m off"
        findings += warned(text, about=linear.stations[k].name)
    obs.drop_passes(wrong)
    return findings


def drop_sparse(context: Context, linear: Linearisation) -> Findings:
    """Drop short passes, and find the stations and satellites that have too little left."""
    obs = linear.observations
    obs.drop_short_passes(context.preprocess.shortest_pass_s)
    findings = _drop_broken_systems(linear)
    first_s, last_s = obs.pass_spans_s()
    length_s = np.maximum(last_s - first_s, 0)
    total_s, passes = (np.bincount(obs.pass_station, w, obs.stations) for w in (length_s, length_s > 0))
    for station, tracked_s, count in zip(linear.stations, total_s, passes, strict=True):
        mean_s = tracked_s / max(count, 1)
        slips = f"its passes last {mean_s / 60:.0f} min on average, cut by cycle slips or gaps"
        if 0 < mean_s < _USELESS_PASS_S:
            findings += stations_left_out({station.name: slips})
        elif tracked_s < 5 * _LEAST_HOURS * 3600:  # with five satellites in view
            why = f"under {_LEAST_HOURS:g} h of data are free of cycle slips and gaps"
            findings += stations_left_out({station.name: why})
        elif mean_s < _SHORT_PASS_S:
            findings += warned(slips, about=station.name)
    hours = np.bincount(obs.pass_satellite, length_s, obs.satellites) / 3600
    for column in np.flatnonzero(hours < 3 * _LEAST_HOURS):  # from three stations
        why = f"only {hours[column]:.1f} station-hours of usable observations"
        findings += satellites_left_out({linear.states.satellites[column]: why})
    return findings


def _cells(linear: Linearisation) -> Ints:
    """Number each pass's station and system, as the flat index into (stations, systems)."""
    obs, letters = linear.observations, list(SYSTEMS)
    system = np.array([letters.index(name[0]) for name in linear.states.satellites])
    return np.asarray(obs.pass_station * len(letters) + system[obs.pass_satellite])


def _of_reference(by_cell: Floats) -> Floats:
    return by_cell.reshape(-1, len(SYSTEMS))[:, list(SYSTEMS).index(reference_system().letter)]


def _drop_cell(linear: Linearisation, cell: int, why: str) -> Findings:
    station, system = divmod(cell, len(SYSTEMS))
    linear.observations.drop_passes(_cells(linear) == cell)
    name = list(SYSTEMS.values())[system].name
    return warned(f"its {name} observations are left out: {why}", about=linear.stations[station].name)


def _drop_broken_systems(linear: Linearisation) -> Findings:
    """Drop a system whose passes are too short to be of use, at a station whose reference system's are not."""
    obs, findings = linear.observations, Findings()
    first_s, last_s = obs.pass_spans_s()
    length_s, cells = np.maximum(last_s - first_s, 0), obs.stations * len(SYSTEMS)
    total_s, passes = (np.bincount(_cells(linear), w, cells) for w in (length_s, length_s > 0))
    mean_s = total_s / np.maximum(passes, 1)
    sound = np.repeat(_of_reference(mean_s) >= _USELESS_PASS_S, len(SYSTEMS))
    for cell in np.flatnonzero(sound & (mean_s > 0) & (mean_s < _USELESS_PASS_S)).tolist():
        why = f"their passes last {mean_s[cell] / 60:.0f} min on average, cut by cycle slips or gaps"
        findings += _drop_cell(linear, cell, why)
    return findings


def worst_misfit(linear: Linearisation, sums: ResidualSums, residual_m: Floats, growth: Floats) -> Findings:
    """Find the station, station's system or satellite whose phase fits worst, if it is far out.

    Only the worst is named, since it bends the others' residuals.
    """
    obs = linear.observations
    station_m = sums.grouped(obs.pass_station, obs.stations).sigma_m[:, PHASE]
    satellite_m = sums.grouped(obs.pass_satellite, obs.satellites).sigma_m[:, PHASE]
    limit_m = max(_MISFIT_RATIO * float(np.nanmedian(station_m)), _MISFIT_M)
    window_m = _worst_window_m(linear, residual_m, growth)
    cell_m = np.nan_to_num(sums.grouped(_cells(linear), obs.stations * len(SYSTEMS)).sigma_m[:, PHASE])
    alone = cell_m > _ALONE_RATIO * np.repeat(_of_reference(cell_m), len(SYSTEMS))
    cell_m = np.where(alone, cell_m, np.repeat(np.nan_to_num(station_m), len(SYSTEMS)))
    excess = np.nan_to_num(np.fmax(satellite_m / limit_m, window_m / max(_WINDOW_MISFIT_M, 5 * limit_m)))
    cell, satellite = int(cell_m.argmax()), int(excess.argmax())
    if excess[satellite] > max(1, cell_m[cell] / limit_m):
        why = (
            f"phase residuals of up to {window_m[satellite]:.2f} m fit no single orbit: {MANOEUVRE_OR_FAULT}"
        )
        return satellites_left_out({linear.states.satellites[satellite]: why})
    if cell_m[cell] <= limit_m:
        return Findings()
    station = cell // len(SYSTEMS)
    if alone[cell]:
        return _drop_cell(
            linear, cell, f"their phase residuals are {cell_m[cell] * 1e3:.0f} mm at the zenith"
        )
    why = f"phase residuals of {station_m[station] * 1e3:.0f} mm at the zenith: {_STATION_FAULT}"
    return stations_left_out({linear.stations[station].name: why})


def _worst_window_m(linear: Linearisation, residual_m: Floats, growth: Floats) -> Floats:
    """Return each satellite's largest median size of the phase residuals within a quarter of an hour."""
    obs = linear.observations
    first = obs.start[:: obs.stations]
    step = max(1, int(_WINDOW_S / obs.interval_s))
    rows = np.concatenate(
        [np.arange(first[e], first[e + 1]) for e in range(len(obs.t_s) - 2, -1, -max(1, step // 2))]
    )
    size_m = np.where(obs.valid[rows], np.abs(residual_m[rows, PHASE]) / growth[rows], np.nan)
    group, groups = (
        obs.epoch[rows] // step * obs.satellites + obs.satellite[rows],
        (len(obs.t_s) // step + 1) * obs.satellites,
    )
    # A median of fewer could be that of one bad station.
    enough = np.bincount(group, obs.valid[rows], groups) >= 6
    return np.asarray(
        np.where(enough, group_median(size_m, group, groups), 0).reshape(-1, obs.satellites).max(0)
    )
