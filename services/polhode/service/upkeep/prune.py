"""Retention: remove the files and log lines that are no longer worth their space."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import delete, exists, func, select, update
from sqlalchemy.orm import Session

from polhode.archive.fetch import prune_cache
from polhode.archive.store import FileStore, StoreError
from polhode.catalogue.database import Catalogue, lock
from polhode.catalogue.selection import is_daily
from polhode.catalogue.tables import (
    OPEN_JOBS,
    Analysis,
    Event,
    Job,
    JobState,
    Product,
    Run,
    RunInput,
    RunState,
    Stage,
)
from polhode.configuration.service import RetentionSettings, ServiceSettings

BACKUP_LOCK = "backup"
_DAY_S = 86_400.0


@dataclass(frozen=True)
class Pruned:
    runs: int
    files: int
    size_bytes: int
    log_lines: int


def prune(catalogue: Catalogue, settings: ServiceSettings, now: datetime, dry_run: bool = False) -> Pruned:
    """Remove every file of the store that the catalogue no longer needs."""
    store = FileStore(settings.store_dir)
    unrecorded_s = settings.queue.time_limit_s + settings.queue.lease_s  # a running job may own newer files
    old = set(store.keys(older_than_s=unrecorded_s))
    with catalogue.transaction() as session:
        if session.scalar(select(Run.id).limit(1)) is None:  # perhaps the wrong catalogue for this store
            return Pruned(0, 0, 0, 0)
        lock(session, "prune")
        if not session.scalar(select(func.pg_try_advisory_xact_lock(func.hashtext(BACKUP_LOCK)))):
            raise StoreError(
                "a backup is being made, and nothing is pruned until it ends"
            )  # frees the worker
        runs, log_lines = _expire(session, now, settings.retention)
        unneeded = old - needed_keys(session)
        if dry_run:
            session.rollback()
    unneeded &= set(store.keys(older_than_s=unrecorded_s))  # a job that adds a file again renews its age
    size_bytes = sum(store.path(key).stat().st_size for key in unneeded)
    if not dry_run:
        for key in unneeded:
            store.remove(key)
        store.sweep(unrecorded_s)
        prune_cache(settings.cache_dir, max(settings.retention.work_days * _DAY_S, unrecorded_s))
    return Pruned(runs, len(unneeded), size_bytes, log_lines)


def _expire(session: Session, now: datetime, retention: RetentionSettings) -> tuple[int, int]:
    work, unpublished, logs = (
        now - timedelta(days=days)
        for days in (retention.work_days, retention.unpublished_days, retention.log_days)
    )
    in_use = exists().where(Job.run_id == Run.id, Job.state.in_(OPEN_JOBS), Job.stage != Stage.COMPARE)
    is_stale_window = ~is_daily() & (Run.finished_at <= now - timedelta(days=retention.window_work_days))
    old = select(Run.id).where((Run.finished_at <= work) | is_stale_window, Run.pruned_at.is_(None), ~in_use)
    marked = update(Run).where(Run.id.in_(old.with_for_update(skip_locked=True))).values(pruned_at=now)
    runs = len(session.scalars(marked.returning(Run.id)).all())
    replaced = select(Run.id).where(
        Run.state.in_((RunState.SUPERSEDED, RunState.WITHDRAWN)), Run.finished_at <= unpublished
    )
    session.execute(delete(Product).where(Product.run_id.in_(replaced)))
    session.execute(
        delete(Job).where(Job.stage == Stage.PUBLISH, Job.state == JobState.DONE, Job.finished_at < logs)
    )
    return runs, len(session.scalars(delete(Event).where(Event.at < logs).returning(Event.id)).all())


def needed_keys(session: Session) -> set[str]:
    kept = Run.pruned_at.is_(None)
    keys = set(session.scalars(select(Product.key)))
    keys.update(session.scalars(select(RunInput.key).join(Run).where(kept).distinct()))
    keys.update(
        session.scalars(select(func.jsonb_array_elements_text(Job.result["keys"])).join(Run).where(kept))
    )
    keys.update(key for files in session.scalars(select(Analysis.files)) for key in files.values())
    return keys
