"""How much of a process's anonymous memory is not its own, measured off the sweep.

Forked workers share pages with their parent, and MADV_FREE pages are free for the taking.
Only smaps_rollup tells, and it costs 14 ms a GiB with the target's address space locked.
"""

import contextlib
import functools
import time
from collections.abc import Callable, Iterator

from rejuv.sense.procfs import Procfs, parse_numbers
from rejuv.workers import Workers

_SHARE_OF_TIME = 0.01
_BURST_SECONDS = 0.5

_Request = tuple[list[int], Callable[[dict[int, bytes]], None]]


def parse_overlap(rollup: bytes) -> float | None:
    pages = parse_numbers(rollup)
    if "Anonymous" not in pages:
        return None
    if "Pss_Anon" in pages:
        shared = pages["Anonymous"] - pages["Pss_Anon"]
    else:
        shared = min(pages.get("Shared_Dirty", 0), pages["Anonymous"])
    swapped = pages.get("Swap", 0) - pages.get("SwapPss", 0)
    return float(shared + swapped + pages.get("LazyFree", 0))


def parse_not_private(rollup: bytes) -> float:
    pages = parse_numbers(rollup)
    # Shared_Dirty counts shared memory too, but no anonymous page is shared by less than half.
    most = 2 * (pages["Anonymous"] - pages.get("Pss_Anon", 0))
    shared = min(pages.get("Shared_Dirty", 0), pages["Anonymous"], most)
    return float(shared + pages.get("LazyFree", 0))


def parse_own_shmem(rollup: bytes) -> float | None:
    own = parse_numbers(rollup).get("Pss_Shmem")
    return None if own is None else float(own)


class RollupReader:
    def __init__(self, procfs: Procfs) -> None:
        self._procfs = procfs
        self._worker = Workers("rollup", 1)
        self._credit = _BURST_SECONDS
        self._last = time.monotonic()
        self._held: list[_Request] | None = None

    @contextlib.contextmanager
    def holding(self) -> Iterator[None]:
        """Start on requests only afterwards: two threads that make system calls slow each other."""
        held: list[_Request] = []
        self._held = held
        try:
            yield
        finally:
            self._held = None
            if held:
                self._worker.submit(functools.partial(self._serve, held))

    def request(self, pids: list[int], deliver: Callable[[dict[int, bytes]], None]) -> None:
        """`deliver` runs in another thread, with nothing for a file that cannot be read.

        A family is read together, since its members' shares add up only at one moment.
        """
        if (held := self._held) is None:
            self._worker.submit(functools.partial(self._serve, [(pids, deliver)]))
        else:
            held.append((pids, deliver))

    def _serve(self, requests: list[_Request]) -> None:
        for pids, deliver in requests:
            deliver(self._read(pids))

    def _read(self, pids: list[int]) -> dict[int, bytes]:
        if self._credit < 0:
            time.sleep(-self._credit / _SHARE_OF_TIME)
        now, cpu = time.monotonic(), time.thread_time()
        self._credit = min(self._credit + (now - self._last) * _SHARE_OF_TIME, _BURST_SECONDS)
        self._last = now
        rollups = dict.fromkeys(pids, b"")
        for pid in pids:
            with contextlib.suppress(OSError):
                rollups[pid] = self._procfs.read(f"{pid}/smaps_rollup")
        self._credit -= time.thread_time() - cpu
        return rollups
