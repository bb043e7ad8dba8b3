"""Read RINEX 2, 3 and 4 observations, plain or Hatanaka, into arrays."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from polhode.core.arrays import Bools, Floats, Ints
from polhode.core.errors import FormatError
from polhode.core.time import iso_text
from polhode.formats.observations import epoch_kernel, value_kernel
from polhode.formats.observations.arrays import ObsFile, empty_planes
from polhode.formats.observations.damage import MAX_DAMAGED_PLACES, damage_warnings
from polhode.formats.observations.header import ObsHeader
from polhode.formats.observations.index import (
    MAX_HEADER_BYTES,
    ObsIndex,
    header_at,
    index_obs,
    satellite_name,
)
from polhode.formats.observations.strays import is_credible_span, stray_epochs
from polhode.formats.rows import named
from polhode.formats.source import read_head

_Bands = str | Mapping[str, str] | None


def read_obs_header(path: Path) -> ObsHeader:
    """Read the header alone, without unpacking the rest of the file unless its span cannot be true."""
    try:
        header = header_at(path, read_head(path, 2**15))[0]
    except FormatError:
        header = header_at(path, read_head(path, MAX_HEADER_BYTES))[0]
    if is_credible_span(header.first_epoch, header.last_epoch):
        return header
    epochs = np.unique(index_obs(path).epochs)
    epochs = epochs[~stray_epochs(epochs)]
    return replace(header, first_epoch=epochs[0], last_epoch=epochs[-1]) if len(epochs) else header


def read_obs(
    path: Path,
    systems: str | None = None,
    bands: _Bands = None,
    kinds: str | None = None,
    *,
    one_setup: bool = True,
    before: np.datetime64 | None = None,
) -> ObsFile:
    """Read all observations, or only some: `systems="GR", bands="12", kinds="CL"`.

    `bands` may also differ by system: `{"G": "12", "E": "15"}`.
    If the antenna, its height or the marker changes within the file, only the longest stretch without a
    change is returned, unless `one_setup` is false. Either way there is a warning.
    With `before`, in GPS time, the file is read as if it were cut there.
    """
    return _read(index_obs(path, before), systems, bands, kinds, one_setup)


def _read(index: ObsIndex, systems: str | None, bands: _Bands, kinds: str | None, one_setup: bool) -> ObsFile:
    header, in_setup, warnings = _longest_setup(index, one_setup)
    kept, rows, repeated = _rows(index, in_setup, warnings)
    chosen = _satellites(index, rows, systems, warnings)
    codes = _codes(index, {name[0] for name in chosen.values()}, bands, kinds)
    records = _records(index, rows, list(chosen), warnings)
    values, lli = _decode(index, records, codes, (len(kept) + len(repeated), len(chosen)), warnings)
    if len(repeated):
        idle = len(kept) + np.flatnonzero(~_join_parts(values, lli, repeated, warnings))
        records[np.isin(records[:, value_kernel.ROW], idle), value_kernel.ROW] = -1
        values, lli = values[:, : len(kept)], lli[:, : len(kept)]
    left_out = np.bincount(index.records[:, 0] // 100, minlength=26)
    left_out -= np.bincount(records[records[:, value_kernel.ROW] >= 0, value_kernel.SYSTEM], minlength=26)
    return ObsFile(
        header=header,
        epochs=index.epochs[kept],
        satellites=tuple(chosen.values()),
        values=dict(zip(codes, values, strict=True)),
        lli=dict(zip(codes, lli, strict=True)),
        power_failure=index.table[kept, epoch_kernel.FLAG] == 1,
        skipped={chr(65 + int(system)): int(left_out[system]) for system in np.flatnonzero(left_out)},
        warnings=named(index.path, warnings),
    )


def check_values(index: ObsIndex) -> tuple[ObsHeader, tuple[str, ...]]:
    """Decode every value without keeping any, and return the header and the warnings of `read_obs`."""
    header, in_setup, warnings = _longest_setup(index, only_that=False)
    _, rows, repeated = _rows(index, in_setup, warnings)
    if len(repeated):  # only the values tell a part from a repeat
        return header, _read(index, None, None, None, one_setup=False).warnings
    chosen = _satellites(index, rows, None, warnings)
    records = _records(index, rows, list(chosen), warnings)
    records[:, value_kernel.ROW] = 0
    codes = _codes(index, {name[0] for name in chosen.values()}, None, None)
    _decode(index, records, codes, (1, len(chosen)), warnings)
    return header, named(index.path, warnings)


def _satellites(index: ObsIndex, rows: Ints, systems: str | None, warnings: list[str]) -> dict[int, str]:
    """Return the wanted satellites of the kept epochs, by key."""
    present = np.flatnonzero(np.bincount(index.records[:, 0][rows[index.epoch_of_records] >= 0]))
    names = {key: satellite_name(key) for key in present.tolist()}
    typed = {
        system for _, header in index.headers for system, types in header.obs_types.items() if any(types)
    }
    if untyped := sorted({name[0] for name in names.values()} - typed):
        warnings.append(f"the header lists no observation types for {', '.join(untyped)}: left out")
    return {key: name for key, name in names.items() if name[0] in typed and _wanted(name[0], systems)}


def _codes(index: ObsIndex, systems: set[str], bands: _Bands, kinds: str | None) -> dict[str, set[str]]:
    """Return the wanted codes in order, each with the systems that it is wanted of."""
    found: dict[str, set[str]] = {}
    for system in systems:
        own = bands.get(system, "") if isinstance(bands, Mapping) else bands
        for code in {code for _, header in index.headers for code in header.obs_types.get(system, ())}:
            if code[1:] and _wanted(code[0], kinds) and _wanted(code[1], own):
                found.setdefault(code, set()).add(system)
    return dict(sorted(found.items()))


def _wanted(letter: str, choice: str | None) -> bool:
    return choice is None or letter in choice


def _longest_setup(index: ObsIndex, only_that: bool) -> tuple[ObsHeader, Bools, list[str]]:
    """Return the header of the longest stretch with one antenna on one marker, and the epochs to keep."""
    stretches = [index.headers[0]]
    warnings = [*dict.fromkeys(w for _, header in index.headers for w in header.warnings), *index.warnings]
    changes = []
    for first, header in index.headers[1:]:
        if change := stretches[-1][1].setup_change(header):
            stretches.append((first, header))
            changes.append(f"at {iso_text(index.epochs[first])} {change}")
    bounds = [*(first for first, _ in stretches), len(index.epochs)]
    longest = int(np.argmax(np.diff(bounds)))
    keep = np.full(len(index.epochs), not only_that)
    keep[bounds[longest] : bounds[longest + 1]] = True
    if changes:
        more = f", and {len(changes) - 1} more changes follow" if len(changes) > 1 else ""
        warnings.append(f"{changes[0]}{more}: {keep.sum()} of {len(keep)} epochs are kept")
    if index.events.get(2):
        warnings.append("an event record says that the antenna starts to move")
    channels = {s: k for _, header in index.headers for s, k in header.glonass_channels.items()}
    return replace(stretches[longest][1], glonass_channels=channels), keep, warnings


def _rows(index: ObsIndex, usable: Bools, warnings: list[str]) -> tuple[Ints, Ints, Ints]:
    """Return the file's epochs that are kept, in order of time, and the row of each epoch or -1.

    An epoch whose time came before gets a row after all others. The last array holds the rows that those repeat.
    """
    candidates = np.flatnonzero(usable)
    _, first, row = np.unique(index.epochs[candidates], return_index=True, return_inverse=True)
    kept, again = candidates[first], first[row] != np.arange(len(candidates))
    if (np.diff(kept) < 0).any():
        warnings.append("the epochs are not in order of time: sorted")
    rows = np.full(len(index.epochs), -1)
    rows[kept], rows[candidates[again]] = np.arange(len(kept)), len(kept) + np.arange(again.sum())
    return kept, rows, row[again]


def _join_parts(values: Floats, lli: Ints, repeated: Ints, warnings: list[str]) -> Bools:
    """Move into each epoch what its repeats add without contradicting it. Return which repeats did so."""
    joined, first = np.zeros(len(repeated), bool), values.shape[1] - len(repeated)
    idle = 0
    for place, row in enumerate(repeated):
        held, offered = values[:, row], values[:, first + place]
        new = np.isnan(held) & ~np.isnan(offered)
        joined[place] = new.any() and not (np.abs(held - offered) > 0).any()
        if joined[place]:
            held[new], lli[:, row][new] = offered[new], lli[:, first + place][new]
        idle += not joined[place] and not np.isnan(offered).all()
    if idle:
        warnings.append(f"{idle} epochs repeat an earlier one: left out")
    return joined


def _records(index: ObsIndex, rows: Ints, keys: list[int], warnings: list[str]) -> Ints:
    """Return the table that the value kernels take, for the satellites with these keys."""
    column_of = np.full(epoch_kernel.SATELLITE_KEYS, -1, np.int16)
    column_of[keys] = np.arange(len(keys))
    wanted = column_of[index.records[:, 0]] >= 0
    (key, line), epoch = index.records[wanted].T, index.epoch_of_records[wanted]
    column, row = column_of[key], rows[epoch]
    order = np.argsort(column, kind="stable")
    step = np.where(np.diff(column[order]) == 0, np.diff(epoch[order]), -1)
    follows = np.zeros(len(key), bool)
    follows[order[1:]] = step == 1
    follows &= index.table[epoch, epoch_kernel.RESTARTS] == 0
    twice = np.flatnonzero(step == 0)
    if len(twice):
        counts = Counter(satellite_name(k) for k in key[order[twice]])
        if any(header.crinex_version for _, header in index.headers):
            cause = f"{next(iter(counts))} is twice in one epoch: the file is damaged"
            raise FormatError(index.path, cause, int(line[order[twice[0] + 1]]) + 1)
        row[order[twice]] = row[order[twice + 1]] = -1
        warnings.append(
            f"{len(twice)} times a satellite is twice in one epoch ({' '.join(counts)}): left out"
        )
    return np.stack([key // 100, line, row, column, follows], axis=1)


def _decode(
    index: ObsIndex, records: Ints, codes: Mapping[str, set[str]], shape: tuple[int, int], warnings: list[str]
) -> tuple[Floats, Ints]:
    """Return values and flags. A damaged record of a plain file loses its row in `records`."""
    try:
        values, lli = empty_planes(len(codes), *shape)
    except ValueError as error:
        raise FormatError(index.path, str(error)) from None
    faults: list[FormatError] = []
    first_lines = [index.table[first, epoch_kernel.LINE] for first, _ in index.headers[1:]]
    parts = np.split(records, np.searchsorted(records[:, value_kernel.LINE], first_lines))
    for (_, header), part in zip(index.headers, parts, strict=True):
        read = value_kernel.read_compact if header.crinex_version else value_kernel.read_plain
        planes, modern, rest = _planes(header, codes), header.major_version > 2, part
        while (fault := read(index.data, index.starts, rest, planes, modern, values, lli))[0] >= 0:
            line, field = fault
            form = (
                "a Hatanaka difference with a start" if header.crinex_version else "a number in its columns"
            )
            cause = f"observation {field + 1} of this satellite is not {form}: the file is damaged"
            faults.append(FormatError(index.path, cause, line + 1))
            if header.crinex_version or len(faults) > MAX_DAMAGED_PLACES:
                raise faults[0]
            rest = rest[np.searchsorted(rest[:, value_kernel.LINE], line, "right") - 1 :]
            row, column = rest[0, [value_kernel.ROW, value_kernel.COLUMN]]
            values[:, row, column], lli[:, row, column], rest[0, value_kernel.ROW] = np.nan, 0, -1
        _unscale(header, part, dict(zip(codes, values, strict=True)))
    warnings += damage_warnings(faults, len(index.epochs), "each such satellite's record is")
    return values, lli


def _planes(header: ObsHeader, codes: Mapping[str, set[str]]) -> Ints:
    planes = np.full((26, max(map(len, header.obs_types.values()))), -2, np.int64)
    for system, types in header.obs_types.items():
        plane_of = {code: plane for plane, code in enumerate(codes) if system in codes[code]}
        planes[ord(system) - 65, : len(types)] = [plane_of.get(code, -1) for code in types]
    return planes


def _unscale(header: ObsHeader, records: Ints, values: dict[str, Floats]) -> None:
    for system in {system for system, _ in header.scale_factors}:
        own = records[
            (records[:, value_kernel.SYSTEM] == ord(system) - 65) & (records[:, value_kernel.ROW] >= 0)
        ]
        for code, plane in values.items():
            factor = header.scale_factors.get((system, code), header.scale_factors.get((system, ""), 1))
            plane[own[:, value_kernel.ROW], own[:, value_kernel.COLUMN]] /= factor
