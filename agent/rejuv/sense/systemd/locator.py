"""Find a unit's run in progress, its past runs, and whether it may be started."""

import math
import random
import time
from typing import NamedTuple

from rejuv.config.units import format_duration
from rejuv.sense.exits import UNKNOWN_EXIT
from rejuv.sense.instance import AmbiguousError, Exit, Instance, Locator, NotFoundError, PastLife
from rejuv.sense.machine import Machine
from rejuv.sense.systemd.invocation import Invocation, exit_by_state
from rejuv.sense.systemd.journal import CLEAN_EXIT, Journal, Run
from rejuv.sense.systemd.manager import Manager, SystemdError, UnitState, parse_state
from rejuv.sense.systemd.names import full_name, is_pattern

# Only a unit's own properties show that it has been installed, or has become an alias.
_ASK_ABOUT_IDLE_UNIT_EVERY = 900.0


class _Idle(NamedTuple):
    state: UnitState
    absence: str
    hint: str | None
    until: float


def _absence(state: UnitState) -> str:
    if state.load == "not-found":
        return f"there is no unit {state.name}"
    if state.load == "masked":
        return f"{state.name} is masked"
    if state.active == "failed":
        return f"{state.name} has failed ({state.result})"
    return f"{state.name} is {'stopped' if state.active == 'inactive' else state.active}"


def _ending(run: Run, state: UnitState) -> Exit | None:
    """The journal's word on a run, put right by what the unit's properties show."""
    found = run.exit
    if found and found.detail == CLEAN_EXIT and state.is_untracked:
        return UNKNOWN_EXIT._replace(when=found.when)
    if found and found.cause_unknown and state.invocation == run.invocation:
        return exit_by_state(state, state)
    return found


def wait_for_start_limit(state: UnitState, runs: list[Run], now: float) -> float:
    """How long until a start is safe. `runs` are this boot's.

    systemd does not show its count, but no window of its can hold more starts than the last
    `start_interval` does. One start is left over, for systemd's own restart after a crash.
    """
    starts = sorted(run.started for run in runs if run.started is not None)
    if state.invocation not in (run.invocation for run in runs if run.started is not None):
        # The journal cannot be trusted to have them all.
        return state.last_start + state.start_interval - now
    allowed = max(state.start_burst - 1, 1)
    return starts[-allowed] + state.start_interval - now if len(starts) >= allowed else -math.inf


class UnitLocator(Locator):
    def __init__(self, machine: Machine, unit: str, manager: Manager, journal: Journal) -> None:
        self._machine, self._manager, self._journal = machine, manager, journal
        self._unit = full_name(unit)
        self._latest: UnitState | None = None
        self._idle: _Idle | None = None
        self._last_exit: tuple[str, Exit | None] = ("", None)

    def _state(self) -> UnitState:
        self._latest = None
        self._latest = state = self._manager.state(self._only_match())
        return state

    def _only_match(self) -> str:
        units = self._manager.matching(self._unit) if is_pattern(self._unit) else [self._unit]
        if not units:
            raise NotFoundError(f"no running unit matches {self._unit}")
        if len(units) > 1:
            raise AmbiguousError(f"ambiguous: {self._unit} matches {', '.join(units[:5])}")
        return units[0]

    def find(self) -> Instance:
        if (idle := self._idle) and self._is_unchanged(idle):
            raise NotFoundError(idle.absence)
        if not self._latest:
            # While systemd does not answer, this fails once for all units.
            self._manager.listing()
        self._idle, state = None, self._state()
        try:
            if not state.is_up:
                raise NotFoundError(_absence(state))
            return Invocation(self._machine, state, self._manager, self._journal)
        except NotFoundError as error:
            if state.sub in ("dead", "failed", "exited"):
                pause = _ASK_ABOUT_IDLE_UNIT_EVERY * random.uniform(1, 2)
                hint = self._manager.invocation_hint(state.name)
                self._idle = _Idle(state, str(error), hint, time.monotonic() + pause)
            raise

    def _is_unchanged(self, idle: _Idle) -> bool:
        """A unit that stays down costs only its share of one listing."""
        return (
            time.monotonic() < idle.until
            and self._manager.invocation_hint(idle.state.name) == idle.hint
            and self._manager.listing().get(idle.state.name, "dead") == idle.state.sub
        )

    def may_start(self) -> bool:
        state = self._state()
        if state.active != "failed" or state.load != "loaded" or state.has_job:
            return False
        # A unit that is told to stop, and exits badly, is "failed" too.
        run = self._journal.run(state.name, state.invocation)
        if run and not run.shows_stops:
            # Before systemd 240, a new start leaves the time of the last exit in place.
            is_of_this_run = state.started < state.main_exited
            return run.start_failed or (state.exited_unbidden and is_of_this_run)
        return bool(run and run.exit and run.exit.failed and not run.was_stopped)

    def why_not_restart(self) -> str | None:
        try:
            state = self._state()
        except NotFoundError as error:
            return f"cannot tell: {error}"
        if state.has_job:
            return f"systemd is already starting, stopping or reloading {state.name}"
        if not state.start_burst or time.monotonic() > state.last_start + state.start_interval:
            return None
        runs = [run for run in self._journal.runs(state.name) if self._is_of_this_boot(run)]
        wait = wait_for_start_limit(state, runs, time.monotonic())
        if wait < 0:
            return None
        until = f"for {format_duration(wait)}" if wait < math.inf else "until `reset-failed`"
        return f"not now: {state.name} is too near its start limit {until}"

    def _is_of_this_boot(self, run: Run) -> bool:
        return run.boot_id == self._machine.procfs.boot_id.replace("-", "")

    def exit_of(self, identity: str) -> Exit | None:
        state = self._latest
        if not state or (
            state.invocation == identity and state.active not in ("inactive", "failed")
        ):
            return None
        if self._last_exit[0] != identity:
            run = self._journal.run(state.name, identity)
            found = _ending(run, state) if run else None
            if run and found and not self._is_of_this_boot(run):
                found = found._replace(when=None)
            self._last_exit = identity, found
        return self._last_exit[1]

    def past_lives(self) -> list[PastLife]:
        try:
            state = self._state()
        except SystemdError:
            state = parse_state(f"Id={self._unit}")
        except NotFoundError:
            return []
        return [
            PastLife(run.invocation, run.started_at, found.when - run.started, found)
            for run in self._journal.runs(state.name)
            if run.came_up and run.started is not None
            if (found := _ending(run, state)) and found.when
        ]
