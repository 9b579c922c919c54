"""From a request, through the gates, to an intent on disk."""

from math import inf

from msgspec.structs import replace

from rejuv.lifecycle import gates, readiness, steps
from rejuv.lifecycle.effects import Advise, Check, Look, Persist, ReleaseSlot, ReplyToOrder, Sample
from rejuv.lifecycle.events import Checked, Failed, LifeEnded, Looked, Ordered, Sampled, Saved, Tick
from rejuv.lifecycle.outcomes import PUT_OFF, rest
from rejuv.lifecycle.rules import FRESH, SLACK
from rejuv.lifecycle.states import (
    Activity,
    Asking,
    Attempt,
    Block,
    Checking,
    Confirming,
    Declaring,
    Down,
    Drained,
    DueRequest,
    Escalating,
    Exited,
    Hung,
    Request,
    Resting,
    identity_of,
)
from rejuv.lifecycle.transition import Transition
from rejuv.store.records import Outcome

#: So that a reload to a larger budget finds the attempts that count against it.
_STARTS_KEPT = 100
_TOO_LATE = "the gates did not answer in time, and nothing will be done"


def _wanted(t: Transition, origin: Resting, sample: Sampled) -> Request | None:
    request = sample.request
    if isinstance(t.presence, Hung):
        request = Request(kind="cold", policy="liveness", reason=t.presence.cause, urgent=True)
    if isinstance(origin, Escalating):
        return replace(
            origin.request,
            urgent=bool(request and request.urgent),
            # Once it has been put off, asking on every tick would use up the budget.
            longest_cooldown=inf if t.attempt.outcome in PUT_OFF else 0,
        )
    if not request or request.worker:
        return request
    fatal = t.history.fatal_warm_hook
    if not t.target.has_cold and t.target.warm:
        return replace(request, kind="warm")  # better than nothing
    return replace(request, kind="cold") if fatal and fatal == t.rules.warm_fingerprint else request


def consider(t: Transition, phase: Resting, event: Sampled) -> None:
    # A target left down gets repairs instead, and a resume hook is not cut across.
    if (isinstance(phase, Down) and t.rules.mode == "enforce") or (
        isinstance(phase, Drained) and phase.job
    ):
        return
    if request := _wanted(t, phase, event):
        ask_gates(t, phase, request)
    else:
        t.due = None


def obey(t: Transition, phase: Activity, event: Ordered) -> None:
    if isinstance(phase, Asking) and not phase.request.order:
        phase = phase.origin
    if isinstance(phase, Resting) and not (isinstance(phase, Drained) and phase.job):
        ask_gates(t, phase, event.request)
    else:
        t.emit(ReplyToOrder(event.request.order, Block("busy", "is being rejuvenated already")))


def ask_gates(t: Transition, origin: Resting, request: Request) -> None:
    if block := gates.quick_block(t.rules, t.history, request, t.now):
        _refuse(t, request, block)
        return
    if not request.order:
        t.due = DueRequest(request, t.due.block if t.due else None)
    timeout = min(t.rules.check_timeout, request.expires - t.time)
    t.start(Checking(request, origin, t.time), Check(request), timeout)


def _refuse(t: Transition, request: Request, block: Block) -> None:
    if request.order:
        t.emit(ReplyToOrder(request.order, block))
        return
    held_by = t.due.block.gate if t.due and t.due.block else None
    if block.gate == "mode" and not t.rules.closed:
        t.emit(Advise(request))
    elif block.gate != held_by:
        message = f"{request.kind} rejuvenation is held by the {block.gate} gate: {block.reason}"
        t.log("warning" if request.urgent else "info", "blocked", message, gate=block.gate)
    t.due = DueRequest(request, block)


def _call_off(t: Transition, request: Request, origin: Resting, block: Block | None) -> None:
    """With no `block`, its cause has gone."""
    rest(t, origin)
    if not isinstance(origin, Down | Drained):
        t.emit(ReleaseSlot())
    if block:
        _refuse(t, request, block)
    else:
        t.due = None


def _still_wanted(t: Transition, phase: Asking, sample: Sampled) -> bool:
    request = _wanted(t, phase.origin, sample)
    return bool(
        request and (request.kind, request.worker) == (phase.request.kind, phase.request.worker)
    )


def _rests_on_readings(phase: Asking) -> bool:
    return not (phase.request.order or isinstance(phase.origin, Down))


