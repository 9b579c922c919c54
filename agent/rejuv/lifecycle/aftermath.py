"""What a rejuvenation can leave behind: a late exit, or a target that is down or drained."""

from msgspec.structs import replace

from rejuv.lifecycle import admission, gates, outcomes, readiness
from rejuv.lifecycle.effects import Look, Notify, RunResume
from rejuv.lifecycle.events import Failed, HookEnded, HookResult, LifeEnded, Looked, Tick
from rejuv.lifecycle.rules import RETRY_AFTER, SLACK
from rejuv.lifecycle.states import EVERY_TICK, Down, Drained, Escalating, Idle, Request
from rejuv.lifecycle.transition import Transition
from rejuv.sense.instance import Exit
from rejuv.store.records import Outcome

_MOST_DOUBLINGS = 4
#: In intervals. The ticks in between are left for rejuvenations.
_LOOK_AT_DRAINED_EVERY = 2.5


def life_ended(t: Transition, phase: Idle | Escalating | Drained, event: LifeEnded) -> None:
    t.due = None
    if not event.by_hook:
        if isinstance(phase, Escalating):
            t.enter(Idle())
    elif t.attempt.outcome in (Outcome.SUCCESS, Outcome.INEFFECTIVE):
        reopen(t, event.exit)
    else:
        t.remember(cold_replaces=True)
        outcomes.rest(t, Down(repair_after=t.time + t.rules.grace, reported=False))


def reopen(t: Transition, old_exit: Exit | None) -> None:
    """The old run has gone only now, after a hook that seemed to leave it running."""
    attempt = t.attempt
    if t.rules.is_last_resort(attempt.request) and attempt.outcome is Outcome.INEFFECTIVE:
        t.remember(strikes=max(t.history.strikes - 1, 0))
    t.update_attempt(outcome=None, detail="", concluded=False, successor="")
    readiness.await_ready(t, old_exit)


def look_at_down(t: Transition, phase: Down, event: Tick) -> None:
    t.start(phase, Look(t.attempt), SLACK)


def look_again(t: Transition, phase: Down, event: Failed) -> None:
    outcomes.rest(t, phase)


def repair(t: Transition, phase: Down, seen: Looked) -> None:
    problem = readiness.why_not_serving(t, seen)
    if not problem:
        t.due = None
        if t.target.resume:
            t.enter(Drained(), wake_at=EVERY_TICK)
            t.follow_ups.append(Tick())
        else:
            _back(t)
        return
    if not phase.reported:
        message = "exited after its rejuvenation had ended; the target is not serving"
        t.log("error", "left-down", message)
        t.emit(Notify("action", message, t.attempt.request.kind, t.attempt.outcome))
        phase = replace(phase, reported=True)
    outcomes.rest(t, phase)
    if t.rules.mode == "enforce" and t.time >= _repair_at(t, phase, seen) and t.target.has_cold:
        reason = f"the last rejuvenation left it down: {problem}"
        request = Request(
            kind="cold", policy="repair", reason=reason, urgent=True, longest_cooldown=RETRY_AFTER
        )
        admission.ask_gates(t, phase, request)


def _repair_at(t: Transition, phase: Down, seen: Looked) -> float:
    if not seen.run or gates.is_left_over(t.rules, t.attempt, seen.run):
        return phase.repair_after
    # A start that is merely slow must not be cut short again and again.
    timeout = t.target.ready.timeout or t.target.cold.timeout
    patience: float = timeout * 2 ** min(t.history.strikes, _MOST_DOUBLINGS)
    return max(phase.repair_after, t.attempt.began + t.attempt.seconds) + patience


def _may_resume(t: Transition) -> bool:
    return t.rules.mode == "enforce" and not gates.is_paused(t.history, t.now)


def look_at_drained(t: Transition, phase: Drained, event: Tick) -> None:
    if not t.target.resume:
        _back(t)
    elif _may_resume(t):
        t.start(phase, Look(t.attempt, phase.needs_ready), SLACK)
    else:
        t.enter(phase, wake_at=EVERY_TICK)


def undrain(t: Transition, phase: Drained, seen: Looked) -> None:
    if t.target.resume and _may_resume(t) and not readiness.why_not_serving(t, seen):
        t.start(phase, RunResume(t.attempt), t.target.resume.timeout + SLACK)
    else:
        t.enter(phase, wake_at=t.time + _LOOK_AT_DRAINED_EVERY * t.rules.interval)


def undrained(t: Transition, phase: Drained, event: HookEnded | Failed) -> None:
    if isinstance(event, HookEnded) and event.result is HookResult.DONE:
        _back(t)
        return
    cause = event.reason if isinstance(event, Failed) else f"resume: {event.detail}"
    t.log("warning", "drained", f"still drained: {cause}")
    t.enter(phase, wake_at=t.time + max(RETRY_AFTER, _LOOK_AT_DRAINED_EVERY * t.rules.interval))


def _back(t: Transition) -> None:
    t.enter(Idle())
    t.log("info", "back", "serving again")
