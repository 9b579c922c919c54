"""At which age to rejuvenate: the total-time-on-test method of Iwamoto, Dohi and Kaio.

The best age gives the most uptime for its cost. Ages need not be whole numbers.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rejuv_policies import _lives, _numbers
from rejuv_policies._lives import Distribution, Lives, Weibull, fit_weibull, kaplan_meier
from rejuv_policies._numbers import Floats, ParameterError

__all__ = [
    "Costs",
    "Distribution",
    "Interval",
    "Lives",
    "Solution",
    "Weibull",
    "bootstrap",
    "effectiveness",
    "fit_weibull",
    "from_pmf",
    "from_stages",
    "kaplan_meier",
    "solve",
]

_MAX_STAGE_AGES = 50_000
# Probabilities typed to a few digits do not add up exactly.
_ROUNDING = 1e-3


@dataclass(frozen=True, kw_only=True)
class Costs:
    """The whole cost of one failure, and of one rejuvenation."""

    failure: float
    rejuvenation: float
    rejuvenate_after_recovery: bool = False

    def __post_init__(self) -> None:
        _numbers.non_negative("failure", self.failure)
        _numbers.positive("rejuvenation", self.rejuvenation)
        if not self.rejuvenate_after_recovery:
            _numbers.positive("failure", self.failure)

    @property
    def beta(self) -> float:
        """The tangent starts at (−β, 0). Infinite when failing costs nothing extra."""
        return self.rejuvenation / self._extra if self._extra > 0 else math.inf

    @property
    def _extra(self) -> float:
        return self.failure - (0 if self.rejuvenate_after_recovery else self.rejuvenation)

    def _of_a_life(self, failed: Floats | float) -> Floats:
        # Rounding loses a failure's cost altogether beside a far greater one of rejuvenating.
        least = min(self.failure, self.rejuvenation)
        return np.maximum(self.rejuvenation + self._extra * failed, least)


@dataclass(frozen=True)
class Solution:
    period: float | None
    """The age at which to rejuvenate. None means never."""
    effectiveness: float
    """Uptime per unit of cost."""
    effectiveness_if_never: float
    """For a sample, as far as its greatest age can tell."""


@dataclass(frozen=True)
class Interval:
    period: tuple[float | None, float | None]
    """None means never."""
    effectiveness: tuple[float, float]
    never_share: float
    """The share of the resamples whose answer was never."""


def from_pmf(pmf: ArrayLike) -> Distribution:
    """`pmf[n]` is the probability that a life lasts n steps."""
    mass = _checked_pmf("pmf", pmf, _lives.MAX_AGES)
    if len(mass) == 1:
        raise ParameterError("pmf", "every life ends at age 0")
    survival = np.cumsum(mass[::-1])[::-1][1:]
    ages = np.arange(1.0, len(mass))
    return Distribution(ages, np.cumsum(mass)[1:], np.cumsum(survival))


def from_stages(onset_pmf: ArrayLike, failure_pmf: ArrayLike) -> Distribution:
    """A life of two stages: until it becomes prone to failure, and from then until it fails."""
    onset = _checked_pmf("onset_pmf", onset_pmf, _MAX_STAGE_AGES)
    failure = _checked_pmf("failure_pmf", failure_pmf, _MAX_STAGE_AGES)
    if len(onset) == len(failure) == 1:
        raise ParameterError("failure_pmf", "every life ends at age 0")
    return from_pmf(np.convolve(onset, failure))


def _checked_pmf(key: str, values: ArrayLike, most: int) -> Floats:
    mass = _lives.checked_ages(key, values, most)
    total = float(mass.sum())
    if abs(total - 1) > _ROUNDING * (1 + 1e-9):
        raise ParameterError(key, f"probabilities must add up to 1, got {total:g}")
    return mass[: np.flatnonzero(mass)[-1] + 1] / total


def effectiveness(life: Distribution, costs: Costs) -> Floats:
    """Uptime per unit of cost, for rejuvenation at each of `life.ages`."""
    return life.uptime / costs._of_a_life(life.failed)


def solve(life: Distribution | Weibull, costs: Costs) -> Solution:
    """The best age. Ties go to the later one, and the greatest age of all means never."""
    if isinstance(life, Weibull):
        return _solve_weibull(life, costs)
    scores = effectiveness(life, costs)
    best = _numbers.last_best(scores)
    period = None if best == len(scores) - 1 else float(life.ages[best])
    return Solution(period, float(scores[best]), float(scores[-1]))


def _solve_weibull(life: Weibull, costs: Costs) -> Solution:
    if_never = life.mean / float(costs._of_a_life(1.0))
    hazard = _tangent_hazard(life.shape, costs.beta)
    if hazard is None:
        return Solution(None, if_never, if_never)
    period = life.scale * hazard ** (1 / life.shape)
    # At the tangent, effectiveness is 1 / (extra cost × hazard rate).
    return Solution(period, period / (costs._extra * life.shape * hazard), if_never)


def _tangent_hazard(shape: float, beta: float) -> float | None:
    """The cumulative hazard at which hazard rate × uptime − failure probability reaches β."""

    def excess(hazard: float) -> tuple[float, float]:
        term = series = 1.0
        count = 0
        while term > 1e-17 * series:
            count += 1
            term *= hazard / (1 / shape + count)
            series += term
        rate_by_uptime = shape * hazard * math.exp(-hazard) * series
        slope = (1 - 1 / shape) * rate_by_uptime / hazard
        return rate_by_uptime + math.expm1(-hazard) - beta, slope

    # So few lives reach a greater hazard that rejuvenating them would be a tie with never.
    if shape <= 1 or excess(-math.log(_numbers.TIE))[0] <= 0:
        return None
    # The function is concave, so Newton's method climbs to the root from below.
    hazard = beta / (shape - 1)
    for _ in range(100):
        value, slope = excess(hazard)
        if -value <= 1e-13 * slope * hazard:
            break
        hazard -= value / slope
    return hazard


def bootstrap(
    lives: Lives, costs: Costs, *, confidence: float = 0.95, resamples: int = 1000, seed: int = 0
) -> Interval:
    """Percentile intervals for the Kaplan-Meier answer, from lives drawn with replacement."""
    _numbers.positive("confidence", confidence, most=1)
    _numbers.whole("resamples", resamples, least=1, most=1_000_000)
    _numbers.whole("seed", seed, least=0, most=2**64)
    tally = _lives.Tally(lives)
    counts = np.append(tally.failed, tally.cut)
    size, shares = round(counts.sum()), counts / counts.sum()
    random = np.random.default_rng(seed)
    answers = np.empty((resamples, 2))
    for answer in answers:
        failed, cut = random.multinomial(size, shares).reshape(2, -1).astype(np.float64)
        drawn = failed + cut > 0
        found = solve(_lives.product_limit(tally.ages[drawn], failed[drawn], cut[drawn]), costs)
        answer[:] = math.inf if found.period is None else found.period, found.effectiveness
    tail = math.floor(resamples * (1 - confidence) / 2)
    periods, scores = np.sort(answers, axis=0)[[tail, -1 - tail]].T.tolist()
    low, high = (None if math.isinf(period) else period for period in periods)
    return Interval((low, high), (scores[0], scores[1]), float(np.isinf(answers[:, 0]).mean()))
