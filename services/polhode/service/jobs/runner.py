"""Running one job under a lease, and recording how it ended."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import partial

from sqlalchemy import func, select
from sqlalchemy.orm import Session, undefer
from threadpoolctl import ThreadpoolController

from polhode.archive.store import FileStore
from polhode.catalogue import jobs
from polhode.catalogue.database import CatalogueUnavailableError
from polhode.catalogue.runs import locked_run, log
from polhode.catalogue.tables import ARC_STAGES, RUN_STAGES, Job, JobState, Run, RunState, Stage
from polhode.configuration.config import Config
from polhode.core.errors import PolhodeError
from polhode.core.threads import thread_count
from polhode.core.version import code_version, commit
from polhode.service import clock, workflow
from polhode.service.broker import Broker
from polhode.service.jobs.work import Handler, NotYetError, Outcome, Work, is_passing_fault, plain
from polhode.service.logs import log_context
from polhode.service.run_config import config_of
from polhode.service.servers.addresses import open_catalogue

Ending = Callable[[Session, datetime, Job, Run | None], None]
_STOP_SIGNAL = signal.SIGUSR2

logger = logging.getLogger(__name__)


class _LeaseLost(BaseException):
    """Not an Exception, so that no handler takes it for a fault of its input."""


class Runner:
    """Make one in each worker process, after the fork, and call it from the main thread."""

    def __init__(self, config: Config, handlers: Mapping[str, Handler], name: str) -> None:
        self._config, self._settings = config, config.service
        self._handlers = handlers
        self._name = name
        self._catalogue = open_catalogue(self._settings)
        self._broker = Broker(self._settings)
        self._threads = self._settings.queue.threads or thread_count()
        self._thread_pools = ThreadpoolController()

    def run(self, job_id: int, message_id: str) -> None:
        """Do a job if it is due. If the catalogue goes away, the scheduler finds the job again later."""
        try:
            with self._catalogue.transaction() as session:
                now, lease_s = clock.now(self._settings), self._settings.queue.lease_s
                job = jobs.claim(session, now, job_id, self._name, message_id, lease_s)
                if job is None:
                    logger.info("job %d is not waiting: its message is dropped", job_id)
                    return
                run = (
                    session.get(Run, job.run_id, options=[undefer(Run.configuration)]) if job.run_id else None
                )
                threads = self._share_of_threads(session, now, job)
            with log_context(run=job.run_id, job=job.id):
                logger.info("%s: started", job.name)
                self._end(job, self._attempt(now, job, run, threads))
            self._broker.dispatch(self._catalogue, clock.now(self._settings))
        except CatalogueUnavailableError as error:
            logger.warning("job %d: %s", job_id, error)

    def _share_of_threads(self, session: Session, now: datetime, job: Job) -> int:
        """Split the cores among the slots that will be busy: a day's solution alone gets them all."""
        if job.stage in (Stage.SOLVE, *ARC_STAGES, Stage.EXPORT):
            busy = select(func.count()).where(Run.state == RunState.RUNNING)
        else:
            busy = select(func.count()).where(jobs.is_due(now) | (Job.state == JobState.RUNNING))
        return max(self._threads // min(session.scalar(busy) or 1, self._settings.queue.slots), 1)

    def _attempt(self, now: datetime, job: Job, run: Run | None, threads: int) -> Ending | None:
        started = time.monotonic()
        os.environ["OMP_NUM_THREADS"] = str(threads)  # which core.threads reads
        try:
            config, store = config_of(self._config, run), FileStore(self._settings.store_dir)
            with self._thread_pools.limit(limits=threads), self._lease(job):
                outcome = self._handlers[job.stage](Work(config, self._catalogue, store, now, job, run))
        except _LeaseLost:
            return None
        except Exception as error:
            return self._ending_after(error, job)
        return partial(_complete, outcome=outcome, seconds=time.monotonic() - started)

    def _ending_after(self, error: Exception, job: Job) -> Ending:
        if isinstance(error, NotYetError):
            return partial(workflow.postpone, why=str(error), until=error.until, behind=error.behind)
        if is_passing_fault(error):
            until = clock.now(self._settings) + workflow.pause_after(self._settings, job.attempts)
            return partial(workflow.postpone, why=str(error), until=until)
        if isinstance(error, PolhodeError):
            return partial(workflow.fail, cause=str(error))
        logger.error("%s: unexpected fault", job.name, exc_info=error)
        return partial(workflow.crash, cause=f"{type(error).__name__}: {error}", settings=self._settings)

    def _end(self, claimed: Job, ending: Ending | None) -> None:
        """Keep trying for a lease's length, so that a restart of the database costs no result."""
        limit = time.monotonic() + self._settings.queue.lease_s
        while True:
            try:
                return self._record(claimed, ending)
            except CatalogueUnavailableError:
                if time.monotonic() > limit:
                    raise
                time.sleep(1.0)
            except Exception as error:  # the result itself cannot be recorded
                return self._record(claimed, self._ending_after(error, claimed))

    def _record(self, claimed: Job, ending: Ending | None) -> None:
        with self._catalogue.transaction() as session:
            now = clock.now(self._settings)
            run = locked_run(session, claimed.run_id) if claimed.run_id else None
            job = jobs.held(session, claimed)
            if job and ending:
                ending(session, now, job, run)
                logger.info("%s: %s", job.name, ", ".join(filter(None, (job.state, job.message))))
                return
            text = f"{self._name} no longer has the lease, and records nothing"
            log(session, now, claimed.run_id, claimed.name, text, "warning")
            logger.warning("%s: %s", claimed.name, text)
            if claimed.stage == Stage.PUBLISH:  # it may have written old files over newer ones
                workflow.request_publication(session, now)

    @contextmanager
    def _lease(self, job: Job) -> Iterator[None]:
        """Renew the lease in the background, and interrupt the block if it is taken away."""
        ended, lease_s = threading.Event(), self._settings.queue.lease_s

        def interrupt(*_: object) -> None:
            if not ended.is_set():
                raise _LeaseLost

        def keep() -> None:
            while not ended.wait(lease_s / 4):
                with suppress(CatalogueUnavailableError), self._catalogue.transaction() as session:
                    if not jobs.renew(session, job, lease_s):
                        signal.pthread_kill(main_thread, _STOP_SIGNAL)
                        return

        main_thread, keeper = threading.get_ident(), threading.Thread(target=keep, daemon=True)
        signal.signal(_STOP_SIGNAL, interrupt)
        keeper.start()
        try:
            yield
        finally:
            ended.set()
            keeper.join()


def _complete(
    session: Session, now: datetime, job: Job, run: Run | None, outcome: Outcome, seconds: float
) -> None:
    job.state, job.message, job.finished_at, job.seconds = JobState.DONE, "", now, seconds
    job.result = plain({**outcome.result, "keys": outcome.keys})
    for warning in outcome.warnings:
        log(session, now, job.run_id, job.name, warning, "warning")
    if run and job.stage != Stage.PREPROCESS:
        log(session, now, job.run_id, job.name, f"done in {seconds:.1f} s by {job.worker}")
    session.add_all(outcome.inputs)
    if outcome.record:
        outcome.record(session, now)
    if run and job.stage in RUN_STAGES:
        if job.stage != Stage.VALIDATE:  # so it ends as the code that wrote the products
            run.code_version, run.commit = code_version(), found.id if (found := commit()) else None
        workflow.advance(session, now, run)
