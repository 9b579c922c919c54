"""A heap that publishes no counters, and is measured by the address ranges that it has mapped."""

import time
from abc import abstractmethod
from typing import NamedTuple

from rejuv.sense.extension import Background
from rejuv.sense.machine import Machine
from rejuv.sense.meter import Meter
from rejuv.sense.reading import Reading
from rejuv.sense.runtimes.runtime import Mapping, Runtime, anonymous_mappings

_SHARE_OF_TIME = 0.02


class Bound(NamedTuple):
    size: float
    source: str


class MappedHeap(Runtime):
    """Each reading is the measure that the one before asked for."""

    def __init__(self, machine: Machine, pid: int) -> None:
        super().__init__(machine, pid)
        self._measuring: Background[dict[str, Reading]] = Background()
        self._signals: dict[str, Reading] | None = None
        self._measured_at: tuple[float, float] | None = None
        self._rest_until = 0.0
        self.bound: Bound | None = None

    @abstractmethod
    def find_bound(self) -> Bound | None:
        """Runs off the sweep, before the first measure. Raises OSError."""

    @abstractmethod
    def measure(self, mappings: list[Mapping]) -> dict[str, Reading]:
        """Runs off the sweep. Raises HeapError or OSError."""

    def read(self, meter: Meter) -> dict[str, Reading] | None:
        if (signals := self._measuring.take()) is not None:
            self._signals = signals
        if self._signals == {}:
            return {}
        size = meter.address_space, meter.anonymous
        has_moved = self._signals is None or size != self._measured_at
        if has_moved and not self._measuring.is_busy and time.monotonic() >= self._rest_until:
            self._measured_at = size
            self._measuring.start(self._measure)
        return self._signals

    def _measure(self) -> dict[str, Reading]:
        begun = time.thread_time()
        try:
            if not (maps := self._machine.procfs.read(f"{self._pid}/maps")):
                raise ProcessLookupError
            if self._signals is None:
                self.bound = self.find_bound()
            return self.measure(anonymous_mappings(maps))
        finally:
            self._rest_until = time.monotonic() + (time.thread_time() - begun) / _SHARE_OF_TIME
