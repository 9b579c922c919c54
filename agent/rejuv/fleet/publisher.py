"""This agent's replicas in one group, what has yet to be published of them, and whether it can."""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from rejuv.fleet.kv import UnreachableError
from rejuv.fleet.registry import GroupRegistry, NameTakenError
from rejuv.fleet.replica import Replica
from rejuv.fleet.shared_statistics import MOST_SHARES, SharedStatistics

log = logging.getLogger(__name__)

#: How often a transaction is tried that others keep coming between.
TRIES = 4


class Outage(NamedTuple):
    since: float
    latest_try: float
    reason: str


class Publisher:
    def __init__(
        self,
        group: str,
        registry: GroupRegistry,
        statistics: SharedStatistics,
        wake: Callable[[], None],
    ) -> None:
        self._group, self._registry, self._statistics, self._wake = (
            group,
            registry,
            statistics,
            wake,
        )
        self._talking = threading.Lock()
        #: Never held while the store is spoken to, so the sweep may take it.
        self.lock = threading.RLock()
        self.replicas: dict[str, Replica] = {}
        self.unpublished: set[Replica] = set()
        #: Something has changed since the group was last counted.
        self.needs_count = False
        self.outage: Outage | None = None
        #: The replicas whose names another agent has, with the complaint.
        self.name_conflicts: dict[str, str] = {}

    def joined(self) -> list[Replica]:
        with self.lock:
            return list(self.replicas.values())

    def changed(self, replicas: Iterable[Replica]) -> None:
        with self.lock:
            self.unpublished.update(replicas)
            self.needs_count = True
        self._wake()

    @contextmanager
    def session(self) -> Iterator[None]:
        """The sole use of the store, under a live lease, with all that was pending published."""
        with self._talking:
            try:
                if self._registry.renew():
                    self._statistics.forget()
                    self.changed(self.joined())
                self._publish_pending()
                yield
            except UnreachableError as error:
                now, before = time.monotonic(), self.outage
                reason = f"etcd is out of reach: {error}"
                self.outage = Outage(before.since if before else now, now, reason)
                if not before:
                    self.log_event(logging.WARNING, "etcd-lost", reason)
                    self._wake()
                raise
            if self.outage:
                self.log_event(logging.INFO, "etcd-back", "etcd answers again")
            self.outage = None

    def publish(self, replica: Replica, force: bool = False) -> None:
        try:
            if not any(self._registry.publish(replica, force=force) for _ in range(TRIES)):
                raise UnreachableError(f"the keys of {replica.name} keep being overwritten")
        except NameTakenError as error:
            if replica.name not in self.name_conflicts:
                self.log_event(logging.ERROR, "name-taken", str(error))
            self.name_conflicts[replica.name] = str(error)
            raise
        self.name_conflicts.pop(replica.name, None)

    def share(self, replica: Replica, tries: int = TRIES) -> None:
        name, offer = replica.name, replica.offer
        ours = self.replicas.get(name) is replica and name not in self.name_conflicts
        if not (offer and ours):
            return
        if not any(self._statistics.put(name, offer) for _ in range(tries)):
            self.needs_count = True
        elif replica.offer is offer:
            replica.offer = None

    def _publish_pending(self) -> None:
        with self.lock:
            pending = {r for r in self.unpublished if self.replicas.get(r.name) is r}
            self.unpublished = set()
        leaving = {replica for replica in pending if replica.gone}
        try:
            for replica in list(pending):
                with suppress(NameTakenError):
                    self.publish(replica)
                if replica not in leaving:
                    pending.remove(replica)
            # Shares come last, since a stopping agent has little time and slots matter more.
            for replica in leaving:
                # It has no later chance, and each try that fails means a new share of another's.
                self.share(replica, MOST_SHARES)
                self._drop(replica)
                pending.remove(replica)
        finally:
            with self.lock:
                self.unpublished.update(pending)

    def _drop(self, replica: Replica) -> None:
        with self.lock:
            # A reload may have brought it back, or taken it away again with a newer share.
            if replica.gone and replica not in self.unpublished:
                del self.replicas[replica.name]
                self.name_conflicts.pop(replica.name, None)
                self._registry.forget(replica.name)

    def log_event(self, level: int, event: str, message: str) -> None:
        fields = {"group": self._group, "event": event}
        log.log(level, "group %s: %s", self._group, message, extra={"fields": fields})
