"""After the hook: wait for the old run to go, and for the right successor to be ready."""

from math import inf

from msgspec.structs import replace

from rejuv.lifecycle import gates, outcomes, presence
from rejuv.lifecycle.effects import BeginLife, Look
from rejuv.lifecycle.events import Failed, Looked, Tick
from rejuv.lifecycle.rules import ENDING_SIGNALS, PROBATION, SLACK
from rejuv.lifecycle.states import (
    AwaitingExit,
    AwaitingReady,
    Down,
    Run,
    Unconfirmed,
    Watching,
    identity_of,
)
from rejuv.lifecycle.transition import Transition
from rejuv.sense.instance import Exit
from rejuv.store.records import Outcome

#: A fall of a remote target's worn resource by this share shows that instances were replaced.
_FALL = 0.05
#: How long after a hook a slow shutdown may end, or a look-alike prove to be another program.
_AFTERMATH = 30.0
#: A signal takes a moment to show.
_FIRST_LOOK = 0.05


def await_exit(t: Transition, seconds: float, otherwise: Outcome, detail: str) -> None:
    t.enter(AwaitingExit(t.time + seconds, otherwise, detail), wake_at=t.time + _FIRST_LOOK)


def look_for_exit(t: Transition, phase: AwaitingExit, event: Tick) -> None:
    t.start(phase, Look(t.attempt, ask_ready=False), SLACK)


def exit_looked_for(t: Transition, phase: AwaitingExit, event: Looked | Failed) -> None:
    old = t.attempt.identity
    if isinstance(event, Looked) and (event.run.identity if event.run else "") != old:
        await_ready(t)
    elif t.time < phase.until:
        t.enter(phase, wake_at=t.time + _pause(t, t.attempt.began))
    else:
        t.update_attempt(outcome=phase.otherwise, detail=phase.detail)
        await_ready(t)


def await_ready(t: Transition, old_exit: Exit | None = None, ready_by: float | None = None) -> None:
    """An attempt that has gone wrong waits only to see how it has left the target."""
    timeout = t.rules.grace if t.attempt.outcome else t.rules.ready_timeout(t.attempt.request)
    t.update_attempt(ready_by=t.time + timeout if ready_by is None else ready_by)
    phase = AwaitingReady(t.time, t.time + _patience(t, timeout), old_exit)
    t.enter(phase, wake_at=t.time + _FIRST_LOOK)


def _patience(t: Transition, timeout: float) -> float:
    """How long to wait before believing that the hook did its work in place."""
    attempt, rules = t.attempt, t.rules
    if attempt.outcome or attempt.successor == attempt.identity:
        return 0.0
    if attempt.request.worker or rules.ends_process(attempt.request):
        return inf
    if attempt.request.kind == "warm":
        return 0.0
    if rules.sees_restarts:
        return timeout if t.history.cold_replaces else min(rules.grace, timeout / 2)
    if attempt.wear.level is not None:
        return timeout
    # Nothing shows when a remote target's old instances have gone, but for a `ready` probe.
    is_blind = not (t.target.selector or rules.has_ready_probe)
    return min(t.target.cold.downtime, timeout) if is_blind else 0.0


def look(t: Transition, phase: AwaitingReady, event: Tick) -> None:
    t.start(phase, Look(t.attempt), SLACK)


def look_failed(t: Transition, phase: AwaitingReady, event: Failed) -> None:
    looked(t, phase, Looked(None, f"cannot look for it: {event.reason}"))


def looked(t: Transition, phase: AwaitingReady, seen: Looked) -> None:
    _blame_warm_hook(t, seen.old_exit or phase.old_exit, seen)
    phase = _track_rollout(t, phase, seen.level)
    problem, run = why_not_serving(t, seen), seen.run
    if run and not problem and (_is_renewed(t, phase, run, seen) or t.time >= phase.accept_old_at):
        _follow(t, seen)
        outcomes.resume(t)
    elif t.time < t.attempt.ready_by:
        t.enter(phase, wake_at=min(t.time + _pause(t, phase.since), t.attempt.ready_by))
    else:
        if not t.attempt.outcome:
            timeout = t.rules.ready_timeout(t.attempt.request)
            cause = problem or _still_old(t, seen)
            detail = f"not ready within {timeout:g}s: {cause}"
            t.update_attempt(outcome=Outcome.FAILED, detail=detail)
        _follow(t, seen)
        if problem:
            outcomes.finish(t, Down())
        else:
            outcomes.resume(t)


