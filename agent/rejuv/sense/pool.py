"""A pool of workers: how worn each one is, and which one to recycle."""

import contextlib
import time
from collections.abc import Mapping
from typing import NamedTuple

from rejuv.config.settings import WorkerPool
from rejuv.sense.extension import Background, Extension
from rejuv.sense.instance import Instance, Worker
from rejuv.sense.meter import Meter
from rejuv.sense.pool_members import Members, NoWorkersError, PoolError, find_members
from rejuv.sense.procfs import ProcessId, Procfs

SIGNAL = "worker_memory"
#: Signals that are a sum over all processes. The others are those of the fullest one.
_SUMS = ("memory", "threads")
#: A new process may have yet to set its title, or a new master to start its workers.
_SETTLING_SECONDS = 10.0
_READS_TO_JUDGE = 5
#: A recycling has helped if it freed this share of the worker's part of the signal.
_ENOUGH = 0.1
_TIE = 0.95


class _Choice(NamedTuple):
    signal: str
    held: float
    enough: float
    peers: frozenset[ProcessId]


def _amount(meter: Meter, signal: str) -> float:
    amounts = {"fds": meter.fds, "threads": meter.threads, "address_space": meter.address_space}
    return amounts.get(signal, meter.private) or 0.0


class Pool(Extension):
    """One for a target. It outlasts each Instance, which is found anew after a recycling."""

    def __init__(self, procfs: Procfs, settings: WorkerPool) -> None:
        self._procfs, self._settings = procfs, settings
        self._census: Background[Members] = Background()
        self._counted: set[tuple[int, int]] = set()
        self._recount_until = 0.0
        self._members: Members | None = None
        self._fault: PoolError | None = None
        self._master: Meter | None = None
        self._master_at_first: dict[str, float] = {}
        self._workers: dict[ProcessId, Meter] = {}
        self._reads: dict[ProcessId, int] = {}
        self._readings: dict[str, float] = {}
        self._choices: dict[str, _Choice] = {}

    def read(self, tree: Instance, meters: Mapping[int, Meter], readings: dict[str, float]) -> bool:
        self._count(meters)
        members = self._members

        def meter_of(process: ProcessId) -> Meter | None:
            meter = meters.get(process.pid)
            return meter if meter and meter.ticks == process.ticks else None

        self._master = meter_of(members.master) if members else None
        listed = members.workers if members and self._master else ()
        self._workers = {worker: meter for worker in listed if (meter := meter_of(worker))}
        self._reads = {worker: self._reads.get(worker, 0) + 1 for worker in self._workers}
        is_young = time.monotonic() < tree.started + _SETTLING_SECONDS
        if self._fault and not (is_young and isinstance(self._fault, NoWorkersError)):
            tree.problems[SIGNAL] = str(self._fault)
        else:
            tree.problems.pop(SIGNAL, None)
        if self._master and self._workers:
            readings[SIGNAL] = max(meter.private for meter in self._workers.values())
            if self._settings.limit:
                tree.limits[SIGNAL], tree.limit_sources[SIGNAL] = (
                    self._settings.limit,
                    "workers.limit",
                )
            self._master_at_first = self._master_at_first or self._held_by_master(self._master)
        self._readings = dict(readings)
        return bool(self._master or self._fault)

    def _count(self, meters: Mapping[int, Meter]) -> None:
        try:
            if members := self._census.take():
                if not self._members or members.master != self._members.master:
                    self._master_at_first = {}
                self._members, self._fault = members, None
        except PoolError as error:
            self._members, self._fault = None, error
        if self._census.is_busy:
            return
        present, now = {(pid, meter.ticks) for pid, meter in meters.items()}, time.monotonic()
        if present != self._counted:
            self._counted, self._recount_until = present, now + _SETTLING_SECONDS
        if now < self._recount_until or self._fault:
            pids = list(meters)
            self._census.start(lambda: find_members(self._procfs, pids, self._settings))

    @staticmethod
    def _held_by_master(master: Meter) -> dict[str, float]:
        # All its pages, since each new worker shares whatever it has leaked.
        return {"memory": master.anonymous, "threads": master.threads}

    def worker_to_recycle(self, signal: str | None) -> Worker | None:
        name = signal or SIGNAL
        if not (self._members and self._master and self._workers and name in self._readings):
            return None
        if name not in (SIGNAL, "fds", "address_space", *_SUMS):
            return None
        amounts = {worker: _amount(meter, name) for worker, meter in self._workers.items()}
        worker = max(amounts, key=amounts.__getitem__)
        # Workers that leak in step take turns at the top, and a decision must keep to one.
        chosen = next(reversed(self._choices), None)
        worker = next(
            (w for w in amounts if str(w) == chosen and amounts[w] > _TIE * amounts[worker]), worker
        )
        held = part = amounts[worker]
        if name in _SUMS:
            part = self._readings[name] / len(amounts)
            masters_growth = self._held_by_master(self._master)[name] - self._master_at_first[name]
            if masters_growth > sum(amounts.values()) or held < _ENOUGH * part:
                return None
        elif name != SIGNAL and _amount(self._master, name) >= held:
            return None
        if signal:
            self._choices.pop(str(worker), None)
            self._choices = dict(list(self._choices.items())[-8:])
            self._choices[str(worker)] = _Choice(name, held, _ENOUGH * part, frozenset(amounts))
        return Worker(str(worker), len(amounts), self._members.signal)

    def recycling_helped(self, worker: Worker) -> bool | None:
        """By its replacement alone, as the next most worn worker may be just as worn."""
        if not (choice := self._choices.get(worker.identity)) or self._fault:
            return True
        new = [one for one in self._workers if one not in choice.peers]
        if not new:
            return True if self._members and self._members.elastic else None
        if max(self._reads[one] for one in new) < _READS_TO_JUDGE:
            return None
        after = min(_amount(self._workers[one], choice.signal) for one in new)
        limit = self._settings.limit if choice.signal == SIGNAL else None
        return choice.held - after >= choice.enough and not (limit and after >= limit)

    def has_replaced(self, root: ProcessId, worker: Worker) -> bool:
        """May block, and runs off the sweep."""
        if self._procfs.is_running(ProcessId.parse(worker.identity)):
            return False
        known = self._members
        master = known.master if known and self._procfs.is_running(known.master) else root
        try:
            members = find_members(self._procfs, _family(self._procfs, master.pid), self._settings)
        except PoolError:
            return False
        # A pool that follows its load may have shrunk meanwhile.
        has_newcomer = known is not None and not set(members.workers) <= set(known.workers)
        return len(members.workers) >= worker.pool_size or has_newcomer or members.elastic


def _family(procfs: Procfs, root: int) -> list[int]:
    children: dict[int, list[int]] = {}
    for pid in procfs.pids():
        with contextlib.suppress(OSError):
            children.setdefault(procfs.stat(pid).parent, []).append(pid)
    family = [root]
    for pid in family:
        family += children.pop(pid, ())
    return family
