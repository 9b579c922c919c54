"""Which runtime a process is, from the names of its threads, which anyone may read."""

import contextlib
import os
from typing import Literal

from rejuv.sense.procfs import Procfs

RuntimeName = Literal["jvm", "node", "dotnet"]

#: A runtime starts its own threads first, and they keep their names when a title is set.
_FIRST_THREADS = 48
_NAMES: dict[str, RuntimeName] = {
    "java": "jvm",
    "VM Thread": "jvm",
    "node": "node",
    "nodejs": "node",
    "V8Worker": "node",
    "node-V8Worker": "node",
    "dotnet": "dotnet",
    ".NET Finalizer": "dotnet",
}


def thread_names(procfs: Procfs, pid: int) -> list[str]:
    """Those of its first threads, less the main one, which may only be named like a runtime."""
    names = []
    with contextlib.suppress(OSError):
        threads = os.listdir(f"{procfs.root}/{pid}/task")  # noqa: PTH208
        for thread in threads[:_FIRST_THREADS]:
            if thread != str(pid):
                with contextlib.suppress(OSError):
                    name = procfs.read(f"{pid}/task/{thread}/comm")
                    names.append(name.decode(errors="replace").rstrip("\n"))
    return names


def recognize(procfs: Procfs, pid: int) -> RuntimeName | None:
    return next(filter(None, map(_NAMES.get, thread_names(procfs, pid))), None)
