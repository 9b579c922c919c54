"""One snapshot from /proc. It reads no environment, no command line and no memory."""

import contextlib
import heapq
import os
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Iterator
from functools import partial

from rejuv.diagnosis import descriptors, mappings
from rejuv.diagnosis.evidence import (
    MOST_PROCESSES,
    Deadline,
    Process,
    Snapshot,
    Source,
    Table,
    Tally,
    command_name,
    thread_name,
)
from rejuv.sense.procfs import ProcessId, Procfs, Stat, parse_numbers

_GONE = (FileNotFoundError, ProcessLookupError)
#: Reading smaps takes 14 ms a GiB, and the process can map nothing meanwhile.
_LARGEST_FOR_SMAPS = 16 << 30
_KERNEL_MEMORY = {
    "SUnreclaim": "the kernel's slabs",
    "Shmem": "tmpfs and shared memory",
    "PageTables": "page tables",
    "KernelStack": "the kernel's stacks",
    "VmallocUsed": "the kernel's vmalloc area",
}
_NEEDS_PRIVILEGE = (
    "the kinds of {} are hidden from this user: run `sudo rejuv diagnose --now`, "
    "or give the agent CAP_SYS_PTRACE and CAP_DAC_READ_SEARCH"
)


class GoneError(Exception):
    """The target has exited."""


def take(
    procfs: Procfs,
    members: Collection[ProcessId] | None,
    deadline: Deadline,
    requests: float | None = None,
) -> tuple[Snapshot, dict[str, str]]:
    """Of `members` and their descendants, or with None of the host; and what had to be left out.

    A table is whole or absent, since part of one would pass for a change. Raises TimeoutError if
    there is no time even to list the processes.
    """
    at, clock = time.time(), time.monotonic()
    stats = _stats(procfs, deadline) if members is None else _family(procfs, members, deadline)
    reader = _Reader(procfs, dict(stats), deadline)
    if members is None:
        reader.read_host()
    elif not reader.processes:
        raise GoneError
    else:
        reader.read_family()
        # What is read of a process as it exits is a part, too.
        if not any(procfs.is_running(member) for member in members):
            raise GoneError
    largest = heapq.nlargest(MOST_PROCESSES, reader.processes, key=lambda each: each.memory)
    return Snapshot(
        at=at, clock=clock, requests=requests, tables=reader.tables, processes=tuple(largest)
    ), reader.notes


def _stats(procfs: Procfs, deadline: Deadline) -> Iterator[tuple[int, Stat]]:
    for pid in procfs.pids():
        deadline.check()
        with contextlib.suppress(OSError):
            yield pid, procfs.stat(pid)


def _family(
    procfs: Procfs, members: Collection[ProcessId], deadline: Deadline
) -> Iterator[tuple[int, Stat]]:
    children: Callable[[int], list[int]] = partial(procfs.children, check_time=deadline.check)
    if not procfs.lists_children:
        children = _search_host(procfs, deadline)
    waiting = deque[tuple[int, int | None]]((pid, ticks) for _, pid, ticks in members)
    # The agent and its hooks are nobody's descendants.
    seen = {os.getpid()}
    while waiting:
        deadline.check()
        pid, ticks = waiting.popleft()
        with contextlib.suppress(OSError):
            if pid not in seen and ticks in (None, (stat := procfs.stat(pid)).ticks):
                seen.add(pid)
                yield pid, stat
                waiting.extend((child, None) for child in children(pid))


def _search_host(procfs: Procfs, deadline: Deadline) -> Callable[[int], list[int]]:
    children = defaultdict[int, list[int]](list)
    for pid, stat in _stats(procfs, deadline):
        children[stat.parent].append(pid)
    return children.__getitem__


