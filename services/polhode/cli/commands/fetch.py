"""`polhode fetch`."""

from dataclasses import asdict
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from polhode.cli.options import (
    DEFAULT_MODE,
    ConfigFiles,
    End,
    Json,
    ModeOrWindowOption,
    Out,
    Overrides,
    config_from,
    day_argument,
    day_or_window,
    print_json,
    print_warnings,
    progress,
)
from polhode.core.errors import PolhodeError

if TYPE_CHECKING:
    from polhode.archive.download import Download


def register(app: typer.Typer) -> None:
    app.command()(fetch)


def fetch(
    out: Out,
    observations: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[OBS]...", help="Observation files to fetch for, for `ppp`."),
    ] = None,
    day: Annotated[
        date | None, typer.Option(parser=day_argument, metavar="DAY", help="2020-01-01 or 2020-001.")
    ] = None,
    end: End = None,
    mode: ModeOrWindowOption = DEFAULT_MODE,
    centres: Annotated[
        bool, typer.Option("--centres", help="The centres' final products of --day, for `combine`.")
    ] = False,
    days: Annotated[
        int, typer.Option(min=1, max=366, help="With --centres: so many days from --day on.")
    ] = 1,
    config: ConfigFiles = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Download all that `solve`, `ppp` or `combine` needs into a folder. Needs no queue or database.

    \b
    Examples:
      polhode fetch --day 2026-182 --mode rapid --out inputs
      polhode fetch --end 2026-182T06:00 --mode ultra --out window
      polhode fetch ABMF.crx.gz --out for_ppp
      polhode fetch --centres --day 2026-151 --days 7 --out centres
    """
    if bool(observations) == bool(day or end):
        raise typer.BadParameter("give either --day or --end, or observation files, whose days count")
    if (centres and (end or not day)) or (days > 1 and not centres):
        raise typer.BadParameter("--days goes with --centres, and --centres with --day")
    start = None
    if not (observations or centres):
        last_day, end_h = day_or_window(mode, day, end)
        start = datetime.combine(last_day, time()) + timedelta(hours=end_h, days=-1)
    from polhode.archive.download import Downloader

    settings = config_from(config, overrides)
    with progress() as step:
        downloader = Downloader(settings, out, step)
        if start:
            result = downloader.for_solving(start.date(), mode, start.hour)
        else:
            result = (
                downloader.for_combining(day, days) if day else downloader.for_positioning(observations or ())
            )
    _show(result, out, as_json)
    if result.lacks:
        raise PolhodeError(
            f"{out} is not complete: {'; '.join(result.lacks)}. See `polhode doctor --archives`"
        )


def _show(result: "Download", out: Path, as_json: bool) -> None:
    print_warnings(result.warnings)
    if as_json:
        print_json(
            asdict(result) | {"files": {key: list(map(str, paths)) for key, paths in result.files.items()}}
        )
        return
    paths = {path for paths in result.files.values() for path in paths}
    typer.echo(f"{out}: {len(paths)} files, {sum(path.stat().st_size for path in paths) / 1e6:.1f} MB")
    if result.stations:
        typer.echo(f"{len(result.stations)} stations: {' '.join(result.stations)}")
    if result.absent:
        typer.echo(f"optional, and in no archive: {', '.join(result.absent)}")
