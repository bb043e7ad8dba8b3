"""The released commits, and an installation of each from git history.

`python -m tests.upgrade.releases` installs them all, and prints each one's interpreter.
"""

import fcntl
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

RELEASES = (  # the oldest first
    "a914404",
)

ROOT = Path(__file__).resolve().parents[2]
CACHE = (ROOT / "build" / "releases").resolve()  # checkouts may share it by a link


class UpgradeError(Exception):
    """The check cannot go on."""


@dataclass(frozen=True)
class Installation:
    name: str
    python: Path
    source: Path

    def command(self, *arguments):
        return [str(self.python), "-P", "-m", "polhode", *map(str, arguments)]


TODAY = Installation("today's code", Path(sys.executable), ROOT)


def clean_environment():
    """Leave out the caller's settings. Nothing is downloaded, and compiled code is kept for the next time."""
    dropped = ("POLHODE_", "PYTHON", "NUMBA_CACHE", "GIT_")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(dropped)}
    return kept | {"POLHODE_ARCHIVE__OFFLINE": "true", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def would_open_private_folders():
    """Run as root, the first release's PostgreSQL makes every folder above its programs readable by all."""
    above = [folder for folder in CACHE.parents if folder.exists()]
    return os.geteuid() == 0 and any(folder.stat().st_mode & 0o005 != 0o005 for folder in above)


def install(commit, repository=ROOT, cache=CACHE):
    """Install a commit with the versions that it pinned, unless an earlier call has done so."""
    folder = cache / commit
    release = Installation(f"release {commit}", folder / "env" / "bin" / "python", folder / "source")
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        done = folder / "installed"  # names the place, since an environment cannot be moved
        if not (done.exists() and done.read_text() == str(folder) and release.python.exists()):
            tree = _tree_of(commit, repository)
            shutil.rmtree(folder, ignore_errors=True)
            release.source.mkdir(parents=True)
            uv, pins = Path(sys.executable).with_name("uv"), release.source / "requirements.lock"
            _run(["tar", "-x", "-C", release.source], input=tree)
            _run([uv, "venv", "--quiet", "--python", sys.executable, folder / "env"])
            options = "--quiet", "--compile-bytecode", "--python", release.python, "--constraint", pins
            _run([uv, "pip", "install", *options, f"polhode[embedded] @ {release.source.as_uri()}"])
            done.write_text(str(folder))
    return release


def _tree_of(commit, repository):
    git = ["git", "-C", repository]
    archive = subprocess.run([*git, "archive", commit], capture_output=True, check=False)
    if archive.returncode == 0:
        return archive.stdout
    shallow = subprocess.run([*git, "rev-parse", "--is-shallow-repository"], capture_output=True, check=False)
    if shallow.stdout.strip() == b"true":
        raise UpgradeError(
            f"this clone is shallow, and lacks the release {commit}: run `git fetch --unshallow`"
        )
    cause = archive.stderr.decode(errors="replace").strip()
    raise UpgradeError(f"the release {commit} is not in the git history of {repository}: {cause}")


def _run(command, **options):
    if subprocess.run(command, check=False, **options).returncode:
        raise UpgradeError(f"this failed: {' '.join(map(str, command))}")


if __name__ == "__main__":
    try:
        for released in RELEASES:
            print(install(released).python)
    except UpgradeError as error:
        sys.exit(str(error))
