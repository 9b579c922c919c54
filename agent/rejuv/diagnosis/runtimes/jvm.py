"""A JVM's live objects by class, from jcmd."""

import os
import re
import signal

from rejuv.config.units import format_size
from rejuv.diagnosis.evidence import Deadline, Source
from rejuv.diagnosis.leads import is_own_class
from rejuv.diagnosis.runtimes.tool import Tallies, ToolError, output_of
from rejuv.sense.procfs import ProcessId, Procfs
from rejuv.sense.runtimes.perfdata import PerfDataError, read_counters
from rejuv.sense.runtimes.recognize import recognize

#: The collection and the count, for a heap of small objects. Killing jcmd does not end them.
_PAUSE_PER_BYTE = 5.0 / (1 << 30)
_MOST_PLATFORM_CLASSES = 60
_ROW = re.compile(r"^ *\d+: +(\d+) +(\d+) +(\S+)", re.MULTILINE)
_IN_USE = re.compile(r"sun\.gc\.generation\.\d\.space\.\d\.used")
_CAUGHT = re.compile(rb"^SigCgt:\s*([0-9a-f]+)", re.MULTILINE)
_PRIMITIVES = {
    "B": "byte", "C": "char", "D": "double", "F": "float", "I": "int", "J": "long", "S": "short",
    "Z": "boolean",
}  # fmt: skip


def applies(procfs: Procfs, pid: int, deadline: Deadline) -> bool:
    return recognize(procfs, pid) == "jvm"


def ask(procfs: Procfs, process: ProcessId, tallies: Tallies, deadline: Deadline) -> None:
    _check(procfs, process, deadline)
    # From PATH, and never the target's own, which would run its files with the agent's rights.
    small = ("-J-Xmx32m", "-J-XX:+UseSerialGC", "-J-XX:TieredStopAtLevel=1", "-J-XX:-UsePerfData")
    count(output_of(["jcmd", *small, str(process.pid), "GC.class_histogram"], deadline), tallies)


def _check(procfs: Procfs, process: ProcessId, deadline: Deadline) -> None:
    """jcmd begins with SIGQUIT, which kills whatever does not expect it."""
    try:
        counters = read_counters(procfs, process.pid)
    except PerfDataError as error:
        raise ToolError(str(error)) from None
    if not str(counters.get("sun.rt.jvmCapabilities", "")).startswith("1"):
        raise ToolError("the JVM does not let tools attach")
    caught = _CAUGHT.search(procfs.read(f"{process.pid}/status"))
    if not (caught and int(caught[1], 16) >> (signal.SIGQUIT - 1) & 1):
        raise ToolError("the JVM does not catch SIGQUIT, which jcmd sends")
    if os.geteuid() not in (0, os.stat(f"{procfs.root}/{process.pid}/task").st_uid):  # noqa: PTH116
        raise ToolError("jcmd must run as root, or as the JVM's user")
    used = sum(int(value) for name, value in counters.items() if _IN_USE.fullmatch(name))
    if used * _PAUSE_PER_BYTE > deadline.left:
        raise ToolError(f"counting a heap of {format_size(used)} could pause it for too long")
    if not procfs.is_running(process):
        raise ProcessLookupError


def count(histogram: str, tallies: Tallies) -> None:
    rows = _ROW.findall(histogram)
    if not rows:
        raise ToolError("jcmd gave no class histogram")
    for rank, (instances, size, descriptor) in enumerate(rows):
        name = _class_name(descriptor)
        tallies[Source.HEAP].add(name, int(size))
        # Else the platform's classes would crowd out the few small objects that hold the rest.
        if is_own_class(name) or rank < _MOST_PLATFORM_CLASSES:
            tallies[Source.INSTANCES].add(name, int(instances))


def _class_name(descriptor: str) -> str:
    """As source code writes it, and without the address that a lambda's name ends with."""
    element = descriptor.lstrip("[")
    dimensions = len(descriptor) - len(element)
    if dimensions:
        element = _PRIMITIVES.get(element, element[1:].removesuffix(";"))
    return element.partition("/")[0] + "[]" * dimensions
