"""Make the published tree agree with the catalogue. Doing so twice, or after a crash, does no harm."""

import hashlib
import shutil
import stat
import uuid
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from sqlalchemy import exists, func, literal, select, tuple_, update
from sqlalchemy.orm import Session

from polhode.archive.store import FileStore, StoreError, flush_to_disk, safe_name, sha256_of
from polhode.catalogue.database import Catalogue, lock
from polhode.catalogue.editions import WINDOW_MODES
from polhode.catalogue.runs import is_in_tree, log, resolve
from polhode.catalogue.tables import Alert, Analysis, Product, Run, RunState, SetAside
from polhode.catalogue.views_series import series_query
from polhode.configuration.service import ServiceSettings
from polhode.core.errors import PolhodeError
from polhode.service.clock import now
from polhode.service.publishing.eop_series import write_series
from polhode.service.publishing.layout import (
    CHECKSUMS,
    MANIFEST,
    SERIES_FOLDER,
    analysis_folder,
    latest_folder,
    run_folder,
)
from polhode.service.publishing.manifest import manifest_of

_STRAY = "did not belong there"
_NAMED = 5  # files in one message
_Sources = Mapping[str, tuple[Path, str]]  # a published name -> the file to copy, and its hash


@dataclass(frozen=True)
class TreeChanges:
    """The folders that were written and removed, relative to the tree, and the days in the series."""

    written: tuple[str, ...]
    removed: tuple[str, ...]
    series_days: int
    repaired: tuple[str, ...] = ()  # each file that was not as it had been published, and how


def publish(catalogue: Catalogue, settings: ServiceSettings, *, thorough: bool = True) -> TreeChanges:
    """Publish the accepted runs, the analyses and the series, repair them, and take withdrawn runs out.

    Hashing years of products takes hours, so unless it is `thorough` it reads only the folders that were
    touched after they were written. A file that the store has lost holds back only its own folder, and is
    reported at the end.
    """
    store = FileStore(settings.store_dir)
    with catalogue.transaction() as session:
        lock(session, "publish")
        with _tree(settings.published_dir, session, thorough) as tree:
            series = session.execute(series_query()).mappings().all()
            entered, left = _publish_runs(session, store, tree)
            _publish_latest(session, tree)
            for kind, day, files in session.execute(
                select(Analysis.kind, Analysis.day, Analysis.files)
            ).all():
                folder, sources = analysis_folder(day, kind), _sources(store, files)
                if files and not tree.is_untouched(folder, sources):
                    tree.mirror(folder, sources)
            if series or tree.removed:  # an empty catalogue may be the wrong one: leave the series alone
                write_series(tree.staging / SERIES_FOLDER, series)
                made = (tree.staging / SERIES_FOLDER).iterdir()
                sources = {path.name: (path, sha256_of(path)) for path in made}
                tree.mirror(SERIES_FOLDER, sources)
        _record(session, now(settings), tree, entered, left)
    if tree.problems:
        repairs = f", and {len(tree.repaired)} files are repaired" if tree.repaired else ""
        raise PolhodeError(
            f"{'; '.join(tree.problems[:_NAMED])}. All else is published{repairs}. "
            "Restore the file store from a backup, or rerun the day"
        )
    return TreeChanges(tuple(tree.written), tuple(tree.removed), len(series), tuple(tree.repaired))


def _publish_runs(session: Session, store: FileStore, tree: "_Tree") -> tuple[list[int], list[int]]:
    """Return the runs that have entered the tree, and those that it no longer has whole."""
    folders, accepted = set(), {}
    present: dict[str, set[int]] = defaultdict(set)
    for run_id, day, mode, hour, state, was_in in session.execute(
        select(Run.id, Run.day, Run.mode, Run.hour, Run.state, is_in_tree())
    ).all():
        folders.add(folder := run_folder(day, mode, hour))
        if state == RunState.ACCEPTED:
            accepted[folder] = run_id
        if was_in:
            present[folder].add(run_id)
    keys: dict[int, dict[str, str]] = defaultdict(dict)
    products = select(Product.run_id, Product.name, Product.key)
    for run_id, name, key in session.execute(products.where(Product.run_id.in_(accepted.values()))):
        keys[run_id][name] = key
    entered: list[int] = []
    left: list[int] = []
    for folder in sorted(folders, reverse=True):
        before = present[folder]
        if folder not in accepted:
            tree.remove(folder)
            left += before
        elif _publish_run(tree, folder, run_id := accepted[folder], _sources(store, keys[run_id]), before):
            entered += {run_id} - before
            left += before - {run_id}
        else:
            left += before & {run_id}
    return entered, left


