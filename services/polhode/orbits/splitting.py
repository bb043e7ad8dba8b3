"""Finds the manoeuvres of one satellite in any evidence of its path: tabulated positions, or changes of phase.

A burn at any time changes the later orbit as some change of the initial state would. So the state's partials give
those of every possible burn, and the whole arc is searched with no new integration.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from polhode.core.arrays import Bools, Floats, Ints
from polhode.core.robust import MAD_TO_SIGMA
from polhode.orbits.dynamics import STATE, OrbitModel, Trajectory
from polhode.orbits.manoeuvres import KICK, OFFSET, Manoeuvre, resized

_MOST_MANOEUVRES = 3  # of one satellite in one arc
_MOST_STEPS, _REWEIGHTINGS, _RESCANS = 10, 6, 3
_LINEAR_M = 5.0  # a correction this small needs no new integration
_CAUCHY_SIGMAS = 3.0  # a value this far off has half its weight
_OUTLIER_SIGMAS = 6.0
_FREE_STATE = (1e5, 10.0)  # position and velocity: they only keep a fit to few data regular
_CANDIDATES, _ZOOMS, _ZOOMED = 100, 3, 17
_USUAL_DURATION_S = 300.0  # until the data have told it
_DURATIONS_S = np.append(0, np.geomspace(15, 3600, 32))
_WEAKEST_THRUST_M_S2 = 1e-4  # 0.1 N on a ton: it bounds the duration where the data do not
_ALIKE = 16.0  # four sigmas: durations whose costs differ by less fit alike
_APART_S = 900.0  # firings closer than this are one manoeuvre
_LEAST_WITNESSES = 3  # on each side: the fault of one, or a moment's of two, could look like a burn
# Formal errors ignore that the values' errors last for hours, so a sound satellite reaches several of them.
_SIGNIFICANT = 25.0
_MISFIT_SIGMAS, _MISFIT_SHARE = 3.0, 0.2  # a part with a larger scatter, or more outliers, is no orbit


@dataclass(frozen=True)
class Evidence:
    """n values that depend on a satellite's positions at the times `t_s`.

    `compare` takes GCRS positions and velocities (T, 3), and returns the values less those computed, and their
    partials (n, 3 T). A value covers `span_s` (n, 2). Those of one `witness` may share a fault, and those of one
    `clock` share an unknown offset.
    """

    t_s: Floats
    compare: Callable[[Floats, Floats], tuple[Floats, sparse.csr_array]]
    sigma_m: Floats
    span_s: Floats
    witness: Ints
    clock: Ints | None = None

    def centred(self, table: Floats, weight: Floats) -> Floats:
        """Take the clocks out of columns (n, k)."""
        if self.clock is None:
            return table
        share = weight / np.bincount(self.clock, weight)[self.clock]
        means = sparse.csr_array((share, (self.clock, np.arange(len(share))))) @ table
        return np.asarray(table - means[self.clock])


EvidenceAbout = Callable[[Sequence[float]], Evidence]  # as dense as it can be near the given times


@dataclass(frozen=True)
class SplitOrbit:
    """One satellite's manoeuvres in the order of their columns, and its parameters (P,)."""

    manoeuvres: tuple[Manoeuvre, ...]
    parameters: Floats


