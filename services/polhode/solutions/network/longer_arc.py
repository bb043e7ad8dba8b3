"""Improves the orbits' end states by our own orbits of the day before, which tell each period far better.

The earlier positions count as observations of the same orbit. The arc's own solution keeps its covariance, so they
change only what its data leave open.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from polhode.core.arc import Arc
from polhode.core.arrays import Bools, Floats
from polhode.core.constants import DAY_S, MAS_RAD
from polhode.core.time import seconds_since
from polhode.formats.sp3 import Sp3
from polhode.orbits.dynamics import STATE, OrbitModel
from polhode.orbits.fit import fit_orbits
from polhode.orbits.frames import to_itrs
from polhode.orbits.precise import interpolate_orbits
from polhode.solutions.network.end_states import EndStates, end_state, transition, updated

STEP_S = 1800.0
_LEAST_POINTS = 4
# A day's orbit errs smoothly, and counts as this many independent positions. From 3 to 8, predictions hardly change.
_POSITIONS_A_DAY = 5.0
# In expected errors. Orbits without a manoeuvre or a fault fit to about one.
_LARGEST_MISFIT = 3.0
_SHARES_TRIED = 1.0, 0.5, 0.25  # of the earlier hours, counted back from the arc's start
# How far the arc's pole and UT1, carried back, may turn the earlier orbits: at its start, and more for each day.
_TURN_RAD = 0.1 * MAS_RAD, 0.3 * MAS_RAD


@dataclass(frozen=True)
class EarlierOrbits:
    """Positions (T, S, 3) before an arc, NaN where there are none, and their expected errors (T, S)."""

    t_s: Floats
    position_m: Floats
    sigma_m: Floats
    files: tuple[str, ...]

    @property
    def offered(self) -> Bools:
        """Which satellites have enough positions to be worth a fit."""
        return np.asarray(np.isfinite(self.position_m[..., 0]).sum(0) >= _LEAST_POINTS)

    def of(self, satellites: Bools) -> "EarlierOrbits":
        return EarlierOrbits(
            self.t_s, self.position_m[:, satellites], self.sigma_m[:, satellites], self.files
        )


@dataclass(frozen=True)
class LongerArc:
    """`earlier_s` (S,) tells how far before the arc each fit reaches.

    `misfit_m` is NaN, or the RMS by which the whole of the earlier orbit missed where not all of it could be used.
    """

    states: EndStates
    earlier_s: Floats
    misfit_m: Floats


def earlier_orbits(sp3s: Mapping[str, Sp3], arc: Arc, solved: Sp3, length_s: float) -> EarlierOrbits:
    """Take each position from the first file that has observed it, and none from before a manoeuvre.

    The errors are those usual in the arc's own solution, larger where a file's accuracy code stands out.
    """
    t_s = arc.start_s - STEP_S * np.arange(length_s // STEP_S, 0, -1)
    names = solved.satellites
    position_m, sigma_m = np.full((len(t_s), len(names), 3), np.nan), np.ones((len(t_s), len(names)))
    since_s, files = np.where(manoeuvring(solved), np.inf, -np.inf), []
    for name, sp3 in sp3s.items():
        own_m = interpolate_orbits([sp3], arc.mjd, t_s, names)[0]
        new = np.isnan(position_m[..., 0]) & np.isfinite(own_m[..., 0])
        position_m[new] = own_m[new]
        standing = _accuracies_m(sp3, names) / _usual_m(sp3, names)
        sigma_m = np.where(new, _usual_m(solved, names) * np.fmax(standing, 1), sigma_m)
        files += [name] * bool(new.any())
        for row, column in np.argwhere(sp3.manoeuvre if sp3.manoeuvre is not None else []):
            if sp3.satellites[column] in names:
                place = names.index(sp3.satellites[column])
                since_s[place] = max(since_s[place], float(seconds_since(arc.mjd, sp3.epochs[row])))
    position_m[t_s[:, None] < since_s] = np.nan
    return EarlierOrbits(t_s, position_m, sigma_m, tuple(files))


def manoeuvring(sp3: Sp3) -> Bools:
    """Return the satellites that have a manoeuvre flag, or no position at the end."""
    flagged = False if sp3.manoeuvre is None else sp3.manoeuvre.any(0)
    return np.asarray(flagged | np.isnan(sp3.position_m[-1, :, 0]))


def _accuracies_m(sp3: Sp3, names: Sequence[str]) -> Floats:
    known = {} if sp3.accuracy_m is None else dict(zip(sp3.satellites, sp3.accuracy_m, strict=True))
    return np.array([known.get(name, np.nan) for name in names])


def _usual_m(sp3: Sp3, names: Sequence[str]) -> Floats:
    """Return the median accuracy of each satellite's system."""
    accuracy_m, letters = _accuracies_m(sp3, names), np.array([name[0] for name in names])
    peers = (letters[:, None] == letters) & np.isfinite(accuracy_m)
    return np.array([np.median(accuracy_m[row]) if row.any() else np.nan for row in peers])


