"""What each runtime's reader offers, and what they share."""

import errno
import os
import stat
from abc import ABC, abstractmethod
from typing import NamedTuple

from rejuv.sense.cgroups import Cgroup
from rejuv.sense.machine import Machine
from rejuv.sense.meter import Meter
from rejuv.sense.reading import Reading


class HeapError(Exception):
    """The heap cannot be read. The message says why, and what to do about it."""


class Runtime(ABC):
    """One process's heap."""

    #: As in "another user's JVM".
    title: str
    #: The shipped drop-ins that let the agent read another user's.
    drop_ins = "the drop-in shared-pages.conf"
    #: The signal by which it ends itself when its heap is full, if it does.
    aborts_with: int | None = None

    def __init__(self, machine: Machine, pid: int) -> None:
        self._machine, self._pid = machine, pid

    @abstractmethod
    def read(self, meter: Meter) -> dict[str, Reading] | None:
        """None until it has something to say. Must not block. Raises HeapError or OSError."""

    def ran_out(self) -> bool:
        """Whether the heap was exhausted when it was last read."""
        return False

    def close(self) -> None:  # noqa: B027
        """Let go of what `read` opened."""


class Mapping(NamedTuple):
    start: int
    end: int
    access: bytes

    @property
    def size(self) -> int:
        return self.end - self.start


def anonymous_mappings(maps: bytes) -> list[Mapping]:
    mappings = []
    for line in maps.splitlines():
        if len(fields := line.split(None, 5)) == 5:
            start, _, end = fields[0].partition(b"-")
            mappings.append(Mapping(int(start, 16), int(end, 16), fields[1]))
    return mappings


def open_regular(path: str, flags: int = 0) -> int:
    """The target chooses what lies at its paths, and opening a device or a pipe has effects."""
    handle = os.open(path, os.O_PATH | flags)
    try:
        if not stat.S_ISREG(os.fstat(handle).st_mode):
            raise OSError(errno.EINVAL, "not a regular file")
        return os.open(f"/proc/self/fd/{handle}", os.O_RDONLY)
    finally:
        os.close(handle)


def arguments_of(machine: Machine, pid: int) -> list[str]:
    return os.fsdecode(machine.procfs.read(f"{pid}/cmdline")).rstrip("\0").split("\0")


def environment_of(machine: Machine, pid: int) -> dict[str, str]:
    entries = os.fsdecode(machine.procfs.read(f"{pid}/environ")).split("\0")
    return {name: value for name, _, value in (entry.partition("=") for entry in entries)}


def cgroup_memory_limit(machine: Machine, pid: int) -> float | None:
    cgroup = Cgroup.holding(machine.cgroupfs, machine.procfs.read(f"{pid}/cgroup"), pid)
    rooms, _ = cgroup.memory_room(swap=0)
    return min((room.amount + room.used for room in rooms), default=None)


def physical_memory(machine: Machine, pid: int) -> float:
    """What a runtime sizes its heap by."""
    host = machine.host().memory_total
    return min(cgroup_memory_limit(machine, pid) or host, host)
