"""Run the manual's examples as a reader would: the tutorial first, and then each page with the tutorial's files.

python -m tests.manual.run                   every page, with this interpreter's polhode
python -m tests.manual.run combination.md    the tutorial and that page
python -m tests.manual.run --folder DIR      with the wheel and its installation `env` that lie in DIR
python -m tests.manual.run --jobs 1          one page at a time, in place of two
"""

import argparse
import copy
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

from tests.archive.loopback import LoopbackArchive
from tests.manual.archive import fill
from tests.manual.examples import PAGES, TUTORIAL, examples_of

LIMIT_S = 600  # for one example, which may have kernels to compile
DASHBOARD_PORT = "8642"  # as the pages write it; the check takes a free one
# Variables are exported and saved, so that a page's later examples see them as in one terminal.
SCRIPT = """set -aeo pipefail
await() {{ until eval "$1" >/dev/null 2>&1; do sleep 1; done; }}
{text}
env -0 >"$HOME/variables"
"""


class ExampleError(Exception):
    """An example does not do what its page says."""


class Reader:
    """Somebody at a terminal, whose only archive is the one on loopback."""

    def __init__(self, folder, scratch, archive_url, cleanup):
        self.folder, self.scratch, self.cleanup = folder, scratch, cleanup
        self.has_wheel = any(folder.glob("*.whl"))
        programs = folder / "env" / "bin" if self.has_wheel else Path(sys.executable).parent
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = str(free.getsockname()[1])
        dropped = ("POLHODE_", "PYTHON", "XDG_")
        self.fresh = {name: value for name, value in os.environ.items() if not name.startswith(dropped)} | {
            "PATH": f"{programs}{os.pathsep}{os.environ['PATH']}",
            "HOME": str(scratch),
            "PIP_NO_INDEX": "1",
            "no_proxy": "127.0.0.1",
            "POLHODE_ARCHIVE__ORDER": archive_url,
            "POLHODE_ARCHIVE__OFFLINE": "true",
            "POLHODE_SERVICE__DASHBOARD__PORT": self.port,
        }
        self.variables = self.fresh

    def at_another_desk(self, name):
        """Return a reader with a folder of their own, in which the tutorial's files are links."""
        other = copy.copy(self)
        other.scratch, other.folder = self.scratch / name, self.scratch / name / "reader"
        other.folder.mkdir(parents=True)
        for path in self.folder.iterdir():
            (other.folder / path.name).symlink_to(path)
        other.fresh = self.fresh | {
            "HOME": str(other.scratch),
            "OMP_NUM_THREADS": "1",
            "OPENBLAS_NUM_THREADS": "1",
        }
        return other

    def start(self, text, log):
        command = ["bash", "-c", text.replace(DASHBOARD_PORT, self.port)]
        streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
        return subprocess.Popen(command, cwd=self.folder, env=self.variables, **streams)

    def shell(self, text):
        """Return what the commands print."""
        log = self.scratch / "output"
        with log.open("w") as stream, self.start(SCRIPT.format(text=text), stream) as process:
            with suppress(subprocess.TimeoutExpired):
                process.wait(LIMIT_S)
            process.kill()
        if process.returncode:
            raise ExampleError(f"status {process.returncode} from\n{text}\n{log.read_text()[-4000:]}")
        saved = (self.scratch / "variables").read_text().split("\0")
        self.variables = dict(pair.split("=", 1) for pair in saved if pair)
        return log.read_text()

    def keep_running(self, text):
        """Leave the last command running until the check ends, as in a terminal of its own."""
        *first, last = text.splitlines()
        self.shell("\n".join(first))
        log = self.cleanup.enter_context((self.scratch / "service.log").open("a"))
        process = self.cleanup.enter_context(self.start(f"exec {last}", log))
        self.cleanup.callback(process.terminate)

    def follow(self, example):
        if "given" in example.marks:
            self.shell(example.marks["given"])
        if "keeps running" in example.marks:
            self.keep_running(example.text)
        else:
            {"sh": self.shell, "console": self.console, "python": self.python, "toml": self.toml}[
                example.language
            ](example.text)
        if "afterwards" in example.marks:
            self.shell(example.marks["afterwards"])

    def console(self, text):
        for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.M):
            if (printed := self.shell(f"{command} || true")) != shown:
                raise ExampleError(f"{command} prints\n{printed}")

    def python(self, text):
        (self.scratch / "example.py").write_text(text)
        self.shell('python "$HOME/example.py"')

    def toml(self, text):
        """A file that its first line names is saved for the examples after it. Any other has to be settings."""
        if named := re.match(r"# ([\w-]+\.toml)\n", text):
            (self.folder / named[1]).write_text(text)
        else:
            (self.scratch / "example.toml").write_text(text)
            self.shell('polhode config --config "$HOME/example.toml"')


def read(page, reader, done):
    """Follow a page in a new terminal. An example that only repeats commands out of `done` has been tried."""
    reader.variables = reader.fresh
    for example in examples_of(page):
        is_repeat = example.commands() and set(example.commands()) <= done and page.name == "README.md"
        lacks_wheel = "needs the wheel" in example.marks and not reader.has_wheel
        if "not run" in example.marks or lacks_wheel or is_repeat:
            continue
        start = time.monotonic()
        try:
            reader.follow(example)
        except ExampleError as error:
            print(f"{example.place:24} FAILED: {error}", flush=True)
            return False
        print(f"{example.place:24} {time.monotonic() - start:5.1f} s", flush=True)
    return True


def uses_the_service(page):
    return any("site.toml" in f"{example.text}{example.marks}" for example in examples_of(page))


def check(pages, folder, scratch, jobs):
    """Return the pages that fail. Those that act on the service take turns, since they share its state."""
    with LoopbackArchive(scratch / "archive") as archive, ExitStack() as cleanup:
        reader = Reader(folder, scratch, archive.url, cleanup)
        fill(archive, scratch, reader.shell)
        if not read(TUTORIAL, reader, set()):
            return [TUTORIAL]
        done = {command for example in examples_of(TUTORIAL) for command in example.commands()}

        def failures(turns, desk):
            return [page for page in turns if not read(page, desk, done)]

        in_turn = list(filter(uses_the_service, pages))
        apart = [([page], reader.at_another_desk(page.stem)) for page in pages if page not in in_turn]
        with ThreadPoolExecutor(jobs) as pool:
            results = [pool.submit(failures, *task) for task in [(in_turn, reader), *apart]]
            return [page for result in results for page in result.result()]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("pages", nargs="*")
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    if unknown := set(arguments.pages) - {page.name for page in PAGES}:
        parser.error(f"no such page: {', '.join(unknown)}")
    pages = [page for page in PAGES if page != TUTORIAL and page.name in (arguments.pages or [page.name])]
    scratch = Path(tempfile.mkdtemp(prefix="polhode-manual-"))
    (folder := arguments.folder or scratch / "reader").mkdir(exist_ok=True)
    if failed := check(pages, folder.resolve(), scratch, arguments.jobs):
        sys.exit(f"Examples fail in {', '.join(page.name for page in failed)}. The logs are in {scratch}")
    shutil.rmtree(scratch)
    print("The manual's examples work.")


if __name__ == "__main__":
    main()
