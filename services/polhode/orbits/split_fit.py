"""The orbit fit to positions, with each orbit split at the manoeuvres that they show."""

import numpy as np
from scipy import sparse

from polhode.core.arrays import Floats
from polhode.orbits.dynamics import OrbitModel
from polhode.orbits.fit import OrbitFit, fit_orbits
from polhode.orbits.frames import to_gcrs
from polhode.orbits.manoeuvres import Manoeuvre, within
from polhode.orbits.splitting import Evidence, split_orbit, too_many_to_search

_MISFIT_SIGMAS = 4.0  # of the RMS: a source may well be twice as bad as its sigma
_LEAST_REJECTED = 3  # a burn needs so many positions on either side


def fit_split_orbits(
    model: OrbitModel,
    t_s: Floats,
    position_itrs_m: Floats,
    sigma_m: float,
    smallest_m_s: float,
    estimate_eop: bool = False,
) -> tuple[OrbitFit, tuple[Manoeuvre, ...]]:
    """Fit as `fit_orbits` does, and search each orbit that misfits. Flags and gaps are not needed, or believed.

    The parameters are those of `model.split_at(manoeuvres)`.
    """
    fit = fit_orbits(model, t_s, position_itrs_m, sigma_m, estimate_eop)
    misfitting = (fit.rms_m > _MISFIT_SIGMAS * sigma_m) | (fit.rejected.sum(0) >= _LEAST_REJECTED)
    if too_many_to_search(int(misfitting.sum()), len(misfitting)):
        return fit, ()
    found: list[Manoeuvre] = []
    for row in np.flatnonzero(misfitting & np.isfinite(fit.rms_m)).tolist():
        given = fit.used[:, row] | fit.rejected[:, row]
        position_m = to_gcrs(model.earth, model.mjd, t_s[given], position_itrs_m[given, row : row + 1])
        evidence = _positions(t_s[given], position_m[:, 0], sigma_m)
        found += _manoeuvres(model.of_vehicle(row), fit.parameters[row], evidence, smallest_m_s)
    if not found:
        return fit, ()
    names, position_itrs_m = [vehicle.prn for vehicle in model.vehicles], position_itrs_m.copy()
    for manoeuvre in found:
        position_itrs_m[within(manoeuvre.span_s, t_s), names.index(manoeuvre.satellite)] = np.nan
    return fit_orbits(model.split_at(found), t_s, position_itrs_m, sigma_m, estimate_eop), tuple(found)


def _manoeuvres(
    model: OrbitModel, parameters: Floats, evidence: Evidence, smallest_m_s: float
) -> tuple[Manoeuvre, ...]:
    orbit = split_orbit(model, parameters, lambda near_s: evidence, smallest_m_s)
    return orbit.manoeuvres if orbit else ()


def _positions(t_s: Floats, given_m: Floats, sigma_m: float) -> Evidence:
    epoch, identity = np.repeat(np.arange(len(t_s)), 3), sparse.eye_array(given_m.size, format="csr")
    return Evidence(
        t_s,
        lambda position_m, velocity_m_s: ((given_m - position_m).ravel(), identity),
        np.full(given_m.size, sigma_m),
        np.column_stack([t_s[epoch], t_s[epoch]]),
        epoch,
    )
