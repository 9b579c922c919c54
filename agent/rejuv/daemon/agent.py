"""The daemon's main thread: sweep, serve calls from other threads, reload, stop."""

import functools
import logging
import math
import os
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from msgspec.structs import replace

from rejuv import commands, workers
from rejuv._version import VERSION
from rejuv.config.names import resolve
from rejuv.config.settings import Settings
from rejuv.config.units import format_duration
from rejuv.daemon import heap
from rejuv.daemon.context import Context
from rejuv.daemon.describe import describe
from rejuv.daemon.notify import notify, watchdog_period
from rejuv.daemon.selector_check import SelectorCheck
from rejuv.daemon.target_record import EVERY_TARGET, instances_of
from rejuv.daemon.watch import Watch
from rejuv.daemon.watch_list import WatchList, wanted_by
from rejuv.errors import InputError
from rejuv.fleet.coordinator import Fleet
from rejuv.sense.machine import Machine
from rejuv.show.status import AgentStatus, TargetStatus
from rejuv.store.store import Store

log = logging.getLogger(__name__)

_NEED_A_RESTART = ("listen", "state_dir", "fleet")
_WAIT_FOR_ACTIONS = 3.0
_LONGEST_REST = 0.5
_HOUSEKEEPING_EVERY = 3600.0
_TARGETS_DESCRIBED_AT_ONCE = 20


