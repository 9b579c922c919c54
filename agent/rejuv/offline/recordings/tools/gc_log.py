"""HotSpot's GC logs, unified (Java 9 on) and older: the heap after each collection."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TextIO

from rejuv.config.units import format_size
from rejuv.errors import InputError
from rejuv.offline.recordings.tools import log as known
from rejuv.offline.recordings.tools.log import Log, Meaning, Tool, plain_lines

_HEAP, _CAPACITY = "heap after GC", "heap size"
_SIZE = r"\d+(?:[.,]\d+)?[BKMG]"
_DATE = r"\d{4}-\d\d-\d\dT[\d:.,]+(?:[-+][\d:]+|Z)?"
#: G1's Remark and Cleanup pauses report a heap whose young objects have not been collected.
_UNIFIED = re.compile(
    r"GC\((?P<id>\d+)\) (?:Pause (?:Young|Full|Mixed|Initial Mark \(|Degenerated)"
    r"|Concurrent cleanup|(?:Garbage|Major|Minor) Collection)"
    rf".*?{_SIZE}(?:\(\d+%\))?->(?P<after>{_SIZE})\((?:(?P<size>{_SIZE})|\d+%)\)"
)
_OLD_START = re.compile(
    rf"(?:(?P<date>{_DATE}): *)?(?:(?P<uptime>\d+[.,]\d{{3}}): *)?(?:#\d+: )?"
    r"\[(?P<kind>Full GC|GC(?: cleanup| remark| concurrent)?)"
)
#: The figures of a generation follow its name and a colon, and those of the whole heap do not.
_OLD_HEAP = re.compile(
    rf"(?:Heap: {_SIZE}\({_SIZE}\)|(?<=[^:\s])\s+{_SIZE}|^\s+{_SIZE})"
    rf"->(?P<after>{_SIZE})\((?P<size>{_SIZE})\)"
)
_MAXIMUM = re.compile(rf"(?:\] |Heap )Max Capacity: ({_SIZE})|-XX:MaxHeapSize=(\d+)")
_CLEARS_THE_OLD = re.compile(
    r"Full|[Mm]ixed|CMS|Tenured:.*secs|Concurrent cleanup|(?:Garbage|Major) Collection"
)
_EVENT = re.compile(r"\] GC\(\d+\) |\d: \[(?:Full )?GC")
_YEAR = 365 * 86400


@dataclass(frozen=True)
class _Collection:
    line: int
    date: str
    uptime: float | None
    #: Its number in the JVM's life, where the log gives one.
    count: int | None
    after: str
    size: str


def _unified(number: int, line: str, found: re.Match[str]) -> _Collection:
    before = line[: found.start()]
    date, uptime = (written[0] if (written := re.search(_DATE, before)) else ""), None
    for amount, unit in re.findall(r"\[ *(\d+(?:[.,]\d+)?)(s|ms|ns) *\]", before):
        seconds = float(amount.replace(",", ".")) / {"s": 1, "ms": 1e3, "ns": 1e9}[unit]
        if seconds > 20 * _YEAR:
            date = date or f"{seconds:.3f}"
        elif uptime is None:
            uptime = seconds
    return _Collection(number, date, uptime, int(found["id"]), found["after"], found["size"] or "")


class _Parser:
    def __init__(self) -> None:
        self.maximum: float | None = None
        self.is_a_log = self.cleared_the_old = False

    def collections(self, lines: Iterable[str]) -> Iterator[_Collection]:
        started = None
        for number, line in enumerate(lines, start=1):
            line = line[:2000]
            self.is_a_log = self.is_a_log or bool(_EVENT.search(line))
            if "Max" in line and (found := _MAXIMUM.search(line)):
                self.maximum = _bytes(found[1] or f"{found[2]}B")
            if "->" in line and not self.cleared_the_old:
                self.cleared_the_old = bool(_CLEARS_THE_OLD.search(line))
            if "GC(" in line and (found := _UNIFIED.search(line)):
                yield _unified(number, line, found)
                continue
            if "GC" in line and (found := _OLD_START.search(line)):
                started = found if found["kind"] in ("GC", "Full GC") else None
                self.cleared_the_old |= found["kind"] == "Full GC" or "mixed" in line
            self.cleared_the_old |= "CMS-concurrent-sweep" in line
            if started and "->" in line and (found := _OLD_HEAP.search(line)):
                uptime = float(started["uptime"].replace(",", ".")) if started["uptime"] else None
                yield _Collection(number, started["date"] or "", uptime, None, *found.groups())
                started = None


def _bytes(size: str) -> float:
    return float(size[:-1].replace(",", ".")) * 1024.0 ** "BKMG".index(size[-1])


def _read(text: TextIO, log: Log) -> None:
    parser, life = _Parser(), 1
    last = None
    for one in parser.collections(plain_lines(text)):
        # Shenandoah reports twice in a cycle, and the later figure is the one after it.
        if last and (one.count is None or one.count != last.count):
            _add(last, life, log)
            life += _is_new_jvm(last, one)
        last = one
    if not last:
        if parser.is_a_log:
            raise InputError(
                "this JVM's GC log gives no size of the heap after a collection; "
                "record it with -Xlog:gc, or before Java 9 with -verbose:gc"
            )
        return
    _add(last, life, log)
    log.meanings[_HEAP] = Meaning("heap", known.MIB, capacity=parser.maximum or _CAPACITY)
    if not parser.maximum and last.size:
        size = format_size(_bytes(last.size))
        log.notes.append(
            f"The log does not state the largest heap. Its size, now {size}, is taken for the "
            "limit if it has stopped growing. --limit gives the real one."
        )
    if not parser.cleared_the_old:
        log.notes.append(
            "The log has only young collections, so growth may be garbage that a full one frees."
        )


def _is_new_jvm(last: _Collection, one: _Collection) -> bool:
    """Rotated files that were joined out of order go back in their dates too."""
    if one.date < last.date:
        return False
    if one.uptime is not None and last.uptime is not None:
        return bool(one.date) and one.uptime < last.uptime / 2
    return (one.count or 0) < (last.count or 0) / 2


def _add(one: _Collection, life: int, log: Log) -> None:
    time = one.date or ("" if one.uptime is None else f"{one.uptime:.3f}s")
    log.add(one.line, time, (_HEAP, _CAPACITY), [one.after, one.size], pid=str(life))


TOOL = Tool(
    "a JVM's GC log",
    known.signature(r"\bGC\(\d+\) |\[(?:Full )?GC\b|\[gc[,\] ]|^CommandLine flags: "),
    _read,
    lambda _: None,
    "-Xlog:gc or -XX:+PrintGCDateStamps",
)