def _still_old(t: Transition, seen: Looked) -> str:
    if t.attempt.request.worker or not seen.run:
        return "the worker has not been replaced"
    return f"{seen.run.description} is still the old one"


def _is_doubtful(t: Transition, run: Run) -> bool:
    return run.looks_different and not t.rules.has_ready_probe


def why_not_serving(t: Transition, seen: Looked) -> str:
    run = seen.run
    if run and gates.is_left_over(t.rules, t.attempt, run):
        return f"only {run.description} is left, one of its old processes"
    if run and not seen.problem and _is_doubtful(t, run):
        probation = min(PROBATION, 0.75 * t.rules.ready_timeout(t.attempt.request))
        if t.time < run.started + probation:
            return presence.doubt(run)
    return seen.problem


def _track_rollout(t: Transition, phase: AwaitingReady, level: float | None) -> AwaitingReady:
    before = t.attempt.wear.level
    if before is None or level is None:
        return phase
    last = phase.fell[0] if phase.fell else before
    return replace(phase, fell=(level, t.time)) if level < last - _FALL * abs(before) else phase


def _is_renewed(t: Transition, phase: AwaitingReady, run: Run, seen: Looked) -> bool:
    if phase.fell:
        # Instances are replaced one after another, so the level falls in steps.
        _, fell_at = phase.fell
        quiet = min(t.target.cold.downtime, max(2 * t.rules.grace, fell_at - phase.since))
        return t.time >= fell_at + quiet
    return run.identity != t.attempt.identity or seen.worker_replaced


def _blame_warm_hook(t: Transition, old_exit: Exit | None, seen: Looked) -> None:
    """A warm hook may hand over to a new process. It may not kill the service."""
    request = t.attempt.request
    if not old_exit or t.attempt.outcome or request.kind == "cold" or t.rules.ends_process(request):
        return
    by_signal = bool(t.rules.warm_fingerprint and not request.worker)
    unbidden = old_exit.signal not in (0, *ENDING_SIGNALS)
    if presence.is_crash(old_exit) or unbidden or (by_signal and (old_exit.signal or not seen.run)):
        detail = f"the warm hook ended the service ({old_exit.detail})"
        t.update_attempt(outcome=Outcome.FAILED, detail=detail)
        if by_signal:
            t.remember(fatal_warm_hook=t.rules.warm_fingerprint)


def _follow(t: Transition, seen: Looked) -> None:
    """Bring the lives up to date with what the hook did."""
    attempt, run = t.attempt, seen.run
    is_cold, is_new = attempt.request.kind == "cold", run and run.identity != attempt.identity
    if run and not attempt.outcome:
        if run.identity != attempt.successor:
            t.emit(BeginLife(run.identity, attempt.request.kind))
            t.enter(Watching(run.identity))
            doubt_until = t.time + _AFTERMATH if is_new and _is_doubtful(t, run) else -inf
            t.update_attempt(successor=run.identity, doubt_until=doubt_until)
        if is_cold:
            t.remember(cold_replaces=bool(is_new))
    elif (is_new or seen.old_ended) and identity_of(t.presence) == attempt.identity != "":
        noticed = None if isinstance(t.presence, Unconfirmed) else t.time
        # A hook might send any of the ending signals, and none would send SIGSEGV.
        how = seen.old_exit
        if not (is_cold and how and how.failed and how.signal not in (0, *ENDING_SIGNALS)):
            how = Exit(False, presence.BY_HOOK)
        lingering = (attempt.identity, *attempt.wear.shares) if seen.old_ended else ()
        presence.close_life(t, how, noticed, lingering)
    if is_cold:
        t.update_attempt(expect_exit_until=t.time + t.target.cold.timeout)
    elif not attempt.outcome:
        t.update_attempt(expect_exit_until=t.time + _AFTERMATH)


def _pause(t: Transition, since: float) -> float:
    """Short at first, as the wait is measured as downtime."""
    shortest = 0.02 if t.attempt.wear.level is None else t.rules.interval
    return min(max((t.time - since) / 20, shortest), 1.0)
