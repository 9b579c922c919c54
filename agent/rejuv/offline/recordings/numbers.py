"""Cells to numbers: decimal marks, grouped digits and unit suffixes."""

import contextlib
import itertools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from rejuv.config.units import parse_duration
from rejuv.errors import InputError
from rejuv.offline.recordings import names
from rejuv.offline.recordings.model import Floats, Unit
from rejuv.offline.recordings.table import Column

_MISSING = re.compile(r"[-–—?]*|null|nil|none|nan|n/?a|undefined|no data|[-+]?(inf|infinity|∞)|#.*")
_CELL = re.compile(r"([-+]?[.,]?\d[\d.,]*(?:[ ']\d{3}[\d.,]*)*)([eE][-+]?\d+)?( ?)(\D*)")
_NUMERIC = re.compile(r"[-+−.,'\"=]*\d[\d\s.,'’]*([eE][-+]?\d+)?\D*|(\d+(\.\d+)? ?[a-z]+,? ?){2,4}")
_GROUPED = {
    ".": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}([, ']\d\d\d?)*[, ']\d{3})(\.\d*)?"),
    ",": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}([. ']\d{3})+)(,\d*)?"),
}
#: A mark that can only be decimal, or the other mark used twice.
_PROOF = {
    mark: re.compile(
        rf"^ *[-+]?(?:(?:0?|\d{{4,}}|[1-9]\d{{0,2}}(?:[{other} \xa0\u202f]\d{{3}})+)[{mark}]\d+"
        rf"|\d+[{mark}](?:\d\d?|\d{{4,}})|[1-9]\d{{0,2}}(?:[{other}]\d{{3}}){{2,}})"
        r"(?:[eE][-+]?\d+)?[^\d.,:\n]*$",
        re.M,
    )
    for mark, other in (".,", ",.")
}
_THOUSANDS = {
    mark: re.compile(rf"[{mark}](?<=\d.)(?<!\d{{4}}.)(?<!\b0.)(?=\d{{3}}(?!\d))") for mark in ".,"
}
_EITHER = re.compile(r"^ *[-+]?[1-9]\d{0,2}([.,])\d{3}[^\d.,:\n]*$", re.M)
_JSON = msgspec.json.Decoder(list[float])
_MULTIPLES = {
    "k": 1e3,
    "K": 1e3,
    "M": 1e6,
    "Mil": 1e6,
    "G": 1e9,
    "Bil": 1e9,
    "T": 1e12,
    "Tri": 1e12,
}


@dataclass(frozen=True)
class Numbers:
    #: In bytes, seconds or counts, and NaN for a gap.
    values: Floats
    unit: Unit
    unread: list[int]

    @property
    def count(self) -> int:
        return int(np.isfinite(self.values).sum())


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.strip().casefold()))


def is_numeric(column: Column) -> bool:
    """Whether most of its first cells are numbers, as an address or a pod's name is not."""
    filled = (cell.partition(" / ")[0].strip() for cell in column if cell and not is_missing(cell))
    sample = list(itertools.islice(filled, 200))
    return not sample or 2 * sum(bool(_NUMERIC.fullmatch(cell)) for cell in sample) > len(sample)


def _marked_blocks(column: Column) -> list[str]:
    """Enough cells to learn the mark from. One that later breaks the rule is reported as unread."""
    marked = (block for block in column.blocks if "," in block or "." in block)
    return list(itertools.islice(marked, 1))


def _proven_marks(column: Column) -> Counter[str]:
    """How often each mark is proved decimal."""
    blocks = _marked_blocks(column)
    return +Counter({mark: sum(len(_PROOF[mark].findall(b)) for b in blocks) for mark in ".,"})


def decimal_mark(column: Column, others: Sequence[Column], separator: str) -> str:
    """By the column's own cells, else by the file's, else by what its separator implies."""
    if proven := _proven_marks(column):
        return proven.most_common(1)[0][0]
    if not (doubt := next(filter(None, map(_EITHER.search, _marked_blocks(column))), None)):
        return "."
    elsewhere = sum((_proven_marks(other) for other in others), Counter[str]())
    if len(elsewhere) == 1:
        return next(iter(elsewhere))
    if separator == "," or (doubt[1] == "." and separator != ";"):
        return "."
    row = next(row for row, cell in enumerate(column) if cell == doubt[0])
    raise InputError(
        f"in {column.quote(row)} the {doubt[1]!r} may mark decimals or thousands; "
        "give --decimal point or --decimal comma"
    )


def read_numbers(column: Column, mark: str, unit: Unit) -> Numbers:
    """`unit` is that of a cell with no suffix."""
    reader = _CellReader(mark, unit, names.is_memory(column.name), _m_is_minutes(column, unit))
    parts, unread, start = [], [], 0
    for block in column.blocks:
        try:
            values = reader.read_all(block)
        except ValueError:
            cells = block.split("\n")
            known = {cell: reader.read(cell) for cell in dict.fromkeys(cells)}
            values = np.array([known[cell] for cell in cells], dtype=float)
            unread += [start + row for row, cell in enumerate(cells) if known[cell] is None]
        values[np.abs(values) > 1e100] = np.nan
        parts.append(values)
        start += len(values)
    return Numbers(np.concatenate(parts), reader.column_unit(column), unread)


def _plain(block: str) -> Floats:
    """Most numbers are written as JSON writes them, and its parser is the quickest at hand."""
    try:
        numbers = _JSON.decode("[" + block.replace("\n", ",") + "]") or [math.nan]
    except msgspec.DecodeError:
        numbers = list(map(float, block.split("\n")))
    return np.fromiter(numbers, float, len(numbers))


