"""The network day from tracks and a priori orbits to the finished adjustment."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from polhode.core.errors import PolhodeError
from polhode.core.findings import Findings, satellites_left_out, warned
from polhode.core.names import check_matched, idle_systems
from polhode.core.systems import SYSTEMS
from polhode.signals.preprocess import Tracks
from polhode.solutions.network import manoeuvres, misfits, soundness
from polhode.solutions.network.adjust import Adjustment
from polhode.solutions.network.apriori import APriori, with_next_source
from polhode.solutions.network.context import Context
from polhode.solutions.network.in_use import leave_out
from polhode.solutions.network.observe import Linearisation, linearise, pass_code_misfit_m
from polhode.solutions.network.stations import NetworkStation, admit, require_enough
from polhode.solutions.parameters.position import position_change_m

# Corrections up to these sizes are linear to 0.1 mm. A station's height also changes its a priori delay.
_LINEAR_ORBIT_M, _LINEAR_POSITION_M = 20.0, 10.0
_MOST_LINEARISATIONS = 3  # each repeats the whole solution, and leaves a far smaller correction


def adjust_day(
    context: Context,
    apriori: APriori,
    all_tracks: Sequence[Tracks],
    earlier: Findings,
    typed: Collection[str] = (),
) -> Adjustment:
    """The result's findings go on from `earlier`. `typed` are the settings that were given as flags."""
    excluded, idle = _named_in_settings(context, apriori, all_tracks, earlier, typed)
    # What the user leaves out by name is put down to that, whatever else is wrong with it.
    findings = excluded + earlier + idle
    stations, of_stations = admit(context, all_tracks)
    findings += of_stations + _without_orbit(apriori, stations)
    require_enough(len(stations), context.network.minimum_stations, findings)
    adjustment = _solution(context, apriori, stations, findings)
    with context.timer.stage("solve"):
        split = manoeuvres.after_solving(adjustment, apriori)
    if split is None:
        return adjustment
    del adjustment  # its findings too: a manoeuvre must not cost a station
    return _solution(context, split, stations, findings)


def _solution(
    context: Context, apriori: APriori, stations: Sequence[NetworkStation], findings: Findings
) -> Adjustment:
    adjustment = _first_solution(context, apriori, stations, findings)
    for _ in range(_MOST_LINEARISATIONS - 1):
        if (nearer := _nearer_start(adjustment)) is None:
            break
        stations, findings = adjustment.linear.stations, adjustment.findings
        del adjustment  # frees its memory before the next one is made
        adjustment = _first_solution(context, nearer, stations, findings)
    with context.timer.stage("solve"):
        adjustment.finish()
    return adjustment


def _first_solution(
    context: Context, apriori: APriori, stations: Sequence[NetworkStation], earlier: Findings
) -> Adjustment:
    with context.timer.stage("model"):
        linear, found = _checked_linearisation(context, apriori, stations, earlier)
    with context.timer.stage("solve"):
        adjustment = Adjustment(context, linear, earlier + found)
        adjustment.start()
    return adjustment


