"""A cgroup's use and limits, in version 1 or 2 of the hierarchy."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from rejuv.sense.procfs import parse_numbers, read_file

# Version 1 spells "no limit" as the largest count of pages.
_UNLIMITED = 1 << 60
_KERNEL_MEMORY = ("slab_unreclaimable", "kernel_stack", "pagetables", "percpu", "sock")


class Room(NamedTuple):
    """How much more of a resource may be used, and who says so."""

    amount: float
    source: str
    #: By everyone who shares it.
    used: float = math.inf


def _number(path: Path) -> int | None:
    try:
        value = int(read_file(path))
    except (OSError, ValueError):
        return None
    return value if value < _UNLIMITED else None


def _numbers(path: Path) -> dict[str, int]:
    try:
        return parse_numbers(read_file(path))
    except OSError:
        return {}


def _resident(stat: dict[str, int]) -> int:
    """Memory that cannot be reclaimed: no page cache, no slab cache, no MADV_FREE pages."""
    prefix, anonymous = ("total_", "total_rss") if "total_rss" in stat else ("", "anon")
    mapped = stat.get(anonymous, 0) + stat.get(f"{prefix}shmem", 0)
    # MADV_FREE pages still count as anonymous, but have moved to the file lists.
    listed = sum(stat.get(prefix + key, 0) for key in ("active_anon", "inactive_anon"))
    return min(mapped, listed + stat.get(f"{prefix}unevictable", 0)) if listed else mapped


def _lineage(folder: Path) -> Iterator[Path]:
    """It and its parents. In a container only the top of the path may be mounted."""
    return (path for path in (folder, *folder.parents) if (path / "cgroup.procs").exists())


class Cgroup:
    def __init__(self, memory: Path, pids: Path) -> None:
        self.folder, self._pids = memory, pids

    @classmethod
    def named(cls, root: Path, name: str) -> "Cgroup":
        """`name` is a path within the hierarchy, or a folder."""
        path = Path(name)
        unified = (root / "cgroup.controllers").exists()
        if path.is_relative_to(root):
            path = Path(*path.relative_to(root).parts[0 if unified else 1 :])
        elif path.is_absolute() and (path / "cgroup.procs").exists():
            return cls(path, path)
        inner = str(path).lstrip("/")
        if unified:
            return cls(root / inner, root / inner)
        return cls(root / "memory" / inner, root / "pids" / inner)

    @classmethod
    def holding(cls, root: Path, membership: bytes) -> "Cgroup":
        """From the content of /proc/PID/cgroup."""
        folders = {}
        for line in os.fsdecode(membership).splitlines():
            controllers, _, path = line.partition(":")[2].partition(":")
            for controller in controllers.split(","):
                folders[controller] = root / controller / path.lstrip("/")
        unified = folders.get("", root)
        return cls(folders.get("memory", unified), folders.get("pids", unified))

    def pids(self) -> list[int]:
        """Its processes and those of the cgroups below it."""
        pids = [int(word) for word in read_file(self.folder / "cgroup.procs").split()]
        try:
            with os.scandir(self.folder) as entries:
                below = [Path(entry) for entry in entries if entry.is_dir(follow_symlinks=False)]
        except OSError:
            below = []
        for folder in below:
            try:
                pids += Cgroup(folder, folder).pids()
            except OSError:
                continue
        # A process in another PID namespace is listed as 0.
        return [pid for pid in pids if pid]

    def memory(self) -> float | None:
        """What cannot be reclaimed, swap included. None where memory is not accounted."""
        stat = _numbers(self.folder / "memory.stat")
        if "total_rss" in stat:
            return float(_resident(stat) + stat.get("total_swap", 0))
        if "anon" in stat:
            return float(_resident(stat) + (_number(self.folder / "memory.swap.current") or 0))
        return None

    def oom_kills(self) -> int:
        events = _numbers(self.folder / "memory.events")
        return (events or _numbers(self.folder / "memory.oom_control")).get("oom_kill", 0)

    def memory_room(self) -> list[Room]:
        rooms = []
        for folder in _lineage(self.folder):
            for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
                if (cap := _number(folder / name)) is not None:
                    stat = _numbers(folder / "memory.stat")
                    used = _resident(stat) + sum(stat.get(key, 0) for key in _KERNEL_MEMORY)
                    rooms.append(Room(cap - used, f"{folder}/{name}", used))
        return rooms

    def task_room(self) -> list[Room]:
        rooms = []
        for folder in _lineage(self._pids):
            if (cap := _number(folder / "pids.max")) is not None:
                used = _number(folder / "pids.current") or 0
                rooms.append(Room(cap - used, f"{folder}/pids.max", used))
        return rooms
