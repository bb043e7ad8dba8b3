"""The catalogue's tables. PostgreSQL is the service's only source of truth.

Times are UTC. Those of leases, messages and heartbeats come from the database's clock, so that machines need
not agree; all others come from the service's clock (`service.clock`). Files are named by their store keys.
"""

from datetime import date, datetime
from enum import IntEnum, StrEnum
from typing import Annotated, Any, ClassVar, Literal

from sqlalchemy import BigInteger, DateTime, Double, ForeignKey, Index, Text, UniqueConstraint, text
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

from polhode.catalogue.editions import Edition

Json = dict[str, Any]
AlertKind = Literal["late", "held", "failed", "weak", "stalled", "skipped"]  # each is in docs/runbook.md
Id = Annotated[int, mapped_column(primary_key=True)]
Name = Annotated[str, mapped_column(primary_key=True)]
Note = Annotated[str, mapped_column(default="")]
Hour = Annotated[int, mapped_column(default=0, server_default="0")]  # at which a window begins; 0 for a day
RunKey = Annotated[int, mapped_column(ForeignKey("runs.id", ondelete="CASCADE"), primary_key=True)]
OfRun = Annotated[int | None, mapped_column(ForeignKey("runs.id", ondelete="CASCADE"), index=True)]


class RunState(StrEnum):
    QUEUED = "queued"  # behind the day before, or in a backfill
    WAITING = "waiting"  # for its data
    RUNNING = "running"
    HELD = "held"  # solved, but a quality gate doubts it
    ACCEPTED = "accepted"  # the one revision of its day and mode that is published
    SUPERSEDED = "superseded"
    WITHDRAWN = "withdrawn"
    FAILED = "failed"
    CANCELLED = "cancelled"


UNFINISHED_RUNS = (RunState.QUEUED, RunState.WAITING, RunState.RUNNING)


class JobState(StrEnum):
    PENDING = "pending"
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"
    CANCELLED = "cancelled"


OPEN_JOBS = (JobState.PENDING, JobState.RUNNING)


class Stage(StrEnum):
    FETCH = "fetch"
    PREPROCESS = "preprocess"
    ORBITS = "orbits"
    SOLVE = "solve"
    NEIGHBOUR = "neighbour"  # provides the solution of one other day of the arc
    JOIN = "join"
    EXPORT = "export"
    VALIDATE = "validate"
    # Work that follows a run, or belongs to none.
    PUBLISH = "publish"
    QUALITY = "quality"
    PPP_CHECK = "ppp_check"
    COMPARE = "compare"
    COMBINE = "combine"
    SCREEN = "screen"
    PRUNE = "prune"


DAY_STAGES = (Stage.FETCH, Stage.PREPROCESS, Stage.ORBITS, Stage.SOLVE)  # which solve a day alone
ARC_STAGES = (Stage.NEIGHBOUR, Stage.JOIN)  # only a run with an arc of several days has them
RUN_STAGES = (*DAY_STAGES, *ARC_STAGES, Stage.EXPORT, Stage.VALIDATE)


class Priority(IntEnum):
    """Workers take the lowest number first."""

    URGENT = 0
    ROUTINE = 1
    ANALYSIS = 2
    BACKFILL = 3


class Base(DeclarativeBase):
    type_annotation_map: ClassVar = {
        int: BigInteger,
        float: Double,
        str: Text,
        datetime: DateTime(timezone=True),
        Json: JSONB,
        list[str]: JSONB,
    }


class Station(Base):
    __tablename__ = "stations"

    id: Mapped[Name]
    domes: Mapped[Note]
    x_m: Mapped[float]
    y_m: Mapped[float]
    z_m: Mapped[float]
    latitude_deg: Mapped[float]
    longitude_deg: Mapped[float]
    source: Mapped[str]  # the SINEX file that gave the position, or "RINEX header"
    header_flag: Mapped[Note]  # how the latest RINEX header disagrees with the SINEX files
    last_seen: Mapped[date | None]


class Equipment(Base):
    __tablename__ = "equipment"

    station: Mapped[str] = mapped_column(ForeignKey("stations.id", ondelete="CASCADE"), primary_key=True)
    kind: Mapped[Name]  # receiver, antenna or eccentricity
    first_day: Mapped[date] = mapped_column(primary_key=True)
    last_day: Mapped[date | None]
    value: Mapped[str]  # the type's name; for an eccentricity, east, north and up in metres


