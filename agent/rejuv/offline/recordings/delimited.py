"""CSV, TSV and columns set apart by spaces, to tables."""

import csv
import io
from collections.abc import Iterable, Iterator
from typing import TextIO

from rejuv.errors import InputError
from rejuv.offline.recordings import names
from rejuv.offline.recordings.header import LINES_IN_A_CELL, Layout, Row, find_layout, is_value
from rejuv.offline.recordings.table import SPACES, Table

_BLOCK = 2**19
_PSRECORD_CSV = {"mem_real": "mem_real (MB)", "mem_virtual": "mem_virtual (MB)"}


def read_tables(text: TextIO, notes: list[str]) -> list[Table]:
    """One table for each distinct header in the file."""
    layout = find_layout(text)
    text.seek(0)
    for _ in range(layout.skip):
        text.readline()
    filler, before = _Filler(layout), layout.skip
    for block in _blocks(text):
        if not filler.add_regular(block, before):
            for line, row in split_rows(io.StringIO(block), layout.separator, before):
                filler.add(line, row)
        before += block.count("\n")
    return filler.finish(notes)


def _blocks(text: TextIO) -> Iterator[str]:
    """Whole lines, and never half of a quoted cell."""
    while block := text.read(_BLOCK) + text.readline():
        for _ in range(LINES_IN_A_CELL):
            if '"' not in block or not block.count('"') % 2:
                break
            block += text.readline()
        yield block if block.endswith("\n") else block + "\n"


def split_rows(lines: Iterable[str], separator: str, before: int) -> Iterator[tuple[int, Row]]:
    if separator == SPACES:
        yield from enumerate(map(str.split, lines), start=before + 1)
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    last = 0
    try:
        for row in reader:
            if reader.line_num - last > LINES_IN_A_CELL:
                raise csv.Error
            last = reader.line_num
            yield before + last, row
    except csv.Error:
        place = f"line {before + last + 1}"
        raise InputError(f"{place} has a quote that is never closed, or a huge cell") from None


def _table(header: Row | None, layout: Layout) -> Table:
    if header is None:
        numbered = [f"column {place}" for place in range(1, layout.width + 1)]
        return Table(numbered, layout.separator, headed=False)
    tidied = [names.tidy(name) for name in header]
    if "elapsed_time" in tidied:
        tidied = [_PSRECORD_CSV.get(name, name) for name in tidied]
    return Table(tidied, layout.separator)


class _Filler:
    def __init__(self, layout: Layout) -> None:
        self._layout, header = layout, layout.header
        self._table = _table(header, layout)
        self._tables = {tuple(header or ()): self._table}
        # Another header shows by its first name, where exports were joined or there are frames.
        self._mark = header[0] if header and names.is_time(header[0]) else None
        self._short: tuple[int, Row] | None = None

    def add_regular(self, block: str, before: int) -> bool:
        """Takes a block in one go, if every line of it is a plain, full row."""
        separator, width = self._layout.separator, self._table.width
        signs = ["#", "`", "\0", *filter(None, (self._layout.header or [])[:1])]
        # A search for one letter is far quicker than for several.
        if self._short or any(sign[0] in block and sign in block for sign in signs):
            return False
        if '"' in block:
            quoted = "".join(block.split('"')[1::2])
            if '""' in block or separator in quoted or "\n" in quoted:
                return False
            block = block.replace('"', "")
        if f"\n{separator * (width - 1)}\n" in f"\n{block}":
            return False
        return self._table.add_block(before + 1, block)

    def add(self, line: int, row: Row) -> None:
        if not row or row[0].startswith(("#", "```")) or not "".join(row).strip():
            return
        if self._short:
            self._pad(*self._short)
        table = self._table
        if row[0].strip('\ufeff"') == self._mark or row == self._layout.header:
            header = [self._mark or row[0], *(cell.strip() for cell in row[1:])]
            if tuple(header) not in self._tables:
                self._tables[tuple(header)] = _table(header, self._layout)
            self._table = self._tables[tuple(header)]
        elif len(row) == table.width:
            table.add(line, row)
        elif len(row) > table.width:
            table.add(line, _narrowed(row, table.width, line, self._layout))
        else:
            self._short = line, row

    def _pad(self, line: int, row: Row) -> None:
        self._table.add(line, row + [""] * (self._table.width - len(row)))
        self._short = None

    def finish(self, notes: list[str]) -> list[Table]:
        """A short last line may end in half a number, unless short lines are the file's habit."""
        if self._short:
            line, row = self._short
            missing = self._table.columns[len(row)]
            if missing.last.strip():
                notes.append(f"Skipped line {line}, the last, which is cut short.")
            else:
                self._pad(line, row)
        return [table for table in self._tables.values() if table.lines]


def _narrowed(row: Row, width: int, line: int, layout: Layout) -> Row:
    extra = len(row) - width
    if layout.separator == SPACES:
        if any(":" in cell for cell in row[: extra + 1]):
            return [" ".join(row[: extra + 1]), *row[extra + 1 :]]
        if not is_value(row[width - 1]) or row[-1].lower() in names.UNITS:
            return [*row[: width - 1], " ".join(row[width - 1 :])]
    elif not "".join(row[width:]).strip():
        return row[:width]
    raise InputError(
        f"line {line} has {len(row)} cells where {width} are expected; "
        f"a value that holds {layout.separator!r} must be in quotes"
    )
