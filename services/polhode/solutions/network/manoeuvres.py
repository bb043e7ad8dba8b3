"""Finds manoeuvres in the network's phase, and gives their satellites new a priori orbits.

Most show before anything is solved. One of a few mm/s may show only in the residuals of a solution.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from polhode.core.arrays import Floats
from polhode.core.findings import Findings, warned
from polhode.orbits.splitting import SplitOrbit, split_orbit, too_many_to_search
from polhode.signals.observations import PHASE
from polhode.solutions.network import phase_changes
from polhode.solutions.network.adjust import Adjustment
from polhode.solutions.network.apriori import APriori
from polhode.solutions.network.context import Context
from polhode.solutions.network.misfits import MANOEUVRE_OR_FAULT
from polhode.solutions.network.observe import Linearisation

_FAR_OFF_M = 100.0  # the code would refuse such an orbit
_RESTLESS = 2.0  # times the median phase noise of its system


def before_solving(
    context: Context, linear: Linearisation, searched: set[tuple[str, str]]
) -> tuple[APriori | None, Findings]:
    """Return new a priori orbits, if the phase calls for any. `searched` keeps the satellites and sources tried.

    A source's own manoeuvre is sought afresh. It stands only where the phase neither finds nor denies it.
    """
    apriori, findings = linear.apriori, Findings()
    if not context.network.manoeuvres.split:
        return None, findings
    phase_m = linear.observations.misclosure_m[:, PHASE]
    astray = {apriori.satellites[k] for k in phase_changes.astray(linear, phase_m)}
    if too_many_to_search(len(astray), len(apriori.satellites)):
        return None, findings
    claimed = {manoeuvre.satellite for manoeuvre in apriori.manoeuvres}
    for name in sorted((astray | claimed) - set(apriori.from_phase)):
        source = apriori.source(name).name
        if (name, source) in searched:
            continue
        searched.add((name, source))
        if (orbit := _searched(context, linear, phase_m, name)) is None:
            continue
        if not orbit.manoeuvres:
            if name in astray and name in claimed:
                findings += warned(f"the observations do not show the manoeuvre in {source}", about=name)
            elif name in astray and len(apriori.queue[name]) == 1 and _is_far_off(linear, name, orbit):
                findings += warned(
                    f"its orbit from {source} is far off, and is found from the phase", about=name
                )
            else:
                continue
        apriori = _with_orbit(apriori, name, orbit)
    return (None if apriori is linear.apriori else apriori), findings


def after_solving(adjustment: Adjustment, start: APriori) -> APriori | None:
    """Return `start` with what the solution shows, if that is worth another: a small manoeuvre, or a false one."""
    context, linear, apriori = adjustment.context, adjustment.linear, start
    if not context.network.manoeuvres.split:
        return None
    for name in _restless(adjustment, {manoeuvre.satellite for manoeuvre in linear.orbits.manoeuvres}):
        orbit = _searched(context, linear, _about_a_priori_m(adjustment, name), name)
        if orbit and orbit.manoeuvres:
            apriori = _with_orbit(apriori, name, orbit)
    solved = linear.apriori.parameters + adjustment.estimate.parameters[adjustment.parameters.orbit]
    for manoeuvre, columns in zip(linear.orbits.manoeuvres, linear.orbits.manoeuvre_columns, strict=True):
        name = manoeuvre.satellite
        own = solved[apriori.satellites.index(name)]
        small = manoeuvre.corrected(own[columns])[0].size_m_s < context.network.manoeuvres.smallest_m_s
        if small and name not in linear.apriori.from_phase:
            apriori = _with_orbit(apriori, name, SplitOrbit((), own[: columns.start]))
    return None if apriori is start else apriori


def _restless(adjustment: Adjustment, split: Collection[str]) -> list[str]:
    """Return the satellites that were left out as misfits, have large residuals, or are named by a notice."""
    obs, apriori, rejected = (
        adjustment.obs,
        adjustment.linear.apriori,
        adjustment.findings.satellites_rejected,
    )
    noise_m = adjustment.sums.grouped(obs.pass_satellite, obs.satellites).sigma_m[:, PHASE]
    letters, names = np.array([name[0] for name in apriori.satellites]), []
    for name, own_m in zip(apriori.satellites, noise_m, strict=True):
        if name in rejected:
            names += [name] * (MANOEUVRE_OR_FAULT in rejected[name])
        elif name in apriori.announced or own_m > _RESTLESS * np.nanmedian(noise_m[letters == name[0]]):
            names.append(name)
    names = [name for name in names if name not in split]
    return [] if too_many_to_search(len(set(names) - set(apriori.announced)), len(letters)) else names


def _about_a_priori_m(adjustment: Adjustment, name: str) -> Floats:
    """Return the phase residuals, with this satellite's orbit and ambiguities as they were a priori."""
    obs, parameters, values = adjustment.obs, adjustment.parameters, adjustment.estimate.parameters
    column = adjustment.linear.apriori.satellites.index(name)
    rows, phase_m = np.flatnonzero(obs.satellite == column), adjustment.estimate.fit.residual[:, PHASE].copy()
    shift_m = adjustment.linear.partials[:, column] @ values[parameters.orbit[column]]
    phase_m[rows] += np.sum(obs.line_of_sight[rows] * shift_m[obs.epoch[rows]], 1)
    phase_m[rows] += values[parameters.ambiguities(obs)][obs.pass_index[rows]]
    return phase_m


def _searched(context: Context, linear: Linearisation, phase_m: Floats, name: str) -> SplitOrbit | None:
    column = linear.apriori.satellites.index(name)
    if not np.any(linear.observations.satellite == column):
        return None
    context.progress(f"searching {name} for a manoeuvre")
    return split_orbit(
        linear.orbits.of_vehicle(column),
        linear.apriori.parameters[column],
        lambda near_s: phase_changes.evidence(linear, phase_m, column, list(near_s)),
        context.network.manoeuvres.smallest_m_s,
    )


def _is_far_off(linear: Linearisation, name: str, orbit: SplitOrbit) -> bool:
    column, count = linear.apriori.satellites.index(name), len(orbit.parameters)
    change = orbit.parameters - linear.apriori.parameters[column, :count]
    return bool(np.abs(linear.partials[:, column, :, :count] @ change).max() > _FAR_OFF_M)


def _with_orbit(apriori: APriori, name: str, orbit: SplitOrbit) -> APriori:
    apriori = apriori.with_orbits([name], orbit.parameters[None], orbit.manoeuvres)
    return replace(apriori, from_phase=(*apriori.from_phase, name))