class Run(Base):
    """One revision of the solution of one day, or one window, in one mode."""

    __tablename__ = "runs"
    __table_args__ = (
        UniqueConstraint("day", "mode", "hour", "revision"),
        Index(
            "one_accepted_run",
            "day",
            "mode",
            "hour",
            unique=True,
            postgresql_where=text("state = 'accepted'"),
        ),
    )

    id: Mapped[Id]
    day: Mapped[date]
    mode: Mapped[str]
    hour: Mapped[Hour]
    revision: Mapped[int] = mapped_column(default=1)
    state: Mapped[str] = mapped_column(index=True)
    message: Mapped[Note]  # why the run waits, is held, has failed or was withdrawn
    priority: Mapped[int] = mapped_column(default=Priority.ROUTINE)
    requested_by: Mapped[str] = mapped_column(default="scheduler")
    reason: Mapped[Note]
    overrides: Mapped[list[str]] = mapped_column(default=list)  # KEY=VALUE
    configuration: Mapped[Json | None] = mapped_column(deferred=True)
    code_version: Mapped[Note]
    commit: Mapped[str | None]  # of the code that wrote the products
    first_stage: Mapped[str | None] = mapped_column(default=Stage.FETCH)
    parent_revision: Mapped[int | None]  # the one whose earlier stages a rerun took over
    created_at: Mapped[datetime]
    cutoff_at: Mapped[datetime | None]  # data are awaited until then
    deadline_at: Mapped[datetime | None]  # none for backfills and reruns
    finished_at: Mapped[datetime | None]
    published_at: Mapped[datetime | None]
    unpublished_at: Mapped[datetime | None]  # since then the published tree no longer has it whole
    pruned_at: Mapped[datetime | None]
    station_count: Mapped[int | None]
    datum_station_count: Mapped[int | None]
    satellite_count: Mapped[int | None]
    phase_rms_m: Mapped[float | None]
    summary: Mapped[Json | None] = mapped_column(deferred=True)  # summary.json
    gates: Mapped[Json | None] = mapped_column(deferred=True)  # name -> value, limit, passed, text

    @property
    def edition(self) -> Edition:
        hour = self.hour or 0  # the default is given only when the row is written
        return Edition(self.day, self.mode, hour)

    @property
    def title(self) -> str:
        return f"{self.edition.title} r{self.revision}"


class Job(Base):
    __tablename__ = "jobs"
    __table_args__ = (Index("open_jobs", "state", postgresql_where=text("state IN ('pending', 'running')")),)

    id: Mapped[Id]
    name: Mapped[str] = mapped_column(unique=True)  # so that the same job is never created twice
    run_id: Mapped[OfRun]
    stage: Mapped[str]
    subject: Mapped[Note]  # a station or a day
    state: Mapped[str] = mapped_column(default=JobState.PENDING)
    priority: Mapped[int] = mapped_column(default=Priority.ROUTINE)
    attempts: Mapped[int] = mapped_column(default=0)  # times started; also tells one lease from the next
    crashes: Mapped[int] = mapped_column(default=0)
    message: Mapped[Note]  # why the job waits, or how it last failed
    result: Mapped[Json | None]
    created_at: Mapped[datetime]
    not_before: Mapped[datetime | None]
    started_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None]
    seconds: Mapped[float | None]
    worker: Mapped[Note]
    message_id: Mapped[Note]
    sent_at: Mapped[datetime | None]  # database clock
    lease_until: Mapped[datetime | None]  # database clock


class Event(Base):
    """A line of the log that `polhode logs` shows."""

    __tablename__ = "events"

    id: Mapped[Id]
    at: Mapped[datetime]
    run_id: Mapped[OfRun]
    level: Mapped[str]  # info, warning or error
    source: Mapped[str]  # a job's name, "scheduler", or the person who gave a command
    message: Mapped[str]


class Alert(Base):
    __tablename__ = "alerts"
    __table_args__ = (
        Index("one_open_alert", "name", unique=True, postgresql_where=text("resolved_at IS NULL")),
    )

    id: Mapped[Id]
    name: Mapped[str]  # so that one cause alerts once while it lasts
    run_id: Mapped[OfRun]
    kind: Mapped[str]  # an AlertKind
    message: Mapped[str]
    raised_at: Mapped[datetime]
    delivered_at: Mapped[datetime | None] = mapped_column(index=True)
    resolved_at: Mapped[datetime | None]


class SetAside(Base):
    """An operator's word that a day or window need not be published. Rows are never removed."""

    __tablename__ = "set_asides"
    __table_args__ = (
        Index("one_set_aside", "day", "mode", "hour", unique=True, postgresql_where=text("ended_at IS NULL")),
    )

    id: Mapped[Id]
    day: Mapped[date]
    mode: Mapped[str]
    hour: Mapped[Hour]
    requested_by: Mapped[str]
    reason: Mapped[str]
    created_at: Mapped[datetime]
    ended_at: Mapped[datetime | None]
    ending: Mapped[Note]  # who undid it and why, or that the day was published after all

    @property
    def edition(self) -> Edition:
        return Edition(self.day, self.mode, self.hour)


