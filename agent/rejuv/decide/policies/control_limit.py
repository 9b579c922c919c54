"""Rejuvenate at the level of wear that the fitted semi-Markov model finds cheapest."""

from collections.abc import Iterator
from math import inf, log
from typing import NamedTuple

import numpy as np

from rejuv.config.units import counted, format_duration
from rejuv.decide import doubt, guard
from rejuv.decide.decision import Kind
from rejuv.decide.effect_check import grace
from rejuv.decide.estimate.lives import Floats
from rejuv.decide.estimate.resource import LEVELS, Resource
from rejuv.decide.facts import Facts
from rejuv.decide.policies.base import Plan, Policy
from rejuv.decide.policies.kind import kind_for
from rejuv.decide.report import Curve, PolicyReport
from rejuv.decide.wording import outlook
from rejuv_policies import control_limit

_INDEX = np.arange(LEVELS)
_INSTANT = 1e-9
#: An excursion's top falls between readings, so it is this much higher than read.
_UNSEEN = 1.05
#: A rejuvenation is not moved to a better hour before this much wear.
_LEAST_WEAR = 0.15


class Solved(NamedTuple):
    solution: control_limit.Solution
    limit: int
    kind: Kind
    #: The chance that a life fails before it gets to `limit`, and the mean life if left alone.
    risk: float
    life_if_never: float


