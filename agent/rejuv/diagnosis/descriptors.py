"""Descriptors by kind. Only their links are read, so a hung filesystem holds nothing up."""

import contextlib
import os
import posixpath
from collections import Counter
from collections.abc import Iterator, Sequence

from rejuv.diagnosis import sockets
from rejuv.diagnosis.evidence import Deadline, Table, Tally

_DELETED = " (deleted)"
_MOST_FOLDERS_NAMED = 8


def links(folder: str, deadline: Deadline) -> Iterator[tuple[str, str]]:
    """The path of each descriptor of the process at /proc/PID, and what it leads to."""
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        for number in os.listdir(f"{folder}/fd"):  # noqa: PTH208
            deadline.check()
            with contextlib.suppress(FileNotFoundError):
                yield (path := f"{folder}/fd/{number}"), os.readlink(path)  # noqa: PTH115


def socket_inode(link: str) -> int | None:
    return int(link[8:-1]) if link.startswith("socket:[") else None


def total(folder: str) -> int:
    """How many a process has, or 0 if that cannot be told."""
    try:
        return os.stat(f"{folder}/fd").st_size or len(os.listdir(f"{folder}/fd"))  # noqa: PTH116, PTH208
    except OSError:
        return 0


def by_kind(folders: Sequence[str], deadline: Deadline) -> tuple[Table, Counter[str]]:
    """Also the bytes that each name of memfd holds, which need be in no mapping."""
    tally, files, inodes = Tally(), Counter[tuple[str, str]](), Counter[int]()
    memfds: dict[int, tuple[str, int]] = {}
    holder = ""
    for folder in folders:
        for path, link in links(folder, deadline):
            if inode := socket_inode(link):
                inodes[inode] += 1
                holder = holder or folder
            elif link.startswith("/memfd:"):
                tally.add("memfds", 1, link.removesuffix(_DELETED))
                with contextlib.suppress(OSError):
                    status = os.stat(path)  # noqa: PTH116
                    memfds[status.st_ino] = link, status.st_blocks * 512
            elif link.startswith("/dev/") and not link.startswith("/dev/shm/"):
                tally.add("devices", 1, link)
            elif link.startswith("/"):
                kind = "deleted files" if link.endswith(_DELETED) else "open files"
                files[kind, posixpath.dirname(link)] += 1
            else:
                tally.add(_other_kind(link))
    _count_files(files, tally)
    if inodes:
        _count_sockets(holder, inodes, tally, deadline)
    held = Counter[str]()
    for name, size in memfds.values():
        held[name] += size
    return tally.table(), held


def _other_kind(link: str) -> str:
    family, _, rest = link.partition(":")
    if family == "anon_inode":
        return f"of the kind {rest.strip('[]')}"
    return "pipes" if family == "pipe" else f"of the kind {family}"


def _count_files(files: Counter[tuple[str, str]], tally: Tally) -> None:
    """Many folders side by side, as when each file has a temporary one, count as one."""
    siblings = Counter((kind, posixpath.dirname(folder)) for kind, folder in files)
    for (kind, folder), count in files.items():
        parent = posixpath.dirname(folder)
        is_one_of_many = count < _MOST_FOLDERS_NAMED < siblings[kind, parent]
        tally.add(kind, count, f"in {posixpath.join(parent, '*') if is_one_of_many else folder}")


def _count_sockets(folder: str, inodes: Counter[int], tally: Tally, deadline: Deadline) -> None:
    found = sockets.internet(folder, lambda inode, _user: inode in inodes, deadline)
    for inode, kind, place in sockets.described(found):
        tally.add(kind, inodes.pop(inode, 0), place)
    for inode, path in sockets.unix(folder, deadline) if inodes else ():
        tally.add("Unix sockets", inodes.pop(inode, 0), path and f"at {path}")
    # The kernel lists no TCP socket that was reset, or never connected.
    tally.add("sockets with no connection", inodes.total())


def from_outside(folder: str, count: int, deadline: Deadline) -> Table:
    """What needs no privilege: anyone may see which user a socket belongs to."""
    owner = os.stat(f"{folder}/task").st_uid  # noqa: PTH116
    found = sockets.internet(folder, lambda _inode, user: user == owner, deadline)
    tally = Tally()
    # More sockets than descriptors would show that other processes share the user.
    for _, kind, place in sockets.described(found) if len(found) <= count else ():
        tally.add(f"{kind} (its user's)", 1, place)
    tally.add("of unknown kind", count - tally.amounts.total())
    return tally.table()
