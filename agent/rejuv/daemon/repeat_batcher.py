"""Feeds a Controller the readings of a target that stands still, several ticks at a time.

With many targets, a tick's cost is mostly that of fetching its Controller from main memory, and
a batch pays that once. No reading is lost, and any change is passed on at once.
"""

from array import array
from collections.abc import Mapping

from rejuv.decide.controller import Controller
from rejuv.decide.decision import Decision

_STILL_AFTER = 12  # ticks, by when a trend has had its first verdict
_MOST_HELD = 32


class RepeatBatcher:
    __slots__ = (
        "_controller",
        "_decision",
        "_held",
        "_limits",
        "_readings",
        "_repeats",
        "revision",
    )

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._readings: Mapping[str, float] = {}
        self._limits: Mapping[str, float] = {}
        self._repeats = 0
        #: The Controller's, as of the last `observe`.
        self.revision = controller.revision
        #: Set while it answers for ticks that repeat the last one.
        self._decision: Decision | None = None
        self._held = array("d")  # now, wall, now, wall...

    def observe(
        self, now: float, wall: float, readings: Mapping[str, float], limits: Mapping[str, float]
    ) -> Decision:
        repeated, held = readings == self._readings, self._held
        if repeated and self._decision and limits == self._limits and len(held) < 2 * _MOST_HELD:
            held.append(now)
            held.append(wall)
            return self._decision
        controller = self.controller()
        decision = controller.observe(now, readings, wall=wall, limits=limits)
        self._readings, self._repeats = readings, self._repeats + 1 if repeated else 0
        self.revision = controller.revision
        if self._repeats >= _STILL_AFTER and controller.is_calm():
            self._decision, self._limits = decision, dict(limits)
        return decision

    @property
    def is_holding(self) -> bool:
        return self._decision is not None

    def hold(self, times: "array[float]") -> None:
        """While it `is_holding`: these ticks (now, wall, now, wall...) repeated the last one."""
        self._held += times

    def controller(self) -> Controller:
        """Brought up to date. The caller may change it, so the next tick is not held."""
        self._decision = None
        if self._held:
            times, self._held = self._held, array("d")
            for now, wall in zip(times[::2], times[1::2], strict=True):
                self._controller.observe(now, self._readings, wall=wall)
        return self._controller
