"""Readings that call for no decision, held back so that a Controller gets several ticks at once.

With many targets, a tick's cost is mostly that of fetching its Controller from main memory, and
a batch pays that once. No reading is lost, and one near a limit is passed on at once.
"""

from array import array
from collections.abc import Mapping
from math import inf

from rejuv.decide.controller import Leeway

#: The one signal that may move meanwhile. In a busy service it always does.
MOVING = "memory"
#: Of the room under a limit. One that the whole host shares is never the same twice.
_DRIFT_OF_A_LIMIT = 0.01


class HeldReadings:
    __slots__ = ("_amount", "_held", "_limits", "_readings", "_until", "_value", "room")

    def __init__(self) -> None:
        #: How many more ticks may be held.
        self.room = 0
        self._held = array("d")  # time, value, time, value...
        self._readings: Mapping[str, float] = {}
        self._limits: Mapping[str, float] = {}
        self._value = self._amount = self._until = 0.0

    def open(
        self,
        readings: Mapping[str, float],
        limits: Mapping[str, float],
        leeway: Leeway,
        until: float,
    ) -> None:
        """For ticks like this one, which the Controller has seen."""
        self.room, self._amount = leeway
        if self.room:
            self._readings, self._limits, self._until = readings, dict(limits), until
            self._value = readings.get(MOVING, 0.0)

    def offer(self, now: float, readings: Mapping[str, float], limits: Mapping[str, float]) -> bool:
        """Hold this tick, if it may be."""
        if not self.room or readings.keys() != self._readings.keys():
            return False
        for name, value in readings.items():
            if name != MOVING and value != self._readings[name]:
                return False
            new, old = limits.get(name, inf), self._limits.get(name, inf)
            if new != old and not abs(new - old) < _DRIFT_OF_A_LIMIT * abs(old - value):
                return False
        return self.offer_value(now, readings.get(MOVING, 0.0))

    def offer_value(self, now: float, value: float) -> bool:
        """The same, while there is `room`, for a tick in which nothing but MOVING has changed."""
        if now < self._until and (value == self._value or abs(value - self._value) < self._amount):
            self.room -= 1
            self._held.extend((now, value))
            return True
        return False

    def close(self) -> None:
        self.room = 0

    def take(self) -> "tuple[array[float], array[float]]":
        """The times and the values. This closes it."""
        times, values = self._held[::2], self._held[1::2]
        self.close()
        del self._held[:]
        return times, values