def _m_is_minutes(column: Column, unit: Unit) -> bool:
    """Only beside other signs of a duration: to Kubernetes `5m` is 5 thousandths of a core."""
    words = set(names.words(column.name))
    named = names.is_time(column.name) or names.is_latency(column.name) or "duration" in words
    timed = any(re.search(r"\d ?(m?s|h|d)\b", cell) for cell in column.sample(500))
    return unit.quantity == "duration" or named or timed


class _CellReader:
    def __init__(self, mark: str, unit: Unit, memory: bool, minutes: bool) -> None:
        self._minutes = minutes
        self._mark, self._unit, self._memory = mark, unit, memory or unit.quantity == "size"
        self._suffixes: Counter[tuple[Unit, str]] = Counter()
        self._meanings: dict[tuple[str, str], tuple[Unit, str]] = {}
        #: Whether any cell but a zero has come with no suffix.
        self.bare = False

    def read_all(self, block: str) -> Floats:
        """Many times faster than `read` on each cell. ValueError unless all are simple."""
        if (grouping := ".,"[self._mark == "."]) in block:
            block = _THOUSANDS[grouping].sub("", block)
            if grouping in block:
                raise ValueError
        block = block.replace(",", ".")
        with contextlib.suppress(ValueError):
            values = _plain(block)
            self.bare = self.bare or bool(np.any(np.abs(values) > 0))
            return np.asarray(values.clip(-1e200, 1e200) * self._unit.scale)
        cells = block.split("\n")
        ends = list(map(str.lstrip, cells, itertools.repeat("0123456789.-")))
        digits = map(str.removesuffix, cells, ends)
        values = np.array([float(cell or "nan") for cell in digits]).clip(-1e200, 1e200)
        places = {end: place for place, end in enumerate(dict.fromkeys(ends))}
        if len(places) > 20 or any(letter.isdigit() for end in places for letter in end):
            raise ValueError
        which = np.fromiter(map(places.__getitem__, ends), int, len(ends))
        for end, place in places.items():
            rows = which == place
            if np.isnan(values[rows]).any() and not is_missing(end):
                raise ValueError
            if np.any(np.abs(values[rows]) > 0):
                if (scale := self.read(f"1{end}")) is None:
                    raise ValueError
                values[rows] *= scale
        return values

    def read(self, cell: str) -> float | None:
        """NaN for a gap, and None for what is not a number."""
        if not cell.isascii():
            cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'")
        cell = cell.strip().strip("'\"=").partition(" / ")[0]  # docker stats adds the limit
        match = _CELL.fullmatch(cell)
        if not match or not _GROUPED[self._mark].fullmatch(match[1]):
            return math.nan if is_missing(cell) else self._duration(cell)
        digits, exponent, space, suffix = match.groups("")
        digits = re.sub(rf"[^-+\d{self._mark}]", "", digits).replace(",", ".")
        number = float(digits + exponent)
        if not suffix:
            self.bare = self.bare or number != 0
            return number * self._unit.scale
        if len(suffix.split()) > 1 and suffix.split()[0] not in _MULTIPLES:
            return None
        if (space, suffix) not in self._meanings:
            self._meanings[space, suffix] = self._meaning(space, suffix)
        meaning = self._meanings[space, suffix]
        self._suffixes[meaning] += 1
        return number * meaning[0].scale

    def _duration(self, cell: str) -> float | None:
        try:
            seconds = parse_duration(cell.lower().replace(", ", " "))
        except ValueError:
            return None
        self._suffixes[Unit("duration"), ""] += 1
        return seconds

    def _meaning(self, space: str, suffix: str) -> tuple[Unit, str]:
        """The unit of a suffix, and the part of it that is only a label, such as `req/s`."""
        word = suffix.casefold()
        if len(word) == 1 and word in "kmgt" and self._memory and not space:
            return names.SIZE_UNITS[word + "b"], ""
        if re.fullmatch(r"[kmgt]i?o", word):  # octets
            return self._meaning(space, word[:-1] + "b")
        if re.fullmatch(r"[kmgtp]b", word):
            return Unit("size", 1000.0 ** ("kmgtp".index(word[0]) + 1)), ""
        if word in names.UNITS or (suffix == "m" and self._minutes):
            return names.UNITS.get(word, names.UNITS["min"]), ""
        if word.endswith("/s") and word[:-2] in names.SIZE_UNITS:
            return Unit(scale=self._meaning(space, suffix[:-2])[0].scale), "B/s"
        prefix, _, label = suffix.partition(" ")
        if prefix in _MULTIPLES:
            return Unit(self._unit.quantity, _MULTIPLES[prefix] * self._unit.scale), label
        return self._unit, suffix

    def column_unit(self, column: Column) -> Unit:
        if not self._suffixes:
            return self._unit
        kinds = {label or unit.quantity for unit, label in self._suffixes} - {"number"}
        usual = self._suffixes.most_common(1)[0][0][0]
        if len(kinds) > 1:
            listed = ", ".join(map(repr, sorted(kinds)[:4]))
            raise InputError(f"column {column.name!r} mixes units: {listed}")
        if self.bare and self._unit == Unit() and kinds & {"size", "duration"}:
            raise InputError(
                f"column {column.name!r} has numbers with a unit and numbers without; "
                "give the unit of the latter with --unit"
            )
        if usual.quantity == "number":
            return Unit()
        return self._unit if self._unit.quantity == usual.quantity else usual
