"""One group as this agent takes part in it: turns for its replicas, and upkeep between them."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress

from msgspec.structs import replace

from rejuv.config.settings import Fleet
from rejuv.config.units import format_duration
from rejuv.fleet import availability, kv, turns
from rejuv.fleet.keys import GroupKeys, OutRecord
from rejuv.fleet.kv import UnreachableError
from rejuv.fleet.publisher import TRIES, Publisher
from rejuv.fleet.registry import GroupRegistry, NameTakenError
from rejuv.fleet.replica import Replica, ReplicaSettings
from rejuv.fleet.shared_lives import SavedForecasts
from rejuv.fleet.shared_statistics import SharedStatistics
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
        store: kv.KeyValueStore,
        agent: str,
        forecasts: SavedForecasts,
        wake: Callable[[], None],
    ) -> None:
        self.name, self.forecasts, self._settings = name, forecasts, settings
        keys = GroupKeys(settings.prefix, name)
        self._registry = GroupRegistry(store, keys, agent, quiet_after=settings.lease)
        self.statistics = SharedStatistics(store, keys)
        self._publisher = Publisher(name, self._registry, self.statistics, wake)
        self._replica_settings: ReplicaSettings | None = None
        self._held_back: dict[str, tuple[float, str]] = {}
        self._lapsed_since: dict[kv.Entry, float] = {}
        self._next_refresh = self._next_count = 0.0
        self._stalled = False
        self._modelled: object = None
        self._turn: float | None = None
        self._availability: Availability | None = None

    @property
    def has_replicas(self) -> bool:
        return bool(self._publisher.replicas)

    def join(self, name: str, target_name: str, settings: ReplicaSettings) -> Replica:
        with self._publisher.lock:
            if replica := self._publisher.replicas.get(name):
                replica.rejoin(settings)
            else:
                replica = self._publisher.replicas[name] = Replica(
                    name, target_name, settings, self
                )
            self._replica_settings = settings
            self.changed(replica)
        return replica

    def changed(self, replica: Replica) -> None:
        self._publisher.changed([replica])

    @property
    def _max_down(self) -> int:
        return self._registry.least_max_down or (
            self._replica_settings.max_down if self._replica_settings else 1
        )

    def _limit_for(self, replica: Replica) -> int:
        return min(self._max_down, replica.settings.max_down)

    def lead_time(self, settings: ReplicaSettings) -> float:
        downtime = settings.target.cold.downtime if self._turn is None else self._turn
        # A slot is given back on its holder's next sweep, and taken on the next waiter's.
        turn = float(f"{downtime + 2 * settings.interval():.2g}")
        enforcing = self._registry.enforcing + (settings.mode != "enforce")
        return turns.longest_wait(enforcing, self._max_down, turn)

    def acquire(self, replica: Replica, urgent: bool) -> str | None:
        if not self._publisher.outage:
            until, reason = self._held_back.get(replica.name, (0.0, ""))
            if time.monotonic() < until and not replica.already_out:
                return reason
            try:
                with self._publisher.session():
                    return self._take_turn(replica)
            except NameTakenError as error:
                return str(error)
            except UnreachableError:
                pass
        return self._without_etcd(replica, urgent)

    def _take_turn(self, replica: Replica) -> str | None:
        for _ in range(TRIES):
            self._publisher.publish(replica)
            if not self._registry.members:
                self._count()
            max_down = self._limit_for(replica)
            ahead, revision = self._registry.refresh_and_count_ahead(replica, max_down)
            if reason := self._refusal(replica, self._others(replica), ahead):
                replica.refused(self._registry.turns_given)
                pause = (ahead - max_down - _FEW) * _SECONDS_PER_KEY
                self._held_back[replica.name] = time.monotonic() + pause, reason
                return reason
            replica.taken, won = True, False
            try:
                won = self._registry.publish(replica, force=True, turn_at=revision)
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
                with self._publisher.session():
                    # The slot may have been released while this agent stood still. Each writes
                    # and then reads, so of two that think they hold it, one must see the other.
                    self._publisher.publish(replica, force=True)
                    self._registry.refresh(self._limit_for(replica))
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
        return [out.status for out in self._registry.out if out.status.name != replica.name]

    def _refusal(self, replica: Replica, others: list[OutStatus], ahead: int = 0) -> str | None:
        if self._registry.unlisted and not replica.already_out:
            return "more replicas are out than can be listed"
        max_down = self._limit_for(replica)
        return turns.refusal(others, max_down, already_out=replica.already_out, ahead=ahead)

    def _is_cut_off(self) -> bool:
        outage = self._publisher.outage
        return bool(outage and outage.latest_try >= outage.since + _OUTAGE_AFTER)

    def _without_etcd(self, replica: Replica, urgent: bool) -> str | None:
        if not (urgent and self._settings.guard_without_etcd and self._is_cut_off()):
            outage = self._publisher.outage
            return outage.reason if outage else "etcd was out of reach a moment ago"
        with self._publisher.lock:
            # The replicas of this one agent can still take turns.
            siblings = (
                other.as_out() for other in self._publisher.joined() if other is not replica
            )
            others, max_down = list(filter(None, siblings)), self._limit_for(replica)
            if reason := turns.refusal(others, max_down, already_out=replica.already_out):
                return reason
            newly, replica.taken = not replica.taken, True
        if newly:
            self._publisher.log_event(
                logging.WARNING, "unguarded", f"{replica.name} goes without etcd"
            )
        self.changed(replica)
        return None

    def upkeep(self, closing: bool) -> float:
        """Publish, read and tidy, as far as each is due. Gives the time to be called next."""
        publisher, now = self._publisher, time.monotonic()
        if publisher.outage and now < publisher.outage.latest_try + _RETRY_AFTER and not closing:
            return self._next_call()
        refresh_due = now >= self._next_refresh or bool(publisher.outage)
        count_due = closing or (now >= self._next_count and (refresh_due or publisher.needs_count))
        joined = publisher.joined() if refresh_due or count_due else []
        if refresh_due:
            # A waiter goes quiet, and a namesake's lease lapses, with no word to us.
            with publisher.lock:
                publisher.unpublished.update(joined)
        if publisher.unpublished or count_due:
            with suppress(UnreachableError), publisher.session():
                if count_due:
                    publisher.needs_count = False
                    self._count()
                    for replica in joined:
                        publisher.share(replica)
                    pause = max(self._registry.members, 2) * _SECONDS_PER_KEY
                    self._next_count = time.monotonic() + pause
                elif refresh_due and now >= self._registry.refreshed_at + self._pause_for_size():
                    self._registry.refresh(self._max_down)
                if refresh_due:
                    self._next_refresh = now + self._settings.lease / 3
                self._tidy()
            self._remodel()
        return self._next_call()

    def _pause_for_size(self) -> float:
        """A refresh lists those that are out, so with many out an idle agent does fewer."""
        many = 0 if self._publisher.outage else max(len(self._registry.out) - _FEW, 0)
        return many * _SECONDS_PER_REPLICA_OUT

    def _next_call(self) -> float:
        if outage := self._publisher.outage:
            return outage.latest_try + _RETRY_AFTER
        return (
            min(self._next_refresh, self._next_count)
            if self._publisher.needs_count
            else self._next_refresh
        )

    def _count(self) -> None:
        self.statistics.update_from(self._registry.count(self._max_down, self.statistics.query()))

    def _tidy(self) -> None:
        now, patience, publisher = time.monotonic(), self._settings.release_after, self._publisher
        lapsed = {out.slot: out for out in self._registry.out if out.status.state == "lapsed"}
        # Timed from this agent's first sight of it, so no two clocks need agree.
        self._lapsed_since = {slot: self._lapsed_since.get(slot, now) for slot in lapsed if slot}
        for slot, since in self._lapsed_since.items():
            if patience and now >= since + patience and self._registry.release(lapsed[slot]):
                name, span = lapsed[slot].status.name, format_duration(patience)
                publisher.log_event(
                    logging.WARNING, "released", f"{name} is released, gone for {span}"
                )
                publisher.needs_count = True
        for out in self._registry.out:
            replica = publisher.replicas.get(out.status.name)
            if replica and out.status.released and not replica.taken:
                replica.kept = False
        status = self.status()
        if status.stalled and not self._stalled:
            names = ", ".join(out.name for out in status.out if out.overdue and not out.released)
            publisher.log_event(
                logging.ERROR, "stalled", f"no turns are given while waiting for {names}"
            )
        self._stalled = status.stalled

    def _remodel(self) -> None:
        settings, shares = self._replica_settings, self.statistics.shares
        inputs = shares, self._registry.members, self._max_down, settings
        if settings and inputs != self._modelled:
            self._modelled, histories = inputs, [share.lives for share in shares.values()]
            self._turn = availability.turn_length(histories)
            self._availability = availability.estimate(
                histories,
                self._registry.members,
                self._max_down,
                settings.target,
                2 * settings.interval(),
            )

    def status(self) -> GroupStatus:
        registry, outage = self._registry, self._publisher.outage
        out = tuple(one.now() for one in registry.out)
        name_conflicts = list(self._publisher.name_conflicts.values())
        return GroupStatus(
            name=self.name,
            backend="etcd" if self._settings.etcd else "agent",
            reachable=not outage,
            problem=outage.reason if outage else next(iter(name_conflicts), None),
            max_down=self._max_down,
            member_count=registry.members,
            out_count=sum(not one.released for one in out) + registry.unlisted,
            queue_length=registry.queue_length,
            stalled=bool(registry.enforcing) and turns.is_stalled(out, self._max_down),
            lead_time_seconds=self.lead_time(self._replica_settings)
            if self._replica_settings
            else 0.0,
            out=out,
            queue=registry.queue,
            availability=self._availability,
        )

    def survey(self) -> GroupStatus:
        """As it is now, with its members."""
        if self._publisher.outage:
            return self.status()
        try:
            with self._publisher.session():
                self._count()
                members, queue = self._registry.list_members()
                self._remodel()
                return replace(self.status(), members=members, queue=queue)
        except UnreachableError:
            return self.status()

    def release(self, choose: Callable[[list[OutRecord]], list[OutRecord]]) -> list[str]:
        """Stop counting those that `choose` picks from the ones now out."""
        released = []
        with self._publisher.session():
            for _ in range(TRIES):
                self._registry.refresh(self._max_down)
                chosen = choose([out for out in self._registry.out if not out.status.released])
                released += [out.status.name for out in chosen if self._registry.release(out)]
                if released or not chosen:
                    break
            self._registry.refresh(self._max_down)
            self._tidy()
        for name in released:
            self._publisher.log_event(
                logging.WARNING, "released", f"{name} is released by an operator"
            )
        return released
