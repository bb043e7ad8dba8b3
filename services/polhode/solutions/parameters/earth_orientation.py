"""The pole and UT1. They act on the observations by turning all orbits in the Earth-fixed frame."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import numpy as np
from pydantic import Field

from polhode.core.arc import Arc
from polhode.core.arrays import Bools, Floats, Ints
from polhode.core.constants import DAY_S, EARTH_ROTATION_RAD_S, MAS_RAD
from polhode.estimation.constraints import Constraint
from polhode.formats.erp import Erp
from polhode.solutions.parameters.framework.quantity import Blocks, Quantity

if TYPE_CHECKING:
    from polhode.earth.model import EarthModel
    from polhode.solutions.parameters.framework.layout import Layout
    from polhode.solutions.parameters.framework.unknowns import Unknowns

EOP_TYPES = ("XPO", "XPOR", "YPO", "YPOR", "LOD")  # the published values, as SINEX calls them
EOP_UNITS = ("mas", "mas/d", "mas", "mas/d", "ms")

# These follow EOP_TYPES. A force that turns all orbits alike leaves no residuals, and goes whole into LOD: Wuhan's
# lies 23 to 44 µs from IERS C04 on 2020-001 and 2020-002. The 15 µs are chosen from our own errors on those days.
_UNSEEN = np.array([0.0, 0.0, 0.0, 0.0, 0.015])
# How far the pole strays in a day from a straight line, by C04's differences from 2015 to 2024. LOD's is an estimate.
_CHANGE_IN_A_DAY = np.array([0.14, 0.27, 0.14, 0.27, 0.05])
_HELD_MS = 1e-5  # a tenth of the last digit of an ERP file


class EarthRotation(Quantity):
    degree: int = Field(1, ge=0, le=200)
    owner = "earth"
    in_summary = False
    turns_rad: ClassVar[tuple[tuple[float, float, float], ...]]  # by a unit of each component
    free_sigma: ClassVar[float]  # far beyond any real correction

    def check(self) -> None:
        if self.kind == "per_epoch" and not (self.sigma or self.random_walk):
            name = type(self).__name__.lower()
            raise ValueError(f"a per-epoch {name} needs a sigma or random_walk: the day's end has no data")

    def shifts_m(self, position_m: Floats) -> Floats:
        """Return what a unit of each component does to Earth-fixed positions (T, S, 3)."""
        return np.cross(np.array(self.turns_rad)[:, None, None], np.nan_to_num(position_m))

    def declare(self, unknowns: Unknowns) -> Blocks:
        blocks = tuple(unknowns.block(self, 1, self.free_sigma) for _ in self.components)
        for block, shift_m in zip(blocks, self.shifts_m(unknowns.scene.states.position_m), strict=True):
            unknowns.move_satellites_by(block, shift_m)
        return blocks


class Pole(EarthRotation):
    components = ("x", "y")
    unit = "mas"
    turns_rad = ((0.0, MAS_RAD, 0.0), (MAS_RAD, 0.0, 0.0))
    free_sigma = 1000.0


class Ut1(EarthRotation):
    """It cannot be told from a turn of all orbits, so it is held at noon, and its change is estimated."""

    unit = "ms"
    title = "UT1, held at noon"
    turns_rad = ((0.0, 0.0, -EARTH_ROTATION_RAD_S / 1000),)
    free_sigma = 100.0

    def declare(self, unknowns: Unknowns) -> Blocks:
        (block,), noon = super().declare(unknowns), unknowns.scene.noon_epoch
        if block.columns.size:
            unknowns.constraints.append(Constraint(block.columns, block.expansion.row(noon), _HELD_MS))
        return (block,)


def eop_rows(layout: Layout) -> list[tuple[Ints, Floats]]:
    """Return the columns and coefficients that give each of `EOP_TYPES`.

    The pole is that of noon. A rate is the mean change in a day, and LOD that loss of UT1.
    """
    (x, y), (ut1,), t_s = layout.blocks(Pole), layout.blocks(Ut1), layout.scene.observations.t_s
    days, rows = (t_s[-1] - t_s[0]) / DAY_S, []
    for block, rate in ((x, 0), (x, 1), (y, 0), (y, 1), (ut1, -1)):
        row = block.expansion.row
        rows.append(
            (block.columns[0], rate * (row(-1) - row(0)) / days if rate else row(layout.scene.noon_epoch))
        )
    return rows


def linear_pole_change(correction: Floats) -> Floats:
    """Turn corrections of `EOP_TYPES` into the order and units of `EarthModel.with_linear_pole`."""
    x, x_rate, y, y_rate, lod_ms = correction
    return np.array(
        [x * MAS_RAD, y * MAS_RAD, x_rate * MAS_RAD / DAY_S, y_rate * MAS_RAD / DAY_S, lod_ms / 1000]
    )


def stated_sigmas(sigma: Floats, estimated: Bools) -> tuple[Floats, Floats]:
    """Return the sigmas of `EOP_TYPES` for the ERP file, and for the next day's, which the rates carry on to."""
    sigma = np.hypot(sigma, _UNSEEN * estimated)
    return sigma, np.sqrt(sigma**2 + (sigma[[1, 1, 3, 3, 4]] * [1, 0, 1, 0, 0]) ** 2 + _CHANGE_IN_A_DAY**2)


