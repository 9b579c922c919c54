"""How many warm rejuvenations between cold ones: the model of Guo, Wu, Hua, Lautner and Ren.

Performance falls from 1. At a threshold one rejuvenates: n times warm, then once cold. Run i of
that pattern starts where the curve has fallen to `restore` to the power i.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rejuv_policies import _numbers
from rejuv_policies._curve import Curve
from rejuv_policies._numbers import TIE, Floats, ParameterError

__all__ = ["MAX_WARM_COUNT", "Model", "Solution", "solve"]

MAX_WARM_COUNT = 10_000
# With a threshold of 0 every warm count is allowed; runs that start lower than this are not tried.
_NEGLIGIBLE = 1e-6

_Counts = NDArray[np.int64]


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """Give `decay`, the performance lost per unit time, or `performance_curve`.

    The curve is pairs of time and performance, joined by straight lines. If its last two values
    are equal it stays there for ever; otherwise no threshold may lie below its end.
    """

    restore: float
    warm_time: float
    cold_time: float
    decay: float | None = None
    performance_curve: ArrayLike | None = None
    longevity: float | None = None


@dataclass(frozen=True)
class Solution:
    threshold: float | None
    """The performance at which to rejuvenate. None means never."""
    warm_count: int
    average_performance: float
    performance_by_warm_count: tuple[float, ...]
    """At this threshold, from 0 (cold only) up."""


class _Patterns:
    """Every pattern whose runs all start at or above `lowest`."""

    def __init__(self, model: Model, curve: Curve, lowest: float) -> None:
        self.model, self.curve = model, curve
        self.counts = np.arange(_most_warm(model.restore, lowest) + 1)
        self.starts = np.maximum(float(model.restore) ** self.counts, lowest)
        self._start_time = curve.first_at(self.starts)
        self._start_supply = curve.supply(self._start_time)
        self._skipped_time = np.append(0.0, np.cumsum(self._start_time))
        self._skipped_supply = np.append(0.0, np.cumsum(self._start_supply))

    def average(self, count: _Counts, threshold: Floats, longevity: float | None) -> Floats:
        """Average performance, with `count` and `threshold` broadcast together."""
        end = self.curve.last_at(threshold)
        end_supply = self.curve.supply(end)
        downtime = count * self.model.warm_time + self.model.cold_time
        length = (count + 1) * end - self._skipped_time[count + 1] + downtime
        supply = (count + 1) * end_supply - self._skipped_supply[count + 1]
        # A pattern of no length restarts at no cost all the time, and so holds the threshold.
        instant = length < _numbers.SMALLEST**2
        length = np.where(instant, 1.0, length)
        if longevity is None:
            return np.where(instant, threshold, supply / length)
        whole, rest = np.divmod(longevity, length)
        run = self._run_at(rest, count, end)
        reached = np.minimum(self._start_time[run] + rest - self._begin(run, end), end)
        unfinished = run * end_supply - self._skipped_supply[run + 1] + self.curve.supply(reached)
        return np.where(instant, threshold, (whole * supply + unfinished) / longevity)

    def _begin(self, run: _Counts, end: Floats) -> Floats:
        begin: Floats = run * (end + self.model.warm_time) - self._skipped_time[run]
        return begin

    def _run_at(self, time: Floats, count: _Counts, end: Floats) -> _Counts:
        run = np.zeros(time.shape, dtype=np.int64)
        for bit in reversed(range(int(count.max()).bit_length())):
            later = np.minimum(run + (1 << bit), count)
            run = np.where(self._begin(later, end) <= time, later, run)
        return run

    def steady_optimum(self, lowest: float) -> tuple[float, float]:
        """The best threshold with no longevity, and its average.

        Running on pays while performance is above the average, so the best threshold equals
        the average it yields. Iterating that (Dinkelbach's method) converges in a few steps.
        """
        threshold, average = lowest, 0.0
        for _ in range(100):
            allowed = self.counts[self.starts >= threshold]
            average = float(self.average(allowed, np.array(threshold), None).max())
            if average <= threshold * (1 + TIE):
                break
            threshold = min(average, 1.0)
        return threshold, average

    def finite_optimum(self, lowest: float, longevity: float) -> tuple[float, float]:
        """The unfinished last pattern gives many local peaks: scan, then close in on the best."""
        steady, _ = self.steady_optimum(lowest)
        grid = np.append(np.linspace(lowest, 1, 1025), steady)
        spread = np.geomspace(1, len(self.counts), 96).round().astype(np.int64) - 1
        counts = np.union1d(self.counts[:32], spread)
        scores = self._allowed_average(counts[:, None], grid, longevity)
        rows, columns = np.unravel_index(np.argsort(-scores, axis=None)[:48], scores.shape)
        count, centre, width = counts[rows, None], grid[columns], (1 - lowest) / 1024
        for _ in range(8):
            near = np.clip(centre[:, None] + np.linspace(-width, width, 17), lowest, 1)
            scores = self._allowed_average(count, near, longevity)
            centre, width = near[np.arange(len(near)), scores.argmax(axis=1)], width / 8
        return float(centre[scores.max(axis=1).argmax()]), float(scores.max())

    def _allowed_average(self, count: _Counts, threshold: Floats, longevity: float) -> Floats:
        start = self.starts[count]
        average = self.average(count, np.minimum(threshold, start), longevity)
        return np.where(threshold <= start, average, -1.0)


def _most_warm(restore: float, threshold: float) -> int:
    if restore == 0:
        return 0
    if restore == 1:
        return MAX_WARM_COUNT
    # The margin keeps the count at which a run starts exactly at the threshold.
    exact = math.log(threshold or _NEGLIGIBLE) / math.log(restore)
    return min(math.floor(exact + 1e-9), MAX_WARM_COUNT)


def _checked_curve(model: Model) -> Curve:
    _numbers.non_negative("restore", model.restore, most=1)
    _numbers.non_negative("warm_time", model.warm_time)
    _numbers.non_negative("cold_time", model.cold_time)
    if model.longevity is not None:
        _numbers.positive("longevity", model.longevity)
    if model.decay is not None and model.performance_curve is None:
        _numbers.non_negative("decay", model.decay)
        return Curve.linear(model.decay)
    if model.decay is None and model.performance_curve is not None:
        return Curve.through(model.performance_curve)
    raise ParameterError("decay", "give exactly one of decay and performance_curve")


def solve(model: Model, *, threshold: float | None = None, floor: float = 0.0) -> Solution:
    """The best warm count at `threshold`; with none, the best threshold from `floor` up too."""
    curve = _checked_curve(model)
    _numbers.non_negative("floor", floor, most=1)
    if threshold is None:
        threshold = _best_threshold(model, curve, floor)
    _numbers.non_negative("threshold", threshold, most=1)
    if threshold < floor:
        raise ParameterError("threshold", f"{threshold:g} is below the floor, {floor:g}")
    if curve.settles and threshold <= curve.lowest:
        untouched = _untouched(curve, model.longevity)
        return Solution(None, 0, untouched, (untouched,))
    if threshold < curve.lowest:
        cause = f"performance_curve ends at {curve.lowest:g}, before it falls to {threshold:g}"
        raise ParameterError("threshold", cause)
    patterns = _Patterns(model, curve, max(threshold, curve.lowest))
    averages = patterns.average(patterns.counts, np.array(float(threshold)), model.longevity)
    best = _numbers.first_best(averages)
    return Solution(float(threshold), best, float(averages[best]), tuple(averages.tolist()))


def _untouched(curve: Curve, longevity: float | None) -> float:
    if longevity is None:
        return curve.lowest
    return float(curve.supply(np.array(float(longevity)))) / longevity


def _best_threshold(model: Model, curve: Curve, floor: float) -> float:
    lowest = max(floor, curve.lowest)
    may_leave_alone = curve.settles and floor <= curve.lowest
    if may_leave_alone:
        lowest = min(lowest + TIE, 1.0)
    patterns = _Patterns(model, curve, lowest)
    if model.longevity is None:
        threshold, average = patterns.steady_optimum(lowest)
    else:
        threshold, average = patterns.finite_optimum(lowest, model.longevity)
    if may_leave_alone and average <= _untouched(curve, model.longevity) * (1 + TIE):
        return curve.lowest
    return threshold
