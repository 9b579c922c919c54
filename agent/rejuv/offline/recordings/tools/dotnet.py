"""What `dotnet-counters collect` writes, as CSV or JSON."""

import re
from dataclasses import replace
from typing import TextIO

from msgspec import Struct

from rejuv.offline.recordings import names
from rejuv.offline.recordings.delimited import read_tables
from rejuv.offline.recordings.tools import log as known
from rejuv.offline.recordings.tools.log import Log, Meaning, Tool

#: By their names up to .NET 8, and from 9 on.
_MEASURES = {
    r"Working Set|working_set": "resident memory",
    r"GC Heap Size|(Gen 2|LOH|POH.*) Size|heap\.size.*=(gen2|loh|poh)": "managed heap",
    r"Thread Count|thread\.count": "threads",
    r"Active Timers|timer\.count": "timers",
    r"Assemblies Loaded|assembly\.count": "assemblies",
}
_TOTALS = re.compile(r"^Total |Jitted|^dotnet\.jit\.")


def _meaning(provider: str, name: str, kind: str) -> Meaning:
    unit = known.BYTES if "(By)" in name else names.unit_of(name.partition("[")[0])
    if kind == "Rate":
        return known.CONTEXT
    if _TOTALS.search(name):
        return known.COUNTER
    for pattern, measure in _MEASURES.items():
        if re.search(pattern, name):
            return Meaning(measure, unit)
    return Meaning(
        unit=unit, role="context" if provider == "System.Runtime" else None, falling=None
    )


def _add(log: Log, line: int, time: str, provider: str, name: str, kind: str, value: str) -> None:
    name = name if name in log.meanings else names.tidy(name)
    if name not in log.meanings:
        log.meanings[name] = _meaning(provider, name, kind)
        if "(MB)" in name and not log.hints.unit:
            log.notes.append(
                "Read (MB) as MiB, as in any heading. The .NET runtime's own counters are in "
                "millions of bytes, so their sizes are up to 5% less than shown."
            )
    log.add(line, time, (name,), [value], owner=provider)


def _read_csv(text: TextIO, log: Log) -> None:
    for table in read_tables(text, log.notes):
        log.separator = table.separator
        for line, *cells in zip(table.lines, *table.columns[:5], strict=True):
            if len(cells) == 5:
                _add(log, line, *map(str.strip, cells))


class _Event(Struct, rename="camel"):
    timestamp: str
    name: str
    value: float | None
    provider: str = ""
    tags: str = ""
    counter_type: str = ""


class _Session(Struct, rename="pascal"):
    events: list[_Event]


def _read_json(text: TextIO, log: Log) -> None:
    events = (event for session in known.documents(text, _Session) for event in session.events)
    for count, event in enumerate(events, start=1):
        name = f"{event.name}[{event.tags}]" if event.tags else event.name
        _add(
            log, count, event.timestamp, event.provider, name, event.counter_type, f"{event.value}"
        )


CSV = Tool(
    "dotnet-counters",
    known.signature(r"Timestamp\W+Provider\W+Counter Name\W+Counter Type"),
    _read_csv,
    known.by_name,
)
JSON = replace(CSV, wrote=known.json_signature(r'"counterType"\s*:'), read=_read_json)
