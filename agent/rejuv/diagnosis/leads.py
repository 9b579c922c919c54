"""From one life's snapshots to what grew, likeliest cause first. No I/O and no clock."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple

from msgspec import Struct

from rejuv.diagnosis.evidence import Evidence, Process, Snapshot, Source, Table
from rejuv.diagnosis.mappings import ALLOCATED, CACHED_FILES

_KIB, _MIB, _GIB = 1 << 10, 1 << 20, 1 << 30
_MOST_LEADS = 5
_MOST_PLACES = 3
#: Classes that only hold what some other class has put in them.
PLATFORM_CLASSES = ("java.", "javax.", "jdk.", "sun.", "com.sun.", "scala.", "kotlin.")


class Holder(Struct, frozen=True):
    """The one process, of several, in which most of the growth is."""

    pid: int
    name: str
    #: How many of that name its parent has.
    pool_size: int


class Lead(Struct, frozen=True, kw_only=True):
    resource: str
    what: str
    unit: Literal["bytes", "count"]
    first: int
    last: int
    growth: int
    seconds: float
    per_second: float
    per_request: float | None
    #: None where the load was too even to tell them apart, or is not known.
    grows_with: Literal["time", "requests"] | None
    #: False if it grew in steps, or rose and fell.
    steady: bool
    #: The growth in each folder, file, peer or line of code that has much of it.
    places: dict[str, int]
    process: Holder | None
    #: The built-in signal that counts it, in the same unit.
    signal: str | None


class _Measure(NamedTuple):
    resource: str
    unit: Literal["bytes", "count"]
    signal: str | None
    #: Less growth than this is noise.
    least: int
    #: A great deal, for a service that has less and no lower limit.
    plenty: int
    #: The field of a Process that counts it.
    field: str = ""


_MEMORY = _Measure("memory", "bytes", "memory", _MIB, _GIB, "memory")
_DESCRIPTORS = _Measure("descriptors", "count", "fds", 5, 1024, "descriptors")
_CHILDREN = _Measure("children", "count", "threads", 4, 256)
_MEASURES = {
    Source.MAPPINGS: _MEMORY,
    Source.MEMORY_TOTALS: _MEMORY,
    Source.DESCRIPTORS: _DESCRIPTORS,
    Source.DESCRIPTOR_TOTALS: _DESCRIPTORS,
    Source.ADDRESS_SPACE: _Measure("address space", "bytes", "address_space", 8 * _MIB, 64 * _GIB),
    Source.THREADS: _Measure("threads", "count", "threads", 5, 1024, "threads"),
    Source.CHILDREN: _CHILDREN,
    Source.ZOMBIES: _CHILDREN,
    Source.HEAP: _Measure("heap", "bytes", "heap", _MIB, _GIB),
    Source.INSTANCES: _Measure("heap", "count", None, 20, 1 << 24),
    Source.GOROUTINES: _Measure("goroutines", "count", None, 20, 1 << 14),
    Source.STACKS: _Measure("threads", "count", "threads", 5, 1024),
}
_STAND_INS = {Source.MEMORY_TOTALS: Source.MAPPINGS, Source.DESCRIPTOR_TOTALS: Source.DESCRIPTORS}
#: A cause goes before its effect. This is the most of a resource that one of each can account for.
_ACCOUNTS_FOR: dict[Source, dict[str, float]] = {
    Source.MAPPINGS: {"address space": 4},
    Source.DESCRIPTORS: {"memory": 256 * _KIB},
    Source.DESCRIPTOR_TOTALS: {"memory": 256 * _KIB},
    Source.THREADS: {"memory": 2 * _MIB, "address space": 128 * _MIB},
    Source.STACKS: {"threads": 2},
    Source.GOROUTINES: {"memory": 32 * _KIB},
    Source.HEAP: {"memory": 8},
    Source.INSTANCES: {"heap": math.inf},
}


@dataclass(slots=True)
class _Candidate:
    source: Source
    lead: Lead
    score: float
    #: Most of it is in processes that were not there at first.
    in_newcomers: bool


def leads(evidence: Evidence) -> list[Lead]:
    found = {source: list(_candidates(source, evidence)) for source in _MEASURES}
    for stand_in, better in _STAND_INS.items():
        is_whole = all(better in each.tables for each in evidence.snapshots)
        if is_whole or any(each.lead.what != CACHED_FILES for each in found[better]):
            found[stand_in] = []
    if "address_space" not in evidence.limits:
        found[Source.ADDRESS_SPACE] = []
    found[Source.INSTANCES] = _owning_classes(found[Source.INSTANCES], found[Source.HEAP])
    candidates = [each for group in found.values() for each in group]
    for source in (Source.CHILDREN, *_ACCOUNTS_FOR):
        if cause := max(found[source], key=lambda each: each.score, default=None):
            effects = (each.score for each in candidates if _accounts_for(cause, each))
            cause.score = max(cause.score, 1.01 * max(effects, default=0))
    ranked = sorted(candidates, key=lambda each: -each.score)[:_MOST_LEADS]
    return [each.lead for each in ranked if each.score >= ranked[0].score / 100]


def _accounts_for(cause: _Candidate, effect: _Candidate) -> bool:
    if effect.source is cause.source or (effect.lead.steady and not cause.lead.steady):
        return False
    if cause.source is Source.CHILDREN:
        return effect.in_newcomers
    each = _ACCOUNTS_FOR[cause.source].get(effect.lead.resource, 0)
    return effect.lead.growth <= each * cause.lead.growth


def _owning_classes(instances: list[_Candidate], heap: list[_Candidate]) -> list[_Candidate]:
    """Most leaked bytes are arrays and strings. The lead is the service's class that keeps pace."""
    if not heap:
        return []
    bulk = max(heap, key=lambda each: each.lead.growth).lead.what
    counts = {each.lead.what: each.lead.growth for each in instances}
    return [
        each
        for each in instances
        if is_own_class(each.lead.what) and each.lead.growth >= counts.get(bulk, 0) / 100
    ]