class _Fit:
    """A robust fit, linearised about one orbit. `step` corrects that orbit's parameters, and leaves `left_m`."""

    def __init__(
        self,
        model: OrbitModel,
        orbit: SplitOrbit,
        evidence: Evidence,
        durations_s: Sequence[float],
        near: Trajectory | None,
    ) -> None:
        self.model, self.orbit, self.evidence = model.split_at(orbit.manoeuvres), orbit, evidence
        self.trajectory = self.model.propagate(orbit.parameters[None], evidence.t_s, near=near)
        assert self.trajectory.partials is not None
        if not np.isfinite(self.trajectory.partials).all():
            raise np.linalg.LinAlgError("the parameters are those of no orbit")
        self.partials = self.trajectory.partials[:, 0] * self.model.estimated[0]
        position_m = self.trajectory.position_m[:, 0].copy()
        for manoeuvre, duration_s in zip(orbit.manoeuvres, durations_s, strict=False):
            position_m += _rounding_m(manoeuvre, duration_s, evidence.t_s)
        self.misfit_m, self._by_position = evidence.compare(position_m, self.trajectory.velocity_m_s[:, 0])
        self.design = self.effect_m(self.partials)
        self.weight: Floats = 1 / evidence.sigma_m**2
        for _ in range(_REWEIGHTINGS):
            self.step, self.left_m, self.root = self.solve(self.design, self.weight)
            self.weight = self.reweighted(self.left_m)

    def effect_m(self, shift_m: Floats) -> Floats:
        """Return what shifts (T, 3, k) of the path do to the values."""
        return np.asarray(self._by_position @ shift_m.reshape(-1, shift_m.shape[2]))

    def whitened(self, design: Floats, weight: Floats) -> Floats:
        """Return the equations and then the priors, with the misfit as the last column.

        Columns beyond the model's are changes of velocity.
        """
        own, sigma = len(self.orbit.parameters), np.full(design.shape[1], _FREE_STATE[1])
        sigma[:own], sigma[STATE] = self.model.fitting_sigma[0], np.repeat(_FREE_STATE, 3)
        target = -resized(self.orbit.parameters, len(sigma))
        target[STATE] = 0
        rows = self.evidence.centred(np.column_stack([design, self.misfit_m]), weight)
        return np.vstack(
            [rows * np.sqrt(weight)[:, None], np.column_stack([np.diag(1 / sigma), target / sigma])]
        )

    def solve(self, design: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the step, the residuals, and the root of the normal matrix."""
        factor = np.asarray(np.linalg.qr(self.whitened(design, weight), mode="r"))
        step = np.linalg.solve(factor[:-1, :-1], factor[:-1, -1])
        left_m = self.evidence.centred((self.misfit_m - design @ step)[:, None], weight)[:, 0]
        return step, left_m, factor[:-1, :-1]

    def reweighted(self, left_m: Floats) -> Floats:
        """The sigmas widen to the scatter, so that an orbit far off is not all outliers."""
        sigma_m = self.evidence.sigma_m * max(1.0, _scatter(left_m / self.evidence.sigma_m))
        return np.asarray(1 / (sigma_m**2 + (left_m / _CAUCHY_SIGMAS) ** 2))

    @property
    def covariance(self) -> Floats:
        inverse = np.linalg.inv(self.root)
        return np.asarray(inverse @ inverse.T)

    @property
    def moved_m(self) -> float:
        return float(np.abs(self.partials @ self.step).max())

    def corrected(self) -> SplitOrbit:
        parameters, manoeuvres, arc = self.orbit.parameters + self.step, [], self.model.arc
        for manoeuvre, columns in zip(self.orbit.manoeuvres, self.model.manoeuvre_columns, strict=True):
            moved, parameters[columns] = manoeuvre.corrected(parameters[columns])
            manoeuvres.append(replace(moved, t_s=float(np.clip(moved.t_s, arc.start_s + 1, arc.end_s - 1))))
        return SplitOrbit(tuple(manoeuvres), parameters)


def too_many_to_search(misfitting: int, satellites: int) -> bool:
    """Satellites manoeuvre one or two at a time. Where many misfit, their source or the model is at fault."""
    return misfitting > max(4, satellites // 8)


def split_orbit(
    model: OrbitModel, start: Floats, evidence_about: EvidenceAbout, smallest_m_s: float
) -> SplitOrbit | None:
    """Return the orbit of the model's one vehicle that fits the evidence, split as often as that needs; or None.

    The model has no manoeuvres. The orbit of the parameters `start` may be hundreds of kilometres off.
    """
    whole, evidence = SplitOrbit((), start[: model.estimated.shape[1]]), evidence_about([])
    if len(evidence.sigma_m) < 2 * len(whole.parameters):
        return None
    try:
        fit = _settled(model, whole, evidence)
        best = fit.corrected() if _fits(fit) else None
        durations_s: list[float] = []
        for _ in range(_MOST_MANOEUVRES):
            if (trial := _with_best_burn(fit, smallest_m_s)) is None:
                break
            fit, durations_s = _timed(_settled(fit.model, trial, fit.evidence, durations_s), evidence_about)
            if _fits(fit) and _are_proven(fit, smallest_m_s):
                best = fit.corrected()
    except np.linalg.LinAlgError:
        return None
    return best


def _settled(
    model: OrbitModel, orbit: SplitOrbit, evidence: Evidence, durations_s: Sequence[float] = ()
) -> _Fit:
    fit = _Fit(model, orbit, evidence, durations_s, None)
    for _ in range(_MOST_STEPS):
        if fit.moved_m < _LINEAR_M:
            break
        fit = _Fit(fit.model, fit.corrected(), evidence, durations_s, fit.trajectory)
    return fit


def _scatter(sigmas: Floats) -> float:
    return MAD_TO_SIGMA * float(np.median(np.abs(sigmas)))


def _with_best_burn(fit: _Fit, smallest_m_s: float) -> SplitOrbit | None:
    """Add the impulse that explains the most, if it is worth a trial."""
    weight: Floats = 1 / (fit.evidence.sigma_m * max(1.0, _scatter(fit.left_m / fit.evidence.sigma_m))) ** 2
    for _ in range(_RESCANS):
        t_s = _best_time_s(fit, weight)
        design = np.column_stack([fit.design, _impulses_m(fit, np.array([t_s]))[:, 0]])
        for _ in range(2):
            step, left_m, root = fit.solve(design, weight)
            weight = fit.reweighted(left_m)
    found = Manoeuvre(fit.model.vehicles[0].prn, t_s, tuple(step[-3:].tolist()), _USUAL_DURATION_S)
    if found.size_m_s < smallest_m_s / 2 or np.linalg.norm(root[-3:, -3:] @ step[-3:]) < _SIGNIFICANT / 2:
        return None
    parameters = fit.orbit.parameters + step[:-3]
    return SplitOrbit((*fit.orbit.manoeuvres, found), np.append(parameters, np.zeros(OFFSET.stop)))


def _best_time_s(fit: _Fit, weight: Floats) -> float:
    rows = fit.whitened(fit.design, weight)
    basis = np.linalg.qr(rows[:, :-1])[0]
    left = (rows[:, -1] - basis @ (basis.T @ rows[:, -1]))[: len(weight)]
    first_s, last_s = fit.evidence.span_s.min() + 1, fit.evidence.span_s.max() - 1
    t_s = np.linspace(first_s, last_s, _CANDIDATES)
    for _ in range(1 + _ZOOMS):
        columns = fit.evidence.centred(_impulses_m(fit, t_s).reshape(len(weight), -1), weight)
        columns *= np.sqrt(weight)[:, None]
        own, shared = (
            part.reshape(len(part), -1, 3).transpose(1, 2, 0)
            for part in (columns, basis[: len(weight)].T @ columns)
        )
        normal = own @ own.swapaxes(1, 2) - shared @ shared.swapaxes(1, 2) + np.eye(3) / _FREE_STATE[1] ** 2
        right = own @ left
        gain = np.einsum("ci,ci->c", right, np.linalg.solve(normal, right[..., None])[..., 0])
        for known in fit.orbit.manoeuvres:
            gain[np.abs(t_s - known.t_s) < known.duration_s / 2 + _APART_S] = -1
        best_s, step_s = float(t_s[gain.argmax()]), t_s[1] - t_s[0]
        t_s = np.linspace(max(best_s - step_s, first_s), min(best_s + step_s, last_s), _ZOOMED)
    return best_s


def _impulses_m(fit: _Fit, at_s: Floats) -> Floats:
    """Return (n, C, 3): what a unit change of velocity at each of C times does to the values."""
    path, t_s = fit.trajectory.partials_arc, fit.evidence.t_s
    assert path is not None
    transition = np.concatenate([path.at(at_s, rate)[:, 0, :, STATE] for rate in (False, True)], 1)
    initial = np.linalg.inv(transition)[:, :, 3:].swapaxes(0, 1).reshape(STATE.stop, -1)
    shift_m = fit.partials[..., STATE] @ initial * np.repeat(t_s[:, None] > at_s, 3, 1)[:, None]
    return fit.effect_m(shift_m).reshape(-1, len(at_s), 3)


def _rounding_m(manoeuvre: Manoeuvre, duration_s: float, t_s: Floats) -> Floats:
    """Return (T, 3): how a steady thrust rounds the corner that an impulse makes."""
    inside_s = np.maximum(duration_s / 2 - np.abs(t_s - manoeuvre.t_s), 0)
    return np.outer(inside_s**2 / (2 * max(duration_s, 1.0)), manoeuvre.delta_v_m_s)


def _timed(fit: _Fit, evidence_about: EvidenceAbout) -> tuple[_Fit, list[float]]:
    """Fit again, to dense evidence, with the burns' likeliest durations. Return those too."""
    orbit = fit.corrected()
    evidence = evidence_about([manoeuvre.t_s for manoeuvre in orbit.manoeuvres])
    durations_s = [0.0] * len(orbit.manoeuvres)
    for _ in range(2):
        fit = _settled(fit.model, orbit, evidence, durations_s)
        found = [_durations_s(fit, k, duration_s) for k, duration_s in enumerate(durations_s)]
        orbit, durations_s = fit.corrected(), [likeliest_s for likeliest_s, _ in found]
        bounded = (replace(one, duration_s=own[1]) for one, own in zip(orbit.manoeuvres, found, strict=True))
        orbit = replace(orbit, manoeuvres=tuple(bounded))
    return _settled(fit.model, orbit, evidence, durations_s), durations_s


def _durations_s(fit: _Fit, index: int, assumed_s: float) -> tuple[float, float]:
    """Return a burn's likeliest duration, and a span that holds it whatever the errors of duration and time."""
    manoeuvre, evidence = fit.corrected().manoeuvres[index], fit.evidence
    shapes_m = np.stack([_rounding_m(manoeuvre, d_s, evidence.t_s) for d_s in _DURATIONS_S], -1)
    shapes_m -= _rounding_m(fit.orbit.manoeuvres[index], assumed_s, evidence.t_s)[..., None]
    left_m = evidence.centred(fit.left_m[:, None] - fit.effect_m(shapes_m), 1 / evidence.sigma_m**2)
    cost = _CAUCHY_SIGMAS**2 * np.log1p((left_m / evidence.sigma_m[:, None] / _CAUCHY_SIGMAS) ** 2).sum(0)
    alike = np.flatnonzero(cost <= cost.min() + _ALIKE)
    shortest_s, longest_s = _DURATIONS_S[np.minimum(alike[[0, -1]] + 1, len(cost) - 1)]
    longest_s = max(shortest_s, min(longest_s, manoeuvre.size_m_s / _WEAKEST_THRUST_M_S2))
    lead = fit.model.manoeuvre_columns[index].start + OFFSET.start
    timing_s = np.sqrt(fit.covariance[lead, lead]) / manoeuvre.size_m_s
    return float(min(_DURATIONS_S[cost.argmin()], longest_s)), float(longest_s + 2 * 2 * timing_s)


def _fits(fit: _Fit) -> bool:
    """Whether each part of the orbit follows the evidence."""
    sigmas = fit.left_m / fit.evidence.sigma_m
    part = np.searchsorted(sorted(one.t_s for one in fit.orbit.manoeuvres), fit.evidence.span_s[:, 1])
    return fit.moved_m < _LINEAR_M and all(
        _scatter(own) < _MISFIT_SIGMAS and np.mean(np.abs(own) > _OUTLIER_SIGMAS) < _MISFIT_SHARE
        for own in (sigmas[part == k] for k in np.unique(part))
    )


def _is_witnessed(evidence: Evidence, rows: Bools) -> bool:
    witnesses, times = (len(np.unique(values[rows])) for values in (evidence.witness, evidence.span_s[:, 1]))
    return witnesses > 1 and max(witnesses, times) >= _LEAST_WITNESSES


def _are_proven(fit: _Fit, smallest_m_s: float) -> bool:
    """Whether each manoeuvre is large, sure, and has several witnesses on either side."""
    evidence, covariance = fit.evidence, fit.covariance
    agrees = np.abs(fit.left_m) < _OUTLIER_SIGMAS * evidence.sigma_m
    for manoeuvre, columns in zip(fit.corrected().manoeuvres, fit.model.manoeuvre_columns, strict=True):
        own, delta_v_m_s = covariance[columns, columns][KICK, KICK], np.array(manoeuvre.delta_v_m_s)
        sides = evidence.span_s[:, 0] < manoeuvre.t_s, evidence.span_s[:, 1] > manoeuvre.t_s
        if (
            manoeuvre.size_m_s < smallest_m_s
            or delta_v_m_s @ np.linalg.solve(own, delta_v_m_s) < _SIGNIFICANT**2
            or any(not _is_witnessed(evidence, side & agrees) for side in sides)
        ):
            return False
    return True
