"""The gates that stand between a decision and a hook, in their fixed order."""

import time
from collections.abc import Callable, Collection, Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from rejuv import commands
from rejuv.act.ledger import Ledger
from rejuv.act.request import Request
from rejuv.config.calendar import Windows, zone
from rejuv.config.settings import Blocker, Mode, Target
from rejuv.config.units import format_duration
from rejuv.fleet.membership import GroupMembership
from rejuv.sense import probes

#: Gives the reason for blocking, or None to let the request through.
Gate = Callable[[Request], str | None]


class Block(NamedTuple):
    gate: str
    reason: str


def first_block(
    gates: Iterable[tuple[str, Gate]], request: Request, skip: Collection[str] = ()
) -> Block | None:
    for name, gate in gates:
        if name in request.waived or name in skip:
            continue
        try:
            reason = gate(request)
        except Exception as error:
            reason = f"cannot tell: {error}"
        if reason:
            return Block(name, reason)
    return None


class Gates:
    def __init__(
        self, name: str, target: Target, mode: Mode, ledger: Ledger, seat: GroupMembership | None
    ) -> None:
        self._name, self._target, self._ledger, self._seat = name, target, ledger, seat
        self._windows = Windows(target.windows, target.timezone)
        self.mode = mode
        #: Why no more may begin under these settings, once the agent reloads or stops.
        self.closed: str | None = None

    def quick(self, request: Request, skip: Collection[str] = ()) -> Block | None:
        """The gates that answer at once."""
        gates = (
            ("mode", self._mode),
            ("pause", self._pause),
            ("breaker", self._breaker),
            ("cooldown", self._cooldown),
            ("budget", self._budget),
            ("window", self._window),
        )
        return first_block(gates, request, skip)

    def slow(self, request: Request) -> Block | None:
        """The gates that run a command or ask a server. Passing them takes the group's slot."""
        return first_block((("blocker", self._blockers), ("slot", self._take_slot)), request)

    def again(self, request: Request, *, after_a_wait: bool) -> Block | None:
        """Just before the hook. This very attempt has used the cooldown and the budget."""
        gates = (("blocker", self._blockers), ("slot", self._confirm_slot))
        block = first_block(gates, request, skip=() if after_a_wait else ("blocker",))
        return block or self.quick(request, skip=("cooldown", "budget"))

    def give_up_slot(self) -> None:
        """An attempt came to nothing. A replica that was left down keeps its slot."""
        if self._seat and not self._ledger.state.left_down:
            self._seat.release()

    def is_tripped(self) -> bool:
        return self._ledger.state.strikes >= self._target.breaker

    def budget_left(self) -> int:
        budget, now = self._target.budget, time.monotonic()
        return budget.count - sum(began > now - budget.per for began in self._ledger.attempts)

    def _mode(self, request: Request) -> str | None:
        if self.mode != "enforce":
            return "advise mode runs no hook"
        if not (self._target.has_cold if request.kind == "cold" else self._target.warm):
            return f"the target has no {request.kind} hook"
        return self.closed

    def _pause(self, request: Request) -> str | None:
        return "paused by an operator" if self._ledger.is_paused() else None

    def _breaker(self, request: Request) -> str | None:
        if not self.is_tripped():
            return None
        return (
            f"{self._ledger.state.strikes} cold rejuvenations in a row failed or did not help; "
            "`rejuv resume` resets it"
        )

    def _cooldown(self, request: Request) -> str | None:
        ended = self._ledger.last_ended()
        if ended is None:
            return None
        wait = (
            ended + min(self._target.cooldown_seconds, request.longest_cooldown) - time.monotonic()
        )
        return f"{format_duration(wait)} to go since the last attempt" if wait > 0 else None

    def _budget(self, request: Request) -> str | None:
        if self.budget_left() > 0:
            return None
        budget = self._target.budget
        wait = self._ledger.attempts[0] + budget.per - time.monotonic()
        return (
            f"all {budget.count} attempts in {format_duration(budget.per)} are used; "
            f"one is free in {format_duration(wait)}"
        )

    def _window(self, request: Request) -> str | None:
        opens, _ = self._windows.span(wall := time.time())
        if opens <= wall or (request.urgent and self._target.guard_overrides_window):
            return None
        local = datetime.fromtimestamp(opens, UTC).astimezone(zone(self._target.timezone))
        return f"the next window opens {local:%a %H:%M %Z}"

    def _blockers(self, request: Request) -> str | None:
        variables = {"REJUV_TARGET": self._name, "REJUV_KIND": request.kind}
        reasons = (_objection(blocker, variables) for blocker in self._target.blockers)
        return next(filter(None, reasons), None)

    def _take_slot(self, request: Request) -> str | None:
        return self._seat.acquire(request.urgent) if self._seat else None

    def _confirm_slot(self, request: Request) -> str | None:
        return self._seat.confirm(request.urgent) if self._seat else None


def _objection(blocker: Blocker, variables: dict[str, str]) -> str | None:
    if blocker.file:
        try:
            Path(blocker.file).lstat()
        except FileNotFoundError:
            return None
        return f"{blocker.file} exists"
    if blocker.command:
        result = commands.ask(blocker.command, blocker.timeout, variables)
        return f"{blocker.command[0]} ended with {result.describe()}" if result.status else None
    assert blocker.promql
    count = len(probes.query(blocker.promql, blocker.timeout))
    return f"the query {blocker.promql.query!r} gives {count} series" if count else None
