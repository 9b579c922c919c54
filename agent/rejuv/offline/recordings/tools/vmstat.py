"""vmstat, with its own times (`-t`), with those of `date`, or with none."""

import re
from dataclasses import replace
from typing import TextIO

from rejuv.offline.recordings.stamps import stamped
from rejuv.offline.recordings.tools import log as known
from rejuv.offline.recordings.tools.log import KIB, MIB, Log, Meaning, Tool, plain_lines, signature

_HEADER = r"r\s+b\s+\S+\s+\S+\s+\S+\s+\S+\s+si\s+so\s"
_OWN_TIME = re.compile(r"\s(\d{4}-\d\d-\d\d\s+\d\d:\d\d:\d\d)$")
#: As kibibytes, less free and cached memory than this all along is no working host.
_LEAST_KIB = 2**16


def _read(text: TextIO, log: Log) -> None:
    headings: tuple[str, ...] = ()
    most = 0
    for number, time, line in stamped(plain_lines(text)):
        if re.match(_HEADER, line):
            words = [word for word in line.split() if word[0].islower() or len(word) > 4]
            # These two are translated, and the zone of -t is no heading.
            headings = ("r", "b", "swpd", "free", *line.split()[4:6], *words[words.index("si") :])
            continue
        if own := _OWN_TIME.search(line):
            time, line = own[1], line[: own.start()]
        cells = line.split()
        if headings and len(cells) == len(headings) and "".join(cells).isdecimal():
            log.add(number, time, headings, cells)
            most = max(most, sum(int(cell[:20]) for cell in cells[3:6]))
            unit = KIB if most >= _LEAST_KIB else MIB
        elif "---" not in line:
            log.skip(number)
    if log.tables:
        # With -a these two are the inactive and the active memory.
        kind = known.CONTEXT if headings[4].startswith("ina") else known.CACHE
        log.meanings = dict.fromkeys(headings[4:6], replace(kind, unit=unit))
        log.meanings |= {"free": replace(known.FREE, unit=unit), "swpd": Meaning("swap used", unit)}
        if not log.hints.unit:
            name = "KiB, its default" if unit == KIB else "MiB, as with -S M"
            log.notes.append(f"vmstat names no unit, so took {name}. --unit says otherwise.")


TOOL = Tool("vmstat", signature(rf"\b{_HEADER}"), _read, lambda _: known.CONTEXT, "`vmstat -t`")
