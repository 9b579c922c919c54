"""Finding a target, noticing that it hangs or has gone, and ending its life once."""

from rejuv.lifecycle.effects import (
    Attach,
    BeginLife,
    EndLife,
    Explain,
    FailLife,
    ReviveLife,
    Sample,
    Search,
)
from rejuv.lifecycle.events import (
    Explained,
    Failed,
    LifeEnded,
    Probed,
    Searched,
    Superseded,
    Tick,
    Vanished,
)
from rejuv.lifecycle.rules import ENDING_SIGNALS, PROBATION, SLACK
from rejuv.lifecycle.states import (
    EVERY_TICK,
    Exited,
    Hung,
    Missing,
    Run,
    Unconfirmed,
    Watching,
    identity_of,
)
from rejuv.lifecycle.transition import Transition
from rejuv.sense.instance import Exit
from rejuv.store.records import Outcome

BY_HOOK = "ended by a rejuvenation"


def search(t: Transition, phase: Missing | Unconfirmed, event: Tick) -> None:
    t.start(phase, Search(identity_of(phase)), SLACK)


def search_failed(t: Transition, phase: Missing | Unconfirmed, event: Failed) -> None:
    _not_found(t, phase, f"cannot look for it: {event.reason}")


def adopt(t: Transition, phase: Missing, event: Searched) -> None:
    run = event.run
    if not run:
        _not_found(t, phase, event.absence)
    elif run.identity in phase.ended and t.time < phase.lingers_until:
        _not_found(t, phase, f"{run.description} is exiting")
    elif run.looks_different and t.time < run.started + PROBATION:
        _not_found(t, phase, doubt(run))
    else:
        t.emit(BeginLife(run.identity))
        _watch(t, run)


def doubt(run: Run) -> str:
    return f"{run.description} may be another program that matches the selector"


def confirm(t: Transition, phase: Unconfirmed, event: Searched) -> None:
    run = event.run
    if run and run.identity == phase.identity:
        t.emit(Attach(run.identity))
        _watch(t, run, answered=phase.answered)
        if phase.silence:
            t.enter(Hung(run.identity, phase.silence))
    elif run or event.old_ended:
        adopt(t, _end_life(t, event.old_exit, noticed=None), event)
    else:
        _not_found(t, phase, event.absence)


def _watch(t: Transition, run: Run, answered: bool = False) -> None:
    t.enter(Watching(run.identity, answered))
    t.log("info", "found", f"watching {run.description}")
    t.emit(Sample())


def _not_found(t: Transition, phase: Missing | Unconfirmed, reason: str) -> None:
    if reason != phase.reason:
        t.log("warning", "missing", f"not found, will retry: {reason}")
    t.amend(phase, reason=reason, job=0, wake_at=EVERY_TICK)


def count_silence(t: Transition, phase: Watching, event: Probed) -> None:
    if not event.silence:
        t.enter(Watching(phase.identity, answered=True))
        return
    if not phase.answered:
        return
    live = t.target.live
    misses, first_miss = phase.misses + 1, phase.first_miss if phase.misses else t.time
    # In time too, as ticks come faster near a limit.
    patience = (live.failures - 1.5) * t.rules.interval
    if event.port_closed and not (live.http or live.command):
        # Where liveness is only implied, this may be a shutdown that someone asked for.
        patience = max(patience, t.target.cold.timeout)
    if misses >= live.failures and t.time >= first_miss + patience:
        cause = f"{misses} liveness probes in a row failed: {event.silence}"
        t.enter(Hung(phase.identity, cause))
        t.emit(FailLife(cause))
    else:
        t.amend(phase, misses=misses, first_miss=first_miss)


def wake_up(t: Transition, phase: Hung, event: Probed) -> None:
    if not event.silence:
        t.enter(Watching(phase.identity, answered=True))
        t.emit(ReviveLife())
        t.log("info", "back", "answers again")


def ask_why(t: Transition, phase: Watching | Hung, event: Vanished) -> None:
    t.start(Exited(phase.identity, t.time, event.processes), Explain(), SLACK)


def explained(t: Transition, phase: Exited, event: Explained) -> None:
    search(t, _end_life(t, event.exit, phase.noticed), Tick())


def unexplained(t: Transition, phase: Exited, event: Failed) -> None:
    detail = f"exited, and the cause cannot be read: {event.reason}"
    explained(t, phase, Explained(Exit(True, detail, cause_unknown=True)))


def follow_selector(t: Transition, phase: Watching | Hung, event: Superseded) -> None:
    if event.identity == phase.identity:
        detail = f"replaced by {event.successor.description}, and had not exited"
        _end_life(t, Exit(False, detail, t.time), t.time)
        # It lives on, and the selector may yet go back to it.
        search(t, Missing(detail), Tick())


def _end_life(t: Transition, found: Exit | None, noticed: float | None) -> Missing:
    by_hook = _is_by_hook(t, found, t.time if noticed is None else noticed)
    recorded = Exit(False, BY_HOOK, found.when if found else None) if by_hook else found
    t.follow_ups.append(LifeEnded(found, by_hook))
    lingering = [identity_of(t.presence)]
    # After a clean exit, a child that lives on may be the service itself, gone to the background.
    if (
        isinstance(t.presence, Exited)
        and t.rules.searches
        and found
        and (found.failed or found.signal)
    ):
        lingering += t.presence.processes
    return close_life(t, recorded, noticed, tuple(lingering))


def close_life(
    t: Transition, found: Exit | None, noticed: float | None, lingering: tuple[str, ...]
) -> Missing:
    missing = Missing("it has exited", lingering, t.time + t.target.cold.timeout)
    t.emit(EndLife(found, noticed))
    t.enter(missing, wake_at=EVERY_TICK)
    return missing


def _is_by_hook(t: Transition, found: Exit | None, noticed: float) -> bool:
    attempt = t.history.attempt
    if not attempt:
        return False
    if identity_of(t.presence) == attempt.successor and noticed < attempt.doubt_until:
        return not is_crash(found)
    if identity_of(t.presence) != attempt.identity or noticed >= attempt.expect_exit_until:
        return False
    settled_at = attempt.began + attempt.seconds + t.rules.settling(attempt.request)
    if attempt.request.kind == "warm" and found and noticed >= settled_at:
        # Only a slow shutdown is still its doing, and not a crash or someone's `kill`.
        if found.signal:
            return not found.failed and found.signal not in ENDING_SIGNALS
        return bool(t.rules.warm_fingerprint) and not is_crash(found)
    # A hook that failed gets the blame only for want of a better cause.
    hook_worked = attempt.outcome not in (Outcome.FAILED, Outcome.INTERRUPTED)
    return hook_worked or not is_crash(found)


def is_crash(found: Exit | None) -> bool:
    return bool(found and found.failed and not found.cause_unknown)
