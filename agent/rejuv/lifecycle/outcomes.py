"""Resuming a target, and recording what a rejuvenation came to."""

from math import inf

from rejuv.config.units import format_duration
from rejuv.lifecycle import gates
from rejuv.lifecycle.effects import Count, Level, Notify, RunResume
from rejuv.lifecycle.events import Failed, HookEnded, HookResult
from rejuv.lifecycle.rules import SLACK
from rejuv.lifecycle.states import (
    EVERY_TICK,
    Down,
    Drained,
    Escalating,
    Idle,
    Request,
    Resting,
    Resuming,
    Step,
    Verifying,
    identity_of,
)
from rejuv.lifecycle.transition import Transition
from rejuv.store.records import Outcome

PUT_OFF = (Outcome.DEFERRED, Outcome.INTERRUPTED)
_BAD = (Outcome.FAILED, Outcome.INEFFECTIVE)
_LEVELS: dict[Outcome, Level] = {Outcome.FAILED: "error", Outcome.INEFFECTIVE: "warning"}
_LEFT = {Down: "; the target is not serving", Drained: "; the target is still drained"}


def rest(t: Transition, phase: Resting) -> None:
    if isinstance(phase, Drained) and not phase.job and t.time < phase.wake_at < inf:
        t.enter(phase, wake_at=phase.wake_at)
    else:
        t.enter(phase, wake_at=EVERY_TICK if isinstance(phase, Down | Drained) else inf)


def resume(t: Transition) -> None:
    attempt = t.attempt
    stayed_in_service = attempt.request.worker and isinstance(attempt.origin, Idle | Escalating)
    if not t.target.resume or stayed_in_service:
        _serving(t)
    elif t.rules.mode != "enforce":
        _leave_drained(t, Outcome.INTERRUPTED, "the agent came back in advise mode")
    else:
        t.start(Resuming(), RunResume(attempt), t.target.resume.timeout + SLACK)


def resumed(t: Transition, phase: Resuming, event: HookEnded | Failed) -> None:
    if isinstance(event, Failed):
        _leave_drained(t, Outcome.INTERRUPTED, f"resume: {event.reason}")
    elif event.result is HookResult.DONE:
        _serving(t)
    else:
        _leave_drained(t, Outcome.FAILED, f"resume: {event.detail}")


def _leave_drained(t: Transition, outcome: Outcome, cause: str) -> None:
    attempt = t.attempt
    detail = f"{attempt.detail}; {cause}" if attempt.detail else cause
    t.update_attempt(outcome=attempt.outcome or outcome, detail=detail)
    finish(t, Drained(needs_ready=Step.HOOK in attempt.ran))


def _serving(t: Transition) -> None:
    attempt = t.attempt
    if attempt.outcome:
        waits = attempt.outcome in PUT_OFF and isinstance(attempt.origin, Escalating)
        finish(t, attempt.origin if waits else Idle())
    else:
        t.update_attempt(seconds=t.time - attempt.began)
        t.enter(Verifying(t.time), wake_at=t.time + t.rules.settling(attempt.request))


def finish(t: Transition, then: Resting) -> None:
    """End an attempt that has gone wrong."""
    attempt = t.attempt
    assert attempt.outcome
    t.update_attempt(seconds=t.time - attempt.began)
    conclude(t, attempt.outcome, attempt.detail, then)


def conclude(t: Transition, outcome: Outcome, detail: str, then: Resting) -> None:
    attempt, request = t.attempt, t.attempt.request
    if not attempt.counted:
        t.emit(Count(request.kind, outcome))
    t.update_attempt(outcome=outcome, detail=detail, concluded=True, counted=True)
    if isinstance(then, Escalating) and identity_of(t.presence) != attempt.identity:
        then = Idle()
    elif outcome in _BAD and not isinstance(then, Down | Drained):
        then = _escalation(t, outcome) or Idle()
    if outcome in _BAD and not isinstance(then, Escalating):
        t.remember(strikes=t.history.strikes + 1)
    elif outcome is Outcome.SUCCESS and t.rules.is_last_resort(request):
        t.remember(strikes=0)
    rest(t, then)

    message = f"{request.kind} rejuvenation: {outcome} after {format_duration(attempt.seconds)}"
    message += (f": {detail}" if detail else "") + _LEFT.get(type(then), "")
    # A success has a detail only if something was left behind.
    level = _LEVELS.get(outcome, "warning" if outcome is Outcome.SUCCESS and detail else "info")
    t.log(level, "outcome", message, kind=request.kind, outcome=outcome)
    t.emit(Notify("action", message, request.kind, outcome))
    if outcome in _BAD and gates.is_tripped(t.rules, t.history):
        message = (
            f"breaker tripped: {t.history.strikes} restarts in a row failed or did not help, "
            "and no more will be made until `rejuv resume`"
        )
        t.log("error", "breaker", message)
        t.emit(Notify("breaker", message))


def _escalation(t: Transition, outcome: Outcome) -> Escalating | None:
    request = t.attempt.request
    still_there = identity_of(t.presence) == (t.attempt.successor or t.attempt.identity)
    if t.rules.is_last_resort(request) or not still_there:
        return None
    verb = "failed" if outcome is Outcome.FAILED else "did not help"
    reason = f"the warm rejuvenation {verb}"
    return Escalating(
        Request(kind="cold", policy=request.policy, reason=reason, signal=request.signal)
    )
