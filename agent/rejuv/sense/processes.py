"""A target that is one process and its descendants."""

import contextlib
import functools
import math
import os
import time

from rejuv.sense.background import Pending
from rejuv.sense.cgroups import Cgroup, Room
from rejuv.sense.exits import UNKNOWN_EXIT, ExitReader
from rejuv.sense.extension import Extension
from rejuv.sense.instance import Exit, Instance, Worker
from rejuv.sense.machine import Machine
from rejuv.sense.mappings import Mappings
from rejuv.sense.memfd import MemoryFiles
from rejuv.sense.meter import Meter
from rejuv.sense.overlap import read_rollups
from rejuv.sense.pressure import Pressure
from rejuv.sense.procfs import ProcessId
from rejuv.sense.runtimes.heaps import Heaps

_GONE = (ProcessLookupError, FileNotFoundError)
_READS_BETWEEN_LIMITS = 16
_READS_BETWEEN_CGROUPS = 128
_READS_TO_AWAIT_OVERLAP = 3
_READS_TO_AWAIT_EXTENSIONS = 10
#: Pressure is read from when its memory is this share of what it could add unhindered.
_NEAR_THROTTLING = 0.1
_LIMIT_OF_EACH_PROCESS = {
    "fds": "RLIMIT_NOFILE",
    "address_space": "RLIMIT_AS",
    "mappings": "vm.max_map_count",
}
_FDS_UNREADABLE = (
    "another user's descriptors need Linux 6.2 or CAP_DAC_READ_SEARCH; install the drop-in "
    "descriptors.conf, or set signals.fds.enabled = false"
)


def _usable(room: Room, value: float) -> float:
    # When it is mostly others that have used it up, this target has not failed.
    return max(room.amount, 0 if value > room.used / 2 else max(0.01 * value, 1))


