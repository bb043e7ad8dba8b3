"""`polhode solve`."""

from datetime import date
from typing import Annotated, Any

import typer

from polhode.cli.options import (
    DEFAULT_MODE,
    ConfigFiles,
    Data,
    End,
    Json,
    ModeOrWindowOption,
    OptionalDay,
    Out,
    Overrides,
    config_from,
    day_argument,
    day_or_window,
    print_json,
    print_warnings,
    progress,
)
from polhode.core.process import keep_all_freed_memory


def register(app: typer.Typer) -> None:
    app.command()(solve)


def _arc_option(flag: str, which: str) -> Any:
    text = (
        f"The {which} day of a long arc. Its days are solved together, and the products are those of --day."
    )
    return typer.Option(f"--arc-{flag}", parser=day_argument, metavar="DAY", help=text)


def solve(
    data: Data,
    out: Out,
    day: OptionalDay = None,
    end: End = None,
    mode: ModeOrWindowOption = DEFAULT_MODE,
    config: ConfigFiles = None,
    overrides: Overrides = None,
    as_json: Json = False,
    arc_from: Annotated[date | None, _arc_option("from", "first")] = None,
    arc_to: Annotated[date | None, _arc_option("to", "last")] = None,
) -> None:
    """Solve one day: orbits, clocks, Earth orientation and troposphere. Needs no queue or database.

    With --mode ultra, solve the 24 hours before --end, and write their orbits and Earth orientation in one file
    each with a prediction of the next 24.

    \b
    Examples:
      polhode solve --day 2020-001 --mode rapid --data inputs --data tables --out products
      polhode solve --mode ultra --end 2020-01-02T06:00 --data inputs --data tables --out products
    """
    day, _ = day_or_window(str(mode), day, end)

    keep_all_freed_memory()  # before the imports, which it works beside
    from polhode.processing.network.solve import solve_day, solve_window
    from polhode.processing.report.page import REPORT

    settings = config_from(config, overrides).as_typed(overrides)
    with progress() as step:
        if end is None:
            summary = solve_day(day, str(mode), data, out, settings, step, arc_from=arc_from, arc_to=arc_to)
        elif arc_from or arc_to:
            raise typer.BadParameter("an arc is made of whole days: --arc-from and --arc-to go with --day")
        else:
            summary = solve_window(end, str(mode), data, out, settings, step)
    print_warnings(summary["warnings"])
    for kind in ("stations", "satellites"):
        print_warnings(f"{name} is left out: {why}" for name, why in summary[f"{kind}_rejected"].items())
    if as_json:
        print_json(summary)
    else:
        paths = (str(out / name) for name in (*summary["products"], REPORT))
        typer.echo("\n".join([*_headline(summary), *paths]))


def _headline(summary: dict[str, Any]) -> list[str]:
    eop, span = summary["eop"], f"24 h to {summary['end']}" if "end" in summary else summary["day"]
    return [
        f"{span} {summary['mode']}: {len(summary['stations_used'])} stations, "
        f"{len(summary['satellites_used'])} satellites, {sum(summary['seconds'].values()):.0f} s",
        f"phase residuals {summary['phase_rms_m'] * 1000:.1f} mm RMS, "
        f"{summary['ambiguities']['share_fixed']:.0%} of GPS passes fixed",
        f"pole x {eop['xp_mas']:.3f} ± {eop['xp_sigma_mas']:.3f} mas, y {eop['yp_mas']:.3f} ± "
        f"{eop['yp_sigma_mas']:.3f} mas, LOD {eop['lod_ms']:.4f} ± {eop['lod_sigma_ms']:.4f} ms",
    ]
