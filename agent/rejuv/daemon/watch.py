"""One target's tick: find it, read it, ask its Controller, and hand the answer to its Actor."""

import functools
import logging
import math
import time
from collections.abc import Callable

from rejuv.act.gates import Gates
from rejuv.act.ledger import Ledger
from rejuv.act.rejuvenation import Result
from rejuv.act.request import Request
from rejuv.config.settings import Mode, Target
from rejuv.daemon.actor import Actor, Phase
from rejuv.daemon.context import Context, Counts
from rejuv.daemon.lives import Lives
from rejuv.daemon.logs import tell
from rejuv.daemon.prober import Prober
from rejuv.decide.decision import Decision
from rejuv.fleet.membership import SHARED_LIVES, Condition, GroupMembership
from rejuv.sense.instance import Exit, Instance, NotFoundError, PastLife
from rejuv.sense.locate import locator_for
from rejuv.store.records import Action, Ending, Life, Stage

log = logging.getLogger(__name__)

_SHORTEST_INTERVAL = 0.02
_SHARE_EVIDENCE_EVERY = 3600.0

#: What a search gives: the target or why not, how the open life ended, and lives before it.
_Found = tuple[Instance | NotFoundError, Exit | None, list[PastLife]]


class Watch:
    def __init__(
        self,
        name: str,
        target: Target,
        mode: Mode,
        seat: GroupMembership | None,
        counts: Counts,
        context: Context,
    ) -> None:
        self.name, self.target, self.counts = name, target, counts
        self._seat, self._context = seat, context
        self.ledger = ledger = Ledger(name, target, context.store, context.machine.procfs.boot_id)
        self._locator = locator_for(target, context.machine)
        self._locator.pinned = ledger.state.pinned
        self._agent_crashed, ledger.state.stopped_cleanly = not ledger.state.stopped_cleanly, False
        self.gates = Gates(name, target, mode, ledger, seat)
        self.lives = Lives(name, target, ledger, counts, context)
        self.lives.enforced = mode == "enforce"
        self.prober = Prober(name, target, context, self._probes_answered)
        self.actor = Actor(
            target, self._locator, self.gates, ledger, self.lives, counts, context, self._acted
        )
        # A signal with a source of its own replaces the built-in one of that name.
        self._hidden = [key for key, s in target.signals.items() if s.source or not s.enabled]
        self.instance: Instance | None = None
        self.absence = "not looked for yet"
        self.decision: Decision | None = None
        self.readings: dict[str, float] = {}
        self.problems: dict[str, str] = {}
        #: When it wants a tick ahead of the next sweep.
        self.hurry_at = math.inf
        self._looking = self._probing = self._closed = self._hung = False
        self._excused_until = -math.inf
        self._shared = (-1, 0.0)
        self.actor.recover()

    def close(self) -> None:
        self._closed = True
        self.ledger.state.stopped_cleanly = True
        self.lives.save()
        if self._seat:
            # An action may have ended since the last tick, and its slot would stay held.
            self._guarded(functools.partial(self._keep_seat, self._seat))
        self._detach()
        if self._seat:
            self._seat.leave()

    def tick(self) -> None:
        self.hurry_at = math.inf
        self._guarded(self._tick)

    def _guarded(self, step: Callable[[], None]) -> None:
        """A fault in one target must not stop the others, nor fill the log."""
        try:
            step()
        except Exception as error:
            problem = f"{type(error).__name__}: {error}"
            if "agent" not in self.problems:
                log.exception("%s: internal error", self.name)
            self.problems = {**self.problems, "agent": problem}

    def _tick(self) -> None:
        if self.actor.phase is Phase.ACTING:
            pass
        elif not self.instance:
            self._search()
        elif not self.prober:
            self._sample()
        else:
            # A probe that is late does not hold up the other signals for more than one tick.
            late, self._probing = self._probing, self.prober.start()
            if late or not self._probing:
                self._sample()
        if self._seat:
            self._keep_seat(self._seat)

    def _probes_answered(self) -> None:
        self._probing = False
        if self.instance and self.actor.phase is not Phase.ACTING:
            self._guarded(self._sample)

    def _sample(self) -> None:
        instance = self.instance
        assert instance
        try:
            readings = instance.read()
        except OSError as error:
            self._note_problems({"process": f"cannot be read: {error.strerror}"})
            return
        if readings is None:
            self._ask_why_it_ended(instance)
            return
        now = time.monotonic()
        limits, problems = instance.limits, instance.problems
        if self._hidden or self.prober:
            limits, problems = self._merge_probes(instance, readings)
        self.readings = readings
        if self._is_hung(instance, now):
            reason = self.prober.unresponsive or ""
            self.actor.consider(Request(kind="cold", policy="liveness", reason=reason, urgent=True))
        else:
            self.decision = decision = self.lives.observe(now, time.time(), readings, limits)
            if decision.sample_within and decision.sample_within < self._context.interval:
                shortest = max(self._context.interval / 20, _SHORTEST_INTERVAL)
                self.hurry_at = now + max(decision.sample_within, shortest)
                self._context.hurried.add(self.name)
            if self._seat and decision.action:
                # A replica that has failed may skip the queue, so the seat must not think it has.
                self._keep_seat(self._seat)
            self.actor.consider(_request(decision) if decision.action else None)
        if problems or self.problems:
            self._note_problems(problems)

    def _merge_probes(
        self, instance: Instance, readings: dict[str, float]
    ) -> tuple[dict[str, float], dict[str, str]]:
        limits, problems = dict(instance.limits), dict(instance.problems)
        for signal in self._hidden:
            for table in (readings, limits, problems):
                table.pop(signal, None)
        for signal, reading in self.prober.take().items():
            readings[signal] = reading.value
            if reading.limit is not None:
                limits[signal] = reading.limit
        return limits, problems | self.prober.problems

    def _note_problems(self, problems: dict[str, str]) -> None:
        for signal in problems.keys() - self.problems.keys():
            message = f"cannot read {signal}: {problems[signal]}"
            tell(logging.WARNING, self.name, "unreadable", message, signal=signal)
        for signal in self.problems.keys() - problems.keys():
            tell(logging.INFO, self.name, "readable", f"{signal} is read again", signal=signal)
        self.problems = dict(problems)

    def _is_hung(self, instance: Instance, now: float) -> bool:
        cause, life = self.prober.unresponsive, self.lives.current
        if life and self.prober:
            life.answered = self.prober.has_answered = life.answered or self.prober.has_answered
        if cause and life and not life.ending:
            self.lives.controller.failed(now)
            self.lives.fail(now, cause)
        elif self._hung and not cause:
            tell(logging.INFO, self.name, "back", "answers again")
            self.lives.end(Ending.FAILED, "")
            self.lives.begin(instance, now)
        self._hung = bool(cause)
        return self._hung

    def _detach(self) -> None:
        if self.instance:
            self.instance.close()
        self._forget_readings()

    def _forget_readings(self) -> None:
        self.instance, self.decision, self.readings = None, None, {}
        self._probing = self._hung = False
        self.prober.new_life()

    def _attach(self, instance: Instance) -> None:
        self.instance = instance
        if self.ledger.state.pinned != self._locator.pinned:
            self.ledger.state.pinned = self._locator.pinned
            self.ledger.save()

    def _ask_why_it_ended(self, instance: Instance) -> None:
        now = time.monotonic()
        self._forget_readings()
        self.absence = f"{instance.description} has exited"

        def told(found: Exit | Exception) -> None:
            self._looking = False
            instance.close()
            if isinstance(found, Exception):
                found = Exit(False, f"exited, and the cause cannot be read: {found}")
            if excused := now < self._excused_until:
                found = Exit(False, "ended by a rejuvenation", found.when)
            self._excused_until = -math.inf
            if not self._closed:
                self.lives.exited(found, now)
                if excused:
                    self.actor.follow_late_exit()
                self.tick()

        self._looking = True
        self._context.loop.offload(self._context.lookups, instance.exit, told, told)

    def _search(self) -> None:
        if self._looking:
            return
        life, is_new = self.lives.current, self.ledger.is_new

        def look() -> _Found:
            past = self._locator.past_lives() if is_new else []
            found: Instance | NotFoundError
            try:
                found = self._locator.find()
            except NotFoundError as error:
                found = error
            ended = life and not (isinstance(found, Instance) and found.identity == life.identity)
            return found, self._locator.exit_of(life.identity) if life and ended else None, past

        def crashed(error: Exception) -> None:
            self._found((NotFoundError(f"cannot look for it: {error}"), None, []))

        self._looking = True
        self._context.loop.offload(self._context.lookups, look, self._found, crashed)

    def _found(self, result: _Found) -> None:
        self._looking = False
        if self._closed or self.instance or self.actor.phase is Phase.ACTING:
            return
        found, how_it_ended, past = result
        if self.ledger.is_new:
            self.ledger.is_new = False
            self.lives.remember(past)
        if isinstance(found, NotFoundError):
            if str(found) != self.absence:
                tell(logging.WARNING, self.name, "missing", f"not found, will retry: {found}")
            self.absence = str(found)
            if how_it_ended:
                self.lives.lost(how_it_ended)
            self.actor.consider(None)
            return
        life = self.lives.current
        if life and life.identity != found.identity:
            crashed = self.target.host and self._agent_crashed
            self.lives.lost(Exit(True, "the host went down") if crashed else how_it_ended)
        self._attach(found)
        if not self.lives.current:
            self.lives.begin(found, found.started)
        tell(logging.INFO, self.name, "found", f"watching {found.description}")
        self.tick()

    def _acted(self, action: Action, result: Result) -> None:
        now, found, life = time.monotonic(), result.instance, self.lives.current
        if action.stage is not Stage.DRAIN and action.kind == "cold":
            # The restart that the hook set off may be yet to come.
            pending = result.outcome or (found and found.identity == action.identity)
            self._excused_until = now + self.target.cold.timeout if pending else -math.inf
        if found and not result.outcome:
            self._detach()
            self._attach(found)
            if life and life.boot_id != self._context.machine.procfs.boot_id:
                self.lives.controller.interrupted(failed=False)
            self.lives.end(Ending.REJUVENATED, f"{action.kind} rejuvenation")
            self.lives.begin(found, now, after=action.kind)
        self._probing = False
        self.prober.discard_answers()

    def _keep_seat(self, seat: GroupMembership) -> None:
        actor, controller, decision = self.actor, self.lives.controller, self.decision
        serving = self.instance and self.prober.serving and not (decision and decision.exhausted)
        if actor.phase is Phase.ACTING:
            condition = Condition.REJUVENATING
        elif not serving or self.ledger.state.left_down:
            condition = Condition.FAILED
        else:
            condition = Condition.DEGRADED if actor.due else Condition.ROBUST
        waiting = bool(actor.due and (not actor.block or actor.block.gate == "slot"))
        seat.update(condition, decision.deadline if decision else None, waiting)
        if actor.phase is not Phase.ASKING and condition in (Condition.ROBUST, Condition.DEGRADED):
            seat.release()
        controller.lead_time = seat.lead_time()
        now = time.monotonic()
        if self._shared[0] != controller.revision or now > self._shared[1]:
            self._shared = controller.revision, now + _SHARE_EVIDENCE_EVERY
            lives = self._context.store.read(Life, self.name, SHARED_LIVES)
            seat.share(controller.evidence(), lives)
        if (borrowed := seat.borrow()) is not None:
            controller.pool(borrowed)


def _request(decision: Decision) -> Request:
    assert decision.action
    return Request(
        kind=decision.action,
        policy=decision.policy,
        reason=decision.reason,
        signal=decision.signal,
        urgent=decision.urgent,
    )
