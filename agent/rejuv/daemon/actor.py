"""Takes one target's requests through the gates to an action, and the action to its outcome."""

import functools
import logging
import math
import time
from collections.abc import Callable
from enum import Enum, auto

from msgspec.structs import replace

from rejuv.act.gates import Block, Gates
from rejuv.act.ledger import Ledger
from rejuv.act.readiness import Readiness
from rejuv.act.rejuvenation import Rejuvenation, Result
from rejuv.act.request import Request
from rejuv.config.settings import Target
from rejuv.config.units import format_duration
from rejuv.daemon.context import Context, Counts
from rejuv.daemon.lives import Lives
from rejuv.daemon.logs import tell
from rejuv.decide.relief import grace
from rejuv.sense.instance import AmbiguousError, Instance, Locator, NotFoundError
from rejuv.store.records import Action, Ending, Outcome, Stage

_REPAIR_COOLDOWN = _RESUME_AGAIN_AFTER = 15.0
_MOST_TICKS_TO_VERIFY = 30
_REOPENED = (None, Outcome.SUCCESS, Outcome.INEFFECTIVE)
_PUT_OFF = (Outcome.DEFERRED, Outcome.INTERRUPTED)

Reply = Callable[[Block | None], object]


class Phase(Enum):
    IDLE = auto()
    #: A worker is asking the slow gates, or looking at a target left down. Sampling goes on.
    ASKING = auto()
    ACTING = auto()
    #: Ready again. The next readings tell whether it helped.
    VERIFYING = auto()


