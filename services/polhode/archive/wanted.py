"""Find one entry of `archive.files` for a day: an ephemeris, a product or a table."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial
from pathlib import Path

from polhode.archive.content import Content, check_whole, describe
from polhode.archive.folder import Folder
from polhode.archive.remote import Remote
from polhode.archive.search import Archives, Search
from polhode.archive.store import safe_name
from polhode.configuration.templates import fields_for, is_literal, matching
from polhode.core.errors import FormatError
from polhode.core.time import mjd_of

_BLIND_DAYS = 14  # CODE's final products are this late at most


@dataclass(frozen=True)
class _Name:
    """A name to look for. `fields` fill it and its folders, and the file has to be valid on `day`."""

    pattern: str
    fields: dict[str, str]
    day: date
    max_age_h: float | None
    listed_only: bool = False
    running: bool = False

    @property
    def text(self) -> str:
        return self.pattern.format_map(self.fields)

    def is_old(self, path: Path) -> bool:
        return self.max_age_h is not None and _age_h(path) >= self.max_age_h

    def has_ended(self, path: Path) -> bool:
        """Whether this is a copy of a running file that its archive has stopped renewing."""
        return self.running and (describe(path).last_mjd or math.inf) < mjd_of(self.day)


class WantedFile:
    """With `as_of`, the file may still be growing, so its copy is kept apart under that name."""

    def __init__(self, archives: Archives, day: date, key: str, as_of: str = "") -> None:
        self._archives = archives
        self._key = key
        self._wanted = archives.settings.files[key]
        self._day = day
        self._cache = archives.cache_dir / "files" / safe_name(f"{key}.{as_of}" if as_of else key)
        self._sources = archives.serving(self._wanted.folder, key)
        self._search = Search()
        self._found: dict[str, list[Path]] = {}
        self._tried: set[str] = set()
        self._expired: dict[str, Path] = {}
        # A running file that was had, and does not reach the day.
        self._other_days: tuple[Path | None, Content] = None, Content(self._wanted.kind)

    def find(self) -> Search:
        """Try each name at every archive before the next name, since the names are in order of merit."""
        search, wanted = self._search, self._wanted
        self._find_dated(self._names(self._day))
        if not self._found:
            self._find_running()
        if not self._found or wanted.one_per_prefix:
            self._find_earlier()
        search.files = sorted(path for paths in self._found.values() for path in paths)
        search.absence = f"no archive has {next(self._names(self._day)).text}"
        if wanted.required and not search.files:  # then an archive that is down is worth waiting for
            search.faults += search.silences
        if not wanted.awaited:
            search.forgive()
        return search

    def _names(self, day: date) -> Iterator[_Name]:
        wanted = self._wanted
        for pattern in wanted.names:
            for hours in wanted.issue_hours if "{HH}" in pattern else (0,):
                yield _Name(pattern, self._fields(day, hours), day, wanted.max_age_h)

    def _fields(self, day: date, hours: int = 0) -> dict[str, str]:
        frame = self._archives.settings.frame_on(self._day)
        return fields_for(day + timedelta(days=hours // 24), frame.name, frame.antex, hours % 24)

    def _find_dated(self, names: Iterable[_Name]) -> None:
        """An expired copy serves only after every name has failed, since another name may be fresh."""
        search, is_single = self._search, not self._wanted.one_per_prefix
        untried = {name.text: name for name in names if name.text not in self._tried}
        self._tried.update(untried)
        self._expired = self._expired_copies(untried.values())
        first_faults = len(search.faults)
        for name in untried.values():
            earlier_faults = len(search.faults)
            self._find_name(name)
            if self._found and is_single:
                search.forgive(keep=earlier_faults)
                break
        for slot, path in self._expired.items():
            fresh = self._found.get(slot)
            if not fresh or (self._reaches_day(path) and not any(map(self._reaches_day, fresh))):
                self._found[slot] = [path]
                search.warnings.append(f"{path.name}: the copy of {_age_h(path):.0f} h ago is used")
        if self._expired and is_single:
            search.forgive(keep=first_faults)

    def _expired_copies(self, names: Iterable[_Name]) -> dict[str, Path]:
        """Return the best for each slot: one that reaches the day, and then the newest."""
        paths = [p for name in names for p in self._cached(name) if name.is_old(p) and not name.has_ended(p)]
        paths.sort(key=lambda path: (self._reaches_day(path), -_age_h(path)))
        return {self._slot(path.name): path for path in paths}

    def _reaches_day(self, path: Path) -> bool:
        try:
            return describe(path).covers(mjd_of(self._day))
        except FormatError:  # a damaged copy must not keep its own renewal away
            return False

    def _find_running(self) -> None:
        """A running file follows the present, so it serves only the days that its content reaches."""
        search, max_age_h = self._search, self._archives.settings.running_max_age_h
        for pattern in self._wanted.running_names:
            name = _Name(pattern, self._fields(self._day), self._day, max_age_h, running=True)
            earlier_faults = len(search.faults)
            self._find_dated([name])
            if not (paths := [found[0] for found in self._found.values()] or self._cached(name)):
                continue
            search.forgive(keep=earlier_faults)
            path, content = max(((path, describe(path)) for path in paths), key=lambda e: e[1].last_mjd or 0)
            if content.covers(mjd_of(self._day)):
                return
            self._other_days, self._found = (path, content), {}

    def _find_earlier(self) -> None:
        """Go back day by day. A site without listings costs requests for each name, so it is asked little.

        It is not asked at all where a running file shows that the day lies well in the past.
        """
        running, content = self._other_days
        blind_days = 0 if (content.first_mjd or 0) > mjd_of(self._day) else _BLIND_DAYS
        for back in range(1, self._wanted.earlier_days + 1):
            day = self._day - timedelta(days=back)
            names = enumerate(self._names(day))
            self._find_dated(replace(name, listed_only=rank > 0 or back > blind_days) for rank, name in names)
            if self._wanted.one_per_prefix:
                continue
            if not self._found and running and content.covers(mjd_of(day)):
                self._found[""] = [running]
            if self._found:
                self._search.warnings.append(
                    f"{self._key}: no archive has a file for {self._day}, "
                    f"so the newest earlier one is used: {self._found[''][0].name}"
                )
                return

    def _cached(self, name: _Name) -> list[Path]:
        names = matching((path.name for path in self._cache.glob("*")), name.text)
        return sorted((self._cache / file for file in names), key=_age_h)

    def _find_name(self, name: _Name) -> None:
        for path in self._cached(name):
            if not (name.is_old(path) or name.has_ended(path)):
                self._found.setdefault(self._slot(path.name), [path])
        last_resorts = [a for a in self._sources if isinstance(a, Remote) and a.site.last_resort]
        with self._search.round():
            self._ask([archive for archive in self._sources if archive not in last_resorts], name)
            if self._slot(name.text) not in self._expired:
                self._ask(last_resorts, name)

    def _ask(self, archives: Sequence[Folder | Remote], name: _Name) -> None:
        """A name without wildcards is one file, even where a file is taken for each prefix."""
        for archive in archives:
            if "" in self._found or (is_literal(name.text) and self._slot(name.text) in self._found):
                return
            if name.listed_only and isinstance(archive, Remote) and not archive.site.listing:
                continue
            with self._search.asking(archive, name.text):
                if isinstance(archive, Folder):
                    self._look_in_folder(archive, name)
                else:
                    self._look_at_remote(archive, name)

    def _slot(self, name: str) -> str:
        """Return what a file is the one copy of: a centre's prefix, or "" where one file is wanted."""
        return name[: self._wanted.one_per_prefix].lower()

    def _look_at_remote(self, archive: Remote, name: _Name) -> None:
        for path in archive.candidates(self._wanted.folder, name.pattern, name.fields):
            slot = self._slot(path.rpartition("/")[2])
            if slot in self._found:
                continue
            file = self._search.take(archive, path, self._cache, partial(self._check, name))
            if file and not name.has_ended(file):
                self._found[slot] = [file]
                if archive.site.last_resort:
                    self._search.warnings.append(f"{file.name} is from {archive.name}, whose copy may be old")

    def _look_in_folder(self, folder: Folder, name: _Name) -> None:
        """Inputs are told by content. Only a name can tell who made a product, and for what purpose."""
        held = folder.holding(self._wanted.kind, mjd_of(name.day))
        paths = [path for path, content in held if self._has_mark(content)]
        if self._wanted.purpose != "input":
            for path in paths:
                if matching([path.name], name.text):
                    self._found.setdefault(self._slot(path.name), [path])
            return
        judges = [
            pattern.format_map(self._fields(name.day))
            for wanted in self._archives.settings.files.values()
            if wanted.purpose == "reference" and wanted.kind in ("sp3", "clock")
            for pattern in wanted.names
        ]
        paths = [path for path in paths if not any(matching([path.name], judge) for judge in judges)]
        if paths:
            self._found[""] = paths

    def _has_mark(self, content: Content) -> bool:
        return not self._wanted.contains or self._wanted.contains in content.marks

    def _check(self, name: _Name, path: Path) -> None:
        check_whole(path)
        content = describe(path, [self._wanted.contains])
        if content.kind != self._wanted.kind:
            raise FormatError(path, f"it holds {content.kind} data, not {self._wanted.kind}")
        if not self._has_mark(content):
            raise FormatError(path, f"it lacks {self._wanted.contains.strip()}")
        is_dated = name.max_age_h is None  # a file that is renewed under one name is for any day
        if is_dated and not content.covers(mjd_of(name.day)):
            raise FormatError(path, f"it does not cover {name.day}")


def _age_h(path: Path) -> float:
    return (time.time() - path.stat().st_mtime) / 3600