def track_cause(t: Transition, phase: Checking, event: Sampled) -> None:
    if _rests_on_readings(phase):
        t.amend(phase, cause_seen=t.time if _still_wanted(t, phase, event) else None)


def checked(t: Transition, phase: Checking, event: Checked) -> None:
    request, origin = phase.request, phase.origin
    found = gates.for_repair(t.rules, t.history, event.clearance, origin)
    cleared = Confirming(request, origin, event.action_id, found, event.wear)
    if phase.cause_seen is None:
        _call_off(t, request, origin, None)
    elif request.order or t.time <= phase.cause_seen + FRESH or _block(t, cleared):
        _declare(t, cleared)
    elif isinstance(origin, Down):
        t.start(cleared, Look(t.attempt), SLACK)
    else:
        t.enter(cleared, wake_at=t.time + SLACK)
        t.emit(Sample())


def confirm_by_sample(t: Transition, phase: Confirming, event: Sampled) -> None:
    if not _rests_on_readings(phase):
        return
    if _still_wanted(t, phase, event):
        _declare(t, phase)
    else:
        _call_off(t, phase.request, phase.origin, None)


def confirm_by_look(t: Transition, phase: Confirming, event: Looked) -> None:
    if readiness.why_not_serving(t, event):
        _declare(t, phase)
    else:
        _call_off(t, phase.request, phase.origin, None)


def unanswered(t: Transition, phase: Asking, event: Failed | Tick) -> None:
    gate = "blocker" if t.target.blockers and isinstance(phase, Checking) else "identity"
    cause = event.reason if isinstance(event, Failed) else "it cannot be read"
    reason = _TOO_LATE if t.time >= phase.request.expires else f"cannot tell: {cause}"
    _call_off(t, phase.request, phase.origin, Block(gate, reason))


def overtaken(t: Transition, phase: Asking, event: LifeEnded) -> None:
    block = Block("identity", "the target has exited since the decision")
    _call_off(t, phase.request, phase.origin, block if phase.request.order else None)
    t.follow_ups.append(event)


def _block(t: Transition, cleared: Confirming) -> Block | None:
    request = cleared.request
    if t.time >= request.expires:
        return Block("blocker", _TOO_LATE)
    if isinstance(t.presence, Exited):
        return Block("identity", "the target has just exited")
    block = gates.slow_block(t.rules, cleared.clearance, identity_of(t.presence), cleared.origin)
    return block or gates.quick_block(t.rules, t.history, request, t.now)


def _declare(t: Transition, cleared: Confirming) -> None:
    request, run, previous = cleared.request, cleared.clearance.run, t.history.attempt
    if request.policy == "liveness" and not isinstance(t.presence, Hung):
        _call_off(t, request, cleared.origin, None)
        return
    if block := _block(t, cleared):
        _call_off(t, request, cleared.origin, block)
        return
    attempt = Attempt(
        id=cleared.action_id,
        request=request,
        identity=run.identity if run else "",
        origin=cleared.origin,
        wear=cleared.wear,
        at=t.now.wall,
        began=t.time,
    )
    if previous and previous.identity == attempt.identity:
        # The earlier hook's restart may be yet to come.
        attempt = replace(attempt, expect_exit_until=previous.expect_exit_until)
    kept = max(t.target.budget.count, _STARTS_KEPT)
    t.remember(attempt=attempt, starts=(*t.history.starts[-kept:], t.time))
    t.start(Declaring(previous), Persist(), SLACK)


def declared(t: Transition, phase: Declaring, event: Saved) -> None:
    request = t.attempt.request
    t.due = None
    message = f"{request.kind} rejuvenation ({request.policy}): {request.reason}"
    t.log("info", "action", message, kind=request.kind, policy=request.policy)
    too_late = t.time >= request.expires
    if request.order:
        t.emit(ReplyToOrder(request.order, Block("store", _TOO_LATE) if too_late else None))
    if too_late:
        steps.give_up(t, Outcome.DEFERRED, "the store was too slow")
    else:
        steps.begin(t)


def undeclared(t: Transition, phase: Declaring, event: Failed) -> None:
    attempt = t.attempt
    t.remember(attempt=phase.previous, starts=t.history.starts[:-1])
    block = Block("store", f"the action cannot be recorded: {event.reason}")
    _call_off(t, attempt.request, attempt.origin, block)