class Actor:
    def __init__(
        self,
        target: Target,
        locator: Locator,
        gates: Gates,
        ledger: Ledger,
        lives: Lives,
        counts: Counts,
        context: Context,
        acted: Callable[[Action, Result], None],
    ) -> None:
        self._name, self._target, self._locator = ledger.state.target, target, locator
        self._gates, self._ledger, self._lives = gates, ledger, lives
        self._counts, self._context, self._acted = counts, context, acted
        self._readiness = Readiness(ledger.state, target, locator, context.interval)
        self._ticks_verifying, self._grace_ends = 0, 0.0
        self._next_revisit = 0.0
        self._counted = ""
        self._verified_life = lives.current
        self.phase = Phase.IDLE
        self.due: Request | None = None
        self.block: Block | None = None

    def recover(self) -> None:
        """Pick up an action that an earlier agent did not see to its end."""
        action = self._ledger.last
        if not action or action.outcome:
            return
        if action.stage is Stage.VERIFY:
            self.phase = Phase.VERIFYING
        elif self._gates.mode != "enforce":
            # Finishing it could run the resume hook. The next enforcing agent will.
            self._ledger.state.left_down |= self._target.resume is not None
            self._conclude(action, Outcome.INTERRUPTED, "the agent came back in advise mode")
        else:
            message = f"finding out what became of the {action.kind} rejuvenation under way"
            tell(logging.WARNING, self._name, "recovering", message)
            self._carry_out(action, self._rejuvenation(action).recover)

    def follow_late_exit(self) -> None:
        """The old process has gone only now, after a cold hook that seemed to leave it running."""
        action, state = self._ledger.last, self._ledger.state
        if not action or self._gates.mode != "enforce":
            return
        state.cold_replaces = True
        if self.phase is Phase.ASKING or action.outcome not in _REOPENED:
            if not state.left_down:
                message = "exited after its cold rejuvenation had ended; the target is not serving"
                tell(logging.ERROR, self._name, "left-down", message)
                self._context.notices.send("action", self._name, message, "cold", action.outcome)
            state.left_down = state.needs_repair = True
            self._ledger.save()
        elif self.phase is not Phase.ACTING:
            self._ledger.reopen(action)
            self._carry_out(action, self._rejuvenation(action).recover)

    def consider(self, request: Request | None) -> None:
        """Called on every tick, with what the readings call for."""
        if self.phase is Phase.VERIFYING:
            self._verify()
        if self.phase is not Phase.IDLE:
            return
        state, last = self._ledger.state, self._ledger.last
        if state.left_down and last and self._may_revisit():
            self._ask(self._rejuvenation(last).revisit, functools.partial(self._revisited, request))
            return
        if state.escalation and last and self._lives.current:
            request = Request(
                kind="cold",
                policy=last.policy,
                reason=state.escalation,
                signal=last.signal,
                urgent=bool(request and request.urgent),
                # Once it has been put off, asking on every tick would use up the budget.
                longest_cooldown=math.inf if last.outcome in _PUT_OFF else 0,
            )
        if request and request.kind == "cold" and self._target.warm and not self._target.has_cold:
            request = replace(request, kind="warm")  # better than nothing
        if request:
            self.attempt(request)
        else:
            self.due = self.block = None

    def _may_revisit(self) -> bool:
        """A revisit may run the resume hook."""
        allowed = self._gates.mode == "enforce" and not self._ledger.is_paused()
        return allowed and time.monotonic() >= self._next_revisit

    def attempt(self, request: Request, reply: Reply = lambda _: None) -> None:
        """`reply` gets the block, or None once the action has begun."""
        self.due = request
        if block := self._gates.quick(request):
            self._blocked(request, block, reply)
            return
        life = self._lives.current
        identity = life.identity if life else None
        self._ask(
            lambda: self._gates.slow(request) or self._clear(request, identity),
            functools.partial(self._cleared, request, identity, reply),
        )

    def _ask(self, job: Callable[[], object], done: Callable[..., None]) -> None:
        def answered(answer: object) -> None:
            self.phase = Phase.IDLE
            done(answer)

        self.phase = Phase.ASKING
        self._context.loop.offload(self._context.actions, job, answered, answered)

    def _clear(self, request: Request, identity: str | None) -> Instance | Block | None:
        found = self._identify(identity)
        if isinstance(found, Block) or request.kind != "cold" or self._target.cold.reboot:
            return found
        reason = self._locator.why_not_restart()
        return Block("supervisor", reason) if reason else found

    def _identify(self, identity: str | None) -> Instance | Block | None:
        """The run that the decision was about, if it is still the one that the selector means."""
        try:
            instance = self._locator.find()
        except NotFoundError as error:
            repair = self._ledger.state.needs_repair and not isinstance(error, AmbiguousError)
            repair = repair and not self._target.cold.signal
            return None if repair and self._locator.may_start() else Block("identity", str(error))
        if instance.identity != identity:
            return Block("identity", "the target has been restarted since the decision")
        return instance

    def _cleared(
        self,
        request: Request,
        identity: str | None,
        reply: Reply,
        found: Instance | Block | Exception | None,
    ) -> None:
        if isinstance(found, Exception):
            found = Block("identity", f"cannot tell: {found}")
        block = found if isinstance(found, Block) else self._begin(request, identity, found)
        if block:
            self._gates.give_up_slot()
            self._blocked(request, block, reply)
        else:
            reply(None)

    def _begin(
        self, request: Request, identity: str | None, instance: Instance | None
    ) -> Block | None:
        if block := self._gates.quick(request):
            return block
        action = Action(
            target=self._name,
            at=time.time(),
            kind=request.kind,
            policy=request.policy,
            reason=request.reason,
            signal=request.signal,
            identity=identity or "",
            boot_id=self._context.machine.procfs.boot_id,
            started=time.monotonic(),
        )
        self._lives.save()
        if not self._ledger.declare(action):
            return Block("store", f"the action cannot be recorded: {self._context.store.problem}")
        message = f"{action.kind} rejuvenation ({action.policy}): {action.reason}"
        tell(logging.INFO, self._name, "action", message, kind=action.kind, policy=action.policy)

        def recheck(after_a_wait: bool) -> Block | None:
            block = self._gates.again(request, after_a_wait=after_a_wait)
            found = block or (self._clear(request, identity) if after_a_wait else None)
            return found if isinstance(found, Block) else None

        rejuvenation = self._rejuvenation(action)
        self._carry_out(action, lambda: rejuvenation.run(instance, request.urgent, recheck))
        return None

    def _rejuvenation(self, action: Action) -> Rejuvenation:
        since, store = self._ledger.began(action), self._context.store
        was_ready = not self._ledger.state.needs_repair
        return Rejuvenation(action, since, self._target, self._readiness, store, was_ready)

    def _carry_out(self, action: Action, job: Callable[[], Result]) -> None:
        def crashed(error: Exception) -> None:
            detail = f"internal error: {error!r}"
            self._finished(action, Result(Outcome.FAILED, detail, serving=False))

        self.phase, self.due, self.block = Phase.ACTING, None, None
        finished = functools.partial(self._finished, action)
        self._context.loop.offload(self._context.actions, job, finished, crashed)

    def _finished(self, action: Action, result: Result) -> None:
        self.phase = Phase.IDLE
        action.seconds = time.monotonic() - self._ledger.began(action)
        state = self._ledger.state
        # An attempt that was put off has mended nothing.
        state.left_down = not result.serving or (state.left_down and not result.instance)
        state.needs_repair = not result.instance and (state.needs_repair or not result.serving)
        if action.kind == "cold" and result.instance and not result.outcome:
            state.cold_replaces = result.instance.identity != action.identity
        self._acted(action, result)
        if result.outcome:
            self._conclude(action, result.outcome, result.detail)
        else:
            action.stage, action.detail = Stage.VERIFY, result.detail
            self._context.store.put(action)
            self.phase, self._ticks_verifying = Phase.VERIFYING, 0
            self._grace_ends = time.monotonic() + grace(self._target) * (action.kind == "warm")
            self._verified_life = self._lives.current
            self._verify()

    def _verify(self) -> None:
        action, life = self._ledger.last, self._verified_life
        assert action
        self._ticks_verifying += time.monotonic() >= self._grace_ends
        if life and life.ending is Ending.FAILED:
            self._conclude(action, Outcome.INEFFECTIVE, f"it failed again at once: {life.detail}")
        elif (helped := self._lives.controller.helped()) is False:
            self._conclude(action, Outcome.INEFFECTIVE, f"{action.signal or 'it'} is no less worn")
        elif helped or self._ticks_verifying > _MOST_TICKS_TO_VERIFY:
            self._conclude(action, Outcome.SUCCESS, action.detail)

    def _conclude(self, action: Action, outcome: Outcome, detail: str) -> None:
        self.phase = Phase.IDLE
        was_tripped = self._gates.is_tripped()
        self._ledger.conclude(action, outcome, detail)
        if action.id != self._counted:
            self._counts.rejuvenations[action.kind, outcome] += 1
        self._counted = action.id
        message = f"{action.kind} rejuvenation: {outcome} after {format_duration(action.seconds)}"
        message += f": {detail}" if detail else ""
        message += "; the target is not serving" if self._ledger.state.left_down else ""
        levels = {Outcome.FAILED: logging.ERROR, Outcome.INEFFECTIVE: logging.WARNING}
        level = levels.get(outcome, logging.INFO)
        tell(level, self._name, "outcome", message, kind=action.kind, outcome=outcome)
        self._context.notices.send("action", self._name, message, action.kind, outcome)
        if self._gates.is_tripped() and not was_tripped:
            message = (
                f"breaker tripped: {self._target.breaker} cold rejuvenations in a row failed or "
                "did not help, and no more will be made until `rejuv resume`"
            )
            tell(logging.ERROR, self._name, "breaker", message)
            self._context.notices.send("breaker", self._name, message)

    def _revisited(self, request: Request | None, result: Result | Exception) -> None:
        if isinstance(result, Exception):
            result = Result(None, str(result), serving=False)
        state = self._ledger.state
        if result.serving or result.instance:
            state.left_down, state.needs_repair = not result.serving, False
            self._ledger.save()
        if result.serving:
            tell(logging.INFO, self._name, "back", "serving again")
        elif result.instance:
            # Only the resume hook fails, and no restart would mend that.
            self._next_revisit = time.monotonic() + _RESUME_AGAIN_AFTER
            tell(logging.WARNING, self._name, "drained", f"still drained: {result.detail}")
        elif not state.needs_repair:
            if request:
                self.attempt(request)
        elif not (result.starting and self._may_still_start()):
            self.attempt(
                Request(
                    kind="cold",
                    policy="repair",
                    reason=f"the last rejuvenation left it down: {result.detail}",
                    urgent=True,
                    longest_cooldown=_REPAIR_COOLDOWN,
                )
            )

    def _may_still_start(self) -> bool:
        """A start that is merely slow must not be cut short again and again."""
        timeout = self._target.ready.timeout or self._target.cold.timeout
        patience: float = timeout * 2 ** min(self._ledger.state.strikes, 4)
        return time.monotonic() < (self._ledger.last_ended() or 0.0) + patience

    def _blocked(self, request: Request, block: Block, reply: Reply) -> None:
        if request.manual:
            self.due = None
        elif block.gate == "mode" and not self._gates.closed:
            self._lives.advise(request)
        elif not self.block or self.block.gate != block.gate:
            message = (
                f"{request.kind} rejuvenation is held by the {block.gate} gate: {block.reason}"
            )
            level = logging.WARNING if request.urgent else logging.INFO
            tell(level, self._name, "blocked", message, gate=block.gate)
        self.block = block if self.due else None
        reply(block)
