"""CSV, TSV and columns set apart by spaces: finds the separator and the header, and splits."""

import csv
import itertools
import re
import statistics
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TextIO

from rejuv.errors import InputError
from rejuv.offline.history import names
from rejuv.offline.history.table import Table

_SPACES = " "
_SEPARATORS = ("\t", ";", ",", "|", _SPACES)
_SAMPLE_LINES = 300
_DATE = re.compile(r"\d:\d\d(?!\d)|\d[-/.]\d\d?[-/.]\d{2,4}(?![.\d])|\d{4}[-/.]\d\d?[-/.]\d")
_VALUE = re.compile(
    r"[-+−]?[.,]?\d[\d\s.,'’]{0,40}([eE][-+]?\d+)?[^\W\d]{0,8}[%/]?[a-z]{0,3}"
    r"|(\d+(\.\d+)? ?[a-z]{1,7},? ?){2,4}|(\d\d?[- ]\w{3,9}|\w{3,9} \d\d?),?[- ]\d{2,4}"
    r"|\d{8}[T_-]\d{4,6}Z?"
)
_PSRECORD_CSV = {"mem_real": "mem_real (MB)", "mem_virtual": "mem_virtual (MB)"}
_Row = list[str]


@dataclass(frozen=True)
class _Layout:
    separator: str
    header: _Row | None
    #: How many lines come before the data.
    skip: int
    width: int
    fitness: tuple[bool, bool, bool, float]


def read_tables(text: TextIO, notes: list[str]) -> list[Table]:
    """One table for each distinct header in the file."""
    sample = [line[:100_000] for line in itertools.islice(text, _SAMPLE_LINES)]
    declared = re.fullmatch(r'\ufeff?"?sep=(.)"?\s*', sample[0]) if sample else None
    separators = declared[1] if declared and declared[1] in _SEPARATORS else _SEPARATORS
    layouts = [layout for separator in separators if (layout := _layout(sample, separator))]
    if not layouts:
        raise InputError("there are no rows of data")
    layout = max(layouts, key=lambda layout: layout.fitness)
    text.seek(0)
    rows = _rows(itertools.islice(text, layout.skip, None), layout.separator, layout.skip)
    return [table for table in _fill(rows, layout, notes) if table.lines]


def _rows(lines: Iterable[str], separator: str, before: int) -> Iterator[tuple[int, _Row]]:
    if separator == _SPACES:
        yield from enumerate(map(str.split, lines), start=before + 1)
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    last = 0
    try:
        for row in reader:
            if reader.line_num - last > 20:
                raise csv.Error
            last = reader.line_num
            yield before + last, row
    except csv.Error:
        place = f"line {before + last + 1}"
        raise InputError(f"{place} has a quote that is never closed, or a huge cell") from None


def _is_value(cell: str) -> bool:
    return len(cell) < 80 and bool(_VALUE.fullmatch(cell) or _DATE.search(cell))


def _is_header(row: _Row) -> bool:
    """Series may have numbers for names, but then another column is called something like Time."""
    if not any(map(_is_value, row)):
        return any(row)
    return names.is_time(row[0]) and not any(re.match(r"\d{4}-|\d+/", cell) for cell in row)


