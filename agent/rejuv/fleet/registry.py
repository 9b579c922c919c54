"""One group's keys in the store: what this agent last read of them, and how it writes its own."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec

from rejuv.fleet import kv, turns
from rejuv.fleet.keys import (
    Absence,
    GroupKeys,
    MemberRecord,
    OutKind,
    OutRecord,
    decode,
    name_in,
    rank_in,
    read_out,
)
from rejuv.fleet.replica import Replica, ReplicaState
from rejuv.fleet.status import MemberStatus, WaiterStatus

#: How many keys are read of those that are out, beyond what `max_down` of them can have.
_SPARE_MARKS = 128
_WAITERS_KEPT = 4
_MOST_LISTED = 1000


class NameTakenError(Exception):
    """Another agent is a member under the same name."""


@dataclass
class _Published:
    """What the store is known to have of one replica."""

    #: Of its member key. None after a write that failed, or may have.
    revision: int | None = None
    member: MemberRecord | None = None
    state: ReplicaState | None = None
    adopted: bool = False


class GroupRegistry:
    def __init__(
        self, store: kv.KeyValueStore, keys: GroupKeys, agent: str, quiet_after: float
    ) -> None:
        self._store, self._keys = store, keys
        self._agent, self._quiet_after = agent, quiet_after
        self._published: dict[str, _Published] = {}
        self._lease = 0
        self.out: list[OutRecord] = []
        self.refreshed_at = 0.0
        #: Keys of those out that did not fit in the listing.
        self.unlisted = 0
        self.turns_given = self.members = self.enforcing = self.queue_length = 0
        self.least_max_down: int | None = None
        self.queue: tuple[WaiterStatus, ...] = ()

    def renew(self) -> bool:
        """Keep the lease alive. True if it is a new one, and all must be published again."""
        before, self._lease = self._lease, self._store.lease()
        if before != self._lease:
            for published in self._published.values():
                published.revision = published.state = None
        return before != self._lease

    def forget(self, name: str) -> None:
        self._published.pop(name, None)

    def publish(self, replica: Replica, *, force: bool = False, turn_at: int | None = None) -> bool:
        """Bring a replica's keys up to date, or return False if they changed under us.

        Each write is conditional on the last, so one that timed out cannot land after its
        successor. With `turn_at` it takes a turn, unless another went out after that revision.
        """
        name, keys = replica.name, self._keys
        published = self._published.setdefault(name, _Published())
        revision = (
            self._claim(replica, published) if published.revision is None else published.revision
        )
        state = replica.state(self._agent, self.turns_given, self.members, self._quiet_after)
        if state == published.state and not force:
            return True
        steps = self._steps(name, state, published.member)
        checks: list[kv.Check] = [kv.RevisionIs(keys.member(name), revision)]
        if turn_at is not None:
            steps.append(kv.Put(keys.turns))
            checks.append(kv.UnchangedSince(*keys.out, turn_at))
        published.revision = published.state = None
        result = self._store.transact(steps, checks)
        if result.succeeded:
            published.revision = result.revision if state.member else 0
            published.member, published.state = state.member, state
        return result.succeeded

    def _claim(self, replica: Replica, published: _Published) -> int:
        member = kv.Get(self._keys.member(replica.name))
        slot = kv.Get(self._keys.out_key("slot", replica.name))
        found = self._store.transact([member, slot]).found
        entry = next(iter(found[member].entries), None)
        published.member = decode(entry.value, MemberRecord) if entry else None
        if published.member and published.member.agent != self._agent:
            raise NameTakenError(
                f"another agent is in the group as {replica.name}: give each its own fleet.node, "
                "or, after a reboot, wait for the old lease to lapse"
            )
        if found[slot].entries and not published.adopted:
            # An earlier agent left it, and it stands until the replica is seen serving.
            replica.kept = True
            replica.out_since = decode(found[slot].entries[0].value, Absence).since
        published.adopted = True
        return entry.revision if entry else 0

    def _steps(self, name: str, state: ReplicaState, before: MemberRecord | None) -> list[kv.Step]:
        keys, (member, absence, holds_slot, active) = self._keys, state
        leased = dict.fromkeys(keys.indexes(name, member), b"")
        why = msgspec.json.encode(absence)
        marks: list[OutKind] = ["active", "down"]
        if member:
            leased[keys.member(name)] = msgspec.json.encode(member)
        if member and absence:
            leased[keys.out_key("active" if active else "down", name)] = why
        else:
            marks.append("released")
        stale = {keys.member(name), *keys.indexes(name, before)}
        stale |= {keys.out_key(mark, name) for mark in marks}
        slot = keys.out_key("slot", name)
        return [
            *(kv.Put(key, value, self._lease) for key, value in leased.items()),
            *map(kv.Delete, stale - leased.keys()),
            kv.Put(slot, why) if holds_slot else kv.Delete(slot),
        ]

    def refresh(self, max_down: int, also: Sequence[kv.Get] = ()) -> kv.Result:
        """Read who is out. Its cost does not grow with the group."""
        out = kv.Get(*self._keys.out, 3 * max_down + _SPARE_MARKS)
        turns_given = kv.Get(self._keys.turns)
        result = self._store.transact([out, turns_given, *also])
        entries, total = result.found[out]
        self.refreshed_at = time.monotonic()
        self.out, self.unlisted = read_out(entries), total - len(entries)
        self.turns_given = sum(entry.version for entry in result.found[turns_given].entries)
        return result

    def refresh_and_count_ahead(self, replica: Replica, max_down: int) -> tuple[int, int]:
        """How many are before it in the queue, and the revision that was read."""
        member, (first, end) = self._published[replica.name].member, self._keys.queue
        own = self._keys.place(member.ticket, replica.name) if member and member.ticket else end
        ahead = kv.Get(first, own, limit=0)
        result = self.refresh(max_down, [ahead])
        return result.found[ahead].total, result.revision

    def count(self, max_down: int, also: kv.Get) -> kv.Result:
        """Refresh, and count the members and the queue, which walks over all their keys."""
        members, limits = kv.Get(*self._keys.members, 0), kv.Get(*self._keys.limits)
        queue = kv.Get(*self._keys.queue, _WAITERS_KEPT)
        result = self.refresh(max_down, [members, limits, queue, also])
        found = result.found
        self.members, self.enforcing = found[members].total, found[limits].total
        least = [rank_in(entry.key) for entry in found[limits].entries]
        self.least_max_down = max(int(least[0]), 1) if least and least[0].isdecimal() else None
        self.queue, self.queue_length = _waiters(found[queue]), found[queue].total
        return result

    def list_members(self) -> tuple[tuple[MemberStatus, ...], tuple[WaiterStatus, ...]]:
        members = kv.Get(*self._keys.members, _MOST_LISTED)
        queue = kv.Get(*self._keys.queue, _MOST_LISTED)
        found = self._store.transact([members, queue]).found
        return tuple(map(_member, found[members].entries)), _waiters(found[queue])

    def release(self, out: OutRecord) -> bool:
        """Stop counting one that is out, unless it has changed since the last refresh."""
        name, keys = out.status.name, self._keys
        slot = keys.out_key("slot", name)
        steps: list[kv.Step] = [kv.Delete(slot)]
        checks = [kv.RevisionIs(slot, out.slot.revision if out.slot else 0)]
        if out.leased:
            # On the member's own lease, so that it goes when the member does.
            steps.append(kv.Put(keys.out_key("released", name), lease=out.leased.lease))
            checks.append(kv.RevisionIs(out.leased.key, out.leased.revision))
        return self._store.transact(steps, checks).succeeded


def _member(entry: kv.Entry) -> MemberStatus:
    member = decode(entry.value, MemberRecord)
    return MemberStatus(
        name=name_in(entry.key),
        condition=member.condition,
        mode=member.mode,
        max_down=member.max_down,
    )


def _waiters(found: kv.Found) -> tuple[WaiterStatus, ...]:
    return tuple(
        WaiterStatus(name=name_in(entry.key), deadline=turns.deadline_on(rank_in(entry.key)))
        for entry in found.entries
    )
