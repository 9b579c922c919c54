"""Whether a rejuvenation helped the signal that called for it."""

from math import inf

from msgspec import Struct

_READINGS = 5
#: A signal that has gone missing cannot be held against the rejuvenation.
_PATIENCE = 15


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

    @property
    def open(self) -> bool:
        return len(self.readings) < _READINGS and self.ticks < _PATIENCE

    def add(self, value: float | None) -> None:
        self.ticks += 1
        if value is not None:
            self.readings += (value,)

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
        return self.after < self.limit and self.fall + self.doubt > self.enough
