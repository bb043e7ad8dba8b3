"""Finds each station's observation files of an arc, and reads them into tracks."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from polhode.core.arc import Arc
from polhode.core.constants import DAY_S
from polhode.core.errors import PolhodeError
from polhode.core.findings import Findings, stations_left_out, warned
from polhode.core.time import day_of, epochs_at, iso_text, seconds_since
from polhode.formats.detect import Kind, why_unreadable
from polhode.formats.names import long_station_id
from polhode.formats.rinex_obs import ObsHeader, read_obs, read_obs_header, splice, without_strays
from polhode.inputs.markers import of_one_marker, with_own_ids
from polhode.signals.bands import band_numbers
from polhode.signals.preprocess import Channels, Tracks, preprocess
from polhode.signals.settings import PreprocessSettings

EDGE_S = 60.0  # a file that reaches no further into the arc shares only its edge, in any time scale
_OBSERVATION_NAME = re.compile(
    r"(\w{4})(\d{3}\w(\d\d)?\.\d\d[od]|\d\d[a-z]{3}_\w+_[a-z]o\.(crx|rnx))", re.IGNORECASE
)


def files_by_station(
    files: Mapping[Kind, Sequence[Path]], arc: Arc
) -> tuple[dict[str, list[Path]], Findings]:
    """Group the arc's observation files. One whose header cannot be read is put down to the station in its name."""
    headers: dict[Path, ObsHeader] = {}
    elsewhen: dict[str, str] = {}
    damaged = {path: why_unreadable(path) for path in files[Kind.unreadable]}
    for path in files[Kind.observation]:
        try:
            header = read_obs_header(path)
        except PolhodeError as error:
            damaged[path] = str(error)
            continue
        if _touches(header, arc):
            headers[path] = header
        else:
            elsewhen[header.station] = f"{path.name} {_outside(arc)}"
    found, findings = with_own_ids(headers)
    rejected = {name: why for name, why in elsewhen.items() if name not in found}
    for path, why in damaged.items():
        cause, named = why if path.name in why else f"{path}: {why}", _OBSERVATION_NAME.match(path.name)
        if named and named[1].upper() not in found:
            rejected[named[1].upper()] = cause
        else:
            findings += warned(f"{cause}; the file is left out")
    return dict(sorted(found.items())), findings + stations_left_out(rejected)


def hours_observed_before(files: Mapping[Kind, Sequence[Path]], arc: Arc, most_h: float) -> int:
    """Return for how many whole hours before the arc half of its stations have files, by their headers."""
    longer, first_s, within = (
        replace(arc, start_s=arc.start_s - 3600 * most_h),
        dict[str, float](),
        set[str](),
    )
    for path in files[Kind.observation]:
        with suppress(PolhodeError):  # `files_by_station` reports it
            header = read_obs_header(path)
            if header.first_epoch is not None and _touches(header, longer):
                own_s = float(seconds_since(arc.mjd, header.first_epoch))
                first_s[header.station] = min(own_s, first_s.get(header.station, own_s))
                within |= {header.station} if _touches(header, arc) else set()
    usual_s = np.median([first_s[name] for name in within] or arc.start_s)
    return int(np.clip((arc.start_s - usual_s + EDGE_S) / 3600, 0, most_h))


def read_tracks(
    paths: Sequence[Path],
    arc: Arc,
    systems: str,
    settings: PreprocessSettings,
    channels: Channels | None = None,
    cut_at_end: bool = False,
) -> Tracks:
    """Read and preprocess one station. A damaged file costs only its own hours.

    With `cut_at_end`, nothing that the files hold after the arc has any effect, not even a change of antenna.
    """
    before = epochs_at(arc.mjd, [arc.end_s])[0] if cut_at_end else None
    bands = {letter: band_numbers(letter) for letter in systems}
    read, errors = {}, []
    for path in paths:
        try:
            read[path] = without_strays(read_obs(path, systems, bands, "CL", before=before), path)
        except PolhodeError as error:
            errors.append(error)
    if cut_at_end:
        read = {path: obs for path, obs in read.items() if len(obs.epochs)} or read
    if errors and not read:
        raise errors[0]
    t_s, (own, strangers) = arc.t_s, of_one_marker(read) if read else ([], [])
    try:
        tracks = preprocess(splice(own), arc.mjd, t_s[:-1], systems, settings, channels)
    except PolhodeError as error:
        raise PolhodeError(f"{', '.join(path.name for path in paths[:3])}: {error}") from None
    warnings = (*tracks.warnings, *strangers, *(f"{error}; the file is left out" for error in errors))
    long_id = long_station_id(
        tracks.header.station, *(path.name for path in paths), tracks.header.marker_name
    )
    tracks = replace(tracks, header=replace(tracks.header, long_id=long_id))
    return replace(tracks, t_s=t_s, tag_offset_s=np.append(tracks.tag_offset_s, 0.0), warnings=warnings)


def _outside(arc: Arc) -> str:
    if arc.start_s >= 0 and arc.end_s <= DAY_S:
        return f"is of another day than {day_of(arc.mjd)}"
    return "lies outside {} to {}".format(*map(iso_text, epochs_at(arc.mjd, [arc.start_s, arc.end_s])))


def _touches(header: ObsHeader, arc: Arc) -> bool:
    """Whether a file may hold part of the arc. One whose header states no end is taken to last a day."""
    if header.first_epoch is None:
        return True
    first_s = float(seconds_since(arc.mjd, header.first_epoch))
    last_s = (
        first_s + DAY_S if header.last_epoch is None else float(seconds_since(arc.mjd, header.last_epoch))
    )
    return arc.overlaps(first_s, last_s, EDGE_S)
