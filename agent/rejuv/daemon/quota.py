"""Spreads work that can wait over the sweeps, so that many targets cannot all want it at once."""

from collections import deque
from collections.abc import Callable


class Quota:
    """So much work a sweep, shared by all targets: first come, first served."""

    def __init__(self, work: float) -> None:
        self._work = self._left = work
        self._waiting: deque[tuple[float, Callable[[], None]]] = deque()
        self.sweep = 0

    def renew(self) -> None:
        self._left, self.sweep = min(self._left, 0) + self._work, self.sweep + 1
        self._serve()

    def join(self, work: float, call: Callable[[], None]) -> None:
        self._waiting.append((work, call))
        self._serve()

    def _serve(self) -> None:
        while self._left > 0 and self._waiting:
            work, call = self._waiting.popleft()
            self._left -= work
            call()


class Ticket:
    """One target's place in a Quota's queue. A turn keeps until taken, and then lasts the sweep."""

    __slots__ = ("_has_joined", "_is_called", "_on_call", "_quota", "_taken_in")

    def __init__(self, quota: Quota, on_call: Callable[[], None] = lambda: None) -> None:
        self._quota, self._on_call = quota, on_call
        self._has_joined = self._is_called = False
        self._taken_in = -1

    def take_turn(self, work: float = 1.0) -> bool:
        """False while others are ahead of it."""
        if not self._has_joined and self._taken_in != self._quota.sweep:
            self._has_joined = True
            self._quota.join(work, self._call)
        if self._is_called:
            self._has_joined = self._is_called = False
            self._taken_in = self._quota.sweep
        return self._taken_in == self._quota.sweep

    def _call(self) -> None:
        self._is_called = True
        self._on_call()
