"""What screening reports."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from polhode.core.time import iso_text
from polhode.core.timescales import from_gps


class AnomalyKind(StrEnum):
    jump = "jump"
    outlier = "outlier"
    manoeuvre = "manoeuvre"
    eclipse = "eclipse"
    clock_jump = "clock_jump"


@dataclass(frozen=True, slots=True)
class ProductAnomaly:
    """One anomaly. A jump is dated by the first epoch after it, an eclipse by its middle.

    `size_m` is the length of the displacement: for a manoeuvre, what its change of velocity amounts to in
    an hour; for an eclipse, what the lack of sunlight amounts to at its end; for a clock, the jump times c.
    `cancelled_share` is 1 - |radial jump - c × clock jump| / |radial jump|: 1 if a range sees nothing, and
    negative, down to a limit of -1, if the clock makes things worse.
    """

    centre: str
    satellite: str
    kind: AnomalyKind
    gps_epoch: np.datetime64
    time_system: str
    size_m: float
    radial_m: float | None = None
    delta_v_m_s: float | None = None
    clock_step_s: float | None = None
    cancelled_share: float | None = None
    nanu: str | None = None
    flagged: bool = False

    @property
    def epoch(self) -> np.datetime64:
        """The epoch in the scale of the file that holds it."""
        return _in_scale(self.gps_epoch, self.time_system)

    @property
    def is_flagged_manoeuvre(self) -> bool:
        """Such an orbit has no fault: it says where it is split."""
        return self.kind is AnomalyKind.manoeuvre and self.flagged

    def as_json(self) -> dict[str, object]:
        return {
            "satellite": self.satellite,
            "kind": self.kind.value,
            "epoch": iso_text(self.epoch),
            "size_m": round(self.size_m, 4),
            "radial_m": _rounded(self.radial_m, 4),
            "delta_v_m_s": _rounded(self.delta_v_m_s, 5),
            "clock_step_ns": None if self.clock_step_s is None else round(self.clock_step_s * 1e9, 3),
            "cancelled_share": _rounded(self.cancelled_share, 2),
            "nanu": self.nanu,
            "flagged": self.flagged,
            "centre": self.centre,
            "time_system": self.time_system,
        }


@dataclass(frozen=True, slots=True)
class Unscreened:
    """A span, in GPS time, in which an anomaly could have been missed."""

    centre: str
    satellites: tuple[str, ...]
    first: np.datetime64
    last: np.datetime64
    reason: str

    def as_json(self) -> dict[str, object]:
        span = {"first": iso_text(self.first), "last": iso_text(self.last)}
        return {"centre": self.centre, "satellites": list(self.satellites), **span, "reason": self.reason}


def _in_scale(gps_epoch: np.datetime64, scale: str) -> np.datetime64:
    return np.datetime64(from_gps(np.array([gps_epoch]), scale)[0], "ns")


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)
