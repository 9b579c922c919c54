"""Threads for whatever may block, so that the sweep never does."""

import logging
import queue
import threading
import weakref
from collections.abc import Callable

log = logging.getLogger(__name__)

_IDLE_SECONDS = 60
_short_of_threads: "weakref.WeakSet[Workers]" = weakref.WeakSet()


class Workers:
    """A pool that grows on demand and shrinks again.

    Unlike a ThreadPoolExecutor's, its threads never hold up the agent's exit.
    """

    def __init__(self, name: str, most: int) -> None:
        self._name, self._most = name, most
        self._jobs: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._threads = self._unfinished = 0

    def submit(self, job: Callable[[], object]) -> None:
        """If no thread can be started, the job waits for `retry_waiting_jobs`."""
        with self._lock:
            self._unfinished += 1
            self._jobs.put(job)
        self._catch_up()

    def try_submit(self, job: Callable[[], object]) -> bool:
        """False, and the job is dropped, if it needs a thread that cannot be started."""
        with self._lock:
            if not self._grow(self._unfinished + 1):
                return False
            self._unfinished += 1
            self._jobs.put(job)
            return True

    def _catch_up(self) -> None:
        with self._lock:
            if self._grow(self._unfinished):
                _short_of_threads.discard(self)
            elif self not in _short_of_threads:
                _short_of_threads.add(self)
                log.warning("cannot start a thread, so a %s job must wait", self._name)

    def _grow(self, jobs: int) -> bool:
        while self._threads < min(jobs, self._most):
            try:
                threading.Thread(target=self._work, name=self._name, daemon=True).start()
            except RuntimeError:
                return False
            self._threads += 1
        return True

    def _work(self) -> None:
        while True:
            try:
                job = self._jobs.get(timeout=_IDLE_SECONDS)
            except queue.Empty:
                with self._lock:
                    if self._threads > self._unfinished:
                        self._threads -= 1
                        return
                continue
            try:
                job()
            except Exception:
                log.exception("internal error in a %s job", self._name)
            del job
            with self._lock:
                self._unfinished -= 1


def retry_waiting_jobs() -> None:
    for workers in list(_short_of_threads):
        workers._catch_up()
