"""What the gates must remember about a target across the agent's restarts."""

import time
from collections import deque

from rejuv.config.settings import Target
from rejuv.store.records import Action, Outcome, Stage, TargetState
from rejuv.store.store import Store

#: The state under this name, which no target can have, holds a pause of all targets.
EVERY_TARGET = ""


def pause_every_target(store: Store, paused: bool, until: float | None) -> None:
    """For the targets that are yet to come."""
    name = EVERY_TARGET
    store.put(TargetState(id=name, target=name, at=time.time(), paused=paused, paused_until=until))


class Ledger:
    def __init__(self, name: str, target: Target, store: Store, boot_id: str) -> None:
        self._store, self._boot_id = store, boot_id
        saved = store.read(TargetState, name, 1)
        self.is_new = not saved
        self.state = saved[0] if saved else TargetState(id=name, target=name, at=time.time())
        for every in store.read(TargetState, EVERY_TARGET, 1):
            if every.paused and (self.is_new or self.state.at < every.at):
                self.state.paused, self.state.paused_until = True, every.paused_until
        self._may_escalate = target.has_cold
        actions = store.read(Action, name, target.budget.count) if saved else []
        #: When each recent attempt began, on this boot's monotonic clock.
        self.attempts = deque(map(self.began, actions), maxlen=target.budget.count)
        self.last: Action | None = actions[-1] if actions else None

    def began(self, action: Action) -> float:
        if action.boot_id == self._boot_id:
            return action.started
        # Only the wall clock spans a reboot. However it stepped, the action came before the boot.
        return min(time.monotonic() - (time.time() - action.at), 0.0)

    def last_ended(self) -> float | None:
        return self.attempts[-1] + self.last.seconds if self.last else None

    def is_paused(self) -> bool:
        until = self.state.paused_until
        return self.state.paused and (until is None or time.time() < until)

    def save(self) -> None:
        self.state.at = time.time()
        self._store.put(self.state)

    def declare(self, action: Action) -> bool:
        """Put the intent on disk. Nothing may be done to the target unless this succeeds."""
        if not self._store.put_now(action):
            return False
        self.attempts.append(action.started)
        self.last = action
        return True

    def reopen(self, action: Action) -> None:
        """The restart that it set off has come after all."""
        if action.outcome is Outcome.INEFFECTIVE:
            self.state.strikes = max(self.state.strikes - 1, 0)
        action.outcome, action.stage = None, Stage.READY
        self._store.put(action)
        self.save()

    def conclude(self, action: Action, outcome: Outcome, detail: str) -> None:
        action.outcome, action.detail = outcome, detail
        bad = outcome in (Outcome.FAILED, Outcome.INEFFECTIVE)
        if bad or outcome is Outcome.SUCCESS:
            self.state.escalation = ""
            if action.kind == "cold":
                self.state.strikes = self.state.strikes + 1 if bad else 0
        if bad and action.kind == "warm" and self._may_escalate:
            verb = "failed" if outcome is Outcome.FAILED else "did not help"
            self.state.escalation = f"the warm rejuvenation {verb}"
        self._store.put(action)
        self.save()
