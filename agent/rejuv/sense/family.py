"""Who descends from whom, for the whole host, from one listing of /proc a sweep.

A helper that detaches gets a new parent, but stays in the family: by having been seen in it,
by its session, or by being a fork of the same program image.
"""

import contextlib
import os
from collections.abc import Collection

from rejuv.sense.procfs import Procfs, Stat


class Families:
    def __init__(self, procfs: Procfs) -> None:
        self._procfs = procfs
        self._inodes: dict[str, int] = {}
        self._ticks: dict[int, int] = {}
        #: The nearest living ancestors that are known, and the reverse.
        self._parents: dict[int, tuple[int, ...]] = {}
        self._children: dict[int, set[int]] = {}
        #: The process that loaded each image with exec, and the reverse.
        self._loaders: dict[int, int] = {}
        self._images: dict[int, int] = {}
        self._agent = os.getpid()
        self._images_differ = False
        with contextlib.suppress(OSError, ValueError):
            self._images_differ = int(procfs.read("sys/kernel/randomize_va_space")) > 0
        #: Rises whenever any process comes or goes.
        self.generation = 0
        #: Those that `is_zombie` has found.
        self.zombies: set[int] = set()
        self.stale = True

    def refresh(self) -> None:
        self.stale = False
        try:
            with os.scandir(self._procfs.root) as entries:
                # A reused PID has a new inode, so only newcomers' stat files are read.
                inodes = {entry.name: entry.inode() for entry in entries}
        except OSError:
            return
        if inodes == self._inodes:
            return
        newcomers = {}
        for name, _ in inodes.items() - self._inodes.items():
            if name.isdigit() and int(name) != self._agent:
                with contextlib.suppress(OSError):
                    newcomers[int(name)] = self._procfs.stat(int(name))
        for name, _ in self._inodes.items() - inodes.items():
            if name.isdigit() and (pid := int(name)) in self._ticks:
                # The kernel also renews the inode of a process when memory is short.
                if pid in newcomers and newcomers[pid].ticks == self._ticks[pid]:
                    del newcomers[pid]
                else:
                    self._remove(pid)
        for pid, stat in newcomers.items():
            self._ticks[pid] = stat.ticks
            if self._images_differ and stat.image and not stat.forked:
                self._loaders[stat.image], self._images[pid] = pid, stat.image
        for pid, stat in newcomers.items():
            self._link(pid, self._ancestors(stat))
        self._inodes = inodes
        self.generation += 1

    def descendants(self, root: int) -> list[int]:
        """Parents before their children. The agent and its hooks are nobody's descendants."""
        if root not in self._children:
            return []
        found = dict.fromkeys([root])
        waiting = [root]
        while waiting:
            children = [pid for pid in self._children.get(waiting.pop(), ()) if pid not in found]
            found.update(dict.fromkeys(sorted(children)))
            waiting += children
        return list(found)[1:]

    def children(self, pid: int) -> Collection[int]:
        return self._children.get(pid, ())

    def is_zombie(self, pid: int) -> bool:
        if pid not in self.zombies and pid in self._ticks:
            with contextlib.suppress(OSError):
                if self._procfs.stat(pid).exited:
                    self.zombies.add(pid)
        return pid in self.zombies

    def _ancestors(self, stat: Stat) -> tuple[int, ...]:
        # A session's number is that of the process that began it, and is not reused while it lasts.
        return stat.parent, stat.session, self._loaders.get(stat.image, 0) if stat.forked else 0

    def _link(self, pid: int, ancestors: tuple[int, ...]) -> None:
        known = tuple({one for one in ancestors if one != pid and one in self._ticks})
        self._parents[pid] = known
        for ancestor in known:
            self._children.setdefault(ancestor, set()).add(pid)

    def _remove(self, pid: int) -> None:
        del self._ticks[pid]
        self.zombies.discard(pid)
        self._loaders.pop(self._images.pop(pid, 0), None)
        parents = self._parents.pop(pid)
        for parent in parents:
            self._children[parent].discard(pid)
            if not self._children[parent]:
                del self._children[parent]
        for orphan in self._children.pop(pid, ()):
            self._link(orphan, self._parents[orphan] + parents)
