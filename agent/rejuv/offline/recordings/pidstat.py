"""The logs of sysstat's pidstat, with or without -h, -H, -t and --human."""

import re
from collections.abc import Iterable

from rejuv.offline.recordings.table import Table

_HEADER = re.compile(
    r"^(?:#\s*Time|\d\S*(?:\s[AP]M)?)\s+(?:UID|USER|PID|TGID)\s.*Command\s*$", re.M
)
_KIBIBYTES = ("VSZ", "RSS", "StkSize", "StkRef")
#: The columns that name no amount. CPU is the number of the processor.
_IGNORED = ("UID", "USER", "TID", "CPU", "prio", "policy")


def is_pidstat(head: str) -> bool:
    return bool(_HEADER.search(head))


def read_tables(lines: Iterable[str], notes: list[str]) -> list[Table]:
    """One table for each kind of report in the log. Averages and single threads are left out."""
    tables: dict[tuple[str, ...], Table] = {}
    table = None
    cut = []
    for number, line in enumerate(lines, start=1):
        cells = line.removeprefix("#").split()
        if len(cells) < 3:
            continue
        if cells[1] in ("AM", "PM"):
            cells[:2] = [" ".join(cells[:2])]
        if not cells[0][0].isdigit() and cells[0] != "Time":
            continue
        if cells[-1] == "Command" and cells[1] in ("UID", "USER", "PID", "TGID"):
            if (header := tuple(cells[1:])) not in tables:
                tables[header] = Table(["Time", *map(_renamed, header)], " ")
            table = tables[header]
        elif not table or len(cells) < table.width:
            cut.append(number)
        elif "|__" not in line:
            if len(cells) > table.width:
                cells[table.width - 1 :] = [" ".join(cells[table.width - 1 :])]
            table.add(number, cells)
    if cut:
        notes.append(
            f"Skipped {len(cut)} line(s) with cells or a header missing, from line {cut[0]}."
        )
    return [table for table in tables.values() if table.lines]


def _renamed(name: str) -> str | None:
    if name in _IGNORED:
        return None
    return f"{name} (KiB)" if name in _KIBIBYTES else "PID" if name == "TGID" else name