def _publish_latest(session: Session, tree: "_Tree") -> None:
    """Copy each mode's newest window to a folder whose name stays, from its own, which is in order by now."""
    for mode in WINDOW_MODES:
        accepted = select(Run).where(Run.mode == mode, Run.state == RunState.ACCEPTED)
        if (run := session.scalar(accepted.order_by(Run.day.desc(), Run.hour.desc()).limit(1))) is None:
            if session.scalar(
                select(exists().where(Run.mode == mode))
            ):  # or the catalogue may be the wrong one
                tree.remove(latest_folder(mode))
        elif (own := run_folder(*run.edition)) not in tree.unfinished:
            listed = (line.split() for line in _content(tree.root / own / CHECKSUMS).decode().splitlines())
            sources = {name: (tree.root / own / name, digest) for digest, name in listed}
            if not tree.is_untouched(latest_folder(mode), sources):
                tree.mirror(latest_folder(mode), sources)


def _publish_run(tree: "_Tree", folder: str, run_id: int, sources: _Sources, before: set[int]) -> bool:
    if before == {run_id} and tree.is_untouched(folder, sources, unlisted=[MANIFEST]):
        return True
    digests, manifest = {name: digest for name, (_, digest) in sources.items()}, tree.staging / MANIFEST
    manifest.write_bytes(manifest_of(tree.session, run_id, digests, _content(tree.root / folder / MANIFEST)))
    return tree.mirror(folder, {**sources, MANIFEST: (manifest, sha256_of(manifest))}, run_id in before)


def _record(session: Session, time_now: datetime, tree: "_Tree", entered: list[int], left: list[int]) -> None:
    session.execute(update(Run).where(Run.id.in_(left)).values(unpublished_at=time_now))
    first_time = func.coalesce(Run.published_at, time_now)
    session.execute(
        update(Run).where(Run.id.in_(entered)).values(published_at=first_time, unpublished_at=None)
    )
    days = select(Run.day, Run.mode, Run.hour).where(Run.id.in_(entered), Run.state == RunState.ACCEPTED)
    mended = update(SetAside).where(
        SetAside.ended_at.is_(None), tuple_(SetAside.day, SetAside.mode, SetAside.hour).in_(days)
    )
    session.execute(mended.values(ended_at=time_now, ending="the day was published"))
    for repair in tree.repaired:
        log(session, time_now, None, "publish", f"repaired: {repair}", "warning")
    if not tree.problems:
        failures = select(Alert).filter_by(kind="failed", run_id=None, resolved_at=None)
        for failure in session.scalars(failures).all():
            resolve(session, time_now, failure, "all is published")


def _sources(store: FileStore, keys: Mapping[str, str]) -> _Sources:
    return {safe_name(name): (store.path(key), key.split("/")[1]) for name, key in keys.items()}


