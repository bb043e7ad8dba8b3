"""Writes a solution's products under their IGS long names, and its summary last."""

import json
from collections.abc import Callable
from datetime import datetime, time, timedelta
from functools import partial
from pathlib import Path
from typing import Any

from polhode.configuration.modes import mode_named
from polhode.core.constants import DAY_S
from polhode.core.time import day_of
from polhode.core.timer import Timer
from polhode.core.version import code_version, commit
from polhode.formats.bias import write_bias
from polhode.formats.clock import write_clock
from polhode.formats.erp import write_erp
from polhode.formats.names import product_name
from polhode.formats.orbex import write_orbex
from polhode.formats.provenance import signed
from polhode.formats.sinex_writer import write_sinex
from polhode.formats.source import write_atomic
from polhode.formats.sp3 import write_sp3
from polhode.formats.tro import write_tro
from polhode.processing.network.day import DayJob, Solution
from polhode.solutions.network.products import Products
from polhode.solutions.network.ultra_rapid import ultra_rapid_eop, ultra_rapid_orbits

_Writer = Callable[[Path, Any], None]
_File = tuple[str, _Writer, Any]
_NO_BIASES = (
    "there is no bias or attitude file, since the version that solved this day stored neither: "
    "rerun it from the stage solve"
)


def export(job: DayJob, solution: Solution, out: Path, timer: Timer) -> list[Path]:
    out.mkdir(parents=True, exist_ok=True)
    (out / "summary.json").unlink(missing_ok=True)  # a failed write must not leave a summary of other files
    solver = solution.summary.setdefault("solved_by", None)  # an old work file does not say
    notes = [f"from a solution by {solver or 'an earlier version'}"] * (solver != code_version())
    paths = []
    with timer.stage("export"):
        for name, write, product in (_window_files if job.is_window else _files)(
            job, solution.products, notes
        ):
            paths.append(out / name)
            write(out / name, product)
    if solution.products.biases is None:
        solution.summary["warnings"].append(_NO_BIASES)
    ours = set(out.glob(f"{job.config.network.centre}[0-9]OPS*"))
    if stale := sorted(path.name for path in ours - set(paths)):
        solution.summary["warnings"].append(f"the folder also holds other runs' products: {', '.join(stale)}")
    found = commit()
    solution.summary.update(
        products=[path.name for path in paths],
        seconds=timer.seconds,
        code_version=code_version(),
        commit=found.id if found else None,
    )
    write_atomic(out / "summary.json", json.dumps(solution.summary, indent=2, allow_nan=False) + "\n")
    return [*paths, out / "summary.json"]


def _files(job: DayJob, products: Products, notes: list[str]) -> list[_File]:
    """A prediction is named for the day that it covers: once with the digit 0, and once with its mode's."""
    centre, mode, span = job.config.network.centre, mode_named(job.mode), job.arc.published
    start, end = _time(span.mjd, span.start_s), _time(span.mjd, span.end_s)
    solved: list[_File] = [
        ("ORB", write_sp3, signed(products.orbits, *notes)),
        ("CLK", write_clock, signed(products.clocks, *notes)),
        ("ERP", write_erp, products.eop),
        ("TRO", write_tro, products.troposphere),
        ("SOL", write_sinex, products.sinex),
        ("OSB", write_bias, products.biases),
        ("ATT", write_orbex, products.attitude),
    ]
    predicted: list[_File] = [
        ("ORB", write_sp3, signed(products.predicted_orbits, *notes)),
        ("ERP", write_erp, products.predicted_eop),
    ]
    groups: list[tuple[list[_File], str, datetime, str | float, int]] = [
        (solved, mode.code, start, span.length_s, 0),
        (predicted, "PRD", end, "01D", 0),
        (predicted, "PRD", end, "01D", mode.prediction_digit),
    ]
    return [
        (
            product_name(centre, kind, first, _sampling(product, length), content, length, digit),
            write,
            product,
        )
        for entries, kind, first, length, digit in groups
        for content, write, product in entries
        if product is not None
    ]


def _window_files(job: DayJob, products: Products, notes: list[str]) -> list[_File]:
    span, orbits = job.arc.published, ultra_rapid_orbits(products.orbits, products.predicted_orbits)
    name = partial(
        product_name, job.config.network.centre, mode_named(job.mode).code, _time(span.mjd, span.start_s)
    )
    length_s = span.length_s + DAY_S
    return [
        (name(_sampling(orbits, length_s), "ORB", length_s), write_sp3, signed(orbits, *notes)),
        (name("01D", "ERP", length_s), write_erp, ultra_rapid_eop(products.eop, products.predicted_eop)),
        *[(name(span.length_s, "SOL", span.length_s), write_sinex, products.sinex)]
        * (products.sinex is not None),
    ]


def _time(mjd: int, t_s: float) -> datetime:
    return datetime.combine(day_of(mjd), time()) + timedelta(seconds=t_s)


def _sampling(product: Any, length: str | float) -> str | float:
    """A product of one epoch stands for its whole length."""
    epochs = getattr(product, "epochs", [])
    return float((epochs[1] - epochs[0]).astype("timedelta64[s]").astype(int)) if len(epochs) > 1 else length
