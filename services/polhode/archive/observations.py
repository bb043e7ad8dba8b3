"""Find a day's observations: a station's daily file, or its hourly files while the daily one is late."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path

from polhode.archive.content import check_whole, describe
from polhode.archive.folder import Folder
from polhode.archive.remote import Remote
from polhode.archive.search import Archives, Search
from polhode.configuration.templates import fields_for, matching
from polhode.core.errors import FormatError
from polhode.core.time import mjd_of
from polhode.formats.detect import Kind

_LATEST_FIRST = range(23, -1, -1)  # the last hours are the likeliest to be absent, which ends a search early


class ObservationSearch:
    """One day's observation files. `hours` is how many hourly files may stand in for a daily one."""

    def __init__(self, archives: Archives, day: date, hours: int) -> None:
        self._archives = archives
        self._settings = archives.settings
        self._day = day
        self._hours = hours
        self._cache = archives.cache_dir / "observations" / f"{day:%Y-%j}"
        self._listings: dict[tuple[Remote, int | None], dict[str, list[str]]] = {}

    def stations(self, search: Search) -> set[str]:
        found = self._stations_in(search, None)
        return found | self._hourly_stations(search, found)

    def find(self, station: str) -> Search:
        search = Search()
        search.files = self._from_first_archive(search, station, None)
        if search.files:
            search.forgive()
        else:
            self._find_hourly(search, station)
        return search

    def _hourly_stations(self, search: Search, daily: set[str]) -> set[str]:
        counts: Counter[str] = Counter()
        for hour in _LATEST_FIRST:
            counts.update(self._stations_in(search, hour) - daily)
            if max(counts.values(), default=0) + hour < self._hours:
                break
        return {station for station, count in counts.items() if count >= self._hours}

    def _stations_in(self, search: Search, hour: int | None) -> set[str]:
        """Here and below, no hour means the daily files."""
        found = {path.parent.name for path in self._cached(hour).glob("*/*")}
        with search.round():
            for archive in self._sources(hour):
                with search.asking(archive):
                    found |= set(
                        self._local(archive, hour)
                        if isinstance(archive, Folder)
                        else self._listed(archive, hour)
                    )
        return found

    def _cached(self, hour: int | None) -> Path:
        return self._cache / ("daily" if hour is None else f"{hour:02d}")

    def _sources(self, hour: int | None) -> Sequence[Folder | Remote]:
        """A folder offers its hourly files together, as if they were a daily one."""
        return self._archives.serving("daily") if hour is None else self._archives.remotes("hourly")

    def _find_hourly(self, search: Search, station: str) -> None:
        offered: list[int] = []
        for hour in _LATEST_FIRST:
            offered += [hour] if station in self._stations_in(search, hour) else []
            if len(offered) + hour < self._hours:
                search.absence = f"no archive has its daily file, or {self._hours} hourly ones"
                return
        files = [path for hour in sorted(offered) for path in self._from_first_archive(search, station, hour)]
        if len(files) >= self._hours:
            search.files = files
            search.warnings.append(f"{station}: {len(files)} hourly files stand in for the daily one")
        if len(files) == len(_LATEST_FIRST):
            search.forgive()

    def _from_first_archive(self, search: Search, station: str, hour: int | None) -> list[Path]:
        into = self._cached(hour) / station
        found = sorted(into.glob("*"))[:1]
        with search.round():
            for archive in self._sources(hour):
                if found:
                    break
                with search.asking(archive):
                    if isinstance(archive, Folder):
                        found = self._local(archive, hour).get(station, [])
                    else:
                        paths = self._listed(archive, hour).get(station, [])
                        taken = (search.take(archive, path, into, self._check) for path in paths)
                        found = next(([file] for file in taken if file), [])
        return found

    def _check(self, path: Path) -> None:
        check_whole(path)
        content = describe(path)
        if content.kind != Kind.observation:
            raise FormatError(path, f"it holds {content.kind} data, not observations")
        if not content.covers(mjd_of(self._day)):
            raise FormatError(path, f"it holds another day than {self._day}")

    def _listed(self, archive: Remote, hour: int | None = None) -> dict[str, list[str]]:
        """Return each station's paths, best name first."""
        if (archive, hour) in self._listings:
            return self._listings[archive, hour]
        group = "daily" if hour is None else "hourly"
        patterns = self._settings.daily_names if hour is None else self._settings.hourly_names
        paths = defaultdict(list)
        for pattern in patterns:
            for path in archive.candidates(group, pattern, fields_for(self._day, hour=hour or 0)):
                paths[path.rpartition("/")[2][:4].upper()].append(path)
        self._listings[archive, hour] = paths
        return paths

    def _local(self, folder: Folder, hour: int | None) -> dict[str, list[Path]]:
        """A header does not say where its file ends, so only a name can mark a file as hourly."""
        paths = defaultdict(list)
        for path, content in folder.holding(Kind.observation, mjd_of(self._day)):
            paths[content.station].append(path)
        hourly = set(self._hourly_among({path.name for files in paths.values() for path in files}))
        found = {}
        for station, files in paths.items():
            daily = [path for path in files if path.name not in hourly]
            if daily or len(files) >= self._hours:
                found[station] = daily or files
        return found

    def _hourly_among(self, names: set[str]) -> Iterator[str]:
        for hour in _LATEST_FIRST:
            for pattern in self._settings.hourly_names:
                yield from matching(names, pattern.format_map(fields_for(self._day, hour=hour)))
