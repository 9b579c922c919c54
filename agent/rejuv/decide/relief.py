"""Whether a rejuvenation helped the signal that called for it."""

from math import inf

from msgspec import Struct

from rejuv.config.settings import Target

_READINGS = 5
#: A signal that has gone missing cannot be held against the rejuvenation.
_PATIENCE = 15
#: A warm hook may return at once and take effect later: a signal is only a request.
_LEAST_GRACE = 3.0


def grace(target: Target) -> float:
    """The seconds that a warm rejuvenation is given to show its effect."""
    return max(target.warm.downtime if target.warm else 0.0, _LEAST_GRACE)


class Relief(Struct):
    """Amounts are oriented so that more is worse."""

    policy: str
    signal: str
    warm: bool
    before: float
    #: The fall that counts as help.
    enough: float
    #: How far noise alone could hide that fall.
    doubt: float
    #: A signal that stays this high was not helped, however noisy it is.
    limit: float = inf
    #: The second lowest reading counts, where one low reading may be luck.
    noisy: bool = False
    readings: tuple[float, ...] = ()
    ticks: int = 0
    #: The seconds of grace that are left.
    wait: float = 0.0
    #: The signal's count of readings when the last one was taken.
    seen: int = 0
    #: A full set of readings showed no help. Noise gets no second chance to say otherwise.
    doubted: bool = False

    @property
    def open(self) -> bool:
        if len(self.readings) < _READINGS:
            return self.ticks < _PATIENCE or self.wait > 0
        # A resource is watched to the end, as how far it falls decides whether warm is used again.
        return self.wait > 0 and not (self.noisy and self._plausible)

    def add(self, seconds: float, count: int = 0, value: float = inf) -> None:
        """Take a tick. It brought a reading if the signal's `count` of them has risen."""
        self.ticks += 1
        self.wait -= seconds
        if count > self.seen:
            readings = (*self.readings, value)
            kept = readings[-_READINGS:] if self.noisy else sorted(readings)[:_READINGS]
            self.readings, self.seen = tuple(kept), count
            self.doubted |= self.noisy and len(kept) == _READINGS and not self._plausible

    @property
    def after(self) -> float:
        return sorted((*self.readings, inf, inf))[self.noisy]

    @property
    def fall(self) -> float:
        return self.before - self.after

    @property
    def clear(self) -> bool:
        """It helped, beyond doubt."""
        return self.fall > max(self.enough, self.doubt) and self.after < self.limit

    @property
    def helped(self) -> bool | None:
        if self.clear:
            return True
        if self.open:
            return None
        if len(self.readings) < _READINGS:
            return True
        return self._plausible

    @property
    def _plausible(self) -> bool:
        doubt = 0.0 if self.doubted else self.doubt
        return self.after < self.limit and self.fall + doubt > self.enough
