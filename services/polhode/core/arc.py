"""A span of time that is solved as one: a day, several days, or a window that ends at any hour."""

from dataclasses import dataclass, replace

import numpy as np

from polhode.core.arrays import Floats
from polhode.core.constants import DAY_S, NOON_S


@dataclass(frozen=True)
class Arc:
    """Times are GPS seconds after 00:00 of the day `mjd`, and may be negative or exceed a day.

    Products cover the arc less `margins_s` at its start and its end. Their positions and Earth orientation refer
    to `reference_s`, which lies within the day `mjd`.
    """

    mjd: int
    start_s: float = 0.0
    end_s: float = DAY_S
    interval_s: float = 30.0
    margins_s: tuple[float, float] = (0.0, 0.0)
    reference_s: float = NOON_S

    def __post_init__(self) -> None:
        if not (self.interval_s > 0 and min(self.margins_s) >= 0 and sum(self.margins_s) < self.length_s):
            raise ValueError(f"{self} has no epoch to publish")

    @classmethod
    def of_day(cls, mjd: int, interval_s: float = 30.0) -> "Arc":
        return cls(mjd, interval_s=interval_s)

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def t_s(self) -> Floats:
        """The epochs of observations, and then the arc's end, which has orbits but no observations."""
        return np.append(np.arange(self.start_s, self.end_s, self.interval_s, dtype=float), self.end_s)

    @property
    def published(self) -> "Arc":
        """The part that the products cover."""
        start_s, end_s = self.start_s + self.margins_s[0], self.end_s - self.margins_s[1]
        return replace(self, start_s=start_s, end_s=end_s, margins_s=(0.0, 0.0))

    def sampled(self, interval_s: float) -> "Arc":
        return replace(self, interval_s=interval_s)

    def overlaps(self, first_s: float, last_s: float, edge_s: float = 0.0) -> bool:
        """Return whether a span reaches further than `edge_s` into the arc."""
        return first_s < self.end_s - edge_s and last_s > self.start_s + edge_s
