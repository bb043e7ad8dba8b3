"""Options and output that several commands share."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.text import Text

from polhode.configuration.modes import DAY_H, MODES, day_and_hour
from polhode.core.compiling import Compilation, watching
from polhode.core.errors import PolhodeError
from polhode.core.time import parse_day

if TYPE_CHECKING:
    from polhode.configuration.config import Config

    ModeChoice = str
    DailyModeChoice = str
else:
    ModeChoice = StrEnum("ModeChoice", list(MODES))
    DailyModeChoice = StrEnum("DailyModeChoice", [name for name, mode in MODES.items() if mode.is_daily])

DEFAULT_MODE = ModeChoice(next(iter(MODES)))


def day_argument(text: str) -> date:
    try:
        return parse_day(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def _end_argument(text: str) -> datetime:
    day, _, hour = text.upper().replace(" ", "T").partition("T")
    try:
        end = datetime.combine(parse_day(day), time.fromisoformat(hour))
        day_and_hour(end)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is no time such as 2020-01-02T06:00 or 2020-002T06") from None
    except PolhodeError as error:
        raise typer.BadParameter(str(error)) from None
    return end


def day_or_window(mode: str, day: date | None, end: datetime | None) -> tuple[date, int]:
    """Return the day and the end hour of a job, from whichever of --day and --end its mode takes."""
    if MODES[mode].is_daily:
        if day is None or end is not None:
            raise typer.BadParameter(f"--mode {mode} solves a whole day: give --day, and no --end")
        return day, DAY_H
    if end is None or day is not None:
        raise typer.BadParameter(
            f"--mode {mode} solves the 24 hours before a time: give --end, such as 2020-01-02T06:00, and no --day"
        )
    return day_and_hour(end)


Day = Annotated[
    date, typer.Option("--day", parser=day_argument, metavar="DAY", help="2020-01-01 or 2020-001.")
]
OptionalDay = Annotated[
    date | None, typer.Option("--day", parser=day_argument, metavar="DAY", help="2020-01-01 or 2020-001.")
]
End = Annotated[
    datetime | None,
    typer.Option(
        "--end",
        parser=_end_argument,
        metavar="TIME",
        help="In place of --day, for a mode that solves a window: a whole hour of GPS time, as 2020-01-02T06:00.",
    ),
]
Data = Annotated[
    list[Path],
    typer.Option("--data", metavar="DIR", help="A folder of inputs, searched to any depth. Repeatable."),
]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write to.")]
_MODE_HELP = {name: f"{name}: {mode.description}." for name, mode in MODES.items()}
_DAILY_HELP = " ".join(text for name, text in _MODE_HELP.items() if MODES[name].is_daily)
ModeOption = Annotated[DailyModeChoice, typer.Option("--mode", case_sensitive=False, help=_DAILY_HELP)]
ModeOrWindowOption = Annotated[
    ModeChoice, typer.Option("--mode", case_sensitive=False, help=" ".join(_MODE_HELP.values()))
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON value.")]
ConfigFiles = Annotated[
    list[Path] | None,
    typer.Option("--config", metavar="FILE", help="A TOML file of settings, or a recipe's name. Repeatable."),
]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override one setting. Repeatable.")
]


def config_from(files: list[Path] | None, overrides: list[str] | None) -> "Config":
    from polhode.configuration.config import load_config

    return load_config(files or (), overrides or ())


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        typer.echo(f"warning: {warning}", err=True)


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Show what long work is doing on standard error: a spinner on a terminal, else one line a step."""
    console = Console(stderr=True)
    if not console.is_terminal:
        with watching(_compilation_lines()):
            yield lambda step: typer.echo(step, err=True)
        return
    parts = ["starting", ""]
    with console.status(parts[0]) as status:

        def show(place: int, text: str) -> None:
            parts[place] = text
            status.update(Text("; ".join(filter(None, parts))))

        with watching(lambda compilation: show(1, "" if compilation.done else _compiling(compilation))):
            yield lambda step: show(0, step)


def _compilation_lines() -> Callable[[Compilation], None]:
    """Return a watcher that prints one line for each module."""
    shown: set[str] = set()

    def show(compilation: Compilation) -> None:
        if (line := _compiling(compilation)) not in shown:
            shown.add(line)
            typer.echo(line, err=True)

    return show


def _compiling(compilation: Compilation) -> str:
    module = compilation.kernel.removeprefix("polhode.").rpartition(".")[0]
    if compilation.kept:
        return f"compiling {module} (first run only)"
    return f"compiling {module} (in every run, until NUMBA_CACHE_DIR names a folder that can be written)"
