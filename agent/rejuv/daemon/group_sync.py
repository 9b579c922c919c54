"""Keeps a replica's group told of its state, and its Controller of what the group has learned."""

import time

from rejuv.daemon.life_recorder import LifeRecorder
from rejuv.decide.decision import Decision
from rejuv.fleet.membership import SHARED_LIVES, Condition, GroupMembership
from rejuv.lifecycle.states import Asking, State, Watching
from rejuv.store.records import Life
from rejuv.store.store import Store

_SHARE_EVIDENCE_EVERY = 3600.0


class GroupSync:
    def __init__(
        self, name: str, membership: GroupMembership, lives: LifeRecorder, store: Store
    ) -> None:
        self._name, self.membership, self._lives, self._store = name, membership, lives, store
        self._shared_revision, self._share_again_at = -1, 0.0

    def report(self, state: State, decision: Decision | None, answers: bool) -> None:
        """`answers` is false while its liveness probe fails."""
        is_asking, due = isinstance(state.activity, Asking), state.due
        serving = isinstance(state.presence, Watching) and answers and not state.left_down
        if state.is_acting:
            condition = Condition.REJUVENATING
        elif not serving or (decision and decision.exhausted and not (due and due.request.worker)):
            condition = Condition.FAILED
        else:
            condition = Condition.DEGRADED if due or is_asking else Condition.ROBUST
        waiting = (not due.block or due.block.gate == "slot") if due else is_asking
        self.membership.update(condition, decision.deadline if decision else None, waiting)
        if not is_asking and condition in (Condition.ROBUST, Condition.DEGRADED):
            self.membership.release()

    def pool(self, own_lead_time: float) -> None:
        controller = self._lives.controller
        controller.lead_time = self.membership.lead_time() + own_lead_time
        if self._shared_revision != controller.revision or time.monotonic() > self._share_again_at:
            self.share()
        if (borrowed := self.membership.borrow()) is not None:
            controller.pool(borrowed)

    def share(self) -> None:
        controller = self._lives.controller
        self._shared_revision = controller.revision
        self._share_again_at = time.monotonic() + _SHARE_EVIDENCE_EVERY
        lives = self._store.read(Life, self._name, SHARED_LIVES)
        self.membership.share(controller.evidence(), lives)
