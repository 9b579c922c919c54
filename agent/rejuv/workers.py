"""Threads for whatever may block, so that the sweep never does."""

import logging
import queue
import threading
from collections.abc import Callable

log = logging.getLogger(__name__)

_IDLE_SECONDS = 60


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
        with self._lock:
            self._unfinished += 1
            self._jobs.put(job)
            if self._threads < min(self._unfinished, self._most):
                try:
                    threading.Thread(target=self._work, name=self._name, daemon=True).start()
                except RuntimeError as error:
                    log.warning("cannot start a thread, so a job must wait: %s", error)
                else:
                    self._threads += 1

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
