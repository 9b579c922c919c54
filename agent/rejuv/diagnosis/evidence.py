"""What is kept of one life. It is stored, so a field may be added only with a default."""

import heapq
import itertools
import re
import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from enum import StrEnum

from msgspec import Struct

MOST_SNAPSHOTS = 8
MOST_PROCESSES = 200
_MOST_PLACES = 48
_LONGEST_NAME = 48
#: From one of these on, a name may go on with a path, an address or a value.
_END_OF_NAME = re.compile(r"\s*[/\\:=@?].*", re.DOTALL)
_SERIAL = re.compile(r"\b[0-9a-f]{8,}(?:-[0-9a-f]+)*\b|\d+")


class Source(StrEnum):
    MAPPINGS = "mappings"
    #: The two totals stand in where a process may not be looked into.
    MEMORY_TOTALS = "memory_totals"
    DESCRIPTORS = "descriptors"
    DESCRIPTOR_TOTALS = "descriptor_totals"
    ADDRESS_SPACE = "address_space"
    THREADS = "threads"
    CHILDREN = "children"
    ZOMBIES = "zombies"
    HEAP = "heap"
    INSTANCES = "instances"
    GOROUTINES = "goroutines"
    STACKS = "stacks"


class Table(Struct, frozen=True, omit_defaults=True):
    """Bytes or counts by kind. Anyone may be shown a kind. Places are paths and peers."""

    amounts: dict[str, int]
    places: dict[str, dict[str, int]] = {}
    #: No kind, or place, that was left out for want of room had more than this.
    cutoff: int = 0
    place_cutoff: int = 0

    def amount(self, kind: str) -> int:
        return self.amounts.get(kind, self.cutoff)


class Process(Struct, frozen=True, array_like=True):
    pid: int
    ticks: int
    parent: int
    name: str
    memory: int
    descriptors: int
    threads: int


class Snapshot(Struct, frozen=True, kw_only=True):
    #: Unix time, and the monotonic clock.
    at: float
    clock: float
    requests: float | None = None
    tables: dict[Source, Table] = {}
    processes: tuple[Process, ...] = ()


class Evidence(Struct, kw_only=True):
    target: str
    #: The id of the store's Life, where there is one.
    life: str
    identity: str
    #: The monotonic time at which the life began.
    started: float
    limits: dict[str, float] = {}
    snapshots: list[Snapshot] = []
    #: The runtime's answers, which are fewer.
    runtime: list[Snapshot] = []
    #: What could not be done at the last try, by the name of what was tried.
    notes: dict[str, str] = {}
    #: The file that holds what the dump command printed.
    output: str = ""
    #: A rejuvenation began, and has not come to its dump.
    awaits_dump: bool = False
    #: It reaches to a rejuvenation, to advice, or to an operator's asking.
    final: bool = False

    @property
    def at(self) -> float:
        return max((each.at for each in (*self.snapshots, *self.runtime)), default=0.0)

    def is_of_same_life(self, other: "Evidence") -> bool:
        return (self.life, self.identity) == (other.life, other.identity)


def thinned(snapshots: Iterable[Snapshot]) -> list[Snapshot]:
    """In order, with the first, the last, and as even a spread between them as there is."""
    kept = sorted({each.clock: each for each in snapshots}.values(), key=lambda each: each.clock)
    while len(kept) > MOST_SNAPSHOTS:
        del kept[min(range(1, len(kept) - 1), key=lambda i: kept[i + 1].clock - kept[i - 1].clock)]
    return kept


def label(text: str, longest: int = 160) -> str:
    """A target's text as one short line, with control characters spelled out."""
    if not text.isprintable():
        text = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
    return text if len(text) <= longest else text[: longest - 3] + "..."


def command_name(name: str) -> str:
    """A process may call itself anything, such as its whole command line."""
    return label(_END_OF_NAME.sub("", name)[:_LONGEST_NAME]) or "(unnamed)"


def thread_name(name: str) -> str:
    """The same for all the threads of one pool."""
    return _SERIAL.sub("N", command_name(name))


class Tally:
    """Builds a Table of bounded size."""

    def __init__(self, most_kinds: int = 100) -> None:
        self._most_kinds = most_kinds
        self.amounts: Counter[str] = Counter()
        self.places: Counter[tuple[str, str]] = Counter()

    def add(self, kind: str, amount: int = 1, place: str = "") -> None:
        if amount > 0:
            self.amounts[kind] += amount
            if place:
                self.places[kind, place] += amount

    def table(self) -> Table:
        kinds = self.amounts.most_common(self._most_kinds + 1)
        cutoff = kinds.pop()[1] if len(kinds) > self._most_kinds else 0
        amounts = dict(kinds)
        candidates = (each for each in self.places.items() if each[0][0] in amounts)
        largest = heapq.nlargest(_MOST_PLACES + 1, candidates, key=lambda each: each[1])
        place_cutoff = largest.pop()[1] if len(largest) > _MOST_PLACES else 0
        places: defaultdict[str, dict[str, int]] = defaultdict(dict)
        for (kind, place), amount in largest:
            places[label(kind)][label(place)] = amount
        labelled = {label(kind): amount for kind, amount in kinds}
        return Table(labelled, dict(places), cutoff, place_cutoff)


class Deadline:
    def __init__(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds

    @property
    def left(self) -> float:
        return self._end - time.monotonic()

    def check(self) -> None:
        if self.left <= 0:
            raise TimeoutError

    def lines(self, path: str) -> Iterable[bytes]:
        """The lines of a file that may be very long."""
        with open(path, "rb") as file:  # noqa: PTH123
            while batch := list(itertools.islice(file, 2000)):
                self.check()
                yield from batch
