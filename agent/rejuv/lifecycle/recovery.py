"""Going on from a stored state. No hook that may have run is run again, but for `resume`."""

from math import inf

from rejuv.lifecycle import outcomes, readiness, steps
from rejuv.lifecycle.events import AgentStarted
from rejuv.lifecycle.states import (
    EVERY_TICK,
    Acting,
    Activity,
    AwaitingExit,
    AwaitingHook,
    Down,
    Drained,
    Idle,
    Presence,
    Recording,
    Resting,
    Running,
    Step,
    Unconfirmed,
    Verifying,
)
from rejuv.lifecycle.transition import Transition
from rejuv.store.records import Outcome


def reopen_life(t: Transition, phase: Presence, event: AgentStarted) -> None:
    if event.identity:
        t.enter(Unconfirmed(event.identity, event.answered, event.silence), wake_at=EVERY_TICK)


def recover(t: Transition, phase: Activity, event: AgentStarted) -> None:
    rebooted = event.saved_at.boot_id != t.now.boot_id
    if rebooted:
        _span_reboot(t, event)
    if isinstance(phase, Resting):
        outcomes.rest(t, _untimed(phase))
    elif isinstance(phase, Verifying) and rebooted:
        outcomes.conclude(t, Outcome.INTERRUPTED, "the host was rebooted", Idle())
    elif isinstance(phase, Verifying):
        t.enter(phase, wake_at=phase.since + t.rules.settling(t.attempt.request))
    else:
        assert isinstance(phase, Acting)
        t.update_attempt(origin=_untimed(t.attempt.origin))
        message = f"finding out what became of the {t.attempt.request.kind} rejuvenation under way"
        t.log("warning", "recovering", message)
        _finish_attempt(t, phase, rebooted)


def _finish_attempt(t: Transition, phase: Acting, rebooted: bool) -> None:
    attempt = t.attempt
    if isinstance(phase, Recording | Running | AwaitingHook):
        if phase.process and not rebooted:
            t.enter(AwaitingHook(phase.step, phase.process, phase.deadline), wake_at=EVERY_TICK)
        else:
            # A server may still be working on a request. A signal was sent at once or never.
            is_over = rebooted or t.rules.hook(attempt.request).signal
            steps.unseen(t, phase.step, t.time if is_over else phase.deadline)
    elif isinstance(phase, AwaitingExit):
        steps.unseen(t, Step.HOOK, t.time if rebooted else phase.until)
    elif Step.HOOK in attempt.ran:
        readiness.await_ready(t)
    else:
        detail = attempt.detail or "the agent stopped before the hook"
        steps.give_up(t, attempt.outcome or Outcome.INTERRUPTED, detail)


def _untimed(phase: Resting) -> Resting:
    if isinstance(phase, Down):
        return Down(reported=phase.reported)
    return Drained(phase.needs_ready) if isinstance(phase, Drained) else phase


def _span_reboot(t: Transition, event: AgentStarted) -> None:
    saved = event.saved_at
    # Only the wall clock spans a reboot. However it stepped, the state was saved before the boot.
    shift = min(t.time - (t.now.wall - saved.wall), 0.0) - saved.time
    t.remember(starts=tuple(began + shift for began in t.history.starts))
    if attempt := t.history.attempt:
        t.update_attempt(
            began=attempt.began + shift,
            # No exit after a reboot is a hook's doing.
            expect_exit_until=-inf,
            doubt_until=-inf,
        )
