"""A replica's place in its group."""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Protocol

from rejuv.store.records import Life

#: How many of its latest lives a replica shares.
SHARED_LIVES = 32


class Condition(StrEnum):
    ROBUST = "robust"
    #: Serving, and due for a rejuvenation.
    DEGRADED = "degraded"
    #: Not serving, for whatever cause but a rejuvenation in progress.
    FAILED = "failed"
    REJUVENATING = "rejuvenating"


class GroupMembership(Protocol):
    """Only `acquire` and `confirm` may block. They run in worker threads, the rest in the sweep."""

    def update(self, condition: Condition, deadline: float | None, waiting: bool) -> None:
        """Called on every tick. `deadline` is when a limit may be reached, in monotonic time.

        `waiting` is true while nothing but the slot holds a rejuvenation back.
        """

    def acquire(self, urgent: bool) -> str | None:
        """Take a slot if it is this replica's turn, without waiting for one. Else say why not."""

    def confirm(self, urgent: bool) -> str | None:
        """Just before the hook: why not, if the slot is no longer safely held."""

    def release(self) -> None:
        """Give back the slot, if one is held, keeping any place in the queue. Called often."""

    def lead_time(self) -> float:
        """How long this replica may have to wait for its turn."""

    def share(self, evidence: bytes, lives: Sequence[Life]) -> None:
        """Offer the group what this replica has learned by itself, and its latest lives."""

    def borrow(self) -> Mapping[str, bytes] | None:
        """What each other member has shared, or None if that is as it was at the last call."""

    def leave(self) -> None:
        """Give up membership. A slot that is held stays held."""
