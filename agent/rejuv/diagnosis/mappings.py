"""Memory by kind of mapping, from /proc/PID/smaps. Shared pages count once, as shares."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from rejuv.diagnosis.evidence import Tally

HEAP, ARENAS, ANONYMOUS = "the heap", "malloc arenas", "anonymous mappings"
#: One leak is spread over these as the allocator sees fit.
ALLOCATED = (HEAP, ARENAS, ANONYMOUS)
STACKS, SHARED = "thread stacks", "shared memory"
#: The kernel can take these pages back.
CACHED_FILES = "mapped files"
_WRITTEN_FILES = "private copies of mapped files"

_SHARED_NAMES = (b"/dev/shm/", b"/SYSV", b"/memfd:", b"/dev/zero", b"[anon_shmem:")
_FIELDS = (b"Pss:", b"Anonymous:", b"SwapPss:", b"LazyFree:")
_ARENA = 64 << 20
#: The JVM and Go align their heaps as glibc does its arenas, but at low addresses.
_LOWEST_ARENA = 1 << 40
_LARGEST_GUARD = 64 << 10
_LARGEST_STACK = 32 << 20


@dataclass(slots=True)
class _Mapping:
    start: int
    end: int
    access: bytes
    name: bytes
    sizes: dict[bytes, int]

    @property
    def is_reserved(self) -> bool:
        return self.access.startswith(b"---")


_NOTHING = _Mapping(0, 0, b"", b"", {})


def _parse(lines: Iterable[bytes]) -> Iterator[_Mapping]:
    mapping = None
    for line in lines:
        if line[0] in b"0123456789abcdef":
            if mapping:
                yield mapping
            span, access, _, _, _, *name = line.rstrip(b"\n").split(None, 5)
            start, _, end = span.partition(b"-")
            sizes = dict.fromkeys(_FIELDS, 0)
            mapping = _Mapping(int(start, 16), int(end, 16), access, b"".join(name), sizes)
        elif mapping and line.startswith(_FIELDS):
            field, kibibytes, _ = line.split()
            mapping.sizes[field] = int(kibibytes) << 10
    if mapping:
        yield mapping


def _anonymous_kind(before: _Mapping, this: _Mapping, after: _Mapping) -> str:
    end = after.end if after.is_reserved and after.start == this.end else this.end
    if this.start >= _LOWEST_ARENA and this.start % _ARENA == end % _ARENA == 0:
        return ARENAS
    guarded = before.is_reserved and before.end == this.start
    if guarded and before.end - before.start <= _LARGEST_GUARD:
        return STACKS if this.end - this.start <= _LARGEST_STACK else ANONYMOUS
    return ANONYMOUS


def _kind(before: _Mapping, this: _Mapping, after: _Mapping) -> str:
    if this.name == b"[heap]":
        return HEAP
    if this.name.startswith(b"[stack"):
        return STACKS
    if this.name.startswith(_SHARED_NAMES):
        return SHARED
    return CACHED_FILES if this.name.startswith(b"/") else _anonymous_kind(before, this, after)


def count(smaps: Iterable[bytes], memory: Tally, address_space: Tally) -> None:
    mappings = _parse(smaps)
    before, this = _NOTHING, next(mappings, _NOTHING)
    while this is not _NOTHING:
        after = next(mappings, _NOTHING)
        kind, sizes = _kind(before, this, after), this.sizes
        place = os.fsdecode(this.name) if kind in (SHARED, CACHED_FILES) else ""
        held = sizes[b"Pss:"] + sizes[b"SwapPss:"] - sizes[b"LazyFree:"]
        if kind == CACHED_FILES:
            written = min(sizes[b"Anonymous:"] + sizes[b"SwapPss:"], held)
            memory.add(_WRITTEN_FILES, written, place)
            held -= written
        memory.add(kind, held, place)
        address_space.add(kind, this.end - this.start, place)
        before, this = this, after
