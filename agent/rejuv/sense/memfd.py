"""Memory in files that only a descriptor keeps alive: memfds, and deleted files on a tmpfs.

A process's own figures show only the part that it maps.
"""

import contextlib
import functools
import os
from collections.abc import Collection, Iterator
from typing import NamedTuple

from rejuv.sense.background import Pending
from rejuv.sense.machine import Machine
from rejuv.sense.meter import Meter
from rejuv.sense.procfs import Procfs

_BLOCK = 512
_FEW_DESCRIPTORS = 100
_UPDATES_BETWEEN_LOOKS = 64
# Looking costs a system call for each descriptor. So the host's shared memory must first have
# moved by this many bytes, and by this share of the target's memory.
_RISE_TO_SEARCH, _SHARE_TO_SEARCH = 4 << 20, 0.1
_MOVE_TO_FOLLOW, _SHARE_TO_FOLLOW = 128 << 10, 0.005


class _Held(NamedTuple):
    """The sizes of the files, by whether any part is mapped."""

    unmapped: float = 0.0
    mapped: float = 0.0


class MemoryFiles:
    __slots__ = ("_held", "_host_shmem", "_mapped_shmem", "_pending", "_updates", "is_active")

    def __init__(self) -> None:
        self._held, self._updates = _Held(), 0
        #: As of the last look.
        self._host_shmem = self._mapped_shmem = 0.0
        self._pending: Pending[_Held] | None = None
        #: Whether it wants `update` at every sweep.
        self.is_active = False

    def update(self, machine: Machine, meters: Collection[Meter], memory: float) -> float:
        """What the files hold beyond the `memory` that is counted already."""
        self._updates += 1
        on_host, mapped = machine.shared_memory(), sum(meter.shmem for meter in meters)
        if self._pending and self._pending.result is not None:
            self._held, self._pending = self._pending.result, None
        if not self._pending and self._is_due(on_host, mapped, memory):
            self._host_shmem, self._mapped_shmem = on_host, mapped
            self._look(machine, meters)
        self.is_active = bool(self._pending or any(self._held))
        return self._held.unmapped + max(self._held.mapped - mapped, 0.0)

    def _is_due(self, on_host: float, mapped: float, memory: float) -> bool:
        # Others' use may hide a move.
        if self._updates % _UPDATES_BETWEEN_LOOKS == 0:
            return True
        if any(self._held):
            moved = abs(on_host - self._host_shmem) + abs(mapped - self._mapped_shmem)
            return moved > max(_MOVE_TO_FOLLOW, _SHARE_TO_FOLLOW * memory)
        self._host_shmem = min(self._host_shmem, on_host)
        return on_host - self._host_shmem > max(_RISE_TO_SEARCH, _SHARE_TO_SEARCH * memory)

    def _look(self, machine: Machine, meters: Collection[Meter]) -> None:
        procfs, pids = machine.procfs, [meter.pid for meter in meters]
        # What it held all along should not show as a step, if a quick look will do.
        if self._updates == 1 and sum(meter.fds or 0 for meter in meters) <= _FEW_DESCRIPTORS:
            self._held = _Held(mapped=sum(_sizes(procfs, pids).values()))
            if not self._held.mapped:
                return
        self._pending = machine.background.request(functools.partial(_measure, procfs, pids))


def _sizes(procfs: Procfs, pids: list[int]) -> dict[tuple[int, int], int]:
    sizes: dict[tuple[int, int], int] = {}
    for pid in pids:
        with contextlib.suppress(OSError):
            for file in _memory_files(procfs, pid):
                sizes[file.st_dev, file.st_ino] = file.st_blocks * _BLOCK
    return sizes


def _measure(procfs: Procfs, pids: list[int]) -> _Held:
    sizes = _sizes(procfs, pids)
    mapped: set[tuple[int, int]] = set()
    for pid in pids if any(sizes.values()) else ():
        with contextlib.suppress(OSError):
            mapped.update(_mapped_deleted_files(procfs, pid))
    in_maps = sum(size for file, size in sizes.items() if file in mapped)
    return _Held(sum(sizes.values()) - in_maps, in_maps)


def _memory_files(procfs: Procfs, pid: int) -> Iterator[os.stat_result]:
    in_memory = functools.cache(lambda: _tmpfs_mounts(procfs, pid))
    with os.scandir(f"{procfs.root}/{pid}/fd") as entries:
        for entry in entries:
            with contextlib.suppress(FileNotFoundError):
                # Only what is known to be in memory is asked for its size: a disk may hang.
                name = os.readlink(entry.path)  # noqa: PTH115
                if name.endswith(" (deleted)") and (
                    name.startswith("/memfd:") or _mount_of(procfs, pid, entry.name) in in_memory()
                ):
                    yield entry.stat()


def _tmpfs_mounts(procfs: Procfs, pid: int) -> set[bytes]:
    lines = procfs.read(f"{pid}/mountinfo").splitlines()
    return {line.partition(b" ")[0] for line in lines if b" - tmpfs " in line}


def _mount_of(procfs: Procfs, pid: int, descriptor: str) -> bytes:
    after = procfs.read(f"{pid}/fdinfo/{descriptor}").partition(b"mnt_id:")[2]
    return after.partition(b"\n")[0].strip()


def _mapped_deleted_files(procfs: Procfs, pid: int) -> Iterator[tuple[int, int]]:
    for line in procfs.read(f"{pid}/maps").split(b"\n"):
        if line.endswith(b" (deleted)"):
            _, _, _, device, inode, _ = line.split(maxsplit=5)
            major, minor = device.split(b":")
            yield os.makedev(int(major, 16), int(minor, 16)), int(inode)
