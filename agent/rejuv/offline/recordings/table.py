"""Columns of text, held compactly until it is known what they are."""

import itertools
from array import array
from collections.abc import Iterator, Sequence

from rejuv.errors import InputError

_CELLS_IN_A_BLOCK = 100_000


class Column:
    """Cells in blocks of lines: a million strings would take ten times the memory."""

    def __init__(self, name: str, lines: Sequence[int]) -> None:
        self.name = name
        self.lines = lines
        self.blocks: list[str] = []

    def extend(self, cells: Sequence[str]) -> None:
        block = "\n".join(cells)
        if block.count("\n") >= len(cells):
            block = "\n".join(cell.replace("\n", " ") for cell in cells)
        self.blocks.append(block.replace("\0", ""))

    def __iter__(self) -> Iterator[str]:
        return itertools.chain.from_iterable(block.split("\n") for block in self.blocks)

    def sample(self, size: int = 50) -> list[str]:
        """The first cells that hold something."""
        return list(itertools.islice(filter(None, map(str.strip, self)), size))

    def quote(self, row: int) -> str:
        """A cell and its place, for a message."""
        cell = next(itertools.islice(self, row, None)).strip()
        return f"{cell[:40]!r} (line {self.lines[row]}, column {self.name!r})"

    def excuse(self, unread: Sequence[int], read: int, what: str, notes: list[str]) -> None:
        """A few cells that make no sense are skipped and noted. Many are an error."""
        if not unread:
            return
        first = self.quote(unread[0])
        if len(unread) > max(read / 10, min(read - 1, 3)):
            raise InputError(f"{first} is not {what}, nor are {len(unread) - 1} more cells there")
        others = f", and {len(unread) - 1} more like it" if len(unread) > 1 else ""
        notes.append(f"Skipped {first}, which is not {what}{others}.")


class Table:
    """A column whose name is None is not kept."""

    def __init__(self, names: Sequence[str | None], separator: str, *, headed: bool = True) -> None:
        self.separator = separator
        self.headed = headed
        self.width = len(names)
        self.lines = array("I")
        self._kept = {
            at: Column(name, self.lines) for at, name in enumerate(names) if name is not None
        }
        self._pending: list[str] = []

    def add(self, line: int, cells: Sequence[str]) -> None:
        self.lines.append(line)
        self._pending += cells
        if len(self._pending) >= _CELLS_IN_A_BLOCK:
            self._flush()

    def add_many(self, first_line: int, cells: list[str], stride: int) -> None:
        """Rows that follow one another, each starting `stride` cells after the last."""
        self._flush()
        self.lines.extend(range(first_line, first_line + len(cells) // stride))
        self._store(cells, stride)

    def _store(self, cells: list[str], stride: int) -> None:
        for place, column in self._kept.items():
            column.extend(cells[place::stride])

    def _flush(self) -> None:
        if self._pending:
            self._store(self._pending, self.width)
            self._pending = []

    @property
    def columns(self) -> list[Column]:
        self._flush()
        return list(self._kept.values())
