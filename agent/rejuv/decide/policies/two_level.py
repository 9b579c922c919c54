"""Rejuvenate when performance has fallen far enough: so many times warm, then once cold."""

from collections.abc import Iterator
from math import exp, log
from statistics import median
from typing import NamedTuple

import numpy as np

from rejuv.config.units import counted, format_duration
from rejuv.decide.belief import BLUR, Belief
from rejuv.decide.decision import After
from rejuv.decide.estimate.lives import Floats
from rejuv.decide.estimate.performance import Columns, Performance
from rejuv.decide.estimate.slowdown import LEAST_PERFORMANCE, Slowdown
from rejuv.decide.facts import Facts
from rejuv.decide.policies.base import Plan, Policy
from rejuv.decide.report import Curve, PolicyReport
from rejuv_policies import two_level

#: How much the pace of aging is expected to differ from one run to the next.
_PACE_SPREAD = 0.3


class Solved(NamedTuple):
    #: None means never.
    threshold: float | None
    warm_count: int
    restore: float
    averages: tuple[float, ...]


class TwoLevel(Policy):
    name = "two-level"

    def __init__(self, facts: Facts) -> None:
        super().__init__(facts)
        self._belief = Belief(facts)
        self._solved: Solved | None = None
        self._solved_for: object = None
        self._solved_fit: Slowdown | None = None

    def restarted(self, after: After) -> None:
        if not (signal := self.facts.memory.performance):
            return
        if after == "warm" and signal.lives_since_warm and self._may_retry_warm():
            self.facts.memory.trials.spend(2 * self.facts.prices.of("warm"))
        self._belief.restarted(signal, experiment=after in ("cold", "failure"))

    def _may_retry_warm(self) -> bool:
        facts = self.facts
        return bool(facts.target.warm) and facts.memory.trials.credit > 2 * facts.prices.of("warm")

    def _retries_warm(self, signal: Performance) -> bool:
        return signal.lives_since_warm > 1 and self._may_retry_warm()

    def _restore(self, signal: Performance, cold_only: float) -> float:
        """p as measured, but hopeful while it is in doubt, so that it goes on being measured."""
        fall, borrowed = 1 - cold_only, self.facts.borrowed.restores
        restore = hope = 1 - fall / 8
        if signal.restore is None and borrowed:
            restore = median(borrowed)
        elif signal.restore is not None and not self._retries_warm(signal):
            restore = max(signal.restore, min(signal.restore + signal.restore_error, hope))
            restore = min(restore, 1 - min(signal.restore_error, fall / 8))
        return min(restore, 1 - fall / 100)

    def _solve(self, signal: Performance, fit: Slowdown) -> Solved:
        prices = self.facts.prices
        key = tuple(prices.downtime.values()), self._retries_warm(signal)
        if self._solved is None or key != self._solved_for or fit is not self._solved_fit:
            solved = self._solve_with(fit, 0.0)
            if self.facts.target.warm and solved.threshold is not None:
                solved = self._solve_with(fit, self._restore(signal, solved.threshold))
            self._solved, self._solved_for, self._solved_fit = solved, key, fit
        return self._solved

    def _solve_with(self, fit: Slowdown, restore: float) -> Solved:
        prices = self.facts.prices
        curve = _curve(fit)
        average = 1.0
        for _ in range(2):
            # The model knows only downtime, so other costs become the downtime that loses as much.
            worth = max(prices.slowdown, 1e-6 * prices.of("cold"))
            times = {
                kind: max(down + (prices.of(kind) / worth - down) / max(average, 0.5), down / 100)
                for kind in ("warm", "cold")
                if (down := prices.downtime.get(kind)) is not None
            }
            model = two_level.Model(
                performance_curve=curve,
                restore=restore,
                warm_time=times.get("warm", 0.0),
                cold_time=times["cold"],
            )
            solution = two_level.solve(model, floor=self.facts.target.min_performance or 0.0)
            if (average := solution.average_performance) > 0.95:
                break
        return Solved(
            solution.threshold, solution.warm_count, restore, solution.performance_by_warm_count
        )

    def plans(self) -> Iterator[Plan]:
        facts, signal = self.facts, self.facts.memory.performance
        if not signal:
            return
        run = signal.run_points()
        self._belief.update(signal, run)
        if self._belief.fall:
            fall, seconds = self._belief.fall
            signal.promise = fall
            yield Plan(
                policy=self.name,
                due=facts.now,
                signal=signal.signal,
                reason=f"Performance has been at {exp(-fall):.0%} of what it was, or less, for "
                f"{format_duration(seconds)}, and a restart will show whether that is aging",
                numbers={"performance": exp(-fall)},
            )
        elif facts.slowdown:
            yield from self._by_model(signal, run, facts.slowdown)

    def _by_model(self, signal: Performance, run: Columns, fit: Slowdown) -> Iterator[Plan]:
        facts = self.facts
        solved, life = self._solve(signal, fit), facts.life
        if (threshold := solved.threshold) is None:
            return
        start = solved.restore**life.warm_count
        pace, error = fit.own_pace(run)
        trust = _PACE_SPREAD**2 / (_PACE_SPREAD**2 + error**2)
        pace = max(1 + trust * (pace - 1), 1e-3)
        floor, testing = threshold, ""
        needs_test = signal.experiments.needs_test
        if needs_test and (telling := exp(-self._belief.telling(signal))) < threshold:
            floor = max(telling, facts.target.min_performance or 0.0)
            testing = f"; this life runs on to {floor:.1%}, to see that a restart still helps"
        age = _age_at(fit, (start - floor) / pace)
        usual = _age_at(fit, 1 - threshold)
        if age is None or usual is None:
            return
        age += BLUR * facts.gap * needs_test
        performance = facts.performance or 1.0
        warm = life.warm_count < solved.warm_count and not testing
        expected = solved.restore * start if warm else 1.0
        fallen = start - pace * float(fit.loss_at(np.array(facts.now - life.resumed)))
        signal.promise = max(log(max(expected, 1e-3) / max(min(fallen, threshold), 0.01)), 0.0)
        yield Plan(
            policy=self.name,
            # A run is read for a moment before it is judged.
            due=life.resumed + max(age, 5.5 * facts.gap),
            kind="warm" if warm else "cold",
            signal=signal.signal,
            period=None if solved.warm_count or facts.target.min_performance else usual,
            reason=f"Performance falls with age, and it costs least to rejuvenate at "
            f"{threshold:.1%} of fresh: {_pattern(solved.warm_count)}{testing}",
            numbers={
                "performance": performance,
                "threshold": threshold,
                "warm_count": solved.warm_count,
                "warm_done": life.warm_count,
                "decay_per_second": (1 - threshold) / usual,
                "cost_per_second": self._cost(solved.averages[solved.warm_count]),
            },
        )

    def _cost(self, average: float) -> float:
        return self.facts.prices.slowdown * (1 - average)

    def reports(self) -> Iterator[PolicyReport]:
        facts, signal = self.facts, self.facts.memory.performance
        if not signal:
            return
        self._belief.update(signal, signal.run_points())
        fit = facts.slowdown
        evidence = counted(signal.readings, "reading")
        solved = self._solve(signal, fit) if fit else None
        usual = _age_at(fit, 1 - solved.threshold) if fit and solved and solved.threshold else None
        if not (fit and solved and solved.threshold and usual):
            yield PolicyReport(
                policy=self.name,
                signal=signal.signal,
                schedule="never, as performance "
                + ("does not fall far enough" if fit else "is not seen to fall with age"),
                evidence=evidence,
                cost_per_second=self._cost(solved.averages[0]) if solved else 0.0,
            )
            return
        figures = {
            "decay_per_second": (1 - solved.threshold) / usual,
            "threshold": solved.threshold,
            "warm_count": solved.warm_count,
            "mean_performance": solved.averages[solved.warm_count],
            "mean_performance_if_never": float(_curve(fit)[-1, 1]),
        }
        if facts.target.warm:
            figures["restore"] = solved.restore
            evidence += "; p is " + ("a guess" if signal.restore is None else "measured")
        starts = solved.restore ** np.arange(solved.warm_count + 1)
        period = float((starts - solved.threshold).mean()) / figures["decay_per_second"]
        shown = solved.averages[: max(2 * solved.warm_count, 20) + 1]
        yield PolicyReport(
            policy=self.name,
            signal=signal.signal,
            schedule=f"at {solved.threshold:.1%} of fresh performance, about every "
            f"{format_duration(period)}: {_pattern(solved.warm_count)}",
            evidence=evidence,
            period_seconds=period,
            cost_per_second=self._cost(solved.averages[solved.warm_count]),
            fit=figures,
            curve=Curve(
                x_label="warm rejuvenations between cold ones",
                x=tuple(range(len(shown))),
                cost_per_second=tuple(map(self._cost, shown)),
                chosen=solved.warm_count,
            ),
        )


def _pattern(warm_count: int) -> str:
    return f"{warm_count} warm, then one cold" if warm_count else "cold each time"


def _curve(fit: Slowdown) -> Floats:
    """Performance against age as the model wants it: never rising, and level at the end."""
    best = int(fit.loss.argmin())
    loss = np.maximum.accumulate(np.where(np.arange(len(fit.loss)) < best, 0.0, fit.loss))
    ages, most = fit.ages, 1 - LEAST_PERFORMANCE
    if loss[-1] < most and fit.last_slope * ages[-1] > 1e-6:
        ages = np.append(ages, ages[-1] * 1.001 + (most - loss[-1]) / fit.last_slope)
        loss = np.append(loss, most)
    performance = 1 - np.minimum(loss, most)
    return np.column_stack((np.append(ages, 2 * ages[-1]), np.append(performance, performance[-1])))


def _age_at(fit: Slowdown, loss: float) -> float | None:
    """The age by which a run has lost this much. None if it never does."""
    ages, performance = _curve(fit).T
    if loss > 1 - performance[-1] + 1e-9:
        return None
    return float(np.interp(loss, 1 - performance + 1e-12 * np.arange(len(ages)), ages)) or 1e-9
