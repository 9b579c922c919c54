"""How often readings come, and how late."""

from msgspec import Struct, field

_KEPT = 8


class Cadence(Struct):
    gaps: list[float] = field(default_factory=list)
    #: The longest gap, fading over some hundreds of readings.
    longest: float = 0.0

    def add(self, gap: float) -> None:
        self.gaps.append(gap)
        if len(self.gaps) > _KEPT:
            del self.gaps[0]
        self.longest = gap if gap > self.longest else 0.997 * self.longest

    @property
    def usual(self) -> float:
        """The second longest of the recent gaps: one pause is not a new cadence."""
        return sorted(self.gaps)[-2:][0] if self.gaps else 0.0

    @property
    def lateness(self) -> float:
        usual = self.usual
        return min(max(self.longest - usual, 0.0), 20 * usual)
