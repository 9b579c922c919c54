"""HotSpot's performance counters, read from the file that it maps them to, without attaching."""

import contextlib
import os
import re
import struct

from rejuv.sense.procfs import Procfs
from rejuv.sense.runtimes.runtime import open_regular

_MAGIC = b"\xca\xfe\xc0\xc0"
_MOST_BYTES = 2 << 20
_MAPPING = re.compile(
    rb"^0*(\w+)-0*(\w+) rw-s \S+ \S+ \d+ +(/.*/hsperfdata_[^/\n]*/\d+)(?: \(deleted\))?$", re.M
)

Counters = dict[str, int | str]


class PerfDataError(Exception):
    """The JVM publishes no counters that can be used. The message says why."""


def open_counters(procfs: Procfs, pid: int) -> int:
    """A descriptor for the file. May block. Raises PerfDataError or PermissionError.

    It is found through the process's own mappings, since a file named after the PID may be
    a dead JVM's, or lie in another mount namespace under another PID.
    """
    mapping = _MAPPING.search(procfs.read(f"{pid}/maps"))
    if not mapping:
        raise PerfDataError(
            "this JVM publishes no counters; start it without -XX:+PerfDisableSharedMem "
            "or -XX:-UsePerfData, as a user that has a name, and with a writable /tmp"
        )
    start, end, path = map(os.fsdecode, mapping.groups())
    process = f"{procfs.root}/{pid}"
    # map_files takes more privilege, and still works once a cleaner of /tmp has been by.
    with contextlib.suppress(OSError):
        return open_regular(f"{process}/map_files/{start}-{end}")
    try:
        return open_regular(f"{process}/root{path}", os.O_NOFOLLOW)
    except FileNotFoundError:
        raise PerfDataError(f"{path} has been deleted; keep cleaners of /tmp off it") from None


def read_counters(procfs: Procfs, pid: int) -> Counters:
    """All of a JVM's counters, once. May block. Raises PerfDataError."""
    try:
        descriptor = open_counters(procfs, pid)
    except OSError as error:
        raise PerfDataError(f"cannot read its counters: {error.strerror}") from None
    try:
        return CounterFile(descriptor).read()
    finally:
        os.close(descriptor)


class CounterFile:
    """Reads the counters whose names have one of `prefixes`. Entries are added, and never move."""

    def __init__(self, descriptor: int, prefixes: tuple[str, ...] = ("",)) -> None:
        self._descriptor, self._prefixes = descriptor, prefixes
        self._layout = b""
        self._entries: dict[str, tuple[int, int]] = {}

    def read(self) -> Counters:
        # Not mmap, which would crash the agent if the file were truncated.
        size = min(os.fstat(self._descriptor).st_size, _MOST_BYTES)
        content = os.pread(self._descriptor, size, 0)
        if not any(content[:4]) and content:
            return {}
        try:
            if content[:4] != _MAGIC:
                raise ValueError
            order = "<" if content[4] == 1 else ">"
            if content[24:32] != self._layout:
                self._entries = self._index(content, order)
                self._layout = content[24:32]
            number = struct.Struct(f"{order}q")
            return {
                name: _text(content[at : at + length])
                if length
                else number.unpack_from(content, at)[0]
                for name, (at, length) in self._entries.items()
            }
        except (struct.error, ValueError, IndexError):
            raise PerfDataError("its counters are malformed") from None

    def _index(self, content: bytes, order: str) -> dict[str, tuple[int, int]]:
        """Where each value lies, and its length if it is text."""
        entry, count = struct.unpack_from(f"{order}II", content, 24)
        header, entries = struct.Struct(f"{order}III4xI"), {}
        for _ in range(min(count, 4096)):
            size, name_at, length, value_at = header.unpack_from(content, entry)
            name = _text(content[entry + name_at : entry + name_at + 256])
            if name.startswith(self._prefixes):
                entries[name] = entry + value_at, min(length, 4096)
            entry += size
        return entries


def _text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode(errors="replace")