def _named_in_settings(
    context: Context,
    apriori: APriori,
    all_tracks: Sequence[Tracks],
    earlier: Findings,
    typed: Collection[str],
) -> tuple[Findings, Findings]:
    """Return the satellites that a setting leaves out, and a warning for each name that matches nothing.

    Such a name is refused if it was typed.
    """
    network, of_other_modes = context.network, set(SYSTEMS) - set(context.mode.systems)
    stations = {*earlier.stations_rejected, *(tracks.header.station for tracks in all_tracks)}
    satellites = {
        *(name for source in apriori.sources for name in source.satellites),
        *(name for tracks in all_tracks for name in tracks.satellites),
        *(name for name in network.exclude_satellites if name[0] in of_other_modes),
        *earlier.satellites_rejected,
    }
    for setting, names in network.estimate.named_satellites().items():
        check_matched(setting, names, satellites, typed)  # only refuses: the quantity itself warns
    idle = warned(
        *check_matched("network.exclude_stations", network.exclude_stations, stations, typed),
        *check_matched("network.exclude_satellites", network.exclude_satellites, satellites, typed),
        *idle_systems("network.largest_orbit_sigma_m", network.largest_orbit_sigma_m, SYSTEMS),
        *idle_systems("network.weights.phase_factor", network.weights.phase_factor, SYSTEMS),
        *idle_systems("forces.ecom", context.forces.ecom, SYSTEMS),
        *idle_systems("forces.ecom_sigma_m_s2", context.forces.ecom_sigma_m_s2, SYSTEMS),
    )
    why = "left out by the setting network.exclude_satellites"
    return satellites_left_out({name: why for name in network.exclude_satellites if name in satellites}), idle


def _checked_linearisation(
    context: Context, apriori: APriori, stations: Sequence[NetworkStation], earlier: Findings
) -> tuple[Linearisation, Findings]:
    """Linearise. An orbit is split where the phase shows a manoeuvre. A source that the code contradicts
    gives way to the next, while there is one.

    The findings of such a trial are thrown away: a wrong orbit must not cost a station.
    """
    findings, searched = Findings(), set[tuple[str, str]]()
    while True:
        context.progress("modelling the observations")
        spare = [name for name in apriori.satellites if len(apriori.queue[name]) > 1]
        try:
            linear, of_trial = linearise(context, apriori, stations, earlier)
        except PolhodeError:
            if not spare:
                raise
            doubtful = spare
        else:
            split, of_search = manoeuvres.before_solving(context, linear, searched)
            if split is not None:
                apriori, findings = split, findings + of_search
                del linear
                continue
            pass_misfit_m = pass_code_misfit_m(linear.observations)
            doubtful = [name for name in misfits.contradicted_orbits(linear, pass_misfit_m) if name in spare]
            if not doubtful:
                break
        for name in doubtful:
            findings += warned(
                f"the observations reject its orbit from {apriori.source(name).name}", about=name
            )
        apriori, of_fit = with_next_source(context, apriori, doubtful)
        findings += of_fit
    findings += of_trial + soundness.require_coverage(context, linear.observations)
    findings += misfits.drop_wrong_code(linear, pass_misfit_m)
    leave_out(context, linear, earlier + findings)
    context.network.estimate.station_clock.straighten(linear.observations, linear.station_clock_m)
    return linear, findings


def _nearer_start(adjustment: Adjustment) -> APriori | None:
    """Return better a priori orbits, and move the stations, if the first corrections are too large to be linear."""
    linear, parameters, values = adjustment.linear, adjustment.parameters, adjustment.estimate.parameters
    hourly = np.linspace(0, len(linear.observations.t_s) - 1, 25).astype(int)
    far = np.abs(linear.partials[hourly] @ values[parameters.orbit, None]).max((0, 2, 3)) > _LINEAR_ORBIT_M
    far &= adjustment.in_use.satellites
    moves_m = position_change_m(parameters.position, values, hourly[12:13])[0]
    if not far.any() and np.abs(moves_m).max() < _LINEAR_POSITION_M:
        return None
    for station, move_m in zip(linear.stations, moves_m, strict=True):
        if np.abs(move_m).max() >= _LINEAR_POSITION_M:
            station.position_m = station.position_m + move_m
    return replace(
        linear.apriori, parameters=linear.apriori.parameters + values[parameters.orbit] * far[:, None]
    )


def _without_orbit(apriori: APriori, stations: Sequence[NetworkStation]) -> Findings:
    observed = {name for station in stations for name in station.tracks.satellites}
    why = "it is observed, but has no a priori orbit: no navigation record or SP3 covers it"
    return satellites_left_out(dict.fromkeys(sorted(observed - set(apriori.satellites)), why))
