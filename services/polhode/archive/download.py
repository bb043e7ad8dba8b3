"""Fill a folder from the archives, for `solve`, `ppp` or `combine`. No database or queue is needed."""

import filecmp
import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from polhode.archive import gathering
from polhode.archive.fetch import Fetched, Fetcher
from polhode.configuration.archives import ProductSeries
from polhode.configuration.config import Config
from polhode.configuration.modes import mode_named
from polhode.core.errors import PolhodeError
from polhode.core.systems import letters_of
from polhode.core.time import day_of, mjd_of_epoch
from polhode.formats.source import draft_of

# The keys of archive.files that the combination and screening read.
EARTH_TABLES = ("eop", "daily_eop", "leap_seconds")
_NOT_FOR_POSITIONING = (
    *gathering.A_PRIORI_ORBITS,
    *gathering.STATION_TABLES,
    "discontinuities",
    "post_seismic",
)
_EDGE = np.timedelta64(1, "m")  # a file that reaches no further into a day does not need its products
_LONGEST_SPAN_DAYS = 31  # one misdated epoch must not start a download of years of products


@dataclass
class Download:
    """`files` are those in the folder, by station or by key of `archive.files`. `absent` ones are optional.

    `lacks` says what keeps the folder from serving its purpose.
    """

    files: dict[str, list[Path]] = field(default_factory=dict)
    stations: list[str] = field(default_factory=list)
    absent: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    lacks: list[str] = field(default_factory=list)


