"""A shell loop's own lines: the output of `date`, then numbers, with or without names."""

import re
from typing import TextIO

from rejuv.offline.recordings import names
from rejuv.offline.recordings.stamps import split_stamp, stamped
from rejuv.offline.recordings.tools.log import Log, Meaning, Tool, by_name, plain_lines

_VALUE = re.compile(
    r"(?:(?<![\w%-])(?P<name>[^\W\d][\w%./()-]{0,60})(?:\s*[:=]\s*|\s+)|(?<![^\s,;|]))"
    r"(?P<number>-?\d+(?:\.\d+|,\d+(?!,))*)"
    r"(?P<unit> ?(?:[kKMGT]i?B|[KMG]i|B|bytes|m?s|%)|[kKmMgG])?(?=$|[\s,;|])"
)


def _is_loop(head: str) -> bool:
    """Rows under a header, or with plain cells, are left to the reader of tables."""
    lines = [line for line in head.split("\n")[:50] if line.strip()]
    parts = [split_stamp(line) for line in lines]
    first = next((at for at, (stamp, _) in enumerate(parts) if stamp), None)
    if first is None or sum(bool(stamp) for stamp, _ in parts) < 2:
        return False
    stamp, rest = parts[first]
    if not rest.strip():
        # A bare list of sizes looks like epoch times too, but these do not rise between values.
        times = list(dict.fromkeys(time for _, time, _ in stamped(lines) if time))
        return len(times) > 1 and (not stamp.isdigit() or (first == 0 and times == sorted(times)))
    above = lines[first - 1].lstrip("# ").split() if first else []
    if len(above) == len(rest.split()) + 1 or any(map(names.is_time, above)):
        return False
    named = re.search(r"[^\W\d][:=]\s*\d", rest)
    return bool(named or (len(stamp.split()) > 2 and re.match(r" +[^ ,;|]", rest)))


def _read(text: TextIO, log: Log) -> None:
    unnamed, last = 0, ""
    for number, time, line in stamped(plain_lines(text)):
        unnamed, last = unnamed if time == last else 0, time
        found = list(_VALUE.finditer(line))
        if not found or not time:
            log.skip(number)
            continue
        owner = line[found[-1].end() :].strip()[:80]
        values, pid = {}, ""
        # A line with a name of its own does not go on counting from the line above.
        unnamed = 0 if owner or found[0]["name"] else unnamed
        for value in found:
            if (value["name"] or "").casefold() == "pid":
                pid = value["number"]
                continue
            unnamed += not value["name"]
            heading = value["name"] or (f"value {unnamed}" if unnamed > 1 else "value")
            # As /proc means it.
            values[heading] = value["number"] + (value["unit"] or "").replace("kB", "KiB")
        for heading, cell in values.items():
            log.add(number, time, (heading,), [cell], owner=owner, pid=pid)


def _meaning(heading: str) -> Meaning | None:
    return None if names.is_time(heading) or names.is_identifier(heading) else by_name(heading)


TOOL = Tool("lines that begin with a date", _is_loop, _read, _meaning)
