"""Settings of the service. `config/service.toml` explains each one."""

from datetime import date
from pathlib import Path
from typing import Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    field_validator,
    model_validator,
)

from polhode.configuration.gates import SYSTEM_GATES, GateSettings, SystemGateSettings
from polhode.configuration.modes import MODES, ModeName, ModeService, mode_named, with_group_per_mode
from polhode.configuration.web import AlertSettings, DashboardSettings, LogSettings
from polhode.core.settings import Settings, SystemLetters
from polhode.core.systems import SYSTEMS


class ScheduleSettings(Settings):
    modes: tuple[ModeName, ...] = tuple(name for name, mode in MODES.items() if mode.scheduled)
    first_day: date | None = None
    last_day: date | None = None
    tick_s: PositiveFloat = 5.0
    poll_minutes: PositiveFloat = 20.0
    outage_h: NonNegativeFloat = 24.0
    backfill_runs: PositiveInt = 4
    publish_hour: int = Field(2, ge=0, le=23)


class QueueSettings(Settings):
    slots: PositiveInt = 2
    threads: NonNegativeInt = 0
    lease_s: PositiveFloat = 120.0
    resend_s: PositiveFloat = 60.0
    retry_s: NonNegativeFloat = 30.0
    crash_limit: PositiveInt = 4
    time_limit_s: PositiveInt = 3 * 3600
    visibility_timeout_s: PositiveInt = 4 * 3600
    stalled_minutes: PositiveFloat = 30.0


class FollowUpSettings(Settings):
    quality: bool = True
    ppp_stations: NonNegativeInt = 2
    compare: bool = True
    combine: bool = True
    screen: bool = True
    references_after_days: NonNegativeFloat = 14.0
    centres_after_days: NonNegativeFloat = 20.0
    give_up_days: NonNegativeFloat = 60.0


class RetentionSettings(Settings):
    nightly: bool = True
    work_days: NonNegativeFloat = 30.0
    window_work_days: NonNegativeFloat = 3.0
    unpublished_days: NonNegativeFloat = 365.0
    log_days: NonNegativeFloat = 365.0


@with_group_per_mode(lambda mode: mode.service)
class ServiceSettings(Settings):
    home: Path = Path("~/.local/share/polhode")
    database_url: SecretStr = SecretStr("")
    broker_url: SecretStr = SecretStr("")
    programs: tuple[str, ...] = ("machine", "embedded")
    store: Path | None = None
    published: Path | None = None
    clock_file: Path | None = None
    candidates_file: Path | None = None
    candidates_only: bool = False
    schedule: ScheduleSettings = ScheduleSettings()
    queue: QueueSettings = QueueSettings()
    main_systems: SystemLetters = "GR"
    minimum_phase_biases: int = Field(12, ge=0)
    gates: GateSettings = GateSettings()
    system_gates: dict[str, SystemGateSettings] = Field(default_factory=lambda: dict(SYSTEM_GATES))
    follow_up: FollowUpSettings = FollowUpSettings()
    retention: RetentionSettings = RetentionSettings()
    alerts: AlertSettings = AlertSettings()
    dashboard: DashboardSettings = DashboardSettings()
    logging: LogSettings = LogSettings()

    @field_validator("system_gates")
    @classmethod
    def _of_systems(cls, given: dict[str, SystemGateSettings]) -> dict[str, SystemGateSettings]:
        if unknown := sorted(given.keys() - SYSTEMS.keys()):
            raise ValueError(f"{unknown[0]} is none of the systems {' '.join(SYSTEMS)}")
        return given

    @model_validator(mode="after")
    def _check_arcs(self) -> Self:
        for name, mode in MODES.items():
            if not mode.is_daily and self.mode(name).arc_days > 1:
                raise ValueError(f"{name}.arc_days must be 1, since that mode solves windows and not days")
        return self

    def mode(self, name: str) -> ModeService:
        settings: ModeService = getattr(self, mode_named(name).name)
        return settings

    @property
    def silent_after_s(self) -> float:
        """How long a process may go without a heartbeat and still count as alive."""
        return max(self.queue.lease_s, 4 * self.schedule.tick_s)

    @property
    def home_dir(self) -> Path:
        return self.home.expanduser().absolute()

    @property
    def store_dir(self) -> Path:
        return self._folder(self.store, "store")

    @property
    def published_dir(self) -> Path:
        return self._folder(self.published, "published")

    @property
    def cache_dir(self) -> Path:
        return self.home_dir / "cache"

    def _folder(self, chosen: Path | None, name: str) -> Path:
        return self.home_dir / name if chosen is None else chosen.expanduser().absolute()
