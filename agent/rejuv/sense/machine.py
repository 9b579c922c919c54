"""What all targets on this host share, read at most once a sweep."""

import contextlib
import math
import os
import re
import resource
import threading
import time
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from rejuv.sense.background import BackgroundReader
from rejuv.sense.cgroups import Cgroup, Room
from rejuv.sense.family import Families
from rejuv.sense.procfs import Procfs, parse_numbers

_CENSUS_SECONDS = 30
_VM_EVENTS = re.compile(rb"\n(pglazyfree|oom_kill) (\d+)")


class HostUse(NamedTuple):
    memory_total: float
    memory_available: float
    swap_total: float
    swap_free: float
    files: float
    most_files: float
    tasks: float
    most_tasks: float
    shared_memory: float

    @property
    def memory_reserve(self) -> float:
        """Well before nothing is available, a host thrashes its page cache."""
        return min(0.05 * self.memory_total, 2.0**30)


class Rooms(NamedTuple):
    memory: list[Room]
    tasks: list[Room]
    #: The memory that may be added before the cgroup is throttled or swapped out.
    unhindered: float
    cgroup: Cgroup


class Machine:
    def __init__(self, procfs: str = "/proc", cgroupfs: str = "/sys/fs/cgroup") -> None:
        self.procfs = Procfs(procfs)
        self.cgroupfs = Path(cgroupfs)
        self.families = Families(self.procfs)
        self.background = BackgroundReader()
        self._host: HostUse | None = None
        self._vm_events: dict[str, float] | None = None
        self._most_mappings: float | None = None
        self._rooms: dict[object, Rooms] = {}
        self._census: dict[int, Counter[int]] = {}
        self._census_totals: dict[int, int] = {}
        self._census_time, self._census_is_fresh = -math.inf, False
        self._lock = threading.Lock()
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        # The rest is for hooks, probes, clients and the store.
        self._spare_descriptors = most - max(most // 4, min(most, 256))

    def begin_sweep(self) -> None:
        self.families.stale = True
        self._host = self._vm_events = self._most_mappings = None
        self._rooms, self._census_is_fresh = {}, False

    def take_descriptors(self, count: int) -> bool:
        """Whether that many may be kept open. Without them, reading is slower but as right."""
        with self._lock:
            granted = count <= self._spare_descriptors
            self._spare_descriptors -= count if granted else 0
            return granted

    def return_descriptors(self, count: int) -> None:
        with self._lock:
            self._spare_descriptors += count

    def host(self) -> HostUse:
        if not self._host:
            read = self.procfs.read
            memory = parse_numbers(read("meminfo"))
            files, _, most_files = read("sys/fs/file-nr").split()
            self._host = HostUse(
                memory["MemTotal"],
                memory["MemAvailable"],
                memory["SwapTotal"],
                memory["SwapFree"],
                float(files),
                float(most_files),
                float(read("loadavg").split()[3].partition(b"/")[2]),
                min(float(read("sys/kernel/pid_max")), float(read("sys/kernel/threads-max"))),
                memory.get("Shmem", 0),
            )
        return self._host

    def swap_is_used(self) -> bool:
        try:
            host = self.host()
        except (OSError, KeyError, ValueError):
            return True
        return host.swap_free != host.swap_total

    def lazy_frees(self) -> float:
        """Pages given up with MADV_FREE since boot."""
        return self._vm_event("pglazyfree")

    def oom_kills(self) -> float:
        """Since boot, those within a cgroup's limit included."""
        return self._vm_event("oom_kill")

    def _vm_event(self, name: str) -> float:
        """If unknown NaN, which equals nothing."""
        if (events := self._vm_events) is None:
            events = {}
            with contextlib.suppress(OSError):
                found = _VM_EVENTS.findall(self.procfs.read("vmstat"))
                events = {key.decode(): float(count) for key, count in found}
            self._vm_events = events
        return events.get(name, math.nan)

    def shared_memory(self) -> float:
        try:
            return self.host().shared_memory
        except (OSError, KeyError, ValueError):
            return 0.0

    def most_mappings(self) -> float:
        if self._most_mappings is None:
            self._most_mappings = self._vm_setting("max_map_count")
        return self._most_mappings

    def _vm_setting(self, name: str) -> float:
        try:
            return float(self.procfs.read(f"sys/vm/{name}"))
        except (OSError, ValueError):
            return math.inf

    def rooms(self, cgroup: Cgroup | bytes, pid: int) -> Rooms:
        """The room left in a cgroup (or the content of /proc/PID/cgroup) and on the host."""
        if cgroup not in self._rooms:
            self._rooms[cgroup] = self._measure_rooms(
                Cgroup.holding(self.cgroupfs, cgroup, pid) if isinstance(cgroup, bytes) else cgroup
            )
        return self._rooms[cgroup]

    def _measure_rooms(self, cgroup: Cgroup) -> Rooms:
        try:
            host = self.host()
        except (OSError, KeyError, ValueError):
            memory, unhindered = cgroup.memory_room(0)
            return Rooms(memory, cgroup.task_room(), unhindered, cgroup)
        swap = cgroup.swap_room(host.swap_free)
        # With a swappiness of 0 the host swaps at the last, and a cgroup at its limit never does.
        own = cgroup.swappiness() if swap else 0
        may_swap = self._vm_setting("swappiness") if own is None else own
        memory, unhindered = cgroup.memory_room(swap if may_swap else 0)
        spare = max(host.memory_available - host.memory_reserve, host.memory_available / 4)
        source = "the host's available memory" + (" and swap" if swap else "")
        source += "" if cgroup.is_in_sight else " (its cgroup is out of the agent's sight)"
        return Rooms(
            [*memory, Room(spare + swap, source)],
            [*cgroup.task_room(), Room(host.most_tasks - host.tasks, "the host's PID limit")],
            min(unhindered, spare) if swap else unhindered,
            cgroup,
        )

    def user_threads(self, user: int, limit: float, pids: Collection[int], threads: float) -> float:
        """What RLIMIT_NPROC counts, given that these processes of the user's have `threads`."""
        if time.monotonic() < self._census_time + _CENSUS_SECONDS and not self._census_is_fresh:
            counts = self._census.get(user, Counter())
            used = self._census_totals.get(user, 0) - sum(counts[pid] for pid in pids) + threads
            # An old count takes their zombies and their forerunners for strangers.
            if used < limit / 4:
                return used
        if not self._census_is_fresh:
            self._census_time, self._census_is_fresh, self._census = time.monotonic(), True, {}
            for owner, pid, count in self._count_threads():
                self._census.setdefault(owner, Counter())[pid] = count
            self._census_totals = {owner: count.total() for owner, count in self._census.items()}
        return max(self._census_totals.get(user, 0), threads)

    def _count_threads(self) -> Iterator[tuple[int, int, int]]:
        for pid in self.procfs.pids():
            with contextlib.suppress(OSError):
                # The folder has a link for each thread, and the process's user as its owner.
                tasks = os.stat(f"{self.procfs.root}/{pid}/task")  # noqa: PTH116
                yield tasks.st_uid, pid, tasks.st_nlink - 2
