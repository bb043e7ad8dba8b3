"""What a run is a revision of: one mode's product of a day, or of a window of 24 hours that begins at any hour."""

from collections.abc import Iterator, Mapping
from datetime import UTC, date, datetime, time, timedelta
from typing import Any, NamedTuple

from polhode.configuration.modes import MODES

_DAY = timedelta(days=1)
WINDOW_MODES = tuple(name for name, mode in MODES.items() if not mode.is_daily)


class Edition(NamedTuple):
    """It is keyed by its start, as the IGS names its files. People name a window by its end, as `--end` does.

    Its times are on the hour in GPS time. The schedule takes them for UTC, which is some seconds later.
    """

    day: date
    mode: str
    hour: int = 0

    @classmethod
    def of(cls, row: Mapping[str, Any]) -> "Edition":
        """The rows of series and histories have no `hour`, since they are of whole days."""
        return cls(row["day"], row["mode"], row.get("hour", 0))

    @classmethod
    def last_ended(cls, mode: str, by: datetime) -> "Edition":
        start = by - _DAY
        return cls(start.date(), mode, start.hour - start.hour % MODES[mode].every_h)

    @property
    def is_window(self) -> bool:
        return self.mode in WINDOW_MODES

    @property
    def start(self) -> datetime:
        return datetime.combine(self.day, time(self.hour), UTC)

    @property
    def end(self) -> datetime:
        return self.start + _DAY

    @property
    def noun(self) -> str:
        return "window" if self.is_window else "day"

    @property
    def when(self) -> str:
        return f"{self.end:%Y-%m-%dT%H:%M}" if self.is_window else str(self.day)

    @property
    def title(self) -> str:
        return f"{self.when} {self.mode}"

    @property
    def flags(self) -> tuple[str, ...]:
        """The words that name it in a command."""
        return "--end" if self.is_window else "--day", self.when, "--mode", self.mode

    @property
    def step(self) -> timedelta:
        return timedelta(hours=MODES[self.mode].every_h)

    def shifted(self, steps: int) -> "Edition":
        return Edition.last_ended(self.mode, self.end + steps * self.step)

    def steps_to(self, later: "Edition") -> int:
        return (later.start - self.start) // self.step

    def through(self, last: "Edition") -> Iterator["Edition"]:
        return map(self.shifted, range(self.steps_to(last) + 1))
