"""What the service lacks, and how to mend it. Only `examine_archives` contacts an archive."""

import shutil
import socket
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from polhode.archive.station_list import read_station_list
from polhode.catalogue import jobs, reports
from polhode.configuration.config import Config
from polhode.configuration.service import ServiceSettings
from polhode.core.errors import PolhodeError
from polhode.service import clock
from polhode.service.broker import Broker
from polhode.service.lateness import owed_days
from polhode.service.servers.addresses import open_catalogue
from polhode.service.upkeep.archive_checks import ask_archives, ocean_loading
from polhode.service.upkeep.table_checks import check_tables

_LEAST_FREE_BYTES = 2e9  # about one final run's inputs and intermediate files
_DAYS_NAMED = 3


@dataclass(frozen=True)
class Diagnosis:
    check: str
    ok: bool
    text: str


def examine(config: Config, role: str | None = None) -> list[Diagnosis]:
    """Check everything; or, with a role, only that such a process works on this machine."""
    settings = config.service
    if role:
        return [_finding(role, lambda: _processes(settings, role, f"{socket.gethostname()}:"))]
    checks: dict[str, Callable[[], str]] = {
        "catalogue": lambda: _catalogue(settings),
        "broker": lambda: _broker(settings),
        "scheduler": lambda: _processes(settings, "scheduler"),
        "worker": lambda: _processes(settings, "worker"),
        "queue": lambda: _queue(settings),
        "deadlines": lambda: _deadlines(settings),
        "store": lambda: _folder(settings.store_dir),
        "published": lambda: _folder(settings.published_dir),
        "cache": lambda: _folder(settings.cache_dir),
        "archives": lambda: _archives(config),
        "candidates": lambda: f"{len(read_station_list(settings.candidates_file))} stations",
        "tables": lambda: check_tables(config),
        "loading": lambda: ocean_loading(config),
        "clock": lambda: (
            f"{clock.now(settings):%Y-%m-%d %H:%M} UTC"
            + (f", from {settings.clock_file}" if settings.clock_file else "")
        ),
    }
    return [_finding(name, check) for name, check in checks.items()]


def examine_archives(config: Config) -> list[Diagnosis]:
    """Ask each archive, and bring the loading tables to check the candidates against. Needs no catalogue."""
    answers = [Diagnosis(answer.archive, answer.ok, answer.text) for answer in ask_archives(config)]
    return [*answers, _finding("loading", lambda: ocean_loading(config, download=True))]


def _finding(name: str, check: Callable[[], str]) -> Diagnosis:
    try:
        return Diagnosis(name, True, check())
    except (PolhodeError, OSError) as error:
        advice = ": check that PostgreSQL runs, and service.database_url"
        return Diagnosis(name, False, str(error).replace(": `polhode doctor` says what to do", advice))


def _catalogue(settings: ServiceSettings) -> str:
    if not open_catalogue(settings, pooled=False).is_current():
        raise PolhodeError("its tables are missing or out of date: run `polhode migrate`")
    return "answers, and its tables are up to date"


def _broker(settings: ServiceSettings) -> str:
    return f"answers, and holds {sum(Broker(settings).lengths().values())} messages"


def _processes(settings: ServiceSettings, role: str, prefix: str = "") -> str:
    with open_catalogue(settings, pooled=False).transaction() as session:
        known = reports.processes(session, settings.silent_after_s)
    alive = [p["name"] for p in known if p["alive"] and p["role"] == role and p["name"].startswith(prefix)]
    if not alive:
        raise PolhodeError(f"no {role} has reported lately: start one with `polhode {role}`, or `polhode up`")
    return ", ".join(alive)


def _queue(settings: ServiceSettings) -> str:
    with open_catalogue(settings, pooled=False).transaction() as session:
        if jobs.is_stalled(session, settings.queue.stalled_minutes * 60):
            raise PolhodeError("jobs wait and none is taken: restart the workers, and check their broker_url")
    return "no job is left waiting"


def _deadlines(settings: ServiceSettings) -> str:
    with open_catalogue(settings, pooled=False).transaction() as session:
        owed = owed_days(session, clock.now(settings), settings)
    if late := [one for one in owed if one.late]:
        named = [f"{one.key.title} is late ({one.state or 'no run'})" for one in late[:_DAYS_NAMED]]
        more = f", and {len(late) - len(named)} more" if len(late) > len(named) else ""
        raise PolhodeError(
            f"{', '.join(named)}{more}: `polhode status` says why. Mend it, or use `polhode set-aside`"
        )
    aside = sum(bool(one.set_aside) for one in owed)
    return "no day is late" + (f"; set aside: {aside}" if aside else "")


def _folder(folder: Path) -> str:
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise PolhodeError(
            f"cannot write in {existing}: {error.strerror}. Check its owner and mount"
        ) from None
    free_bytes = shutil.disk_usage(existing).free
    if free_bytes < _LEAST_FREE_BYTES:
        raise PolhodeError(f"only {free_bytes / 1e9:.1f} GB are free in {folder}: see `polhode prune`")
    return f"{folder}, {free_bytes / 1e9:.0f} GB free"


def _archives(config: Config) -> str:
    archive = config.archive
    if not archive.order:
        raise PolhodeError("none is set: list sites, addresses or folders in archive.order")
    for entry in archive.order:
        if "://" not in entry and entry not in archive.sites and not Path(entry).expanduser().exists():
            raise PolhodeError(f"{entry} in archive.order is neither a folder nor one of archive.sites")
    return f"{len(archive.order)} in archive.order" + (
        ", and archive.offline keeps to this machine" * archive.offline
    )
