"""A performance signal, kept as a few points a run: fine near each restart, coarse between.

Slowness is the logarithm of latency, or minus that of throughput, so both read alike.
"""

import math
from statistics import median
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from rejuv.decide.estimate.experiments import Experiments
from rejuv.decide.estimate.lives import Floats

#: The run under way, each earlier run, and all the earlier ones.
_RUN_POINTS, _PAST_RUN_POINTS, _PAST_POINTS = 24, 12, 96
#: A run fades over this many of its own lengths, so a long one outlasts many short ones.
_REMEMBERED = 30
_RELEASED_WIDTH = 6


class Columns(NamedTuple):
    """Means over consecutive readings. Stored as sums, which merge by adding."""

    #: In threes of readings.
    weight: Floats
    age: Floats
    slowness: Floats
    load: Floats
    load_squared: Floats
    #: How many warm rejuvenations the run comes after.
    warm: Floats
    #: Unix time, the seconds to a unit of weight, and the run's number.
    time: Floats
    gap: Floats
    run: Floats
    #: The mean square of the changes between readings at the time.
    rough: Floats


_WIDTH = len(Columns._fields)


def _rows(packed: bytes) -> Floats:
    return np.frombuffer(packed, "<f8").reshape(-1, _WIDTH)


def _means(rows: Floats) -> Columns:
    return Columns(rows[:, 0], *(rows[:, 1:] / rows[:, :1]).T)


def _thinned(rows: Floats, count: int) -> Floats:
    if len(rows) <= count:
        return rows
    middle = np.cumsum(rows[:, 0]) - rows[:, 0] / 2
    share = middle / rows[:, 0].sum()
    odds = np.log(share / (1 - share))
    # A sudden turn keeps its place, as the age at which it came matters.
    changes = np.abs(np.diff(_means(rows).slowness, prepend=rows[0, 2] / rows[0, 0]))
    usual = 3 * float(np.median(changes))
    turns = np.cumsum(changes > usual) * np.minimum(count / 3 / max((changes > usual).sum(), 1), 1)
    place = (share + (odds - odds[0]) / np.ptp(odds)) / 2 * (count - turns[-1]) + turns
    return np.add.reduceat(rows, np.unique(np.floor(place), return_index=True)[1])


class Performance(Struct):
    signal: str
    #: Earlier runs, the last one, and the one under way.
    earlier: bytes = b""
    last: bytes = b""
    current: bytes = b""
    #: The last readings, and the usual difference between one and the next.
    recent: list[float] = field(default_factory=list)
    jitter: float = 0.0
    rough: float = 0.0
    readings: int = 0
    runs: int = 0
    #: The readings of this run, and how many more points may come before the next look at it.
    count: int = 0
    look_in: int = 0
    looked_at: float = 0.0
    experiments: Experiments = field(default_factory=Experiments)
    #: The fall in slowness that the next rejuvenation is expected to bring.
    promise: float = 0.2
    #: The last p measured, its standard error, and the lives since a warm rejuvenation was tried.
    restore: float | None = None
    restore_error: float = 0.0
    lives_since_warm: int = 0
    #: The first release's points, which have no times.
    past: bytes = b""

    def __post_init__(self) -> None:
        if self.past:
            old = np.frombuffer(self.past, "<f8").reshape(-1, _RELEASED_WIDTH)[-_PAST_POINTS:]
            self.earlier, self.past = np.pad(old, ((0, 0), (0, 4))).tobytes(), b""
        if any(len(packed) % (8 * _WIDTH) for packed in (self.earlier, self.last, self.current)):
            raise ValueError("a point is cut short")

    @property
    def noise(self) -> float:
        """One reading's standard deviation."""
        return 0.9 * self.jitter

    def add(
        self, reading: float, age: float, time: float, gap: float, load: float, warm: int
    ) -> bool:
        """Take a positive reading, and say whether it is worth a new plan."""
        slowness = math.log(reading) if self.signal == "latency" else -math.log(reading)
        recent = self.recent
        self.readings += 1
        self.count += 1
        if recent:
            change = abs(slowness - recent[-1])
            self.jitter += (change - self.jitter) / min(self.readings, 32)
            self.rough += (change * change - self.rough) / min(self.readings, 8)
        tested = self.experiments.add(slowness)
        recent.append(slowness)
        del recent[:-5]
        if self.count % 3 or len(recent) < 3:
            return tested
        # One slow probe says nothing, so a point is the middle of three readings.
        slowness, age, time = sorted(recent[-3:])[1], max(age - gap, 0.0), time - gap
        point = 1, age, slowness, load, load * load, warm, time, 3 * gap, self.runs, self.rough
        self.current += np.array(point, "<f8").tobytes()
        if len(self.current) > 12 * _WIDTH * _RUN_POINTS:
            self.current = _thinned(_rows(self.current), _RUN_POINTS).tobytes()
        self.look_in -= 1
        if self.look_in > 0 and slowness - self.looked_at < math.log(2):
            return tested
        # A sudden fall is looked at again as soon as it may have lasted.
        sudden = slowness - self.looked_at >= math.log(2)
        self.look_in, self.looked_at = min(self.count // 24, 10 if sudden else 400), slowness
        return True

    def begin(self, *, warm: bool) -> None:
        earlier = np.concatenate(
            (_rows(self.earlier), _thinned(_rows(self.last), _PAST_RUN_POINTS))
        )
        while len(earlier) > _PAST_POINTS:
            points = _means(earlier)
            runs, which = np.unique(points.run.round(), return_inverse=True)
            lengths, ends = np.full(len(runs), 1e-9), np.zeros(len(runs))
            np.maximum.at(lengths, which, points.age)
            np.maximum.at(ends, which, points.time)
            worth = np.log(lengths) - (ends.max() - ends) / (_REMEMBERED * lengths)
            earlier = earlier[which != worth.argmin()]
        self.earlier, self.last, self.current = earlier.tobytes(), self.current, b""
        self.recent, self.count, self.look_in = [], 0, 0
        self.runs += 1
        self.lives_since_warm = 0 if warm else self.lives_since_warm + 1

    def forget(self) -> None:
        self.earlier = self.last = b""

    def present(self, load: float) -> Columns:
        """The last few readings as one point, of no particular age or time."""
        return _means(np.array([[1.0, 0.0, median(self.recent), load, load * load, *[0.0] * 5]]))

    def points(self) -> Columns:
        return _means(_rows(self.earlier + self.last + self.current))

    def run_points(self) -> Columns:
        return _means(_rows(self.current))
