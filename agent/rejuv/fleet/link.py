"""This agent's replicas in one group, what has yet to be published of them, and whether it can."""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from rejuv.fleet.board import Board, NameTakenError
from rejuv.fleet.kv import UnreachableError
from rejuv.fleet.replica import Replica
from rejuv.fleet.shelf import Shelf

log = logging.getLogger(__name__)

#: How often a transaction is tried that others keep coming between.
TRIES = 4


class Outage(NamedTuple):
    since: float
    latest_try: float
    reason: str


class Link:
    def __init__(self, group: str, board: Board, shelf: Shelf, wake: Callable[[], None]) -> None:
        self._group, self._board, self._shelf, self._wake = group, board, shelf, wake
        self._talking = threading.Lock()
        #: Never held while the store is spoken to, so the sweep may take it.
        self.lock = threading.RLock()
        self.replicas: dict[str, Replica] = {}
        self.unpublished: set[Replica] = set()
        #: Something has changed since the group was last counted.
        self.stirred = False
        self.outage: Outage | None = None
        #: The replicas whose names another agent has, with the complaint.
        self.twins: dict[str, str] = {}

    def seated(self) -> list[Replica]:
        with self.lock:
            return list(self.replicas.values())

    def changed(self, replicas: Iterable[Replica]) -> None:
        with self.lock:
            self.unpublished.update(replicas)
            self.stirred = True
        self._wake()

    @contextmanager
    def session(self) -> Iterator[None]:
        """The sole use of the store, under a live lease, with all that was pending published."""
        with self._talking:
            try:
                if self._board.renew():
                    self._shelf.forget()
                    self.changed(self.seated())
                self._publish_pending()
                yield
            except UnreachableError as error:
                now, before = time.monotonic(), self.outage
                reason = f"etcd is out of reach: {error}"
                self.outage = Outage(before.since if before else now, now, reason)
                if not before:
                    self.tell(logging.WARNING, "etcd-lost", reason)
                    self._wake()
                raise
            if self.outage:
                self.tell(logging.INFO, "etcd-back", "etcd answers again")
            self.outage = None

    def publish(self, replica: Replica, force: bool = False) -> None:
        try:
            if not any(self._board.publish(replica, force=force) for _ in range(TRIES)):
                raise UnreachableError(f"the keys of {replica.name} keep being overwritten")
        except NameTakenError as error:
            if replica.name not in self.twins:
                self.tell(logging.ERROR, "name-taken", str(error))
            self.twins[replica.name] = str(error)
            raise
        self.twins.pop(replica.name, None)

    def _publish_pending(self) -> None:
        with self.lock:
            pending, self.unpublished = list(self.unpublished), set()
        try:
            while pending:
                replica = pending[-1]
                leaving = replica.gone
                if self.replicas.get(replica.name) is replica:
                    with suppress(NameTakenError):
                        self.publish(replica)
                    if leaving:
                        self._drop(replica)
                pending.pop()
        finally:
            with self.lock:
                self.unpublished.update(pending)

    def _drop(self, replica: Replica) -> None:
        with self.lock:
            if replica.gone:
                del self.replicas[replica.name]
                self.twins.pop(replica.name, None)
                self._board.forget(replica.name)

    def tell(self, level: int, event: str, message: str) -> None:
        fields = {"group": self._group, "event": event}
        log.log(level, "group %s: %s", self._group, message, extra={"fields": fields})
