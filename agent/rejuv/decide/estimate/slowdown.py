"""Fit f = p^i - D(age) to a performance signal, where run i follows i warm rejuvenations.

D is a steady loss, and up to two ramps for a warm-up or a sudden turn. Load and the time of day
are fitted with it. The rest is noise and weather, a random walk that goes on through restarts, so
the more weather there is, the more D rests on the steps across them.
"""

from dataclasses import dataclass
from itertools import combinations
from math import log, sqrt, tau
from typing import NamedTuple

import numpy as np

from rejuv.decide.estimate.lives import YOUNGEST, Floats
from rejuv.decide.estimate.load import DAY
from rejuv.decide.estimate.performance import Columns

LEAST_POINTS = 6
LEAST_PERFORMANCE = 0.01
#: The variance that weather may add from one point to the next, against that of noise.
_WEATHERS = (1e-6, 3e-4, 0.01, 0.15, 2.0)
_LEAST_NOISE = 1e-3
_DEEP, _DEEPEST = 0.1, log(8)
#: A ramp must be called for by so many standard errors. From so many, a point is an outlier.
_RAMP, _MOST_RAMPS, _OUTLIER = 5.0, 2, 3.0
#: The likely size of each term for load and for the time of day.
_CONDITIONS = np.array([1.0, 1.0, 1.0, 0.3, 0.3, 0.1, 0.1])
_FIRST_RAMP = 3 + len(_CONDITIONS)


class Noise(NamedTuple):
    #: The standard deviation of a point of weight 1, and weather's share as above.
    scale: float
    weather: float
    #: The usual roughness, to which the scale belongs.
    rough: float

    def covariance(self, points: Columns) -> Floats:
        """In units of the scale, with the weather counted from the start of the last run."""
        gap = max(float(points.gap.max()), YOUNGEST)
        # A stormy stretch says less than a calm one.
        rough = 0.3 + 0.7 * np.minimum(points.rough / max(self.rough, _LEAST_NOISE**2), 300)
        waits = np.minimum(np.abs(np.diff(points.time, prepend=0.0)) / gap, 1e5)
        clock = np.cumsum(waits * rough)
        clock -= clock[points.run.round().argmax()]
        walk = (np.abs(clock) + np.abs(clock[:, None]) - np.abs(clock - clock[:, None])) / 2
        covariance: Floats = self.weather * walk + np.diag(rough / points.weight)
        return covariance


@dataclass(frozen=True)
class Slowdown:
    #: D at each of `ages`, which start at 0.
    ages: Floats
    loss: Floats
    #: None where no run followed a warm rejuvenation.
    restore: float | None
    restore_error: float
    #: The fall from the best performance to the oldest, over its standard error.
    certainty: float
    noise: Noise
    fresh_slowness: float
    mean_load: float
    effects: Floats

    def adjusted(self, points: Columns) -> Floats:
        """Slowness against fresh, with the effects of load and of the time of day taken out."""
        effect = self.effects @ _conditions(points, self.mean_load)
        adjusted: Floats = points.slowness - effect - self.fresh_slowness
        return adjusted

    @property
    def last_slope(self) -> float:
        return max(float((self.loss[-1] - self.loss[-2]) / (self.ages[-1] - self.ages[-2])), 0.0)

    def loss_at(self, age: Floats) -> Floats:
        beyond = np.maximum(age - self.ages[-1], 0) * self.last_slope
        loss: Floats = np.interp(age, self.ages, self.loss) + beyond
        return loss

    def own_pace(self, run: Columns) -> tuple[float, float]:
        """One run's loss of performance over the usual, and its standard error."""
        if len(run.age) < 4:
            return 1.0, 1e9
        left = (self.restore or 1.0) ** run.warm[0] - self.loss_at(run.age)
        design = np.array((-np.log(np.maximum(left, LEAST_PERFORMANCE)), np.ones(len(left))))
        precision, slowness = _inverse(self.noise.covariance(run)), self.adjusted(run)
        inverse = _inverse(design @ precision @ design.T + 1e-9 * np.eye(2))
        found = inverse @ design @ precision @ slowness
        residual = slowness - found @ design
        variance = max(residual @ precision @ residual / (len(left) - 2), self.noise.scale**2)
        return float(found[0]), sqrt(abs(float(variance * inverse[0, 0])))


def _inverse(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.inv(matrix), dtype=np.float64)


