"""The gates that stand between a request and a hook, in their fixed order."""

from collections.abc import Callable, Collection
from datetime import UTC, datetime

from msgspec.structs import replace

from rejuv.config.calendar import Windows, zone
from rejuv.config.units import format_duration
from rejuv.lifecycle.rules import FRESH, Rules
from rejuv.lifecycle.states import (
    Attempt,
    Block,
    Clearance,
    Down,
    History,
    Now,
    Request,
    Resting,
    Run,
)
from rejuv.store.records import Outcome

#: Gives the reason for blocking, or None to let the request through.
Gate = Callable[[Rules, History, Request, Now], str | None]


def is_paused(history: History, now: Now) -> bool:
    return now.wall < history.paused_until


def is_tripped(rules: Rules, history: History) -> bool:
    return history.strikes >= rules.target.breaker


def budget_left(rules: Rules, history: History, now: Now) -> int:
    budget = rules.target.budget
    return max(budget.count - sum(began > now.time - budget.per for began in history.starts), 0)


def _mode(rules: Rules, history: History, request: Request, now: Now) -> str | None:
    if rules.mode != "enforce":
        return "advise mode runs no hook"
    return rules.closed if rules.has_hook(request) else f"the target has no {request.kind} hook"


def _pause(rules: Rules, history: History, request: Request, now: Now) -> str | None:
    return "paused by an operator" if is_paused(history, now) else None


def _breaker(rules: Rules, history: History, request: Request, now: Now) -> str | None:
    if not is_tripped(rules, history):
        return None
    return f"{history.strikes} restarts in a row failed or did not help; `rejuv resume` resets it"


def _cooldown(rules: Rules, history: History, request: Request, now: Now) -> str | None:
    last = history.attempt
    if not last:
        return None
    # The default is a guess, and must not leave a service to die that restarts are known to help.
    if rules.target.cooldown is None and request.urgent and last.outcome is Outcome.SUCCESS:
        return None
    cooldown = min(rules.target.cooldown_seconds, request.longest_cooldown)
    if last.met_shortage:
        cooldown = min(cooldown, rules.grace)
    wait = last.began + last.seconds + cooldown - now.time
    return f"{format_duration(wait)} to go since the last attempt" if wait > 0 else None


def _budget(rules: Rules, history: History, request: Request, now: Now) -> str | None:
    if budget_left(rules, history, now):
        return None
    budget = rules.target.budget
    wait = history.starts[-budget.count] + budget.per - now.time
    return (
        f"all {budget.count} attempts in {format_duration(budget.per)} are used; "
        f"one is free in {format_duration(wait)}"
    )


def _window(rules: Rules, history: History, request: Request, now: Now) -> str | None:
    target = rules.target
    opens, _ = Windows(target.windows, target.timezone).span(now.wall)
    if opens <= now.wall or (request.urgent and target.guard_overrides_window):
        return None
    local = datetime.fromtimestamp(opens, UTC).astimezone(zone(target.timezone))
    return f"the next window opens {local:%a %H:%M %Z}"


_QUICK: dict[str, Gate] = {
    "mode": _mode,
    "pause": _pause,
    "breaker": _breaker,
    "cooldown": _cooldown,
    "budget": _budget,
    "window": _window,
}


def quick_block(
    rules: Rules, history: History, request: Request, now: Now, skip: Collection[str] = ()
) -> Block | None:
    """The gates that need no I/O."""
    for name, gate in _QUICK.items():
        if name not in request.waived and name not in skip:
            try:
                reason = gate(rules, history, request, now)
            except Exception as error:
                reason = f"cannot tell: {error}"
            if reason:
                return Block(name, reason)
    return None


def is_left_over(rules: Rules, attempt: Attempt, run: Run) -> bool:
    """Whether a selector has found one of the processes that an attempt was to replace."""
    is_old = run.identity in attempt.wear.shares or run.started < attempt.began - FRESH
    return rules.searches and is_old and run.identity != attempt.identity


def for_repair(rules: Rules, history: History, found: Clearance, origin: Resting) -> Clearance:
    """What was left over is not the service, and must not stand in the way of starting it."""
    attempt, run = history.attempt, found.run
    if isinstance(origin, Down) and attempt and run and is_left_over(rules, attempt, run):
        absence = f"only {run.description} is left"
        return replace(found, run=None, absence=absence, may_start=True)
    return found


def slow_block(rules: Rules, found: Clearance, identity: str, origin: Resting) -> Block | None:
    """The gates that had to be asked. `identity` is the run that the request is about."""
    if found.block:
        return found.block
    if not found.run:
        # With no process, a signal has nowhere to go.
        repairs = isinstance(origin, Down) and not rules.target.cold.signal
        if not repairs or found.ambiguous or not found.may_start:
            return Block("identity", found.absence)
    elif found.run.identity != identity:
        return Block("identity", "the target has been restarted since the decision")
    if found.worker_gone:
        return Block("identity", "the worker has exited since the decision")
    return Block("supervisor", found.supervisor_objects) if found.supervisor_objects else None
