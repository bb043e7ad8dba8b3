"""`polhode compare`: the differences between two products."""

from pathlib import Path
from typing import Annotated

import typer

from polhode.cli.options import Json, print_json, print_warnings
from polhode.cli.positioning import End, Start, epoch_of
from polhode.cli.report import print_report


def register(app: typer.Typer) -> None:
    app.command()(compare)


def compare(
    a: Annotated[Path, typer.Argument(metavar="A", help="An orbit, clock, EOP, troposphere or SINEX file.")],
    b: Annotated[
        Path | None,
        typer.Argument(metavar="B", help="The reference. For EOP, the packaged C04 by default."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option("--plot", metavar="FILE", help="Also draw a .png, .svg or .pdf figure.")
    ] = None,
    start: Start = None,
    end: End = None,
    as_json: Json = False,
) -> None:
    """Compare two orbit, clock, EOP, troposphere or SINEX files, as A minus B.

    Orbits are compared for each system after a Helmert fit, and clocks as double differences. An SP3 file's
    clocks can stand against a clock file. Eccentric and geosynchronous orbits are also given apart, and so are
    the clocks of BeiDou-2 and BeiDou-3. --start and --end limit orbits and clocks, as to one half of an
    ultra-rapid product.

    \b
    Examples:
      polhode compare ours_ORB.SP3 COD20863.EPH.Z --plot orbits.png
      polhode compare ours_ERP.ERP
      polhode compare ultra_ORB.SP3 final_ORB.SP3 --start 2020-01-02T06:00 --end 2020-01-02T11:45
    """
    from polhode.analysis.compare.files import compare_files

    comparison = compare_files(
        a, b, epoch_of(start) if start else None, epoch_of(end, "23:59:59") if end else None
    )
    if plot is not None:
        from polhode.analysis.compare.plots import plot_comparison

        plot_comparison(plot, comparison)
    print_warnings(comparison.warnings)
    if as_json:
        print_json(comparison.report())
        return
    print_report({"A": comparison.a, "B": comparison.b}, "A minus B")
    for name, part in comparison.parts.items():
        print_report(part.report(), name)
