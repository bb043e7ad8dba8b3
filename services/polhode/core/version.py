"""Which code is running: the package's version, and the commit that it came from.

The build runs this file by itself to stamp a wheel, so it imports only the standard library.
"""

import json
import os
import re
import subprocess
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path

VERSION = "0.2.0"  # the build reads it from here, so a checkout needs no new installation when it changes
STAMP_NAME = "commit.txt"  # beside this file, in a wheel or an sdist
_PLACE_IN_CHECKOUT = "services/polhode/core/version.py"
_SHIPPED = ("services", "worker", "scheduler", "config", "migrations", "pyproject.toml")
_COMMIT = re.compile(r"([0-9a-f]{7,64})(\.dirty)?")
_SHORT_DIGITS = 12


@dataclass(frozen=True)
class Commit:
    """`dirty` means that the shipped code or configuration differs from the commit's."""

    id: str
    dirty: bool = False

    def text(self, digits: int | None = None) -> str:
        return self.id[:digits] + ".dirty" * self.dirty


@cache
def commit() -> Commit | None:
    """Return the commit of the running code, or None if nothing tells it."""
    return commit_of(Path(__file__).resolve())


@cache
def code_version() -> str:
    """Return a version such as `0.2.0+g0123456789ab`, `0.2.0+g0123456789ab.dirty` or `0.2.0+unknown`."""
    found = commit()
    return f"{VERSION}+{'g' + found.text(_SHORT_DIGITS) if found else 'unknown'}"


def software() -> str:
    """Return the program's name and version, as products state them."""
    return f"polhode {code_version()}"


def commit_of(module: Path) -> Commit | None:
    """Return the commit of the tree in which `module` is this file."""
    return _stamped(module) or _checked_out(module) or _installed_from_git(module)


def parse_commit(text: str) -> Commit | None:
    match = _COMMIT.fullmatch(text.strip())
    return Commit(match[1], bool(match[2])) if match else None


def _stamped(module: Path) -> Commit | None:
    stamp = module.with_name(STAMP_NAME)
    return parse_commit(stamp.read_text("ascii", "replace")) if stamp.is_file() else None


def _checked_out(module: Path) -> Commit | None:
    """Ask git, but only in polhode's own repository: an installation may lie inside somebody else's."""
    if not module.match(_PLACE_IN_CHECKOUT) or not ((root := module.parents[3]) / ".git").exists():
        return None
    environment = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}

    def git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", "-C", str(root), *arguments]
        done = subprocess.run(command, env=environment, capture_output=True, check=True, timeout=60)
        return done.stdout.decode("ascii", "replace").strip()

    try:
        git("cat-file", "-e", f"HEAD:{_PLACE_IN_CHECKOUT}")
        changes = git("status", "--porcelain", "--untracked-files=normal", "--", *_SHIPPED)
        return Commit(git("rev-parse", "HEAD"), bool(changes))
    except (OSError, subprocess.SubprocessError):
        return None


def _installed_from_git(module: Path) -> Commit | None:
    """Read what pip records of an installation from a repository (PEP 610)."""
    for installed in metadata.distributions(name="polhode", path=[str(module.parents[2])]):
        try:
            return parse_commit(
                json.loads(installed.read_text("direct_url.json") or "")["vcs_info"]["commit_id"]
            )
        except (ValueError, KeyError, TypeError):
            continue
    return None