class ControlLimit(Policy):
    name = "control-limit"

    def __init__(self, facts: Facts) -> None:
        super().__init__(facts)
        #: Each resource's last solution, which stands until what it rests on has moved.
        self._known: dict[str, tuple[object, Solved]] = {}

    def plans(self) -> Iterator[Plan]:
        now = self.facts.now
        for name, resource in self.facts.resources.items():
            resource.control_limit = None
            if not resource.wearing or not resource.run:
                continue
            solved = self._solve(resource)
            resource.control_limit = solved.limit
            trial = doubt.on_trial(resource, self.facts)
            if solved.limit == LEVELS:
                continue
            share = solved.limit / LEVELS
            to_go = (share - resource.wear) * resource.life
            earliest = (_LEAST_WEAR - resource.wear) * resource.life
            if short := resource.peak < resource.runs_to:
                # The alert at that height brings a new plan. This is when it is expected.
                to_height = (resource.runs_to - resource.peak) / resource.slope
                to_go = max(to_go, to_height + 2 * self.facts.gap)
            # A first ramp may be a cache that fills, so it is not cut short for a quiet hour.
            proven = not trial and (resource.past.confirmed or resource.came_near)
            held = short or now < doubt.safe_until(resource)
            presumed = self.facts.presumption() if resource.failure_level < resource.limit else ""
            yield Plan(
                policy=self.name,
                due=max(resource.run.at + to_go, now + self.facts.gap if held else -inf),
                kind=solved.kind,
                signal=name,
                period=share * resource.life,
                firm=True,
                not_before=now + (earliest if proven or self.facts.target.windows else to_go),
                reason=f"{outlook(resource, (1 - resource.wear) * resource.life)}{presumed}, and "
                f"it costs least to rejuvenate {self._mark(resource, solved)}",
                numbers={
                    "level": int(resource.wear * LEVELS),
                    "control_limit": solved.limit,
                    "wear": resource.wear,
                    "slope_per_second": resource.sign * resource.slope,
                    "cost_per_second": solved.solution.optimal_cost_rate,
                },
            )

    def _mark(self, resource: Resource, solved: Solved) -> str:
        floor = resource.fresh + solved.limit / LEVELS * resource.headroom
        return f"once its floor reaches {resource.show(floor)}"

    def _solve(self, resource: Resource) -> Solved:
        facts = self.facts
        kind = kind_for(resource.name, facts)
        last_chance = self._last_chance(resource, kind)
        sizes = resource.headroom, max(resource.heights, default=0.0), resource.reach
        rough = [round(30 * log(size + resource.headroom / 20)) for size in sizes]
        key = (
            facts.epoch,
            kind,
            last_chance,
            round(3 * log(resource.life)),
            rough,
            not facts.slowdown,
        )
        known = self._known.get(resource.name)
        if not known or known[0] != key:
            known = self._known[resource.name] = key, self._solve_anew(resource, kind, last_chance)
        return known[1]

    def _solve_anew(self, resource: Resource, kind: Kind, last_chance: int) -> Solved:
        prices = self.facts.prices
        climbing, failing = LEVELS / resource.life, self._failure_rates(resource)
        rates = np.zeros((LEVELS, LEVELS + 1))
        # Past the last level at which there is still time to act, the only way out is failure.
        rates[_INDEX, np.where(last_chance > _INDEX, _INDEX + 1, LEVELS)] = climbing
        rates[:, LEVELS] += failing
        cold, recovery = (max(prices.downtime[o], _INSTANT) for o in ("cold", "recovery"))
        # Downtime is left out of a cycle's length, or a long guessed recovery would look restful.
        cold, recovery = (min(seconds, resource.life / 100) for seconds in (cold, recovery))
        solution = control_limit.solve(
            control_limit.Model(
                rates=rates,
                running_cost=self._running_cost(climbing),
                rejuvenation_time=cold,
                recovery_time=recovery,
                rejuvenation_cost=prices.of("cold") / cold,
                recovery_cost=prices.failure / recovery,
            )
        )
        limit = next((i for i, stop in enumerate(solution.rejuvenate) if stop), LEVELS)
        passing = np.cumprod(climbing / (climbing + failing))
        return Solved(
            solution, limit, kind, 1 - float(passing[limit - 1]), float(passing.sum()) / climbing
        )

    def _failure_rates(self, resource: Resource) -> Floats:
        """For each level, the rate of excursions that reach the failure level from its top."""
        others = self.facts.borrowed.spikes.get(resource.name, [])
        room = resource.headroom * (1 - (_INDEX + 1.0) / LEVELS) / _UNSEEN
        rates = resource.excursions.pooled(others).rate_above(room)
        # The guard sees a slow one coming. Another member's may have been sudden.
        rates[room > resource.reach + 2 * max((one.greatest for one in others), default=0.0)] = 0.0
        return rates

    def _last_chance(self, resource: Resource, kind: Kind) -> int:
        facts = self.facts
        margin = guard.margin(resource, facts, resource.slope)
        if kind == "warm":
            # Leave time to find that it did not help.
            trial = facts.prices.downtime["warm"] + max(6 * facts.gap, grace(facts.target))
            margin += max(min(trial, 0.1 * resource.life), 1.5 * facts.gap)
        kept = margin / resource.life + guard.overlap(resource, facts) / resource.headroom
        return max(int(LEVELS * (1 - kept)), 1)

    def _running_cost(self, climbing: float) -> Floats | float:
        """What the slowdown measured at each level's usual age costs a second."""
        # Under `auto`, two-level prices the slowdown.
        if not self.facts.slowdown or self.facts.target.policy != self.name:
            return 0.0
        ages = (_INDEX + 0.5) / climbing
        return self.facts.prices.slowdown * np.clip(self.facts.slowdown.loss_at(ages), 0, 1)

    def reports(self) -> Iterator[PolicyReport]:
        for name, resource in self.facts.resources.items():
            if not resource.run or resource.failure_level == inf:
                continue
            evidence = f"{counted(resource.run.count, 'reading')} in this life"
            if not resource.wearing:
                resource.control_limit = None
                yield PolicyReport(
                    policy=self.name,
                    signal=name,
                    schedule="never, as no growth towards its limit has been found",
                    evidence=evidence,
                    cost_per_second=0.0,
                )
                continue
            solved = self._solve(resource)
            resource.control_limit = solved.limit
            excursions, costs = resource.excursions, solved.solution.cost_rate_by_limit
            period = solved.limit / LEVELS * resource.life
            yield PolicyReport(
                policy=self.name,
                signal=name,
                schedule=f"{self._mark(resource, solved)}, about every {format_duration(period)}"
                if solved.limit < LEVELS
                else "never, as a failure costs no more than rejuvenating",
                evidence=f"{evidence}, {format_duration(excursions.watched)} watched in all",
                period_seconds=period if solved.limit < LEVELS else None,
                cost_per_second=solved.solution.optimal_cost_rate,
                fit={
                    "control_limit": solved.limit,
                    "slope_per_second": resource.sign * resource.slope,
                    "life_seconds": resource.life,
                    "greatest_spike": excursions.greatest,
                    "cost_per_second_if_never": costs[-1],
                    "failures_per_second": solved.risk / period,
                    "failures_per_second_if_never": 1 / solved.life_if_never,
                },
                curve=Curve(
                    x_label="control limit",
                    x=tuple(range(1, LEVELS + 1)),
                    cost_per_second=costs,
                    chosen=solved.limit,
                ),
            )
