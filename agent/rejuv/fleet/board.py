"""One group's keys in the store: what this agent last read of them, and how it writes its own."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec

from rejuv.fleet import kv, turns
from rejuv.fleet.layout import (
    Absence,
    Layout,
    Mark,
    Member,
    Out,
    decode,
    name_in,
    rank_in,
    read_out,
)
from rejuv.fleet.replica import Replica, Standing
from rejuv.fleet.status import MemberStatus, WaiterStatus

#: How many keys are read of those that are out, beyond what `max_down` of them can have.
_SPARE_MARKS = 128
_WAITERS_KEPT = 4
_MOST_LISTED = 1000


class NameTakenError(Exception):
    """Another agent is a member under the same name."""


@dataclass
class _Post:
    """What the store is known to have of one replica."""

    #: Of its member key. None after a write that failed, or may have.
    revision: int | None = None
    member: Member | None = None
    standing: Standing | None = None
    adopted: bool = False


class Board:
    def __init__(self, store: kv.Store, layout: Layout, agent: str, quiet_after: float) -> None:
        self._store, self._layout = store, layout
        self._agent, self._quiet_after = agent, quiet_after
        self._posts: dict[str, _Post] = {}
        self._lease = 0
        self.out: list[Out] = []
        self.looked_at = 0.0
        #: Keys of those out that did not fit in the listing.
        self.unlisted = 0
        self.turns_given = self.members = self.takers = self.queue_length = 0
        self.least_max_down: int | None = None
        self.queue: tuple[WaiterStatus, ...] = ()

    def renew(self) -> bool:
        """Keep the lease alive. True if it is a new one, and all must be published again."""
        before, self._lease = self._lease, self._store.lease()
        if before != self._lease:
            for post in self._posts.values():
                post.revision = post.standing = None
        return before != self._lease

    def forget(self, name: str) -> None:
        self._posts.pop(name, None)

    def publish(self, replica: Replica, *, force: bool = False, turn_at: int | None = None) -> bool:
        """Bring a replica's keys up to date, or return False if they changed under us.

        Each write is conditional on the last, so one that timed out cannot land after its
        successor. With `turn_at` it takes a turn, unless another went out after that revision.
        """
        name, layout = replica.name, self._layout
        post = self._posts.setdefault(name, _Post())
        revision = self._claim(replica, post) if post.revision is None else post.revision
        standing = replica.standing(self._agent, self.turns_given, self.members, self._quiet_after)
        if standing == post.standing and not force:
            return True
        steps = self._steps(name, standing, post.member)
        checks: list[kv.Check] = [kv.At(layout.member(name), revision)]
        if turn_at is not None:
            steps.append(kv.Put(layout.turns))
            checks.append(kv.Quiet(*layout.out, turn_at))
        post.revision = post.standing = None
        result = self._store.transact(steps, checks)
        if result.succeeded:
            post.revision = result.revision if standing.member else 0
            post.member, post.standing = standing.member, standing
        return result.succeeded

    def _claim(self, replica: Replica, post: _Post) -> int:
        member = kv.Get(self._layout.member(replica.name))
        slot = kv.Get(self._layout.mark("slot", replica.name))
        found = self._store.transact([member, slot]).found
        entry = next(iter(found[member].entries), None)
        post.member = decode(entry.value, Member) if entry else None
        if post.member and post.member.agent != self._agent:
            raise NameTakenError(
                f"another agent is in the group as {replica.name}: give each its own fleet.node, "
                "or, after a reboot, wait for the old lease to lapse"
            )
        if found[slot].entries and not post.adopted:
            # An earlier agent left it, and it stands until the replica is seen serving.
            replica.kept = True
            replica.out_since = decode(found[slot].entries[0].value, Absence).since
        post.adopted = True
        return entry.revision if entry else 0

    def _steps(self, name: str, standing: Standing, before: Member | None) -> list[kv.Step]:
        layout, (member, absence, holds_slot, active) = self._layout, standing
        leased = dict.fromkeys(layout.indexes(name, member), b"")
        why = msgspec.json.encode(absence)
        marks: list[Mark] = ["active", "down"]
        if member:
            leased[layout.member(name)] = msgspec.json.encode(member)
        if member and absence:
            leased[layout.mark("active" if active else "down", name)] = why
        else:
            marks.append("released")
        stale = {layout.member(name), *layout.indexes(name, before)}
        stale |= {layout.mark(mark, name) for mark in marks}
        slot = layout.mark("slot", name)
        return [
            *(kv.Put(key, value, self._lease) for key, value in leased.items()),
            *map(kv.Delete, stale - leased.keys()),
            kv.Put(slot, why) if holds_slot else kv.Delete(slot),
        ]

    def look(self, max_down: int, also: Sequence[kv.Get] = ()) -> kv.Result:
        """Read who is out. Its cost does not grow with the group."""
        out = kv.Get(*self._layout.out, 3 * max_down + _SPARE_MARKS)
        turns_given = kv.Get(self._layout.turns)
        result = self._store.transact([out, turns_given, *also])
        entries, total = result.found[out]
        self.looked_at = time.monotonic()
        self.out, self.unlisted = read_out(entries), total - len(entries)
        self.turns_given = sum(entry.version for entry in result.found[turns_given].entries)
        return result

    def look_ahead(self, replica: Replica, max_down: int) -> tuple[int, int]:
        """Look, and count those before it in the queue. Also gives the revision of the look."""
        member, (first, end) = self._posts[replica.name].member, self._layout.queue
        own = self._layout.place(member.ticket, replica.name) if member and member.ticket else end
        ahead = kv.Get(first, own, limit=0)
        result = self.look(max_down, [ahead])
        return result.found[ahead].total, result.revision

    def count(self, max_down: int, also: kv.Get) -> kv.Result:
        """Look, and count the members and the queue, for which etcd walks over all their keys."""
        members, limits = kv.Get(*self._layout.members, 0), kv.Get(*self._layout.limits)
        queue = kv.Get(*self._layout.queue, _WAITERS_KEPT)
        result = self.look(max_down, [members, limits, queue, also])
        found = result.found
        self.members, self.takers = found[members].total, found[limits].total
        least = [rank_in(entry.key) for entry in found[limits].entries]
        self.least_max_down = max(int(least[0]), 1) if least and least[0].isdecimal() else None
        self.queue, self.queue_length = _waiters(found[queue]), found[queue].total
        return result

    def roll(self) -> tuple[tuple[MemberStatus, ...], tuple[WaiterStatus, ...]]:
        members = kv.Get(*self._layout.members, _MOST_LISTED)
        queue = kv.Get(*self._layout.queue, _MOST_LISTED)
        found = self._store.transact([members, queue]).found
        return tuple(map(_member, found[members].entries)), _waiters(found[queue])

    def release(self, out: Out) -> bool:
        """Stop counting one that is out, unless it has changed since the last look."""
        name, layout = out.status.name, self._layout
        slot = layout.mark("slot", name)
        steps: list[kv.Step] = [kv.Delete(slot)]
        checks = [kv.At(slot, out.slot.revision if out.slot else 0)]
        if out.leased:
            # On the member's own lease, so that it goes when the member does.
            steps.append(kv.Put(layout.mark("released", name), lease=out.leased.lease))
            checks.append(kv.At(out.leased.key, out.leased.revision))
        return self._store.transact(steps, checks).succeeded


def _member(entry: kv.Entry) -> MemberStatus:
    member = decode(entry.value, Member)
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
