"""One target's lives: keeps its Controller and its records in the store in step."""

import logging
import math
import time
from collections.abc import Mapping

from rejuv.config.settings import Mode, Target
from rejuv.config.units import format_duration
from rejuv.daemon.context import Context, Counts
from rejuv.daemon.held_readings import MOVING, HeldReadings
from rejuv.daemon.logs import log_event
from rejuv.daemon.prober import liveness_checksum
from rejuv.daemon.quota import Ticket
from rejuv.daemon.target_record import TargetRecord
from rejuv.decide.controller import Controller
from rejuv.decide.decision import After, Decision, Kind
from rejuv.lifecycle.states import Request
from rejuv.sense.instance import Exit, Instance, PastLife
from rejuv.store.records import Advice, Ending, Life, Samples
from rejuv.store.series import Series

# Between saves a life grows by a quarter, within these bounds: that is what a crash can lose.
_FEWEST_SWEEPS_BETWEEN_SAVES = 60
_MOST_SECONDS_BETWEEN_SAVES = 600.0


class LifeRecorder:
    def __init__(
        self,
        name: str,
        target: Target,
        mode: Mode,
        record: TargetRecord,
        counts: Counts,
        context: Context,
    ) -> None:
        self._name, self._record, self._counts, self._context = name, record, counts, context
        self._controller = self._restore(target)
        self.held = HeldReadings()
        self._controller.may_refit = Ticket(context.fits, self.held.close).take_turn
        self._decision: Decision | None = None
        self._probe = liveness_checksum(target)
        self.current: Life | None = None
        #: The gate that holds back a restart that is due.
        self.held_by: str | None = None
        self._enforced = mode == "enforce"
        self._series = Series()
        self._latest: Mapping[str, float] = {}
        self._after: After = "external"
        self._ended, self._last_run = -math.inf, ""
        self._next_save = 0.0
        self._watched_since = time.monotonic()
        self._revision = self.controller.revision
        if record.row.life:
            self._reopen(record.row.life)

    @property
    def controller(self) -> Controller:
        self._catch_up()
        return self._controller

    def _restore(self, target: Target) -> Controller:
        saved, self._record.row.controller = self._record.row.controller, b""
        try:
            return Controller(target, self._name, saved or None, repeats=False)
        except ValueError as error:
            message = f"cannot read what was learned, and must learn it again: {error}"
            log_event(logging.ERROR, self._name, "state-unreadable", message)
            return Controller(target, self._name, repeats=False)

    def _reopen(self, life_id: str) -> None:
        store = self._context.store
        self.current = next((x for x in store.read(Life, self._name, 1) if x.id == life_id), None)
        if self.current and self.current.probe != self._probe:
            # Else a mistyped probe would have a healthy service restarted.
            self.current.answered, self.current.probe = False, self._probe
        for samples in store.read(Samples, self._name, 1):
            self._series = Series(samples if samples.id == life_id else None)

    def remember(self, past: list[PastLife]) -> None:
        for life in past:
            self.controller.remember(life.age, life.exit.failed, presumed=life.exit.cause_unknown)
            ending = Ending.FAILED if life.exit.failed else Ending.STOPPED
            self._context.store.put(
                Life(
                    target=self._name,
                    at=life.started_at,
                    identity=life.identity,
                    age=life.age,
                    ending=ending,
                    cause_unknown=life.exit.failed and life.exit.cause_unknown,
                    detail=life.exit.detail,
                )
            )
        self.save()

    def begin(self, instance: Instance, started: float, after: After | None = None) -> None:
        self._catch_up()
        in_place = after == "cold" and instance.process and instance.identity == self._last_run
        started = max(started, self._ended)
        self.current = Life(
            target=self._name,
            at=time.time() - (time.monotonic() - started),
            identity=instance.identity,
            boot_id=self._context.machine.procfs.boot_id,
            started=started,
            probe=self._probe,
        )
        self._series, self._latest = Series(), {}
        self._watched_since = time.monotonic()
        if in_place:
            self.controller.restarted_in_place(started)
        else:
            self.controller.started(started, after=after or self._after)
        self._after = "external"
        self.save()

    def observe(
        self, now: float, wall: float, readings: Mapping[str, float], limits: Mapping[str, float]
    ) -> Decision:
        life = self.current
        assert life
        age = now - life.started
        if not life.ending:
            life.age = age
        if self._decision and self.held.offer(now, readings, limits):
            return self._decision
        self._decision = decision = self.controller.observe(now, readings, wall, limits)
        self._latest = readings
        if age >= self._series.next_age:
            self._series.add(age, readings)
        if self._controller.revision != self._revision:
            self.save()
        elif now >= self._next_save:
            with self._context.store.deferring(self._between_saves(now) / 4):
                self.save()
        if not life.ending:
            self.held.open(readings, limits, self._controller.leeway(MOVING), self._next_save)
        return decision

    def hold(self, now: float, memory: float) -> bool:
        """As `observe`, but touching few objects. False if this reading may call for a decision."""
        assert self.current
        self.current.age = now - self.current.started
        return self.held.offer_value(now, memory)

    def _catch_up(self) -> None:
        times, values = self.held.take()
        if not (times and self.current):
            return
        self._controller.catch_up(times, self._latest, MOVING, values)
        started = self.current.started
        self._series.extend([now - started for now in times], self._latest, MOVING, values)
        if MOVING in self._latest:
            self._latest = {**self._latest, MOVING: values[-1]}

    def advise(self, request: Request) -> None:
        life = self.current
        if not life or request.kind in life.advised:
            return
        life.advised = {**life.advised, request.kind: time.monotonic() - life.started}
        self._counts.advice[request.kind] += 1
        kind, policy, reason = request.kind, request.policy, request.reason
        self._context.store.put(
            Advice(target=self._name, at=time.time(), kind=kind, policy=policy, reason=reason)
        )
        self.save()
        message = f"advice: {kind} rejuvenation ({policy}): {reason}"
        message += f" Lead: {life.finding}." if life.finding else ""
        log_event(logging.WARNING, self._name, "advice", message, kind=kind, policy=policy)
        self._context.notices.send("advice", self._name, message, kind)

    def hung(self, now: float, cause: str) -> None:
        if self.current and not self.current.ending:
            self.controller.failed(now)
            self.fail(now, cause)

    def revived(self, instance: Instance, now: float) -> None:
        self._close(Ending.FAILED, "")
        self.begin(instance, now)
        assert self.current
        self.current.answered = True

    def rejuvenated(self, successor: Instance, now: float, kind: Kind) -> None:
        if self.current and self.current.boot_id != self._context.machine.procfs.boot_id:
            self.controller.interrupted(failed=False)
        self._close(Ending.REJUVENATED, f"{kind} rejuvenation")
        self.begin(successor, now, after=kind)

    def ended(self, found: Exit | None, noticed: float | None) -> None:
        """`noticed` is None if no agent was watching."""
        if self.current and found and noticed is not None:
            self._exited(self.current, found, noticed)
        elif self.current:
            self._lost(self.current, found)

    def fail(self, when: float, detail: str, cause_unknown: bool = False) -> None:
        """Count the current life as failed, once, though its process may linger."""
        life = self.current
        if not life or life.ending:
            return
        if self.held_by not in (None, "mode"):
            detail = f"{detail.rstrip('.')}; the {self.held_by} gate had held back a restart"
        life.ending, life.detail, life.cause_unknown = Ending.FAILED, detail, cause_unknown
        life.age = max(when - life.started, life.age)
        self._counts.failures += 1
        self.save()
        verb = "presumed to have failed" if cause_unknown else "failed"
        message = f"{verb} after {format_duration(life.age)}: {detail}"
        log_event(logging.ERROR, self._name, "failure", message)
        self._context.notices.send("failure", self._name, message)

    def _exited(self, life: Life, found: Exit, now: float) -> None:
        seen = life.started + life.age
        when = min(max((seen + now) / 2 if found.when is None else found.when, seen), now)
        if found.failed and not life.ending:
            self.controller.suspect(found.points_to)
            self.controller.failed(when, presumed=found.cause_unknown)
            self.fail(when, found.detail, found.cause_unknown)
        elif not life.ending:
            self.controller.stopped(when)
            life.age = when - life.started
            message = f"stopped after {format_duration(life.age)}: {found.detail}"
            log_event(logging.INFO, self._name, "stopped", message)
        self._close(Ending.STOPPED, found.detail, when)

    def _lost(self, life: Life, found: Exit | None) -> None:
        failed = bool(found and found.failed and not life.ending)
        self.controller.interrupted(failed, presumed=bool(found and found.cause_unknown))
        if found and found.when is not None and not life.ending:
            life.age = max(life.age, found.when - life.started)
        if found and found.failed:
            self.fail(life.started + life.age, found.detail, found.cause_unknown)
        detail = found.detail if found else "ended while the agent was not running"
        self._close(Ending.STOPPED if found else Ending.UNSEEN, detail)
        self._after = "external"

    def _close(self, ending: Ending, detail: str, when: float = -math.inf) -> None:
        """The Controller hears of a rejuvenation from the next `begin`."""
        life = self.current
        if not life:
            return
        self._catch_up()
        if not life.ending:
            life.ending, life.detail = ending, detail
        if self._latest:
            self._series.add(life.age, self._latest)
        self._after = "failure" if life.ending is Ending.FAILED else "external"
        self._ended, self._last_run, self.current = when, life.identity, None
        self._context.store.put(life, self._series.record(life))
        self.save()

    def samples(self) -> Samples | None:
        self._catch_up()
        return self._series.record(self.current) if self.current else None

    def save(self) -> None:
        state, life = self._record.row, self.current
        state.controller, state.life = self.controller.state(), life.id if life else ""
        self._revision = self.controller.revision
        self._record.put()
        state.controller = b""
        if life:
            life.enforced = self._enforced
            self._context.store.put(life, self._series.record(life))
        now = time.monotonic()
        # Spread out, or targets adopted together would be saved in the same sweep for ever.
        self._next_save = now + self._between_saves(now) * (1 + hash(self._name) % 64 / 128)

    def _between_saves(self, now: float) -> float:
        shortest = _FEWEST_SWEEPS_BETWEEN_SAVES * self._context.interval
        return min(max((now - self._watched_since) / 4, shortest), _MOST_SECONDS_BETWEEN_SAVES)
