"""CODE's empirical radiation pressure model, ECOM2 (Arnold and others, Journal of Geodesy 89, 2015)."""

from collections.abc import Sequence

import numpy as np

from polhode.core.arrays import Floats
from polhode.core.geometry import dot, unit
from polhode.orbits.settings import ECOM_TERMS
from polhode.orbits.vehicles import Vehicle, design_of

_AXIS_OF_TERM = [0, 0, 0, 0, 0, 1, 2, 2, 2]  # D, Y or B, in the order of `settings.ECOM_TERMS`
# What all vehicles of a block feel beyond its box-wing model, mostly from their own heat. These are block means of
# fits to CODE's orbits of 2021-211 and, for Galileo, CNES's of 2020-177. GLONASS's are from CODE's orbits of
# 2020-177, 2021-211, 2022-139 and 2024-263.
_USUAL_NM_S2 = {
    "GLONASS-M": {"D2C": 2.0, "Y0": -0.05, "B0": -0.2, "B1C": -0.9, "B1S": 0.3},
    "GLONASS-K1": {"Y0": 0.2, "B0": 0.2, "B1C": 0.7, "B1S": 0.25},
    "GALILEO-1": {"D0": -11.9, "B0": 1.0, "B1S": 0.5},
    "GALILEO-2": {"D0": -11.4, "Y0": 0.7, "B0": -0.45, "B1S": 0.25},
    "BEIDOU-2I": {"D0": 5.3, "B0": 0.5, "B1S": 0.3},
    "BEIDOU-2M": {"D0": 7.4, "B1S": 0.4},
    "BEIDOU-3I": {"D0": -4.0, "B1S": 0.2},
    "BEIDOU-3M-CAST": {"D0": -12.1, "Y0": -0.2, "B0": -0.4, "B1S": 0.3},
    "BEIDOU-3M-SECM": {"D0": -8.5, "Y0": 0.1, "B0": 1.5, "B1S": 0.2},
}


def usual_terms_m_s2(vehicles: Sequence[Vehicle]) -> Floats:
    """Return (S, 9): the terms that go with the box-wing model. The estimated ones add to them."""
    usual = [_USUAL_NM_S2.get(design_of(vehicle.block), {}) for vehicle in vehicles]
    terms_nm_s2 = [[own.get(term, 0.0) for term in ECOM_TERMS] for own in usual]
    return np.asarray(1e-9 * np.reshape(terms_nm_s2, (-1, len(ECOM_TERMS))))


def ecom_basis(
    position_m: Floats, velocity_m_s: Floats, sun_m: Floats, held_axis: Floats | None = None
) -> Floats:
    """Return (..., 9, 3): the acceleration by one unit of each term, in full sunlight.

    D points to the Sun and Y along the panels' axis. The angle runs in the orbit's plane from orbit noon.
    `held_axis` is the panels' axis where it is held along the orbit's normal, and zero elsewhere.
    """
    radial, d = unit(position_m), unit(sun_m - position_m)
    y = unit(np.cross(d, radial))
    if held_axis is not None:
        y = np.where(held_axis.any(-1, keepdims=True), held_axis, y)
    along = unit(velocity_m_s - dot(velocity_m_s, radial)[..., None] * radial)
    once = dot(sun_m, radial) - 1j * dot(sun_m, along)
    once /= np.sqrt(once.real**2 + once.imag**2)
    twice = once * once
    four_times = twice * twice
    one = np.ones(once.shape)
    factors = [one, twice.real, twice.imag, four_times.real, four_times.imag, one, one, once.real, once.imag]
    axes = d, y, np.cross(d, y)
    basis = np.empty((len(factors), *d.shape))
    for own, factor, axis in zip(basis, factors, _AXIS_OF_TERM, strict=True):
        np.multiply(factor[..., None], axes[axis], out=own)
    return np.moveaxis(basis, 0, -2)
