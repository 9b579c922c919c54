"""One target's own row in the store, and the record of its last action."""

import logging
import time
from math import inf

import msgspec

from rejuv.config.settings import Target
from rejuv.daemon.logs import log_event
from rejuv.lifecycle import stored
from rejuv.lifecycle.states import Now, State
from rejuv.store.records import Action, Life, TargetState
from rejuv.store.store import Store

#: The row under this name, which no target can have, holds a pause of all targets.
EVERY_TARGET = ""


def instances_of(pattern: str) -> str:
    """The name of the row that holds a pause of all of a pattern's instances."""
    return f"{pattern}/"


def read_row(store: Store, name: str) -> TargetState:
    rows = store.read(TargetState, name, 1)
    return rows[0] if rows else TargetState(id=name, target=name, at=0.0)


def set_pause(row: TargetState, until: float) -> None:
    row.paused, row.paused_until = until > -inf, until if -inf < until < inf else None


class TargetRecord:
    def __init__(self, name: str, store: Store) -> None:
        self._name, self._store = name, store
        self.row = read_row(store, name)
        self.is_new = not self.row.at
        self._action: Action | None = None

    def load(self, target: Target, now: Now) -> tuple[State, Now]:
        """The stored state, and when it was saved."""
        row = self.row
        try:
            if row.lifecycle:
                return stored.decode(row.lifecycle)
        except msgspec.DecodeError as error:
            message = f"cannot read its state, so it is rebuilt from its actions: {error}"
            log_event(logging.ERROR, self._name, "state-unreadable", message)
        if self.is_new:
            return State(), now
        actions = self._store.read(Action, self._name, target.budget.count)
        watched = "".join(life.identity for life in self._store.read(Life, self._name, 1))
        return stored.from_records(row, actions, watched, target.cold.timeout, now), now

    def missed_pause(self) -> float:
        """Until when it was paused along with others, while it was not watched itself."""
        rows = [every := read_row(self._store, EVERY_TARGET)]
        if pattern := self._name.rpartition("/")[0]:
            row = read_row(self._store, instances_of(pattern))
            rows += [row] if every.paused or every.at < row.at else []
        return max((stored.pause_of(row) for row in rows if self.row.at < row.at), default=-inf)

    def put_state(self, state: State, now: Now) -> None:
        self.row.lifecycle = stored.encode(state, now)
        set_pause(self.row, state.history.paused_until)
        self.put()
        action = stored.action_record(self._name, state, now.boot_id)
        if action and action != self._action:
            self._store.put(action)
        self._action = action

    def put(self) -> None:
        self.row.at = time.time()
        self._store.put(self.row)

    def flush(self) -> bool:
        """If this fails, an action that is new leaves no trace."""
        action, self._action = self._action, None
        return self._store.put_now(action) if action else self._store.flush_now()