class Downloader:
    """Files come through the service's download cache, so that none is fetched twice."""

    def __init__(
        self, config: Config, out: Path, progress: Callable[[str], None] = lambda step: None
    ) -> None:
        if out.exists() and not out.is_dir():
            raise PolhodeError(f"{out}: the files need a folder, and this is a file")
        out.mkdir(parents=True, exist_ok=True)
        self._config = config
        self._out = out
        self._progress = progress
        self._result = Download()
        self._by_name: dict[str, list[Path]] = {}

    def for_solving(self, day: date, mode: str, hour: int = 0) -> Download:
        """Take what a run would at its cut-off, if the catalogue had no record of the stations yet.

        A window begins at `hour` of the day.
        """
        config = self._config
        fetcher = self._fetcher(
            config.network.mode(mode).systems, None if mode_named(mode).is_daily else hour
        )
        inputs = fetcher.inputs(day)
        self._keep(inputs)
        positions_m = gathering.frame_positions_m(gathering.station_tables(inputs), day)
        known = gathering.Known(positions_m, {}, inputs.files.get(gathering.LOADING_TABLES, ()))
        wanted = config.service.mode(mode).stations
        network = gathering.gather(fetcher, day, config, known, wanted, is_cut_off=True)
        self._copy(network.files, "observations")
        result, count = self._result, len(network.files)
        result.stations = sorted(network.files)
        result.warnings += network.warnings + gathering.named_faults(network.faults)
        result.warnings += gathering.shortfall(config, count, wanted)
        result.warnings += gathering.systems_without_orbits(config, mode, inputs)
        result.warnings += gathering.days_without_orbits(inputs)
        result.lacks = gathering.lacks(config, inputs, count, gathering.has_ephemerides(inputs))
        return self._finished()

    def for_positioning(self, observations: Sequence[Path]) -> Download:
        """Take the tables of the files' days, and one product's orbits and clocks for all of them."""
        archive, result = self._config.archive, self._result
        days, systems = _days_and_systems(observations, self._config.positioning.systems)
        fetcher = self._fetcher(systems)
        keys = [k for k, w in archive.files.items() if w.purpose == "input" and k not in _NOT_FOR_POSITIONING]
        for day in days:
            inputs = fetcher.files(day, keys)
            self._keep(inputs)
            result.lacks += [f"the {key} file is not to be had" for key in inputs.lacking]
        if not any(self._take_series(fetcher, series, days) for series in archive.positioning):
            span = " to ".join(map(str, sorted({days[0], days[-1]})))
            result.lacks.append(f"no archive has one product's orbits and clocks for {span}")
        if days[0] < (first_day := min(frame.first_day for frame in archive.frames)):
            result.warnings.append(
                f"products from before {first_day} were made with other antenna calibrations than "
                f"{archive.frame_on(days[0]).antex}: give `ppp` the ANTEX file that their header names"
            )
        return self._finished()

    def for_combining(self, first_day: date, day_count: int) -> Download:
        """Take each centre's final orbits and clocks, with the NANUs and the Earth's tables."""
        fetcher = self._fetcher(gathering.centre_systems(self._config))
        for day in (first_day + timedelta(days=offset) for offset in range(day_count)):
            fetched = fetcher.centres(day)
            self._keep(fetched)
            if (count := len(fetched.files.get("centre_orbits", ()))) < 2:
                self._result.lacks.append(f"{count} centres' orbits of {day} have come, and it takes two")
        self._keep(fetcher.files(first_day, EARTH_TABLES))
        return self._finished()

    def _fetcher(self, systems: str, window_hour: int | None = None) -> Fetcher:
        return Fetcher(
            self._config.archive, self._config.service.cache_dir, self._progress, systems, window_hour
        )

    def _take_series(self, fetcher: Fetcher, series: ProductSeries, days: Sequence[date]) -> bool:
        """The next day's orbits are taken too, if they are there: they steady the last minutes."""
        keys = [key for key in (series.orbit, series.clock) if key]
        found = []
        for day in days:
            found.append(fetcher.files(day, keys))
            if set(keys) - set(found[-1].files):
                self._result.warnings += gathering.named_faults(found[-1].failed)
                return False
        for fetched in (*found, *(fetcher.files(day, series.extras) for day in days)):
            self._keep(fetched)
        if series.clock:
            self._copy(fetcher.files(days[-1] + timedelta(days=1), [series.orbit]).files)
        else:
            self._result.warnings.append(
                "no better product than an ultra-rapid orbit has come: its clocks are sparse, "
                "and may be predicted. Fetch again in a day"
            )
        return True

    def _keep(self, fetched: Fetched) -> None:
        self._copy(fetched.files)
        self._result.absent += [key for key in fetched.missing if key not in fetched.lacking]
        self._result.warnings += [*fetched.warnings, *gathering.named_faults(fetched.failed)]

    def _copy(self, files: Mapping[str, Sequence[Path]], folder: str = "") -> None:
        """Local archives may hold different files of one name, and may offer one file under several keys."""
        for key, paths in files.items():
            for path in paths:
                held = self._by_name.setdefault(path.name, [])
                target = next((same for same in held if filecmp.cmp(same, path, shallow=False)), None)
                if target is None:
                    target = self._out / (folder or key) / (str(len(held) + 1) if held else "") / path.name
                    with draft_of(target) as draft:
                        shutil.copyfile(path, draft)
                    held.append(target)
                if target not in self._result.files.setdefault(key, []):
                    self._result.files[key].append(target)

    def _finished(self) -> Download:
        result = self._result
        ours = {path for paths in result.files.values() for path in paths}
        if others := sorted(path for path in self._out.rglob("*") if path.is_file() and path not in ours):
            result.warnings.append(
                f"{self._out} holds {len(others)} more files from before, such as {others[0].name}: "
                "a command that is given the folder reads those too"
            )
        result.absent = sorted(set(result.absent) - set(result.files))
        result.warnings, result.lacks = (
            list(dict.fromkeys(result.warnings)),
            list(dict.fromkeys(result.lacks)),
        )
        return result


def _days_and_systems(observations: Sequence[Path], systems: str) -> tuple[list[date], str]:
    """Go by the epochs, since a header need not say where its file ends."""
    from polhode.inputs.positioning import read_station  # which loads the solvers

    mjds, satellites = set[int](), set[str]()
    for path in observations:
        obs = read_station([path], systems)
        epochs, satellites = obs.epochs, satellites | set(obs.satellites)
        first = mjd_of_epoch(epochs[0] + _EDGE)
        last = max(first, mjd_of_epoch(epochs[-1] - _EDGE))
        if last - first >= _LONGEST_SPAN_DAYS:
            raise PolhodeError(
                f"{path}: its epochs span {last - first + 1} days: check them, or split the file"
            )
        mjds.update(range(first, last + 1))
    return [day_of(mjd) for mjd in sorted(mjds)], letters_of(satellites)
