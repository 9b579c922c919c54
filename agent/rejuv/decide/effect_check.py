"""Whether a rejuvenation helped the signal that called for it."""

from math import inf

from msgspec import Struct

from rejuv.config.settings import Target

_READINGS = 5
#: A start-up is waited for this long, in ticks and in seconds, if the signal goes on climbing.
_PATIENCE, _LONGEST_START_UP = 30, 1800.0
#: A restart that is due again within this many readings has bought nothing.
_LEAST_LIFE = 10
#: A warm hook may return at once and take effect later: a signal is only a request.
_LEAST_GRACE = 3.0


def grace(target: Target) -> float:
    """The seconds that a warm rejuvenation is given to show its effect."""
    return max(target.warm.downtime if target.warm else 0.0, _LEAST_GRACE)


class EffectCheck(Struct):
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
    #: A performance signal, where one low reading may be luck.
    noisy: bool = False
    #: The last few, or after a warm rejuvenation of a resource the lowest.
    readings: tuple[float, ...] = ()
    ticks: int = 0
    #: The seconds of grace that are left.
    wait: float = 0.0
    #: The signal's count of readings when the last one was taken.
    seen: int = 0
    #: A full set of readings showed no help. Noise gets no second chance to say otherwise.
    doubted: bool = False
    #: How fast a resource was growing. A climb that is far faster is start-up, and if it was
    #: not growing at all, only staying low for a good while shows any help.
    pace: float = 0.0
    seconds: float = 0.0
    helped: bool | None = None

    @property
    def open(self) -> bool:
        return self.helped is None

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

    def add(self, seconds: float, count: int = 0, value: float = inf) -> None:
        """Take a tick. It brought a reading if the signal's `count` of them has risen."""
        self.ticks += 1
        self.wait -= seconds
        self.seconds += seconds
        if count > self.seen:
            readings = (*self.readings, value)
            lowest = self.warm and not self.noisy
            kept = sorted(readings)[:_READINGS] if lowest else readings[-_READINGS:]
            self.readings, self.seen = tuple(kept), count
            self.doubted |= self.noisy and len(kept) == _READINGS and not self._plausible
        out_of_time = self.ticks >= _PATIENCE and self.seconds >= _LONGEST_START_UP
        if len(self.readings) < _READINGS:
            # A signal that has gone missing cannot be held against the rejuvenation.
            if out_of_time or (self.ticks >= _PATIENCE / 2 and not self.readings):
                self.helped = True
        elif out_of_time or self._settled():
            self.helped = self._plausible

    def conclude(self) -> None:
        """The next rejuvenation is needed now, and cannot wait for this one's verdict."""
        if self.warm or self.noisy:
            self.helped = self._plausible
        else:
            self.helped = self.pace > 0 and self.ticks >= _LEAST_LIFE

    def _settled(self) -> bool:
        if self.noisy:
            return self.wait <= 0 or self._plausible
        if self.warm:
            # It is watched to the end, as how far it falls decides whether warm is used again.
            return self.wait <= 0
        climb = self.readings[-1] - self.readings[0]
        usual = 2 * self.pace * self.seconds / self.ticks * _READINGS + self.enough / 4
        return climb <= usual and (self.pace > 0 or self.ticks >= _PATIENCE)

    @property
    def _plausible(self) -> bool:
        doubt = 0.0 if self.doubted else self.doubt
        return self.after < self.limit and self.fall + doubt > self.enough
