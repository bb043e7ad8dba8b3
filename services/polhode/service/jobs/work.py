"""What a job's handler is given, and what it gives back."""

import errno
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from polhode.archive.fetch import Fetcher
from polhode.archive.gathering import centre_systems
from polhode.archive.store import FileStore, StoreError
from polhode.catalogue.database import Catalogue, CatalogueUnavailableError
from polhode.catalogue.jobs import jobs_of
from polhode.catalogue.runs import storable
from polhode.catalogue.tables import Job, Json, Product, Run, RunInput, Stage
from polhode.configuration.config import Config
from polhode.core.errors import PolhodeError

# A disk or mount that an operator can mend.
_DISK_FAULTS = {errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EACCES, errno.EIO, errno.ESTALE}


class NotYetError(Exception):
    """The job waits for something, and wants to be looked at again: at a time, or after the job `behind`."""

    def __init__(self, reason: str, until: datetime, behind: int | None = None) -> None:
        super().__init__(reason)
        self.until, self.behind = until, behind


def is_passing_fault(error: BaseException) -> bool:
    """Tell a fault of the store, a disk or the catalogue. Jobs wait for it without using up their attempts."""
    return isinstance(error, StoreError | CatalogueUnavailableError) or _is_disk_fault(error)


def _is_disk_fault(error: BaseException | None) -> bool:
    if error is None:
        return False
    return (isinstance(error, OSError) and error.errno in _DISK_FAULTS) or _is_disk_fault(error.__cause__)


@dataclass(frozen=True)
class Outcome:
    """`record` runs in the transaction that ends the job, and only if the worker still has the lease.

    `keys` are the files that the job put in the store, and `inputs` those that it has fetched for its run.
    """

    result: Json = field(default_factory=dict)
    keys: Sequence[str] = ()
    warnings: Sequence[str] = ()
    record: Callable[[Session, datetime], None] | None = None
    inputs: Sequence[RunInput] = ()


@dataclass(frozen=True)
class Work:
    """A claimed job. Its rows are copies: a handler changes the catalogue through `Outcome.record`."""

    config: Config
    catalogue: Catalogue
    store: FileStore
    now: datetime
    job: Job
    of_run: Run | None

    @property
    def run(self) -> Run:
        if self.of_run is None:
            raise PolhodeError(f"the job {self.job.name} belongs to no run")
        return self.of_run

    def fetcher(self) -> Fetcher:
        """It is for the run's satellite systems, and in a job without a run for those of the combination."""
        config, run = self.config, self.of_run
        systems = config.network.mode(run.mode).systems if run else centre_systems(config)
        hour = run.hour if run and run.edition.is_window else None
        return Fetcher(config.archive, config.service.cache_dir, systems=systems, window_hour=hour)

    def jobs(self, *stages: Stage) -> Sequence[Job]:
        with self.catalogue.transaction() as session:
            return jobs_of(session, self.run, *stages)

    def output_of(self, job: Job) -> list[Path]:
        return self.paths((job.result or {}).get("keys", ()))

    def tables_and_ephemerides(self) -> list[Path]:
        return self.observations("")

    def observations(self, station: str) -> list[Path]:
        query = select(RunInput.key).filter_by(run_id=self.run.id, station=station).order_by(RunInput.name)
        with self.catalogue.transaction() as session:
            return self.paths(session.scalars(query))

    def all_observations(self) -> list[Path]:
        """Files that are gone are not looked for: each station's own job reports its own."""
        query = select(RunInput.key).where(RunInput.run_id == self.run.id, RunInput.station != "")
        with self.catalogue.transaction() as session:
            return [self.store.path(key) for key in session.scalars(query)]

    def products(self, *kinds: str) -> list[Path]:
        query = select(Product.key).where(Product.run_id == self.run.id, Product.kind.in_(kinds))
        with self.catalogue.transaction() as session:
            return self.paths(session.scalars(query.order_by(Product.name)))

    def paths(self, keys: Iterable[str]) -> list[Path]:
        paths = [self.store.path(key) for key in keys]
        for path in paths:
            if not path.is_file():
                self.store.check_writable()  # a store that is away is waited for
                raise FileNotFoundError(f"{path} is not in the store: do all workers share service.store?")
        return paths


Handler = Callable[[Work], Outcome]


def plain(value: object) -> Any:
    """Return a copy that a JSONB column takes: no NaN, no NUL, no numpy types."""

    def cleaned(item: Any) -> Any:
        if isinstance(item, dict):
            return {storable(key): cleaned(entry) for key, entry in item.items()}
        if isinstance(item, list):
            return [cleaned(entry) for entry in item]
        return storable(item) if isinstance(item, str) else item

    text = json.dumps(value, default=lambda item: item.tolist() if hasattr(item, "tolist") else str(item))
    return cleaned(json.loads(text, parse_constant=lambda _: None))
