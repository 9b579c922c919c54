"""How full a JVM's heap is, whether its figures come from its counters or from a scrape."""

from collections import deque
from typing import NamedTuple

_FULL = 0.97
_COLLECTIONS = 3


class Generations(NamedTuple):
    old: float
    old_limit: float
    eden: float
    #: 0 where the generations share one space, as in G1, and `old_limit` is the whole heap.
    eden_limit: float
    full_collections: float


class JvmHeap:
    """What has outlived the young generation, against the most that live objects can fill.

    Serial and Parallel let garbage fill the old generation, so that is no limit. When even a
    full collection leaves it full, what is live stays in eden, and the JVM fails once eden is too.
    """

    def __init__(self) -> None:
        self._collections: float | None = None
        #: Eden at the first reading after each collection that left the old generation full.
        self._overflows: deque[float] = deque(maxlen=_COLLECTIONS)

    def estimate(self, heap: Generations) -> tuple[float, float]:
        if not heap.eden_limit or heap.old < _FULL * heap.old_limit:
            self._overflows.clear()
        elif self._collections is not None and heap.full_collections > self._collections:
            self._overflows.append(heap.eden)
        self._collections = heap.full_collections
        # Each reading also holds the garbage made since its collection.
        overflow = min(self._overflows) if len(self._overflows) == _COLLECTIONS else 0.0
        return heap.old + overflow, heap.old_limit + heap.eden_limit
