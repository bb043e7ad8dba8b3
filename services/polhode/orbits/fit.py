"""Fit orbit parameters, and on request Earth orientation, to positions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from polhode.core.arrays import Bools, Floats
from polhode.core.constants import DAY_S, EARTH_ROTATION_RAD_S
from polhode.core.geometry import dot
from polhode.core.robust import nan_median
from polhode.orbits.dynamics import MARGIN_S, STATE, OrbitModel
from polhode.orbits.frames import to_gcrs
from polhode.orbits.kepler import initial_state

_MIN_POINTS = 6  # 18 coordinates, for the six terms of the state and nine of radiation pressure
_MAX_ITERATIONS = 8
_SCREENING_ROUNDS = 8
_OUTLIER_MEDIANS = 6.0  # a point this many median residuals off, and as many sigmas, is rejected
_LINEAR_M = 20.0  # a correction this small is linear to 0.1 mm
_LOOSE_EOP_RAD = 1e-4  # 20", far above any correction: it only keeps the fit regular


@dataclass(frozen=True)
class EopCorrection:
    """What to add to the model's Earth orientation. The pole refers to the arc's reference epoch."""

    xp_rad: float
    yp_rad: float
    xp_rate_rad_s: float
    yp_rate_rad_s: float
    lod_s: float


@dataclass(frozen=True)
class OrbitFit:
    """`parameters` (S, P) and `rms_m` (S,), the 1D RMS of the used points, are NaN where no orbit fits.

    `residual_m` (T, S, 3) is given less fitted position, in the GCRS; `used` and `rejected` are (T, S).
    """

    parameters: Floats
    rms_m: Floats
    residual_m: Floats
    used: Bools
    rejected: Bools
    eop: EopCorrection | None
    warnings: tuple[str, ...]


def fit_orbits(
    model: OrbitModel, t_s: Floats, position_itrs_m: Floats, sigma_m: ArrayLike, estimate_eop: bool = False
) -> OrbitFit:
    """Fit each of the model's vehicles to crust-fixed positions (T, S, 3), with outliers rejected.

    Positions that are NaN or outside the model's arc are ignored. `sigma_m` broadcasts to (T, S), and
    weighs the positions against the model's priors.
    """
    inside = (t_s >= model.arc.start_s - MARGIN_S) & (t_s <= model.arc.end_s + MARGIN_S)
    t_s = np.where(inside, t_s, model.arc.start_s)
    sigma = np.broadcast_to(np.asarray(sigma_m, dtype=float), position_itrs_m.shape[:2])
    given = np.isfinite(position_itrs_m).all(axis=2) & inside[:, None] & (sigma > 0) & np.isfinite(sigma)
    position_m = to_gcrs(model.earth, model.mjd, t_s, position_itrs_m)
    parameters = _first_parameters(model, t_s, position_m, given)
    eop_partials = (
        _eop_partials(model, t_s, position_itrs_m) if estimate_eop else np.zeros((*sigma.shape, 3, 0))
    )
    trajectory = None
    for _ in range(_MAX_ITERATIONS):
        trajectory = model.propagate(parameters, t_s, near=trajectory)
        assert trajectory.partials is not None
        usable = given & np.isfinite(trajectory.position_m).all(axis=2)
        design = np.concatenate([trajectory.partials * model.estimated[:, None], eop_partials], -1)
        misfit_m = np.where(usable[..., None], position_m - trajectory.position_m, 0.0)
        design[~usable] = 0
        step, eop, residual_m, used = _screened_step(model, parameters, design, misfit_m, usable, sigma)
        parameters = parameters + step
        moved_m = np.einsum("tsip,sp->tsi", trajectory.partials, step)
        moving = np.abs(moved_m).max(axis=(0, 2), initial=0) > _LINEAR_M
        if not moving.any():
            break
    fitted = (used.sum(axis=0) >= _MIN_POINTS) & ~moving
    used &= fitted
    parameters[~fitted] = np.nan
    residual_m[~(usable & fitted)] = np.nan
    squares_m2 = np.where(used, dot(residual_m, residual_m), 0).sum(axis=0)
    rms_m = np.where(fitted, np.sqrt(squares_m2 / np.maximum(3 * used.sum(axis=0), 1)), np.nan)
    correction = EopCorrection(*(eop * _EOP_UNITS).tolist()) if estimate_eop else None
    return OrbitFit(
        parameters, rms_m, residual_m, used, given & ~used, correction, _notes(model, given, used)
    )


def _first_parameters(model: OrbitModel, t_s: Floats, position_m: Floats, given: Bools) -> Floats:
    parameters, since_s = np.zeros(model.estimated.shape), t_s - model.arc.start_s
    for row, points in enumerate(given.T):
        enough = len(np.unique(t_s[points])) >= _MIN_POINTS
        parameters[row, STATE] = initial_state(since_s[points], position_m[points, row]) if enough else np.nan
    return parameters


# The unknowns are angles, and angles per day.
_EOP_UNITS = np.array([1, 1, 1 / DAY_S, 1 / DAY_S, 1 / EARTH_ROTATION_RAD_S])


def _eop_partials(model: OrbitModel, t_s: Floats, position_itrs_m: Floats) -> Floats:
    """Return (T, S, 3, 5): how the modelled crust-fixed position moves with each unknown, in GCRS axes."""
    by_xp, by_yp, by_lag = (np.cross(axis, position_itrs_m) for axis in ([0, 1, 0], [1, 0, 0], [0, 0, 1]))
    days = (t_s / DAY_S - model.arc.reference_s / DAY_S)[:, None, None]
    partials = np.stack([by_xp, by_yp, by_xp * days, by_yp * days, by_lag * days], -1)
    return np.asarray(model.earth.gcrs_from_itrs(model.mjd, t_s)[:, None] @ partials)


def _screened_step(
    model: OrbitModel, parameters: Floats, design: Floats, misfit_m: Floats, usable: Bools, sigma_m: Floats
) -> tuple[Floats, Floats, Floats, Bools]:
    """Solve the linearised fit until its outliers are known: step, EOP, residuals and the points used."""
    prior_sigma, kept = model.fitting_sigma, usable
    for _ in range(_SCREENING_ROUNDS):
        used = kept
        root_weight = np.where(used, 1 / np.where(used, sigma_m, 1), 0)
        step, eop = _solve(design, misfit_m, root_weight, np.nan_to_num(parameters), prior_sigma)
        unknowns = np.column_stack([step, np.tile(eop, (len(step), 1))])
        residual_m = misfit_m - np.einsum("tsip,sp->tsi", design, unknowns)
        size = np.sqrt(dot(residual_m, residual_m)) / np.where(usable, sigma_m, 1)
        typical = np.nan_to_num(nan_median(np.where(usable, size, np.nan)), nan=1)
        kept = usable & (size <= _OUTLIER_MEDIANS * np.maximum(typical, 1))
        # A satellite that fits far worse than the others must not bend the orientation that they share.
        worse = (
            np.maximum(typical / max(float(np.median(typical)), 1) / _OUTLIER_MEDIANS, 1) if len(eop) else 1
        )
        sigma_m = sigma_m * worse**2
        if np.array_equal(kept, used) and np.all(worse == 1):
            break
    return step, eop, residual_m, used


def _solve(
    design: Floats, misfit_m: Floats, root_weight: Floats, parameters: Floats, prior_sigma: Floats
) -> tuple[Floats, Floats]:
    """Solve for each satellite's P corrections and the shared ones, by a QR factorisation per satellite."""
    satellites, own = parameters.shape
    shared = design.shape[-1] - own
    rows = np.concatenate([design, misfit_m[..., None]], -1) * root_weight[..., None, None]
    rows = np.swapaxes(rows, 0, 1).reshape(satellites, -1, own + shared + 1)
    priors = np.zeros((satellites, own + shared + 1, own + shared + 1))
    # A satellite without data keeps its parameters.
    priors[:, range(own), range(own)] = np.where(root_weight.sum(axis=0)[:, None] > 0, 1 / prior_sigma, 1.0)
    priors[:, :own, -1] = -parameters / prior_sigma
    priors[:, range(own, own + shared), range(own, own + shared)] = 1 / _LOOSE_EOP_RAD
    factor = np.asarray(np.linalg.qr(np.concatenate([rows, priors], 1), mode="r"))
    reduced = factor[:, own:-1, own:].reshape(-1, shared + 1)
    eop = np.linalg.lstsq(reduced[:, :-1], reduced[:, -1])[0]
    right = factor[:, :own, -1] - factor[:, :own, own:-1] @ eop
    return np.linalg.solve(factor[:, :own, :own], right[..., None])[..., 0], eop


def _notes(model: OrbitModel, given: Bools, used: Bools) -> tuple[str, ...]:
    notes = []
    for vehicle, offered, kept in zip(model.vehicles, given.sum(axis=0), used.sum(axis=0), strict=True):
        if offered < _MIN_POINTS:
            notes.append(f"{vehicle.prn}: {offered} positions are too few to fit an orbit")
        elif not kept:
            notes.append(f"{vehicle.prn}: no orbit fits its {offered} positions")
        elif kept < offered:
            notes.append(f"{vehicle.prn}: {offered - kept} of {offered} positions rejected in the orbit fit")
    return tuple(notes)
