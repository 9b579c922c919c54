"""Windows performance counters, as Performance Monitor, typeperf and relog write them."""

import re
from dataclasses import replace
from typing import TextIO

from rejuv.offline.recordings import names
from rejuv.offline.recordings.tools import log as known
from rejuv.offline.recordings.tools.log import BYTES, Log, Meaning, Tool

_FIRST_CELL = r'"?\(PDH-[CT]SV 4\.0\)[^,;\t\n]*([,;\t])'
_OWN_TIME = re.compile(r"(\d\d)/(\d\d)/(\d{4}) (\d\d:\d\d:\d\d\.\d{3})")
#: By the counter's own name, the last part of its path.
_COUNTERS = {
    r".*/ ?se[ck]\w*|.* Peak|% (Processor|User|Privileged|Idle|Disk) .*|Cache Bytes": known.CONTEXT,
    r"Elapsed Time|System Up Time|# Gen \d Collections|(# )?Total .*|.* Total": known.COUNTER,
    r"Working Set( - Private)?|Arbeitsseiten.*": replace(known.RESIDENT, unit=BYTES),
    r"Private Bytes": Meaning("private resident memory", BYTES),
    r"Virtual Bytes": replace(known.VIRTUAL, unit=BYTES),
    r"Handle Count|Handleanzahl": Meaning("handles"),
    r"Thread Count|Threadanzahl": known.THREADS,
    r"% Committed Bytes In Use": Meaning("% memory committed", capacity=100),
    r"# Bytes in all Heaps|.* [Hh]eap size": Meaning("managed heap", BYTES),
}
#: "Available", in the languages to which Windows most often translates its counters.
_AVAILABLE = re.compile(r"(?i)verfügbar|disponib|dispon[íi]ve|доступно")


def _meaning(path: str) -> Meaning | None:
    counter = path.rpartition("\\")[2]
    if counter in ("ID Process", "Creating Process ID"):
        return None
    if _AVAILABLE.search(counter):
        return replace(known.AVAILABLE, unit=names.unit_of(counter))
    found = (one for pattern, one in _COUNTERS.items() if re.fullmatch(pattern, counter))
    return next(found, replace(known.by_name(counter), measure=counter))


def _read(text: TextIO, log: Log) -> None:
    start = re.search(_FIRST_CELL, text.read(2**16))
    log.separator, zone = start[1] if start else ",", ""
    text.seek(0)
    objects: list[tuple[tuple[str, ...], list[int], int | None]] = []
    width = 0
    for number, cells in known.rows(text, log.separator):
        if cells[0].startswith("(PDH-"):
            objects, width, zone = _objects(cells), len(cells), _zone(cells[0])
        elif len(cells) == width and cells[0][:1].isdigit():
            own = _OWN_TIME.fullmatch(cells[0])
            time = "{2}-{0}-{1} {3}".format(*own.groups()) + zone if own else cells[0]
            for headings, places, pid in objects:
                process = "" if pid is None else cells[pid]
                if pid is None or process not in ("", "0") or "(_Total)" in headings[0]:
                    log.add(number, time, headings, [cells[at] for at in places], pid=process)
        else:
            log.skip(number)


def _objects(header: list[str]) -> list[tuple[tuple[str, ...], list[int], int | None]]:
    """For each process or other object: its counters, their places, and that of its process id."""
    places: dict[str, list[int]] = {}
    for at, path in enumerate(header[1:], start=1):
        places.setdefault(path.rpartition("\\")[0], []).append(at)
    pids = {path.removesuffix("\\ID Process"): at for at, path in enumerate(header)}
    return [(tuple(header[at] for at in own), own, pids.get(name)) for name, own in places.items()]


def _zone(cell: str) -> str:
    """The header ends in the minutes that UTC is ahead."""
    ahead = int(found[1]) if (found := re.search(r"\((-?\d{1,3})\)$", cell)) else 0
    return f"{'-' if ahead > 0 else '+'}{abs(ahead) // 60:02}:{abs(ahead) % 60:02}"


TOOL = Tool("Windows performance counters", known.signature(_FIRST_CELL), _read, _meaning)
