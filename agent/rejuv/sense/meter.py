"""One process's memory, descriptors and threads: the hot path of the sweep."""

import contextlib
import math
import os
import re

from rejuv.sense.machine import Machine
from rejuv.sense.overlap import parse_overlap
from rejuv.sense.procfs import Rlimits, read_file

_STATUS = re.compile(rb"\n(?:VmSize|RssAnon|RssShmem|VmSwap|Threads):\s+(\d+)")
_PAGE = float(os.sysconf("SC_PAGE_SIZE"))
_KEPT_OPEN = (("statm", os.O_RDONLY), ("task", os.O_PATH), ("fd", os.O_PATH))
_REREAD_RLIMITS_AFTER = 48  # reads
_REMEASURE_AFTER_CHANGE = 0.02
_REMEASURE_OVERLAP_AFTER, _REMEASURE_MOVED_AFTER, _REMEASURE_AFTER = 6, 64, 128  # reads


class Meter:
    """`update` raises ProcessLookupError or FileNotFoundError once the process has exited."""

    __slots__ = (
        "_anonymous", "_files", "_freed", "_highest_measured", "_inode", "_lazy_frees", "_lender",
        "_machine", "_measured_anonymous", "_measured_read", "_not_private", "_overlap",
        "_own_shmem", "_path", "_reads", "_review_at", "_rlimits_at", "_shared", "_shmem", "_statm",
        "address_space", "fds", "forked", "pid", "rlimits", "threads", "ticks", "wants_rollup",
    )  # fmt: skip

    def __init__(self, machine: Machine, pid: int) -> None:
        self._machine, self.pid = machine, pid
        self._path = f"{machine.procfs.root}/{pid}"
        self._files: tuple[int, ...] = ()
        self._inode = -1
        self._statm = self._shared = b""
        self._reads = self._measured_read = self._rlimits_at = self._review_at = 0
        self._anonymous = self._shmem = self._overlap = self._not_private = self._freed = 0.0
        #: The process whose address space it runs in, as between vfork and exec.
        self._lender: Meter | None = None
        self._measured_anonymous = self._highest_measured = 0.0
        self._own_shmem: float | None = None
        self._lazy_frees = math.nan
        self.address_space = self.threads = 0.0
        #: None where they may not be counted.
        self.fds: float | None = None
        self.rlimits = Rlimits()
        self.wants_rollup = False
        try:
            if machine.procfs.is_real and machine.take_descriptors(len(_KEPT_OPEN)):
                self._keep_open()
            stat = machine.procfs.stat(pid)
        except OSError:
            self.close()
            raise
        self.ticks, self.forked = stat.ticks, stat.forked

    def _keep_open(self) -> None:
        # Open files stay with this very process, whoever gets its PID next.
        try:
            for name, flags in _KEPT_OPEN:
                self._files += (os.open(f"{self._path}/{name}", flags),)
        finally:
            self._machine.return_descriptors(len(_KEPT_OPEN) - len(self._files))

    def close(self) -> None:
        for descriptor in self._files:
            os.close(descriptor)
        self._machine.return_descriptors(len(self._files))
        self._files = ()

    @property
    def memory(self) -> float:
        """Its own memory, and its share of what it has in common with others."""
        if self._lender:
            return 0.0
        own = self._anonymous - self._overlap - self._freed
        return (own if own > 0 else 0.0) + (self._shmem and self.shmem)

    @property
    def shmem(self) -> float:
        return self._shmem if self._own_shmem is None else min(self._own_shmem, self._shmem)

    @property
    def footprint(self) -> float:
        """Its memory if it shared none."""
        return max(self._anonymous - self._freed, 0.0) + self._shmem

    @property
    def layout(self) -> tuple[float, bytes]:
        """Changes with its mappings: their size, and that of the writable ones."""
        return self.address_space, b"".join(self._statm.split()[5:])

    @property
    def anonymous(self) -> float:
        return self._anonymous

    @property
    def private(self) -> float:
        """The anonymous memory that its exit would free."""
        return max(self._anonymous - self._not_private - self._freed, 0.0)

    def assume_shared_with(self, parent: "Meter") -> None:
        """Until smaps_rollup says better, which it may never, a fork has no pages of its own."""
        if not self._overlap:
            self._overlap = self._not_private = min(self._anonymous, parent._anonymous)
        if self._own_shmem is None:
            self._own_shmem = 0.0
        self._lender = parent
        self.check_lender()

    def check_lender(self) -> None:
        """Two processes in one address space each show all of it as their own."""
        if lender := self._lender:
            self._lender = None
            with contextlib.suppress(OSError):
                # A fork's figures differ at once, since it does not inherit mapped file pages.
                paths = (f"{one._path}/statm" for one in (self, lender, self))
                columns = zip(*(map(int, read_file(path).split()) for path in paths), strict=True)
                if all(min(a, b) <= theirs <= max(a, b) for a, theirs, b in columns):
                    self._lender = lender

    def forget_sharing(self) -> None:
        self._overlap, self._not_private, self._own_shmem = 0.0, 0.0, None

    def update(self) -> bool:
        """Read it, and say whether anything may have changed."""
        self._reads = reads = self._reads + 1
        if self._files:
            statm_file, task_folder, fd_folder = self._files
            # statm is a fraction of the cost of status, and moves whenever status's memory does.
            statm = os.pread(statm_file, 128, 0)
            threads, fds = os.fstat(task_folder).st_nlink - 2, os.fstat(fd_folder).st_size
        elif self._machine.procfs.is_real:
            statm, threads, fds = self._look_by_path()
        else:
            self._check_alive()
            self._read_status()
            statm, threads, fds = self._statm, int(self.threads), 0
        if statm != self._statm:
            self.threads = float(threads)
            self._take_statm(statm)
        elif threads == self.threads and 0 < fds == self.fds and reads < self._review_at:
            return False
        else:
            self.threads = float(threads)
        self._count_fds(fds)
        self._review(reads)
        return True

    def _look_by_path(self) -> tuple[bytes, int, int]:
        statm = read_file(f"{self._path}/statm")
        fds = os.stat(f"{self._path}/fd").st_size  # noqa: PTH116
        tasks = os.stat(f"{self._path}/task")  # noqa: PTH116
        # Whoever gets its PID next has another inode.
        if tasks.st_ino != self._inode:
            self._check_alive()
            self._inode = tasks.st_ino
        return statm, tasks.st_nlink - 2, fds

    def _review(self, reads: int) -> None:
        """Look at what can change with no sign in statm: limits, sharing and MADV_FREE."""
        near = self._near_an_rlimit()
        if near or reads >= self._rlimits_at:
            # Often at first, when services set their own limits, and then seldom.
            self._rlimits_at = reads + min(3 * reads, _REREAD_RLIMITS_AFTER + self.pid % 32)
            with contextlib.suppress(PermissionError):
                self.rlimits = self._machine.procfs.rlimits(self.pid)
            near = self._near_an_rlimit()
        patience = (
            _REMEASURE_OVERLAP_AFTER
            if self._overlap or self._freed
            else _REMEASURE_AFTER + self.pid % 128
        )
        if reads >= self._measured_read + patience and not self.wants_rollup:
            if self._overlap or self._freed or self._shmem or self._may_have_freed_lazily():
                self.wants_rollup = True
            else:
                self._measured_read = reads
        self._review_at = 0 if near else min(self._rlimits_at, self._measured_read + patience)

    def _near_an_rlimit(self) -> bool:
        files, _, address_space = self.rlimits
        return (self.fds or 0) > files / 2 or self.address_space > address_space / 2

    def _check_alive(self) -> None:
        stat = self._machine.procfs.stat(self.pid)
        if stat.exited or stat.ticks != self.ticks:
            raise ProcessLookupError

    def _take_statm(self, statm: bytes) -> None:
        size, resident, shared, _ = statm.split(b" ", 3)
        # It lumps shmem in with files and omits swap, so it serves while neither can have moved.
        if shared == self._shared and size != b"0" and not self._machine.swap_is_used():
            anonymous = (int(resident) - int(shared)) * _PAGE
            self._take_memory(int(size) * _PAGE, anonymous, self._shmem)
        else:
            self._read_status()
        # With no memory it is exiting, or lives on in threads that statm does not show.
        self._statm, self._shared = b"" if size == b"0" else statm, shared

    def _read_status(self) -> None:
        procfs = self._machine.procfs
        numbers = _STATUS.findall(procfs.read(f"{self.pid}/status"))
        if len(numbers) != 5:
            numbers = self._status_of_any_thread()
        size, anonymous, shmem, swap, self.threads = map(float, numbers)
        self._take_memory(size * 1024, (anonymous + swap) * 1024, shmem * 1024)

    def _take_memory(self, size: float, anonymous: float, shmem: float) -> None:
        self.address_space, self._anonymous, self._shmem = size, anonymous, shmem
        # What it has let go of, as it does at exec, it no longer shares.
        if anonymous < self._overlap:
            self._overlap = self._not_private = anonymous
        used, measured = anonymous + shmem, self._measured_anonymous
        if self.wants_rollup or abs(used - measured) <= _REMEASURE_AFTER_CHANGE * measured:
            return
        if self._overlap or self._freed or shmem:
            self.wants_rollup = True
        elif (
            used > (1 + _REMEASURE_AFTER_CHANGE) * self._highest_measured
            or self._reads >= self._measured_read + _REMEASURE_MOVED_AFTER
        ):
            self.wants_rollup = self._may_have_freed_lazily()

    def _may_have_freed_lazily(self) -> bool:
        """Since this was last asked. With nothing shared, only such pages could pass for a leak."""
        before, self._lazy_frees = self._lazy_frees, self._machine.lazy_frees()
        return self._lazy_frees != before

    def _status_of_any_thread(self) -> list[bytes]:
        """A leader with no memory is on its way out, or has left its threads to carry on."""
        self._check_alive()
        for thread in os.listdir(f"{self._path}/task"):  # noqa: PTH208
            with contextlib.suppress(OSError):
                status = self._machine.procfs.read(f"{self.pid}/task/{thread}/status")
                if len(numbers := _STATUS.findall(status)) == 5:
                    return numbers
        raise ProcessLookupError

    def _count_fds(self, folder_size: int) -> None:
        if folder_size:
            self.fds = float(folder_size)
            return
        # Before Linux 6.2 the folder has no size, and listing it takes privilege.
        try:
            self.fds = float(len(os.listdir(f"{self._path}/fd")))  # noqa: PTH208
        except PermissionError:
            self.fds = None

    def take_rollup(self, rollup: bytes) -> None:
        if found := parse_overlap(rollup):
            self._overlap, self._not_private, self._freed, _ = found
            self._own_shmem = found.own_shmem if self._shmem else None
        self._measured_anonymous = self._anonymous + self._shmem
        self._highest_measured = max(self._highest_measured, self._measured_anonymous)
        self._measured_read, self._review_at, self.wants_rollup = self._reads, 0, False
