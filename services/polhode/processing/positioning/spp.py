"""Code positioning, from files to a report."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from polhode.configuration.config import Config
from polhode.core.constants import SPEED_OF_LIGHT_M_S
from polhode.core.errors import PolhodeError
from polhode.core.time import epochs_at, mjd_of_epoch
from polhode.formats.detect import Kind
from polhode.formats.exclusions import EVERY_CENTRE
from polhode.formats.rinex_nav import NavFile, read_nav
from polhode.inputs.ionosphere_maps import read_maps
from polhode.inputs.positioning import (
    MOST_EPOCHS,
    Span,
    find_files,
    first_day,
    read_station,
)
from polhode.inputs.table_reader import by_content, read_each
from polhode.inputs.tables import load_code_biases
from polhode.processing.positioning import report
from polhode.processing.positioning.requests import barred_by_request, left_out_warnings
from polhode.solutions.positioning.sky import local_offset_m
from polhode.solutions.positioning.spp import CodePositions, solve_spp
from polhode.solutions.positioning_settings import PositioningSettings

_USUALLY_TRACKED = "GR"  # where no systems were asked for, a file without the others is worth no warning


@dataclass(frozen=True)
class SppResult:
    solution: CodePositions
    report: report.Report


def run_spp(
    observation_files: Sequence[Path], data: Sequence[Path], config: Config, span: Span | None = None
) -> SppResult:
    """Position one station at each epoch, with the broadcast files, maps and biases in `data`."""
    warnings: list[str] = []
    files, settings = find_files(data, warnings), config.positioning
    obs = read_station(observation_files, settings.systems, span)
    if len(obs.epochs) > MOST_EPOCHS:
        raise PolhodeError(
            f"{len(obs.epochs)} epochs are over the limit of {MOST_EPOCHS}: use --start and --end"
        )
    navs = [nav for nav in read_each(by_content(files[Kind.navigation]), read_nav, warnings) if nav.records]
    if not navs:
        raise PolhodeError(
            "; ".join([*warnings, "there is no navigation file among the data: add its folder with --data"])
        )
    navs.sort(key=lambda nav: _distance(nav, obs.epochs[len(obs.epochs) // 2]))  # its Klobuchar terms count
    days = first_day(obs), mjd_of_epoch(obs.epochs[-1])
    maps = read_maps(files, *days, warnings) if settings.code.ionosphere in ("auto", "ionex") else []
    maps = [ionex for ionex in maps if ionex.epochs[0] <= obs.epochs[-1] and ionex.epochs[-1] > obs.epochs[0]]
    biases = load_code_biases(files, first_day(obs), warnings)
    known = {record.satellite for nav in navs for record in nav.records}
    barred, reasons = barred_by_request(config, obs.satellites, known, obs.epochs, EVERY_CENTRE, warnings)
    warnings += left_out_warnings(reasons)
    allowed = replace(obs, values={code: np.where(barred, np.nan, v) for code, v in obs.values.items()})
    solution = solve_spp(allowed, first_day(obs), navs, maps, biases, settings.code)
    solved, used = np.isfinite(solution.clock_m), np.isfinite(solution.residual_m)
    centre_m = solution.position_m[solved].mean(0)
    scatter_m = local_offset_m(solution.position_m[solved], centre_m).std(0)
    systems = {}
    asked = "positioning.systems" in config.typed or settings.systems != PositioningSettings().systems
    expected = settings.systems if asked else _USUALLY_TRACKED
    for letter in settings.systems:
        own = [name[0] == letter for name in obs.satellites]
        systems[letter] = {"read": int(obs.observed()[:, own].sum()), "used": int(used[:, own].sum())}
        if not systems[letter]["used"] and (systems[letter]["read"] or letter in expected):
            warnings.append(report.nothing_used(letter, systems[letter]["read"]))
    summary = {
        "station": obs.header.station,
        **report.place(centre_m),
        **report.triple("scatter_{}_m", "east north up 3d", np.append(scatter_m, np.linalg.norm(scatter_m))),
        **report.span(obs.epochs[solved]),
        "ionosphere": solution.ionosphere,
        **{name: report.mean(values[solved]) for name, values in solution.dilution.by_name().items()},
        "code_rms_m": report.rms(solution.residual_m),
        "outliers": solution.outliers,
        "systems": systems,
        "warnings": list(dict.fromkeys([*warnings, *biases.warnings, *solution.warnings])),
    }
    return SppResult(solution, summary)


def _distance(nav: NavFile, epoch: np.datetime64) -> np.timedelta64:
    return np.timedelta64(
        abs(np.sort([record.epoch for record in nav.records])[len(nav.records) // 2] - epoch)
    )


def write_spp(result: SppResult, out: Path) -> None:
    from polhode.processing.positioning.plots import plot_spp

    solution = result.solution
    series = {
        **report.columns("{}_m", "x y z", solution.position_m),
        "clock_ns": solution.clock_m / SPEED_OF_LIGHT_M_S * 1e9,
        "satellites": np.isfinite(solution.residual_m).sum(1),
        **solution.dilution.by_name(),
    }
    report.write_series(out / "epochs.csv", epochs_at(solution.mjd, solution.t_s), series)
    plot_spp(solution, result.report["station"], out)
    report.write_report(out / "spp.json", result.report)
