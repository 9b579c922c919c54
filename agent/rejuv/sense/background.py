"""Reads of /proc that are too dear for the sweep, made in one thread under a budget of time."""

import contextlib
import functools
import time
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

from rejuv.workers import Workers

_SHARE_OF_TIME = 0.01
_BURST_SECONDS = 0.5
_T = TypeVar("_T")


class Pending(Generic[_T]):
    """`result` is None until the read is done."""

    __slots__ = ("_read", "result")

    def __init__(self, read: Callable[[], _T]) -> None:
        self._read = read
        self.result: _T | None = None

    def run(self) -> None:
        self.result = self._read()


class BackgroundReader:
    def __init__(self) -> None:
        self._worker = Workers("background", 1)
        self._credit = _BURST_SECONDS
        self._last = time.monotonic()
        self._held: list[Callable[[], None]] | None = None

    @contextlib.contextmanager
    def holding(self) -> Iterator[None]:
        """Start on requests only afterwards: two threads that make system calls slow each other."""
        held: list[Callable[[], None]] = []
        self._held = held
        try:
            yield
        finally:
            self._held = None
            if held:
                self._worker.submit(functools.partial(self._serve, held))

    def request(self, read: Callable[[], _T]) -> Pending[_T]:
        """`read` runs in another thread, and must not raise."""
        pending = Pending(read)
        if (held := self._held) is None:
            self._worker.submit(functools.partial(self._serve, [pending.run]))
        else:
            held.append(pending.run)
        return pending

    def _serve(self, jobs: list[Callable[[], None]]) -> None:
        for job in jobs:
            if self._credit < 0:
                time.sleep(-self._credit / _SHARE_OF_TIME)
            now, cpu = time.monotonic(), time.thread_time()
            self._credit = min(self._credit + (now - self._last) * _SHARE_OF_TIME, _BURST_SECONDS)
            self._last = now
            job()
            self._credit -= time.thread_time() - cpu
