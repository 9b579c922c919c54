"""Find the one process that a selector means, or say why not."""

import contextlib
import math
import os
import re
import threading
import time
import zlib
from abc import abstractmethod
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from rejuv.sense.cgroup_tree import CgroupTree
from rejuv.sense.cgroups import Cgroup
from rejuv.sense.instance import AmbiguousError, Instance, Locator, NotFoundError
from rejuv.sense.machine import Machine
from rejuv.sense.processes import ProcessTree
from rejuv.sense.procfs import ProcessId, Procfs, Stat

_PIDFILE_LEAD = 2.0
_TICK_ERROR = 0.02
_ESTABLISHED_AFTER = 60.0
_KERNEL_NAME_LENGTH = 15


class _Process(NamedTuple):
    pid: int
    stat: Stat
    arguments: tuple[str, ...]


def _inspect(procfs: Procfs, pid: int) -> _Process:
    stat = procfs.stat(pid)
    arguments = os.fsdecode(procfs.read(f"{pid}/cmdline")).rstrip("\0").split("\0")
    return _Process(pid, stat, tuple(arguments))


def _without_our_commands(processes: list[_Process]) -> list[_Process]:
    """A running probe or hook leads a session, and may well name the target in its arguments."""
    ours = {p.pid for p in processes if p.stat.parent == os.getpid() and p.stat.session == p.pid}
    return [process for process in processes if process.stat.session not in ours]


class _Census:
    """One scan of the host serves all the selectors that ask at about the same time."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._latest: tuple[Procfs | None, float, list[_Process]] = (None, 0.0, [])

    def take(self, procfs: Procfs) -> list[_Process]:
        with self._lock:
            scanned, good_until, processes = self._latest
            if scanned is not procfs or time.monotonic() > good_until:
                begun = time.monotonic()
                processes = _without_our_commands(list(self._scan(procfs)))
                ended = time.monotonic()
                self._latest = procfs, ended + min(10 * (ended - begun), 1), processes
            return processes

    @staticmethod
    def _scan(procfs: Procfs) -> Iterator[_Process]:
        for pid in procfs.pids():
            with contextlib.suppress(OSError):
                process = _inspect(procfs, pid)
                if not (process.stat.exited or process.stat.kernel_thread or pid == os.getpid()):
                    yield process


_census = _Census()


def _running(machine: Machine, pid: int) -> tuple[ProcessId, str]:
    if pid == os.getpid():
        raise NotFoundError(f"PID {pid} is the agent itself")
    try:
        stat = machine.procfs.stat(pid)
        leader = machine.procfs.status(pid).get("Tgid", pid)
    except (FileNotFoundError, ProcessLookupError):
        raise NotFoundError(f"no process has PID {pid}{machine.procfs.why_hidden()}") from None
    except OSError as error:
        cause = f"{error.strerror}{machine.procfs.why_hidden()}"
        raise NotFoundError(f"cannot read PID {pid}: {cause}") from None
    if stat.exited:
        raise NotFoundError(f"PID {pid} has exited")
    if stat.kernel_thread or leader != pid:
        raise NotFoundError(f"{pid} is a thread, not a process")
    return ProcessId(machine.procfs.boot_id, pid, stat.ticks), f"PID {pid} ({stat.name})"


def _only(roots: list[_Process], wanted: str, hint: str = "") -> _Process:
    if not roots:
        raise NotFoundError(f"no process {wanted}")
    if len(roots) > 1:
        listed = ", ".join(f"{root.pid} ({root.stat.name})" for root in roots[:5])
        more = ", ..." if len(roots) > 5 else ""
        raise AmbiguousError(f"ambiguous: more than one process {wanted}: {listed}{more}{hint}")
    return roots[0]


def _roots(
    processes: list[_Process],
    matches: Callable[[_Process], object],
    is_worker: Callable[[_Process, _Process], bool],
) -> list[_Process]:
    """The matches, less those that are merely another match's workers."""
    found = {process.pid: process for process in processes if matches(process)}
    return [
        process
        for process in found.values()
        if not ((parent := found.get(process.stat.parent)) and is_worker(process, parent))
    ]


def _is_copy(child: _Process, parent: _Process) -> bool:
    # A wrapper script that names its service in its arguments is not that service's master.
    return child.stat.forked or child.arguments == parent.arguments


class _ProcessLocator(Locator):
    """A run's identity is its main process's."""

    def __init__(self, machine: Machine) -> None:
        self._machine = machine

    def has_ended(self, identity: str) -> bool:
        try:
            return not self._machine.procfs.is_running(ProcessId.parse(identity))
        except ValueError:
            return True  # found by a selector that has been changed since


