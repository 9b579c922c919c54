"""The recordings of memory_profiler's `mprof run`."""

from typing import TextIO

from rejuv.offline.recordings.tools.log import MIB, Log, Meaning, Tool, plain_lines, signature


def _read(text: TextIO, log: Log) -> None:
    for number, line in enumerate(plain_lines(text), start=1):
        match line.split():
            case ["MEM", size, time]:
                log.add(number, time, ("MEM",), [size])
            case ["CHLD", child, size, time]:
                log.add(number, time, (f"child {child}",), [size])
            case [] | ["CMDLINE" | "FUNC", *_]:
                pass
            case _:
                log.skip(number)


TOOL = Tool(
    "mprof",
    signature(r"^\s*MEM\s+\d+[.,]\d+\s+\d{10}[.,]\d+\s*$"),
    _read,
    lambda _: Meaning("resident memory", MIB),
)
