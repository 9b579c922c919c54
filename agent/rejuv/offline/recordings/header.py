"""Finds a table's separator and header from its first lines."""

import csv
import itertools
import re
import statistics
from dataclasses import dataclass
from typing import TextIO

from rejuv.errors import InputError
from rejuv.offline.recordings import names
from rejuv.offline.recordings.model import MOST_SERIES
from rejuv.offline.recordings.table import SPACES

LINES_IN_A_CELL = 20
_SEPARATORS = ("\t", ";", ",", "|", SPACES)
_SAMPLE_LINES, _SAMPLE_LETTERS = 300, 300_000
_MOST_COLUMNS = 50_000
_DATE = re.compile(
    r"\d:\d\d(?!\d)|\d[年時时년시] ?\d|\d[-/.]\d\d?[-/.]\d{2,4}(?![.\d])|\d{4}[-/.]\d\d?[-/.]\d"
)
_VALUE = re.compile(
    r"[-+−]?[.,]?\d[\d\s.,'’]{0,40}([eE][-+]?\d+)?[^\W\d]{0,8}[%/]?[a-z]{0,3}"
    r"|(\d+(\.\d+)? ?[a-z]{1,7},? ?){2,4}|(\d\d?[- ]\w{3,9}|\w{3,9} \d\d?),?[- ]\d{2,4}"
    r"|\d{8}[T_-]\d{4,6}Z?"
)
Row = list[str]


@dataclass(frozen=True)
class Layout:
    separator: str
    header: Row | None
    #: How many lines come before the data.
    skip: int
    width: int
    fitness: tuple[bool, bool, bool, float]


def find_layout(text: TextIO) -> Layout:
    sample = _sample(text)
    declared = re.fullmatch(r'\ufeff?"?sep=(.)"?\s*', sample[0]) if sample else None
    separators = declared[1] if declared and declared[1] in _SEPARATORS else _SEPARATORS
    layouts = [layout for separator in separators if (layout := _layout(sample, separator))]
    if not layouts:
        raise InputError("there are no rows of data")
    return max(layouts, key=lambda layout: layout.fitness)


def _sample(text: TextIO) -> list[str]:
    """The first lines. A row with a quoted line break stands whole in the place of its last."""
    lines: list[str] = []
    letters = 0
    for line in itertools.islice(text, _SAMPLE_LINES):
        if max(map(line.count, _SEPARATORS[:-1])) > _MOST_COLUMNS:
            raise InputError(
                f"line {len(lines) + 1} has more than {_MOST_COLUMNS:,} cells, and a run judges "
                f"at most {MOST_SERIES:,} series; export fewer"
            )
        lines.append(line)
        if (letters := letters + len(line)) > _SAMPLE_LETTERS and len(lines) > 5:
            break
    odd = [at for at, line in enumerate(lines) if line.count('"') % 2]
    for start, end in zip(odd[::2], odd[1::2], strict=False):
        opens = lines[start].rpartition('"')[0].rstrip(" \ufeff")[-1:] in ("", *_SEPARATORS)
        if opens and end - start < LINES_IN_A_CELL:
            lines[start : end + 1] = [*[""] * (end - start), "".join(lines[start : end + 1])]
    return lines


def is_value(cell: str) -> bool:
    return len(cell) < 80 and bool(_VALUE.fullmatch(cell) or _DATE.search(cell))


def _is_header(row: Row) -> bool:
    """Series may have numbers for names, but then another column is called something like Time."""
    if not any(map(is_value, row)):
        return any(row)
    return names.is_time(row[0]) and not any(re.match(r"\d{4}-|\d+/", cell) for cell in row)


def _split(line: str, separator: str) -> Row:
    line = line.strip("\ufeff\n").replace("\0", "")
    if separator == SPACES:
        return line.lstrip("# ").split()
    try:
        cells = next(csv.reader([line.lstrip("#")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:  # a huge cell, or a line break outside quotes: the separator is another
        return []
    return [cell.strip() for cell in cells]


def _layout(sample: list[str], separator: str) -> Layout | None:
    numbered = ((place, _split(line, separator)) for place, line in enumerate(sample))
    rows = [(place, row) for place, row in numbered if any(row) and not _is_rule(row)]
    counts = [0 if _is_header(row) else sum(map(is_value, row)) for _, row in rows]
    data = [(count, len(row)) for count, (_, row) in zip(counts, rows, strict=True) if count]
    if not data:
        return None
    usual, width = map(statistics.median_high, zip(*data[len(data) // 2 :], strict=True))
    is_data = [
        count >= min(usual, 2) and not sample[place].startswith("#")
        for count, (place, _) in zip(counts, rows, strict=True)
    ]
    start = next(
        (at for at, yes in enumerate(is_data) if yes and 2 * sum(is_data[at : at + 3]) >= 3),
        is_data.index(True) if any(is_data) else len(rows),
    )
    above = [at for at in range(start) if not counts[at] and _fits(rows[at][1], width, separator)]
    if not above:
        skip = rows[start][0] if start < len(rows) else len(sample)
        fitness = (width > 1, start == 0, separator != SPACES, usual)
        return Layout(separator, None, skip, width, fitness)
    at = above[-1]
    # A row of units may be too sparse to pass for a header itself.
    if at and at - 1 in above and _are_units(rows[at][1], rows[at - 1][1]):
        at -= 1
    place, header = rows[at]
    if separator == SPACES:
        header = _spaced_header(sample[place], width)
        if len(header) > width:  # a title, or names that cannot be told apart
            return Layout(separator, None, place + 1, width, (width > 1, False, False, usual))
    if at + 1 < start and not counts[at + 1] and _are_units(rows[at + 1][1], header):
        place, units = rows[at + 1]
        header = [_with_unit(*pair) for pair in zip(header, units + [""] * width, strict=False)]
    fitness = (width > 1, len(header) >= width or separator != SPACES, separator != SPACES, usual)
    return Layout(separator, header, place + 1, len(header), fitness)


def _is_rule(row: Row) -> bool:
    return bool(re.fullmatch(r"[-=+:| ]{3,}|```.*|sep=.?", "".join(row)))


def _fits(header: Row, width: int, separator: str) -> bool:
    filled = sum(map(bool, header))
    if width == 1:
        return filled == 1
    return filled >= 2 or (separator != SPACES and len(header) == width and not header[0])


def _are_units(row: Row, above: Row) -> bool:
    cells = [names.folded(cell) for cell in row if cell]
    if all(cell in names.UNITS or re.fullmatch(r"[(\[].*[)\]]|[-%]|count", cell) for cell in cells):
        return True
    timed = any(map(names.is_time, above)) and not any(map(names.is_time, row))
    return timed and len(row) == len(above) and all(above)


def _with_unit(name: str, unit: str) -> str:
    unit = unit.strip("()[]- ")
    return f"{name} ({unit})" if unit else name


def _spaced_header(line: str, width: int) -> Row:
    """Names may hold single spaces, as psrecord's `Elapsed time` and `Real (MB)` do."""
    line = line.lstrip("\ufeff# ").strip()
    wide = re.split(r"\s{2,}|\t|(?<=\))\s", line)
    return wide if len(wide) == width else re.split(r"\s+(?![\s(\[])", line)