class _SearchingLocator(_ProcessLocator):
    """Looks through every process.

    `pinned` is the identity of the last one found, and a checksum of how the target is started.
    """

    def __init__(self, machine: Machine, wanted: str, hint: str = "") -> None:
        super().__init__(machine)
        self._wanted, self._hint = wanted, hint

    @abstractmethod
    def _masters(self, processes: list[_Process]) -> list[_Process]: ...

    def find(self) -> Instance:
        return self.find_successor(-math.inf)

    def find_successor(self, since: float) -> Instance:
        procfs = self._machine.procfs
        last_found, _, usual_start = self.pinned.partition(" ")
        masters = self._masters(_census.take(procfs))
        # A worker that the old master left behind is no successor.
        roots = [
            root
            for root in masters
            if procfs.started(root.stat.ticks) >= since - _TICK_ERROR or not root.stat.forked
        ] or [
            root
            for root in masters
            if str(ProcessId(procfs.boot_id, root.pid, root.stat.ticks)) == last_found
        ]
        root = _only(roots, self._wanted + ("" if roots else procfs.why_hidden()), self._hint)
        process, description = _running(self._machine, root.pid)
        found = ProcessTree(self._machine, process, description)
        # Numbers in a title or in a release's path say nothing of which program it is.
        start = str(zlib.crc32(re.sub(r"\d+", "", ascii(root.arguments)).encode()))
        if not usual_start or time.monotonic() > found.started + _ESTABLISHED_AFTER:
            usual_start = start
        self.pinned, found.looks_different = f"{process} {usual_start}", start != usual_start
        return found

    def recheck(self, identity: str) -> None:
        if roots := self._masters(_census.take(self._machine.procfs)):
            _only(roots, self._wanted, self._hint)


class NameLocator(_SearchingLocator):
    def __init__(self, machine: Machine, name: str) -> None:
        super().__init__(machine, f"is named {name!r}")
        self._name = name

    def _matches(self, process: _Process) -> bool:
        if len(self._name) <= _KERNEL_NAME_LENGTH and process.stat.name == self._name:
            return True
        if process.arguments[0].rpartition("/")[2] == self._name:
            return True
        # A script's long name is cut short, and stands whole after its interpreter's.
        return process.stat.name == self._name[:_KERNEL_NAME_LENGTH] and any(
            argument.rpartition("/")[2] == self._name for argument in process.arguments
        )

    def _masters(self, processes: list[_Process]) -> list[_Process]:
        return _roots(processes, self._matches, lambda *_: True)


class CmdlineLocator(_SearchingLocator):
    def __init__(self, machine: Machine, pattern: str) -> None:
        hint = "" if pattern.startswith("^") else "; a leading ^ leaves out wrappers"
        super().__init__(machine, f"has a command line that matches {pattern!r}", hint)
        self._pattern = re.compile(pattern)

    def _masters(self, processes: list[_Process]) -> list[_Process]:
        return _roots(processes, lambda p: self._pattern.search(" ".join(p.arguments)), _is_copy)


class PidLocator(_ProcessLocator):
    """Means the process that first had the PID, and then whatever our own restarts replace it by.

    `pinned` is the configured PID, that process's identity, and a checksum of how it was started.
    """

    def __init__(self, machine: Machine, pid: int) -> None:
        super().__init__(machine)
        self._pid = pid

    def _pin(self) -> tuple[ProcessId, str] | None:
        pid, _, rest = self.pinned.partition(" ")
        identity, _, likeness = rest.partition(" ")
        return (ProcessId.parse(identity), likeness) if pid == str(self._pid) else None

    def _likeness(self, pid: int) -> str:
        procfs = self._machine.procfs
        traits: list[object] = [_inspect(procfs, pid).arguments, procfs.status(pid).get("Uid")]
        with contextlib.suppress(PermissionError):
            traits.append(Path(f"{procfs.root}/{pid}/cwd").readlink())
        return f"{zlib.crc32(ascii(traits).encode()):08x}"

    def _adopt(self, pid: int, expected: ProcessId | None = None) -> Instance:
        process, description = _running(self._machine, pid)
        if expected and process != expected:
            raise NotFoundError(f"PID {pid} now belongs to another process than the one watched")
        with contextlib.suppress(OSError):
            self.pinned = f"{self._pid} {process} {self._likeness(pid)}"
        return ProcessTree(self._machine, process, description)

    def find(self) -> Instance:
        pin = self._pin()
        return self._adopt(pin[0].pid, pin[0]) if pin else self._adopt(self._pid)

    def may_start(self) -> bool:
        # It may be running under a PID that we failed to recognise.
        return False

    def find_successor(self, since: float) -> Instance:
        procfs, pin = self._machine.procfs, self._pin()
        if not pin or procfs.is_running(pin[0]):
            return self.find()

        def succeeds(process: _Process) -> bool:
            try:
                is_new = procfs.started(process.stat.ticks) >= since - _TICK_ERROR
                return is_new and self._likeness(process.pid) == pin[1]
            except OSError:
                return False

        roots = _roots(_census.take(procfs), succeeds, _is_copy)
        return self._adopt(_only(roots, f"has been started the way PID {pin[0].pid} was").pid)


