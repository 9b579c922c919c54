"""A cgroup's use and limits, in version 1 or 2 of the hierarchy."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from rejuv.sense.procfs import read_file

# Version 1 spells "no limit" as the largest count of pages.
_UNLIMITED = 1 << 60
#: Stands for a cgroup that is not in sight. No file can be below it.
_NOWHERE = Path(os.devnull)
_CAPS = ("memory.max", "memory.high", "memory.limit_in_bytes", "memory.memsw.limit_in_bytes")
_KERNEL_MEMORY = ("slab_unreclaimable", "kernel_stack", "pagetables", "percpu", "sock")


class Room(NamedTuple):
    """How much more of a resource may be used, and who says so."""

    amount: float
    source: str
    #: By everyone who shares it.
    used: float = math.inf


def _number(folder: Path | str, name: str) -> int | None:
    try:
        value = int(read_file(f"{folder}/{name}"))
    except (OSError, ValueError):
        return None
    return value if value < _UNLIMITED else None


def _numbers(folder: Path | str, name: str) -> dict[str, int]:
    try:
        words = read_file(f"{folder}/{name}").decode().split()
        return dict(zip(words[::2], map(int, words[1::2]), strict=True))
    except (OSError, ValueError):
        return {}


def _resident(stat: dict[str, int]) -> int:
    """Memory that cannot be reclaimed: no page cache, no slab cache, no MADV_FREE pages."""
    prefix, anonymous = ("total_", "total_rss") if "total_rss" in stat else ("", "anon")
    mapped = stat.get(anonymous, 0) + stat.get(f"{prefix}shmem", 0)
    # MADV_FREE pages still count as anonymous, but have moved to the file lists.
    listed = sum(stat.get(prefix + key, 0) for key in ("active_anon", "inactive_anon"))
    return min(mapped, listed + stat.get(f"{prefix}unevictable", 0)) if listed else mapped


def _lineage(folder: Path) -> Iterator[str]:
    """It and its parents, as far as they are mounted. As text, since paths are slow to join."""
    path = str(folder)
    while path:
        if os.access(f"{path}/cgroup.procs", os.F_OK):
            yield path
        path = path.rpartition("/")[0]


def _mapped_swap_cache(stat: dict[str, int]) -> int:
    """Pages that were read back in, and keep their place in swap for a while."""
    listed = stat.get("active_anon", 0) + stat.get("inactive_anon", 0)
    on_their_way_out = max(listed - stat["anon"] - stat.get("shmem", 0), 0)
    return max(stat.get("swapcached", 0) - on_their_way_out, 0)


def _in_use(stat: dict[str, int]) -> int:
    return _resident(stat) + sum(stat.get(key, 0) for key in _KERNEL_MEMORY)


def _folder_of(pid: int, mount: Path, path: str) -> Path | None:
    """The folder for a path in /proc/PID/cgroup. None if the mounted part does not hold it.

    In a container the top of the mount is the agent's own cgroup, with the agent's own limits.
    """
    parts = [part for part in path.split("/") if part]
    if ".." not in parts and (folder := mount.joinpath(*parts)).exists():
        return folder
    # The path starts from the agent's cgroup namespace, and the mount from somewhere else.
    inner = [part for part in parts if part != ".."]
    candidates = [mount.joinpath(*inner[start:]) for start in range(len(inner) + 1)]
    for depth in ("*/", "*/*/") if ".." in parts else ():
        candidates += [above.joinpath(*inner) for above in mount.glob(depth)]
    for folder in candidates:
        with contextlib.suppress(OSError):
            if b"%d" % pid in read_file(folder / "cgroup.procs").split():
                return folder
    return None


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
    def holding(cls, root: Path, membership: bytes, pid: int) -> "Cgroup":
        """From the content of /proc/PID/cgroup."""
        paths: dict[str, str] = {}
        for line in os.fsdecode(membership).splitlines():
            controllers, _, path = line.partition(":")[2].partition(":")
            paths |= dict.fromkeys(controllers.split(","), path)

        def folder(controller: str) -> Path:
            hierarchy = controller if controller in paths else ""
            return _folder_of(pid, root / hierarchy, paths.get(hierarchy, "/")) or _NOWHERE

        return cls(folder("memory"), folder("pids"))

    @property
    def is_in_sight(self) -> bool:
        return self.folder != _NOWHERE

    def above(self, word: str) -> "Cgroup | None":
        """The lowest of it and its parents that has `word` in its name."""
        memory, pids = (
            next((path for path in (folder, *folder.parents) if word in path.name), _NOWHERE)
            for folder in (self.folder, self._pids)
        )
        return None if memory == _NOWHERE else Cgroup(memory, pids)

    def pids(self) -> list[int]:
        """Its processes and those of the cgroups below it."""
        pids = [int(word) for word in read_file(f"{self.folder}/cgroup.procs").split()]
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
        stat = _numbers(self.folder, "memory.stat")
        if "total_rss" in stat:
            return float(_in_use(stat) + stat.get("total_swap", 0))
        if "anon" in stat:
            swap = _number(self.folder, "memory.swap.current") or 0
            return float(_in_use(stat) + (swap and max(swap - _mapped_swap_cache(stat), 0)))
        return None

    def accounts_swap(self) -> bool:
        """Before Linux 5.8, many systems had to be booted with swapaccount=1 for that."""
        has_file = (self.folder / "memory.swap.current").exists()
        return has_file or "total_swap" in _numbers(self.folder, "memory.stat")

    def tasks(self) -> int | None:
        """Its threads and its zombies, if it has a count of its own."""
        return _number(self._pids, "pids.current")

    def oom_kills(self) -> int:
        events = _numbers(self.folder, "memory.events")
        return (events or _numbers(self.folder, "memory.oom_control")).get("oom_kill", 0)

    def swappiness(self) -> int | None:
        """Only version 1 has one for each cgroup."""
        return _number(self.folder, "memory.swappiness")

    def swap_room(self, on_host: float) -> float:
        rooms = [on_host]
        for folder in _lineage(self.folder) if on_host else ():
            if (cap := _number(folder, "memory.swap.max")) is not None:
                rooms.append(cap - (_number(folder, "memory.swap.current") or 0))
        return max(min(rooms), 0.0)

    def memory_room(self, swap: float) -> tuple[list[Room], float]:
        """The room before an OOM kill, and the room before it is throttled or swapped out."""
        rooms, unhindered = [], math.inf
        for folder in _lineage(self.folder):
            caps = {name: cap for name in _CAPS if (cap := _number(folder, name)) is not None}
            stat = _numbers(folder, "memory.stat") if caps else {}
            used = _in_use(stat)
            for name, cap in caps.items():
                room, source = cap - used, f"{folder}/{name}"
                if name == "memory.memsw.limit_in_bytes":
                    rooms.append(Room(room - stat.get("total_swap", 0), source, used))
                    continue
                if name != "memory.high":
                    rooms.append(Room(room + swap, source + (", and swap" if swap else ""), used))
                if name == "memory.high" or swap:
                    unhindered = min(unhindered, room)
        return rooms, unhindered

    def task_room(self) -> list[Room]:
        rooms = []
        for folder in _lineage(self._pids):
            if (cap := _number(folder, "pids.max")) is not None:
                used = _number(folder, "pids.current") or 0
                rooms.append(Room(cap - used, f"{folder}/pids.max", used))
        return rooms
