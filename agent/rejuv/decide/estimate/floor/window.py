"""The floor's line over one stretch of a life, from some moment up to now."""

from math import log, sqrt
from typing import NamedTuple

import numpy as np

from rejuv.decide.estimate.floor.history import Buckets, Floats, Indices, lowest_in_runs, run_starts
from rejuv.decide.estimate.floor.lines import TINY, Line, line_through

_MOST_BINS = 32
_GRIDS = (16, 10, 6, 4)  # coarser grids, one of which may hold a trough in every cell


class Window(NamedTuple):
    start: float
    bins: Buckets  # of equal width, with lone steps taken out
    step: float | None  # the time of the last such step
    lows: tuple[Line, ...]  # lines through low points, from the finest grid on
    troughs: Line  # the best of them
    line: Line  # the best guide to the slope: the troughs, or in plain noise the means

    @property
    def span(self) -> float:
        return 1 - self.start

    @property
    def rise(self) -> float:
        return self.line.slope * self.span

    @property
    def depth(self) -> float:
        """How far the signal typically lies above its troughs."""
        return max(0.0, median(self.bins.mean - self.troughs.at(self.bins.time)))

    @property
    def per_trough(self) -> float:
        """How many samples each trough is the lowest of."""
        return max(float(self.bins.weight.sum()) / len(self.troughs.time), 1.5)

    def reach_of(self, noise: float) -> float:
        """How deep the troughs might be from this much jitter alone."""
        return 1.3 * noise * sqrt(2 * log(self.per_trough))

    def peaks(self) -> Line:
        """The line through the highest points, on the troughs' grid."""
        bins = self.bins
        starts = cells(bins.time, (self.span + TINY) / len(self.troughs.time))
        highest = lowest_in_runs(self.troughs.slope * bins.time - bins.high, starts)
        return line_through(bins.time[highest], bins.high[highest])

    def only_climbs(self, noise: float) -> bool:
        """Whether nothing but noise is ever given back."""
        return bool((self.bins.high[:-1] - self.bins.low[1:]).max() < 8 * noise + TINY)

    @property
    def fall(self) -> float:
        return _greatest_fall(self.bins.low)


