"""What a group's members have learned: a bounded number of shares, which outlive them."""

import time
from collections.abc import Mapping
from itertools import islice
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from rejuv.fleet import kv
from rejuv.fleet.keys import GroupKeys, name_in
from rejuv.fleet.membership import SHARED_LIVES
from rejuv.fleet.shared_lives import SharedLife

MOST_SHARES = 32
MOST_EVIDENCE_BYTES = 16 << 10
#: A Controller refits in the sweep when it borrows, so a large group in one agent takes turns.
BORROWERS_PER_SWEEP = 8


class Share(Struct, frozen=True):
    #: The Controller's, and opaque here.
    evidence: Annotated[bytes, Meta(max_length=MOST_EVIDENCE_BYTES)] = b""
    lives: Annotated[list[SharedLife], Meta(max_length=SHARED_LIVES)] = []


class SharedStatistics:
    def __init__(self, store: kv.KeyValueStore, keys: GroupKeys) -> None:
        self._store, self._keys = store, keys
        self._revisions: dict[str, int] = {}
        self._read_at = 0
        self._line: dict[str, None] = {}
        self._lendable, self._next_lending = 0, 0.0
        #: By member. Replaced whenever it changes, so that other threads can read it.
        self.shares: Mapping[str, Share] = {}

    def may_borrow(self, name: str, interval: float) -> bool:
        """In the sweep: whether this replica may borrow now. If not, it keeps its place in line."""
        self._line[name] = None
        if (now := time.monotonic()) >= self._next_lending:
            self._lendable, self._next_lending = BORROWERS_PER_SWEEP, now + interval / 2
        if name not in islice(self._line, self._lendable):
            return False
        self._lendable -= 1
        self.leave_line(name)
        return True

    def leave_line(self, name: str) -> None:
        self._line.pop(name, None)

    def forget(self) -> None:
        """Read all of it next time."""
        self._read_at = 0

    def query(self) -> kv.Get:
        return kv.Get(*self._keys.shared, MOST_SHARES, changed_after=self._read_at)

    def update_from(self, result: kv.Result) -> None:
        found = result.found[self.query()]
        changed = {name_in(entry.key): entry for entry in found.entries}
        kept = self._revisions if self._read_at else {}
        revisions = kept | {name: entry.revision for name, entry in changed.items()}
        if self._read_at and len(revisions) != min(found.total, MOST_SHARES):
            # One has been removed, and only a full listing says which.
            self.forget()
            self.update_from(self._store.transact([self.query()]))
            return
        if revisions != self._revisions:
            self.shares = {
                name: _decode(changed[name].value) if name in changed else self.shares[name]
                for name in revisions
            }
        self._revisions, self._read_at = revisions, result.revision

    def put(self, name: str, share: Share) -> bool:
        """False if others came between, and it is worth trying again. Being left off is True."""
        if len(share.evidence) > MOST_EVIDENCE_BYTES:
            share = Share(b"", share.lives)
        steps: list[kv.Step] = [kv.Put(self._keys.share(name), msgspec.msgpack.encode(share))]
        checks: list[kv.Check] = []
        if name in self._revisions:
            checks.append(kv.RevisionIs(self._keys.share(name), self._revisions[name]))
        else:
            checks.append(kv.UnchangedSince(*self._keys.shared, self._read_at, created=True))
        full = name not in self._revisions and len(self._revisions) >= MOST_SHARES
        former = self._former_name(name, share)
        displaced = former or (
            min(self._revisions, key=self._revisions.__getitem__) if full else ""
        )
        if displaced:
            member = kv.Get(self._keys.member(displaced), limit=0)
            if not self._store.transact([member]).found[member].total:
                steps.append(kv.Delete(self._keys.share(displaced)))
            elif full:
                return True
        result = self._store.transact([*steps, self.query()], checks)
        self.update_from(result if result.succeeded else self._store.transact([self.query()]))
        return result.succeeded

    def _former_name(self, name: str, share: Share) -> str | None:
        """Where these same lives already stand, if the node has been renamed."""
        marks = {life.mark for life in share.lives}
        for other, theirs in self.shares.items():
            if other != name and any(life.mark in marks for life in theirs.lives):
                return other
        return None


def _decode(value: bytes) -> Share:
    try:
        return msgspec.msgpack.decode(value, type=Share)
    except (msgspec.DecodeError, ValueError):
        return Share()
