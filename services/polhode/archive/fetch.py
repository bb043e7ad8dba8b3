"""Bring a day's files from the cache, or else from the first archive that has them whole."""

import contextvars
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from polhode.archive.content import orbit_systems
from polhode.archive.observations import ObservationSearch
from polhode.archive.search import Archives, Search
from polhode.archive.store import StoreError
from polhode.archive.wanted import WantedFile
from polhode.archive.window import WindowSearch, hours_by_day
from polhode.configuration.archives import ArchiveSettings
from polhode.formats.detect import Kind


@dataclass(frozen=True)
class Fetched:
    """Files by station id, or by key of `archive.files`.

    `missing` names what the archives say that they lack. `failed` names what a fault kept from us, so that a
    later try may bring it; a second choice may stand in `files` meanwhile. `lacking` names the inputs
    without which no run can start.
    """

    files: dict[str, tuple[Path, ...]]
    missing: dict[str, str]
    failed: dict[str, str]
    warnings: tuple[str, ...]
    lacking: tuple[str, ...] = ()
    reaching_end: frozenset[str] = frozenset()  # the stations that have a window's last hour
    days_without_orbits: tuple[date, ...] = ()  # of a window's two

    @property
    def paths(self) -> list[Path]:
        return sorted({path for paths in self.files.values() for path in paths})

    def joined(self, other: "Fetched") -> "Fetched":
        files = {
            key: tuple(dict.fromkeys((*self.files.get(key, ()), *other.files.get(key, ()))))
            for key in self.files | other.files
        }
        missing = {key: why for key, why in (self.missing | other.missing).items() if key not in files}
        warnings = tuple(dict.fromkeys((*self.warnings, *other.warnings)))
        return Fetched(files, missing, self.failed | other.failed, warnings, self.lacking + other.lacking)


@dataclass(frozen=True)
class Listing:
    """`failed` holds the faults for which the list may be incomplete."""

    stations: frozenset[str]
    failed: tuple[str, ...]


