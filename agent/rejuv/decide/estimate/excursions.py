"""How far a resource goes above its floor, and how often: the tail of the heights seen."""

from typing import Annotated, Self

import numpy as np
from msgspec import Meta, Struct, field

from rejuv.decide.estimate.lives import Floats

_KEPT = 25
#: The tail is fitted to this many of the highest. No one count is right, so a few are averaged.
_TAILS = (3, 6, 12)
#: One excursion in this many lives matters at usual costs, so they are remembered that long.
_LIVES_REMEMBERED = 100

Amount = Annotated[float, Meta(ge=0, le=1e300)]


class Excursion(Struct, array_like=True, frozen=True, order=True, gc=False):
    """Shared with a group, so the fields keep their order."""

    height: Amount
    #: The age of the run at the time, and `Excursions.watched` then.
    age: Amount
    watched: Amount


class Excursions(Struct):
    #: The highest ones, lowest first.
    highest: list[Excursion] = field(default_factory=list)
    #: Seconds of watching, and how many of the first are forgotten.
    watched: Amount = 0.0
    forgotten: Amount = 0.0

    @property
    def greatest(self) -> float:
        return self.highest[-1].height if self.highest else 0.0

    def with_run(self, heights: list[float], seconds: float, life: float) -> Self:
        """These, and the heights of a run that lasted `seconds`."""
        watched = self.watched + seconds
        forgotten = max(self.forgotten, watched - _LIVES_REMEMBERED * life)
        highest = [one for one in self.highest if one.watched >= forgotten]
        highest += [Excursion(height, seconds, watched) for height in heights if height > 0]
        return type(self)(sorted(highest)[-_KEPT:], watched, forgotten)

    def pooled(self, others: list[Self]) -> Self:
        """These and the excursions of members whose own are of like size."""
        few, greatest = len(self.highest) < _KEPT // 4, self.greatest
        alike = [one for one in others if few or 0.4 * greatest < one.greatest < 2.5 * greatest]
        members = [self, *alike]
        highest = sorted(one for member in members for one in member.highest)[-_KEPT:]
        return type(self)(highest, sum(max(m.watched - m.forgotten, 0.0) for m in members))

    def rate_above(self, room: Floats) -> Floats:
        """Excursions a second that are higher than `room`.

        Past a threshold heights are taken as exponential. Their mean is uncertain, which gives
        the heavier Lomax tail. A collector's peaks are all alike, so theirs ends at a ceiling.
        """
        heights = [one.height for one in reversed(self.highest) if one.height > 0]
        watched = self.watched - self.forgotten
        rate = np.zeros_like(room)
        if not heights or watched <= 0:
            return rate
        counts = {min(count, len(heights)) for count in _TAILS}
        for count in counts:
            threshold = max([0.7 * heights[count - 1], *heights[count : count + 1]])
            excess = max(sum(heights[:count]) / count - threshold, 0.02 * threshold)
            certainty = count + 6
            beyond = np.maximum(room - threshold, 0) / (certainty * excess)
            rate += count * (1 + beyond) ** -certainty
        return rate / (len(counts) * watched)
