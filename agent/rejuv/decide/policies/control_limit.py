"""Rejuvenate at the level of wear that the fitted semi-Markov model finds cheapest."""

from collections.abc import Iterator
from math import inf, log
from typing import NamedTuple

import numpy as np

from rejuv.config.units import counted, format_duration, format_reading
from rejuv.decide import guard
from rejuv.decide.decision import Kind
from rejuv.decide.facts import Facts
from rejuv.decide.learn.lives import Floats
from rejuv.decide.learn.resource import FULLEST_CACHE, LEVELS, Resource
from rejuv.decide.policies.base import Plan, Policy
from rejuv.decide.policies.kind import kind_for
from rejuv.decide.relief import grace
from rejuv.decide.report import Curve, PolicyReport
from rejuv_policies import control_limit

_INDEX = np.arange(LEVELS)
_INSTANT = 1e-9
#: A spike's top falls between readings, so it is this much higher than read.
_UNSEEN = 1.05


class Solved(NamedTuple):
    solution: control_limit.Solution
    limit: int
    rates: Floats
    kind: Kind

    @property
    def period(self) -> float | None:
        return float((1 / self.rates[: self.limit]).sum()) if self.limit < LEVELS else None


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
            if solved.period is None:
                continue
            to_go = (solved.limit / LEVELS - resource.wear) * resource.life
            # A first ramp may yet be a cache that fills, so it is not cut short so readily.
            least_wear = 0.15 if resource.past.life or self.facts.target.windows else FULLEST_CACHE
            yield Plan(
                policy=self.name,
                due=resource.run.at + to_go,
                kind=solved.kind,
                signal=name,
                period=solved.period,
                firm=True,
                not_before=now + (least_wear - resource.wear) * resource.life,
                reason=f"{name} is at level {resource.level} of {LEVELS} on its way to "
                f"{format_reading(name, resource.sign * resource.limit)}, "
                f"and rejuvenating at level {solved.limit} costs least",
                numbers={
                    "level": resource.level,
                    "control_limit": solved.limit,
                    "wear": resource.wear,
                    "slope_per_second": resource.sign * resource.slope,
                    "cost_per_second": solved.solution.optimal_cost_rate,
                },
            )

    def _solve(self, resource: Resource) -> Solved:
        facts, spikes = self.facts, resource.past.spikes
        kind = kind_for(resource.name, facts)
        last_chance = self._last_chance(resource, kind)
        rough = [round(3 * log(x)) for x in (resource.life, spikes.watched) if x > 0]
        fine = [round(30 * log(x)) for x in (resource.headroom, resource.peaks) if x > 0]
        key = facts.epoch, kind, last_chance, rough, fine, len(spikes.highest), bool(facts.slowdown)
        known = self._known.get(resource.name)
        if not known or known[0] != key:
            known = self._known[resource.name] = key, self._solve_anew(resource, kind, last_chance)
        return known[1]

    def _solve_anew(self, resource: Resource, kind: Kind, last_chance: int) -> Solved:
        prices = self.facts.prices
        climbing = resource.transition_rates()
        rates = np.zeros((LEVELS, LEVELS + 1))
        # Past the last level at which there is still time to act, the only way out is failure.
        onward = np.where(last_chance > _INDEX, _INDEX + 1, LEVELS)
        rates[_INDEX, onward] = climbing
        rates[:, LEVELS] += self._spike_rates(resource)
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
        return Solved(solution, limit, climbing, kind)

    def _spike_rates(self, resource: Resource) -> Floats:
        """For each level, the rate of spikes that reach the limit from its top."""
        spikes = resource.past.spikes.pooled(self.facts.borrowed.spikes.get(resource.name, []))
        room = resource.headroom * (1 - (_INDEX + 1.0) / LEVELS) / _UNSEEN
        rates = spikes.rate_above(room)
        if resource.past.life is None:
            # A first ramp may be a warm-up, so fear of unseen heights does not end it early.
            sudden = max((spike.height for spike in spikes.highest if spike.sudden), default=0.0)
            rates[room > max(1.2 * resource.peaks, 1.8 * sudden)] = 0.0
            rates[: LEVELS // 4] = 0.0
        return rates

    def _last_chance(self, resource: Resource, kind: Kind) -> int:
        facts = self.facts
        margin = guard.margin(resource, facts, resource.slope)
        if kind == "warm":
            # Leave time to find that it did not help.
            trial = facts.prices.downtime["warm"] + max(6 * facts.gap, grace(facts.target))
            margin += max(min(trial, 0.1 * resource.life), 1.5 * facts.gap)
        return max(int(LEVELS * (1 - margin / resource.life)), 1)

    def _running_cost(self, climbing: Floats) -> Floats | float:
        """What the slowdown measured at each level's usual age costs a second."""
        # Under `auto`, two-level prices the slowdown.
        if not self.facts.slowdown or self.facts.target.policy != self.name:
            return 0.0
        ages = np.cumsum(1 / climbing) - 0.5 / climbing
        return self.facts.prices.slowdown * np.clip(self.facts.slowdown.loss_at(ages), 0, 1)

    def reports(self) -> Iterator[PolicyReport]:
        for name, resource in self.facts.resources.items():
            if not resource.run or resource.limit == inf:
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
            spikes, costs = resource.past.spikes, solved.solution.cost_rate_by_limit
            yield PolicyReport(
                policy=self.name,
                signal=name,
                schedule="never, as a failure costs no more than rejuvenating"
                if solved.period is None
                else f"at level {solved.limit} of {LEVELS}, "
                f"about every {format_duration(solved.period)}",
                evidence=f"{evidence}, {format_duration(spikes.watched)} watched in all",
                period_seconds=solved.period,
                cost_per_second=solved.solution.optimal_cost_rate,
                fit={
                    "control_limit": solved.limit,
                    "slope_per_second": resource.sign * resource.slope,
                    "life_seconds": resource.life,
                    "greatest_spike": spikes.greatest,
                    "cost_per_second_if_never": costs[-1],
                },
                curve=Curve(
                    x_label="control limit",
                    x=tuple(range(1, LEVELS + 1)),
                    cost_per_second=costs,
                    chosen=solved.limit,
                ),
            )
