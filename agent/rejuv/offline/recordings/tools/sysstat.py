"""sysstat's pidstat, sar and sadf."""

import itertools
import math
import re
from dataclasses import replace
from typing import Any, TextIO

from msgspec import Struct

from rejuv.offline.recordings.dates import midnight
from rejuv.offline.recordings.stamps import CLOCK, ZONE
from rejuv.offline.recordings.tools import log as known
from rejuv.offline.recordings.tools.log import KIB, MIB, Log, Meaning, Tool, plain_lines, signature

_TIME = rf"(?:#\s*Time|\d\d\.\d\d\.\d\d|1\d{{9}}|{CLOCK}(?: {ZONE})?)"
_ROW = re.compile(rf"\s*({_TIME})\s+(\S.*)")
_BANNER = re.compile(r"Linux \S+ \(.*?\)\s+(.+?)\s+_\w+_")
_SADF_HEADER = r'hostname"? *([;,\t]) *"?interval\W+timestamp'
_HAS_A_NUMBER = re.compile(r"(?:^|\s)\d")
#: Headings of the column that says whose row it is.
_DEVICES = ("CPU", "IFACE", "DEV", "TTY", "INTR", "FILESYSTEM", "MOUNTPOINT", "FCHOST")

_OF_A_PROCESS = {
    "RSS (KiB)": known.RESIDENT,
    "VSZ (KiB)": known.VIRTUAL,
    "StkSize (KiB)": Meaning("stack size", KIB),
    "StkRef (KiB)": Meaning("stack in use", KIB),
}
_NO_AMOUNT = ("UID", "USER", "PID", "TGID", "TID", "prio", "policy", "Command", *_DEVICES)
_OF_THE_HOST = {
    "kbmemfree": known.FREE,
    "kbavail": known.AVAILABLE,
    "kbmemused": Meaning("memory used", KIB),
    "%memused": Meaning("% memory used", capacity=100),
    "kbbuffers": known.CACHE,
    "kbcached": known.CACHE,
    "kbcommit": Meaning("memory committed", KIB),
    "kbanonpg": Meaning("anonymous memory", KIB),
    "kbslab": Meaning("slab memory", KIB),
    "kbswpfree": Meaning("free swap", KIB, falling=True),
    "kbswpused": Meaning("swap used", KIB),
    "file-nr": Meaning("open files"),
    "plist-sz": Meaning("tasks"),
    "totsck": Meaning("sockets"),
    "tcpsck": Meaning("TCP sockets"),
    "MBfsfree": Meaning("free disk space", MIB, falling=True),
    "MBfsused": Meaning("disk space used", MIB, "context"),
    "Ifree": Meaning("free inodes", falling=True),
}


def _of_a_process(heading: str) -> Meaning | None:
    return None if heading in _NO_AMOUNT else _OF_A_PROCESS.get(heading, Meaning())


def _of_the_host(heading: str) -> Meaning | None:
    usual = known.SIZE_IN_CONTEXT if heading.startswith("kb") else known.CONTEXT
    return None if heading in _NO_AMOUNT else _OF_THE_HOST.get(heading, usual)


def _read_report(text: TextIO, log: Log) -> None:
    """Averages, which begin with a word, and single threads are left out."""
    headings: tuple[str, ...] = ()
    days: dict[int, str] = {}
    owner = pid = None
    for number, line in enumerate(plain_lines(text), start=1):
        if not (row := _ROW.match(line)):
            days |= {number: banner[1]} if (banner := _BANNER.search(line)) else {}
        elif not _HAS_A_NUMBER.search(row[2]) and "LINUX RESTART" not in line:
            headings = tuple(
                f"{name} (KiB)" if f"{name} (KiB)" in _OF_A_PROCESS else name
                for name in row[2].split()
            )
            owner, pid = _place(headings, "Command", *_DEVICES), _place(headings, "PID", "TGID")
        elif "|__" not in line and "LINUX RESTART" not in line:
            cells = row[2].rstrip().split(None, len(headings) - 1)
            if len(cells) != len(headings):
                log.skip(number)
                continue
            log.add(
                number,
                row[1].replace(".", ":", 2) if row[1][2:3] == "." else row[1],
                headings,
                cells,
                owner="" if owner is None else cells[owner],
                pid="" if pid is None else cells[pid],
            )
    _date(days, log)


