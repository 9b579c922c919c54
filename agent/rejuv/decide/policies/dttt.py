"""Rejuvenate at the age that the lives so far make most cost-effective."""

from collections.abc import Iterator
from math import inf, log2
from typing import NamedTuple

import numpy as np

from rejuv.config.units import counted, format_duration
from rejuv.decide.estimate import lives
from rejuv.decide.estimate.hazard import LEAST_FAILURES, Hazard, fit_hazard
from rejuv.decide.estimate.lives import End
from rejuv.decide.facts import Facts
from rejuv.decide.policies.base import Plan, Policy
from rejuv.decide.report import Curve, PolicyReport
from rejuv_policies import dttt

#: The least probability of a rising hazard. It starts low, as a needless schedule is cheap beside
#: a failure, and climbs with the failures that could have shown the rise.
_RISING_AT_FIRST, _RISING_A_FAILURE, _RISING_AT_MOST = 0.05, 0.1, 0.65
#: A schedule must promise to be this much more effective than never rejuvenating.
_LEAST_GAIN = 1.15
_STRETCH = 1.5


class Solved(NamedTuple):
    hazard: Hazard
    life: dttt.Distribution
    costs: dttt.Costs
    solution: dttt.Solution
    #: None where the evidence or the gain is too small.
    period: float | None


def _failure_rate(life: dttt.Distribution, period: float) -> float:
    return float(np.interp(period, life.ages, life.failed / life.uptime))


class Dttt(Policy):
    name = "dttt"

    def __init__(self, facts: Facts) -> None:
        super().__init__(facts)
        # Under `auto` a resource's failures are left to the policy that sees them coming.
        alone = facts.target.policy == self.name
        self._failures = lives.FAILURES if alone else (End.CRASHED,)
        self._key = -1, 0
        self._solved: Solved | None = None
        self._period: float | None = None

    def _solve(self) -> Solved | None:
        facts = self.facts
        if self._key[0] != facts.epoch:
            self._key, self._solved = (facts.epoch, 0), self._fit(0.0)
            self._period = self._solved.period if self._solved else None
        # A life far past its period is evidence too, perhaps that the fault is gone.
        if self._period and facts.age > 2 * self._period and not facts.life.counted:
            key = facts.epoch, int(2 * log2(facts.age / self._period))
            if key != self._key:
                self._key, self._solved = key, self._fit(facts.age)
        return self._solved

    def _fit(self, age: float) -> Solved | None:
        facts = self.facts
        own = facts.memory.ended + ([lives.entry(age, End.CENSORED)] if age else [])
        hazard = fit_hazard([lives.table(own), *facts.borrowed.tables], self._failures)
        if not hazard:
            return None
        life = hazard.predict()
        costs = dttt.Costs(failure=facts.prices.failure, rejuvenation=facts.prices.of("cold"))
        solution = dttt.solve(life, costs)
        believed = (
            hazard.failures >= LEAST_FAILURES
            and hazard.rising
            >= min(_RISING_AT_FIRST + _RISING_A_FAILURE * hazard.failures, _RISING_AT_MOST)
            and solution.effectiveness >= _LEAST_GAIN * solution.effectiveness_if_never
        )
        return Solved(hazard, life, costs, solution, solution.period if believed else None)

    def ended(self, age: float, failed: bool) -> None:
        solved = self._solved
        if not solved or not solved.period:
            return
        notes = self.notes
        if failed:
            notes["survived"] = 0.0
        elif age > max(notes.get("survived", 0.0), solved.period) * (1 + _STRETCH) / 2:
            self.facts.memory.trials.spend(self._risk(solved, solved.period, age))
            notes["survived"] = age

    def _risk(self, solved: Solved, period: float, age: float) -> float:
        """What living to `age` is expected to cost, beyond living to the period."""
        life = solved.life
        failed = np.diff(np.interp((period, age), life.ages, life.failed))[0]
        uptime = np.diff(np.interp((period, age), life.ages, life.uptime))[0]
        extra = solved.costs.failure - solved.costs.rejuvenation
        return max(float(extra * failed - uptime / solved.solution.effectiveness), 0.0)

    def _trial_age(self, solved: Solved, period: float) -> float | None:
        """The age to try for in this life, once the risk has been saved up for."""
        if not self.facts.target.explore:
            return None
        age = _STRETCH * max(self.notes.get("survived", 0.0), period)
        return age if self._risk(solved, period, age) < self.facts.memory.trials.credit else None

    def plans(self) -> Iterator[Plan]:
        solved = self._solve()
        if not solved or not solved.period:
            return
        reason = (
            f"Going by {counted(solved.hazard.failures, 'failure')}"
            f"{self.facts.presumption(solved.hazard.forgotten)}, the risk rises with age "
            f"and rejuvenating every {format_duration(solved.period)} costs least"
        )
        if trial := self._trial_age(solved, solved.period):
            reason += f"; this life runs to {format_duration(trial)} to test that"
        yield Plan(
            policy=self.name,
            due=self.facts.life.born + (trial or solved.period),
            period=solved.period,
            reason=reason,
            numbers={
                "age_seconds": self.facts.age,
                "period_seconds": solved.period,
                "failures": solved.hazard.failures,
                "shape": solved.hazard.shape,
                "cost_per_second": 1 / solved.solution.effectiveness,
            },
        )

    def reports(self) -> Iterator[PolicyReport]:
        solved = self._solve()
        own = self.facts.memory.ended[solved.hazard.forgotten if solved else 0 :]
        failures = sum(entry.count for entry in own if entry.end in self._failures)
        total = sum(entry.count for entry in own)
        evidence = f"{counted(failures, 'failure')} in {counted(total, 'life', 'lives')}"
        if not solved:
            schedule = "never, as there are no failures to learn from"
            yield PolicyReport(policy=self.name, schedule=schedule, evidence=evidence)
            return
        hazard, solution = solved.hazard, solved.solution
        if hazard.borrowed_failures:
            evidence += f", and {counted(hazard.borrowed_failures, 'failure')} in the group"
        evidence += self.facts.presumption(hazard.forgotten)
        if solved.period:
            schedule = f"every {format_duration(solved.period)}"
        elif hazard.failures < LEAST_FAILURES:
            schedule = "none yet, as one failure does not show that the risk rises with age"
        else:
            schedule = "never, as the risk does not rise enough with age"
        best = solution.effectiveness if solved.period else solution.effectiveness_if_never
        yield PolicyReport(
            policy=self.name,
            schedule=schedule,
            evidence=evidence,
            period_seconds=solved.period,
            cost_per_second=1 / best,
            fit={
                "failures": hazard.failures,
                "shape": hazard.shape,
                "scale_seconds": hazard.scale,
                "probability_rising": hazard.rising,
                "cost_per_second_if_never": 1 / solution.effectiveness_if_never,
                "failures_per_second": _failure_rate(solved.life, solved.period or inf),
                "failures_per_second_if_never": _failure_rate(solved.life, inf),
            },
            curve=Curve(
                x_label="period in seconds",
                x=tuple(solved.life.ages[5::6].tolist()),
                cost_per_second=tuple(
                    (1 / dttt.effectiveness(solved.life, solved.costs)[5::6]).tolist()
                ),
                chosen=solved.period,
            ),
        )
