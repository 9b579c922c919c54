"""Chooses between the exact equations and the approximation, and finds the best threshold."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rejuv_policies import _numbers
from rejuv_policies._numbers import Floats, ParameterError
from rejuv_policies.transactions import _search
from rejuv_policies.transactions._fluid import Fluid
from rejuv_policies.transactions._model import (
    COUNTING,
    UPTIME,
    Method,
    Model,
    Objective,
    Outcome,
    Policy,
    check_choice,
    measures,
    outcome,
)

if TYPE_CHECKING:
    from rejuv_policies.transactions._counted import Counted
    from rejuv_policies.transactions._forward import Equations

_MOST_EXACT_CAPACITY = 1000
# With more arrivals and services in a life, rounding swamps the slow part of the equations.
_MOST_EXACT_EVENTS = 1e10
# Work is states times steps: about 2e7 a second.
_SMALL_WORK, _MOST_AUTO_WORK, _MOST_EXACT_WORK = 2e7, 5e8, 2e10
# A threshold must beat never by more than the error of the integration.
_MARGIN = 1e-6


@dataclass(frozen=True)
class _Goal:
    objective: Objective
    max_response_time: float

    def rank(self, found: Outcome) -> _search.Rank:
        cost = found.loss_probability if self.objective == "loss" else found.unavailability
        discount = 1 - _MARGIN if found.threshold is None else 1
        return max(found.response_time - self.max_response_time, 0), cost * discount


class Solver:
    """Answers questions about one server, reusing the integration between them.

    `method="approximate"` takes milliseconds and never imports scipy. `"auto"` is exact where that
    is affordable. `progress` is called often during long work, with what is being done.
    """

    def __init__(
        self,
        model: Model,
        *,
        method: Method = "auto",
        progress: Callable[[str], None] | None = None,
    ) -> None:
        check_choice("method", method, Method)
        self._model, self._method, self._progress = model, method, progress
        self._fluid = Fluid(model)
        self._known: dict[tuple[Policy, float | None], Outcome] = {}
        self._doing = ""

    def evaluate(self, policy: Policy, threshold: float | None) -> Outcome:
        """A time for policies I and II, a count for III and IV, or None for never."""
        check_choice("policy", policy, Policy)
        if threshold is not None:
            _numbers.positive("threshold", threshold)
            if policy in COUNTING and threshold != int(threshold):
                cause = f"policy {policy} counts completions, so give a whole number"
                raise ParameterError("threshold", cause)
        if self._is_exact(policy, threshold):
            return self._exact(policy, threshold)
        return self._approximate(policy, threshold)

    def optimize(
        self,
        policy: Policy,
        objective: Objective = "availability",
        *,
        max_response_time: float | None = None,
    ) -> Outcome:
        """The best threshold, which may be never."""
        check_choice("policy", policy, Policy)
        check_choice("objective", objective, Objective)
        if max_response_time is not None:
            _numbers.positive("max_response_time", max_response_time)
        goal = _Goal(objective, max_response_time or math.inf)
        best = self._best_approximate(policy, goal)
        if self._is_exact(policy, best.threshold and 1.2 * best.threshold):
            search = self._best_count if policy in COUNTING else self._best_time
            found = [self._exact(policy, at) for at in (None, *search(policy, goal))]
            best = min(found, key=goal.rank)
        if best.response_time > goal.max_response_time:
            cause = f"no threshold meets it; the least response time is {best.response_time:.4g}"
            raise ParameterError("max_response_time", cause)
        return best

    def _approximate(self, policy: Policy, threshold: float | None) -> Outcome:
        if threshold is None:
            return outcome(self._model, None, self._fluid.never, exact=False)
        totals = self._fluid.totals(policy, np.array([float(threshold)]))[:, 0]
        return outcome(self._model, _typed(policy, threshold), totals, exact=False)

    def _best_approximate(self, policy: Policy, goal: _Goal) -> Outcome:
        thresholds = self._fluid.thresholds(policy)
        found = measures(self._model, self._fluid.totals(policy, thresholds))
        cost = found.loss_probability if goal.objective == "loss" else found.unavailability
        excess = np.maximum(found.response_time - goal.max_response_time, 0)
        best = float(thresholds[np.lexsort((cost, excess))[0]])
        return min((self._approximate(policy, at) for at in (None, best)), key=goal.rank)

    def _is_exact(self, policy: Policy, threshold: float | None) -> bool:
        if self._method == "approximate":
            return False
        model = self._model
        events = (model.arrival_rate + model.service_rate) * self._fluid.never[UPTIME]
        if model.capacity > _MOST_EXACT_CAPACITY:
            key, cause = "capacity", f"is above {_MOST_EXACT_CAPACITY:,}"
        elif events > _MOST_EXACT_EVENTS:
            key, cause = "mttf", f"gives over {_MOST_EXACT_EVENTS:g} events in a life"
        elif policy in COUNTING and threshold and self._work(threshold) > self._most_work:
            key, cause = "threshold", f"a count near {threshold:.3g} needs too many states"
        else:
            return True
        if self._method == "exact":
            raise ParameterError(key, f'{cause}, past the exact method; use method = "auto"')
        return False

    @property
    def _most_work(self) -> float:
        return _MOST_EXACT_WORK if self._method == "exact" else _MOST_AUTO_WORK

    def _work(self, count: float) -> float:
        """An estimate of what the counted equations cost up to this threshold."""
        model, fluid = self._model, self._fluid
        spread = math.sqrt(min(count, fluid.counts[-1]))
        time = float(np.interp(count + 7 * spread + 25, fluid.counts, fluid.times))
        steps = time * (model.arrival_rate + model.service_rate)
        return steps * (10 * spread * model.capacity + 10_000)

    @cached_property
    def _equations(self) -> "Equations":
        from rejuv_policies.transactions._forward import Equations

        return Equations(self._model)

    @cached_property
    def _counted(self) -> "Counted":
        from rejuv_policies.transactions._counted import Counted

        return Counted(self._equations, self._tick)

    def _tick(self) -> None:
        if self._progress:
            self._progress(self._doing)

    def _exact(self, policy: Policy, threshold: float | None) -> Outcome:
        if threshold is not None:
            threshold = _typed(policy, threshold)
        if (policy, threshold) not in self._known:
            self._doing = f"policy {policy}, " + (f"at {threshold:.6g}" if threshold else "never")
            self._tick()
            totals = self._exact_totals(policy, threshold)
            self._known[policy, threshold] = outcome(self._model, threshold, totals, exact=True)
        return self._known[policy, threshold]

    def _exact_totals(self, policy: Policy, threshold: float | None) -> Floats:
        if threshold is None:
            return self._equations.never
        if policy in COUNTING:
            return self._counted.totals(int(threshold), wait=policy == "IV")
        if policy == "II":
            return self._equations.drain_from(threshold)
        return self._equations.stop_at(threshold)

    def _ranking(self, policy: Policy, goal: _Goal) -> Callable[[float], _search.Rank]:
        return lambda threshold: goal.rank(self._exact(policy, threshold))

    def _dips(
        self, policy: Policy, goal: _Goal, points: list[float]
    ) -> list[tuple[float, float, float]]:
        """The two best dips, leaving out the ripples where hardly any life is left."""
        rank = self._ranking(policy, goal)
        dips = _search.dips(rank, points)
        real = (dip for dip in dips if self._exact(policy, dip[1]).failure_probability < 1 - 1e-5)
        return list(real)[:2]

    def _best_time(self, policy: Policy, goal: _Goal) -> list[float]:
        rank = self._ranking(policy, goal)
        return [_search.refine(rank, at, _MARGIN) for at in self._good_times(policy, goal, 1e-5)]

    def _good_times(self, policy: Policy, goal: _Goal, within: float) -> list[float]:
        model, life = self._model, float(self._fluid.never[UPTIME])
        shortest = 1e-3 * min(1 / (model.arrival_rate + model.service_rate), life)
        guess = self._best_approximate(policy, goal).threshold or life
        points = [
            *np.geomspace(shortest, life / 8, 6).tolist(),
            *np.geomspace(life / 8, 16 * life, 15).tolist(),
            *(guess * np.geomspace(2 / 3, 3 / 2, 5)).tolist(),
        ]
        rank = self._ranking(policy, goal)
        return [_search.narrow(rank, *dip, within) for dip in self._dips(policy, goal, points)]

    def _best_count(self, policy: Policy, goal: _Goal) -> list[float]:
        fluid, rank = self._fluid, self._ranking(policy, goal)
        most = math.ceil(fluid.counts[-1]) + 30
        if self._work(most) <= _SMALL_WORK:
            # With so few completions in a life, a count is a poor clock: look everywhere.
            points = np.geomspace(1, most, 20).round().tolist()
            return [_search.narrow(rank, *dip) for dip in self._dips(policy, goal, points)]
        # A count is a noisy clock, so the best counts lie near those of the best times.
        timed: Policy = "I" if policy == "III" else "II"
        starts = np.interp(self._good_times(timed, goal, 0.02), fluid.times, fluid.counts).round()
        return [
            _search.descend(rank, max(int(start), 1), most)
            for start in starts.tolist()
            if self._work(start) <= 2 * self._most_work
        ]


def _typed(policy: Policy, threshold: float) -> float:
    return int(threshold) if policy in COUNTING else float(threshold)
