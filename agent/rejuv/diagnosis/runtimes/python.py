"""Python's threads by name and stack, from py-spy, which neither pauses nor signals them."""

import os
import re

import msgspec

from rejuv.diagnosis.evidence import Deadline, Source, thread_name
from rejuv.diagnosis.runtimes.tool import Tallies, ToolError, output_of
from rejuv.sense.procfs import ProcessId, Procfs

_INTERPRETER = re.compile(rb"/(lib)?python3[^/]*$")
_STANDARD_LIBRARY = re.compile(r"/python3[.\d]*t?/(?!site-packages|dist-packages)|^<frozen")
_FRAMES_SHOWN = 3


class _Frame(msgspec.Struct):
    name: str
    filename: str
    line: int


class _Thread(msgspec.Struct):
    frames: list[_Frame]
    thread_name: str | None = None


def applies(procfs: Procfs, pid: int, deadline: Deadline) -> bool:
    if procfs.stat(pid).threads == 1:
        return False
    return any(map(_INTERPRETER.search, deadline.lines(f"{procfs.root}/{pid}/maps")))


def ask(procfs: Procfs, process: ProcessId, tallies: Tallies, deadline: Deadline) -> None:
    command = ["py-spy", "dump", "--nonblocking", "--json", "--pid", str(process.pid)]
    try:
        threads = msgspec.json.decode(output_of(command, deadline), type=list[_Thread])
    except msgspec.DecodeError:
        raise ToolError("py-spy gave no list of threads") from None
    for thread in threads:
        own = [frame for frame in thread.frames if not _STANDARD_LIBRARY.search(frame.filename)]
        if frames := (own or thread.frames)[:_FRAMES_SHOWN]:
            kind = f"named {thread_name(thread.thread_name or '')} in {frames[0].name}()"
            lines = (f"{os.path.basename(each.filename)}:{each.line}" for each in frames)  # noqa: PTH119
            tallies[Source.STACKS].add(kind, 1, "at " + ", from ".join(lines))
