"""Fit f = p^i - D(age) to a performance signal, where run i follows i warm rejuvenations.

D is piecewise linear. Load multiplies slowness by a smooth factor, fitted at the same time, so
whatever load could explain is not held against age.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from rejuv.decide.learn.lives import YOUNGEST, Floats
from rejuv.decide.learn.performance import Columns

LEAST_POINTS = 6
LEAST_PERFORMANCE = 0.01
_STEPS = 4
#: The curve may turn sharply at an age where that is called for by so many standard errors.
_KNEE, _MOST_KNEES = 4.5, 2
#: The weight of 30 readings.
_LASTING = 10


@dataclass(frozen=True)
class Slowdown:
    #: D at each of `ages`, which start at 0. It is below 0 while a service warms up.
    ages: Floats
    loss: Floats
    #: None where no run followed a warm rejuvenation.
    restore: float | None
    restore_error: float
    #: The fall from the best performance to the oldest, over its standard error.
    certainty: float
    #: The standard deviation of a point of weight 1, as a share of its performance.
    noise: float
    fresh_slowness: float
    mean_load: float
    load_effect: tuple[float, float]

    def performance(self, points: Columns) -> Floats:
        """f at each point, with the effect of load taken out."""
        by_load = np.array(self.load_effect) @ _load_terms(points, self.mean_load)
        performance: Floats = np.exp(np.minimum(self.fresh_slowness + by_load - points.slowness, 8))
        return performance

    @property
    def last_slope(self) -> float:
        return max(float((self.loss[-1] - self.loss[-2]) / (self.ages[-1] - self.ages[-2])), 0.0)

    def loss_at(self, age: Floats) -> Floats:
        beyond = np.maximum(age - self.ages[-1], 0) * self.last_slope
        loss: Floats = np.interp(age, self.ages, self.loss) + beyond
        return loss


def _load_terms(points: Columns, mean: float) -> Floats:
    if mean <= 0:
        return np.zeros((2, len(points.load)))
    load = points.load / mean
    return np.array([load - 1, points.load_squared / mean**2 - 2 * load + 1])


def _knots(ages: Floats, knees: list[float]) -> Floats:
    ordered = np.sort(ages)
    segments = min(len(ages) // 6, 4)
    knots = [0.0]
    for age in ordered[np.arange(1, segments) * len(ages) // segments].tolist():
        if 1.2 * knots[-1] < age < ordered[-1] / 1.2 and all(
            not knee / 1.2 < age < knee * 1.2 for knee in knees
        ):
            knots.append(age)
    return np.unique([*knots, *knees, ordered[-1]])


def fit(points: Columns, *, sharp: bool) -> Slowdown | None:
    """None until there is something to fit, and for readings too wild to fit.

    A `sharp` curve may have knees. It can also mimic load, so it is no evidence of aging.
    """
    if len(points.age) < LEAST_POINTS or np.ptp(points.age) < YOUNGEST:
        return None
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise"):
            knees: list[float] = []
            found, knee = _gauss_newton(points, knees)
            while sharp and knee and len(knees) < _MOST_KNEES:
                knees.append(knee)
                found, knee = _gauss_newton(points, knees)
            return found
    except (np.linalg.LinAlgError, ArithmeticError):
        return None


def _gauss_newton(points: Columns, knees: list[float]) -> tuple[Slowdown, float | None]:
    """Least squares with Huber's weights, and the age at which the curve misses a sharp turn."""
    knots = _knots(points.age, knees)
    smooth = ~np.isin(knots, knees)
    # The parameters: fresh speed, the slope of each segment, log p, and two for load.
    ramps = np.clip(points.age, knots[:-1, None], knots[1:, None]) - knots[:-1, None]
    ramps /= knots[-1]
    slopes = slice(1, len(knots))
    mean_load = float(points.load.mean())
    load = _load_terms(points, mean_load)
    centre = float(np.median(points.slowness))
    relative = np.clip(centre - points.slowness, -8, 8)
    # A long point is not that much surer than a short one: slowness also wanders.
    base = np.minimum(points.weight, 8 * points.weight.mean())
    weights, scale = base, 1.0
    theta = np.zeros(len(knots) + 3)
    theta[0] = np.exp(relative[points.age <= knots[1]]).mean()
    for step in range(_STEPS):
        speed = np.exp(relative + np.clip(theta[-2:] @ load, -4, 4))
        start = np.exp(theta[-3] * points.warm)
        model = theta[0] * start - theta[slopes] @ ramps
        size = np.maximum(model if step else speed, 0.1 * theta[0])
        residual = (speed - model) / size
        design = np.vstack((start, -ramps, theta[0] * start * points.warm, -size * load)) / size
        if step:
            scale = max(1.5 * float(np.median(np.abs(residual) * base**0.5)), 1e-4)
            weights = base / np.maximum(np.abs(residual) * base**0.5 / (2 * scale), 1)
        prior = _prior(theta, scale if step else 0.02, smooth)
        precision = (design * weights) @ design.T + prior
        theta += np.linalg.solve(precision, design @ (weights * residual) - prior @ theta)
        theta[0], theta[-3] = max(theta[0], 1e-6), min(max(theta[-3], -5.0), 0.0)
    widths = np.diff(knots) / knots[-1]
    loss = np.append(0.0, np.cumsum(theta[slopes] * widths))
    best = int(loss.argmin())
    contrast = np.zeros_like(theta)
    contrast[slopes] = widths * (np.arange(len(widths)) >= best)
    inverse = np.linalg.inv(precision)
    ages = np.unique(points.age)[1:-1]
    ages = ages[np.diff(np.log(ages + YOUNGEST) // 0.08, prepend=-np.inf) > 0]
    hinges = np.maximum(points.age - ages[:, None], 0) / (knots[-1] * size)
    hinges -= (hinges * weights) @ design.T @ inverse @ design
    scores = np.abs(hinges @ (weights * residual)) / (hinges**2 @ weights + 1e-12) ** 0.5
    knee = float(ages[scores.argmax()]) if scores.max(initial=0) > _KNEE * scale else None
    scale *= _inflation(residual * weights**0.5, len(theta) - 2)
    covariance = scale**2 * inverse
    error = abs(float(contrast @ covariance @ contrast)) ** 0.5
    peak = float(theta[0] - loss[best])
    found = Slowdown(
        ages=knots,
        loss=(loss - loss[best]) / peak,
        restore=float(np.exp(theta[-3])) if np.count_nonzero(points.warm) >= 2 else None,
        restore_error=abs(float(covariance[-3, -3])) ** 0.5,
        certainty=float(loss[-1] - loss[best]) / error if error else 0.0,
        noise=scale,
        fresh_slowness=centre - float(np.log(peak)),
        mean_load=mean_load,
        load_effect=(float(theta[-2]), float(theta[-1])),
    )
    return found, knee


def _prior(theta: Floats, noise: float, smooth: NDArray[np.bool_]) -> Floats:
    """Precision, in units of a point's: slopes change gently, and load's effect is moderate."""
    prior = np.diag([1e-9] * (len(theta) - 3) + [1e-6, noise**2, noise**2])
    slopes = theta[1:-3]
    stiffness = (noise / max(0.3 * abs(float(slopes.mean())), 0.002 * theta[0])) ** 2
    for index in np.flatnonzero(smooth[1:-1]) + 1:
        prior[index : index + 2, index : index + 2] += stiffness * np.array([[1, -1], [-1, 1]])
    return prior


def _inflation(residual: Floats, parameters: int) -> float:
    """How much wider errors are than they look, for few points and for correlated ones."""
    energy = float(residual @ residual)
    correlation = min(max(float(residual[1:] @ residual[:-1]) / energy, 0), 0.8) if energy else 0
    few = len(residual) / max(len(residual) - parameters, 1)
    return float((few * (1 + correlation) / (1 - correlation)) ** 0.5)


def lasting_fall(run: Columns, performance: Floats) -> float:
    """How many times better the run once was than all through its last 30 readings or more."""
    count = max(int(np.searchsorted(np.cumsum(run.weight[::-1]), _LASTING)) + 1, 2)
    earlier = performance[:-count]
    return max(float(earlier.max(initial=0.0) / max(performance[-count:].max(), 1e-300)), 1.0)


def steady_fall(performance: Floats) -> float:
    """The greatest fall up to the end that went on all the way, as a step's does not."""
    greatest = 0.0
    for count in {len(performance), len(performance) // 2, min(len(performance), 8)}:
        if count >= 8:
            quarters = [float(np.median(part)) for part in np.array_split(performance[-count:], 4)]
            falls = [earlier - later for earlier, later in pairwise(quarters)]
            if min(falls) > 0.1 * sum(falls) > 0:
                greatest = max(greatest, 4 / 3 * sum(falls))
    return greatest
