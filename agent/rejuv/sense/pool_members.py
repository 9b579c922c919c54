"""Which of a target's processes are the workers of a pool, and which is their master."""

import contextlib
import os
import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from rejuv.config.servers import SERVERS, Server
from rejuv.config.settings import WorkerPool
from rejuv.sense.procfs import ProcessId, Procfs, Stat


class PoolError(Exception):
    """There is no pool whose workers can be recycled safely. The message says why."""


class NoWorkersError(PoolError):
    """Which is also how every server starts."""


class Members(NamedTuple):
    master: ProcessId
    workers: tuple[ProcessId, ...]
    #: 0 where a command recycles them.
    signal: int
    elastic: bool


class _Process(NamedTuple):
    id: ProcessId
    stat: Stat
    title: str


def find_members(procfs: Procfs, pids: Iterable[int], settings: WorkerPool) -> Members:
    """May block. Raises PoolError."""
    processes, children = {}, defaultdict(list)
    for pid in pids:
        with contextlib.suppress(OSError):
            stat = procfs.stat(pid)
            title = os.fsdecode(procfs.read(f"{pid}/cmdline")).replace("\0", " ").strip()
            if not stat.exited:
                process = processes[pid] = _Process(
                    ProcessId(procfs.boot_id, pid, stat.ticks), stat, title
                )
                children[stat.parent].append(process)
    pools = []
    for pid, master in processes.items():
        name = _server_of(master)
        workers = [child for child in children[pid] if _is_worker(child, master, SERVERS.get(name))]
        # A worker's own forks are its helpers, and nothing would replace them.
        if workers and not _is_forked_worker(master, processes):
            pools.append((len(workers), master, name, workers))
    if not pools:
        raise NoWorkersError("it has no workers; select the master of a server that has a pool")
    _, master, name, workers = max(pools, key=lambda pool: (pool[2] == settings.server, pool[0]))
    elastic = name in SERVERS and SERVERS[name].elastic
    signal = _signal(name, master, workers, settings)
    return Members(master.id, tuple(worker.id for worker in workers), signal, elastic)


def _server_of(master: _Process) -> str:
    """By the program's name, which comes before any argument that might name another server."""
    found = [
        (match.start(), name)
        for name, server in SERVERS.items()
        if (match := re.search(server.master, master.title))
    ]
    return min(found)[1] if found else ""


def _is_worker(child: _Process, master: _Process, server: Server | None) -> bool:
    if server and server.worker:
        return bool(re.search(server.worker, child.title))
    if server and server.signal:
        return child.stat.forked
    return child.stat.forked or child.stat.name == master.stat.name


def _is_forked_worker(process: _Process, processes: dict[int, _Process]) -> bool:
    parent = processes.get(process.stat.parent)
    return bool(parent and process.stat.forked and parent.title == process.title)


def _signal(name: str, master: _Process, workers: list[_Process], settings: WorkerPool) -> int:
    server = SERVERS.get(name)
    if settings.server and settings.server != name:
        raise PoolError(
            f"PID {master.id.pid} ({master.stat.name}) is {name or 'not known'} by its command "
            f"line, and workers.server says {settings.server}; correct that, or give "
            "workers.signal in its place"
        )
    if settings.command:
        return 0
    if settings.signal and name != "celery":
        return settings.signal
    if not server:
        raise PoolError(
            f"PID {master.id.pid} ({master.stat.name}) is not a known server; give the signal on "
            "which its workers finish their requests as workers.signal, or a workers.command"
        )
    if not server.signal:
        raise PoolError(server.refusal)
    if name == "apache" and any(worker.stat.threads > 1 for worker in workers):
        raise PoolError("only Apache's prefork module lets one worker finish on a signal")
    if name == "uvicorn" and "--reload" in master.title.split():
        raise PoolError("with --reload, uvicorn does not replace a worker that exits")
    return server.signal
