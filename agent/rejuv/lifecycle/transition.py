"""The state and the effects that one step is building."""

from math import inf
from typing import Any

from msgspec.structs import replace

from rejuv.lifecycle.effects import Effect, Job, Level, Log, Start
from rejuv.lifecycle.events import Event
from rejuv.lifecycle.rules import Rules
from rejuv.lifecycle.states import Activity, Attempt, Now, Presence, State


class Transition:
    def __init__(self, rules: Rules, state: State, now: Now) -> None:
        self.rules, self.target, self.now, self.time = rules, rules.target, now, now.time
        self.presence, self.activity = state.presence, state.activity
        self.history, self.due, self._jobs = state.history, state.due, state.jobs
        self.effects: list[Effect] = []
        #: Events that follow from this one, within the same step.
        self.follow_ups: list[Event] = []

    @property
    def state(self) -> State:
        return State(
            presence=self.presence,
            activity=self.activity,
            history=self.history,
            due=self.due,
            jobs=self._jobs,
        )

    @property
    def attempt(self) -> Attempt:
        assert self.history.attempt
        return self.history.attempt

    def enter(self, phase: Presence | Activity, *, wake_at: float = inf) -> None:
        """Any job of the phase before is given up."""
        self._set(replace(phase, job=0, wake_at=wake_at))

    def start(self, phase: Presence | Activity, job: Job, timeout: float) -> None:
        """Enter a phase that waits for a job."""
        self._jobs += 1
        self._set(replace(phase, job=self._jobs, wake_at=self.time + timeout))
        self.emit(Start(self._jobs, job))

    def amend(self, phase: Presence | Activity, **changes: Any) -> None:
        """Stay in a phase, with its job and its timer."""
        self._set(replace(phase, **changes))

    def _set(self, phase: Presence | Activity) -> None:
        if isinstance(phase, Presence):
            self.presence = phase
        else:
            self.activity = phase

    def remember(self, **changes: Any) -> None:
        self.history = replace(self.history, **changes)

    def update_attempt(self, **changes: Any) -> None:
        self.remember(attempt=replace(self.attempt, **changes))

    def emit(self, effect: Effect) -> None:
        self.effects.append(effect)

    def log(self, level: Level, event: str, message: str, **fields: str) -> None:
        self.emit(Log(level, event, message, fields))
