"""A life of any length in bounded memory: buckets that widen as they recede."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

MAX_BUCKETS = 144
FULL_DETAIL = 24


class Buckets(NamedTuple):
    """Runs of samples, oldest first. Times are ages: seconds since the life's first sample."""

    time: Floats  # the mean of the samples' times
    mean: Floats
    weight: Floats  # how many samples
    low_time: Floats
    low: Floats
    high: Floats

    @classmethod
    def of_samples(cls, ages: Floats, values: Floats) -> Self:
        return cls(ages, values, np.ones(len(ages)), ages, values, values)

    @classmethod
    def of_level(cls, value: float, count: int, age: float, most: int) -> Self:
        """`count` equal samples spread evenly up to `age`, in `most` buckets or fewer."""
        if count <= most:
            return cls.of_samples(np.linspace(0, age, count), np.full(count, value))
        before_end = np.round(np.geomspace(count, 1, most))
        firsts = count - before_end[run_starts(before_end)]
        weight = np.diff(firsts, append=count)
        step, values = age / (count - 1), np.full(len(firsts), value)
        return cls(
            (firsts + (weight - 1) / 2) * step, values, weight, firsts * step, values, values
        )

    def part(self, start: int, stop: int | None = None) -> "Buckets":
        return Buckets(*(column[start:stop] for column in self))

    def merged(self, starts: Indices, slope: float = 0.0) -> "Buckets":
        """Join the buckets from each start to the next. Lows are compared along `slope`."""
        weight = np.add.reduceat(self.weight, starts)
        lowest = lowest_in_runs(self.low - slope * self.low_time, starts)
        return Buckets(
            np.add.reduceat(self.time * self.weight, starts) / weight,
            np.add.reduceat(self.mean * self.weight, starts) / weight,
            weight,
            self.low_time[lowest],
            self.low[lowest],
            np.maximum.reduceat(self.high, starts),
        )


def run_starts(keys: Floats) -> Indices:
    """Where each run of equal keys begins."""
    changed = np.empty(len(keys), dtype=bool)
    changed[0] = True
    np.not_equal(keys[1:], keys[:-1], out=changed[1:])
    return changed.nonzero()[0]


def lowest_in_runs(values: Floats, starts: Indices) -> Indices:
    """The index of each run's first least value."""
    # Complex numbers order by real part first, so one reduction carries the index along.
    least = np.minimum.reduceat(values + 1j * np.arange(len(values)), starts)
    return least.imag.astype(np.intp)


def without_dropouts(buckets: Buckets) -> Buckets:
    """Lift lone samples that lie far below both neighbours: a bad reading is not a floor."""
    before, value, after = buckets.mean[:-2], buckets.mean[1:-1], buckets.mean[2:]
    neighbour = np.minimum(before, after)
    lone = (neighbour - value > 3 * np.abs(after - before)) & (buckets.weight[1:-1] == 1)
    low = buckets.low.copy()
    low[1:-1][lone] = neighbour[lone]
    return buckets._replace(low=low)


def bucket_width(distance: Floats, age: float, detail: int) -> Floats:
    """How wide buckets are at `distance` before now: a power of two, so that they nest.

    `detail` buckets cover each doubling of the distance, and at least four times as
    many cover the whole life.
    """
    wanted = np.minimum(distance, age / 4) / detail
    return np.exp2(np.floor(np.log2(np.maximum(wanted, 1e-9))))


def thinned(buckets: Buckets, age: float, detail: int) -> tuple[Buckets, int]:
    """At most MAX_BUCKETS buckets, and the greatest detail up to `detail` that allows it."""
    while len(buckets.time) > MAX_BUCKETS:
        width = bucket_width(age - buckets.time, age, detail)
        starts = run_starts(np.floor(buckets.time / width) * width)
        if len(starts) <= MAX_BUCKETS or detail == 1:
            return buckets.merged(starts), detail
        detail -= 1 + detail // 12
    return buckets, detail
