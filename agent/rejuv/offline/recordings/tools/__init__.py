"""A reader for each known tool, chosen by the signature of its output."""

import re
from typing import TextIO

from rejuv.errors import InputError
from rejuv.offline.recordings.model import Hints, History
from rejuv.offline.recordings.tools import (
    cloudwatch,
    containers,
    dotnet,
    free,
    gc_log,
    jstat,
    loop,
    mprof,
    perfmon,
    processes,
    procfs,
    sysstat,
    vmstat,
    zabbix,
)
from rejuv.offline.recordings.tools.log import Log, Tool, plain_lines
from rejuv.offline.recordings.tools.page_cache import excuse_the_cache
from rejuv.offline.recordings.tools.to_series import to_series

#: The surest signatures come first.
_TOOLS: tuple[Tool, ...] = (
    cloudwatch.JSON,
    cloudwatch.CONSOLE,
    zabbix.JSON,
    zabbix.TABLE,
    dotnet.JSON,
    dotnet.CSV,
    perfmon.TOOL,
    sysstat.SADF_JSON,
    sysstat.SADF,
    sysstat.PIDSTAT,
    sysstat.SAR,
    mprof.TOOL,
    gc_log.TOOL,
    jstat.TOOL,
    vmstat.TOOL,
    containers.DOCKER,
    containers.KUBECTL,
    processes.TOP,
    processes.PS,
    procfs.TOOL,
    free.TOOL,
    loop.TOOL,
)
_LONGEST = 1000
#: Known, and not read. A reader that guesses would find numbers in these, and judge the wrong ones.
_UNREAD = {
    r"<sysstat\b": "the XML of sadf; give the output of `sadf -d` or `sadf -j`",
    r"<verbosegc\b": "an OpenJ9 GC log; give a table of the heap after each collection",
    r"^gc \d+ @[\d.]+s \d+%": "Go's gctrace; give a table of the live heap after each collection",
    r" ms: (Scavenge|Mark-)": "V8's GC trace; give a table of the heap after each collection",
}


def read_tool(text: TextIO, hints: Hints, history: History) -> bool:
    """Adds the series of the tool that wrote the text. False if it is no known tool's."""
    first = plain_lines(text.read(2**16).split("\n"))
    head = "\n".join(line[:_LONGEST] for line in first if line.strip())
    for signature, what in _UNREAD.items():
        if re.search(signature, head, re.M):
            raise InputError(f"this is {what}")
    if hints.lives:
        return False
    for tool in _TOOLS:
        if not tool.wrote(head):
            continue
        text.seek(0)
        log = Log(hints)
        tool.read(text, log)
        # The user may know of a column of times that the tool does not have.
        if log.tables and not (hints.time_column and not log.is_timed):
            history.form = tool.name
            history.series += excuse_the_cache(to_series(tool, log), log.notes)
            history.notes += log.notes
            return True
    return False