class PidfileLocator(_ProcessLocator):
    """`pinned` is a process that passed the staleness check, so that no clock step can fail it."""

    def __init__(self, machine: Machine, path: str) -> None:
        super().__init__(machine)
        self._path = Path(path)
        #: The run that the file named, and the file's version then.
        self._confirmed: tuple[str, int, int] | None = None
        self._clock_offset = time.time() - time.monotonic()

    def find(self) -> Instance:
        pid, file = self._read()
        process, description = _running(self._machine, pid)
        started = self._machine.procfs.started(process.ticks)
        # The file may have been written before or after a step of the clock.
        offset = min(self._clock_offset, time.time() - time.monotonic())
        if str(process) != self.pinned and started + offset > file.st_mtime + _PIDFILE_LEAD:
            raise NotFoundError(
                f"{self._path} is stale: {description} started after it was written"
            )
        self.pinned = str(process)
        self._confirmed = str(process), file.st_ino, file.st_mtime_ns
        return ProcessTree(self._machine, process, description)

    def recheck(self, identity: str) -> Instance | None:
        try:
            file = os.stat(self._path)  # noqa: PTH116
            if (identity, file.st_ino, file.st_mtime_ns) == self._confirmed:
                return None
        except OSError:
            pass  # `find` says why
        if (found := self.find()).identity != identity:
            return None if self.has_ended(identity) else found
        return None

    def _read(self) -> tuple[int, os.stat_result]:
        try:
            # Non-blocking, in case it is a FIFO.
            with os.fdopen(os.open(self._path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
                # In this order, a write in between leaves a version that is already out of date.
                version, content = os.fstat(file.fileno()), file.read(256) or b""
        except OSError as error:
            raise NotFoundError(f"cannot read {self._path}: {error.strerror}") from None
        match = re.match(rb"(?:\xef\xbb\xbf)?\s*([1-9]\d{0,8})(?:\s|$)", content)
        if not match:
            raise NotFoundError(f"{self._path} does not hold a PID")
        return int(match[1]), version


class CgroupLocator(_ProcessLocator):
    """One process stands for the cgroup: it gets the signals, and its exit ends the run.

    That is the oldest, unless a rejuvenation has left older ones behind. `pinned` is its identity.
    """

    def __init__(self, machine: Machine, name: str) -> None:
        super().__init__(machine)
        self._name = name

    def find(self) -> Instance:
        return self.find_successor(-math.inf)

    def find_successor(self, since: float) -> Instance:
        cgroup = Cgroup.named(self._machine.cgroupfs, self._name)
        try:
            pids = cgroup.pids()
        except OSError as error:
            raise NotFoundError(f"cannot read cgroup {cgroup.folder}: {error.strerror}") from None
        if os.getpid() in pids:
            raise NotFoundError(f"cgroup {cgroup.folder} holds the agent itself")
        members = []
        for pid in pids:
            with contextlib.suppress(NotFoundError):
                members.append(_running(self._machine, pid))
        if not members:
            hidden = f" in sight{self._machine.procfs.why_hidden()}" if pids else ""
            raise NotFoundError(f"cgroup {cgroup.folder} holds no process{hidden}")
        started = self._machine.procfs.started
        process, description = min(
            members,
            key=lambda member: (
                str(member[0]) != self.pinned,
                started(member[0].ticks) < since - _TICK_ERROR,
                member[0].ticks,
                member[0].pid,
            ),
        )
        if started(process.ticks) >= since - _TICK_ERROR > -math.inf or not self.pinned:
            self.pinned = str(process)
        return CgroupTree(self._machine, process, f"{description} in {cgroup.folder}", cgroup)
