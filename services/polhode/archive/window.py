"""Find the observations of a window: 24 hours that begin at any hour of a day."""

from collections import Counter
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from polhode.archive.folder import Folder
from polhode.archive.observations import ObservationSearch
from polhode.archive.remote import Remote
from polhode.archive.search import Archives, Search
from polhode.configuration.archives import ArchiveSettings
from polhode.configuration.templates import fields_for, matching
from polhode.core.time import mjd_of
from polhode.formats.detect import Kind

_DAY_H = 24


def hours_by_day(day: date, hour: int) -> dict[date, range]:
    """Return the hours of the window that begins then."""
    return {day: range(hour, _DAY_H)} | ({day + timedelta(days=1): range(hour)} if hour else {})


def hour_named(settings: ArchiveSettings, name: str, day: date) -> int | None:
    """Return the hour of a day that a file's name tells. A header does not say where its file ends."""
    for hour in range(_DAY_H):
        fields = fields_for(day, hour=hour)
        if any(matching([name], pattern.format_map(fields)) for pattern in settings.hourly_names):
            return hour
    return None


class WindowSearch:
    """A station needs `least_hours` of the window. No hourly file of a later hour is asked for."""

    def __init__(self, archives: Archives, day: date, hour: int, least_hours: int) -> None:
        self._parts = [_PartOfDay(archives, *part) for part in hours_by_day(day, hour).items()]
        self._least_hours = least_hours
        self.reaching_end: set[str] = set()  # the stations that were found with the last hour

    def stations(self, search: Search) -> set[str]:
        counts: Counter[str] = Counter()
        for part in self._parts:
            counts.update(part.hours_offered(search))
        return {station for station, count in counts.items() if count >= self._least_hours}

    def find(self, station: str) -> Search:
        search = Search()
        parts = [part.files(search, station) for part in self._parts]
        count = sum(map(len, parts))
        search.absence = f"no archive has {self._least_hours} hours of it"
        if count >= self._least_hours:
            search.files = list(
                dict.fromkeys(path for part in parts for paths in part.values() for path in paths)
            )
            if self._parts[-1].hours[-1] in parts[-1]:
                self.reaching_end.add(station)
            if count < _DAY_H:
                search.warnings.append(f"{station}: only {count} of the window's hours have come")
            else:
                search.forgive()
        return search


class _PartOfDay(ObservationSearch):
    """Hourly files come first, since the window before has left most of them in the cache."""

    def __init__(self, archives: Archives, day: date, hours: range) -> None:
        super().__init__(archives, day, len(hours))
        self.hours = hours
        self._hourly: dict[int, set[str]] = {}
        self._held: dict[Folder, dict[int | None, dict[str, list[Path]]]] = {}
        # A daily file that is still growing must not enter the cache, where the day's own runs would find it.
        self._may_be_whole = day < datetime.now(UTC).date()

    def hours_offered(self, search: Search) -> dict[str, int]:
        self._hourly = {hour: self._stations_in(search, hour) for hour in self.hours}
        counts = Counter(station for stations in self._hourly.values() for station in stations)
        daily = self._stations_in(search, None) if self._may_be_whole else ()
        return {**counts, **dict.fromkeys(daily, len(self.hours))}

    def files(self, search: Search, station: str) -> dict[int, list[Path]]:
        """Return the files that hold each hour. Call `hours_offered` first."""
        offered = [hour for hour in self.hours if station in self._hourly[hour]]
        if len(offered) < len(self.hours) and (daily := self._daily(search, station)):
            return daily
        found = {
            hour: paths for hour in offered if (paths := self._from_first_archive(search, station, hour))
        }
        return found if len(found) == len(offered) else self._daily(search, station) or found

    def _daily(self, search: Search, station: str) -> dict[int, list[Path]]:
        paths = self._from_first_archive(search, station, None) if self._may_be_whole else []
        return dict.fromkeys(self.hours, paths) if paths else {}

    def _sources(self, hour: int | None) -> list[Folder | Remote]:
        return self._archives.serving("daily" if hour is None else "hourly")

    def _local(self, folder: Folder, hour: int | None) -> dict[str, list[Path]]:
        if folder not in self._held:
            held: dict[int | None, dict[str, list[Path]]] = {}
            for path, content in folder.holding(Kind.observation, mjd_of(self._day)):
                own = held.setdefault(hour_named(self._settings, path.name, self._day), {})
                own.setdefault(content.station, []).append(path)
            self._held[folder] = held
        return self._held[folder].get(hour, {})
