"""Columns of text, held compactly until it is known what they are."""

import itertools
from array import array
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from rejuv.errors import InputError

SPACES = " "
_CELLS_IN_A_BLOCK = 100_000


class _Grid:
    """Full rows as they were written. A column is cut out of them only when it is wanted."""

    def __init__(self, text: NDArray[np.uint8], ends: NDArray[np.intp], width: int) -> None:
        self._text, self._width = text, width
        self._starts = np.append(0, ends + 1).astype(np.int32)

    def cells(self, place: int) -> str:
        starts = self._starts[place : -1 : self._width]
        sizes = self._starts[place + 1 :: self._width] - starts
        ends = np.cumsum(sizes, dtype=np.int32)
        letters = np.repeat(starts - ends + sizes, sizes) + np.arange(ends[-1], dtype=np.int32)
        cut = self._text.take(letters)
        cut[ends - 1] = ord("\n")
        return str(cut[:-1].tobytes(), errors="surrogatepass")


class Column:
    """Cells in blocks of lines: a million strings would take ten times the memory."""

    def __init__(self, name: str, lines: Sequence[int]) -> None:
        self.name = name
        self.lines = lines
        self._blocks: list[str | Callable[[], str]] = []

    @property
    def blocks(self) -> Iterator[str]:
        return (block if isinstance(block, str) else block() for block in self._blocks)

    @property
    def last(self) -> str:
        block = self._blocks[-1] if self._blocks else ""
        return (block if isinstance(block, str) else block()).rpartition("\n")[2]

    def extend(self, cells: Sequence[str]) -> None:
        block = "\n".join(cells)
        if block.count("\n") >= len(cells):
            block = "\n".join(cell.replace("\n", " ") for cell in cells)
        self._blocks.append(block.replace("\0", ""))

    def defer(self, block: Callable[[], str]) -> None:
        self._blocks.append(block)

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
            more = f", nor are {len(unread) - 1} more cells there" if len(unread) > 1 else ""
            raise InputError(f"{first} is not {what}{more}")
        others = f", and {len(unread) - 1} more like it" if len(unread) > 1 else ""
        notes.append(f"Skipped {first}, which is not {what}{others}.")


class Table:
    def __init__(self, names: Sequence[str], separator: str, *, headed: bool = True) -> None:
        self.separator = separator
        self.headed = headed
        self.width = len(names)
        self.lines = array("I")
        self._columns = [Column(name, self.lines) for name in names]
        self._pending: list[str] = []

    def add(self, line: int, cells: Sequence[str]) -> None:
        self.lines.append(line)
        self._pending += cells
        if len(self._pending) >= _CELLS_IN_A_BLOCK:
            self._flush()

    def add_block(self, first_line: int, block: str) -> bool:
        """Takes lines with no quotes in one go, if each of them is a full row."""
        lines, width = block.count("\n"), self.width
        if self.separator == SPACES:
            cells = block.replace("\n", " \0 ").split()
            if len(cells) != lines * (width + 1) or cells[width :: width + 1].count("\0") != lines:
                return False
            self._flush()
            self._store(cells, width + 1)
        else:
            text = np.frombuffer(block.encode(errors="surrogatepass"), np.uint8)
            ends = np.flatnonzero((text == ord(self.separator)) | (text == ord("\n")))
            if len(ends) != lines * width or (text[ends[width - 1 :: width]] != ord("\n")).any():
                return False
            self._flush()
            grid = _Grid(text, ends, width)
            for place, column in enumerate(self._columns):
                column.defer(partial(grid.cells, place))
        self.lines.frombytes(np.arange(first_line, first_line + lines, dtype=np.uintc).tobytes())
        return True

    def _store(self, cells: list[str], stride: int) -> None:
        for place, column in enumerate(self._columns):
            column.extend(cells[place::stride])

    def _flush(self) -> None:
        if self._pending:
            self._store(self._pending, self.width)
            self._pending = []

    @property
    def columns(self) -> list[Column]:
        self._flush()
        return self._columns
