"""Earth orientation parameters: interpolation of daily values, tidal terms and the mean pole."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from polhode.core.arrays import Bools, Floats
from polhode.core.constants import DAY_S, MAS_RAD, NOON_S
from polhode.core.errors import PolhodeError
from polhode.core.interpolation import lagrange_weights, nearest_nodes
from polhode.core.time import day_of
from polhode.core.timescales import tai_minus_utc_s
from polhode.earth.arguments import (
    DOODSON_FROM_DELAUNAY,
    J2000_MJD,
    YEAR_DAYS,
    doodson_arguments,
    series,
    utc_mjd,
)
from polhode.earth.packaged import table
from polhode.earth.sampling import on_grid
from polhode.formats.eop import EopTable, read_eop
from polhode.formats.subdaily_eop import SubdailyEop

_MARGIN_DAYS = 0.25  # of extrapolation, for arcs and grids that reach just past a table's last row
_MAX_GAP_DAYS = (
    5.5  # admits a series at steps of five days; cubics over more would miss the pole's rapid changes
)
_SPARE_DAYS = 10  # of C04 after a day: enough for the day's prediction, and the nodes of its cubics
_COLUMNS = ("mjd", "xp_rad", "yp_rad", "ut1_minus_utc_s", "lod_s", "dx_rad", "dy_rad", "predicted")
_MICRO: Floats = np.array([MAS_RAD / 1000, MAS_RAD / 1000, 1e-6])  # of x, y and UT1


@dataclass(frozen=True)
class EopValues:
    """Values as they are published: with zonal tides, and without sub-daily terms."""

    xp_rad: Floats
    yp_rad: Floats
    ut1_minus_utc_s: Floats
    lod_s: Floats
    dx_rad: Floats
    dy_rad: Floats


@dataclass(frozen=True)
class LinearPole:
    """One day's estimate: a pole that moves uniformly, and a change of LOD, about `reference_s` of GPS time."""

    mjd: int
    xp_rad: float
    yp_rad: float
    xp_rate_rad_s: float
    yp_rate_rad_s: float
    extra_lod_s: float = 0.0
    reference_s: float = NOON_S

    def apply(self, values: EopValues, mjd: int, t_s: Floats) -> EopValues:
        since_s = t_s + ((mjd - self.mjd) * DAY_S - self.reference_s)
        return replace(
            values,
            xp_rad=self.xp_rad + self.xp_rate_rad_s * since_s,
            yp_rad=self.yp_rad + self.yp_rate_rad_s * since_s,
            ut1_minus_utc_s=values.ut1_minus_utc_s - self.extra_lod_s * since_s / DAY_S,
            lod_s=values.lod_s + self.extra_lod_s,
        )


def packaged_eop(mjd: int | None = None) -> EopTable:
    """Return IERS C04, continued by Bulletin A and its predictions unless C04 covers `mjd` well."""
    return _c04() if mjd is not None and mjd + _SPARE_DAYS < _c04().mjd[-1] else _c04_and_bulletin_a()


@cache
def _c04() -> EopTable:
    import astropy_iers_data

    return read_eop(Path(astropy_iers_data.IERS_B_FILE))


@cache
def _c04_and_bulletin_a() -> EopTable:
    import astropy_iers_data

    final, rapid = _c04(), read_eop(Path(astropy_iers_data.IERS_A_FILE))
    return _joined(final, selected(rapid, rapid.mjd > final.mjd[-1]))


def selected(eop: EopTable, rows: Bools) -> EopTable:
    return replace(eop, **{name: getattr(eop, name)[rows] for name in _COLUMNS})


def _joined(*parts: EopTable) -> EopTable:
    columns: dict[str, Any] = {name: np.concatenate([getattr(p, name) for p in parts]) for name in _COLUMNS}
    return replace(parts[0], **columns)


def continued(eop: EopTable, other: EopTable) -> EopTable:
    """Extend a table at both ends by the rows of another, shifted so that the two meet without a step."""

    def meeting(end: int) -> EopTable:
        columns = {name: getattr(other, name) for name in _COLUMNS[1:-1]}
        steps = {
            name: getattr(eop, name)[end] - np.interp(eop.mjd[end], other.mjd, c)
            for name, c in columns.items()
        }
        return replace(other, source=eop.source, **{name: c + steps[name] for name, c in columns.items()})

    return _joined(
        selected(meeting(0), other.mjd < eop.mjd[0]), eop, selected(meeting(-1), other.mjd > eop.mjd[-1])
    )


def zonal_ut1_s(mjd_utc: Floats) -> Floats:
    """Return the effect of zonal tides on UT1: Ray and Erofeeva (2014), a successor to IERS table 8.1."""
    return series(doodson_arguments(mjd_utc, mjd_utc), table("zonal_ut1"))[:, 0] * 1e-6


