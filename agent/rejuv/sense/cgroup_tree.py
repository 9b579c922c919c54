"""A target that is everything in a cgroup."""

import os

from rejuv.sense.cgroups import Cgroup
from rejuv.sense.exits import OUT_OF_MEMORY
from rejuv.sense.instance import Exit
from rejuv.sense.machine import Machine
from rejuv.sense.meter import Meter
from rejuv.sense.processes import ProcessTree
from rejuv.sense.procfs import ProcessId


class CgroupTree(ProcessTree):
    """Everything in a cgroup. The run ends when `process`, its main one, does."""

    def __init__(
        self, machine: Machine, process: ProcessId, description: str, cgroup: Cgroup
    ) -> None:
        super().__init__(machine, process, description)
        self._group = cgroup
        # Others may join it while its main process sleeps.
        self._cpu_clock = None
        self._is_accounted = cgroup.memory() is not None
        self._misses_swap = self._is_accounted and not cgroup.accounts_swap()
        self._oom_kills = cgroup.oom_kills()

    def _exit(self) -> Exit:
        found = super()._exit()
        if found.failed and self._group.oom_kills() > self._oom_kills:
            return OUT_OF_MEMORY
        return found

    def _other_pids(self) -> list[int] | None:
        try:
            return [pid for pid in self._group.pids() if pid != os.getpid()]
        except OSError:
            return None

    def _tasks(self, threads: float) -> float:
        if (counted := self._group.tasks()) is not None:
            return float(counted)
        # A cgroup does not list its zombies.
        families = self._machine.families
        if families.stale:
            families.refresh()
        children = {child for pid in self._meters for child in families.children(pid)}
        return threads + sum(map(families.is_zombie, children - self._meters.keys()))

    def _measure_overlap(self, main: Meter) -> None:
        if not self._is_accounted:
            super()._measure_overlap(main)

    def _memory(self, of_processes: float) -> float | None:
        accounted = self._group.memory()
        if accounted is None:
            return super()._memory(of_processes)
        swapped_unseen = self._misses_swap and self._machine.swap_is_used()
        return max(accounted, of_processes) if swapped_unseen else accounted

    def _cgroup(self) -> Cgroup | bytes:
        return self._group
