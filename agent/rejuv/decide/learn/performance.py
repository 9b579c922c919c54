"""A performance signal, kept as a few points a run.

Slowness is the logarithm of latency, or minus that of throughput, so both read alike.
"""

import math
from statistics import median
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from rejuv.decide.learn.lives import Floats

_RUN_POINTS = 32
_POINTS_KEPT_A_RUN = 8
_PAST_POINTS = 192
#: The lives after which a warm rejuvenation that seemed not to pay gets another try.
_FIRST_RETRY, _LAST_RETRY, _RETRY_AFTER_CHANGE = 3, 243, 27


class Columns(NamedTuple):
    """Means over consecutive readings. Stored as sums, which merge by adding."""

    weight: Floats
    age: Floats
    slowness: Floats
    load: Floats
    load_squared: Floats
    #: How many warm rejuvenations the run comes after.
    warm: Floats


_WIDTH = len(Columns._fields)


def _rows(packed: bytes) -> Floats:
    return np.frombuffer(packed, "<f8").reshape(-1, _WIDTH)


def _merged(rows: Floats, count: int) -> Floats:
    if len(rows) <= count:
        return rows
    return np.add.reduceat(rows, np.arange(count) * len(rows) // count)


def _by_age(rows: Floats) -> Floats:
    """Merge the points that are of like age and place in the pattern."""
    points = _means(rows)
    keys = np.round(2 * np.log2(points.age + 1e-9)) - 1000 * np.round(2 * points.warm**0.5)
    order = np.argsort(keys, kind="stable")
    return np.add.reduceat(rows[order], np.unique(keys[order], return_index=True)[1])


def _means(rows: Floats) -> Columns:
    return Columns(rows[:, 0], *(rows[:, 1:] / rows[:, :1]).T)


class Performance(Struct):
    signal: str
    past: bytes = b""
    run: bytes = b""
    #: The point being filled, and the weight that completes it.
    filling: list[float] = field(default_factory=lambda: [0.0] * _WIDTH)
    width: float = 1.0
    #: The last readings, and the mean difference between one and the next.
    recent: list[float] = field(default_factory=list)
    jitter: float = 0.0
    readings: int = 0
    #: How many runs the past points come from.
    runs: int = 0
    #: The weight of all the points ever made.
    total: float = 0.0
    #: A rejuvenation was made for it, and was not seen to fail.
    proven: bool = False
    #: The fall in slowness that the next rejuvenation is expected to bring.
    promise: float = 0.2
    #: The fit is so sure that old runs can be forgotten quickly.
    certain: bool = False
    #: The last p measured, its standard error, and the lives since a warm rejuvenation was tried.
    restore: float | None = None
    restore_error: float = 0.0
    lives_since_warm: int = 0
    #: Triples with each try, so that one unlucky measurement of p is soon put right.
    retry_warm_after: int = _FIRST_RETRY
    #: The slowness that the last rejuvenation did not clearly relieve.
    incurable: float | None = None

    def __post_init__(self) -> None:
        if len(self.past) % (8 * _WIDTH) or len(self.run) % (8 * _WIDTH):
            raise ValueError("a point is cut short")

    @property
    def noise(self) -> float:
        """One reading's standard deviation."""
        return 0.9 * self.jitter

    @property
    def warm_is_due_a_try(self) -> bool:
        return self.lives_since_warm >= self.retry_warm_after

    def add(self, age: float, reading: float, load: float, warm: int) -> bool:
        """Take a positive reading, and say whether it completed a point."""
        slowness = math.log(reading) if self.signal == "latency" else -math.log(reading)
        recent = self.recent
        self.readings += 1
        if recent:
            self.jitter += (abs(slowness - recent[-1]) - self.jitter) / min(self.readings, 32)
        recent.append(slowness)
        del recent[:-5]
        if len(recent) < 3 or self.readings % 3:
            return False
        sums = self.filling
        sums[0] += 1
        sums[1] += age
        sums[2] += sorted(recent[-3:])[1]  # one slow probe says nothing
        sums[3] += load
        sums[4] += load * load
        sums[5] += warm
        if sums[0] < self.width:
            return False
        self._close_point()
        return True

    def _close_point(self) -> None:
        self.total += self.filling[0]
        self.run += np.array(self.filling, "<f8").tobytes()
        self.filling = [0.0] * _WIDTH
        if len(rows := _rows(self.run)) == _RUN_POINTS:
            self.run = _merged(rows, _RUN_POINTS // 2).tobytes()
            self.width *= 2

    def begin(self, *, warm: bool) -> None:
        if self.filling[0]:
            self._close_point()
        rows = _rows(self.run)
        self.runs += len(rows) >= 4
        kept = np.concatenate((_rows(self.past), _merged(rows, _POINTS_KEPT_A_RUN)))
        if len(kept) > _PAST_POINTS:
            half = _PAST_POINTS // 2
            older = _by_age(kept[:-half]) * (0.7 if self.certain else 0.97)
            kept = np.concatenate((older[older[:, 0] > 0.2][-half + 16 :], kept[-half:]))
        self.past, self.run, self.recent = kept.tobytes(), b"", []
        self.width = max(min(float(rows[:, 0].sum()) // _POINTS_KEPT_A_RUN, 2 * self.width), 1.0)
        if warm and self.lives_since_warm and self.restore is not None:
            longer = min(3 * self.retry_warm_after, _LAST_RETRY)
            self.retry_warm_after = longer if self.warm_is_due_a_try else _FIRST_RETRY
        self.lives_since_warm = 0 if warm else self.lives_since_warm + 1

    def forget(self) -> None:
        self.past, self.width, self.runs = b"", 1.0, 0
        self.retry_warm_after = min(self.retry_warm_after, _RETRY_AFTER_CHANGE)

    @property
    def weight(self) -> float:
        return float(_rows(self.past + self.run)[:, 0].sum())

    def present(self, load: float) -> Columns:
        """The last few readings as one point, of no particular age."""
        return _means(np.array([[1.0, 0.0, median(self.recent), load, load * load, 0.0]]))

    def points(self) -> Columns:
        return _means(_rows(self.past + self.run))

    def run_points(self) -> Columns:
        return _means(_rows(self.run))
