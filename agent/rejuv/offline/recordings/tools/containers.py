"""`docker stats` and `kubectl top`, in a loop."""

import re
from typing import TextIO

from rejuv.offline.recordings.stamps import split_stamp, stamped
from rejuv.offline.recordings.tools import log as known
from rejuv.offline.recordings.tools.log import Log, Meaning, Tool, plain_lines

_SIZE = r"\d+(?:\.\d+)? ?[kKMGT]?i?B"
_PAIR = re.compile(rf"(?<![\d.])({_SIZE}) / ({_SIZE})")
_FIELD = re.compile(r'"(\w+)":\s*"([^"]*)"')
_POD = re.compile(r"((?:[a-z\d]\S*\s+){1,3})(\d+)m\s+(?:\d+%\s+)?(\d+[KMG]i)(?:\s+\d+%)?")
_MEANINGS = {
    "memory": Meaning("container memory", known.MIB, capacity="limit"),
    "CPU %": known.CONTEXT,
    "CPU (millicores)": known.CONTEXT,
    "PIDS": known.THREADS,
}


def _is_docker(head: str) -> bool:
    """By its own header, or by rows with none. A header of the user's makes it a table."""
    first = next((line for line in head.split("\n") if line.strip()), "")
    headless = split_stamp(first)[0] or _PAIR.search(first)
    return bool((headless or "MEM USAGE" in head) and _PAIR.search(head))


def _read_docker(text: TextIO, log: Log) -> None:
    for number, time, line in stamped(plain_lines(text)):
        if "MEM USAGE" in line:
            continue
        if fields := dict(_FIELD.findall(line)):
            order = ("Name", "CPUPerc", "MemUsage")
            line = " ".join(fields.get(key, "") for key in order)
        pairs = list(_PAIR.finditer(line))
        if not pairs:
            log.skip(number)
            continue
        # Docker counts memory in powers of two, and traffic in powers of ten.
        memory = next((pair for pair in pairs if "i" in pair[2]), pairs[0])
        if memory[2] == "0B":  # it has stopped
            continue
        before = re.findall(r'[^\s,;|:"]+', line[: pairs[0].start()])
        name = [word for word in before if not word.endswith("%")][-1:]
        cpu = next((word for word in before if word.endswith("%")), "")
        after = line[pairs[-1].end() :].split()[:1] if len(pairs) == 3 else []
        cells = [*memory.groups(), cpu, fields.get("PIDs", "".join(after))]
        log.add(number, time, ("memory", "limit", "CPU %", "PIDS"), cells, owner="".join(name))


def _is_kubectl(head: str) -> bool:
    return any(_POD.fullmatch(line) for _, _, line in stamped(head.split("\n")[:20]))


def _read_kubectl(text: TextIO, log: Log) -> None:
    for number, time, line in stamped(plain_lines(text)):
        if row := _POD.fullmatch(line):
            owner = "/".join(row[1].split())
            log.add(number, time, ("memory", "CPU (millicores)"), [row[3], row[2]], owner=owner)
        elif "CPU(cores)" not in line:
            log.skip(number)


DOCKER = Tool("docker stats", _is_docker, _read_docker, _MEANINGS.get)
KUBECTL = Tool("kubectl top", _is_kubectl, _read_kubectl, _MEANINGS.get)
