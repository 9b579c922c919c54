"""Straight lines through a few dozen points, and the rival shapes that may fit better."""

from itertools import pairwise
from math import sqrt
from typing import NamedTuple

import numpy as np

from rejuv.decide.estimate.floor.history import Floats

TINY = 1e-9  # of the signal's size: below this, differences are rounding


class Line(NamedTuple):
    """A least-squares line. Times run up to 1, which is now."""

    time: Floats
    value: Floats
    residual: Floats
    slope: float
    level: float  # at time 1
    scatter: float  # the residuals' standard deviation
    independent: float  # how many independent points the residuals are worth
    error: float  # the slope's standard error, given that

    def at(self, time: Floats) -> Floats:
        return self.level + self.slope * (time - 1)

    @property
    def doubt(self) -> float:
        """How far off the slope might be, at worst: about the 99.9th percentile."""
        freedom = max(self.independent - 2, 1.5)
        return self.error * (3.1 + 7 / freedom + 25 / freedom**2)


def line_through(time: Floats, value: Floats) -> Line:
    count = len(time)
    centre, height = float(time.sum()) / count, float(value.sum()) / count
    offset, residual = time - centre, value - height
    leverage = float(offset @ offset) or TINY
    slope = float(offset @ residual) / leverage
    residual -= slope * offset
    scatter = max(TINY, sqrt(float(residual @ residual) / max(count - 2, 1)))
    independent = count / _redundancy(residual)
    error = scatter * sqrt(count / independent / leverage)
    level = height + slope * (1 - centre)
    return Line(time, value, residual, slope, level, scatter, independent, error)


def _redundancy(residual: Floats) -> float:
    """How many of these residuals carry one residual's worth of news."""
    count = len(residual)
    memory = float(residual[1:] @ residual[:-1]) / (float(residual @ residual) + TINY**2)
    # Fitting a line to few points hides part of their correlation.
    memory = min(max(memory + (1 + 3 * memory) / count, 0.0), 0.99)
    return min((1 + memory) / (1 - memory), max(count / 3, 1))


def ends_astray(line: Line) -> bool:
    """Whether the last point is far out of keeping with the others."""
    last = float(line.residual[-1]) ** 2
    others = (float(line.residual @ line.residual) - last) / (len(line.time) - 2)
    return last > 16 * others + TINY**2


def bend(line: Line) -> float | None:
    """The time of the change point, if two lines fit far better than this one."""
    count = len(line.time)
    if count < 7:
        return None
    x, y = line.time - line.time[count // 2], line.residual
    before = np.array((np.ones(count), x, y, x * x, x * y)).cumsum(axis=1)
    sides = np.concatenate((before[:, 1:-2], before[:, -1:] - before[:, 1:-2]), axis=1)
    points, sum_x, sum_y, sum_xx, sum_xy = sides
    leverage = sum_xx - sum_x * sum_x / points + TINY**2
    explained = sum_y * sum_y / points + (sum_xy - sum_x * sum_y / points) ** 2 / leverage
    gains = explained[: count - 3] + explained[count - 3 :]
    best = int(gains.argmax())
    split, gain = best + 2, float(gains[best])
    unexplained = max(float(y @ y) - gain, count * TINY**2) / (count - 4)
    needed = 16 + 160 / (count - 4)
    if gain < needed * unexplained:
        return None
    left, right = line_through(x[:split], y[:split]), line_through(x[split:], y[split:])
    if gain < needed * unexplained * _redundancy(np.concatenate((left.residual, right.residual))):
        return None
    return float(line.time[split])


def is_steps(line: Line, rival: float) -> bool:
    """Whether up to three jumps between level stretches clearly beat the line, and `rival`.

    `rival` is the scatter about the best line that is known for the same signal.
    """
    count = len(line.time)
    if count < 6:
        return False
    value = line.value - line.value[count // 2]
    total = np.concatenate(([0.0], value.cumsum()))
    index = np.arange(count + 1)
    length = index - index[:, None]
    # The sum of squares that one level explains, for every stretch from i to j.
    explained = (total - total[:, None]) ** 2 / np.maximum(length, 1)
    explained[length < 0] = -np.inf
    best = [explained[0]]
    for _ in range(min(3, count // 4)):
        best.append((best[-1][:, None] + explained).max(axis=0))
    if value @ value - best.pop()[-1] > 0.6 * (count - 2) * min(rival, line.scatter) ** 2:
        return False
    edges = [count]
    for shorter in reversed(best):
        edges.append(int((shorter + explained[:, edges[-1]]).argmax()))
    # An uneven leak also has jumps, but it creeps up between them.
    offset = line.time.copy()
    for stop, start in pairwise((*edges, 0)):
        offset[start:stop] -= offset[start:stop].sum() / max(stop - start, 1)
    return float(offset @ value) < 0.25 * line.slope * float(offset @ offset)


def has_stalled(line: Line) -> bool:
    """Whether growth has paused for twice as long as it ever did, or for a third of the line."""
    time, value = line.time, line.value
    crawl, span = 0.35 * line.slope, float(time[-1] - time[0])
    waited = time[-1] - time[:-1]
    paused = (_slopes_to_end(line) < crawl) & (waited > span / 8)
    if not paused.any():
        return False
    longest = float(waited[paused][0])
    if longest > span / 3:
        return True
    # A wait before growth began is no precedent.
    begun = value > value[0] + 0.1 * line.slope * span
    earlier = begun & (time < time[-1] - 1.5 * longest)
    gained = np.interp(time[earlier] + longest / 2, time, value) - value[earlier]
    return not (gained < crawl * longest / 2).any()


def _slopes_to_end(line: Line) -> Floats:
    """The slope from each point but the last to the end."""
    x, y = line.time - line.time[-1], line.residual
    sums = np.array((np.ones(len(x)), x, y, x * x, x * y))[:, ::-1].cumsum(axis=1)
    points, sum_x, sum_y, sum_xx, sum_xy = sums[:, :0:-1]
    slopes: Floats = (sum_xy - sum_x * sum_y / points) / (sum_xx - sum_x**2 / points + TINY**2)
    return line.slope + slopes
