"""One target's membership: what it wants of its group, kept in memory for the group to publish."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

from rejuv.config.settings import Mode, Target
from rejuv.fleet import turns
from rejuv.fleet.keys import Absence, MemberRecord
from rejuv.fleet.membership import Condition
from rejuv.fleet.shared_lives import SavedForecasts
from rejuv.fleet.shared_statistics import Share, SharedStatistics
from rejuv.fleet.status import OutState, OutStatus
from rejuv.store.records import Life

#: So many sweeps after the agent starts, a replica not yet seen serving has failed.
_SWEEPS_TO_BE_SEEN = 2.5
#: A deadline is published again once it has moved by this share of the time that is left.
_DEADLINE_DRIFT = 0.2


class ReplicaSettings(NamedTuple):
    target: Target
    mode: Mode
    interval: Callable[[], float]

    @property
    def max_down(self) -> int:
        """Within what etcd takes for a number."""
        return min(self.target.max_down, 10**9)


class ReplicaState(NamedTuple):
    """All that the group is told of a replica."""

    #: None once it has left.
    member: MemberRecord | None
    absence: Absence | None
    holds_slot: bool
    active: bool


class ReplicaGroup(Protocol):
    """What a replica needs of its group."""

    statistics: SharedStatistics
    forecasts: SavedForecasts

    def changed(self, replica: "Replica") -> None: ...
    def acquire(self, replica: "Replica", urgent: bool) -> str | None: ...
    def confirm(self, replica: "Replica", urgent: bool) -> str | None: ...
    def lead_time(self, settings: ReplicaSettings) -> float: ...


class Replica:
    def __init__(
        self, name: str, target_name: str, settings: ReplicaSettings, group: ReplicaGroup
    ) -> None:
        self.name, self._target_name, self.settings, self._group = (
            name,
            target_name,
            settings,
            group,
        )
        #: None until it has been seen serving, or has had time to be.
        self._condition: Condition | None = None
        self._joined_at = time.monotonic()
        self.gone = False
        #: It has been given a slot for an attempt that is not over.
        self.taken = False
        #: A hook may have run, so the slot is kept until the replica serves again.
        self.kept = False
        self._began = False
        #: It was not serving when it asked for its turn.
        self.already_out = False
        self.out_since: float | None = None
        self.offer: Share | None = None
        self._borrowed: Mapping[str, bytes] = {}
        self._shares_seen: object = None
        self._deadline: float | None = None
        self._waiting = self._urgent = False
        self._asked = self._joined_at
        #: The Unix time when it began to wait, and the group's count of turns then.
        self._queued_at: float | None = None
        self._turns_then: int | None = None
        self._posted_deadline: float | None = None

    def rejoin(self, settings: ReplicaSettings) -> None:
        """After a reload: the target has yet to be found again, and has borrowed nothing."""
        self.settings, self.gone, self._joined_at = settings, False, time.monotonic()
        self._condition, self._borrowed, self._shares_seen = None, {}, None

    def update(self, condition: Condition, deadline: float | None, waiting: bool) -> None:
        before = self._condition, self._waiting, self.taken, self.kept
        now = time.monotonic()
        settling = now < self._joined_at + _SWEEPS_TO_BE_SEEN * self.settings.interval()
        if self._condition or condition is not Condition.FAILED or not settling:
            self._condition = condition
        if condition is Condition.REJUVENATING:
            self.taken = self.kept = self._began = True
        else:
            self._deadline = deadline
            if self._began or (condition is Condition.FAILED and not waiting):
                self.taken = self._began = False
        if condition is Condition.ROBUST:
            self._queued_at, self._turns_then, self._urgent = None, None, False
        if waiting and not self._waiting:
            self._asked = now
        self._waiting = waiting
        if before != (self._condition, self._waiting, self.taken, self.kept):
            self._group.changed(self)

    def acquire(self, urgent: bool) -> str | None:
        self._waiting, self._urgent, self._asked = True, urgent, time.monotonic()
        self.already_out = self._condition is Condition.FAILED
        return self._group.acquire(self, urgent)

    def confirm(self, urgent: bool) -> str | None:
        self.taken = self.kept = self._began = True
        if reason := self._group.confirm(self, urgent):
            return reason
        self._queued_at, self._turns_then, self._waiting = None, None, False
        if self._deadline is not None:
            self._group.forecasts.note(self._target_name, self._deadline - time.monotonic())
        return None

    def release(self) -> None:
        if self.taken or self.kept:
            self.taken = self.kept = self._began = False
            self._group.changed(self)

    def lead_time(self) -> float:
        return self._group.lead_time(self.settings)

    def share(self, evidence: bytes, lives: Sequence[Life]) -> None:
        self.offer = Share(evidence, self._group.forecasts.history(self._target_name, lives))
        self._group.changed(self)

    def borrow(self) -> Mapping[str, bytes] | None:
        statistics = self._group.statistics
        shares = statistics.shares
        if shares is self._shares_seen or not statistics.may_borrow(
            self.name, self.settings.interval()
        ):
            return None
        self._shares_seen, before = shares, self._borrowed
        self._borrowed = {name: s.evidence for name, s in shares.items() if name != self.name}
        return None if self._borrowed == before else self._borrowed

    def leave(self) -> None:
        self.gone = True
        self._group.statistics.leave_line(self.name)
        self._group.changed(self)

    def refused(self, turns_given: int) -> None:
        if self._turns_then is None:
            self._turns_then = turns_given

    def as_out(self) -> OutStatus | None:
        """How it counts against the other replicas of this agent, while etcd cannot say."""
        if not (self.taken or self.kept or self._condition in (None, Condition.FAILED)):
            return None
        state: OutState = "rejuvenating" if self.taken else "failed"
        return OutStatus(name=self.name, state=state, holds_slot=self.kept, since=0.0)

    def state(self, agent: str, turns_given: int, members: int, quiet_after: float) -> ReplicaState:
        target, condition = self.settings.target, self._condition
        active = self.taken and not self.gone
        holds_slot = active or self.kept
        absence = None
        if holds_slot or (condition in (None, Condition.FAILED) and not self.gone):
            self.out_since = self.out_since or time.time()
            absence = Absence(
                since=self.out_since,
                patience=target.ready.timeout or target.cold.timeout,
                failed=self.already_out if active else condition is Condition.FAILED,
            )
        else:
            self.out_since = None
        quiet = time.monotonic() - self._asked > max(quiet_after, 3 * self.settings.interval())
        queues = self._waiting and not absence and not quiet
        member = MemberRecord(
            agent=agent,
            condition=Condition.REJUVENATING if active else condition or "unknown",
            mode=self.settings.mode,
            max_down=self.settings.max_down,
            ticket=self._ticket(turns_given, members) if queues else "",
        )
        return ReplicaState(None if self.gone else member, absence, holds_slot, active)

    def _ticket(self, turns_given: int, members: int) -> str:
        wall = time.time()
        since = self._queued_at = self._queued_at or wall
        deadline, posted = self._deadline, self._posted_deadline
        if deadline is None:
            posted = since if self._urgent else None
        else:
            left = deadline - time.monotonic()
            if posted is None or abs(wall + left - posted) > max(_DEADLINE_DRIFT * abs(left), 0.1):
                posted = wall + left
        self._posted_deadline = posted
        missed = 0 if self._turns_then is None else turns_given - self._turns_then
        return turns.ticket(since, posted, passed_over=missed >= max(members, 2))