class Fetcher:
    """Make one for each job: it remembers listings, and which archives are down.

    It passes over the entries of `archive.files` that are for other satellite systems than `systems`.
    With `window_hour`, a day's stations and inputs are those of the 24 hours from that hour of the day.
    """

    def __init__(
        self,
        settings: ArchiveSettings,
        cache_dir: Path,
        progress: Callable[[str], None] = lambda step: None,
        systems: str = "",
        window_hour: int | None = None,
    ) -> None:
        self._systems = systems
        self._window_hour = window_hour
        self._settings = settings.for_systems(systems)
        self._progress = progress
        self._archives = Archives(self._settings, cache_dir)

    def available_stations(self, day: date, partial: bool = False) -> Listing:
        """List the stations with a daily file or 24 hourly ones; with `partial`, `minimum_hours` will do."""
        search = Search()
        self._progress(f"listing the stations of {day}")
        with self._caching():
            stations = self._observations(day, partial).stations(search)
        return Listing(frozenset(stations), tuple(dict.fromkeys(search.faults)))

    def observations(self, day: date, stations: Iterable[str], partial: bool = False) -> Fetched:
        """Bring each station's daily file, or else its hourly files, for the caller to splice."""
        ids = sorted({station[:4].upper() for station in stations})
        if isinstance(search := self._observations(day, partial), ObservationSearch):
            return self._gather(search.find, ids)
        with self._caching():
            search.stations(Search())  # `available_stations` has reported the listings' faults
        return replace(self._gather(search.find, ids), reaching_end=frozenset(search.reaching_end))

    def inputs(self, day: date) -> Fetched:
        """Bring the ephemerides, biases, Earth orientation and tables that are valid for a day."""
        if self._window_hour is None:
            return self._files(day, "input")
        return self._window_inputs(day, self._window_hour)

    def reference(self, day: date) -> Fetched:
        """Bring the IGS products and the C04 series that a solution is compared with."""
        return self._files(day, "reference")

    def centres(self, day: date) -> Fetched:
        """Bring each analysis centre's final products, and the year's NANUs."""
        return self._files(day, "centres")

    def files(self, day: date, keys: Iterable[str], as_of: str = "") -> Fetched:
        """Bring some entries of `archive.files`. One that is not set, or is switched off, is passed over."""
        files = self._settings.files
        keys = [key for key in keys if key in files and files[key].names]
        required = [key for key in keys if files[key].required]
        fetched = self._gather(lambda key: WantedFile(self._archives, day, key, as_of).find(), keys, required)
        found = dict(fetched.files)
        for key in (key for key in keys if key in found and files[key].replaces):
            better, length = found.pop(key), files[key].one_per_prefix
            starts = {path.name[:length].lower() for path in better}
            kept = [p for p in found.get(files[key].replaces, ()) if p.name[:length].lower() not in starts]
            found[files[key].replaces] = tuple(sorted((*kept, *better)))
        return replace(fetched, files=found)

    def _observations(self, day: date, partial: bool) -> ObservationSearch | WindowSearch:
        hours = self._settings.minimum_hours if partial else 24
        if self._window_hour is None:
            return ObservationSearch(self._archives, day, hours)
        return WindowSearch(self._archives, day, self._window_hour, hours)

    def _window_inputs(self, day: date, hour: int) -> Fetched:
        """Others' orbits and ionosphere maps rest on later observations. Orbits serve only for want of messages."""
        kinds = {
            key: wanted.kind for key, wanted in self._settings.files.items() if wanted.purpose == "input"
        }
        messages, orbits = (
            [key for key in kinds if kinds[key] == kind] for kind in (Kind.navigation, Kind.sp3)
        )
        fetched = self.files(
            day, (key for key in kinds if kinds[key] not in (Kind.navigation, Kind.sp3, Kind.ionex))
        )
        days, unserved = list(hours_by_day(day, hour)), []
        for one in days:
            sent = self.files(one, messages, as_of=f"{day:%Y-%j}.{hour:02d}" if one == days[-1] else "")
            if not sent.paths or set(self._systems).difference(*map(orbit_systems, sent.paths)):
                others = self.files(one, orbits)
                notes = (f"{path.name} stands in for broadcast ephemerides of {one}" for path in others.paths)
                sent = sent.joined(replace(others, warnings=(*others.warnings, *notes)))
            unserved += [] if sent.paths else [one]
            fetched = fetched.joined(sent)
        return replace(fetched, days_without_orbits=tuple(unserved))

    def _files(self, day: date, purpose: str) -> Fetched:
        return self.files(
            day, (key for key, wanted in self._settings.files.items() if wanted.purpose == purpose)
        )

    def _gather(
        self, find: Callable[[str], Search], keys: list[str], required: Iterable[str] = ()
    ) -> Fetched:
        pool = ThreadPoolExecutor(self._settings.parallel_requests)
        searches: dict[str, Search] = {}
        try:
            with self._caching():  # the copied context keeps the run's id in the threads' logs
                futures = [pool.submit(contextvars.copy_context().run, find, key) for key in keys]
                for key, future in zip(keys, futures, strict=True):
                    searches[key] = future.result()
                    self._progress(f"{len(searches)} of {len(keys)}, {key}: {_outcome(searches[key])}")
        finally:
            pool.shutdown(cancel_futures=True)
        warnings = self._archives.warnings() + [text for s in searches.values() for text in s.warnings]
        return Fetched(
            files={key: tuple(s.files) for key, s in searches.items() if s.files},
            missing={key: s.absence for key, s in searches.items() if not s.files and not s.faults},
            failed={key: s.failure for key, s in searches.items() if s.faults},
            warnings=tuple(dict.fromkeys(warnings)),
            lacking=tuple(key for key in required if not searches[key].files),
        )

    @contextmanager
    def _caching(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreError(
                f"cannot write to the download cache {self._archives.cache_dir}: {error.strerror or error}. "
                "Check its free space, its permissions and its mount"
            ) from error


def _outcome(search: Search) -> str:
    if len(search.files) > 2:
        return f"{len(search.files)} files"
    return ", ".join(path.name for path in search.files) or ("failed" if search.faults else "not there")


def prune_cache(cache_dir: Path, older_than_s: float) -> int:
    """Remove old downloads, and return their bytes. A file that is needed again is fetched again."""
    limit, freed_bytes = time.time() - older_than_s, 0
    paths = [path for part in ("observations", "files", "scratch") for path in (cache_dir / part).rglob("*")]
    for path in sorted(paths, reverse=True):
        with suppress(OSError):  # a folder that is not empty, or another worker was first
            status = path.stat()
            if path.is_dir():
                path.rmdir()
            elif status.st_mtime < limit:
                path.unlink()
                freed_bytes += status.st_size
    return freed_bytes


def cached_files(cache_dir: Path, key: str) -> list[Path]:
    """Return the downloads at hand for a key of `archive.files`, without asking any archive."""
    return sorted((cache_dir / "files" / key).glob("*"))
