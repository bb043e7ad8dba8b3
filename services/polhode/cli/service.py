"""Options and output that the service's commands share."""

import getpass
import json
import os
import signal
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from polhode.cli.options import ModeChoice, day_argument, print_json

if TYPE_CHECKING:
    from sqlalchemy.orm import Session

    from polhode.catalogue.editions import Edition
    from polhode.catalogue.selection import EditionRange
    from polhode.configuration.config import Config
    from polhode.service.operation.admin import Request


AnyMode = Annotated[ModeChoice | None, typer.Option("--mode", case_sensitive=False, help="By default all.")]
AnyDay = Annotated[
    date | None, typer.Option("--day", parser=day_argument, metavar="DAY", help="2020-01-01 or 2020-001.")
]
LastDay = Annotated[
    date | None, typer.Option("--to", parser=day_argument, metavar="DAY", help="The last day of a range.")
]
Revision = Annotated[int | None, typer.Option("--revision", min=1, help="By default the current one.")]
Reason = Annotated[str, typer.Option("--reason", metavar="TEXT", help="Why. It is kept with the run.")]
Who = Annotated[str, typer.Option("--by", metavar="NAME", help="Who asks. By default the login name.")]
Limit = Annotated[int, typer.Option("--limit", min=1, max=100_000, help="The most rows to show.")]


@contextmanager
def transaction(config: "Config") -> Iterator["Session"]:
    from polhode.service.servers.addresses import open_catalogue

    with open_catalogue(config.service, pooled=False).transaction() as session:
        yield session


def request_by(config: "Config", who: str, reason: str) -> "Request":
    from polhode.service.clock import now
    from polhode.service.operation.admin import Request

    return Request(who or _login_name(), reason, now(config.service))


def _login_name() -> str:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return f"uid {os.getuid()}"


def chosen_range(
    day: date | None, last: date | None, end: datetime | None, mode: str | None, *, required: bool = False
) -> "EditionRange":
    """Return what `--day`, `--to`, `--end` and `--mode` name."""
    from polhode.catalogue.editions import WINDOW_MODES, Edition
    from polhode.catalogue.selection import EditionRange

    if end is None:
        if required and day is None:
            raise typer.BadParameter("give --day, or --end for a window")
        _check_range(day, last)
        return EditionRange(day, last, mode)
    if day or last:
        raise typer.BadParameter("it names one window, so give neither --day nor --to", param_hint="--end")
    if mode and mode not in WINDOW_MODES:
        raise typer.BadParameter(f"{mode} runs are of whole days: give --day", param_hint="--end")
    end = end.replace(tzinfo=UTC)
    windows = [Edition.last_ended(name, end) for name in ([mode] if mode else WINDOW_MODES)]
    if (window := max(windows, key=lambda one: one.end)).end != end:
        between = f"the service's windows end at {window.when} and {window.shifted(1).when}, and none between"
        raise typer.BadParameter(between, param_hint="--end")
    return EditionRange(window.day, None, mode, window.hour)


def chosen_edition(day: date | None, end: datetime | None, mode: str) -> "Edition":
    from polhode.catalogue.editions import Edition

    chosen = chosen_range(day, None, end, mode, required=True)
    assert chosen.first
    edition = Edition(chosen.first, mode, chosen.hour or 0)
    if edition.is_window and end is None:
        example = f"a day has several {mode} windows: name one, as in --end {edition.when}"
        raise typer.BadParameter(example, param_hint="--day")
    return edition


def _check_range(first: date | None, last: date | None) -> None:
    if last and (first is None or last < first):
        raise typer.BadParameter("it needs a --day that is not later", param_hint="--to")


def settings_arguments(files: Sequence[Path] | None, overrides: Sequence[str] | None) -> list[str]:
    """Return the options that give another process the same settings."""
    return [f"--config={path}" for path in files or ()] + [f"--set={text}" for text in overrides or ()]


def exit_on_signals() -> None:
    """Let SIGTERM and SIGHUP end the program as Ctrl-C does, so that it stops its servers and tidies up."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            signal.signal(number, lambda received, _: sys.exit(128 + received))


def print_report(value: object) -> None:
    print_json(json.loads(json.dumps(value, default=lambda item: item.isoformat())))


def shown(value: object) -> str:
    """Return a value as one line of plain text. Control characters from a file or a user are escaped."""
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M:%S}"
    text = "-" if value is None else str(value)
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def millimetres(value_m: float | None) -> str | None:
    return None if value_m is None else f"{value_m * 1000:.1f}"


def print_table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [list(heads), *([shown(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        typer.echo("  ".join(map(str.ljust, line, widths)).rstrip())