def interpolate_eop(eop: EopTable, mjd: int, t_s: Floats) -> EopValues:
    """Interpolate by cubics. UT1 is freed of leap seconds and zonal tides first, and gets them back after.

    LOD is the slope of that UT1, not the table's own column: an estimated change of LOD adds to the slope.
    """
    utc = utc_mjd(mjd, t_s)
    days, daily = _rows_near(eop, utc)
    rows = nearest_nodes(days, utc, 4, "right")

    def at(shift_days: float) -> Floats:
        return np.asarray(
            np.einsum("tn,tnk->kt", lagrange_weights(days[rows], utc + shift_days), daily[rows])
        )

    def tides(seconds: Floats) -> Floats:
        return np.stack([zonal_ut1_s(mjd + seconds / DAY_S + shift) for shift in (0, -half, half)], -1)

    half = 0.01  # days
    xp, yp, ut1_minus_tai_s, dx, dy = at(0)
    zonal, before, after = on_grid(tides, (utc - mjd) * DAY_S, 7200).T
    lod_s = (at(-half)[2] + before - at(half)[2] - after) / (2 * half)
    return EopValues(xp, yp, ut1_minus_tai_s + zonal + tai_minus_utc_s(utc), lod_s, dx, dy)


def covers(eop: EopTable, first_mjd: float, last_mjd: float) -> bool:
    """Tell whether a table has values for a whole span, with no long gap."""
    days = eop.mjd[_usable(eop)]
    if len(days) < 2 or first_mjd < days[0] - _MARGIN_DAYS or last_mjd > days[-1] + _MARGIN_DAYS:
        return False
    inside = (days[1:] > first_mjd + _MARGIN_DAYS) & (days[:-1] < last_mjd - _MARGIN_DAYS)
    return bool(np.all(np.diff(days)[inside] <= _MAX_GAP_DAYS))


def _usable(eop: EopTable) -> Bools:
    return np.asarray(np.isfinite(eop.xp_rad + eop.yp_rad + eop.ut1_minus_utc_s))


def _rows_near(eop: EopTable, utc: Floats) -> tuple[Floats, Floats]:
    """Return the days about the epochs, and their x, y, smooth UT1-TAI, dX and dY."""
    first, last = (utc.min(), utc.max()) if len(utc) else (eop.mjd[0], eop.mjd[0])
    if not covers(eop, first, last):
        raise PolhodeError(
            f"the EOP table {eop.source} runs from {day_of(eop.mjd[0])} to {day_of(eop.mjd[-1])}"
            f" and does not cover {day_of(first + 0.01)} to {day_of(last + 0.01)}: put a finals2000A or C04"
            " file that does among the inputs, or upgrade astropy-iers-data"
        )
    near = _usable(eop) & (eop.mjd > first - 3 * _MAX_GAP_DAYS) & (eop.mjd < last + 3 * _MAX_GAP_DAYS)
    days = eop.mjd[near]
    smooth_s = eop.ut1_minus_utc_s[near] - tai_minus_utc_s(days) - zonal_ut1_s(days)
    offsets = [_bridged(days, column[near]) for column in (eop.dx_rad, eop.dy_rad)]
    return days, np.column_stack([eop.xp_rad[near], eop.yp_rad[near], smooth_s, *offsets])


def _bridged(days: Floats, values: Floats) -> Floats:
    """Fill gaps: predictions of dX and dY end before the others, and a jump to zero would turn the orbits."""
    known = np.isfinite(values)
    return np.interp(days, days[known], values[known]) if known.any() else np.zeros(len(days))


def ocean_tide_terms(arguments: Floats, model: SubdailyEop | None = None) -> Floats:
    """Return (T, 3): x (rad), y (rad) and UT1 (s). The default model is IERS tables 8.2 and 8.3."""
    if model is None:
        terms = np.hstack([series(arguments, table(name)) for name in ("ocean_pole", "ocean_ut1")])
    else:
        terms = series(arguments, np.hstack([model.multipliers @ DOODSON_FROM_DELAUNAY, model.terms]))
    return np.asarray(terms * _MICRO)


def libration_terms(arguments: Floats) -> Floats:
    """Return (T, 3): x (rad), y (rad) and UT1 (s). IERS Conventions (2010), tables 5.1a and 5.1b."""
    parts = [series(arguments, table(name)) for name in ("libration_pole", "libration_ut1")]
    return np.asarray(np.hstack(parts) * _MICRO)


def mean_pole_rad(model: str, mjd_utc: Floats) -> tuple[Floats, Floats]:
    """Return the `2010` mean pole (IERS Conventions, table 7.7) or the `secular` pole of the 2018 update."""
    years = (mjd_utc - J2000_MJD) / YEAR_DAYS
    if model == "secular":
        return (55.0 + 1.677 * years) * MAS_RAD, (320.5 + 3.460 * years) * MAS_RAD
    x = np.where(years < 10, np.polyval([0.007024, 0.18413, 1.8243, 55.974], years), 23.513 + 7.6141 * years)
    y = np.where(
        years < 10, np.polyval([-0.000908, -0.10729, 1.7896, 346.346], years), 358.891 - 0.6287 * years
    )
    return x * MAS_RAD, y * MAS_RAD
