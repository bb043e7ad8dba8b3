"""Choose and download a day's stations. The fetch stage and `polhode fetch` both do it here."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import TypeVar

import numpy as np

from polhode.archive import selection
from polhode.archive.content import orbit_systems
from polhode.archive.fetch import Fetched, Fetcher
from polhode.archive.station_list import read_station_list
from polhode.configuration.config import Config
from polhode.configuration.modes import MODES
from polhode.core.errors import FormatError
from polhode.core.systems import letters_of, systems_of
from polhode.core.time import mjd_of
from polhode.earth.loading_sites import LoadingSites
from polhode.earth.stations import FrameFile, ReferenceFrame
from polhode.formats.blq import read_blq
from polhode.formats.sinex import read_sinex

STATION_TABLES = ("station_history", "frame")  # keys of archive.files; the longer history first
LOADING_TABLES = "ocean_loading"
A_PRIORI_ORBITS = ("a_priori_orbit", "multi_gnss_a_priori_orbit")
_EPHEMERIDES = ("navigation", *A_PRIORI_ORBITS)
_NAMED_FAULTS = 3

Positions = Mapping[str, Sequence[float]]
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Known:
    """What the choice rests on: positions, ratings by `selection.merits`, and the day's BLQ files."""

    positions_m: Positions
    merit: Mapping[str, float]
    loading_tables: Sequence[Path]


@dataclass
class Network:
    listed: frozenset[str]
    files: dict[str, tuple[Path, ...]] = field(default_factory=dict)  # in the order of choice
    faults: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    reaching_end: set[str] = field(default_factory=set)  # those that have a window's last hour


def gather(
    fetcher: Fetcher, day: date, config: Config, known: Known, count: int, is_cut_off: bool
) -> Network:
    """Download the best stations, and the next best in place of each that cannot be had."""
    listing = fetcher.available_stations(day, partial=is_cut_off)
    network = Network(listing.stations)
    if listing.failed:
        network.faults["the list of stations"] = "; ".join(listing.failed)
    order = _ranked(listing.stations - set(config.network.exclude_stations), config, known, is_cut_off)
    while order and (short := count - len(network.files)):
        batch, order = order[:short], order[short:]
        got = fetcher.observations(day, batch, partial=is_cut_off)
        network.files |= {station: got.files[station] for station in batch if station in got.files}
        network.faults |= got.failed
        network.reaching_end |= got.reaching_end
        network.warnings += got.warnings
    return network


def _ranked(available: frozenset[str], config: Config, known: Known, is_cut_off: bool) -> list[str]:
    """Candidates come before other stations, and among each, those with ocean loading come first."""
    groups = [available & set(read_station_list(config.service.candidates_file))]
    if is_cut_off and not config.service.candidates_only:
        groups.append(available)
    tables = known.loading_tables if config.earth.ocean_loading else ()
    unloaded = without_loading(available, known.positions_m, tables)
    order: list[str] = []
    for group in groups:
        for stations in (group - unloaded, group):
            order += selection.ranked(stations, known.positions_m, known.merit, chosen=order)
    return order


def without_loading(stations: Iterable[str], positions_m: Positions, tables: Sequence[Path]) -> set[str]:
    """Return the stations that the BLQ files lack. One with no known position can only be sought by name."""
    files = [blq for _, blq in _readable(tables, read_blq)]
    sites = LoadingSites([(blq, None) for blq in files])
    named = {name[:4] for blq in files for name in blq.sites}

    def has_loading(station: str) -> bool:
        if files and station in positions_m:
            return sites.find(station, np.asarray(positions_m[station])) is not None
        return station in named

    return {station for station in stations if not has_loading(station)}


def station_tables(inputs: Fetched) -> list[Path]:
    return [path for key in STATION_TABLES for path in inputs.files.get(key, ())]


def frame_positions_m(tables: Sequence[Path], day: date) -> Positions:
    """Return the positions that a new catalogue would take from these SINEX files."""
    files = [FrameFile(*entry) for entry in _readable(tables, lambda path: read_sinex(path, matrices=False))]
    frame = ReferenceFrame(files, mjd_of(day))
    found = {name: frame.position(name) for name in {s.code for file in files for s in file.sinex.stations}}
    return {name: at.position_m.tolist() for name, at in found.items() if at and at.position_m.any()}


def _readable(paths: Sequence[Path], read: Callable[[Path], _Value]) -> Iterable[tuple[str, _Value]]:
    for path in paths:
        try:
            yield path.name, read(path)
        except FormatError:  # the solution reads the same file, and reports it
            continue


def has_ephemerides(inputs: Fetched) -> bool:
    return any(key in inputs.files for key in _EPHEMERIDES)


def systems_without_orbits(config: Config, mode: str, inputs: Fetched) -> list[str]:
    """Name each of a mode's systems, beyond the main ones, that no navigation or orbit file has."""
    lacking = set(config.network.mode(mode).systems) - set(config.service.main_systems)
    for path in (path for key in _EPHEMERIDES for path in inputs.files.get(key, ())):
        if lacking:
            lacking -= orbit_systems(path)
    return [f"no ephemerides of {system.name} have come" for system in systems_of(lacking)]


def days_without_orbits(inputs: Fetched) -> list[str]:
    return [f"no ephemerides of {day} have come" for day in inputs.days_without_orbits]


def centre_systems(config: Config) -> str:
    """Return the systems for which the centres' products are fetched, and which the service combines."""
    solved = (config.network.mode(mode).systems for mode in MODES)
    return config.combination.systems or letters_of("".join([config.service.main_systems, *solved]))


def lacks(config: Config, inputs: Fetched, station_count: int, has_orbits: bool) -> list[str]:
    """Return what keeps a day from being solved at all."""
    found = [f"the {key} file is not to be had" for key in inputs.lacking]
    if not has_orbits:
        found.append("there are no broadcast ephemerides, a priori orbits or predictions")
    if station_count < (minimum := config.network.minimum_stations):
        found.append(f"{station_count} stations have data, and network.minimum_stations is {minimum}")
    return found


def shortfall(config: Config, station_count: int, wanted: int) -> list[str]:
    """Say so if fewer stations have come than are wanted, and than the candidates could give."""
    candidates = set(read_station_list(config.service.candidates_file))
    expected = min(wanted, len(candidates - set(config.network.exclude_stations)))
    return [f"{station_count} of {expected} stations have come"] if station_count < expected else []


def named_faults(faults: Mapping[str, str]) -> list[str]:
    texts = [f"{name} failed ({cause})" for name, cause in sorted(faults.items())]
    more = len(texts) - _NAMED_FAULTS
    return texts[:_NAMED_FAULTS] + ([f"{more} more downloads failed"] if more > 0 else [])