def erp_row(earth: EarthModel, arc: Arc, days_ahead: int, sigma: Floats, counts: list[int]) -> Erp:
    """Return the row for the arc's reference epoch, or whole days later. `sigma` follows `EOP_TYPES`."""
    eop = earth.eop_at(arc.mjd, arc.reference_s + DAY_S * np.array([days_ahead, days_ahead + 1.0]))
    x_mas, x_rate, y_mas, y_rate, lod_ms = sigma[:, None]
    return Erp(
        mjd=np.array([arc.mjd + arc.reference_s / DAY_S + days_ahead]),
        xp_rad=eop.xp_rad[:1],
        yp_rad=eop.yp_rad[:1],
        ut1_minus_utc_s=eop.ut1_minus_utc_s[:1],
        lod_s=eop.lod_s[:1],
        xp_rate_rad_s=np.diff(eop.xp_rad) / DAY_S,
        yp_rate_rad_s=np.diff(eop.yp_rad) / DAY_S,
        xp_sigma_rad=x_mas * MAS_RAD,
        yp_sigma_rad=y_mas * MAS_RAD,
        ut1_sigma_s=lod_ms * days_ahead / 1000,
        lod_sigma_s=lod_ms / 1000,
        xp_rate_sigma_rad_s=x_rate * MAS_RAD / DAY_S,
        yp_rate_sigma_rad_s=y_rate * MAS_RAD / DAY_S,
        counts=np.array([counts]),
        comment="UT1-UTC is the a priori value that was used",
    )


def eop_values(eop: Erp) -> list[float]:
    """Return an ERP row as `EOP_TYPES`."""
    angles_rad = (eop.xp_rad, eop.xp_rate_rad_s * DAY_S, eop.yp_rad, eop.yp_rate_rad_s * DAY_S)
    return [*(float(angle[0]) / MAS_RAD for angle in angles_rad), float(eop.lod_s[0]) * 1000]


def eop_summary(eop: Erp, a_priori_rad: Floats) -> dict[str, float]:
    """`a_priori_rad` begins with x and y of the pole that the solution started from."""
    angle, rate = 1 / MAS_RAD, DAY_S / MAS_RAD
    columns = {
        ("xp", "mas", angle): (eop.xp_rad, eop.xp_sigma_rad),
        ("yp", "mas", angle): (eop.yp_rad, eop.yp_sigma_rad),
        ("xp_rate", "mas_day", rate): (eop.xp_rate_rad_s, eop.xp_rate_sigma_rad_s),
        ("yp_rate", "mas_day", rate): (eop.yp_rate_rad_s, eop.yp_rate_sigma_rad_s),
        ("lod", "ms", 1000.0): (eop.lod_s, eop.lod_sigma_s),
    }
    values = {"mjd": eop.mjd[0], "ut1_minus_utc_s": eop.ut1_minus_utc_s[0]}
    for (name, unit, factor), (value, sigma) in columns.items():
        assert sigma is not None
        values |= {f"{name}_{unit}": value[0] * factor, f"{name}_sigma_{unit}": sigma[0] * factor}
    values |= {"a_priori_xp_mas": a_priori_rad[0] * angle, "a_priori_yp_mas": a_priori_rad[1] * angle}
    return {name: round(float(value), 8) for name, value in values.items()}
