"""Signals that come from knowing what a target's processes are, such as a JVM or a worker pool."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Generic, TypeVar

from rejuv.sense.instance import Exit, Instance, Worker
from rejuv.sense.meter import Meter
from rejuv.workers import Workers

T = TypeVar("T")

_inspectors = Workers("inspect", 4)


class Extension(ABC):
    __slots__ = ()

    @abstractmethod
    def read(self, tree: Instance, meters: Mapping[int, Meter], readings: dict[str, float]) -> bool:
        """Add to the readings, and to the tree's limits and problems. Must not block.

        False while it awaits its first look at the processes.
        """

    def explain(self, found: Exit) -> Exit:
        """Why the run ended, given what the kernel or its supervisor said."""
        return found

    def worker_to_recycle(self, signal: str | None) -> Worker | None:
        return None

    def recycling_helped(self, worker: Worker) -> bool | None:
        return True

    def close(self) -> None:  # noqa: B027
        """Let go of what `read` opened."""


class Background(Generic[T]):
    """Runs one job at a time off the sweep.

    Reading a process's maps, cmdline or environ waits for its address space, which it may hold.
    """

    def __init__(self) -> None:
        self.is_busy = False
        self._results: list[T | Exception] = []

    def start(self, job: Callable[[], T]) -> None:
        def run() -> None:
            try:
                self._results.append(job())
            except Exception as error:
                self._results.append(error)

        if not self.is_busy:
            self.is_busy = True
            _inspectors.submit(run)

    def take(self) -> T | None:
        """The result of a job that has finished, once. Raises what the job raised."""
        if not self._results:
            return None
        self.is_busy = False
        if isinstance(result := self._results.pop(), Exception):
            raise result
        return result
