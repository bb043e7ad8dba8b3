"""Compare two files, whose kinds are told by their content."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from polhode.analysis.compare.clocks import ClockComparison, compare_clocks
from polhode.analysis.compare.eop import EopComparison, compare_eop, packaged_c04
from polhode.analysis.compare.orbits import OrbitComparison, compare_orbits
from polhode.analysis.compare.positions import PositionComparison, compare_positions
from polhode.analysis.compare.troposphere import TroposphereComparison, compare_troposphere
from polhode.core.errors import FormatError, PolhodeError
from polhode.core.time import iso_text
from polhode.core.timescales import to_gps
from polhode.formats.clock import Clocks, read_clock
from polhode.formats.detect import Kind, detect, why_unreadable
from polhode.formats.eop import EopTable, read_eop
from polhode.formats.erp import Erp, read_erp
from polhode.formats.pride import is_pride_ztd, read_pride_ztd
from polhode.formats.sinex import read_sinex
from polhode.formats.sinex_records import Sinex
from polhode.formats.sp3 import Sp3, read_sp3
from polhode.formats.tro import Troposphere, read_tro

Product = Sp3 | Clocks | EopTable | Erp | Sinex | Troposphere
Part = OrbitComparison | ClockComparison | EopComparison | TroposphereComparison | PositionComparison

_READERS: dict[Kind, Callable[[Path], Product]] = {
    Kind.sp3: read_sp3,
    Kind.clock: read_clock,
    Kind.eop: read_eop,
    Kind.erp: read_erp,
    Kind.troposphere: read_tro,
    Kind.sinex: lambda path: read_sinex(path, matrices=False),
}
_CONTENTS = {Sp3: "orbits", Clocks: "clocks", Sinex: "a SINEX solution", Troposphere: "troposphere delays"}


@dataclass(frozen=True)
class FileComparison:
    """`parts` has some of the keys orbit, clock, troposphere, positions and eop. The first is the `kind`."""

    a: str
    b: str
    parts: Mapping[str, Part]
    warnings: tuple[str, ...]

    def report(self) -> dict[str, object]:
        parts = {name: part.report() for name, part in self.parts.items()}
        return {"kind": next(iter(parts)), "a": self.a, "b": self.b, **parts, "warnings": list(self.warnings)}


def compare_files(
    path_a: Path,
    path_b: Path | None = None,
    first: np.datetime64 | None = None,
    last: np.datetime64 | None = None,
) -> FileComparison:
    """Compare all that two files share. Without B, Earth orientation is compared with the packaged C04.

    `first` and `last`, in GPS time, limit the epochs of A, if it holds orbits or clocks.
    """
    a = _read(path_a)
    if first is not None or last is not None:
        a = _between(a, path_a, first, last)
    if path_b is None and not isinstance(a, EopTable | Erp | Sinex):
        raise PolhodeError(f"{path_a}: only Earth orientation is compared with C04, so give a second file")
    b = packaged_c04() if path_b is None else _read(path_b)
    name_b = str(path_b or "the packaged IERS C04")
    jobs = _jobs(a, b)
    if not jobs:
        what_a, what_b = (_CONTENTS.get(type(product), "Earth orientation") for product in (a, b))
        raise PolhodeError(f"{path_a} holds {what_a}, and {name_b} holds {what_b}: give two of one kind")
    parts, failures = {}, {}
    for name, job in jobs.items():
        try:
            parts[name] = job()
        except PolhodeError as error:
            failures[name] = str(error)
    if not parts:
        raise PolhodeError(f"{path_a} and {name_b}: {next(iter(failures.values()))}")
    warnings = [*a.warnings, *b.warnings, *(warning for part in parts.values() for warning in part.warnings)]
    warnings += [f"no {name} comparison: {cause}" for name, cause in failures.items()]
    return FileComparison(str(path_a), name_b, parts, tuple(dict.fromkeys(warnings)))


def _read(path: Path) -> Product:
    kind = detect(path)
    if kind in _READERS:
        return _READERS[kind](path)
    if is_pride_ztd(path):
        return read_pride_ztd(path)
    cause = why_unreadable(path) if kind is None else f"its kind is {kind}"
    raise FormatError(path, f"this is no orbit, clock, EOP, troposphere or SINEX file: {cause}")


def _between(
    product: Product, path: Path, first: np.datetime64 | None, last: np.datetime64 | None
) -> Sp3 | Clocks:
    if not isinstance(product, Sp3 | Clocks):
        raise PolhodeError(f"{path}: --start and --end choose among the epochs of orbits and clocks only")
    epochs = to_gps(product.epochs, product.time_system)
    rows = (epochs >= (epochs[0] if first is None else first)) & (
        epochs <= (epochs[-1] if last is None else last)
    )
    if not rows.any():
        span = f"{iso_text(epochs[0])} to {iso_text(epochs[-1])}"
        raise PolhodeError(f"{path}: no epoch lies between --start and --end: the file holds {span}")
    tables: dict[str, Any] = {
        field.name: table[rows]
        for field in fields(product)
        if isinstance(table := getattr(product, field.name), np.ndarray) and table.ndim > 1 and len(table)
    }
    return replace(product, epochs=product.epochs[rows], **tables)


def _jobs(a: Product, b: Product) -> dict[str, Callable[[], Part]]:
    jobs: dict[str, Callable[[], Part]] = {}
    if isinstance(a, Sp3) and isinstance(b, Sp3):
        jobs["orbit"] = partial(compare_orbits, a, b)
    if isinstance(a, Sp3 | Clocks) and isinstance(b, Sp3 | Clocks):
        jobs["clock"] = partial(compare_clocks, a, b)
    if isinstance(a, Troposphere) and isinstance(b, Troposphere):
        jobs["troposphere"] = partial(compare_troposphere, a, b)
    if isinstance(a, Sinex) and isinstance(b, Sinex):
        jobs["positions"] = partial(compare_positions, a, b)
    if isinstance(a, EopTable | Erp | Sinex) and isinstance(b, EopTable | Erp | Sinex):
        jobs["eop"] = partial(compare_eop, a, b)
    return jobs
