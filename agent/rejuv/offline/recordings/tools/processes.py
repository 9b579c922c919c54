"""Lists of processes: `top -b`, and `ps` in a loop."""

import re
from dataclasses import replace
from typing import TextIO

from rejuv.offline.recordings import names
from rejuv.offline.recordings.model import DAY
from rejuv.offline.recordings.stamps import stamped
from rejuv.offline.recordings.tools import log as known
from rejuv.offline.recordings.tools.log import AMOUNT, KIB, Log, Meaning, Tool, plain_lines

_MEANINGS = {
    **dict.fromkeys(("RES", "RSS", "RSZ", "PSS", "USS", "RSan"), known.RESIDENT),
    **dict.fromkeys(("VIRT", "VSZ"), known.VIRTUAL),
    **dict.fromkeys(("NLWP", "THCNT", "nTH"), known.THREADS),
    **dict.fromkeys(("DATA", "SIZE", "DRS"), Meaning("data segment", KIB)),
    **dict.fromkeys(("SHR", "CODE", "TRS"), known.SIZE_IN_CONTEXT),
    **dict.fromkeys(("%CPU", "%MEM", "%VSZ", "SZ"), known.CONTEXT),
    **dict.fromkeys(("MINFL", "MAJFL", "MINFLT", "MAJFLT", "nMaj", "nMin"), known.COUNTER),
    "SWAP": Meaning("swap used", KIB),
}
_COMMANDS = ("COMMAND", "CMD", "COMM", "ARGS")
#: Rows whose header was lost to `grep`, by their shape.
_USUAL_ROWS = {
    tuple(headings.split()): re.compile(shape.replace("N", r"\d[\d.,]*[a-z]?").replace(" ", r"\s+"))
    for headings, shape in (
        ("USER PID %CPU %MEM VSZ RSS TTY STAT START TIME COMMAND", r"\S+ N N N N N \S+ [A-Z]\S* "),
        ("PID USER PR NI VIRT RES SHR S %CPU %MEM TIME COMMAND", r"N \S+ \S+ -?N N N N [A-Z] N N "),
    )
}
_TOP = re.compile(r"top - (\d\d):(\d\d):(\d\d) up(?: +(\d+) \w+,)?(?: +(\d+):(\d\d)| +(\d+) min)?")
_SUMMARY = re.compile(r"[^\d:][^:]{0,20}:\s*\d")
_LONG_START = re.compile(r"\b[A-Z][a-z]{2} [A-Z][a-z]{2} +\d\d? [\d:]{8} \d{4}\b")


def _headings(line: str, *, timed: bool) -> tuple[str, ...]:
    """Empty unless it is a header of ps or top. A table with its own column of times is not."""
    words = line.split()
    if not any(word in _MEANINGS for word in words) or any(word[0].isdigit() for word in words):
        return ()
    if not timed and (names.is_time(words[0]) or "ELAPSED" in words):
        return ()
    listed = "PID" in words or all(word in _MEANINGS or word in _COMMANDS for word in words)
    return tuple(words) if listed else ()


def _usual(line: str) -> tuple[str, ...]:
    return next((headings for headings, shape in _USUAL_ROWS.items() if shape.match(line)), ())


def _is_listing(head: str) -> bool:
    rows = stamped(head.split("\n")[:200])
    return any(_headings(line, timed=bool(time)) or _usual(line) for _, time, line in rows)


class _TopClock:
    """top prints no date. Its clock and the host's uptime together count the days."""

    def __init__(self) -> None:
        self._day = 0
        self._last: tuple[int, int] | None = None

    def read(self, found: re.Match[str]) -> str:
        hour, minute, second, days, *up = (int(part or 0) for part in found.groups())
        clock = 3600 * hour + 60 * minute + second
        uptime = 86400 * days + 3600 * up[0] + 60 * (up[1] + up[2])
        if self._last:
            step, aged = clock - self._last[0], uptime - self._last[1]
            exact = found[5] or found[7]
            # A clock that goes back an hour has left summer time.
            self._day += max(step < -3700, round((aged - step) / DAY) if exact else 0)
        self._last = clock, uptime
        return f"{self._day}-{hour:02}:{minute:02}:{second:02}"


class _Columns:
    def __init__(self, headings: tuple[str, ...]) -> None:
        self.headings = headings
        # top translates the heading of its last column.
        last = len(headings) - 1 if len(headings) > 8 and headings[-1] not in _MEANINGS else None
        self._command = next((at for at, name in enumerate(headings) if name in _COMMANDS), last)
        self._pid = headings.index("PID") if "PID" in headings else None
        self._amounts = [at for at, name in enumerate(headings) if name in _MEANINGS]
        self._kept = tuple(headings[at] for at in self._amounts)

    def add(self, number: int, time: str, line: str, log: Log) -> bool:
        cells = (_LONG_START.sub("-", line) if "STARTED" in self.headings else line).split()
        extra, at = len(cells) - len(self.headings), self._command
        if extra < 0 or (extra and at is None):
            return False
        if at is not None:
            cells[at : at + extra + 1] = [" ".join(cells[at : at + extra + 1])]
        amounts = [cells[place] for place in self._amounts]
        pid = "" if self._pid is None else cells[self._pid]
        if not all(map(AMOUNT.fullmatch, amounts)) or not (pid or "0").isdigit():
            return False
        if not any(cell.strip("0.,m") for cell in amounts):  # a thread of the kernel
            return True
        owner = "" if at is None else cells[at].lstrip("\\_|`- ")[:80]
        log.add(number, time, self._kept, amounts, owner=owner, pid=pid)
        return True


def _read(text: TextIO, log: Log) -> None:
    clock, own_time, columns = _TopClock(), "", None
    for number, stamp, line in stamped(plain_lines(text)):
        time = stamp or own_time
        if columns and columns.add(number, time, line, log):
            continue
        if found := _TOP.match(line):
            own_time = clock.read(found)
        elif headings := _headings(line, timed=bool(time)):
            columns = _Columns(headings)
        elif not columns and (headings := _usual(line)):
            columns = _Columns(headings)
            columns.add(number, time, line, log)
        elif not _SUMMARY.match(line):
            log.skip(number)


PS = Tool("ps", _is_listing, _read, _MEANINGS.get)
TOP = replace(PS, name="top", wrote=known.signature(r"\btop - \d\d:\d\d|\sVIRT\s+RES\s"))
