"""The request rate, and how it moves with the time of day."""

import numpy as np
from msgspec import Struct, field

from rejuv.decide.estimate.lives import Floats

HOUR, DAY = 3600.0, 86400.0
_HOURS = 24
_DAYS_REMEMBERED = 7


class Load(Struct):
    #: Requests a second since the previous reading.
    rate: float | None = None
    counter: float | None = None
    read_at: float = 0.0
    hour: int = 0
    requests: float = 0.0
    seconds: float = 0.0
    #: By hour of the UTC day: the mean rate, and the days it rests on.
    hourly: dict[int, tuple[float, int]] = field(default_factory=dict)

    def add(self, now: float, wall: float, counter: float) -> None:
        previous, elapsed = self.counter, now - self.read_at
        self.counter, self.read_at = counter, now
        if previous is None or counter < previous or elapsed <= 0:
            return
        self.rate = (counter - previous) / elapsed
        hour = int((wall - elapsed / 2) // HOUR)
        if hour != self.hour:
            self._close_hour()
            self.hour = hour
        self.requests += counter - previous
        self.seconds += elapsed

    def _close_hour(self) -> None:
        if self.seconds:
            mean, days = self.hourly.get(self.hour % _HOURS, (0.0, 0))
            days = min(days + 1, _DAYS_REMEMBERED)
            mean += (self.requests / self.seconds - mean) / days
            self.hourly[self.hour % _HOURS] = mean, days
        self.requests = self.seconds = 0.0

    def profile(self, slots: int) -> Floats | None:
        """Load over mean load at each of `slots` times of day. None until a cycle shows."""
        hours = sorted(self.hourly)
        if not hours or np.diff(hours, append=hours[0] + _HOURS).max() > 3:
            return None
        rates = [self.hourly[hour][0] for hour in hours]
        times = np.arange(slots) * _HOURS / slots
        curve: Floats = np.interp(times, np.array(hours) + 0.5, rates, period=_HOURS)
        mean = float(curve.mean())
        return curve / mean if mean > 0 and np.ptp(curve) > 0.25 * mean else None
