"""How much of a process's memory is not its own.

Forked workers share pages with their parent, and MADV_FREE pages are free for the taking.
Only smaps_rollup tells, and it costs 14 ms a GiB with the target's address space locked.
"""

import contextlib
from collections.abc import Iterable
from typing import NamedTuple

from rejuv.sense.procfs import Procfs, parse_numbers


class Overlap(NamedTuple):
    #: Other processes' shares of its anonymous memory.
    shared: float
    #: The whole of the anonymous pages that others have a share of.
    not_private: float
    freed: float
    #: Its own share of the shared memory that it maps. None before Linux 5.3.
    own_shmem: float | None


def parse_overlap(rollup: bytes) -> Overlap | None:
    pages = parse_numbers(rollup)
    if "Anonymous" not in pages:
        return None
    # Files and shared memory are in this total too, so it is only an upper bound.
    shared = not_private = min(pages.get("Shared_Dirty", 0), pages["Anonymous"])
    if "Pss_Anon" in pages:
        shared = pages["Anonymous"] - pages["Pss_Anon"]
        # No page is shared by less than half.
        not_private = min(not_private, 2 * shared)
    swapped = pages.get("Swap", 0) - pages.get("SwapPss", 0)
    return Overlap(shared + swapped, not_private, pages.get("LazyFree", 0), pages.get("Pss_Shmem"))


def read_rollups(procfs: Procfs, pids: Iterable[int]) -> dict[int, bytes]:
    """Empty for a file that cannot be read. A family's shares add up only at one moment."""
    rollups = dict.fromkeys(pids, b"")
    for pid in rollups:
        with contextlib.suppress(OSError):
            rollups[pid] = procfs.read(f"{pid}/smaps_rollup")
    return rollups