def median(values: Floats) -> float:
    """Several times faster than numpy's, on a few dozen values."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def cells(time: Floats, width: float) -> Indices:
    """Where each cell begins, on a grid that ends now."""
    return run_starts(np.floor((1 - time) / width))


def window(buckets: Buckets, noise: float) -> Window | None:
    """Fit these buckets, or give None if they hold too few distinct times."""
    start = float(min(buckets.time[0], buckets.low_time[0]))
    span = (1 - start) * (1 + TINY) + TINY
    samples = float(buckets.weight.sum())
    # The least of many samples is lower than the least of few, so bins must be alike:
    # none may be narrower than the oldest buckets, which are the widest.
    older = int(buckets.time.searchsorted(1 - span / 2))
    count = min(_MOST_BINS, max(2 * older, 8), max(samples // 2, min(samples, 12)))
    bins = buckets.merged(cells(buckets.time, span / count))
    if len(bins.time) < 4:
        return None
    bins, step = _without_steps(bins)
    lows = _low_lines(bins, span)
    troughs = min(lows, key=lambda line: line.doubt)
    found = Window(start, bins, step, lows, troughs, troughs)
    # Averages beat extremes in plain noise, but otherwise only troughs can say what is kept.
    means = line_through(bins.time, bins.mean)
    if abs(means.slope - troughs.slope) < 3 * troughs.error:
        better = means.doubt < troughs.doubt
    else:  # noise may grow with the signal, as a latency's does
        better = troughs.slope > 2 * troughs.error and means.slope > means.doubt
        better = better and found.depth < found.reach_of(noise)
    return found._replace(line=means) if better else found


def _without_steps(bins: Buckets) -> tuple[Buckets, float | None]:
    """Shift the past by the one or two jumps that dwarf every other change."""
    if len(bins.low) < 8:
        return bins, None
    waits, changes = bins.low_time[1:] - bins.low_time[:-1], bins.low[1:] - bins.low[:-1]
    jumps = changes - median(changes / np.maximum(waits, TINY)) * waits
    order = np.abs(jumps).argsort()[::-1]
    # A fall that undoes much of the growth before it is a collection, and must count.
    incidental = jumps > -0.4 * np.maximum(bins.low[:-1] - bins.low[0], 0)
    for count in (2, 1):
        largest = order[:count]
        lone = abs(jumps[largest[-1]]) > 3 * abs(jumps[order[count]]) + TINY
        if lone and incidental[largest].all():
            last = int(largest.max())
            if last == len(jumps) - 1:  # it may yet prove a spike
                break
            return _shifted(bins, largest, jumps[largest]), float(bins.low_time[last])
    return bins, None


def _shifted(bins: Buckets, befores: Indices, jumps: Floats) -> Buckets:
    low, mean, high = bins.low.copy(), bins.mean - bins.low, bins.high - bins.low
    for before, jump in zip(befores, jumps, strict=True):
        low[: before + 1] += jump
        straddling = before if jump > 0 else before + 1  # it holds samples from both levels
        mean[straddling], high[straddling] = median(mean), median(high)
    return bins._replace(low=low, mean=low + mean, high=low + high)


def _greatest_fall(low: Floats) -> float:
    return float((np.maximum.accumulate(low) - low).max())


def _low_lines(bins: Buckets, span: float) -> tuple[Line, ...]:
    """The line through the bins' lows, then any that does far better by skipping teeth."""
    time, low = bins.low_time, bins.low
    finest = line_through(time, low)
    fall = _greatest_fall(low)
    if fall < finest.scatter:
        return (finest,)
    rivals, slope = [], finest.slope
    for count in _GRIDS:
        starts = cells(bins.time, span / count)
        if 4 <= len(starts) <= 0.7 * len(time):
            lowest = lowest_in_runs(low - slope * time, starts)
            rivals.append(line_through(time[lowest], low[lowest]))
            slope = rivals[-1].slope
    feet = _feet(low.tolist(), 0.35 * fall)
    if 3 <= len(feet) <= 6:  # a few uneven teeth fit no grid
        line = line_through(time[feet], low[feet])
        above = low - line.at(time)
        # The line must lie under everything, and its feet must be more than brief dips.
        if above.min() > -max(3 * line.scatter, 0.1 * fall) and median(above) < 0.65 * above.max():
            rivals.append(line)
    # What a rival skips must be of a size that the signal has been seen to give back.
    return finest, *(
        line
        for line in rivals
        if line.scatter < 0.6 * finest.scatter and (low - line.at(time)).max() < 2.5 * fall
    )


def _feet(low: list[float], drop: float) -> list[int]:
    """The lowest point before, between and after the falls of at least `drop`."""
    feet, peak = [0], low[0]
    for index, value in enumerate(low):
        foot = low[feet[-1]]
        if peak - foot > drop and peak - value > drop:
            feet.append(index)
            peak = value
        elif value < foot:
            feet[-1], peak = index, value
        peak = max(peak, value)
    return feet


def jitter(buckets: Buckets) -> float:
    """The standard deviation of the noise from one recent sample to the next."""
    if len(buckets.time) < 3:
        return 0.0
    time, value, weight = buckets.time[-33:], buckets.mean[-33:], buckets.weight[-33:]
    share = (time[1:-1] - time[:-2]) / np.maximum(time[2:] - time[:-2], TINY)
    between = value[:-2] + share * (value[2:] - value[:-2])
    return 1.2 * median(np.abs(value[1:-1] - between) * np.sqrt(weight[1:-1]))


def floor_above_troughs(found: Window, noise: float) -> tuple[float, float]:
    """How far the floor lies above the trough line, and the standard error of that.

    Noise drags troughs below the floor. Where it accounts for their depth, the floor is the
    mean. Where it does not (a sawtooth, a cycle), the floor is close to the troughs.
    """
    depth, troughs = found.depth, found.troughs
    by_jitter = found.reach_of(noise)
    by_raggedness = 1.7 * troughs.scatter * log(found.per_trough)
    explained = max(by_jitter, min(2.3 * by_jitter, by_raggedness))
    if found.only_climbs(noise):
        return depth, 0.0
    if depth <= explained:  # slow noise and a fast sawtooth look much alike
        return depth, 0.5 * max(0.0, depth - by_jitter)
    lift = min(depth, noise / 2 + depth * (explained / depth) ** 4 / 2)
    return lift, 0.8 * lift + 0.7 * min(troughs.scatter, depth)