class Heartbeat(Base):
    __tablename__ = "heartbeats"

    name: Mapped[Name]
    role: Mapped[str]  # worker or scheduler
    slots: Mapped[int] = mapped_column(default=0)
    seen_at: Mapped[datetime]  # database clock


class RunInput(Base):
    __tablename__ = "run_inputs"

    run_id: Mapped[RunKey]
    key: Mapped[str] = mapped_column(primary_key=True, index=True)
    name: Mapped[str]
    sha256: Mapped[str]
    station: Mapped[Note]  # empty unless the file holds observations
    spare: Mapped[bool] = mapped_column(default=False)  # a station kept out of the solution, to check it


class Product(Base):
    __tablename__ = "products"

    run_id: Mapped[RunKey]
    name: Mapped[Name]
    kind: Mapped[str]  # ORB, CLK, ERP, TRO, SOL, OSB, ATT, PRD_ORB, PRD_ERP or SUMMARY
    key: Mapped[str]
    sha256: Mapped[str]
    size_bytes: Mapped[int]


class EopValue(Base):
    """Earth orientation at the run's noon."""

    __tablename__ = "eop_values"

    run_id: Mapped[RunKey]
    mjd: Mapped[float]
    xp_mas: Mapped[float]
    yp_mas: Mapped[float]
    xp_rate_mas_day: Mapped[float]
    yp_rate_mas_day: Mapped[float]
    ut1_minus_utc_s: Mapped[float]
    lod_ms: Mapped[float]
    xp_sigma_mas: Mapped[float | None]
    yp_sigma_mas: Mapped[float | None]
    xp_rate_sigma_mas_day: Mapped[float | None]
    yp_rate_sigma_mas_day: Mapped[float | None]
    lod_sigma_ms: Mapped[float | None]
    a_priori_xp_mas: Mapped[float | None]
    a_priori_yp_mas: Mapped[float | None]


class _Residuals:
    run_id: Mapped[RunKey]
    phase_rms_m: Mapped[float | None]
    code_rms_m: Mapped[float | None]
    observations: Mapped[int] = mapped_column(default=0)
    rejected: Mapped[int] = mapped_column(default=0)
    left_out: Mapped[Note]  # the reason; empty when it was used


class StationStatistic(_Residuals, Base):
    __tablename__ = "station_statistics"

    station: Mapped[str] = mapped_column(primary_key=True, index=True)
    header_flag: Mapped[Note]
    quality: Mapped[Json | None]  # completeness, slips and multipath, as from `polhode qc`


class SatelliteStatistic(_Residuals, Base):
    __tablename__ = "satellite_statistics"

    satellite: Mapped[str] = mapped_column(primary_key=True, index=True)
    sigma_m: Mapped[float | None]
    a_priori: Mapped[Note]


class Comparison(Base):
    """How far a solution lies from another product: a later reference, or the day before's orbit."""

    __tablename__ = "comparisons"

    run_id: Mapped[RunKey]
    # xp_mas, yp_mas or lod_ms; of a system, orbit_G_m or clock_G_s;
    # of a satellite, orbit_G05_m, clock_G05_s or jump_G05_m
    quantity: Mapped[Name]
    value: Mapped[float]  # for Earth orientation, ours minus the reference
    reference: Mapped[str]  # a file's name
    compared_at: Mapped[datetime]


class PppCheck(Base):
    """Where a solution's products put a station that it did not use, relative to the frame."""

    __tablename__ = "ppp_checks"

    run_id: Mapped[RunKey]
    station: Mapped[Name]
    distance_m: Mapped[float | None]
    details: Mapped[Json]


class Analysis(Base):
    """The outcome of a day's combination or screening of the centres' products."""

    __tablename__ = "analyses"

    kind: Mapped[Name]  # combine or screen
    day: Mapped[date] = mapped_column(primary_key=True)
    report: Mapped[Json]
    files: Mapped[Json] = mapped_column(default=dict)  # name -> store key
    created_at: Mapped[datetime]


class Anomaly(Base):
    __tablename__ = "anomalies"

    id: Mapped[Id]
    day: Mapped[date] = mapped_column(index=True)
    run_id: Mapped[OfRun]  # set when a daily run found it
    centre: Mapped[str]
    satellite: Mapped[str]
    kind: Mapped[str]
    epoch: Mapped[str]  # ISO 8601, in the product's time scale
    size_m: Mapped[float | None]
    details: Mapped[Json]
