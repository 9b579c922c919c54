"""The JDK's jstat, with `-gc`, `-gcutil` and their kin."""

import re
from typing import TextIO

from rejuv.offline.recordings.stamps import stamped
from rejuv.offline.recordings.tools import log as known
from rejuv.offline.recordings.tools.log import AMOUNT, KIB, Log, Meaning, Tool, plain_lines

_HEADER = re.compile(r"(?:Timestamp\s+)?(?:[A-Z][A-Z01]*\s+)+(?:YGC|FGC)(?:\s+[A-Z]+)*")
_MEANINGS = {
    "OU": Meaning("heap", KIB, capacity="OC"),
    "O": Meaning("% old generation heap", capacity=100),
    # What these two have committed grows with what they use, so it is no limit.
    "MU": Meaning("JVM metaspace", KIB),
    "PU": Meaning("JVM permanent generation", KIB),
    **dict.fromkeys(("S0", "S1", "E", "M", "P", "CCS", "TT", "MTT"), known.CONTEXT),
    **dict.fromkeys(("YGC", "YGCT", "FGC", "FGCT", "CGC", "CGCT", "GCT"), known.COUNTER),
}


def _read(text: TextIO, log: Log) -> None:
    headings: tuple[str, ...] = ()
    life, collections = 1, 0.0
    for number, time, line in stamped(plain_lines(text)):
        if _HEADER.fullmatch(line):
            headings = tuple(word for word in line.split() if word not in ("LGCC", "GCC"))
            continue
        cells = line.split()[: len(headings)]
        if not cells or len(cells) < len(headings) or not _are_amounts(cells):
            log.skip(number)
            continue
        row = dict(zip(headings, cells, strict=True))
        if uptime := row.pop("Timestamp", ""):
            time = time or f"{uptime}s"
        # Only a new JVM counts its collections afresh.
        if (count := row.get("YGC", "")).isdecimal():
            life, collections = life + (float(count) < collections), float(count)
        log.add(number, time, tuple(row), list(row.values()), pid=str(life))


def _are_amounts(cells: list[str]) -> bool:
    return all(cell in ("-", "?", "\ufffd") or AMOUNT.fullmatch(cell) for cell in cells)


TOOL = Tool(
    "jstat",
    known.signature(r"\s(?:YGC\s+(?:YGCT|FGC)|FGC\s+FGCT)\b"),
    _read,
    lambda heading: _MEANINGS.get(heading, known.SIZE_IN_CONTEXT),
    "`jstat -t`",
)
