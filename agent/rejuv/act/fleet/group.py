"""One group as this agent takes part in it: turns for its replicas, and upkeep between them."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from msgspec.structs import replace

from rejuv.act.fleet import kv, live, turns
from rejuv.act.fleet.board import Board, NameTakenError
from rejuv.act.fleet.history import Forecasts
from rejuv.act.fleet.kv import UnreachableError
from rejuv.act.fleet.layout import Layout, Out
from rejuv.act.fleet.replica import Replica, Terms
from rejuv.act.fleet.shelf import Shelf
from rejuv.act.fleet.status import Availability, GroupStatus, OutStatus
from rejuv.config.settings import Fleet
from rejuv.config.units import format_duration

log = logging.getLogger(__name__)

_TRIES = 4
#: An election takes less. Until then `confirm` keeps asking, and the guard is not let through.
_OUTAGE_AFTER = 5.0
_RETRY_AFTER = 1.0
#: Counting walks every member's key in etcd. At this pace a group of any size counts ten times
#: a second in all, and so do the waiters far back in its queue, roughly.
_SECONDS_PER_MEMBER = 0.1
_NEAR_THE_FRONT = 5


class Group:
    def __init__(
        self,
        name: str,
        settings: Fleet,
        store: kv.Store,
        agent: str,
        forecasts: Forecasts,
        wake: Callable[[], None],
    ) -> None:
        self.name, self.forecasts, self._settings, self._wake = name, forecasts, settings, wake
        layout = Layout(settings.prefix, name)
        self._board = Board(store, layout, agent, quiet_after=settings.lease)
        self.shelf = Shelf(store, layout)
        # The first is held while the store is spoken to. The sweep only ever takes the second.
        self._talking, self._lock = threading.Lock(), threading.Lock()
        self._replicas: dict[str, Replica] = {}
        self._changed: set[Replica] = set()
        self._terms: Terms | None = None
        self._outage: tuple[float, str] | None = None
        self._twins: dict[str, str] = {}
        self._held_back: dict[str, tuple[float, str]] = {}
        self._lapsed_since: dict[kv.Entry, float] = {}
        self._next_look = self._next_count = 0.0
        self._count_wanted = self._stalled = False
        self._modelled: object = None
        self._turn: float | None = None
        self._availability: Availability | None = None

    @property
    def has_seats(self) -> bool:
        return bool(self._replicas)

    def seat(self, name: str, target_name: str, terms: Terms) -> Replica:
        with self._lock:
            if replica := self._replicas.get(name):
                replica.rejoin(terms)
            else:
                replica = self._replicas[name] = Replica(name, target_name, terms, self)
            self._terms = terms
        self.changed(replica)
        return replica

    def changed(self, replica: Replica) -> None:
        with self._lock:
            self._changed.add(replica)
            self._count_wanted = True
        self._wake()

    def _seated(self) -> list[Replica]:
        with self._lock:
            return list(self._replicas.values())

    @property
    def max_down(self) -> int:
        own = self._terms.target.max_down if self._terms else 1
        return self._board.least_max_down or min(own, 10**9)

    def _limit_for(self, replica: Replica) -> int:
        return min(self.max_down, replica.terms.target.max_down)

    def lead_time(self, terms: Terms) -> float:
        downtime = terms.target.cold.downtime if self._turn is None else self._turn
        # A slot is given back on its holder's next sweep, and taken on the next waiter's.
        turn = float(f"{downtime + 2 * terms.interval():.2g}")
        takers = self._board.takers + (terms.mode != "enforce")
        return turns.longest_wait(takers, self.max_down, turn)

    def acquire(self, replica: Replica, urgent: bool) -> str | None:
        if not self._outage:
            until, reason = self._held_back.get(replica.name, (0.0, ""))
            if time.monotonic() < until and not replica.already_out:
                return reason
            try:
                with self._session():
                    return self._take_turn(replica)
            except NameTakenError as error:
                return str(error)
            except UnreachableError:
                # The turn may have been taken, and must then be given back.
                self.changed(replica)
        return self._without_etcd(replica, urgent)

    def _take_turn(self, replica: Replica) -> str | None:
        for _ in range(_TRIES):
            self._publish_changes()
            self._publish(replica)
            if not self._board.members:
                self._count()
            max_down = self._limit_for(replica)
            ahead, revision = self._board.look_ahead(replica, max_down)
            if reason := self._refusal(replica, self._others(replica), ahead):
                pause = (ahead - max_down - _NEAR_THE_FRONT) * _SECONDS_PER_MEMBER
                self._held_back[replica.name] = time.monotonic() + pause, reason
                return reason
            replica.taken, won = True, False
            try:
                won = self._board.publish(replica, force=True, turn_at=revision)
            finally:
                replica.taken = won
            if won:
                self.changed(replica)
                return None
        self.changed(replica)
        return "other replicas keep going out just before it"

    def confirm(self, replica: Replica, urgent: bool) -> str | None:
        while not self._outage or time.monotonic() < self._outage[0] + _OUTAGE_AFTER:
            try:
                with self._session():
                    self._publish_changes()
                    # The slot may have been released while this agent stood still. Each writes
                    # and then reads, so of two that think they hold it, one must see the other.
                    self._publish(replica, force=True)
                    self._board.look(self._limit_for(replica))
                    # An agent that starts up is no reason to undo a drain.
                    others = self._others(replica)
                    others = [one for one in others if one.state != "unknown" or one.holds_slot]
                    return self._refusal(replica, others)
            except NameTakenError as error:
                return str(error)
            except UnreachableError:
                time.sleep(_RETRY_AFTER / 4)
        return self._without_etcd(replica, urgent)

    def _others(self, replica: Replica) -> list[OutStatus]:
        return [out.status for out in self._board.out if out.status.name != replica.name]

    def _refusal(self, replica: Replica, others: list[OutStatus], ahead: int = 0) -> str | None:
        if self._board.unlisted and not replica.already_out:
            return "more replicas are out than can be listed"
        max_down = self._limit_for(replica)
        return turns.refusal(others, max_down, already_out=replica.already_out, ahead=ahead)

    def _without_etcd(self, replica: Replica, urgent: bool) -> str | None:
        since, cause = self._outage or (time.monotonic(), "it has only just come back")
        lasting = time.monotonic() >= since + _OUTAGE_AFTER
        if not (urgent and lasting and self._settings.guard_without_etcd):
            return f"etcd is out of reach: {cause}"
        with self._lock:
            # The replicas of this one agent can still take turns.
            siblings = (other.as_out() for other in self._replicas.values() if other is not replica)
            others, max_down = list(filter(None, siblings)), self._limit_for(replica)
            if reason := turns.refusal(others, max_down, already_out=replica.already_out):
                return reason
            newly, replica.taken = not replica.taken, True
        if newly:
            self._tell(logging.WARNING, "unguarded", f"{replica.name} goes without asking etcd")
        self.changed(replica)
        return None

    @contextmanager
    def _session(self) -> Iterator[None]:
        """The sole use of the store, under a live lease."""
        with self._talking:
            try:
                if self._board.renew():
                    self.shelf.forget()
                    self._next_count = 0.0
                    for replica in self._seated():
                        self.changed(replica)
                yield
            except UnreachableError as error:
                if not self._outage:
                    self._tell(logging.WARNING, "etcd-lost", f"etcd is out of reach: {error}")
                    self._wake()
                self._outage = self._outage[0] if self._outage else time.monotonic(), str(error)
                self._next_look = time.monotonic() + _RETRY_AFTER
                raise
            if self._outage:
                self._tell(logging.INFO, "etcd-back", "etcd answers again")
            self._outage = None

    def _publish(self, replica: Replica, force: bool = False) -> None:
        try:
            if not any(self._board.publish(replica, force=force) for _ in range(_TRIES)):
                raise UnreachableError(f"the keys of {replica.name} keep being overwritten")
        except NameTakenError as error:
            if replica.name not in self._twins:
                self._tell(logging.ERROR, "name-taken", str(error))
            self._twins[replica.name] = str(error)
            raise
        self._twins.pop(replica.name, None)

    def _publish_changes(self) -> None:
        with self._lock:
            pending, self._changed = list(self._changed), set()
        try:
            while pending:
                replica = pending[-1]
                leaving = replica.gone
                with suppress(NameTakenError):
                    self._publish(replica)
                pending.pop()
                with self._lock:
                    if leaving and replica.gone and self._replicas.get(replica.name) is replica:
                        del self._replicas[replica.name]
                        self._twins.pop(replica.name, None)
                        self._board.forget(replica.name)
        finally:
            with self._lock:
                self._changed.update(pending)

    def upkeep(self, closing: bool = False) -> float:
        """Publish, read and tidy, as far as each is due. Gives the time to be called next."""
        now = time.monotonic()
        if self._outage and now < self._next_look and not closing:
            return self._next_look
        look_due = now >= self._next_look
        count_due = now >= self._next_count and (look_due or self._count_wanted)
        if look_due:
            with self._lock:
                self._changed.update(self._replicas.values())
        if not (self._changed or count_due or look_due or closing):
            return self._next_call()
        with suppress(UnreachableError), self._session():
            seated = self._seated()
            self._publish_changes()
            if count_due or closing:
                self._count_wanted = False
                self._count()
                self._share(seated)
            elif look_due:
                self._board.look(self.max_down)
            if look_due:
                self._next_look = now + self._settings.lease / 3
            self._tidy()
        self._remodel()
        return self._next_call()

    def _next_call(self) -> float:
        wanted = self._count_wanted and not self._outage
        return min(self._next_look, self._next_count) if wanted else self._next_look

    def _count(self) -> None:
        self.shelf.take_in(self._board.count(self.max_down, self.shelf.query()))
        self._next_count = time.monotonic() + max(self._board.members, 2) * _SECONDS_PER_MEMBER

    def _share(self, replicas: list[Replica]) -> None:
        for replica in replicas:
            offer = replica.offer
            if not offer or replica.name in self._twins:
                continue
            if not any(self.shelf.put(replica.name, offer) for _ in range(_TRIES)):
                self._count_wanted = True
            elif replica.offer is offer:
                replica.offer = None

    def _tidy(self) -> None:
        now, patience = time.monotonic(), self._settings.release_after
        lapsed = {out.slot: out for out in self._board.out if out.status.state == "lapsed"}
        # Timed from this agent's first sight of it, so no two clocks need agree.
        self._lapsed_since = {slot: self._lapsed_since.get(slot, now) for slot in lapsed if slot}
        for slot, since in self._lapsed_since.items():
            if patience and now >= since + patience and self._board.release(lapsed[slot]):
                name, span = lapsed[slot].status.name, format_duration(patience)
                self._tell(
                    logging.WARNING,
                    "released",
                    f"{name} has been gone for {span}: its slot is free",
                )
                self._count_wanted = True
        for out in self._board.out:
            replica = self._replicas.get(out.status.name)
            if replica and out.status.released and not replica.taken:
                replica.kept = False
        status = self.status()
        if status.stalled and not self._stalled:
            names = ", ".join(out.name for out in status.out if out.overdue and not out.released)
            self._tell(logging.ERROR, "stalled", f"no turns are given until {names} is back")
        self._stalled = status.stalled

    def _remodel(self) -> None:
        terms, shares = self._terms, self.shelf.shares
        inputs = shares, self._board.members, self.max_down, terms
        if terms and inputs != self._modelled:
            self._modelled, histories = inputs, [share.lives for share in shares.values()]
            self._turn = live.turn_length(histories)
            self._availability = live.estimate(
                histories, self._board.members, self.max_down, terms.target, 2 * terms.interval()
            )

    def status(self) -> GroupStatus:
        board, outage = self._board, self._outage
        out = tuple(one.now() for one in board.out)
        twins = list(self._twins.values())
        return GroupStatus(
            name=self.name,
            backend="etcd" if self._settings.etcd else "agent",
            reachable=not outage,
            problem=f"etcd is out of reach: {outage[1]}" if outage else next(iter(twins), None),
            max_down=self.max_down,
            member_count=board.members,
            out_count=sum(not one.released for one in out) + board.unlisted,
            queue_length=board.queue_length,
            stalled=turns.is_stalled(out, self.max_down),
            lead_time_seconds=self.lead_time(self._terms) if self._terms else 0.0,
            out=out,
            queue=board.queue,
            availability=self._availability,
        )

    def survey(self) -> GroupStatus:
        """As it is now, with its members."""
        with suppress(UnreachableError):
            if not self._outage:
                with self._session():
                    self._publish_changes()
                    self._count()
                    members, queue = self._board.roll()
                self._remodel()
                return replace(self.status(), members=members, queue=queue)
        return self.status()

    def release(self, choose: Callable[[list[Out]], list[Out]]) -> list[str]:
        """Stop counting those that `choose` picks from the ones now out."""
        released = []
        with self._session():
            self._publish_changes()
            for _ in range(_TRIES):
                self._board.look(self.max_down)
                chosen = choose([out for out in self._board.out if not out.status.released])
                released += [out.status.name for out in chosen if self._board.release(out)]
                if released or not chosen:
                    break
            self._board.look(self.max_down)
            self._tidy()
        for name in released:
            self._tell(logging.WARNING, "released", f"{name} was released by an operator")
        return released

    def _tell(self, level: int, event: str, message: str) -> None:
        fields = {"group": self.name, "event": event}
        log.log(level, "group %s: %s", self.name, message, extra={"fields": fields})
