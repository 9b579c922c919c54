"""One group as this agent takes part in it: turns for its replicas, and upkeep between them."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress

from msgspec.structs import replace

from rejuv.config.settings import Fleet
from rejuv.config.units import format_duration
from rejuv.fleet import kv, live, turns
from rejuv.fleet.board import Board, NameTakenError
from rejuv.fleet.history import Forecasts
from rejuv.fleet.kv import UnreachableError
from rejuv.fleet.layout import Layout, Out
from rejuv.fleet.link import TRIES, Link
from rejuv.fleet.replica import Replica, Terms
from rejuv.fleet.shelf import Shelf
from rejuv.fleet.status import Availability, GroupStatus, OutStatus

#: An election takes less. Until then `confirm` keeps asking, and the guard is not let through.
_OUTAGE_AFTER = 5.0
_RETRY_AFTER = 1.0
#: To count keys, etcd walks over them all. With this pause for each key counted, an agent costs
#: etcd the same in a group of any size, and wherever it stands in the queue.
_SECONDS_PER_KEY = 0.1
_SECONDS_PER_REPLICA_OUT = 1.0
_FEW = 5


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
        self.name, self.forecasts, self._settings = name, forecasts, settings
        layout = Layout(settings.prefix, name)
        self._board = Board(store, layout, agent, quiet_after=settings.lease)
        self.shelf = Shelf(store, layout)
        self._link = Link(name, self._board, self.shelf, wake)
        self._terms: Terms | None = None
        self._held_back: dict[str, tuple[float, str]] = {}
        self._lapsed_since: dict[kv.Entry, float] = {}
        self._next_look = self._next_count = 0.0
        self._stalled = False
        self._modelled: object = None
        self._turn: float | None = None
        self._availability: Availability | None = None

    @property
    def has_seats(self) -> bool:
        return bool(self._link.replicas)

    def seat(self, name: str, target_name: str, terms: Terms) -> Replica:
        with self._link.lock:
            if replica := self._link.replicas.get(name):
                replica.rejoin(terms)
            else:
                replica = self._link.replicas[name] = Replica(name, target_name, terms, self)
            self._terms = terms
            self.changed(replica)
        return replica

    def changed(self, replica: Replica) -> None:
        self._link.changed([replica])

    @property
    def _max_down(self) -> int:
        return self._board.least_max_down or (self._terms.max_down if self._terms else 1)

    def _limit_for(self, replica: Replica) -> int:
        return min(self._max_down, replica.terms.max_down)

    def lead_time(self, terms: Terms) -> float:
        downtime = terms.target.cold.downtime if self._turn is None else self._turn
        # A slot is given back on its holder's next sweep, and taken on the next waiter's.
        turn = float(f"{downtime + 2 * terms.interval():.2g}")
        takers = self._board.takers + (terms.mode != "enforce")
        return turns.longest_wait(takers, self._max_down, turn)

    def acquire(self, replica: Replica, urgent: bool) -> str | None:
        if not self._link.outage:
            until, reason = self._held_back.get(replica.name, (0.0, ""))
            if time.monotonic() < until and not replica.already_out:
                return reason
            try:
                with self._link.session():
                    return self._take_turn(replica)
            except NameTakenError as error:
                return str(error)
            except UnreachableError:
                pass
        return self._without_etcd(replica, urgent)

    def _take_turn(self, replica: Replica) -> str | None:
        for _ in range(TRIES):
            self._link.publish(replica)
            if not self._board.members:
                self._count()
            max_down = self._limit_for(replica)
            ahead, revision = self._board.look_ahead(replica, max_down)
            if reason := self._refusal(replica, self._others(replica), ahead):
                replica.refused(self._board.turns_given)
                pause = (ahead - max_down - _FEW) * _SECONDS_PER_KEY
                self._held_back[replica.name] = time.monotonic() + pause, reason
                return reason
            replica.taken, won = True, False
            try:
                won = self._board.publish(replica, force=True, turn_at=revision)
            finally:
                # With no reply the turn may have been taken, and must then be given back.
                replica.taken = won
                self.changed(replica)
            if won:
                return None
        return "other replicas keep going out just before it"

    def confirm(self, replica: Replica, urgent: bool) -> str | None:
        while not self._is_cut_off():
            try:
                with self._link.session():
                    # The slot may have been released while this agent stood still. Each writes
                    # and then reads, so of two that think they hold it, one must see the other.
                    self._link.publish(replica, force=True)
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

    def _is_cut_off(self) -> bool:
        outage = self._link.outage
        return bool(outage and outage.latest_try >= outage.since + _OUTAGE_AFTER)

    def _without_etcd(self, replica: Replica, urgent: bool) -> str | None:
        if not (urgent and self._settings.guard_without_etcd and self._is_cut_off()):
            outage = self._link.outage
            return outage.reason if outage else "etcd was out of reach a moment ago"
        with self._link.lock:
            # The replicas of this one agent can still take turns.
            siblings = (other.as_out() for other in self._link.seated() if other is not replica)
            others, max_down = list(filter(None, siblings)), self._limit_for(replica)
            if reason := turns.refusal(others, max_down, already_out=replica.already_out):
                return reason
            newly, replica.taken = not replica.taken, True
        if newly:
            self._link.tell(logging.WARNING, "unguarded", f"{replica.name} goes without etcd")
        self.changed(replica)
        return None

    def upkeep(self, closing: bool) -> float:
        """Publish, read and tidy, as far as each is due. Gives the time to be called next."""
        link, now = self._link, time.monotonic()
        if link.outage and now < link.outage.latest_try + _RETRY_AFTER and not closing:
            return self._next_call()
        look_due = now >= self._next_look or bool(link.outage)
        count_due = closing or (now >= self._next_count and (look_due or link.stirred))
        seated = link.seated() if look_due or count_due else []
        if look_due:
            # A waiter goes quiet, and a twin's lease lapses, with no word to us.
            with link.lock:
                link.unpublished.update(seated)
        if link.unpublished or count_due:
            with suppress(UnreachableError), link.session():
                if count_due:
                    link.stirred = False
                    self._count()
                    self._share(seated)
                    pause = max(self._board.members, 2) * _SECONDS_PER_KEY
                    self._next_count = time.monotonic() + pause
                elif look_due and now >= self._board.looked_at + self._pause_for_size():
                    self._board.look(self._max_down)
                if look_due:
                    self._next_look = now + self._settings.lease / 3
                self._tidy()
            self._remodel()
        return self._next_call()

    def _pause_for_size(self) -> float:
        """A look lists those that are out, so with many out an idle agent looks less often."""
        many = 0 if self._link.outage else max(len(self._board.out) - _FEW, 0)
        return many * _SECONDS_PER_REPLICA_OUT

    def _next_call(self) -> float:
        if outage := self._link.outage:
            return outage.latest_try + _RETRY_AFTER
        return min(self._next_look, self._next_count) if self._link.stirred else self._next_look

    def _count(self) -> None:
        self.shelf.take_in(self._board.count(self._max_down, self.shelf.query()))

    def _share(self, replicas: list[Replica]) -> None:
        for replica in replicas:
            offer = replica.offer
            if not offer or replica.name in self._link.twins:
                continue
            if not any(self.shelf.put(replica.name, offer) for _ in range(TRIES)):
                self._link.stirred = True
            elif replica.offer is offer:
                replica.offer = None

    def _tidy(self) -> None:
        now, patience, link = time.monotonic(), self._settings.release_after, self._link
        lapsed = {out.slot: out for out in self._board.out if out.status.state == "lapsed"}
        # Timed from this agent's first sight of it, so no two clocks need agree.
        self._lapsed_since = {slot: self._lapsed_since.get(slot, now) for slot in lapsed if slot}
        for slot, since in self._lapsed_since.items():
            if patience and now >= since + patience and self._board.release(lapsed[slot]):
                name, span = lapsed[slot].status.name, format_duration(patience)
                link.tell(logging.WARNING, "released", f"{name} is released, gone for {span}")
                link.stirred = True
        for out in self._board.out:
            replica = link.replicas.get(out.status.name)
            if replica and out.status.released and not replica.taken:
                replica.kept = False
        status = self.status()
        if status.stalled and not self._stalled:
            names = ", ".join(out.name for out in status.out if out.overdue and not out.released)
            link.tell(logging.ERROR, "stalled", f"no turns are given while waiting for {names}")
        self._stalled = status.stalled

    def _remodel(self) -> None:
        terms, shares = self._terms, self.shelf.shares
        inputs = shares, self._board.members, self._max_down, terms
        if terms and inputs != self._modelled:
            self._modelled, histories = inputs, [share.lives for share in shares.values()]
            self._turn = live.turn_length(histories)
            self._availability = live.estimate(
                histories, self._board.members, self._max_down, terms.target, 2 * terms.interval()
            )

    def status(self) -> GroupStatus:
        board, outage = self._board, self._link.outage
        out = tuple(one.now() for one in board.out)
        twins = list(self._link.twins.values())
        return GroupStatus(
            name=self.name,
            backend="etcd" if self._settings.etcd else "agent",
            reachable=not outage,
            problem=outage.reason if outage else next(iter(twins), None),
            max_down=self._max_down,
            member_count=board.members,
            out_count=sum(not one.released for one in out) + board.unlisted,
            queue_length=board.queue_length,
            stalled=bool(board.takers) and turns.is_stalled(out, self._max_down),
            lead_time_seconds=self.lead_time(self._terms) if self._terms else 0.0,
            out=out,
            queue=board.queue,
            availability=self._availability,
        )

    def survey(self) -> GroupStatus:
        """As it is now, with its members."""
        if self._link.outage:
            return self.status()
        try:
            with self._link.session():
                self._count()
                members, queue = self._board.roll()
                self._remodel()
                return replace(self.status(), members=members, queue=queue)
        except UnreachableError:
            return self.status()

    def release(self, choose: Callable[[list[Out]], list[Out]]) -> list[str]:
        """Stop counting those that `choose` picks from the ones now out."""
        released = []
        with self._link.session():
            for _ in range(TRIES):
                self._board.look(self._max_down)
                chosen = choose([out for out in self._board.out if not out.status.released])
                released += [out.status.name for out in chosen if self._board.release(out)]
                if released or not chosen:
                    break
            self._board.look(self._max_down)
            self._tidy()
        for name in released:
            self._link.tell(logging.WARNING, "released", f"{name} is released by an operator")
        return released
