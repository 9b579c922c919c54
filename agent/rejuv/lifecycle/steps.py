"""The steps of a rejuvenation, up to and including its hook. Each is on disk before it runs."""

from typing import Literal

from rejuv.lifecycle import gates, outcomes, readiness
from rejuv.lifecycle.effects import KillHook, Persist, PollHook, Prepare, RunDiagnosis, RunStep
from rejuv.lifecycle.events import Failed, HookEnded, HookPolled, HookResult, Prepared, Saved, Tick
from rejuv.lifecycle.rules import FRESH, SLACK
from rejuv.lifecycle.states import (
    AwaitingHook,
    Diagnosing,
    Down,
    Preparing,
    Recording,
    Running,
    Step,
)
from rejuv.lifecycle.transition import Transition
from rejuv.store.records import Outcome

#: This very attempt has used them.
_SPENT_GATES = ("cooldown", "budget")
_POLL_HOOK_EVERY = 0.1
_SHORTEST_DIAGNOSIS = 0.25


def begin(t: Transition) -> None:
    _prepare(t, t.rules.steps(t.attempt)[0])


def _advance(t: Transition, done: Step) -> None:
    steps = t.rules.steps(t.attempt)
    _prepare(t, steps[steps.index(done) + 1])


def _prepare(t: Transition, step: Step) -> None:
    if step in t.rules.diagnosis:
        _diagnose(t, step)
        return
    recheck: Literal["none", "brief", "full"] = "none"
    if step is Step.HOOK:
        recheck = "full" if t.attempt.ran or t.time > t.attempt.began + FRESH else "brief"
    t.start(Preparing(step), Prepare(t.attempt, step, recheck), t.rules.check_timeout)


def _diagnose(t: Transition, step: Step) -> None:
    request = t.attempt.request
    seconds = min(t.rules.diagnosis[step], (request.deadline - t.time) / 2)
    if step is Step.SNAPSHOT:
        # It takes milliseconds, and says most about a target that has run out already.
        seconds = max(seconds, _SHORTEST_DIAGNOSIS)
    is_held = gates.quick_block(t.rules, t.history, request, t.now, _SPENT_GATES)
    if seconds < _SHORTEST_DIAGNOSIS or is_held:
        _advance(t, step)
    else:
        t.start(Diagnosing(step), RunDiagnosis(t.attempt, step, seconds), seconds)


def diagnosed(t: Transition, phase: Diagnosing, event: HookEnded | Failed) -> None:
    _advance(t, phase.step)


def prepared(t: Transition, phase: Preparing, event: Prepared) -> None:
    attempt = t.attempt
    found = event.clearance and gates.for_repair(
        t.rules, t.history, event.clearance, attempt.origin
    )
    block = gates.slow_block(t.rules, found, attempt.identity, attempt.origin) if found else None
    block = block or gates.quick_block(t.rules, t.history, attempt.request, t.now, _SPENT_GATES)
    if block:
        give_up(t, Outcome.DEFERRED, f"the {block.gate} gate closed: {block.reason}")
        return
    t.update_attempt(ran=(*attempt.ran, phase.step))
    deadline = t.time + t.rules.timeout(phase.step, attempt.request)
    t.start(Recording(phase.step, event.process, deadline), Persist(), SLACK)


def unprepared(t: Transition, phase: Preparing | Running, event: Failed) -> None:
    t.update_attempt(met_shortage=True)
    if not t.attempt.ran:
        t.remember(starts=t.history.starts[:-1])
    give_up(t, Outcome.DEFERRED, f"the {phase.step} step could not start: {event.reason}")


def unrunnable(t: Transition, phase: Preparing, event: HookEnded) -> None:
    _step_failed(t, phase.step, event.detail)


def recorded(t: Transition, phase: Recording, event: Saved) -> None:
    seconds = t.rules.timeout(phase.step, t.attempt.request)
    # A drain gets its timeout again for the requests in flight.
    longest = seconds * (2 if phase.step is Step.DRAIN else 1) + SLACK
    running = Running(phase.step, phase.process, phase.deadline)
    t.start(running, RunStep(t.attempt, phase.step, seconds), longest)


def unrecorded(t: Transition, phase: Recording, event: Failed) -> None:
    _put_off(t, f"the store cannot be written: {event.reason}")


def ended(t: Transition, phase: Running, event: HookEnded) -> None:
    result, is_hook = event.result, phase.step is Step.HOOK
    if result is HookResult.NOT_NOW and is_hook:
        _put_off(t, event.detail)
    elif result is HookResult.NOT_NOW:
        give_up(t, Outcome.DEFERRED, event.detail)
    elif result is HookResult.DONE and is_hook:
        readiness.await_ready(t)
    elif result is HookResult.DONE:
        _advance(t, phase.step)
    elif result is HookResult.UNANSWERED and is_hook and t.attempt.request.kind == "cold":
        readiness.await_exit(t, t.rules.grace, Outcome.FAILED, event.detail)
    else:
        _step_failed(t, phase.step, event.detail)


def lost(t: Transition, phase: Running, event: Failed) -> None:
    if not event.started:
        t.update_attempt(ran=t.attempt.ran[:-1])
        unprepared(t, phase, event)
        return
    if phase.process:
        t.emit(KillHook(phase.process))
    _step_failed(t, phase.step, event.reason)


def _step_failed(t: Transition, step: Step, detail: str) -> None:
    if step is Step.HOOK:
        give_up(t, Outcome.FAILED, detail)
    elif t.attempt.request.urgent:
        # A target at its limit may be past answering, and must be restarted all the same.
        _advance(t, step)
    else:
        give_up(t, Outcome.FAILED, f"{step}: {detail}")


def _put_off(t: Transition, detail: str) -> None:
    """The last step recorded did nothing after all."""
    t.update_attempt(ran=t.attempt.ran[:-1])
    give_up(t, Outcome.DEFERRED, detail)


def give_up(t: Transition, outcome: Outcome, detail: str) -> None:
    """Leave the target as well as it can be left."""
    t.update_attempt(outcome=outcome, detail=detail)
    attempt = t.attempt
    if Step.HOOK in attempt.ran:
        readiness.await_ready(t)
    elif Step.DRAIN in attempt.ran and not isinstance(attempt.origin, Down):
        outcomes.resume(t)
    else:
        outcomes.finish(t, attempt.origin)


def poll_hook(t: Transition, phase: AwaitingHook, event: Tick) -> None:
    t.start(phase, PollHook(phase.process), SLACK)


def hook_polled(t: Transition, phase: AwaitingHook, event: HookPolled | Failed) -> None:
    if isinstance(event, HookPolled) and not event.running:
        unseen(t, phase.step, t.time)
    elif t.time < phase.deadline:
        t.enter(phase, wake_at=t.time + _POLL_HOOK_EVERY)
    else:
        t.emit(KillHook(phase.process))
        give_up(t, Outcome.FAILED, f"the {phase.step} step was killed at its deadline")


def unseen(t: Transition, step: Step, over_by: float) -> None:
    """An earlier agent may have started this step, and it is never run again."""
    request = t.attempt.request
    if step is not Step.HOOK:
        give_up(t, Outcome.INTERRUPTED, "the agent stopped before the hook")
    elif request.kind == "warm":
        readiness.await_ready(t)
    else:
        shows = t.rules.ready_timeout(request) if t.target.cold.reboot else t.rules.grace
        detail = "the agent stopped, and the hook shows no effect"
        readiness.await_exit(t, max(over_by - t.time, 0) + shows, Outcome.INTERRUPTED, detail)
