"""What every model gives back, and the pieces that its text is made of."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass

Progress = Callable[[str], None]
_MOST_ROWS = 15


@dataclass(frozen=True)
class Answer:
    """The text and the chart are made on demand, as their alternatives can take time to solve."""

    fields: dict[str, object]
    text: Callable[[], str]
    chart: Callable[[], str]


def number(value: float | None) -> str:
    if value is None:
        return "never"
    return f"{value:,.0f}" if 1e5 <= value < 1e15 else f"{value:,.6g}"


def availability(unavailability: float) -> str:
    """A percentage, with enough digits to get past its nines."""
    digits = next((digits for digits in range(2, 13) if unavailability >= 10**-digits), 13)
    return f"{1 - unavailability:.{digits}%}"


def change(value: float, reference: float) -> str:
    return f"{value / reference - 1:+.1%}" if value != reference and value < 1e9 * reference else ""


def paragraph(text: str) -> str:
    return textwrap.fill(text, 80)


def sections(*parts: str) -> str:
    return "\n\n".join(part for part in parts if part)


def table(header: Sequence[str], rows: Sequence[Sequence[str]], best: int | None = None) -> str:
    """Right-aligned columns. A long table keeps its ends and the rows around the best."""
    shown = list(range(len(rows)))
    if len(rows) > _MOST_ROWS:
        spread = {round(step * (len(rows) - 1) / 7) for step in range(8)}
        near = set() if best is None else set(range(best - 3, best + 4))
        shown = [index for index in shown if index in spread or index in near]
    lines = [header, *(rows[index] for index in shown)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    marks = ["", *("  <- best" if index == best else "" for index in shown)]
    text = [
        "".join(cell.rjust(width + 2) for cell, width in zip(line, widths, strict=True)) + mark
        for line, mark in zip(lines, marks, strict=True)
    ]
    if len(shown) < len(rows):
        text.append(f"  ({len(shown)} of {len(rows):,} rows; --json has them all)")
    return "\n".join(line.rstrip() for line in text)
