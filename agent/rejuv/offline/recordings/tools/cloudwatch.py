"""CloudWatch: the console's CSV, and the JSON of get-metric-data and get-metric-statistics."""

import itertools
import re
from dataclasses import replace
from typing import Any, TextIO

from msgspec import Struct

from rejuv.offline.recordings import names
from rejuv.offline.recordings.tools import log as known
from rejuv.offline.recordings.tools.log import BYTES, MIB, Log, Meaning, Tool

#: An export names no unit, so each metric's is as AWS documents it.
_METRICS = {
    r"FreeableMemory|FreeMemory|mem_(free|available)": Meaning("free memory", BYTES, falling=True),
    r"FreeStorageSpace|FreeLocalStorage|disk_free": Meaning("free disk space", BYTES, falling=True),
    r"SwapUsage|swap_used": Meaning("swap used", BYTES),
    r"BytesUsedForCache": Meaning("cache used", BYTES),
    r"MemoryUtilized": Meaning("container memory", MIB),
    r"mem_used|MemoryUsage": Meaning("memory used", BYTES),
    r"procstat_memory_rss": replace(known.RESIDENT, unit=BYTES),
    r"procstat_memory_vms": replace(known.VIRTUAL, unit=BYTES),
    r"mem_available_percent": Meaning("% memory available", falling=True),
    r"\w*Memory(Utilization|UsagePercentage|Pressure)|\w+_memory_utilization|mem_used_percent": (
        Meaning("% memory used", capacity=100)
    ),
}
_STATISTICS = ("Average", "Minimum", "Maximum", "Sum")
_PREAMBLE = ("Id", "StatusCode", "Messages", "Full label", "Label")
_SIGNATURE = r'^ *"?(?:StatusCode|Full label)"? *([,;\t|])(?:.*\n){1,9} *"?Label"? *[,;\t|]'


def _meaning(label: str) -> Meaning:
    found = (one for metric, one in _METRICS.items() if re.search(rf"\b({metric})\b", label))
    return next(found, known.by_name(label))


def _read_console(text: TextIO, log: Log) -> None:
    start = re.search(_SIGNATURE, text.read(2**16), re.M)
    log.separator = start[1] if start else ","
    text.seek(0)
    about: dict[str, list[str]] = {}
    headings: tuple[str, ...] = ()
    for number, cells in known.rows(text, log.separator):
        if cells[0] in _PREAMBLE:
            about[cells[0]], headings = list(filter(None, cells[1:])), ()
            continue
        headings = headings or _headings(about, log)
        if headings and len(cells) > len(headings) and not any(cells[len(headings) + 1 :]):
            log.add(number, cells[0], headings, cells[1 : len(headings) + 1])
        else:
            log.skip(number)


def _headings(about: dict[str, list[str]], log: Log) -> tuple[str, ...]:
    """A label may be the user's own, but the full label names the metric."""
    full = about.get("Full label") or about.get("Label") or about.get("Id", [])
    labels = about.get("Label", full)
    labels = labels if len(set(labels)) == len(full) else full
    for label, long in zip(labels, full, strict=True):
        log.meanings[label] = _meaning(long) if _meaning(long).role else _meaning(label)
    return tuple(labels)


class _Result(Struct, rename="pascal"):
    id: str = "value"
    label: str = ""
    timestamps: list[str | float] = []
    values: list[float | None] = []


class _Reply(Struct, rename="pascal"):
    metric_data_results: list[_Result] = []
    label: str = "value"
    datapoints: list[dict[str, Any]] = []


def _read_json(text: TextIO, log: Log) -> None:
    count = itertools.count(1)
    ids: dict[str, str] = {}
    for reply in known.documents(text, _Reply):
        for result in reply.metric_data_results:
            label = result.label or result.id
            label += "" if ids.setdefault(label, result.id) == result.id else f" {result.id}"
            for time, value in zip(result.timestamps, result.values, strict=False):
                log.add(next(count), str(time), (label,), [str(value)])
        for point in reply.datapoints:
            given = [name for name in _STATISTICS if name in point]
            for name in given:
                label = reply.label if len(given) == 1 else f"{reply.label} {name}"
                if label not in log.meanings:
                    log.meanings[label] = _in_unit(_meaning(label), str(point.get("Unit")))
                log.add(next(count), str(point.get("Timestamp")), (label,), [str(point[name])])


def _in_unit(meaning: Meaning, unit: str) -> Meaning:
    return replace(meaning, unit=names.UNITS.get(unit.casefold(), meaning.unit))


CONSOLE = Tool(
    "CloudWatch",
    known.signature(_SIGNATURE),
    _read_console,
    _meaning,
)
JSON = replace(
    CONSOLE, wrote=known.json_signature(r'"(MetricDataResults|Datapoints)"\s*:'), read=_read_json
)