def lengthened(
    model: OrbitModel,
    states: EndStates,
    own_s: Floats,
    solved_m: Floats,
    sigma_m: Floats,
    earlier: EarlierOrbits,
) -> LongerArc:
    """The model spans the earlier orbits and the arc. `solved_m` and `sigma_m` are the arc's own, at `own_s`.

    A satellite takes the longest of a few spans that one orbit fits together with the arc, or none.
    """
    start_s, count = earlier.t_s[-1] + STEP_S, len(earlier.t_s)
    position_m, design = _followed_back(model, states, own_s, solved_m, np.append(earlier.t_s, own_s))
    misfit_m = earlier.position_m - position_m[:count]
    known = np.isfinite(misfit_m[..., 0])
    problem = _Problem(states.root, np.nan_to_num(design[:count]), np.nan_to_num(misfit_m), earlier.sigma_m)
    used, whole_m = np.zeros(known.shape, bool), np.full(len(sigma_m), np.nan)
    for share in _SHARES_TRIED:
        tried = known & (start_s - earlier.t_s <= share * count * STEP_S)[:, None]
        change = problem.solved(tried)[0]
        left_m = np.where(tried[..., None], problem.misfit_m - _moved(problem.design, change), 0.0)
        points = np.maximum(tried.sum(0), 1)
        size = np.sqrt(np.mean((left_m / earlier.sigma_m[..., None]) ** 2, 2).sum(0) / points)
        bent = np.sqrt(np.mean(_moved(design[count:], change) ** 2, (0, 2))) / sigma_m
        sound = (np.maximum(size, bent) < _LARGEST_MISFIT) & (tried.sum(0) >= _LEAST_POINTS)
        if share == 1:
            whole_m = np.where(sound, np.nan, np.sqrt(np.mean(left_m**2, 2).sum(0) / points))
        used |= tried & sound & ~used.any(0)
    change, root = problem.solved(used, _turns_m(position_m[:count], (earlier.t_s - start_s) / DAY_S))
    earlier_s = np.where(used, start_s - earlier.t_s[:, None], 0.0).max(0)
    return LongerArc(EndStates(states.values + change, root), earlier_s, whole_m)


def _followed_back(
    model: OrbitModel, states: EndStates, own_s: Floats, solved_m: Floats, t_s: Floats
) -> tuple[Floats, Floats]:
    """Return the Earth-fixed positions (T, S, 3) that lead to the end states, and their partials by those.

    The integrator only goes forward, so an orbit that fits the arc serves as the point of linearisation.
    """
    near = fit_orbits(model, own_s, solved_m, sigma_m=0.02).parameters
    trajectory = model.propagate(near, t_s)
    assert trajectory.partials is not None
    state, partials = end_state(trajectory, model.arc.end_s)
    matrix, lost = transition(partials), np.isnan(state).any(1)
    matrix[lost] = np.eye(matrix.shape[1])
    to_fixed = model.earth.gcrs_from_itrs(model.mjd, t_s).mT[:, None]
    design = to_fixed @ trajectory.partials @ np.linalg.inv(matrix)
    apart = states.values - np.column_stack([state, near[:, STATE.stop :]])
    return to_itrs(model.earth, model.mjd, t_s, trajectory.position_m) + _moved(design, apart), design


def _moved(design: Floats, change: Floats) -> Floats:
    return np.asarray(np.einsum("tsip,sp->tsi", design, change))


def _turns_m(position_m: Floats, days: Floats) -> Floats:
    """Return (T, S, 3, 6): what a sigma of each rotation and of its rate does to the positions."""
    turned_m = np.stack([np.cross(axis, np.nan_to_num(position_m)) for axis in np.eye(3)], -1)
    return np.concatenate([turned_m * _TURN_RAD[0], turned_m * _TURN_RAD[1] * days[:, None, None, None]], -1)


@dataclass(frozen=True)
class _Problem:
    root: Floats
    design: Floats
    misfit_m: Floats
    sigma_m: Floats

    def solved(self, used: Bools, turns_m: Floats | None = None) -> tuple[Floats, Floats]:
        """Return the end states' change and root. All satellites share the turns, which are eliminated."""
        weight = used * np.sqrt(_POSITIONS_A_DAY * STEP_S / DAY_S) / self.sigma_m

        def rows(table: Floats) -> Floats:
            weighted: Floats = table * weight[..., None, None]
            return weighted.swapaxes(0, 1).reshape(len(self.root), -1, table.shape[-1])

        design, misfit = rows(self.design), rows(self.misfit_m[..., None])
        change, root = updated(self.root, design, misfit[..., 0])
        if turns_m is None:
            return change, root
        turns = rows(turns_m)
        taken_up = root @ ((design @ root).mT @ turns)
        normals = np.eye(turns.shape[2]) + (turns.mT @ (turns - design @ taken_up)).sum(0)
        turn = np.linalg.solve(normals, (turns.mT @ (misfit - design @ change[..., None])).sum(0))
        return change - (taken_up @ turn)[..., 0], root
