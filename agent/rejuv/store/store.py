"""The agent's hold on its state folder: batched writes that outlast a full disk or a bad file."""

import contextlib
import copy
import fcntl
import logging
import math
import os
import sqlite3
import threading
import time
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import TypeVar

from rejuv.errors import OperationError
from rejuv.store.database import FILE_NAME, CorruptError, Database, R, is_corruption
from rejuv.store.records import Record, Samples, TargetState
from rejuv.store.reserve import Reserve

log = logging.getLogger(__name__)
T = TypeVar("T")

_MOST_UNWRITTEN = 50_000
_MOST_DEFERRED = 192
_RETRY_SECONDS = 2.0
_FORGET_AFTER = 90 * 86400
_MOST_FORMER_TARGETS = 1000


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder, self._path = folder, folder / FILE_NAME
        self._claim = _claim(folder)
        self._lock = threading.RLock()
        self.reserve = Reserve(folder)
        self._unwritten: dict[tuple[type[Record], str], Record] = {}
        self._database: Database | None = None
        self._retry_at = 0.0
        self._flush_at = math.inf
        #: Why the last write failed, until one succeeds.
        self.problem: str | None = None
        #: Where corrupt files were moved to.
        self.set_aside: list[Path] = []
        try:
            self._use(lambda _: None)
        except (sqlite3.Error, OSError) as error:
            if self._path.exists():
                # Going on would forget the budget, and later overwrite what was learned.
                raise OperationError(f"cannot open the store {self._path}: {error}") from None
            self._complain(error)

    def close(self) -> None:
        with self._lock:
            self.reserve.release()
            self.flush()
            self._disconnect()
            os.close(self._claim)

    def put(self, *records: Record) -> None:
        """Queue records as they are now. They reach the disk together, at the next flush."""
        with self._lock:
            self._flush_at = -math.inf
            for record in records:
                key, record = (type(record), record.id), copy.copy(record)
                if isinstance(record, TargetState) and not record.controller:
                    record.controller = getattr(self._unwritten.get(key), "controller", b"")
                self._unwritten[key] = record

    @contextlib.contextmanager
    def deferring(self, seconds: float) -> Iterator[None]:
        """What is put meanwhile may wait this long to share a transaction, which costs most."""
        with self._lock:
            flush_at = min(self._flush_at, time.monotonic() + seconds)
            yield
            if len(self._unwritten) < _MOST_DEFERRED:
                self._flush_at = flush_at

    def put_now(self, record: Record) -> bool:
        """Write a record durably, or else leave no trace of it."""
        with self._lock:
            self.put(record)
            if not (written := self.flush_now()):
                self._unwritten.pop((type(record), record.id), None)
            return written

    def flush_now(self) -> bool:
        """For what cannot wait, and so is worth the reserve."""
        return self.flush() or (self.reserve.release() and self.flush())

    def flush(self) -> bool:
        with self._lock:
            if not self._unwritten:
                return True
            try:
                self._use(lambda database: database.write(self._unwritten.values()))
            except (sqlite3.Error, OSError, OperationError) as error:
                self._complain(error)
                self._shed()
                return False
            self._unwritten.clear()
            self._flush_at = math.inf
            if self.problem:
                log.info("the store can be written again")
            self.problem = None
            return True

    def flush_if_due(self) -> None:
        """Flush unless all that is queued may wait. While writes fail, try only now and then."""
        if self._unwritten and time.monotonic() >= max(self._flush_at, self._retry_at):
            self._retry_at = 0.0 if self.flush() else time.monotonic() + _RETRY_SECONDS

    def read(self, kind: type[R], target: str, last: int) -> list[R]:
        """A target's `last` records, oldest first, with those not yet written."""
        with self._lock:
            stored: list[R] = []
            if self._database or self._path.exists():
                try:
                    stored = self._use(lambda database: database.read(kind, target, last))
                except (sqlite3.Error, OSError) as error:
                    raise OperationError(f"cannot read the store {self._path}: {error}") from None
            records = {record.id: record for record in stored}
            for record in self._unwritten.values():
                if record.target == target and isinstance(record, kind):
                    records[record.id] = copy.copy(record)
            return list(records.values())[-last:]

    def forget_former_targets(self, current: Collection[str]) -> None:
        """Drop targets that left the configuration long ago, or the oldest of too many."""

        def forget(database: Database) -> None:
            saved = database.last_saved()
            former = sorted(saved.keys() - current, key=saved.__getitem__, reverse=True)
            database.forget(
                name
                for rank, name in enumerate(former)
                if rank >= _MOST_FORMER_TARGETS or saved[name] < time.time() - _FORGET_AFTER
            )

        with self._lock:
            try:
                self._use(forget)
            except (sqlite3.Error, OSError, OperationError) as error:
                self._complain(error)

    def _use(self, work: Callable[[Database], T]) -> T:
        try:
            return work(self._connect())
        except (sqlite3.Error, CorruptError) as error:
            if not is_corruption(error):
                raise
            self._move_aside(error)
            return work(self._connect())

    def _connect(self) -> Database:
        self._database = self._database or Database(self._path, writable=True)
        return self._database

    def _disconnect(self) -> None:
        if self._database:
            self._database.close()
        self._database = None

    def _move_aside(self, error: Exception) -> None:
        self._disconnect()
        stamp = f"{time.strftime('%Y%m%dT%H%M%S')}-{os.urandom(2).hex()}"
        aside = self._path.with_name(f"{FILE_NAME}.corrupt-{stamp}")
        for suffix in ("-journal", ""):
            if (file := Path(f"{self._path}{suffix}")).exists():
                file.rename(f"{aside}{suffix}")
        self.set_aside.append(aside)
        log.error("the store is corrupt (%s); moved it to %s and began a new one", error, aside)

    def _complain(self, error: Exception) -> None:
        if not self.problem:
            log.error(
                "cannot write the store %s: %s; still watching, but may not be able to act",
                self._path,
                error,
            )
        self.problem = str(error)

    def _shed(self) -> None:
        """Bound the queue while the disk is full: samples go first, then the oldest records."""
        for key in [key for key in self._unwritten if key[0] is Samples]:
            del self._unwritten[key]
        while len(self._unwritten) > _MOST_UNWRITTEN:
            del self._unwritten[next(iter(self._unwritten))]


def _claim(folder: Path) -> int:
    """Lock the folder itself, which takes no disk space and ends with the process."""
    try:
        folder.mkdir(mode=0o750, parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise OperationError(f"state_dir: cannot use {folder}: {error.strerror}") from None
    # A killed agent's last fork holds the lock too, until it has exec'd its hook.
    for _ in range(20):
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.05)
        except OSError as error:
            os.close(descriptor)
            raise OperationError(f"state_dir: cannot lock {folder}: {error.strerror}") from None
        else:
            return descriptor
    os.close(descriptor)
    raise OperationError(f"another agent is already running on {folder}")
