"""The modes of solving a day, as `config/modes.toml` declares and explains them.

Other code asks a mode what it needs to know, and never tests its name.
"""

from collections.abc import Callable
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    create_model,
    field_validator,
    model_validator,
)

from polhode.configuration.gates import GateSettings
from polhode.configuration.layers import read_toml
from polhode.core.arc import Arc
from polhode.core.constants import DAY_S, NOON_S
from polhode.core.errors import ConfigError, PolhodeError
from polhode.core.settings import Settings, shipped_folder
from polhode.formats.names import prediction_digit
from polhode.solutions.settings import ModeSettings

MODES_FILE = shipped_folder("config") / "modes.toml"
DAY_H = 24
LONGEST_ARC_DAYS = 9
_HOUR_S = 3600.0
_Group = TypeVar("_Group", bound=Settings)


class ArcRule(Settings):
    """The span that is solved for a day, in hours after that day's start.

    For a window that ends before midnight, the 24 hours before its end stand for the day.
    """

    start_h: float
    end_h: float
    margins_h: tuple[NonNegativeFloat, NonNegativeFloat]

    @model_validator(mode="after")
    def _check_span(self) -> Self:
        if self.end_h - self.start_h <= sum(self.margins_h):
            raise ValueError("the arc less its margins has no time to publish")
        # A run's products are those of its day, and its positions and Earth orientation refer to noon.
        if not 0 <= self.start_h + self.margins_h[0] < 12 < self.end_h - self.margins_h[1] <= 24:
            raise ValueError("the arc less its margins must lie within the day, and hold its noon")
        return self

    def of_day(self, mjd: int, interval_s: float, end_h: int = DAY_H) -> Arc:
        """Return the arc of the 24 hours before `end_h`. Its own `mjd` is the day of their middle."""
        days, middle_s = divmod(end_h * _HOUR_S - NOON_S, DAY_S)
        start_s, end_s = (middle_s - NOON_S + hours * _HOUR_S for hours in (self.start_h, self.end_h))
        margins_s = self.margins_h[0] * _HOUR_S, self.margins_h[1] * _HOUR_S
        return Arc(mjd + int(days), start_s, end_s, interval_s, margins_s, middle_s)


class ModeService(Settings):
    """When a mode's run happens, in hours after the end of its day or window, its stations, and its own gates."""

    start_h: NonNegativeFloat
    cutoff_h: NonNegativeFloat
    deadline_h: PositiveFloat
    stations: PositiveInt
    arc_days: int = Field(1, ge=1, le=LONGEST_ARC_DAYS)
    gates: dict[str, NonNegativeFloat] = Field(default_factory=dict)

    @field_validator("gates")
    @classmethod
    def _known(cls, given: dict[str, float]) -> dict[str, float]:
        gates = {name.lower(): limit for name, limit in given.items()}
        if unknown := sorted(gates.keys() - GateSettings.model_fields.keys()):
            raise ValueError(f"{unknown[0]} is none of the gates {', '.join(GateSettings.model_fields)}")
        try:
            GateSettings.model_validate(gates, strict=False)
        except ValidationError as error:
            fault = error.errors()[0]
            raise ValueError(f"{fault['loc'][0]}: {fault['msg']}") from None
        return gates

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if not self.start_h <= self.cutoff_h <= self.deadline_h:
            raise ValueError("start_h, cutoff_h and deadline_h must be in this order")
        return self


class Mode(Settings):
    """`network` and `service` are defaults: those in force are `network.mode(name)` and `service.mode(name)`."""

    name: str = Field(pattern=r"^[a-z]+$")
    description: str
    code: str = Field(pattern=r"^[A-Z]{3}$")
    prediction_digit: int = Field(ge=0, le=9)
    precedence: int
    scheduled: bool
    urgent: bool
    every_h: Literal[1, 2, 3, 4, 6, 8, 12, 24] = 24
    arc: ArcRule
    network: ModeSettings
    service: ModeService

    @model_validator(mode="after")
    def _check_digit(self) -> Self:
        if self.is_daily != bool(self.prediction_digit):
            raise ValueError("prediction_digit is 1 to 9 for a daily mode, and 0 for any other")
        return self

    @property
    def is_daily(self) -> bool:
        """Whether its runs are days. Other modes solve windows, and append the prediction to their products."""
        return self.every_h == DAY_H

    @property
    def end_hours(self) -> tuple[int, ...]:
        """The hours of a day at which the service's runs end. The last is 24."""
        return tuple(range(self.every_h, DAY_H + 1, self.every_h))

    @property
    def is_final(self) -> bool:
        """Whether its products are of the IGS's type for final solutions."""
        return self.code == "FIN"


def read_modes(path: Path) -> dict[str, Mode]:
    modes = {}
    for name, table in read_toml(path).items():
        try:
            modes[name] = Mode.model_validate({**table, "name": name} if isinstance(table, dict) else table)
        except ValidationError as error:
            fault = error.errors()[0]
            key = ".".join(map(str, (name, *fault["loc"])))
            raise ConfigError(f"{path}: {key}: {fault['msg'].removeprefix('Value error, ')}") from None
    for key in ("code", "prediction_digit", "precedence"):
        values = [getattr(mode, key) for mode in modes.values() if mode.is_daily or key != "prediction_digit"]
        if len(set(values)) < len(values):
            raise ConfigError(f"{path}: two modes have the same {key}")
    return modes


MODES = read_modes(MODES_FILE)
BEST_FIRST = tuple(sorted(MODES.values(), key=lambda mode: -mode.precedence))

if TYPE_CHECKING:
    ModeName = str
else:
    ModeName = Literal[tuple(MODES)]


def mode_named(name: str) -> Mode:
    if name not in MODES:
        raise PolhodeError(f"unknown mode {name!r}: use {' or '.join(map(repr, MODES))}")
    return MODES[name]


def day_and_hour(end: datetime) -> tuple[date, int]:
    """Return how a job names the window that ends then: its last day, and an hour from 1 to 24."""
    if end.tzinfo is not None:
        raise PolhodeError(f"{end.isoformat()}: the end is in GPS time, so it takes no time zone")
    if end.minute or end.second or end.microsecond:
        raise PolhodeError(f"{end.isoformat()}: the end must be a whole hour")
    last_hour = end - timedelta(hours=1)
    return last_hour.date(), last_hour.hour + 1


def mode_of_prediction(file_name: str) -> Mode | None:
    """Return the mode that a prediction's name tells, if it tells one."""
    digit = prediction_digit(file_name)
    return next((mode for mode in MODES.values() if mode.is_daily and mode.prediction_digit == digit), None)


def with_group_per_mode(defaults_of: Callable[[Mode], Settings]) -> Callable[[type[_Group]], type[_Group]]:
    """Return a decorator that gives a class of settings one more group for each mode, under the mode's name."""

    def extended(base: type[_Group]) -> type[_Group]:
        if taken := sorted(MODES.keys() & base.model_fields.keys()):
            raise ConfigError(f"{MODES_FILE}: {taken[0]} is the name of a setting, so no mode can have it")
        groups = {name: _field(defaults_of(mode)) for name, mode in MODES.items()}
        return create_model(base.__name__, __base__=base, __module__=base.__module__, **groups)

    return extended


def _field(defaults: Settings) -> Any:
    """A key that is not given, as in the settings that an older release stored, has the mode's own default."""
    filled = BeforeValidator(
        lambda given: defaults.model_dump() | given if isinstance(given, dict) else given
    )
    return Annotated[type(defaults), filled], defaults
