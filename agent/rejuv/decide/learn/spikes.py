"""How often a resource leaps above its floor, and how far: the tail of the spikes seen."""

from bisect import insort
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct, field

from rejuv.decide.learn.lives import Floats

_KEPT = 25
_TAILS = (6, 12, 24)
#: One spike in this many lives matters at usual costs, so they are remembered that long.
_LIVES_REMEMBERED = 100

Amount = Annotated[float, Meta(ge=0, le=1e300)]


class Spike(Struct, array_like=True, frozen=True, order=True, gc=False):
    height: Amount
    #: The age of the run at the time, and `Spikes.watched` then.
    age: Amount
    watched: Amount
    #: It came between two readings, unlike a sawtooth's peak or a busy hour's.
    sudden: bool = False


class Spikes(Struct):
    #: The highest ones, lowest first.
    highest: list[Spike] = field(default_factory=list)
    #: Seconds of watching, and how many of the first are forgotten.
    watched: Amount = 0.0
    forgotten: Amount = 0.0

    @property
    def greatest(self) -> float:
        return self.highest[-1].height if self.highest else 0.0

    @property
    def least(self) -> float:
        """The height below which a spike would not be kept."""
        return self.highest[0].height if len(self.highest) == _KEPT else 0.0

    def add(self, height: float, age: float, sudden: bool) -> None:
        if height > self.least:
            insort(self.highest, Spike(height, max(age, 0.0), self.watched, sudden))
            del self.highest[:-_KEPT]

    def prune(self, life: float) -> None:
        """Drop the old ones, and those of start-up, which never meet a worn process."""
        self.forgotten = max(self.forgotten, self.watched - _LIVES_REMEMBERED * life)
        self.highest = [
            s for s in self.highest if s.watched >= self.forgotten and s.age > 0.03 * life
        ]

    def pooled(self, others: list["Spikes"]) -> "Spikes":
        """These and the spikes of members whose own are of like size."""
        alike = [
            other
            for other in others
            if len(self.highest) < _KEPT // 4 or 0.4 < other.greatest / self.greatest < 2.5
        ]
        members = [self, *alike]
        highest = sorted(spike for member in members for spike in member.highest)[-_KEPT:]
        return Spikes(highest, sum(max(m.watched - m.forgotten, 0.0) for m in members))

    def rate_above(self, room: Floats) -> Floats:
        """Spikes a second that are higher than `room`.

        Past a threshold heights are taken as exponential. Their mean is uncertain, which gives
        the heavier Lomax tail. No one threshold is right, so a few are averaged.
        """
        heights = [spike.height for spike in reversed(self.highest) if spike.height > 0]
        watched = self.watched - self.forgotten
        rate = np.zeros_like(room)
        if not heights or watched <= 0:
            return rate
        # The least height serves as a threshold, unless there are too few to spare it.
        spared = len(heights) - (len(heights) > 3)
        counts = {min(count, spared) for count in _TAILS}
        for count in counts:
            threshold = max([0.7 * heights[count - 1], *heights[count : count + 1]])
            excess = max(sum(heights[:count]) / count - threshold, 0.02 * threshold)
            certainty = count + 6
            beyond = np.maximum(room - threshold, 0) / (certainty * excess)
            rate += count * (1 + beyond) ** -certainty
        return rate / (len(counts) * watched)
