"""Who is whose child, for the whole host, from one listing of /proc a sweep."""

import contextlib
import os

from rejuv.sense.procfs import Procfs


class Families:
    def __init__(self, procfs: Procfs) -> None:
        self._procfs = procfs
        self._inodes: dict[str, int] = {}
        self._parents: dict[int, int] = {}
        self._children: dict[int, set[int]] = {}
        self._agent = os.getpid()
        #: Rises whenever any process comes or goes.
        self.generation = 0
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
        for name, _ in self._inodes.items() - inodes.items():
            if name.isdigit():
                self._remove(int(name))
        for name, _ in inodes.items() - self._inodes.items():
            if name.isdigit() and int(name) != self._agent:
                with contextlib.suppress(OSError):
                    self._add(int(name))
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
            found.update(dict.fromkeys(children))
            waiting += children
        return list(found)[1:]

    def _add(self, pid: int) -> None:
        self._parents[pid] = parent = self._procfs.stat(pid).parent
        self._children.setdefault(parent, set()).add(pid)

    def _remove(self, pid: int) -> None:
        parent = self._parents.pop(pid, None)
        if parent in self._children:
            self._children[parent].discard(pid)
            if not self._children[parent]:
                del self._children[parent]
        for orphan in self._children.pop(pid, ()):
            with contextlib.suppress(OSError):
                self._add(orphan)
