"""The height at which a service really fails, where that is short of its limit or it has none."""

from math import inf

from msgspec import Struct, field

#: Failures this share of their growth apart came at the same height.
_ALIKE = 0.1
#: One failure is believed if it came after this share of the way to the limit.
_LEAST_WEAR = 0.6
_KEPT = 6


class Ceiling(Struct):
    """Failures at a height that no later life has passed. More is worse."""

    #: Each one's height, and how far it had grown to get there.
    failures: list[tuple[float, float]] = field(default_factory=list)
    #: The share of the last failed life that came after it had reached `height`.
    lag: float = 0.0

    def failed(self, height: float, growth: float, is_borne_out: bool = False) -> None:
        """A failure that other evidence puts down to this resource counts as two."""
        self.survived(height)
        self.failures = [*self.failures, *[(height, growth)] * (1 + is_borne_out)][-_KEPT:]

    def survived(self, height: float) -> None:
        self.failures = [(at, grown) for at, grown in self.failures if height < at + _ALIKE * grown]

    def height(self, limit: float) -> float:
        """The lowest that the next failure may come. Infinite without evidence."""
        if not self.failures:
            return inf
        last, growth = self.failures[-1]
        alike = [at for at, _ in self.failures if abs(at - last) < _ALIKE * growth]
        if len(alike) < 2 and growth < _LEAST_WEAR * (limit - last + growth):
            return inf
        return min(alike) - max(max(alike) - min(alike), _ALIKE * growth / 2 / len(alike))
