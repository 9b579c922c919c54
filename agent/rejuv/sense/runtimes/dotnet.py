"""The memory that .NET's collector has committed, where it has a hard limit."""

import contextlib
import os
from collections.abc import Iterator
from collections.abc import Mapping as Table

import msgspec

from rejuv.sense.reading import Reading
from rejuv.sense.runtimes.mapped import Bound, MappedHeap
from rejuv.sense.runtimes.runtime import (
    HeapError,
    Mapping,
    arguments_of,
    cgroup_memory_limit,
    environment_of,
    open_regular,
    physical_memory,
)

_MIB = 1 << 20
_GUARD_PAGES = (4096, 16384, 65536)
_MALLOC_ARENA = 64 * _MIB


def heap_bound(
    environment: Table[str, str], settings: Table[str, object], physical: float, in_cgroup: bool
) -> Bound | None:
    """`settings` are the configProperties of the program's runtimeconfig.json."""
    for name, unit in (("HeapHardLimit", 1.0), ("HeapHardLimitPercent", physical / 100)):
        # Variables are hexadecimal, with or without 0x.
        given = [(f"{prefix}_GC{name}", environment, 16) for prefix in ("DOTNET", "COMPlus")]
        for key, table, base in (*given, (f"System.GC.{name}", settings, 0)):
            with contextlib.suppress(KeyError, ValueError):
                if (number := int(str(table[key])[:20], base)) > 0:
                    return Bound(number * unit, key)
    if in_cgroup:
        return Bound(max(0.75 * physical, 20 * _MIB), ".NET's default, 75% of the memory limit")
    return None


def committed(mappings: list[Mapping], bound: float) -> int:
    """The collector reserves at least twice its limit in one piece, and commits parts of that."""
    return max(
        (
            sum(one.size for one in run if one.access == b"rw-p")
            for run in _reservations(mappings)
            if sum(one.size for one in run if one.access == b"---p") >= bound / 2
        ),
        default=0,
    )


def _reservations(mappings: list[Mapping]) -> Iterator[list[Mapping]]:
    """Runs of adjoining mappings, split at thread stacks and malloc's arenas."""
    run: list[Mapping] = []
    for one in mappings:
        if run and run[-1].end != one.start:
            yield run
            run = []
        if run and _is_stack_or_arena(run[-1], one):
            yield run[:-1]
            run = []
        else:
            run.append(one)
    yield run


def _is_stack_or_arena(first: Mapping, second: Mapping) -> bool:
    if first.access == b"---p":
        return first.size in _GUARD_PAGES and second.size >= _MIB
    return not first.start % _MALLOC_ARENA and second.end - first.start == _MALLOC_ARENA


class Dotnet(MappedHeap):
    title = ".NET process"

    def measure(self, mappings: list[Mapping]) -> dict[str, Reading]:
        # With no hard limit the heap may take all memory, which that signal covers.
        if not (bound := self.bound):
            return {}
        if not (used := committed(mappings, bound.size)):
            raise HeapError("its heap cannot be told from other memory here; scrape it")
        return {"heap": Reading(float(used), *bound)}

    def find_bound(self) -> Bound | None:
        machine, pid = self._machine, self._pid
        return heap_bound(
            environment_of(machine, pid),
            self._settings(),
            physical_memory(machine, pid),
            cgroup_memory_limit(machine, pid) is not None,
        )

    def _settings(self) -> dict[str, object]:
        process = f"{self._machine.procfs.root}/{self._pid}"
        arguments = arguments_of(self._machine, self._pid)
        programs = [one.removesuffix(".dll") for one in arguments if one.endswith(".dll")][:1]
        with contextlib.suppress(OSError):
            programs.append(os.readlink(f"{process}/exe"))  # noqa: PTH115
        for program in programs:
            base = f"{process}/root" if program.startswith("/") else f"{process}/cwd/"
            with contextlib.suppress(
                OSError, ValueError, LookupError, TypeError, RecursionError, msgspec.DecodeError
            ):
                with os.fdopen(open_regular(f"{base}{program}.runtimeconfig.json"), "rb") as file:
                    text = file.read(_MIB).removeprefix(b"\xef\xbb\xbf")
                return dict(msgspec.json.decode(text)["runtimeOptions"]["configProperties"])
        return {}
