"""A manoeuvre of a simulated satellite: its thrust, and the hours in which the broadcast message is of no use."""

import math
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from polhode.core.arrays import Floats
from polhode.core.errors import PolhodeError
from polhode.core.time import seconds_since

# The notices of six GPS manoeuvres from 2009 to 2022 begin 1.9 to 4.9 h before the burn, and end 3.6 to 7.2 h after.
OUTAGE_BEFORE_S, OUTAGE_AFTER_S = 7200.0, 14_400.0
_PULSE_INTERVAL_S = 10.0
_LARGEST_M_S, _LONGEST_S = 5.0, 1800.0  # beyond any burn that keeps a satellite in its slot
FORM = "PRN,TIME[,M_S[,SECONDS]]"


@dataclass(frozen=True)
class Burn:
    """A steady thrust along the track, or against it if negative. `time` is its middle, in GPS time."""

    satellite: str
    time: datetime
    along_track_m_s: float = 0.18
    duration_s: float = 60.0

    def __post_init__(self) -> None:
        if not (0 < abs(self.along_track_m_s) <= _LARGEST_M_S and 0 <= self.duration_s <= _LONGEST_S):
            raise PolhodeError(
                f"a burn has a size of up to {_LARGEST_M_S:g} m/s either way, and lasts 0 to {_LONGEST_S:g} s"
            )
        if self.time.tzinfo:
            raise PolhodeError("a burn's time is GPS time, and has no time zone")

    @classmethod
    def from_text(cls, text: str) -> "Burn":
        try:
            satellite, time, *numbers = (part.strip() for part in text.split(","))
            return cls(satellite, datetime.fromisoformat(time), *map(float, numbers))
        except (TypeError, ValueError):
            raise PolhodeError(
                f"{text!r} is no burn: write {FORM}, as in G05,2020-01-02T11:22,0.18"
            ) from None

    def middle_s(self, mjd: int) -> float:
        return float(seconds_since(mjd, np.array([self.time], "datetime64[ns]"))[0])

    def pulses(self, mjd: int) -> tuple[Floats, float]:
        """Return the times of equal pulses that stand for the thrust, and the size of each."""
        count = max(math.ceil(self.duration_s / _PULSE_INTERVAL_S), 1)
        shares = (np.arange(count) + 0.5) / count - 0.5
        return self.middle_s(mjd) + self.duration_s * shares, self.along_track_m_s / count

    def outage_s(self, mjd: int) -> tuple[float, float]:
        return self.middle_s(mjd) - OUTAGE_BEFORE_S, self.middle_s(mjd) + OUTAGE_AFTER_S
