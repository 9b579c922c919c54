"""Targets made of processes: one with its descendants, or all those in a cgroup."""

import contextlib
import math
import os

from rejuv.sense.cgroups import Cgroup, Room
from rejuv.sense.exits import UNKNOWN_EXIT, ExitReader
from rejuv.sense.extension import Extension
from rejuv.sense.instance import Exit, Instance, Worker
from rejuv.sense.machine import Machine
from rejuv.sense.meter import Meter
from rejuv.sense.procfs import ProcessId
from rejuv.sense.runtimes.heaps import Heaps

_GONE = (ProcessLookupError, FileNotFoundError)
_READS_BETWEEN_LIMITS = 16
_READS_BETWEEN_CGROUPS = 128
_READS_TO_AWAIT_OVERLAP = 3
_READS_TO_AWAIT_EXTENSIONS = 10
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
        self._rollups: list[dict[int, bytes]] = []
        self._measuring = False
        #: Whether a cgroup counts its memory.
        self._is_accounted = False
        #: The readings of a lone process, which stand until its Meter sees a change.
        self._still: dict[str, float] | None = None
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

    def read(self) -> dict[str, float] | None:
        if (readings := self._read_processes()) is None:
            return None
        for extension in self.extensions:
            is_ready = extension.read(self, self._meters, readings)
            # Alone, a roomy memory would pass for the whole story.
            if not is_ready and self._reads <= _READS_TO_AWAIT_EXTENSIONS:
                readings.pop("memory", None)
        return readings

    def _read_processes(self) -> dict[str, float] | None:
        self._reads += 1
        try:
            main = self._meters.get(self.process.pid) or self._attach()
            changed = main.update()
        except _GONE:
            return None
        pids = self._other_pids()
        limits_due = (self._reads + main.pid) % _READS_BETWEEN_LIMITS == 0
        if self._still and not (changed or pids or limits_due):
            return self._still.copy()
        self._still = None
        self._follow_members(main, pids)
        self._measure_overlap()
        readings = self._totals() if len(self._meters) > 1 else self._alone(main)
        memory = self._memory(readings["memory"])
        if memory is None:
            del readings["memory"]
            return readings
        readings["memory"] = memory
        threads = readings["threads"]
        if limits_due or memory > self._recheck_memory or threads > self._recheck_threads:
            with contextlib.suppress(*_GONE):
                self._discover_shared_limits(main, memory, threads)
        if len(self._meters) == 1 and not (self._measuring or self._is_accounted):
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
        if not pids and len(self._meters) == 1:
            return
        before = self._meters
        self._meters = {main.pid: main}
        for pid in before if pids is None else pids:
            if pid not in self._meters and (meter := self._member(pid, before.get(pid), main)):
                self._meters[pid] = meter
        if before.keys() != self._meters.keys():
            for pid in before.keys() - self._meters.keys():
                before[pid].close()
            main.wants_rollup = True

    def _measure_overlap(self) -> None:
        if self._rollups:
            for pid, rollup in self._rollups.pop().items():
                if pid in self._meters:
                    self._meters[pid].take_rollup(rollup)
            self._measuring = False
        elif not self._measuring:
            for meter in self._meters.values():
                if meter.wants_rollup:
                    self._measuring = True
                    self._machine.rollups.request(list(self._meters), self._rollups.append)
                    return

    def _member(self, pid: int, known: Meter | None, main: Meter) -> Meter | None:
        meter = known
        try:
            meter = meter or Meter(self._machine, pid)
            meter.update()
            if not known and meter.forked:
                parent = self._machine.procfs.stat(pid).parent
                meter.assume_shared_with(self._meters.get(parent, main))
        except (*_GONE, PermissionError):
            if meter:
                meter.close()
            return None
        return meter

    def _alone(self, main: Meter) -> dict[str, float]:
        readings = {"memory": main.memory, "threads": main.threads}
        if main.fds is None:
            self.problems["fds"] = _FDS_UNREADABLE
        else:
            self._count_against_rlimit(readings, "fds", main.fds, main.rlimits.files - main.fds)
        if main.rlimits.address_space < math.inf:
            room = main.rlimits.address_space - main.address_space
            self._count_against_rlimit(readings, "address_space", main.address_space, room)
        return readings

    def _totals(self) -> dict[str, float]:
        meters = self._meters.values()
        readings = {
            "memory": sum(meter.memory for meter in meters),
            "threads": sum(meter.threads for meter in meters),
        }
        # These limits hold for each process, so the room is that of the fullest.
        counted = [(meter.fds, meter.rlimits.files) for meter in meters if meter.fds is not None]
        if counted:
            room = min(most - fds for fds, most in counted)
            self._count_against_rlimit(readings, "fds", sum(fds for fds, _ in counted), room)
        else:
            self.problems["fds"] = _FDS_UNREADABLE
        capped = [meter for meter in meters if meter.rlimits.address_space < math.inf]
        if capped:
            fullest = min(capped, key=lambda m: m.rlimits.address_space - m.address_space)
            room = fullest.rlimits.address_space - fullest.address_space
            self._count_against_rlimit(readings, "address_space", fullest.address_space, room)
        return readings

    def _count_against_rlimit(
        self, readings: dict[str, float], signal: str, value: float, room: float
    ) -> None:
        readings[signal] = value
        if room < math.inf:
            # With one descriptor left, a server accepts a request and then can open nothing.
            self.limits[signal] = value + room if room > 1 else value
            self.limit_sources[signal] = "RLIMIT_NOFILE" if signal == "fds" else "RLIMIT_AS"

    def _memory(self, of_processes: float) -> float | None:
        # The first measure of shared pages is worth a wait: it would show as a step.
        starting = self._reads <= _READS_TO_AWAIT_OVERLAP and len(self._meters) > 1
        return None if starting and self._measuring else of_processes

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
        rooms = self._machine.rooms(self._cgroup())
        thread_rooms = list(rooms.tasks)
        if main.rlimits.processes < math.inf:
            user = os.stat(f"{self._machine.procfs.root}/{main.pid}/task").st_uid  # noqa: PTH116
            if user != 0:
                used = self._machine.other_threads(user, self._meters) + threads
                thread_rooms.append(Room(main.rlimits.processes - used, "RLIMIT_NPROC", used))
        self._recheck_memory = self._limit_by_room("memory", memory, rooms.memory)
        self._recheck_threads = self._limit_by_room("threads", threads, thread_rooms)

    def _limit_by_room(self, signal: str, value: float, rooms: list[Room]) -> float:
        """Set the tightest limit, and give the reading at which it is worth another look."""
        if not rooms:
            return math.inf
        room, source = min((_usable(room, value), room.source) for room in rooms)
        self.limits[signal], self.limit_sources[signal] = value + room, source
        return value + room / 4


class CgroupTree(ProcessTree):
    """Everything in a cgroup. The run ends when `process`, its main one, does."""

    def __init__(
        self, machine: Machine, process: ProcessId, description: str, cgroup: Cgroup
    ) -> None:
        super().__init__(machine, process, description)
        self._group = cgroup
        self._is_accounted = cgroup.memory() is not None
        self._oom_kills = cgroup.oom_kills()

    def _exit(self) -> Exit:
        found = super()._exit()
        if found.failed and self._group.oom_kills() > self._oom_kills:
            return Exit(True, "killed for want of memory")
        return found

    def _other_pids(self) -> list[int] | None:
        try:
            return [pid for pid in self._group.pids() if pid != os.getpid()]
        except OSError:
            return None

    def _measure_overlap(self) -> None:
        if not self._is_accounted:
            super()._measure_overlap()

    def _memory(self, of_processes: float) -> float | None:
        accounted = self._group.memory()
        return super()._memory(of_processes) if accounted is None else accounted

    def _cgroup(self) -> Cgroup | bytes:
        return self._group
