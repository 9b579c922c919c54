"""A restart is an experiment. The step in slowness across it, against the steps at other times,
tells aging from load and weather."""

from math import exp, hypot, log, log1p, sqrt
from statistics import median
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field
from numpy.lib.stride_tricks import sliding_window_view

from rejuv.decide.estimate.load import DAY

_KEPT = 192
#: The readings on each side of a step. Noise calls for many, and weather for few.
_WIDTHS = (1, 3, 7, 15)
_LEAST_ERROR = 1e-3
#: Log odds. No one restart counts for more than the first, as a step can come by chance.
_MOST_A_RESTART, _CONVINCED, _MOST = 3.0, 4.0, 10.0
_MOST_UNTESTED = 1000


class Yardstick(NamedTuple):
    """The steps at other times."""

    #: Their usual size, and the same for the last few.
    error: float
    lately: float
    width: int
    #: The step that would come now without a restart.
    drift: float


class Pending(Struct):
    """The last restart, until enough readings have followed it."""

    expected: float
    #: Where slowness would have gone without it.
    before: float
    error: float
    width: int
    after: list[float] = field(default_factory=list)


class Experiments(Struct):
    #: The last changes from one reading to the next. A restart's own is left out, as 0.
    changes: list[float] = field(default_factory=list)
    last: float | None = None
    pending: Pending | None = None
    #: The log odds that restarts bring performance back.
    evidence: float = 0.0
    #: Restarts since the last one whose step was large enough to tell.
    untested: int = 0
    #: The seconds for which a fall must last to be worth a restart, and the last one's.
    patience: float = 0.0
    lasted: float = 0.0

    @property
    def needs_test(self) -> bool:
        """Restarts too close together to show a step go on only as long as the odds allow."""
        return self.untested + 1 > min(exp(2 * (self.evidence - _CONVINCED)), _MOST_UNTESTED)

    def add(self, slowness: float) -> bool:
        """Take a reading, and say whether it settled a test."""
        self.changes.append(0.0 if self.last is None else slowness - self.last)
        del self.changes[:-_KEPT]
        self.last = slowness
        if not (pending := self.pending):
            return False
        pending.after.append(slowness)
        return len(pending.after) >= pending.width and self._judge(pending)

    def restarted(self, expected: float | None, readings: int, gap: float) -> None:
        """`expected` is the step that aging would explain, and None if this is no experiment."""
        self.pending, last, self.last = None, self.last, None
        if expected and last is not None and (usual := self.yardstick(readings, gap)):
            before = last - np.cumsum([0.0, *self.changes[: -usual.width : -1]])
            error = max(usual.error, usual.lately)
            self.pending = Pending(
                expected, float(median(before)) + usual.drift, error, usual.width
            )

    def yardstick(self, readings: int, gap: float) -> Yardstick | None:
        """The sharpest way to measure a step, after a run of so many readings."""
        series, found = np.cumsum(self.changes), []
        day = round(DAY / gap) if gap > DAY / _KEPT else 0
        for width in _WIDTHS:
            if 12 * width > len(series) or width > max(readings / 3, 1):
                break
            levels = np.sort(sliding_window_view(series, width))[:, width // 2]
            steps = levels[width:] - levels[:-width]
            usual = [np.full(len(steps) + 2 * width, median(steps.tolist()))]
            if 2 * width < day < len(steps) / 2.5:
                # The same hour's steps on the other days.
                hours = np.arange(len(steps) + 2 * width) % day
                count = np.bincount(hours[: len(steps)])[hours]
                total = np.bincount(hours[: len(steps)], steps)[hours]
                own = np.append(steps, np.zeros(2 * width))
                usual.append((total - own) / (count - (np.arange(len(own)) < len(steps))))
            for drift in usual:
                sizes = np.abs(steps - drift[: len(steps)])
                error = max(float(np.sort(sizes)[2 * len(sizes) // 3]), _LEAST_ERROR)
                lately = float(sizes[-4 * width :].mean())
                found.append(Yardstick(error, lately, width, float(drift[len(steps) + width - 1])))
        return min(found, default=None)

    def _judge(self, pending: Pending) -> bool:
        step, self.pending = pending.before - median(pending.after), None
        expected, error = pending.expected, pending.error
        odds = _log_density(step - expected, hypot(error, expected / 3)) - _log_density(step, error)
        odds = min(max(odds, -_MOST_A_RESTART), _MOST_A_RESTART)
        self.evidence = min(max(self.evidence + odds, 0.0), _MOST)
        self.untested = 0 if expected > error else self.untested + 1
        if not self.evidence and self.lasted:
            # Weather passes and aging does not, so the next fall must outlast this one.
            self.patience = max(2 * self.lasted, sqrt(self.lasted * DAY))
        if not self.evidence or self.evidence >= _MOST_A_RESTART:
            self.lasted = 0.0
        return not self.untested


def _log_density(error: float, scale: float) -> float:
    """Student's t with 4 degrees of freedom, up to a constant."""
    return -2.5 * log1p((error / scale) ** 2 / 4) - log(scale)
