"""Lines for a terminal or a pipe. Text is made printable here, and only then coloured."""

import os
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import click

from rejuv.show.page import Tone
from rejuv.show.text import printable

_COLORS: dict[Tone | None, str] = {"good": "green", "warn": "yellow", "bad": "red"}
_PIPE_WIDTH, _NARROWEST, _WIDEST = 80, 40, 120
_GAP = "  "


class Toned(NamedTuple):
    text: str
    tone: Tone | None = None


def line_width() -> int:
    if not sys.stdout.isatty():
        return _PIPE_WIDTH
    return min(max(shutil.get_terminal_size().columns, _NARROWEST), _WIDEST)


def encodable(text: str) -> str:
    """The text, with what the standard output cannot encode spelled out."""
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def echo(lines: Iterable[str], *, err: bool = False) -> None:
    """Colour is for a terminal only, and not even there with NO_COLOR."""
    color = False if os.environ.get("NO_COLOR") else None
    click.echo(encodable("\n".join(lines)), color=color, err=err)


def paint(text: str, tone: Tone | None) -> str:
    text = printable(text)
    return click.style(text, fg=_COLORS[tone]) if tone in _COLORS else text


def bold(text: str) -> str:
    return click.style(printable(text), bold=True)


def columns(text: str) -> int:
    text = printable(text)
    if text.isascii():
        return len(text)
    spacing = (letter for letter in text if not unicodedata.combining(letter))
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in spacing)


def wrap(text: str, width: int, indent: int = 0, hang: int = 0) -> list[str]:
    """`hang` indents all lines but the first further."""
    return textwrap.wrap(
        printable(text),
        width,
        initial_indent=" " * indent,
        subsequent_indent=" " * (indent + hang),
        break_on_hyphens=False,
    )


def labelled(label: str, text: str, tone: Tone | None, width: int, indent: int = 0) -> list[str]:
    label = printable(label)
    first, *rest = wrap(f"{label}: {text}" if text else label, width, indent, hang=2)
    return [first.replace(label, paint(label, tone), 1), *rest]


def table(headings: Sequence[str], rows: Iterable[Sequence[str | Toned]], width: int) -> list[str]:
    """The heading, then one item a row. A first cell that is too long takes a line of its own."""
    cells = [[Toned(c) if isinstance(c, str) else c for c in row] for row in (headings, *rows)]
    widths = [max(columns(cell.text) for cell in column) for column in zip(*cells, strict=True)]
    room = width - sum(widths[1:]) - len(_GAP) * (len(widths) - 1)
    firsts = (columns(row[0].text) for row in cells)
    widths[0] = max(one for one in firsts if one <= max(room, len(headings[0])))

    def written(row: list[Toned]) -> str:
        padded = [
            paint(*cell) + " " * (wanted - columns(cell.text))
            for cell, wanted in zip(row, widths, strict=True)
        ]
        if columns(row[0].text) > widths[0]:
            padded[0] += "\n" + " " * widths[0]
        return _GAP.join(padded).rstrip()

    heading, *body = map(written, cells)
    return [bold(heading), *body]
