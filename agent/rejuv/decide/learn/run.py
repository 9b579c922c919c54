"""The climbs, falls and leaps of one resource since the last start. More is worse."""

from math import inf
from typing import NamedTuple

from msgspec import Struct, field

#: Rises in this many first readings are start-up.
SETTLING = 8


class Leap(NamedTuple):
    rise: float
    gap: float
    at: float
    #: A reading below this has undone it.
    halfway: float = -inf


NO_LEAP = Leap(0.0, 0.0, 0.0)


class Run(Struct):
    """The readings since the last start, warm or cold, as far as the trend does not hold them."""

    began: float
    #: The last three readings, the newest last.
    older: float
    previous: float
    value: float
    at: float
    count: int = 0
    #: The last low, and the highest reading that has come down again.
    trough: float = inf
    trough_at: float = 0.0
    summit: float = -inf
    #: The last few new highs since the trough, as time and value. Empty on the way down.
    climb: list[tuple[float, float]] = field(default_factory=list)
    #: On the way down, the peak, the trough before it, and the greatest rise on the way up.
    fall: tuple[float, float, float] | None = None
    #: The two greatest rises between readings that have not come down, the lesser first.
    leaps: tuple[Leap, Leap] = (NO_LEAP, NO_LEAP)
    #: When the floor was last placed on the levels, and where.
    placed: tuple[float, float] | None = None
    #: The highest of the first readings.
    start_up: float = -inf
    #: The usual size of a leap that comes down again, as those of noise and of a sawtooth do.
    bounce: float = 0.0

    def fall_to(self, value: float) -> None:
        self.trough, self.trough_at = value, self.at
        lesser, greater = self.leaps
        if value < greater.halfway:
            self.bounce += (greater.rise - self.bounce) / (4 if self.bounce else 1)
            self.leaps = NO_LEAP, (NO_LEAP if value < lesser.halfway else lesser)
        elif value < lesser.halfway:
            self.leaps = NO_LEAP, greater

    def lump(self, leap: Leap, fresh: float, gap: float = 0.0) -> float:
        """The part of a leap that neither a bounce nor growth outside `gap` accounts for."""
        if not leap.rise or self.at <= self.began:
            return 0.0
        pace = (self.value - fresh) / (self.at - self.began)
        return leap.rise - max(pace * (leap.gap - gap), self.bounce)
