"""What a tool's reader fills in: rows of text, and what the tool means by each heading."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TextIO, TypeVar

import msgspec

from rejuv.errors import InputError
from rejuv.offline.recordings import names
from rejuv.offline.recordings.delimited import split_rows
from rejuv.offline.recordings.model import MOST_SERIES, Hints, Role, Unit
from rejuv.offline.recordings.source import JSON
from rejuv.offline.recordings.table import SPACES, Table

NUMBER = Unit()
BYTES, KIB, MIB, GIB = (Unit("size", 1024.0**power) for power in range(4))
#: A number as tools print it in any locale, perhaps scaled for people to read.
AMOUNT = re.compile(r"-?\d+(?:[.,]\d+)?(?:[kKmMgGtTP]i?B?|[B%])?")

_ESCAPES = re.compile(r"\x1b(?:\[[0-9;?]*[A-Za-z]|\(B)|[\0\ufeff\x1a]")
_T = TypeVar("_T")


@dataclass(frozen=True)
class Meaning:
    #: What is measured, in plain words. By default the heading says it.
    measure: str = ""
    unit: Unit = NUMBER
    role: Role | None = "gauge"
    falling: bool | None = False
    #: Where it runs out: a number, or the heading of the column that holds it.
    capacity: float | str | None = None


CONTEXT, COUNTER = Meaning(role="context"), Meaning(role="counter")
RESIDENT, VIRTUAL = Meaning("resident memory", KIB), Meaning("virtual memory", KIB)
THREADS = Meaning("threads")
FREE = Meaning("free memory", KIB, falling=True)
AVAILABLE = Meaning("available memory", KIB, falling=True)
CACHE = Meaning("page cache", KIB, "context")
SIZE_IN_CONTEXT = Meaning(unit=KIB, role="context")


def by_name(heading: str) -> Meaning:
    """For a heading that the user chose, and not the tool."""
    return Meaning(unit=names.unit_of(heading), role=None, falling=None)


class Log:
    """A table for each distinct list of headings, after a time, an owner and a process id."""

    def __init__(self, hints: Hints) -> None:
        self.hints = hints
        self.tables: dict[tuple[str, ...], Table] = {}
        self.notes: list[str] = []
        #: Meanings that the log itself states, which go before the tool's usual ones.
        self.meanings: dict[str, Meaning] = {}
        #: Where times are only clocks: the line from which each day's midnight holds.
        self.midnights: dict[int, float] = {}
        #: Of an export that may have been through a spreadsheet, which groups digits.
        self.separator = SPACES
        self.is_timed = False
        self.skipped: list[int] = []
        #: Owners that come and go between samples.
        self.passing: set[str] = set()

    def add(
        self,
        line: int,
        time: str,
        headings: tuple[str, ...],
        cells: Sequence[str],
        *,
        owner: str = "",
        pid: str = "",
    ) -> None:
        if time.isalpha() or (self.is_timed and not time):  # such as a row of totals
            self.skip(line)
            return
        if (table := self.tables.get(headings)) is None:
            if len(self.tables) >= 2 * MOST_SERIES:
                raise InputError(f"there are more than {MOST_SERIES:,} series; export fewer")
            table = self.tables[headings] = Table(["time", "", "pid", *headings], SPACES)
        self.is_timed = self.is_timed or bool(time)
        table.add(line, [time, owner, pid, *cells])

    def skip(self, line: int) -> None:
        self.skipped.append(line)


@dataclass(frozen=True)
class Tool:
    #: To follow "Read from".
    name: str
    #: Whether the first lines are its output. If `read` then finds no row, they were not.
    wrote: Callable[[str], object]
    read: Callable[[TextIO, Log], None]
    #: None for a column that holds no amount.
    meaning: Callable[[str], Meaning | None]
    #: How to record it with times, for a tool that can leave them out.
    timed_by: str = "`date` before each sample"


def signature(pattern: str) -> Callable[[str], object]:
    return re.compile(pattern, re.M).search


def json_signature(pattern: str) -> Callable[[str], object]:
    return lambda head: JSON.match(head) and re.search(pattern, head)


def plain_lines(lines: Iterable[str]) -> Iterator[str]:
    """Without colours, the marks of joined files, and the fences of a pasted block."""
    for line in lines:
        if "\x1b" in line or "\0" in line or "\ufeff" in line or "\x1a" in line:
            line = _ESCAPES.sub("", line)
        yield "" if line.startswith("```") else line


def rows(text: TextIO, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The cells of each line that has any, and its number."""
    for number, cells in split_rows(plain_lines(text), separator, 0):
        if any(cells := [cell.strip() for cell in cells]):
            yield number, cells


def documents(text: TextIO, kind: type[_T]) -> Iterator[_T]:
    """One JSON document, or several in a row, as the pages of a query or lines of an export are."""
    whole, decoder, gap = text.read(), json.JSONDecoder(), re.compile(r"[\s\ufeff`\0\x1a]*")
    start = JSON.match(whole)
    place = start.start(2) if start else 0
    try:
        while place < len(whole):
            document, place = decoder.raw_decode(whole, place)
            yield msgspec.convert(document, kind, strict=False)
            place = found.end() if (found := gap.match(whole, place)) else place
    except (ValueError, msgspec.ValidationError, RecursionError) as error:
        raise InputError(f"the JSON is damaged, or not as its tool writes it: {error}") from None
