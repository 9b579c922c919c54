"""The part of etcd's data model that a group needs, and a stand-in for a group within one agent."""

import threading
from bisect import bisect_left, insort
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from msgspec import Struct


class UnreachableError(Exception):
    """No usable answer. A transaction that was sent may have been applied, or may yet be."""


class Get(Struct, frozen=True):
    """One key, or with `end` those from `key` up to but not including it."""

    key: str
    end: str = ""
    #: The most to return: 0 only counts them.
    limit: int = 1
    changed_after: int = 0


class Put(Struct, frozen=True):
    key: str
    value: bytes = b""
    lease: int = 0


class Delete(Struct, frozen=True):
    key: str


class RevisionIs(Struct, frozen=True):
    """The key was last written at this revision. At 0, it does not exist."""

    key: str
    revision: int


class UnchangedSince(Struct, frozen=True):
    """No key now in the range has been written, or only created, after this revision."""

    key: str
    end: str
    revision: int
    created: bool = False


Step = Get | Put | Delete
Check = RevisionIs | UnchangedSince


class Entry(NamedTuple):
    key: str
    value: bytes
    revision: int
    #: How many times it has been written.
    version: int
    lease: int


class Found(NamedTuple):
    entries: list[Entry]
    #: The keys in the range, whatever `limit` and `changed_after` left out.
    total: int


class Result(NamedTuple):
    succeeded: bool
    revision: int
    found: dict[Get, Found]


def prefix_range(folder: str) -> tuple[str, str]:
    """The range of the keys under a folder that ends in a slash."""
    return folder, folder[:-1] + "0"


class KeyValueStore(Protocol):
    def lease(self) -> int:
        """This agent's lease, kept alive. A new number means that the old one's keys are gone."""

    def transact(self, steps: Sequence[Step], checks: Sequence[Check] = ()) -> Result:
        """All the steps, in order and as one, if every check holds. Else none."""


class MemoryStore:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._revision = 0
        self._keys: list[str] = []
        self._entries: dict[str, Entry] = {}
        self._created: dict[str, int] = {}

    def lease(self) -> int:
        return 1

    def transact(self, steps: Sequence[Step], checks: Sequence[Check] = ()) -> Result:
        with self._lock:
            if not all(map(self._holds, checks)):
                return Result(False, self._revision, {})
            self._revision += 1
            found = {}
            for step in steps:
                if isinstance(step, Get):
                    found[step] = self._get(step)
                elif isinstance(step, Put):
                    self._put(step)
                elif self._entries.pop(step.key, None):
                    del self._keys[bisect_left(self._keys, step.key)], self._created[step.key]
            return Result(True, self._revision, found)

    def _range(self, key: str, end: str) -> list[str]:
        return self._keys[bisect_left(self._keys, key) : bisect_left(self._keys, end or key + "\0")]

    def _holds(self, check: Check) -> bool:
        if isinstance(check, RevisionIs):
            entry = self._entries.get(check.key)
            return (entry.revision if entry else 0) == check.revision
        return all(
            (self._created[key] if check.created else self._entries[key].revision) <= check.revision
            for key in self._range(check.key, check.end)
        )

    def _get(self, get: Get) -> Found:
        keys = self._range(get.key, get.end)
        entries = (self._entries[key] for key in (keys if get.changed_after else keys[: get.limit]))
        changed = [entry for entry in entries if entry.revision > get.changed_after]
        return Found(changed[: get.limit], len(keys))

    def _put(self, put: Put) -> None:
        old = self._entries.get(put.key)
        if not old:
            insort(self._keys, put.key)
            self._created[put.key] = self._revision
        version = old.version + 1 if old else 1
        self._entries[put.key] = Entry(put.key, put.value, self._revision, version, put.lease)