def _place(headings: tuple[str, ...], *wanted: str) -> int | None:
    return next((headings.index(name) for name in wanted if name in headings), None)


def _date(days: dict[int, str], log: Log) -> None:
    """Each report's first line has its date, in the order that keeps the reports closest."""
    dotted = any("." in day for day in days.values())
    orders = [log.hints.date_order] if log.hints.date_order else ["mdy", "dmy"][dotted:]
    readings = [[midnight(day, order) for day in days.values()] for order in orders]
    readings = [one for one in readings if one and all(map(math.isfinite, one))]
    if not readings:
        return
    best = min(readings, key=lambda one: max(one) - min(one))
    log.midnights = dict(zip(days, best, strict=True))
    if readings[0] != readings[-1]:
        first = "month" if best is readings[0] else "day"
        day = next(iter(days.values()))
        log.notes.append(f"Read {day!r} {first} first. --date-order says otherwise.")


def _read_sadf(text: TextIO, log: Log) -> None:
    """`-d` has a header and semicolons; `-p` has a line for each value, and tabs."""
    header = re.search(_SADF_HEADER, text.read(2**16))
    log.separator = header[1] if header else "\t"
    text.seek(0)
    headings: tuple[str, ...] = ()
    for number, cells in known.rows(text, log.separator):
        if cells[1:3] == ["interval", "timestamp"]:
            headings = tuple(cells[3:])
        elif cells[1:2] == ["-1"]:  # a reboot or a comment
            continue
        elif not headings and len(cells) == 6:
            host, _, time, device, heading, value = cells
            log.add(number, time, (heading,), [value], owner=_owner(host, device.strip("-")))
        elif headings and len(cells) == len(headings) + 3:
            device = cells[3] if headings[0] in _DEVICES else ""
            log.add(number, cells[2], headings, cells[3:], owner=_owner(cells[0], device))
        else:
            log.skip(number)


def _owner(host: str, device: str) -> str:
    return f"{host} {'all' if device == '-1' else device}".strip()


class _Host(Struct):
    nodename: str = ""
    statistics: list[dict[str, Any]] = []


class _Hosts(Struct):
    hosts: list[_Host]


class _Document(Struct):
    sysstat: _Hosts


def _read_json(text: TextIO, log: Log) -> None:
    """The host's memory and kernel tables, under the headings that sar gives them."""
    count = itertools.count(1)
    for document in known.documents(text, _Document):
        for host in document.sysstat.hosts:
            for sample in host.statistics:
                parts = {key: part for key, part in sample.items() if isinstance(part, dict)}
                when = parts.get("timestamp", {})
                values = {_heading(key): value for key, value in parts.get("memory", {}).items()}
                values |= parts.get("kernel", {}) | parts.get("queue", {})
                if when and values:
                    time, cells = (
                        f"{when.get('date')} {when.get('time')}",
                        map(str, values.values()),
                    )
                    log.add(next(count), time, tuple(values), list(cells), owner=host.nodename)


def _heading(key: str) -> str:
    key = {"inactive": "inact", "anonpages": "anonpg"}.get(key, key)
    return f"%{key.removesuffix('-percent')}" if key.endswith("-percent") else f"kb{key}"


PIDSTAT = Tool(
    "pidstat",
    signature(rf"^\s*{_TIME}\s+(?:UID|USER|PID|TGID)\s.*Command\s*$"),
    _read_report,
    _of_a_process,
)
SAR = Tool(
    "sar",
    signature(rf"^Linux \S+ \(.*\s_\w+_|^\s*{_TIME}\s+(?:kb(?:mem|swp)free|dentunusd)\s"),
    _read_report,
    _of_the_host,
)
SADF = Tool(
    "sadf",
    signature(_SADF_HEADER + r"|^\S+\t\d+\t\d[\d :-]+(UTC)?\t\S+\t(kb|%)[a-z]+\t"),
    _read_sadf,
    _of_the_host,
)
SADF_JSON = replace(SADF, wrote=known.json_signature(r'"sysstat"\s*:'), read=_read_json)
