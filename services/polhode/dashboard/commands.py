"""The commands that the pages offer for copying. Every word is quoted for a POSIX shell."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from polhode.catalogue.editions import Edition

_Day = Mapping[str, Any]  # a run or an owed day, with `day`, `mode` and `hour`


@dataclass(frozen=True)
class Advice:
    """Something for the operator to do. `command` may be empty."""

    text: str
    command: str = ""


def command(*words: object) -> str:
    """Offer none if a word holds a control character: a terminal acts on that before the shell sees the quotes."""
    texts = [str(word) for word in words]
    return shlex.join(["polhode", *texts]) if all(text.isprintable() for text in texts) else ""


def on_day(verb: str, day: _Day, *words: object) -> str:
    return command(verb, *Edition.of(day).flags, *words)


def rerun(run: _Day, *words: object, from_solve: bool = False) -> str:
    """A rerun from fetch starts from the workers' settings, so it is given the run's own again."""
    if from_solve and not run["pruned_at"]:
        return on_day("rerun", run, "--from", "solve", *words)
    return on_day("rerun", run, *(f"--set={text}" for text in run["overrides"]), *words)


def release(run: _Day) -> str:
    return on_day("release", run, "--revision", run["revision"])


def set_aside(day: _Day) -> str:
    return on_day("set-aside", day, "--reason", "given up without a product")
