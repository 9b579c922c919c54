"""The main thread's inbox. All of a target's state belongs to that thread, and needs no lock."""

import contextlib
import logging
import os
import select
import signal
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from rejuv.workers import Workers

log = logging.getLogger(__name__)
T = TypeVar("T")


class NoThreadError(Exception):
    """The job was never run."""


class Loop:
    def __init__(self) -> None:
        self._inbox: deque[Callable[[], object]] = deque()
        self._wakeups, self._wake = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        self._poller = select.poll()
        self._poller.register(self._wakeups, select.POLLIN)
        #: Clear during a sweep. Busy threads wait on it, or each of the sweep's system calls
        #: would have to win the interpreter's lock back from them.
        self.between_sweeps = threading.Event()
        self.between_sweeps.set()

    def on_signal(self, number: signal.Signals, handler: Callable[[], object]) -> None:
        signal.set_wakeup_fd(self._wake, warn_on_full_buffer=False)
        signal.signal(number, lambda *_: self.post(handler))

    def post(self, call: Callable[[], object]) -> None:
        """From any thread: have the main thread make this call."""
        self._inbox.append(call)
        with contextlib.suppress(BlockingIOError):
            os.write(self._wake, b"\0")

    def ask(self, question: Callable[[], T], timeout: float = 10) -> T:
        """From another thread: make this call in the main thread, and wait for its result."""
        answer: Future[T] = Future()

        def reply() -> None:
            if answer.set_running_or_notify_cancel():
                try:
                    answer.set_result(question())
                except Exception as error:
                    answer.set_exception(error)

        self.post(reply)
        try:
            return answer.result(timeout)
        except TimeoutError:
            if answer.cancel():
                raise
        # It has begun, and so must not be reported as undone.
        return answer.result()

    def offload(
        self,
        workers: Workers,
        job: Callable[[], T],
        done: Callable[[T], object],
        failed: Callable[[Exception], object],
    ) -> None:
        """Run `job` in a worker, and then one of `done` and `failed` in the main thread."""

        def work() -> None:
            try:
                result = job()
            except Exception as error:
                caught = error
                self.post(lambda: failed(caught))
            else:
                self.post(lambda: done(result))

        if not workers.try_submit(work):
            self.post(lambda: failed(NoThreadError("no thread could be started")))

    def serve(self, deadline: float) -> None:
        """Wait for calls until `deadline` at most, and make those that have come."""
        if not self._inbox:
            self._poller.poll(min(max(deadline - time.monotonic(), 0), 3600) * 1000)
        with contextlib.suppress(BlockingIOError):
            os.read(self._wakeups, 1 << 16)
        for _ in range(len(self._inbox)):
            try:
                self._inbox.popleft()()
            except Exception:
                log.exception("internal error")