class _Reader:
    def __init__(self, procfs: Procfs, stats: dict[int, Stat], deadline: Deadline) -> None:
        self._procfs, self._stats, self._deadline = procfs, stats, deadline
        self.tables: dict[Source, Table] = {}
        self.notes: dict[str, str] = {}
        self.processes: list[Process] = []
        self._totals = Tally()
        self._memfds = Counter[str]()
        self._largest = 0
        children, zombies = Tally(), Tally()
        for pid, stat in stats.items():
            deadline.check()
            name = command_name(stat.name)
            if stat.exited:
                zombies.add(f"zombies of {name}")
            elif not stat.kernel_thread:
                children.add(f"running {name}")
                with contextlib.suppress(OSError):
                    self._add_process(pid, stat, name)
        self.tables[Source.CHILDREN], self.tables[Source.ZOMBIES] = (
            children.table(),
            zombies.table(),
        )
        self._folders = [f"{procfs.root}/{each.pid}" for each in self.processes]

    def _add_process(self, pid: int, stat: Stat, name: str) -> None:
        status = self._procfs.status(pid)
        own, shared = status.get("RssAnon", 0) + status.get("VmSwap", 0), status.get("RssShmem", 0)
        self._totals.add("anonymous memory", own)
        self._totals.add(mappings.SHARED, shared)
        self._largest = max(self._largest, status.get("VmRSS", 0))
        count = descriptors.total(f"{self._procfs.root}/{pid}")
        self.processes.append(
            Process(pid, stat.ticks, stat.parent, name, own + shared, count, stat.threads - 1)
        )

    def read_host(self) -> None:
        memory, files, threads = Tally(), Tally(), Tally()
        for each in self.processes:
            memory.add(f"processes named {each.name}", each.memory)
            files.add(f"of processes named {each.name}", each.descriptors)
            threads.add(f"of processes named {each.name}", each.threads)
        meminfo = parse_numbers(self._procfs.read("meminfo"))
        for key, kind in _KERNEL_MEMORY.items():
            memory.add(kind, meminfo.get(key, 0))
        self.tables[Source.MEMORY_TOTALS] = memory.table()
        self.tables[Source.DESCRIPTOR_TOTALS] = files.table()
        self.tables[Source.THREADS] = threads.table()

    def read_family(self) -> None:
        self._attempt("threads", self._read_threads)
        if not self._attempt("descriptors", self._read_descriptors):
            with contextlib.suppress(OSError):
                count = sum(each.descriptors for each in self.processes)
                table = descriptors.from_outside(self._folders[0], count, self._deadline)
                self.tables[Source.DESCRIPTOR_TOTALS] = table
        if self._largest > _LARGEST_FOR_SMAPS:
            self.notes["mappings"] = (
                "its mappings were not read, as that would stall so large a process"
            )
        else:
            self._attempt("mappings", self._read_mappings)
        # Always, so that there is a series to fall back on if the mappings come to take too long.
        self.tables[Source.MEMORY_TOTALS] = self._totals.table()

    def _attempt(self, what: str, read: Callable[[], None]) -> bool:
        try:
            read()
        except TimeoutError:
            self.notes[what] = f"there was no time to read its {what}"
        except PermissionError:
            self.notes[what] = _NEEDS_PRIVILEGE.format(what)
        except OSError as error:
            self.notes[what] = f"its {what} could not be read: {error.strerror}"
        return what not in self.notes

    def _read_threads(self) -> None:
        """All but each process's first, which counts as the process."""
        tally = Tally()
        for each in self.processes:
            with contextlib.suppress(*_GONE):
                for task in os.listdir(f"{self._procfs.root}/{each.pid}/task"):  # noqa: PTH208
                    self._deadline.check()
                    if int(task) != each.pid:
                        with contextlib.suppress(*_GONE):
                            tally.add(f"named {self._thread_name(each, task)}")
        self.tables[Source.THREADS] = tally.table()

    def _thread_name(self, process: Process, task: str) -> str:
        name = self._procfs.read(f"{process.pid}/task/{task}/comm")[:-1].decode(errors="replace")
        return process.name if name == self._stats[process.pid].name else thread_name(name)

    def _read_descriptors(self) -> None:
        table, self._memfds = descriptors.by_kind(self._folders, self._deadline)
        self.tables[Source.DESCRIPTORS] = table

    def _read_mappings(self) -> None:
        memory, address_space = Tally(), Tally()
        for folder in self._folders:
            with contextlib.suppress(*_GONE):
                mappings.count(self._deadline.lines(f"{folder}/smaps"), memory, address_space)
        for name, size in self._memfds.items():
            memory.add(mappings.SHARED, size - memory.places[mappings.SHARED, name], name)
        self.tables[Source.MAPPINGS] = memory.table()
        self.tables[Source.ADDRESS_SPACE] = address_space.table()