def _conditions(points: Columns, mean_load: float) -> Floats:
    load = points.load / mean_load if mean_load > 0 else np.ones(len(points.load))
    squared = points.load_squared / mean_load**2 if mean_load > 0 else load
    # Latency rises ever faster with load, and throughput in proportion to it.
    busy = np.maximum(load, 0.01)
    mean_log = np.log(busy) - np.minimum((squared - load**2) / busy**2, 2) / 2
    terms = [load - 1, squared - 2 * load + 1, mean_log]
    timed = (points.gap > 0) & (not mean_load)  # where load is read, it is the daily cycle
    for cycles in (1, 2):
        # A point is a mean over its width.
        width = np.sinc(cycles * points.weight * points.gap / DAY) * timed
        angle = tau * cycles * points.time / DAY
        terms += [width * np.cos(angle), width * np.sin(angle)]
    return np.array(terms)


def fit(points: Columns) -> Slowdown | None:
    """None until there is something to fit, and for readings too wild to fit."""
    if len(points.age) < LEAST_POINTS or np.ptp(points.age) < YOUNGEST:
        return None
    # Past a collapse, how much slower it gets decides nothing, and would swamp the fit.
    usual = np.sort(points.slowness)[len(points.age) // 10]
    points = points._replace(slowness=np.minimum(points.slowness, usual + _DEEPEST))
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise"):
            found = _Regression(points, steady=True)
            if found.theta[1] > _DEEP:
                # A steady loss that deep may be a poor likeness of a sudden one.
                found = max(found, _Regression(points, steady=False), key=lambda one: one.score)
            return found.result()
    except (np.linalg.LinAlgError, ArithmeticError):
        return None


class _Regression:
    """The parameters: fresh slowness, the steady loss, -log p, the conditions, then the ramps."""

    def __init__(self, points: Columns, steady: bool) -> None:
        self.points, self.age = points, points.age / points.age.max()
        self.mean_load = float(points.load.mean())
        self.conditions = _conditions(points, self.mean_load)
        self.ramps: list[tuple[float, float]] = []
        self.steady = steady
        self.inverted: dict[float, tuple[Floats, float]] = {}
        self.theta = np.zeros(_FIRST_RAMP)
        changes = np.abs(np.diff(points.slowness)) * np.sqrt(points.weight[1:])
        self.unit = max(float(np.median(changes)), _LEAST_NOISE)
        self.noise = Noise(self.unit, _WEATHERS[0], float(np.median(points.rough)))
        self._choose_weather()
        while len(self.ramps) < _MOST_RAMPS and (ramp := self._best_ramp()):
            self.ramps.append(ramp)
            self.theta = np.append(self.theta, 0.0)
            self._choose_weather()

    def result(self) -> Slowdown:
        if self.steady and self.theta[_FIRST_RAMP:].clip(0).any():
            # Beside a sudden turn, a doubtful steady loss would only bring restarts forward.
            self.steady = self.theta[1] > 3 * self.noise.scale * sqrt(abs(self.inverse[1, 1]))
            self._solve(self.precision, 2)
        self._discount_outliers()
        theta, covariance = self.theta, self.noise.scale**2 * self.inverse
        ages = np.unique([*np.linspace(0, 1, 13), *np.ravel(self.ramps)])
        left = np.maximum(1 - theta[1] * ages, LEAST_PERFORMANCE)
        ramps = _ramps(ages, self.ramps)
        slowness = theta[_FIRST_RAMP:] @ ramps - np.log(left)
        best = int(slowness.argmin())
        contrast = np.zeros(len(theta))
        contrast[1] = 1 / left[-1] - ages[best] / left[best]
        contrast[_FIRST_RAMP:] = ramps[:, -1] - ramps[:, best]
        error = sqrt(abs(float(contrast @ covariance @ contrast)))
        return Slowdown(
            ages=ages * self.points.age.max(),
            loss=1 - np.exp(slowness[best] - slowness),
            restore=float(np.exp(-theta[2])) if np.count_nonzero(self.points.warm) >= 2 else None,
            restore_error=sqrt(abs(float(covariance[2, 2]))),
            certainty=float(slowness[-1] - slowness[best]) / error if error else 0.0,
            noise=self.noise,
            fresh_slowness=float(theta[0] + slowness[best]),
            mean_load=self.mean_load,
            effects=theta[3:_FIRST_RAMP],
        )

    def _solve(self, precision: Floats, steps: int) -> float:
        """Gauss-Newton under this noise. Returns twice the log likelihood, less its volume."""
        points, theta = self.points, self.theta
        self.precision = precision
        linear = np.vstack((self.conditions, _ramps(self.age, self.ramps)))
        prior = np.full(len(theta), 1e-9)
        prior[1] = 1e-9 if self.steady else 1e12
        prior[2:_FIRST_RAMP] = (self.unit / np.append(3.0, _CONDITIONS)) ** 2
        for step in range(steps + 1):
            start = np.exp(-np.minimum(theta[2] * points.warm, 4.0))
            left = np.maximum(start - theta[1] * self.age, start / 20)
            self.residual = points.slowness - theta[0] + np.log(left) - theta[3:] @ linear
            self.design = np.vstack(
                (np.ones(len(left)), self.age / left, start * points.warm / left, linear)
            )
            weighted = self.design @ self.precision
            self.inverse = np.linalg.inv(weighted @ self.design.T + np.diag(prior))
            if step < steps:
                theta += self.inverse @ (weighted @ self.residual - prior * theta)
                theta[1:3] = min(max(theta[1], -3.0), 0.95), min(max(theta[2], 0.0), 4.0)
        freedom = max(len(self.age) - 2 - len(self.ramps), 1)
        energy = float(self.residual @ self.precision @ self.residual + theta[2:] ** 2 @ prior[2:])
        scale = max(sqrt(abs(energy) / freedom), _LEAST_NOISE)
        self.noise = self.noise._replace(scale=scale)
        return -2 * freedom * log(scale) + float(np.linalg.slogdet(self.inverse)[1])

    def _choose_weather(self) -> None:
        def likelihood(weather: float) -> float:
            self.noise = self.noise._replace(weather=weather)
            if weather not in self.inverted:
                covariance = self.noise.covariance(self.points)
                self.inverted[weather] = _inverse(covariance), np.linalg.slogdet(covariance)[1]
            precision, volume = self.inverted[weather]
            return self._solve(precision, 2) - volume

        likelihood(max(_WEATHERS, key=likelihood))
        # Against a fit with other terms, each ramp must pay for itself.
        rough = self.inverted[self.noise.weather][1]
        self.score = -2 * len(self.age) * log(self.noise.scale) - rough - _RAMP**2 * len(self.ramps)

    def _best_ramp(self) -> tuple[float, float] | None:
        ages = np.unique([0.0, *self.age])
        marks = np.floor(8 * ages + 1.5 * np.log(ages + 1e-4))
        marks = np.unique([*ages[np.unique(marks, return_index=True)[1]], 1.0]).tolist()
        steepest = np.diff(self.points.slowness).argsort()[-3:]
        steps = [(self.age[i], self.age[i + 1]) for i in steepest if self.age[i] < self.age[i + 1]]
        gain, (begin, end) = self._best_of([*combinations(marks, 2), *steps])
        freedom, energy = len(self.age) - 7 - len(self.ramps), self.noise.scale**2
        for _ in range(2 * (gain > 4 * energy)):
            _, (begin, end) = self._best_of([(age, end) for age in ages.tolist() if age < end])
            gain, (begin, end) = self._best_of(
                [(begin, age) for age in ages.tolist() if age > begin]
            )
        unexplained = max((freedom + 5) * energy - gain, _LEAST_NOISE**2)
        return (begin, end) if gain * freedom > _RAMP**2 * unexplained else None

    def _best_of(self, pairs: list[tuple[float, float]]) -> tuple[float, tuple[float, float]]:
        """The ramp that explains the most, and how much."""
        ramps = _ramps(self.age, pairs)
        ramps -= ramps @ (self.precision @ self.design.T) @ self.inverse @ self.design
        weighted = ramps @ self.precision
        rises = weighted @ self.residual
        # Only a warm-up gets faster with age.
        gains = np.where([begin > 0 for begin, _ in pairs], rises.clip(0), rises) ** 2
        gains /= np.abs((weighted * ramps).sum(axis=1)) + 1e-6
        return float(gains.max()), pairs[gains.argmax()]

    def _discount_outliers(self) -> None:
        """Let a lone point, or the weather from some point on, move as far as it seems to."""
        covariance, count = self.noise.covariance(self.points), len(self.age)
        shapes = np.vstack((np.eye(count), np.tri(count)[:-1]))
        for _ in range(3):
            weighted = np.vstack((self.precision, self.precision.cumsum(axis=0)[:-1]))
            leverage = (weighted * shapes).sum(axis=1)
            sizes = weighted @ self.residual / leverage
            scores = np.abs(sizes) * np.sqrt(np.abs(leverage)) / self.noise.scale
            if not (odd := scores > max(_OUTLIER, 0.6 * scores.max())).any():
                break
            moved = shapes[odd] * (sizes[odd] / self.noise.scale)[:, None]
            covariance += moved.T @ moved
            self._solve(_inverse(covariance), 1)


def _ramps(ages: Floats, ends: list[tuple[float, float]]) -> Floats:
    begin, end = np.reshape(ends, (-1, 2)).T[:, :, None]
    ramps: Floats = np.clip((ages - begin) / (end - begin), 0, 1)
    return ramps
