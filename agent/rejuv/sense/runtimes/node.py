"""Node's heap: the pages that V8 has mapped, which leaves out Buffers and other native memory."""

import itertools
import re
import signal
from collections.abc import Mapping as Table

from rejuv.sense.reading import Reading
from rejuv.sense.runtimes.mapped import Bound, MappedHeap
from rejuv.sense.runtimes.recognize import thread_names
from rejuv.sense.runtimes.runtime import (
    HeapError,
    Mapping,
    arguments_of,
    environment_of,
    physical_memory,
)

_MIB, _GIB = 1 << 20, 1 << 30
#: V8 asks for each page at an aligned, random address below those that the kernel would choose.
_PAGE, _PAGES_END = 1 << 18, 1 << 46
#: There are two, but V8 shrinks them as the old generation fills, so the whole sum is not reached.
_SEMI_SPACES = 1.5
_FLAG = re.compile(
    r"--(max[-_](?:old[-_]space|semi[-_]space|heap)[-_]size(?:[-_]percentage)?)[= ](\d{1,9})"
)
_PM2_ARGUMENTS = re.compile(r'"(?:node_args|NODE_OPTIONS)": ?(\[[^\]]*\]|"[^"]*")')


def heap_bound(
    arguments: list[str], environment: Table[str, str], physical: float, largest_semi_space: int
) -> Bound:
    """The old generation's limit, plus what the young one holds as that is neared."""
    # A process title overwrites the arguments. pm2 leaves a copy of Node's in the environment,
    # though in its newer releases only in cluster mode.
    from_pm2 = [
        environment.get("node_args", ""),
        *_PM2_ARGUMENTS.findall(environment.get("pm2_env", "")),
    ]
    text = " ".join([environment.get("NODE_OPTIONS", ""), *from_pm2, *arguments])
    flags = {name.replace("_", "-"): int(n) for name, n in _FLAG.findall(text) if int(n)}
    old = min(max(physical / 2, 256 * _MIB), (4 if physical >= 15 * _GIB else 2) * _GIB)
    semi_space = max(largest_semi_space * min(old / (2 * _GIB), 1), _MIB)
    young = _SEMI_SPACES * (flags.get("max-semi-space-size", 0) * _MIB or semi_space)
    if share := flags.get("max-old-space-size-percentage"):
        return Bound(physical * share / 100 + young, "--max-old-space-size-percentage")
    if size := flags.get("max-old-space-size"):
        return Bound(size * _MIB + young, "--max-old-space-size, plus room for young objects")
    if size := flags.get("max-heap-size"):
        return Bound(size * _MIB, "--max-heap-size")
    titled = len(arguments) == 1 and not {"node_args", "pm2_env"} & environment.keys()
    return Bound(old + young, "V8's default" + ", unless its title hides a flag" * titled)


def heap_pages(mappings: list[Mapping]) -> int:
    return sum(
        mapping.size
        for mapping in mappings
        if mapping.access == b"rw-p" and mapping.start < _PAGES_END and not mapping.start % _PAGE
    )


def isolates(mappings: list[Mapping]) -> int:
    """Each worker thread has a heap and a limit of its own, and a range reserved for its code."""

    def is_code_range(mapping: Mapping) -> bool:
        return 100 * _MIB < mapping.size <= 512 * _MIB

    # It is executable as a whole in newer releases, and only where it is used in older ones.
    whole = sum(is_code_range(one) and b"x" in one.access for one in mappings)
    in_part = sum(
        b"x" in used.access and used.end == rest.start and is_code_range(rest)
        for used, rest in itertools.pairwise(mappings)
    )
    return whole or in_part or 1


class Node(MappedHeap):
    title = "Node process"
    aborts_with = signal.SIGABRT

    def measure(self, mappings: list[Mapping]) -> dict[str, Reading]:
        if not (pages := heap_pages(mappings)):
            raise HeapError("V8's pages cannot be told from other memory here; scrape its heap")
        assert self.bound
        size, source = self.bound
        return {"heap": Reading(float(pages), size * isolates(mappings), source)}

    def find_bound(self) -> Bound:
        machine, pid = self._machine, self._pid
        # The releases that name their threads are also those with the larger young generation.
        is_new = any("V8Worker" in name for name in thread_names(machine.procfs, pid))
        return heap_bound(
            arguments_of(machine, pid),
            environment_of(machine, pid),
            physical_memory(machine, pid),
            (64 if is_new else 16) * _MIB,
        )
