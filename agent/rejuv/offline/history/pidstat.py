"""The logs of sysstat's pidstat, with or without -h, -H, -t and --human."""

import re
from collections.abc import Iterable

from rejuv.offline.history.table import Table

_HEADER = re.compile(
    r"^(?:#\s*Time|\d\S*(?:\s[AP]M)?)\s+(?:UID|USER|PID|TGID)\s.*Command\s*$", re.M
)
_ROW = re.compile(r"\s*(#\s*Time|\d[\d:.]*(?:\s[AP]M)?)\s+(\S.*)")
_KIBIBYTES = ("VSZ", "RSS", "StkSize", "StkRef")
#: The columns that name no amount. CPU is the number of the processor.
_IGNORED = ("UID", "USER", "TID", "CPU", "prio", "policy")


def is_pidstat(head: str) -> bool:
    return bool(_HEADER.search(head))


def read_tables(lines: Iterable[str], notes: list[str]) -> list[Table]:
    """One table for each kind of report in the log. Averages and single threads are left out."""
    tables: dict[tuple[str, ...], Table] = {}
    header: list[str] = []
    kept: list[int] = []
    cut = []
    for number, line in enumerate(lines, start=1):
        if not (row := _ROW.match(line)):
            continue
        if "Command" in line and _HEADER.match(line.strip()):
            if row[2].split() != header:
                header = row[2].split()
                kept = [place for place, name in enumerate(header) if name not in _IGNORED]
                names = ["Time", *(_renamed(header[place]) for place in kept)]
                table = tables.setdefault(tuple(names), Table(names, " "))
        else:
            cells = row[2].split(None, len(header) - 1)
            if not header or len(cells) < len(header):
                cut.append(number)
            elif not cells[-1].startswith("|__"):
                table.add(number, [row[1], *(cells[place] for place in kept)])
    if cut:
        notes.append(
            f"Skipped {len(cut)} line(s) with cells or a header missing, from line {cut[0]}."
        )
    return [table for table in tables.values() if table.lines]


def _renamed(name: str) -> str:
    return f"{name} (KiB)" if name in _KIBIBYTES else "PID" if name == "TGID" else name