def is_own_class(name: str) -> bool:
    return not (name.startswith(PLATFORM_CLASSES) or name.endswith("[]"))


def _candidates(source: Source, evidence: Evidence) -> Iterator[_Candidate]:
    series = [each for each in (*evidence.snapshots, *evidence.runtime) if source in each.tables]
    if len(series) < 2:
        return
    measure, tables = _MEASURES[source], [each.tables[source] for each in series]
    total = sum(tables[-1].amounts.values())
    scale = min(evidence.limits.get(measure.signal or "") or math.inf, max(total, measure.plenty))
    # Millions of other objects say nothing about how much one class varies.
    least = measure.least if source is Source.INSTANCES else max(measure.least, total / 200)
    times, requests = [each.clock for each in series], _requests(series)
    for kind, values in _columns(source, tables).items():
        growth = values[-1] - values[0]
        if growth < least:
            continue
        by_time = _agreement(values, times)
        by_requests = _agreement(values, requests) if requests else -math.inf
        agreement = max(by_time, by_requests)
        rest = growth - max(after - before for before, after in pairwise(values))
        is_a_step = len(values) > 2 and rest < least / 2
        if (is_a_step or agreement <= 0) and growth < scale / 10:
            continue
        holder, in_newcomers = _whose(series, measure.field, growth)
        lead = Lead(
            resource=measure.resource,
            what=kind,
            unit=measure.unit,
            first=values[0],
            last=values[-1],
            growth=growth,
            seconds=times[-1] - times[0],
            per_second=growth / (times[-1] - times[0]),
            per_request=growth / (requests[-1] - requests[0]) if requests else None,
            grows_with=_grows_with(by_time, by_requests) if requests else None,
            steady=agreement >= 0.6 and not is_a_step,
            places=_places(kind, tables[0], tables[-1], growth),
            process=holder,
            signal=measure.signal,
        )
        weight = max(agreement, 0.1) ** 2 * (0.02 if kind == CACHED_FILES else 1)
        yield _Candidate(source, lead, weight * growth / scale, in_newcomers)


def _columns(source: Source, tables: Sequence[Table]) -> dict[str, list[int]]:
    columns = {kind: [table.amount(kind) for table in tables] for kind in tables[-1].amounts}
    if source is Source.MAPPINGS:
        parts = {kind: [table.amount(kind) for table in tables] for kind in ALLOCATED}
        whole = [sum(values) for values in zip(*parts.values(), strict=True)]
        growth = {kind: values[-1] - values[0] for kind, values in parts.items()}
        named = [kind for kind in growth if growth[kind] >= (whole[-1] - whole[0]) / 5]
        columns = {kind: values for kind, values in columns.items() if kind not in parts}
        columns[" and ".join(sorted(named, key=lambda kind: -growth[kind]))] = whole
    return columns


def _requests(series: Sequence[Snapshot]) -> list[float] | None:
    counts = [each.requests for each in series if each.requests is not None]
    rises = len(counts) == len(series) and counts == sorted(counts) and counts[-1] > counts[0]
    return counts if rises else None


def _agreement(values: Sequence[float], exposure: Sequence[float]) -> float:
    """The share of the growth that came when the exposure did: 1 if they are in proportion.

    A single step scores the share of its own interval, and rising and falling scores below 0.
    """
    growth, whole = values[-1] - values[0], exposure[-1] - exposure[0]
    steps = zip(pairwise(values), pairwise(exposure), strict=True)
    return 1 - sum(abs((b - a) / growth - (y - x) / whole) for (a, b), (x, y) in steps) / 2


def _grows_with(by_time: float, by_requests: float) -> Literal["time", "requests"] | None:
    """One of them, if it leaves far less unexplained than the other."""
    best, other = max(by_time, by_requests), min(by_time, by_requests)
    if best - other < max(0.1, 1 - best):
        return None
    return "time" if by_time > by_requests else "requests"


def _places(kind: str, first: Table, last: Table, growth: int) -> dict[str, int]:
    before = first.places.get(kind, {})
    unlisted = min(first.place_cutoff, first.amount(kind))
    grown = Counter(
        {
            place: now - before.get(place, unlisted)
            for place, now in last.places.get(kind, {}).items()
        }
    )
    return {place: more for place, more in grown.most_common(_MOST_PLACES) if more >= growth / 10}


def _whose(series: Sequence[Snapshot], field: str, growth: int) -> tuple[Holder | None, bool]:
    """The process with most of the growth, and whether most is in processes that are new."""
    last = series[-1].processes
    if not field or len(last) < 2:
        return None, False
    first_seen: dict[tuple[int, int], Process] = {}
    for snapshot in reversed(series):
        first_seen |= {(each.pid, each.ticks): each for each in snapshot.processes}
    grown: dict[Process, int] = {
        each: getattr(each, field) - getattr(first_seen[each.pid, each.ticks], field)
        for each in last
    }
    most = max(grown, key=lambda each: grown[each])
    in_all = sum(max(more, 0) for more in grown.values())
    if grown[most] < 2 / 3 * max(in_all, growth):
        return None, in_all < growth / 2
    pool_size = sum((each.parent, each.name) == (most.parent, most.name) for each in last)
    return Holder(most.pid, most.name, pool_size), False
