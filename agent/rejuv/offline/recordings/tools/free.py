"""`free` in a loop. Its words are translated, so the columns are told by their places."""

import re
from dataclasses import replace
from typing import TextIO

from rejuv.config.units import format_size
from rejuv.offline.recordings.model import Unit
from rejuv.offline.recordings.stamps import stamped
from rejuv.offline.recordings.tools import log as known
from rejuv.offline.recordings.tools.log import AMOUNT, Log, Meaning, Tool, plain_lines

_MEMORY = r"(?:M[eé]m\w*\.?|Speicher|Minne|Geh\w*|Pamięć|Память|内存|メモリ|메모리)"
_ROW = re.compile(
    rf"(?:({_MEMORY})|(-/\+ \S+?)|([^\W\d][^:：\d]*?)) ?[:：]\s*(\d\S*(?:\s+\d\S*){{1,6}})$"
)
_NOW = ("total", "used", "free", "shared", "buff/cache", "available")
_WIDE = (*_NOW[:4], "buffers", "cache", "available")
#: Before procps 3.3.10, `used` counted the caches, and a second line gave it without them.
_OLD = ("total", "used with caches", "free", "shared", "buffers", "cached")
_MEANINGS = {
    "used": Meaning("memory used", capacity="total"),
    "free": known.FREE,
    "available": known.AVAILABLE,
    **dict.fromkeys(("buff/cache", "buffers", "cache", "cached"), known.CACHE),
    "swap used": Meaning("swap used", capacity="swap total"),
}
_SMALLEST_HOST = 2**28


def _read(text: TextIO, log: Log) -> None:
    header, first = "", None
    swap_is_next = False
    for number, time, line in stamped(plain_lines(text)):
        row = _ROW.match(line)
        cells = row[4].split() if row else []
        if not row or not all(map(AMOUNT.fullmatch, cells)):
            if any(map(str.isdigit, line)):
                log.skip(number)
            header = line
        elif row[1] and len(cells) > 2:
            log.add(number, time, _headings(header, cells), cells)
            first, swap_is_next = first or cells, True
        elif row[2] and len(cells) == 2:
            log.add(number, time, ("used", "available"), cells)
        elif swap_is_next and len(cells) == 3 and row[3] not in ("Low", "High"):
            log.add(number, time, ("swap total", "swap used"), cells[:2])
            swap_is_next = False
    if first:
        unit = _unit(first, log)
        every = {heading for headings in log.tables for heading in headings}
        log.meanings = {one: replace(_MEANINGS.get(one, known.CONTEXT), unit=unit) for one in every}


def _headings(header: str, cells: list[str]) -> tuple[str, ...]:
    words = tuple(header.split())
    if len(cells) == len(_OLD) and words[-1:] == ("cached",):
        return _OLD
    if len(words) == len(cells) and words[0] == "total":
        return words
    return _WIDE if len(cells) == len(_WIDE) else _NOW[: len(cells)]


def _unit(cells: list[str], log: Log) -> Unit:
    """Plain numbers are in the smallest unit that makes a host of them."""
    if not all(cell.isdecimal() and len(cell) < 20 for cell in cells):
        return known.BYTES
    total = int(cells[0])
    whole_kib = all(int(cell) % 1024 == 0 for cell in cells)
    units = [known.BYTES] * whole_kib + [known.KIB, known.MIB]
    unit = next((one for one in units if total * one.scale >= _SMALLEST_HOST), known.GIB)
    if not log.hints.unit:
        size = format_size(total * unit.scale)
        log.notes.append(f"free names no unit, so took the host to have {size}. See --unit.")
    return unit


TOOL = Tool(
    "free",
    known.signature(rf"(?:^|\s){_MEMORY} ?[:：](?:[ \t]*\d[\d.,]*[BKMGTi]*(?!\S)){{3}}"),
    _read,
    _MEANINGS.get,
)
