"""A series' high-water mark, and how it has been rising. More is worse."""

from math import inf

from msgspec import Struct, field

_CLIMB, _GAINS = 5, 8


class Highs(Struct):
    #: The last few readings that were the highest so far, as time and value.
    records: list[tuple[float, float]] = field(default_factory=list)
    #: The greatest gains of one record over the last, as size and time, the least first.
    gains: list[tuple[float, float]] = field(default_factory=list)
    peak: float = -inf

    def add(self, now: float, value: float) -> None:
        """Take a reading that is above the peak."""
        gains, gain = self.gains, value - self.peak
        if self.records and (len(gains) < _GAINS or gain >= gains[0][0]):
            self.gains = sorted((*gains, (gain, now)))[-_GAINS:]
        self.records.append((now, value))
        del self.records[:-_CLIMB]
        self.peak = value

    def forget(self, before: float, highest_since: float) -> None:
        """Let go of start-up, whose heights say nothing of what is to come."""
        self.gains = [gain for gain in self.gains if gain[1] > before]
        if self.records and self.records[-1][0] < before:
            self.records, self.peak = [(before, highest_since)], highest_since

    def time_since(self, height: float, now: float) -> float:
        """How long ago the mark reached `height`, at least. 0 if it has not."""
        return next((now - at for at, value in self.records if value >= height), 0.0)

    def pace(self, now: float) -> float:
        """How fast the records rise, if they do so steadily and still do."""
        if len(self.records) < 3:
            return 0.0
        first, middle, last = (self.records[i] for i in (0, len(self.records) // 2, -1))
        if not first[0] < middle[0] < last[0] or now - last[0] > last[0] - middle[0]:
            return 0.0
        # A step or a spike is steep in one half only.
        earlier = (middle[1] - first[1]) / (middle[0] - first[0])
        return min((last[1] - middle[1]) / (now - middle[0]), 2 * earlier)

    @property
    def repeated_gain(self) -> float:
        """What the mark has gained at once, more than once."""
        return self.gains[-2][0] if len(self.gains) > 1 else 0.0