class Agent:
    def __init__(
        self, settings: Settings, state_dir: Path, machine: Machine, *, dry_run: bool = False
    ) -> None:
        self.settings, self._dry_run = settings, dry_run
        self._first_wanted = wanted_by(settings, dry_run)
        self.context = Context(machine, Store(state_dir), settings.interval)
        self.context.notices.configure(settings.webhooks)
        self.loop = self.context.loop
        self.fleet = Fleet(settings.fleet, state_dir)
        self._watch_list = WatchList(self.context, self.fleet)
        self._selector_check = SelectorCheck(self.context)
        self.listening: str | None = None
        self._started = self._next_sweep = time.monotonic()
        self._next_housekeeping = 0.0
        self._stopping = False
        self._sweeps = self._stores_set_aside = 0
        self._last_sweep: tuple[float | None, float] = None, 0.0
        self._reload_problem: str | None = None

    def run(self, reread: Callable[[], Settings] | None = None) -> None:
        """Until SIGTERM, SIGINT or `stop`. SIGHUP takes new settings from `reread`."""
        self.loop.on_signal(signal.SIGTERM, self.stop)
        self.loop.on_signal(signal.SIGINT, self.stop)
        self.loop.on_signal(signal.SIGHUP, lambda: self._reload(reread) if reread else self.stop())
        self._watch_list.want(self._first_wanted)
        self._announce("started")
        watchdog, next_feed = watchdog_period(), 0.0
        try:
            while not self._stopping:
                now = time.monotonic()
                if now >= self._next_sweep:
                    self._sweep(now)
                next_hurried = self._hurry()
                self._write()
                # Fed from the thread that sweeps, and only while no sweep is overdue or stuck.
                if now >= next_feed:
                    notify("WATCHDOG=1")
                    next_feed = now + watchdog
                self.loop.serve(min(self._next_sweep, next_hurried, next_feed))
        finally:
            self._shut_down()

    def stop(self) -> None:
        self._stopping = True

    def _announce(self, verb: str) -> None:
        watches = self._watch_list.watches.values()
        enforced = sum(watch.mode == "enforce" for watch in watches)
        summary = (
            f"{len(watches)} target{'s' * (len(watches) != 1)}, {enforced} enforced, "
            f"every {format_duration(self.settings.interval)}"
        )
        served = f"; serving http://{self.listening}/" if self.listening else ""
        log.info("rejuv %s %s: %s%s", VERSION, verb, summary, served)
        notify(f"READY=1\nSTATUS={summary}")

    def _sweep(self, now: float) -> None:
        self.loop.between_sweeps.clear()
        try:
            self._watch_list.settle()
            self.context.machine.begin_sweep()
            self.context.fits.renew()
            self.context.snapshots.renew()
            with self.context.machine.background.holding():
                for watch in self._watch_list.watches.values():
                    watch.tick()
        finally:
            self.loop.between_sweeps.set()
        self._selector_check.run_if_due(self._watch_list.watches.values())
        if not self._dry_run:
            self.context.store.reserve.hold()
        workers.retry_waiting_jobs()
        commands.collect_children()
        self._sweeps += 1
        took = time.monotonic() - now
        self._last_sweep = time.time(), took
        # After a stall, skip the sweeps that were missed.
        interval = self.settings.interval
        # Even if sweeps outlast the interval, scrapes and commands get their share of the time.
        rested = now + took + min(took / 4, _LONGEST_REST)
        self._next_sweep = max(self._next_sweep + interval, now + interval / 2, rested)
        heap.tidy(self._sweeps)
        if now >= self._next_housekeeping:
            self._next_housekeeping = now + _HOUSEKEEPING_EVERY
            self.context.store.forget_former_targets(
                {EVERY_TARGET, *map(instances_of, self.settings.targets), *self._watch_list.watches}
            )

    def _hurry(self) -> float:
        """Serve the targets that cannot wait for the next sweep, and say when one is next due."""
        soonest = math.inf
        for name in list(self.context.hurried):
            watch = self._watch_list.watches.get(name)
            if watch and watch.hurry_at <= time.monotonic():
                self.context.machine.begin_sweep()
                watch.hurry()
            if watch and watch.hurry_at < math.inf:
                soonest = min(soonest, watch.hurry_at)
            else:
                self.context.hurried.discard(name)
        return soonest

    def _write(self) -> None:
        store = self.context.store
        store.flush_if_due()
        if len(store.set_aside) > self._stores_set_aside:
            self._stores_set_aside = len(store.set_aside)
            for watch in self._watch_list.watches.values():
                watch.save()

    def _reload(self, reread: Callable[[], Settings]) -> None:
        notify(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")
        try:
            settings = reread()
            wanted = wanted_by(settings, self._dry_run)
        except InputError as error:
            self._reload_problem = str(error)
            log.error("reload refused, and the old configuration kept: %s", error)
            notify("READY=1\nSTATUS=The last reload was refused; see the log")
            return
        kept = {key: getattr(self.settings, key) for key in _NEED_A_RESTART}
        for key in (key for key, value in kept.items() if getattr(settings, key) != value):
            log.warning("the change to %s takes effect when the agent is restarted", key)
        self.settings, self._reload_problem = replace(settings, **kept), None
        self.context.interval = settings.interval
        self.context.notices.configure(settings.webhooks)
        self._watch_list.want(wanted)
        self._next_sweep = time.monotonic()
        self._announce("reloaded")

    def _shut_down(self) -> None:
        notify("STOPPING=1")
        watches = self._watch_list.watches.values()
        for watch in watches:
            watch.refuse_actions("the agent is stopping")
        deadline = time.monotonic() + _WAIT_FOR_ACTIONS
        while acting := [w.name for w in watches if w.state.is_acting]:
            if time.monotonic() > deadline:
                # Killing a hook halfway could leave the service down.
                log.warning("leaving actions under way for the next start: %s", ", ".join(acting))
                break
            self.loop.serve(min(deadline, self._hurry()))
        for watch in watches:
            watch.close()
        self.fleet.close()
        self.context.store.close()
        log.info("stopped")

    def instances_of(self, pattern: str) -> list[str]:
        return self._watch_list.instances_of(pattern)

    def watches(self, names: Sequence[str] = ()) -> list[Watch]:
        """In the main thread: those named, or all of them."""
        known = self._watch_list.watches
        names = [each for name in names for each in self._watch_list.instances_of(name) or [name]]
        return [known[resolve(name, known)] for name in names] if names else list(known.values())

    def status(self, names: Sequence[str] = ()) -> AgentStatus:
        """From another thread."""
        targets = tuple(self.targets(names))
        return replace(self.health(), targets=targets)

    def health(self) -> AgentStatus:
        """The status without its targets, which needs no answer from the main thread."""
        store = self.context.store
        return AgentStatus(
            version=VERSION,
            pid=os.getpid(),
            at=time.time(),
            uptime_seconds=time.monotonic() - self._started,
            interval_seconds=self.settings.interval,
            listen=self.listening,
            sweeps=self._sweeps,
            last_sweep_at=self._last_sweep[0],
            last_sweep_seconds=self._last_sweep[1],
            sweep_overdue_seconds=max(time.monotonic() - self._next_sweep, 0.0),
            store_problem=store.problem,
            stores_set_aside=tuple(map(str, store.set_aside)),
            reload_problem=self._reload_problem,
            notices_dropped=self.context.notices.dropped,
        )

    def targets(self, names: Sequence[str] = ()) -> Iterator[TargetStatus]:
        """From another thread."""
        watches = self.loop.ask(lambda: self.watches(names))
        # A few at a time, so that a sweep can start on time in between.
        for start in range(0, len(watches), _TARGETS_DESCRIBED_AT_ONCE):
            some = map(describe, watches[start : start + _TARGETS_DESCRIBED_AT_ONCE])
            yield from self.loop.ask(functools.partial(tuple, some))
