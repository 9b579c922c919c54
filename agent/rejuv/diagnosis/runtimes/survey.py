"""One snapshot of whichever runtimes a target's processes have."""

import contextlib
import time
from collections import defaultdict
from collections.abc import Sequence

from rejuv.diagnosis.evidence import Deadline, Snapshot, Source, Table, Tally
from rejuv.diagnosis.runtimes import go, jvm, python
from rejuv.diagnosis.runtimes.tool import Tallies, ToolError
from rejuv.sense.procfs import ProcessId, Procfs

_RUNTIMES = {"the JVM": jvm, "Python": python, "Go": go}
_MOST_KINDS = 300


def take(
    procfs: Procfs, processes: Sequence[ProcessId], deadline: Deadline, requests: float | None
) -> tuple[Snapshot | None, str]:
    """Also what went wrong. A runtime counts only if all of its processes answered."""
    at, clock = time.time(), time.monotonic()
    tables: dict[Source, Table] = {}
    problems = []
    unclaimed = list(processes)
    for name, runtime in _RUNTIMES.items():
        tallies: Tallies = defaultdict(lambda: Tally(_MOST_KINDS))
        try:
            for process in unclaimed[:]:
                with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                    if runtime.applies(procfs, process.pid, deadline):
                        unclaimed.remove(process)
                        runtime.ask(procfs, process, tallies, deadline)
        except ToolError as error:
            problems.append(f"{name} was not read: {error}")
        except OSError as error:
            cause = "there was no time" if isinstance(error, TimeoutError) else error.strerror
            problems.append(f"its runtime was not read: {cause}")
            break
        else:
            tables = {source: tally.table() for source, tally in tallies.items()} | tables
    if not (tables or problems):
        problems.append("it has no JVM, no Go with pprof, and no Python with threads")
    snapshot = Snapshot(at=at, clock=clock, requests=requests, tables=tables) if tables else None
    return snapshot, "; ".join(problems)