class ProcessTree(Instance):
    """`process` and its descendants. The run ends when `process` does."""

    process: ProcessId

    def __init__(self, machine: Machine, process: ProcessId, description: str) -> None:
        super().__init__()
        self._machine, self.process, self.description = machine, process, description
        self.identity = str(process)
        self.started = machine.procfs.started(process.ticks)
        self._meters: dict[int, Meter] = {}
        self.extensions: tuple[Extension, ...] = (Heaps(machine),)
        self._exit_reader: ExitReader | None = None
        self._zombies = 0
        self._rollups: Pending[dict[int, bytes]] | None = None
        self._memory_files, self._mappings = MemoryFiles(), Mappings()
        self._pressure: Pressure | None = None
        #: Whether its memory files or its mappings are to be looked at in every sweep.
        self._is_busy = False
        #: Whether a cgroup counts its memory.
        self._is_accounted = False
        #: The readings of a lone process, which stand until its Meter sees a change.
        self._still: dict[str, float] | None = None
        #: Its Meter, while that is all there is to read, and whether its memory has just moved.
        self._lone: Meter | None = None
        self._has_moved = False
        #: The clock of its CPU time, as clock_getcpuclockid(3) would name it.
        self._cpu_clock = ~process.pid << 3 | 2 if machine.procfs.is_real else None
        self._cpu_time, self._idle_sweeps = math.nan, 0
        self._cpu_time_at_survey = math.nan
        self._generation = -1
        self._reads = 0
        self._membership, self._membership_read = b"", 0
        #: The readings at which the limits are to be looked at again.
        self._recheck_memory = self._recheck_threads = -math.inf

    def close(self) -> None:
        for meter in self._meters.values():
            meter.close()
        self._meters, self._still = {}, None
        if self._exit_reader:
            self._exit_reader.close()
        for extension in self.extensions:
            extension.close()

    def exit(self) -> Exit:
        found = self._exit()
        for extension in self.extensions:
            found = extension.explain(found)
        return found

    def _exit(self) -> Exit:
        return self._exit_reader.exit() if self._exit_reader else UNKNOWN_EXIT

    def processes(self, signal: str | None) -> dict[ProcessId, float]:
        amount = signal if signal in ("fds", "threads") else "memory"
        return {
            ProcessId(self.process.boot_id, pid, meter.ticks): getattr(meter, amount) or 0.0
            for pid, meter in self._meters.items()
        }

    def worker_to_recycle(self, signal: str | None) -> Worker | None:
        return next(filter(None, (one.worker_to_recycle(signal) for one in self.extensions)), None)

    def recycling_helped(self, worker: Worker) -> bool | None:
        return self.extensions[-1].recycling_helped(worker)

    def peek(self) -> float | None:
        if not (self._still and self._cpu_clock) or self._pressure or self._zombies:
            return None
        if not self._has_moved and self._is_idle():
            return self._still["memory"]
        self._has_moved = False
        if not (main := self._lone) or self._are_limits_due(self._reads + 1):
            return None
        still, self._still = self._still, None
        before = main.threads, main.fds, main.rlimits
        try:
            main.update()
        except OSError:
            return None
        if self._other_pids():
            self._generation = -1
            return None
        memory = main.memory
        is_same = before == (main.threads, main.fds, main.rlimits)
        if not is_same or self._has_rollup_work(main) or memory > self._recheck_memory:
            return None
        if memory != still["memory"]:
            still["memory"], self._has_moved, self._idle_sweeps = memory, True, 0
        self._still, self._reads = still, self._reads + 1
        return memory

    def _has_rollup_work(self, main: Meter) -> bool:
        return self._rollups.result is not None if self._rollups else main.wants_rollup

    def _read_cpu_time(self) -> float:
        """NaN, which equals no earlier reading, if it is unknown."""
        try:
            return time.clock_gettime(self._cpu_clock) if self._cpu_clock else math.nan
        except OSError:
            return math.nan

    def _has_run_since_survey(self) -> bool:
        before, self._cpu_time_at_survey = self._cpu_time_at_survey, self._read_cpu_time()
        return len(self._meters) > 1 or before != self._cpu_time_at_survey

    def _is_idle(self) -> bool:
        """A lone process that has used no CPU time has not grown, forked or exited."""
        if (cpu_time := self._read_cpu_time()) != self._cpu_time:
            self._cpu_time, self._idle_sweeps = cpu_time, 0
            return False
        self._idle_sweeps += 1
        # Not at once: the last sweep may have listed the processes just before it forked.
        return self._idle_sweeps > 1

    def read(self) -> dict[str, float] | None:
        if (readings := self._read_processes()) is None:
            return None
        self._lone, all_ready = None, True
        for extension in self.extensions:
            is_ready = extension.read(self, self._meters, readings)
            # Alone, a roomy memory would pass for the whole story.
            if not is_ready and self._reads <= _READS_TO_AWAIT_EXTENSIONS:
                readings.pop("memory", None)
            all_ready &= is_ready
        if all_ready and readings == self._still and "address_space" not in readings:
            self._lone = self._meters[self.process.pid]
        return readings

    def _are_limits_due(self, read: int) -> bool:
        is_turn = (read + self.process.pid) % _READS_BETWEEN_LIMITS == 0
        return is_turn or self._idle_sweeps >= _READS_BETWEEN_LIMITS

    def _read_processes(self) -> dict[str, float] | None:
        self._reads += 1
        try:
            main = self._meters.get(self.process.pid) or self._attach()
            changed = main.update()
        except _GONE:
            return None
        pids = self._other_pids()
        limits_due = self._are_limits_due(self._reads)
        changed |= self._has_rollup_work(main) or bool(self._zombies and pids is not None)
        if self._still and not (changed or pids or limits_due):
            return self._still.copy()
        self._still, self._idle_sweeps = None, min(self._idle_sweeps, 1)
        self._follow_members(main, pids)
        self._measure_overlap(main)
        if len(self._meters) > 1:
            readings = self._totals()
        else:
            readings = {"memory": main.memory, "threads": main.threads}
            self._count_against_rlimits(readings, main, main)
        readings["threads"] = threads = self._tasks(readings["threads"])
        if self._is_busy or ((limits_due or self._reads == 1) and self._has_run_since_survey()):
            self._survey(readings)
        memory = self._memory(readings["memory"])
        if memory is None:
            del readings["memory"]
            return readings
        readings["memory"] = memory
        if limits_due or memory > self._recheck_memory or threads > self._recheck_threads:
            with contextlib.suppress(*_GONE):
                self._discover_shared_limits(main, memory, threads)
        if self._pressure and (share := self._pressure.unstalled_share()):
            readings["throughput"] = share
        elif len(self._meters) == 1 and not (self._is_busy or self._is_accounted):
            self._still = readings.copy()
        return readings

    def _attach(self) -> Meter:
        self._exit_reader = self._exit_reader or ExitReader(self._machine, self.process)
        meter = Meter(self._machine, self.process.pid)
        if meter.ticks != self.process.ticks:
            meter.close()
            raise ProcessLookupError
        self._meters[meter.pid] = meter
        return meter

    def _other_pids(self) -> list[int] | None:
        """None if they are as they were."""
        families = self._machine.families
        if families.stale:
            families.refresh()
        if families.generation == self._generation:
            return None
        self._generation = families.generation
        return families.descendants(self.process.pid)

    def _follow_members(self, main: Meter, pids: list[int] | None) -> None:
        if pids is not None:
            self._zombies = 0
        if not pids and len(self._meters) == 1:
            return
        before, families = self._meters, self._machine.families
        self._meters = {main.pid: main}
        for pid in before if pids is None else pids:
            if pid in self._meters:
                continue
            is_dead = pid in families.zombies and not families.stale
            if not is_dead and (meter := self._member(pid, before.get(pid), main)):
                self._meters[pid] = meter
            elif families.is_zombie(pid):
                self._zombies += 1
        if before.keys() != self._meters.keys():
            for pid in before.keys() - self._meters.keys():
                before[pid].close()
            main.wants_rollup = True
            if len(self._meters) == 1:
                main.forget_sharing()

    def _tasks(self, threads: float) -> float:
        """A zombie keeps its PID, and counts against every limit on threads."""
        return threads + self._zombies

    def _measure_overlap(self, main: Meter) -> None:
        if not self._rollups:
            for meter in self._meters.values():
                if meter.wants_rollup:
                    read = functools.partial(read_rollups, self._machine.procfs, list(self._meters))
                    self._rollups = self._machine.background.request(read)
                    return
        elif (rollups := self._rollups.result) is not None:
            self._rollups = None
            for pid in rollups.keys() & self._meters.keys():
                self._meters[pid].take_rollup(rollups[pid])
            # The shares are those of the family as it was.
            main.wants_rollup = rollups.keys() != self._meters.keys()
            if len(self._meters) == 1:
                main.forget_sharing()

    def _survey(self, readings: dict[str, float]) -> None:
        """Add what only a slow look at each process shows."""
        machine, meters = self._machine, self._meters.values()
        if not self._is_accounted:
            readings["memory"] += self._memory_files.update(machine, meters, readings["memory"])
        self._mappings.update(machine, meters, self._reads)
        if count := self._mappings.count:
            # Some calls need a few mappings for a moment, and fail short of the limit.
            room = machine.most_mappings() - count
            self._count_against_limit(readings, "mappings", count, room if room > 8 else 0)
        self._is_busy = self._memory_files.is_active or self._mappings.is_active

    def _member(self, pid: int, known: Meter | None, main: Meter) -> Meter | None:
        meter = known
        try:
            meter = meter or Meter(self._machine, pid)
            meter.update()
            if known:
                meter.check_lender()
            elif meter.forked:
                parent = self._machine.procfs.stat(pid).parent
                meter.assume_shared_with(self._meters.get(parent, main))
        except (*_GONE, PermissionError):
            if meter:
                meter.close()
            return None
        return meter

    def _totals(self) -> dict[str, float]:
        meters = self._meters.values()
        # Shares lag behind a fork or an exit, but a family holds no less than any one member.
        memory = max(sum(m.memory for m in meters), *(m.footprint for m in meters))
        readings = {"memory": memory, "threads": sum(meter.threads for meter in meters)}
        # These limits hold for each process, so only the fullest one matters.
        self._count_against_rlimits(
            readings,
            max(meters, key=lambda m: ((m.fds or 0) / (m.rlimits.files or 1), m.fds or 0)),
            max(meters, key=lambda m: m.address_space / (m.rlimits.address_space or 1)),
        )
        return readings

    def _count_against_rlimits(self, readings: dict[str, float], files: Meter, size: Meter) -> None:
        if files.fds is None:
            self.problems["fds"] = _FDS_UNREADABLE
        else:
            self._count_against_limit(readings, "fds", files.fds, files.rlimits.files - files.fds)
        if size.rlimits.address_space < math.inf:
            room = size.rlimits.address_space - size.address_space
            self._count_against_limit(readings, "address_space", size.address_space, room)

    def _count_against_limit(
        self, readings: dict[str, float], signal: str, value: float, room: float
    ) -> None:
        readings[signal] = value
        if room < math.inf:
            # With one descriptor left, a server accepts a request and then can open nothing.
            self.limits[signal] = value + room if room > 1 else value
            self.limit_sources[signal] = _LIMIT_OF_EACH_PROCESS[signal]

    def _memory(self, of_processes: float) -> float | None:
        if self._reads > _READS_TO_AWAIT_OVERLAP:
            return of_processes
        # The first measure of shared pages is worth a wait: it would show as a step.
        return None if self._rollups and len(self._meters) > 1 else of_processes

    def _cgroup(self) -> Cgroup | bytes:
        # A process is moved to its cgroup as it starts, and seldom after that.
        if self._reads >= self._membership_read + min(
            self._membership_read, _READS_BETWEEN_CGROUPS
        ):
            self._membership_read = self._reads
            with contextlib.suppress(OSError):
                self._membership = self._machine.procfs.read(f"{self.process.pid}/cgroup")
        return self._membership

    def _discover_shared_limits(self, main: Meter, memory: float, threads: float) -> None:
        rooms = self._machine.rooms(self._cgroup(), main.pid)
        if not self._pressure and memory > _NEAR_THROTTLING * rooms.unhindered:
            self._pressure = Pressure(rooms.cgroup.folder)
        thread_rooms = list(rooms.tasks)
        if main.rlimits.processes < math.inf:
            user = os.stat(f"{self._machine.procfs.root}/{main.pid}/task").st_uid  # noqa: PTH116
            if user != 0:
                most = main.rlimits.processes
                used = self._machine.user_threads(user, most, self._meters, threads)
                thread_rooms.append(Room(most - used, "RLIMIT_NPROC", used))
        self._recheck_memory = self._limit_by_room("memory", memory, rooms.memory)
        if not self._pressure:
            self._recheck_memory = min(self._recheck_memory, _NEAR_THROTTLING * rooms.unhindered)
        self._recheck_threads = self._limit_by_room("threads", threads, thread_rooms)

    def _limit_by_room(self, signal: str, value: float, rooms: list[Room]) -> float:
        """Set the tightest limit, and give the reading at which it is worth another look."""
        if not rooms:
            return math.inf
        room, source = min((_usable(room, value), room.source) for room in rooms)
        self.limits[signal], self.limit_sources[signal] = value + room, source
        return value + room / 4
