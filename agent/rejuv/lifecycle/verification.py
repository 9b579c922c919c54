"""Whether a rejuvenation that ran its course has helped."""

from rejuv.lifecycle import admission, aftermath
from rejuv.lifecycle.effects import Sample
from rejuv.lifecycle.events import LifeEnded, Ordered, Sampled, Tick
from rejuv.lifecycle.gates import quick_block
from rejuv.lifecycle.outcomes import conclude
from rejuv.lifecycle.presence import is_crash
from rejuv.lifecycle.readiness import await_ready
from rejuv.lifecycle.states import Down, Hung, Idle, Verifying
from rejuv.lifecycle.transition import Transition
from rejuv.store.records import Outcome

#: The readings have this long to show an effect: so many seconds, and so many intervals.
_LONGEST = 1800.0, 30
_SURVIVORS_NAMED = 5


def judge(t: Transition, phase: Verifying, sample: Sampled) -> None:
    if verdict := _verdict(t, t.time - phase.since, sample):
        conclude(t, *verdict, Idle())
        t.follow_ups.append(sample)


def _verdict(t: Transition, waited: float, sample: Sampled) -> tuple[Outcome, str] | None:
    attempt, request, again = t.attempt, t.attempt.request, sample.request
    if failure := t.presence.cause if isinstance(t.presence, Hung) else sample.failure:
        return Outcome.INEFFECTIVE, f"it failed again at once: {failure}"
    if sample.helped is None:
        return None
    if not sample.helped:
        return Outcome.INEFFECTIVE, f"{request.signal or 'it'} is no less worn"
    settled = waited >= t.rules.settling(request)
    relapsed = again and again.signal and again.signal == request.signal
    if relapsed and t.rules.is_last_resort(request) and not (settled or request.worker):
        return Outcome.INEFFECTIVE, f"{request.signal} called for another at once"
    # Where the main process was kept, so are its children.
    survivors = sample.survivors if attempt.successor != attempt.identity else ()
    if sum(attempt.wear.shares[process] for process in survivors) > 0.5:
        overdue = again or waited >= t.target.cold.timeout
        return (Outcome.INEFFECTIVE, _left_running(survivors)) if overdue else None
    if not (settled or again):
        return None
    is_kept = attempt.successor == attempt.identity and attempt.wear.shares
    if is_kept and request.kind == "cold" and not request.signal:
        return Outcome.SUCCESS, "the hook left the same process running"
    return Outcome.SUCCESS, _left_running(survivors)


def _left_running(survivors: tuple[str, ...]) -> str:
    pids = [process.split(":")[-2] for process in survivors[:_SURVIVORS_NAMED]]
    more = ", ..." if len(survivors) > _SURVIVORS_NAMED else ""
    return f"old processes are still running: PID {', '.join(pids)}{more}" if pids else ""


def cut_short(t: Transition, phase: Verifying, event: Ordered) -> None:
    """Start-up can take long, and `rejuv now --force` need not wait for it."""
    request = event.request
    if "cooldown" in request.waived and not quick_block(t.rules, t.history, request, t.now):
        conclude(t, Outcome.INTERRUPTED, "an operator asked for another", Idle())
    admission.obey(t, t.activity, event)


def wake(t: Transition, phase: Verifying, event: Tick) -> None:
    seconds, intervals = _LONGEST
    deadline = phase.since + max(seconds, intervals * t.rules.interval) + t.target.cold.timeout
    if t.time >= deadline:
        conclude(t, Outcome.INTERRUPTED, "the readings never showed whether it helped", Idle())
    else:
        t.enter(phase, wake_at=deadline)
        t.emit(Sample())


def life_ended(t: Transition, phase: Verifying, event: LifeEnded) -> None:
    found = event.exit
    at_once = t.time - phase.since < t.rules.settling(t.attempt.request) + t.rules.interval
    if event.by_hook:
        aftermath.reopen(t, found)
    elif found and (is_crash(found) if at_once else found.failed):
        detail = f"it failed again at once: {found.detail}"
        conclude(t, Outcome.INEFFECTIVE, detail, Down() if at_once else Idle())
    elif at_once and t.time < t.attempt.ready_by:
        # That was a launcher, or not the target at all.
        await_ready(t, ready_by=t.attempt.ready_by)
    elif at_once:
        conclude(t, Outcome.FAILED, "the new process exited at once", Down())
    else:
        conclude(t, Outcome.INTERRUPTED, "it ended before the effect could be seen", Idle())