def _is_plain_file(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


def _content(path: Path) -> bytes:
    return path.read_bytes() if _is_plain_file(path) else b""


@dataclass
class _Tree:
    """Files are copied to a hidden folder on the same disk, checked, and renamed into place."""

    root: Path
    staging: Path
    session: Session
    thorough: bool
    written: list[str] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)
    repaired: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    unfinished: set[str] = field(default_factory=set)  # the folders that have those problems

    def is_untouched(self, folder: str, sources: _Sources, unlisted: Sequence[str] = ()) -> bool:
        """Tell whether the checksums are these, and no file has changed since they were put there."""
        if self.thorough:
            return False
        target, endings = self.root / folder, tuple(f"  {name}\n".encode() for name in unlisted)
        try:
            files = [(target / name).lstat() for name in (CHECKSUMS, *sources, *unlisted)]
        except (FileNotFoundError, NotADirectoryError):
            return False
        lines = _content(target / CHECKSUMS).splitlines(keepends=True)
        return (
            all(stat.S_ISREG(file.st_mode) and file.st_ctime_ns <= files[0].st_ctime_ns for file in files)
            and len(lines) == len(files) - 1
            and b"".join(line for line in lines if not line.endswith(endings)) == _checksums(sources)
        )

    def mirror(self, folder: str, sources: _Sources, was_whole: bool = False) -> bool:
        """Make a folder hold just these files, and their checksums. Return whether it does."""
        target = self.root / folder
        faults = _faults(target, sources)
        if not faults or (not self.thorough and set(faults.values()) == {_STRAY}):
            self._check_lock()  # which also keeps a long check from being taken for a frozen one
            if not self.thorough and folder != SERIES_FOLDER:
                (target / CHECKSUMS).touch()  # so that the folder is not read again next time
            return True
        ready = self.staging / uuid.uuid4().hex
        ready.mkdir()
        for name, (path, digest) in sources.items():
            if name in faults and (not path.is_file() or _copy(path, ready / name) != digest):
                self.problems.append(f"{folder}/{name} is missing or damaged in the store")
                self.unfinished.add(folder)
                return False
        (ready / CHECKSUMS).write_bytes(_checksums(sources))
        flush_to_disk(ready / CHECKSUMS)
        self._check_lock()
        self._put_in_place(ready, target, list(faults))
        self.written.append(folder)
        if was_whole or CHECKSUMS not in faults or len(faults) == 1:
            self.repaired += [f"{folder}/{name} {fault}" for name, fault in sorted(faults.items())]
        return True

    def _put_in_place(self, ready: Path, target: Path, names: list[str]) -> None:
        if not target.is_dir():
            target.unlink(missing_ok=True)
            target.parent.mkdir(parents=True, exist_ok=True)
            ready.rename(target)
        else:
            self._discard(target / CHECKSUMS)  # until it is back, the folder counts as unfinished
            for name in (*(name for name in names if name != CHECKSUMS), CHECKSUMS):
                if (target / name).is_dir() or not (ready / name).exists():
                    self._discard(target / name)
                if (ready / name).exists():
                    (ready / name).replace(target / name)
        flush_to_disk(target)
        flush_to_disk(target.parent)

    def _discard(self, path: Path) -> None:
        with suppress(FileNotFoundError):
            path.rename(self.staging / uuid.uuid4().hex)

    def remove(self, folder: str) -> None:
        target = self.root / folder
        if target.is_dir():
            self._check_lock()
            self._discard(target)
            self.removed.append(folder)
            with suppress(OSError):  # the day may still have other windows, or other modes
                target.parent.rmdir()
                if target.parent.name in WINDOW_MODES:
                    target.parent.parent.rmdir()

    def _check_lock(self) -> None:
        """The server ends a frozen publisher's transaction. This then fails, before old files replace new."""
        self.session.execute(select(literal(1)))


def _faults(folder: Path, sources: _Sources) -> dict[str, str]:
    """Return how each file differs from what the folder should hold."""
    digests = {name: digest for name, (_, digest) in sources.items()}
    digests[CHECKSUMS] = hashlib.sha256(_checksums(sources)).hexdigest()
    faults = {path.name: _STRAY for path in folder.glob("*") if path.name not in digests and path.is_file()}
    for name, digest in digests.items():
        if not (folder / name).exists():
            faults[name] = "was missing"
        elif not _is_plain_file(folder / name) or sha256_of(folder / name) != digest:
            faults[name] = "was altered"
    return faults


def _checksums(sources: _Sources) -> bytes:
    return "".join(f"{digest}  {name}\n" for name, (_, digest) in sorted(sources.items())).encode()


def _copy(source: Path, target: Path) -> str:
    data = source.read_bytes()
    target.write_bytes(data)
    flush_to_disk(target)
    return hashlib.sha256(data).hexdigest()


@contextmanager
def _tree(root: Path, session: Session, thorough: bool) -> Iterator[_Tree]:
    staging = root / f".staging-{uuid.uuid4().hex}"
    try:
        for left in root.glob(".staging-*"):  # by a publisher that was killed, or has lost the lock
            shutil.rmtree(left, ignore_errors=True)
        staging.mkdir(parents=True)
        yield _Tree(root, staging, session, thorough)
    except OSError as error:
        raise StoreError(
            f"cannot publish to {root}: {error.strerror or error}. Check its free space and its permissions"
        ) from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)