def _split(line: str, separator: str) -> _Row:
    line = line.strip("\ufeff\n").replace("\0", "")
    if separator == _SPACES:
        return line.lstrip("# ").split()
    cells = next(csv.reader([line.lstrip("#")], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _layout(sample: list[str], separator: str) -> _Layout | None:
    numbered = ((place, _split(line, separator)) for place, line in enumerate(sample))
    rows = [(place, row) for place, row in numbered if any(row) and not _is_rule(row)]
    counts = [0 if _is_header(row) else sum(map(_is_value, row)) for _, row in rows]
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
        fitness = (width > 1, start == 0, separator != _SPACES, usual)
        return _Layout(separator, None, skip, width, fitness)
    at = above[-1]
    # A row of units may be too sparse to pass for a header itself.
    if at and at - 1 in above and _are_units(rows[at][1], rows[at - 1][1]):
        at -= 1
    place, header = rows[at]
    if separator == _SPACES:
        header = _spaced_header(sample[place], width)
        if len(header) > width:  # a title, or names that cannot be told apart
            return _Layout(separator, None, place + 1, width, (width > 1, False, False, usual))
    if at + 1 < start and not counts[at + 1] and _are_units(rows[at + 1][1], header):
        place, units = rows[at + 1]
        header = [_with_unit(*pair) for pair in zip(header, units + [""] * width, strict=False)]
    fitness = (width > 1, len(header) >= width or separator != _SPACES, separator != _SPACES, usual)
    return _Layout(separator, header, place + 1, len(header), fitness)


def _is_rule(row: _Row) -> bool:
    return bool(re.fullmatch(r"[-=+:| ]{3,}|```.*|sep=.?", "".join(row)))


def _fits(header: _Row, width: int, separator: str) -> bool:
    filled = sum(map(bool, header))
    if width == 1:
        return filled == 1
    return filled >= 2 or (separator != _SPACES and len(header) == width and not header[0])


def _are_units(row: _Row, above: _Row) -> bool:
    cells = [names.folded(cell) for cell in row if cell]
    if all(cell in names.UNITS or re.fullmatch(r"[(\[].*[)\]]|[-%]|count", cell) for cell in cells):
        return True
    timed = any(map(names.is_time, above)) and not any(map(names.is_time, row))
    return timed and len(row) == len(above) and all(above)


def _with_unit(name: str, unit: str) -> str:
    unit = unit.strip("()[]- ")
    return f"{name} ({unit})" if unit else name


def _spaced_header(line: str, width: int) -> _Row:
    """Names may hold single spaces, as psrecord's `Elapsed time` and `Real (MB)` do."""
    line = line.lstrip("\ufeff# ").strip()
    wide = re.split(r"\s{2,}|\t|(?<=\))\s", line)
    return wide if len(wide) == width else re.split(r"\s+(?![\s(\[])", line)


def _table(header: _Row | None, layout: _Layout) -> Table:
    if header is None:
        numbered = [f"column {place}" for place in range(1, layout.width + 1)]
        return Table(numbered, layout.separator, headed=False)
    tidied = [names.tidy(name) for name in header]
    if "elapsed_time" in tidied:
        tidied = [_PSRECORD_CSV.get(name, name) for name in tidied]
    return Table(tidied, layout.separator)


def _fill(rows: Iterator[tuple[int, _Row]], layout: _Layout, notes: list[str]) -> list[Table]:
    table, width = _table(layout.header, layout), layout.width
    tables = {tuple(layout.header or ()): table}
    # Another header shows by its first name, where exports were joined or a table has frames.
    mark = layout.header[0] if layout.header and names.is_time(layout.header[0]) else None
    marks = {mark, f"\ufeff{mark}", f'\ufeff"{mark}"'} if mark else set()
    short: tuple[int, _Row] | None = None
    for line, row in rows:
        if not row or row[0].startswith(("#", "```")) or not "".join(row).strip():
            continue
        if short:
            table.add(short[0], short[1] + [""] * (width - len(short[1])))
            short = None
        if row[0] in marks or row == layout.header:
            header = [mark or row[0], *(cell.strip() for cell in row[1:])]
            table, width = tables.setdefault(tuple(header), _table(header, layout)), len(header)
        elif len(row) == width:
            table.add(line, row)
        elif len(row) > width:
            table.add(line, _narrowed(row, width, line, layout))
        else:
            short = line, row
    if short:
        _finish(table, width, *short, notes)
    return list(tables.values())


def _finish(table: Table, width: int, line: int, row: _Row, notes: list[str]) -> None:
    """A short last line may end in half a number, unless short lines are the file's habit."""
    missing = table.columns[len(row)]
    if table.lines and missing.blocks[-1].rpartition("\n")[2].strip():
        notes.append(f"Skipped line {line}, the last, which is cut short.")
    else:
        table.add(line, row + [""] * (width - len(row)))


def _narrowed(row: _Row, width: int, line: int, layout: _Layout) -> _Row:
    extra = len(row) - width
    if layout.separator == _SPACES:
        if any(":" in cell for cell in row[: extra + 1]):
            return [" ".join(row[: extra + 1]), *row[extra + 1 :]]
        if not _is_value(row[width - 1]) or row[-1].lower() in names.UNITS:
            return [*row[: width - 1], " ".join(row[width - 1 :])]
    elif not "".join(row[width:]).strip():
        return row[:width]
    raise InputError(
        f"line {line} has {len(row)} cells where {width} are expected; "
        f"a value that holds {layout.separator!r} must be in quotes"
    )
