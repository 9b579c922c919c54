"""Lines of /proc/PID/status, smaps_rollup and /proc/meminfo, such as `VmRSS: 1024 kB`."""

import re
from typing import TextIO

from rejuv.offline.recordings.stamps import stamped
from rejuv.offline.recordings.tools import log as known
from rejuv.offline.recordings.tools.log import KIB, Log, Meaning, Tool, plain_lines, signature

_SIZE = re.compile(r"\b([A-Z][\w()]{1,30}):\s*(\d+)(\s+kB)?(?!\S)")
_MEANINGS = {
    **dict.fromkeys(("VmRSS", "RssAnon", "Rss", "Pss"), known.RESIDENT),
    "VmSize": known.VIRTUAL,
    "VmData": Meaning("data segment", KIB),
    "VmSwap": Meaning("swap used", KIB),
    "Threads": known.THREADS,
    "MemFree": known.FREE,
    "MemAvailable": known.AVAILABLE,
    "Buffers": known.CACHE,
    "Cached": known.CACHE,
    "SwapFree": Meaning("free swap", KIB, falling=True),
    "AnonPages": Meaning("anonymous memory", KIB),
    "SUnreclaim": Meaning("unreclaimable slab", KIB),
    "Committed_AS": Meaning("memory committed", KIB),
}


def _read(text: TextIO, log: Log) -> None:
    name = pid = ""
    for number, time, line in stamped(plain_lines(text)):
        if line.startswith("Name:"):
            name = line[5:].strip()
        elif found := re.search(r"(?:^/proc/|\b(?i:pid)[:= ]\s*)(\d+)", line):
            pid = found[1]
        for heading, value, sized in _SIZE.findall(line):
            if sized or heading in _MEANINGS:
                log.add(number, time, (heading,), [value], owner=name, pid=pid)


TOOL = Tool(
    "/proc",
    signature(r"\b(?:Vm[A-Z]\w+|RssAnon|[RP]ss|Mem[A-Z]\w+):\s*\d+\s+kB|\bVmRSS:\s*\d+\s*$"),
    _read,
    lambda heading: _MEANINGS.get(heading, known.SIZE_IN_CONTEXT),
)
