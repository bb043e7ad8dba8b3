"""The real worker, with handlers that misbehave on request: after their work, before it is recorded."""

import json
import os
import signal
import sys
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from polhode.configuration.config import load_config, with_overrides
from polhode.service.logs import configure_logging
from polhode_worker.app import run_worker


def _linger(spent):
    """Hold the job until the test removes the mark."""
    while spent.exists():
        time.sleep(0.1)


ACTIONS = {
    "kill child": lambda _: os.kill(os.getpid(), signal.SIGKILL),
    "kill worker": lambda _: os.killpg(os.getpgid(0), signal.SIGKILL),  # each worker leads its own group
    "freeze": lambda _: os.killpg(os.getpgid(0), signal.SIGSTOP),
    "linger": _linger,
    "raise": lambda _: 1 / 0,
}


def _misbehaving(folder, handler, work):
    if work.job.stage == "validate" and (folder / f"{work.run.title}.doubt").exists():
        work = replace(work, config=with_overrides(work.config, ["service.gates.phase_rms_m=1e-6"]))
    outcome = handler(work)
    for path in sorted(folder.glob("*.fault")):
        with suppress(FileNotFoundError):  # another worker took it
            fault = json.loads(path.read_text())
            if fault["job"] in work.job.name:
                ACTIONS[fault["action"]](path if fault["always"] else path.rename(path.with_suffix(".spent")))
                break
    return outcome


def with_faults(handlers, folder):
    return {stage: partial(_misbehaving, Path(folder), handler) for stage, handler in handlers.items()}


def main():
    file, folder, which = sys.argv[1:]
    if which == "real":
        from polhode.service.jobs.handlers import HANDLERS
    else:
        from tests.service.toy import HANDLERS
    config = load_config([Path(file)])
    configure_logging(config.service.logging)
    sys.exit(run_worker(config, with_faults(HANDLERS, folder)))
