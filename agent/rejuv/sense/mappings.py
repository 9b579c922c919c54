"""A process's count of memory mappings, against vm.max_map_count.

Counting means reading them all, so it is done seldom until they are many.
"""

import contextlib
import functools
import math
import mmap
from collections.abc import Collection

from rejuv.sense.background import Pending
from rejuv.sense.machine import Machine
from rejuv.sense.meter import Meter
from rejuv.sense.procfs import Procfs

#: The share of the limit from which the count is a signal.
_MANY = 0.05
_READS_BETWEEN_COUNTS, _READS_BETWEEN_COUNTS_OF_MANY = 512, 4


class Mappings:
    __slots__ = ("_layout", "_pages", "_pending", "_read", "count", "is_active")

    def __init__(self) -> None:
        #: That of the process with the most. None until they are many.
        self.count: float | None = None
        self._pending: Pending[int] | None = None
        #: As of the last count.
        self._layout, self._pages, self._read = 0, 0.0, 0
        #: Whether it wants `update` at every sweep.
        self.is_active = False

    def update(self, machine: Machine, meters: Collection[Meter], read: int) -> None:
        many = _MANY * machine.most_mappings()
        if self._pending and (count := self._pending.result) is not None:
            self._pending = None
            if count and (self.count or count >= many):
                self.count = float(count)
        if not self._pending and many < math.inf:
            self._count_if_due(machine, meters, read, many)
        self.is_active = bool(self._pending or self.count)

    def _count_if_due(
        self, machine: Machine, meters: Collection[Meter], read: int, many: float
    ) -> None:
        # A mapping takes a page at least.
        if (pages := max([meter.address_space for meter in meters]) / mmap.PAGESIZE) < many:
            return
        if self.count:
            wait, growth = _READS_BETWEEN_COUNTS_OF_MANY, many / 10
        else:
            wait, growth = min(3 * self._read, _READS_BETWEEN_COUNTS), many
        if read < self._read + wait and pages < self._pages + growth:
            return
        if (layout := hash(tuple(meter.layout for meter in meters))) != self._layout:
            self._layout, self._pages, self._read = layout, pages, read
            pids = [meter.pid for meter in meters]
            self._pending = machine.background.request(
                functools.partial(_most_mappings, machine.procfs, pids)
            )


def _most_mappings(procfs: Procfs, pids: list[int]) -> int:
    counts = [0]
    for pid in pids:
        with contextlib.suppress(OSError):
            counts.append(procfs.read(f"{pid}/maps").count(b"\n"))
    return max(counts)
