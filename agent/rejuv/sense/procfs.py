"""Parsers for /proc, which may be a fixture. Reading a process that is gone raises OSError."""

import contextlib
import functools
import math
import os
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

TICKS_PER_SECOND = os.sysconf("SC_CLK_TCK")
_EXITING = 0x4
_FORKED_WITHOUT_EXEC = 0x40
_KERNEL_THREAD = 0x200000
_NUMBERS = re.compile(rb"^(\w+):?[ \t]+(\d+)( kB)?", re.MULTILINE)
_RLIMITS = re.compile(rb"Max (open files|processes|address space) +(\d+)")


class ProcessId(NamedTuple):
    boot_id: str
    pid: int
    ticks: int

    def __str__(self) -> str:
        return f"{self.boot_id}:{self.pid}:{self.ticks}"

    @classmethod
    def parse(cls, text: str) -> "ProcessId":
        boot_id, pid, ticks = text.rsplit(":", 2)
        return cls(boot_id, int(pid), int(ticks))


class Stat(NamedTuple):
    name: str
    parent: int
    session: int
    ticks: int
    threads: int
    #: It will run no more, though freeing a great address space can take seconds yet.
    exited: bool
    #: A fork that never called exec, and so shares pages with its parent.
    forked: bool
    kernel_thread: bool
    #: None until it is a zombie.
    wait_status: int | None
    #: Where exec put its code and stack, which its forks share. 0 if that may not be seen.
    image: int


class Rlimits(NamedTuple):
    files: float = math.inf
    processes: float = math.inf
    address_space: float = math.inf


def read_file(path: str | Path) -> bytes:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        chunks = []
        while chunk := os.read(descriptor, 16384):
            chunks.append(chunk)
        return b"".join(chunks)
    finally:
        os.close(descriptor)


def parse_numbers(content: bytes) -> dict[str, int]:
    """The "key number" lines of status, meminfo, smaps_rollup or a cgroup file, kB as bytes."""
    return {
        key.decode(): int(number) * (1024 if unit else 1)
        for key, number, unit in _NUMBERS.findall(content)
    }


def parse_stat(content: bytes) -> Stat:
    """Its `exited` is that of one thread."""
    # The name may hold anything, brackets and spaces included.
    head, _, tail = content.rpartition(b")")
    fields = tail.split()
    try:
        flags, threads = int(fields[6]), int(fields[17])
        is_zombie = fields[0] in (b"Z", b"X")
        return Stat(
            name=head.partition(b"(")[2].decode(errors="replace"),
            parent=int(fields[1]),
            session=int(fields[3]),
            ticks=int(fields[19]),
            threads=threads,
            exited=is_zombie or bool(flags & _EXITING),
            forked=bool(flags & _FORKED_WITHOUT_EXEC),
            kernel_thread=bool(flags & _KERNEL_THREAD),
            wait_status=int(fields[49]) if is_zombie and threads <= 1 and fields[49:] else None,
            image=int(fields[23]) << 64 | stack if (stack := int(fields[25])) else 0,
        )
    except (IndexError, ValueError):
        raise ProcessLookupError(0, "its stat file is malformed") from None


class Procfs:
    def __init__(self, root: str = "/proc") -> None:
        self.root = root
        self.is_real = root == "/proc"

    @functools.cached_property
    def boot_id(self) -> str:
        return self.read("sys/kernel/random/boot_id").decode().strip()

    def read(self, name: str) -> bytes:
        return read_file(f"{self.root}/{name}")

    def pids(self) -> list[int]:
        return [int(name) for name in os.listdir(self.root) if name.isdigit()]  # noqa: PTH208

    @functools.cached_property
    def lists_children(self) -> bool:
        """Whether the kernel was built with what `children` needs."""
        return os.access(f"{self.root}/thread-self/children", os.R_OK)

    def children(self, pid: int, check_time: Callable[[], None]) -> list[int]:
        found: list[int] = []
        for thread in os.listdir(f"{self.root}/{pid}/task"):  # noqa: PTH208
            check_time()
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                found += map(int, self.read(f"{pid}/task/{thread}/children").split())
        return found

    def stat(self, pid: int) -> Stat:
        stat = parse_stat(self.read(f"{pid}/stat"))
        if stat.exited and stat.threads > 1 and self._has_running_thread(pid):
            return stat._replace(exited=False)
        return stat

    def _has_running_thread(self, pid: int) -> bool:
        """A leader may exit and leave its other threads to work on."""
        for thread in os.listdir(f"{self.root}/{pid}/task"):  # noqa: PTH208
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                if not parse_stat(self.read(f"{pid}/task/{thread}/stat")).exited:
                    return True
        return False

    def status(self, pid: int) -> dict[str, int]:
        return parse_numbers(self.read(f"{pid}/status"))

    def rlimits(self, pid: int) -> Rlimits:
        soft = dict(_RLIMITS.findall(self.read(f"{pid}/limits")))
        keys = (b"open files", b"processes", b"address space")
        return Rlimits(*(float(soft.get(key, math.inf)) for key in keys))

    def why_hidden(self) -> str:
        """To follow a message that a process is not there, if it may only be out of sight."""
        with contextlib.suppress(OSError):
            mounts = [line.split() for line in os.fsdecode(self.read("self/mounts")).splitlines()]
            options = [mount[3] for mount in mounts if mount[1:3] == [self.root, "proc"]]
            found = re.search(r"hidepid=\w+", options[-1]) if options else None
            if found and not os.access(f"{self.root}/1/stat", os.R_OK, effective_ids=True):
                return (
                    f"; {self.root} is mounted with {found[0]}, which hides other users' "
                    "processes unless the agent is in the group of its gid= option"
                )
        return ""

    def identify(self, pid: int) -> ProcessId:
        return ProcessId(self.boot_id, pid, self.stat(pid).ticks)

    def is_running(self, process: ProcessId) -> bool:
        try:
            stat = self.stat(process.pid)
        except (FileNotFoundError, ProcessLookupError):
            return False
        return (self.boot_id, stat.ticks) == (process.boot_id, process.ticks) and not stat.exited

    def started(self, ticks: int) -> float:
        """Start ticks as monotonic time. They count the host's sleep, and that clock does not."""
        age = time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / TICKS_PER_SECOND
        return time.monotonic() - max(age, 0.0)
