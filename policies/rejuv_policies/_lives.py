"""Samples of lives, some cut short, and the two estimates made from them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rejuv_policies import _numbers
from rejuv_policies._numbers import Floats, ParameterError

MAX_AGES = 1_000_000
_LEAST_SHAPE, _MOST_SHAPE = 0.05, 100.0
# Past this cumulative hazard, survival is lost in the rounding of 1.
_CERTAIN = 40.0


@dataclass(frozen=True, eq=False)
class Lives:
    """Ages at failure, and ages at which lives were cut short."""

    failures: ArrayLike
    censored: ArrayLike = ()


class Tally:
    """How many lives failed, and how many were cut short, at each distinct age."""

    def __init__(self, lives: Lives) -> None:
        failures = checked_ages("failures", lives.failures)
        censored = checked_ages("censored", lives.censored)
        self.ages, place = np.unique(np.append(failures, censored), return_inverse=True)
        if not self.ages.any():
            raise ParameterError("failures", "needs a life, failed or censored, longer than 0")
        self.failed, self.cut = (
            np.bincount(part, minlength=len(self.ages)).astype(np.float64)
            for part in (place[: len(failures)], place[len(failures) :])
        )


def checked_ages(key: str, values: ArrayLike, most: int = MAX_AGES) -> Floats:
    """A list of ages, or of a number for each age."""
    numbers = _numbers.array(key, values)
    if len(numbers) > most:
        raise ParameterError(key, f"may hold {most:,} ages at most, got {len(numbers):,}")
    return numbers


@dataclass(frozen=True, eq=False)
class Distribution:
    """A life's distribution, at the ages worth considering for rejuvenation."""

    ages: Floats
    failed: Floats
    """The probability of failure at or before each age."""
    uptime: Floats
    """The mean length of a life that is cut short at each age."""


def product_limit(ages: Floats, failed: Floats, cut: Floats) -> Distribution:
    at_risk = np.cumsum((failed + cut)[::-1])[::-1]
    survival = np.cumprod(1 - failed / at_risk)
    uptime = np.cumsum(np.diff(ages, prepend=0.0) * np.append(1.0, survival[:-1]))
    candidate = failed > 0
    candidate[-1] = True
    return Distribution(ages[candidate], 1 - survival[candidate], uptime[candidate])


def kaplan_meier(lives: Lives) -> Distribution:
    """The estimate at each age of failure, and at the greatest age seen."""
    tally = Tally(lives)
    return product_limit(tally.ages, tally.failed, tally.cut)


@dataclass(frozen=True)
class Weibull:
    scale: float
    shape: float

    def __post_init__(self) -> None:
        _numbers.positive("scale", self.scale, least=1e-200, most=1e200)
        _numbers.positive("shape", self.shape, least=_LEAST_SHAPE, most=_MOST_SHAPE)

    @property
    def mean(self) -> float:
        return self.scale * math.gamma(1 + 1 / self.shape)

    def at(self, ages: ArrayLike) -> Distribution:
        checked = _numbers.array("ages", ages)
        hazard = np.minimum(self._cumulative_hazard(checked), 3 * _CERTAIN)
        # The series of the incomplete gamma function; its terms peak near the hazard itself.
        terms = np.arange(1, 30 + 2 * math.ceil(hazard.max(initial=0)))
        series = 1 + np.cumprod(hazard[:, None] / (1 / self.shape + terms), axis=1).sum(axis=1)
        uptime = np.where(hazard < 3 * _CERTAIN, checked * np.exp(-hazard) * series, self.mean)
        return Distribution(checked, -np.expm1(-hazard), uptime)

    def log_likelihood(self, lives: Lives) -> float:
        ages, failed, ended = _positive_ages(lives)
        log_rate = math.log(self.shape / self.scale) + (self.shape - 1) * np.log(ages / self.scale)
        return float(failed @ log_rate - ended @ self._cumulative_hazard(ages))

    def _cumulative_hazard(self, ages: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return (ages / self.scale) ** self.shape


def _positive_ages(lives: Lives) -> tuple[Floats, Floats, Floats]:
    tally = Tally(lives)
    kept = tally.ages > 0
    if tally.failed[~kept].any():
        raise ParameterError("failures", "a Weibull life cannot fail at age 0")
    return tally.ages[kept], tally.failed[kept], (tally.failed + tally.cut)[kept]


def fit_weibull(lives: Lives, *, shape: float | None = None) -> Weibull:
    """The likeliest Weibull, with a shape from 0.05 to 100. Given `shape`, only the scale is fit.

    `shape=1` is the life that does not age, to compare with by `log_likelihood`.
    """
    ages, failed, ended = _positive_ages(lives)
    failures = float(failed.sum())
    if not failures:
        raise ParameterError("failures", "a Weibull fit needs at least one failure")
    logs = np.log(ages / ages[-1])
    if shape is None:
        shape = _likeliest_shape(logs, ended, float(failed @ logs) / failures)
    _numbers.positive("shape", shape, least=_LEAST_SHAPE, most=_MOST_SHAPE)
    log_scale = math.log(ages[-1]) + math.log(ended @ np.exp(shape * logs) / failures) / shape
    return Weibull(math.exp(min(max(log_scale, -450), 450)), shape)


def _likeliest_shape(logs: Floats, ended: Floats, mean_failure_log: float) -> float:
    """Newton's method on the profile likelihood, which is concave, inside a bracket."""
    low, high, shape = _LEAST_SHAPE, _MOST_SHAPE, 1.0
    for _ in range(100):
        weights = ended * np.exp(shape * logs)
        weights /= weights.sum()
        mean = float(weights @ logs)
        slope = 1 / shape + mean_failure_log - mean
        step = slope / (1 / shape**2 + float(weights @ (logs - mean) ** 2))
        low, high = (shape, high) if slope > 0 else (low, shape)
        if abs(step) < 1e-12 * shape or low >= high:
            break
        shape = min(shape + step, high) if shape + step > low else math.sqrt(low * high)
    return shape
