"""A HotSpot JVM's heap and metaspace."""

import io
import math
import re
import time
from typing import NamedTuple

from rejuv.sense.extension import Background
from rejuv.sense.machine import Machine
from rejuv.sense.meter import Meter
from rejuv.sense.reading import Reading
from rejuv.sense.runtimes.generations import Generations, JvmHeap
from rejuv.sense.runtimes.perfdata import CounterFile, Counters, PerfDataError, open_counters
from rejuv.sense.runtimes.runtime import HeapError, Runtime, arguments_of

_METASPACE_CAP = re.compile(r"-XX:MaxMetaspaceSize=(\d{1,18})([kmgt]?)\b", re.IGNORECASE)
_TICKS_A_SECOND = 1e9
_PREFIXES = ("sun.gc.", "java.rt.vmArgs")
#: A JVM only collects when this share of a span of so many seconds and full collections is paused.
_PAUSED_SHARE, _LEAST_SECONDS, _LEAST_COLLECTIONS = 0.5, 5.0, 5
_NEARLY_FULL, _SECONDS_TO_EXIT = 0.9, 5.0


class _Collections(NamedTuple):
    at: float
    collections: float
    paused: float


class Thrashing:
    """Tells a JVM that does little but collect, which it may do for hours before it gives up."""

    def __init__(self) -> None:
        self._since: _Collections | None = None
        self._verdict = False

    def update(self, now: float, full_collections: float, paused_seconds: float) -> bool:
        latest = _Collections(now, full_collections, paused_seconds)
        since = self._since = self._since or latest
        if (span := now - since.at) >= _LEAST_SECONDS:
            mostly_paused = paused_seconds - since.paused >= _PAUSED_SHARE * span
            # One long collection of a large heap is not yet a habit.
            if not mostly_paused or full_collections - since.collections >= _LEAST_COLLECTIONS:
                self._verdict, self._since = mostly_paused, latest
        return self._verdict


class Collector:
    """From a JVM's successive counters to its signals."""

    def __init__(self, arguments: str = "") -> None:
        self._arguments = arguments
        self._heap, self._thrashing = JvmHeap(), Thrashing()
        self._collections = math.inf
        #: When it was last seen full, after a full collection that did not change that.
        self._full_at = -math.inf
        self.ran_out = False

    def signals(self, now: float, counters: Counters) -> dict[str, Reading] | None:
        def gc(name: str) -> float:
            value = counters.get(f"sun.gc.{name}", 0)
            return float(value) if isinstance(value, int) else 0.0

        if not (old_limit := gc("generation.1.space.0.maxCapacity")):
            return None
        collecting = gc("collector.1.lastEntryTime") > gc("collector.1.lastExitTime")
        collections = gc("collector.1.invocations") - collecting
        eden_limit = 0.0
        # Only Serial, Parallel and CMS keep the young generation in a space of its own.
        if str(counters.get("sun.gc.policy.name")).endswith((":MSC", ":CMS")):
            # Parallel moves the border between eden and the two survivor spaces.
            least = gc("generation.0.maxCapacity") - 2 * gc("generation.0.space.1.maxCapacity")
            eden_limit = max(gc("generation.0.space.0.capacity"), least)
        old, eden = gc("generation.1.space.0.used"), gc("generation.0.space.0.used")
        used, limit = self._heap.estimate(
            Generations(old, old_limit, eden, eden_limit, collections)
        )
        heap = Reading(used, limit, "the JVM's largest heap")
        # Shenandoah counts its concurrent cycles here, and they pause nothing.
        if "Shenandoah" not in str(counters.get("sun.gc.collector.1.name")):
            paused = gc("collector.1.time") / _TICKS_A_SECOND
            if self._thrashing.update(now, collections, paused) and used > limit / 2:
                heap = Reading(limit, limit, "the JVM's largest heap; it does little but collect")
            self._note_exhaustion(now, heap.value / limit, collections)
        signals = {"heap": heap}
        if cap := self._metaspace_cap(counters):
            signals["metaspace"] = Reading(gc("metaspace.used"), cap, "-XX:MaxMetaspaceSize")
        return signals

    def _note_exhaustion(self, now: float, share: float, collections: float) -> None:
        if share > _NEARLY_FULL and (self.ran_out or collections > self._collections):
            self._full_at = now
        # The threads that OutOfMemoryError ends leave the heap empty just before the exit.
        self._collections, self.ran_out = collections, now < self._full_at + _SECONDS_TO_EXIT

    def _metaspace_cap(self, counters: Counters) -> float | None:
        # The counter also has JAVA_TOOL_OPTIONS and argument files, but is cut short at 1 KiB.
        listed = str(counters.get("java.rt.vmArgs", ""))
        caps = _METASPACE_CAP.findall(
            listed if len(listed) < 1000 else f"{listed[:-40]} {self._arguments}"
        )
        if not caps:
            return None
        number, unit = caps[-1]
        return float(int(number) << 10 * " kmgt".index(unit.lower() or " "))


class Jvm(Runtime):
    title = "JVM"
    drop_ins = "the drop-ins shared-pages.conf and descriptors.conf"

    def __init__(self, machine: Machine, pid: int) -> None:
        super().__init__(machine, pid)
        self._opening: Background[tuple[io.FileIO, str]] = Background()
        self._file: io.FileIO | None = None
        self._counters: CounterFile | None = None
        self._collector = Collector()

    def read(self, meter: Meter) -> dict[str, Reading] | None:
        try:
            if opened := self._opening.take():
                self._file, arguments = opened
                self._counters = CounterFile(self._file.fileno(), _PREFIXES)
                self._collector = Collector(arguments)
            if not self._counters:
                self._opening.start(self._open)
                return None
            return self._collector.signals(time.monotonic(), self._counters.read())
        except PerfDataError as error:
            raise HeapError(f"{error}, or scrape its heap") from None

    def _open(self) -> tuple[io.FileIO, str]:
        arguments = " ".join(arguments_of(self._machine, self._pid))
        return io.FileIO(open_counters(self._machine.procfs, self._pid)), arguments

    def ran_out(self) -> bool:
        return self._collector.ran_out

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = self._counters = None
