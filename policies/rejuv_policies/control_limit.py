"""At which level of wear to rejuvenate: the semi-Markov decision process of Eto and Dohi (2006).

Levels 0..s only rise, and level s+1 is failure. Rejuvenation and recovery both lead to level 0.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rejuv_policies import _numbers
from rejuv_policies._numbers import TIE, Floats, ParameterError

__all__ = [
    "Assumptions",
    "Iteration",
    "Model",
    "Solution",
    "assumptions",
    "solve",
    "sweep",
    "value_iteration",
]

_MAX_LEVELS = 1000


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """`rates[i][j]` leads from level i to j > i; its last column is failure.

    Costs are per unit time. `running_cost` and `rejuvenation_time` are one number a level, or
    one number for all.
    """

    rates: ArrayLike
    running_cost: ArrayLike
    rejuvenation_time: ArrayLike
    recovery_time: float
    rejuvenation_cost: float
    recovery_cost: float


@dataclass(frozen=True)
class Solution:
    limit: int
    """The best rule "rejuvenate at this level or above". The number of levels means never."""
    cost_rate: float
    cost_rate_by_limit: tuple[float, ...]
    """For the limits 1, 2, ... and, last, never."""
    rejuvenate: tuple[bool, ...]
    """The best decision at each level, which need not be a limit."""
    optimal_cost_rate: float
    """The cost of following `rejuvenate`."""


@dataclass(frozen=True)
class Iteration:
    rejuvenate: tuple[bool, ...]
    lower: float
    upper: float
    """The optimal cost rate lies between `lower` and `upper`."""
    steps: int
    converged: bool


@dataclass(frozen=True)
class Assumptions:
    """When all of these hold, some control limit is optimal among all policies."""

    exit_rate_rises: bool
    jumps_worsen: bool
    recovery_is_slowest: bool
    level_cost_rises: bool
    net_level_cost_rises: bool
    costs_are_ordered: bool


class _Chain:
    """A checked model: what each stay and each stop costs, and how long it takes."""

    def __init__(self, model: Model) -> None:
        rates = _checked_rates(model.rates)
        self.levels = len(rates)
        running_cost = self._by_level("running_cost", model.running_cost)
        rejuvenation_time = self._by_level("rejuvenation_time", model.rejuvenation_time)
        for key in ("recovery_time", "rejuvenation_cost", "recovery_cost"):
            _numbers.non_negative(key, getattr(model, key))
        self.stay_time: Floats = 1 / rates.sum(axis=1)
        self.stay_cost = running_cost * self.stay_time
        self.jumps = rates * self.stay_time[:, None]
        self.stop_time = np.append(rejuvenation_time, model.recovery_time)
        self.stop_cost = self.stop_time * model.rejuvenation_cost
        self.stop_cost[-1] = model.recovery_time * model.recovery_cost

    def _by_level(self, key: str, values: ArrayLike) -> Floats:
        numbers = _numbers.array(key, values, dimensions=None)
        if numbers.ndim == 0:
            return np.full(self.levels, numbers)
        if numbers.shape != (self.levels,):
            raise ParameterError(key, f"needs one number for each of the {self.levels} levels")
        return numbers

    def cost_rate_by_limit(self) -> Floats:
        # Below the limit, the chance of passing through a level does not depend on the limit.
        identity = np.eye(self.levels)
        visits = np.linalg.solve(identity - self.jumps[:, :-1].T, identity[0])
        first_stop = np.triu(np.cumsum(visits[:, None] * self.jumps, axis=0), 1)
        cost = np.cumsum(visits * self.stay_cost) + first_stop @ self.stop_cost
        time = np.cumsum(visits * self.stay_time) + first_stop @ self.stop_time
        rate: Floats = cost / time
        return rate

    def improve(self, cost_rate: float) -> tuple[tuple[bool, ...], float]:
        """The best decisions if time is worth `cost_rate`, and their own cost rate."""
        rest = np.column_stack((self.stop_cost, self.stop_time))  # from a level to the cycle's end
        stay_cost, stay_time = self.stay_cost.tolist(), self.stay_time.tolist()
        rejuvenate = [False] * self.levels
        for level, (stop_cost, stop_time) in reversed(list(enumerate(rest[:-1].tolist()))):
            cost, time = self.jumps[level].dot(rest).tolist()
            cost, time = cost + stay_cost[level], time + stay_time[level]
            saving = cost - stop_cost - cost_rate * (time - stop_time)
            if level and saving > TIE * (cost + cost_rate * time):
                rejuvenate[level] = True
            else:
                rest[level] = cost, time
        return tuple(rejuvenate), cost / time


def _checked_rates(values: ArrayLike) -> Floats:
    rates = _numbers.array("rates", values, dimensions=2)
    levels, columns = rates.shape
    if not 1 <= levels <= _MAX_LEVELS:
        raise ParameterError("rates", f"must have 1 to {_MAX_LEVELS:,} levels, got {levels:,}")
    if columns != levels + 1:
        cause = f"{levels} rows need {levels + 1} columns, the last for failure; got {columns}"
        raise ParameterError("rates", cause)
    backward = np.tril(rates)
    if backward.any():
        level, to = np.argwhere(backward)[0]
        raise ParameterError(f"rates[{level}][{to}]", "must be 0, as levels only rise")
    stuck = rates.sum(axis=1) < _numbers.SMALLEST
    if stuck.any():
        level = stuck.argmax()
        raise ParameterError(f"rates[{level}]", f"level {level} has no way out")
    return rates


def solve(model: Model) -> Solution:
    """The best limit and, by policy iteration, the best decision table. Ties go to waiting."""
    chain = _Chain(model)
    by_limit = chain.cost_rate_by_limit()
    best = _numbers.last_best(-by_limit)
    optimal = float(by_limit[best])
    rejuvenate, improved = chain.improve(optimal)
    while improved < optimal * (1 - TIE):
        optimal = improved
        rejuvenate, improved = chain.improve(optimal)
    return Solution(best + 1, float(by_limit[best]), tuple(by_limit.tolist()), rejuvenate, optimal)


def value_iteration(
    model: Model, *, tolerance: float = 1e-9, max_steps: int = 100_000
) -> Iteration:
    """The paper's method. It stops once its bounds are within `tolerance`, relatively.

    The steps grow with the ratio of a cycle to the shortest stay or stop; `solve` has no such cost.
    """
    chain = _Chain(model)
    _numbers.positive("tolerance", tolerance)
    _numbers.whole("max_steps", max_steps, least=1, most=10**12)
    _numbers.positive("recovery_time", model.recovery_time)
    for level in range(1, chain.levels):
        _numbers.positive(f"rejuvenation_time[{level}]", chain.stop_time[level])
    # The data transformation: equal steps, shorter than any stay so that no cycle is periodic.
    step = 0.9 * min(chain.stay_time.min(), chain.stop_time[1:].min())
    values = np.zeros(chain.levels + 1)
    staying, stopping = np.full_like(values, np.inf), np.full_like(values, np.inf)
    steps, converged = 0, False
    while steps < max_steps and not converged:
        staying[:-1] = (chain.stay_cost + chain.jumps @ values - values[:-1]) / chain.stay_time
        stopping[1:] = (chain.stop_cost[1:] + values[0] - values[1:]) / chain.stop_time[1:]
        change = np.minimum(staying, stopping)
        lower, upper = float(change.min()), float(change.max())
        values += step * (change - change[0])
        steps, converged = steps + 1, upper - lower <= tolerance * upper
    return Iteration(tuple((stopping < staying)[:-1].tolist()), lower, upper, steps, converged)


def assumptions(model: Model) -> Assumptions:
    chain = _Chain(model)
    at_or_beyond = np.cumsum(chain.jumps[:, ::-1], axis=1)
    optimal = solve(model).optimal_cost_rate
    return Assumptions(
        exit_rate_rises=_rises(1 / chain.stay_time),
        jumps_worsen=_rises(at_or_beyond),
        recovery_is_slowest=bool(np.all(chain.stop_time[:-1] < model.recovery_time)),
        level_cost_rises=_rises(chain.stay_cost),
        net_level_cost_rises=_rises(chain.stay_cost - chain.stop_cost[:-1]),
        costs_are_ordered=_rises(np.array([optimal, model.rejuvenation_cost, model.recovery_cost])),
    )


def _rises(values: Floats) -> bool:
    return bool(np.all(np.diff(values, axis=0) >= -TIE * np.abs(values[1:])))


def sweep(model: Model, ratios: ArrayLike) -> tuple[Solution, ...]:
    """One solution for each ratio of `rejuvenation_cost` to `recovery_cost`, which stays."""
    costs = _numbers.array("ratios", ratios) * model.recovery_cost
    return tuple(solve(replace(model, rejuvenation_cost=cost)) for cost in costs.tolist())
