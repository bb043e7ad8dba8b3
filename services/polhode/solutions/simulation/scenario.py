"""What is to be simulated, and the random numbers that go with it."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from polhode.core.arc import Arc
from polhode.core.arrays import Floats
from polhode.core.constants import DAY_S
from polhode.earth.settings import EarthSettings
from polhode.orbits.settings import ForceSettings
from polhode.signals.settings import ModelSettings
from polhode.solutions.simulation.burns import Burn

MANOEUVRE_TIME_S = 50_400.0
MANOEUVRE_ALONG_TRACK_M_S = 0.05
MOVE_EAST_NORTH_UP_M = (0.4 / 3, -0.4 / 3, 0.2 / 3)  # 20 cm in all
SLIPPY_INTERVAL_S = 240.0  # the mean time between slips, on each satellite


@dataclass(frozen=True)
class Faults:
    """Satellites that manoeuvre, stations that are not where the frame says, and stations full of slips.

    `manoeuvres` belong to the one day. `burns` have a date, and later days go on from the orbit that they leave.
    """

    manoeuvres: tuple[str, ...] = ()
    moved_stations: tuple[str, ...] = ()
    slippy_stations: tuple[str, ...] = ()
    burns: tuple[Burn, ...] = ()


@dataclass(frozen=True)
class Scenario:
    """The world starts on `first_mjd`, and is carried on to `mjd`. An `ideal` day has no mismodelling."""

    mjd: int
    first_mjd: int
    seed: int
    systems: str
    interval_s: float
    faults: Faults = field(default_factory=Faults)
    earth: EarthSettings = field(default_factory=EarthSettings)
    forces: ForceSettings = field(default_factory=ForceSettings)
    model: ModelSettings = field(default_factory=ModelSettings)
    ideal: bool = False

    @property
    def arc(self) -> Arc:
        """The simulator writes daily files, as stations do. A longer arc is solved from several days."""
        return Arc.of_day(self.mjd, self.interval_s)

    @property
    def t_s(self) -> Floats:
        return self.arc.t_s[:-1]

    @property
    def elapsed_s(self) -> Floats:
        """The epochs, counted from the start of the first day."""
        return (self.mjd - self.first_mjd) * DAY_S + self.t_s

    @property
    def first_day(self) -> "Scenario":
        return replace(self, mjd=self.first_mjd)

    @property
    def day_before(self) -> "Scenario | None":
        if self.mjd == self.first_mjd:
            return None
        return replace(self, mjd=self.mjd - 1, faults=replace(self.faults, manoeuvres=()))

    def joined(self, series_of: "Callable[[Scenario], Floats]") -> Floats:
        """Return a series (T, ...) that each day draws anew, tilted to start where the day before ended.

        Its end stays as drawn. So a day needs only the one before it, and a random walk does not stray for good.
        """
        series = series_of(self)
        if not (before := self.day_before):
            return series
        gap = series_of(before)[-1] - series[0]
        return np.asarray(series + np.multiply.outer(np.linspace(1, 0, len(series)), gap))

    def lasting(self, *purpose: str) -> np.random.Generator:
        """Return random numbers that are the same on every day.

        Each purpose has a stream of its own, so that more stations, or a fault, change nothing else.
        """
        return np.random.default_rng([self.seed, *(zlib.crc32(word.encode()) for word in purpose)])

    def daily(self, *purpose: str) -> np.random.Generator:
        return self.lasting(*purpose, str(self.mjd))

    def random_walk(self, rng: np.random.Generator, per_root_s: float) -> Floats:
        """Return a value for each epoch, starting near zero."""
        return np.cumsum(rng.normal(0, per_root_s * np.sqrt(self.interval_s), len(self.t_s)))
