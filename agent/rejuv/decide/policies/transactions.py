"""Rejuvenate a server at the time or request count that loses the fewest requests."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from statistics import median
from typing import NamedTuple

from rejuv.config.units import counted, format_duration
from rejuv.decide.estimate import lives
from rejuv.decide.estimate.hazard import LEAST_FAILURES, fit_hazard
from rejuv.decide.estimate.queue import Queue, ServiceRate
from rejuv.decide.facts import Facts
from rejuv.decide.policies.base import Plan, Policy
from rejuv.decide.report import Curve, PolicyReport
from rejuv_policies import ParameterError, transactions

#: The default queue, as a multiple of the fresh server's usual one.
_CAPACITY = 50
_SLOWEST = 0.05
#: Stands for "never fails", as a multiple of the time that it takes to slow down.
_FAR_OFF = 1000.0
_AGES = {"time": "time", "busy": "time spent busy", "workload": "requests served"}


class Solved(NamedTuple):
    model: transactions.Model
    solver: transactions.Solver
    best: transactions.Outcome
    wear: ServiceRate


class Transactions(Policy):
    name = "transactions"

    def __init__(self, facts: Facts) -> None:
        super().__init__(facts)
        self._settings = facts.target.transactions
        self._counts = self._settings.policy in ("III", "IV")
        self._waits = self._settings.policy in ("II", "IV")
        # Under `auto`, two-level and dttt answer the same causes at the operator's own prices.
        self._followed = facts.target.policy == self.name
        self._in_flight: float | None = None
        self._solved: Solved | None = None
        self._solved_at = -1, 0.0

    def observe(self, readings: Mapping[str, float]) -> bool:
        in_flight = readings.get("in_flight")
        if in_flight is None or not 0 <= in_flight < math.inf:
            return False
        self._in_flight, memory = in_flight, self.facts.memory
        signal, served = memory.performance, memory.load.counter
        if served is not None and signal and signal.signal == "latency" and signal.recent:
            latency = math.exp(median(signal.recent))
            Queue(self.notes).add(self.facts.age, served, in_flight, latency)
        if not (self._followed and self._solved and (threshold := self._solved.best.threshold)):
            return False
        if "reached_at" in self.notes:
            return in_flight == 0 and not memory.due
        return self._progress() >= threshold

    def ended(self, age: float, failed: bool) -> None:
        if notes := self.facts.memory.notes.get(self.name):
            Queue(notes).end_life()
            notes.pop("reached_at", None)

    def _progress(self) -> float:
        return Queue(self.notes).served if self._counts else self.facts.age

    def _lifetime(self) -> tuple[float, float] | None:
        """The mean age at failure and its Weibull shape, once there are failures to go by."""
        tables = [lives.table(self.facts.memory.ended), *self.facts.borrowed.tables]
        hazard = fit_hazard(tables, lives.FAILURES)
        if not hazard or hazard.failures < LEAST_FAILURES:
            return None
        shape = min(max(hazard.shape, 0.5), 50.0) if hazard.rising > 0.5 else 1.0
        return hazard.scale * math.gamma(1 + 1 / shape), shape

    def _model(self, wear: ServiceRate) -> transactions.Model | None:
        arrivals, lifetime = Queue(self.notes).arrival_rate, self._lifetime()
        service, slows = wear.service_rate, wear.loss_per_second > 0
        if not 0 < arrivals < service or not (slows or lifetime):
            return None
        slows_in = (1 - _SLOWEST) * service / wear.loss_per_second if slows else 0.0
        mttf, shape = lifetime or (_FAR_OFF * slows_in, 1.0)
        queue_when_fresh = arrivals / (service - arrivals)
        return transactions.Model(
            arrival_rate=arrivals,
            capacity=self._settings.capacity or round(_CAPACITY * max(queue_when_fresh, 1)),
            service_rate=service,
            slowest_service_rate=_SLOWEST * service if slows else service,
            slowdown_time=slows_in or mttf,
            mttf=mttf,
            failure_shape=shape,
            recovery_time=self.facts.prices.downtime["recovery"],
            rejuvenation_time=self.facts.prices.downtime["cold"],
            # The failures were timed over whole lives, idle moments included.
            fails_when_idle=True,
        )

    def _solve(self) -> Solved | None:
        facts = self.facts
        epoch, age = self._solved_at
        if epoch != facts.epoch or facts.age > 1.1 * age + facts.gap:
            self._solved_at, self._solved = (facts.epoch, facts.age), None
            # Readings may be too extreme to be a queue's.
            with contextlib.suppress(ParameterError, OverflowError):
                if (wear := Queue(self.notes).wear(facts.age)) and (model := self._model(wear)):
                    solver = transactions.Solver(model, method="approximate")
                    self._solved = Solved(model, solver, self._best(solver), wear)
        return self._solved

    def _best(self, solver: transactions.Solver) -> transactions.Outcome:
        policy = self._settings.policy
        best = self._optimize(solver, policy)
        if self._waits:
            # A wait with a deadline may end in dropping the queue, and the model's has none.
            # Left to itself, it would wait until the server is hardly ever idle.
            latest = self._optimize(solver, "III" if self._counts else "I").threshold
            if latest and latest < (best.threshold or math.inf):
                return solver.evaluate(policy, latest)
        return best

    def _optimize(
        self, solver: transactions.Solver, policy: transactions.Policy
    ) -> transactions.Outcome:
        objective, slowest = self._settings.objective, self._settings.max_response_time
        try:
            return solver.optimize(policy, objective, max_response_time=slowest)
        except ParameterError:
            # No restart makes it quicker than when it is fresh.
            return solver.optimize(policy, objective)

    def _schedule(self, threshold: float) -> str:
        mark = counted(threshold, "request") if self._counts else format_duration(threshold)
        return f"at the first idle moment after {mark}" if self._waits else f"after {mark}"

    def plans(self) -> Iterator[Plan]:
        solved = self._solve() if self._followed else None
        if not solved or not (threshold := solved.best.threshold):
            return
        facts, model, best = self.facts, solved.model, solved.best
        period = threshold / model.arrival_rate if self._counts else threshold
        left = (threshold - self._progress()) * period / threshold
        if left <= 0:
            self.notes.setdefault("reached_at", facts.now)
        due = self.notes.get("reached_at", facts.now + left)
        if self._waits and "reached_at" in self.notes and self._in_flight != 0:
            due += self._settings.idle_deadline or max(period / 10, 5 * facts.gap)
        goal = "loses the fewest requests" if self._settings.objective == "loss" else "is up most"
        yield Plan(
            policy=self.name,
            due=due,
            signal="latency" if solved.wear.loss_per_second else None,
            reason=f"Rejuvenating {self._schedule(threshold)} {goal}{facts.presumption()}",
            numbers={
                "threshold": threshold,
                "progress": self._progress(),
                "in_flight": self._in_flight or 0.0,
                "loss_probability": best.loss_probability,
                "availability": best.availability,
            },
        )

    def _cost(self, model: transactions.Model, outcome: transactions.Outcome) -> float:
        prices, failed = self.facts.prices, outcome.failure_probability
        ending = failed * prices.failure + (1 - failed) * prices.of("cold")
        turned_away = max(outcome.loss_probability - outcome.unavailability, 0.0)
        response = 1 / (model.service_rate - model.arrival_rate)
        slowness = max(1 - response / outcome.response_time, turned_away)
        return (ending / outcome.uptime + prices.slowdown * slowness) * outcome.availability

    def reports(self) -> Iterator[PolicyReport]:
        if self._in_flight is None and not self._followed:
            return
        evidence = f"{counted(Queue(self.notes).served, 'request')} in this life"
        if not (solved := self._solve()):
            schedule = "never, as it is not seen to slow down or fail under load"
            yield PolicyReport(policy=self.name, schedule=schedule, evidence=evidence)
            return
        model, solver, best, wear = solved
        curve, schedule = None, "never, as a rejuvenation would lose more than it saves"
        if best.threshold:
            schedule = self._schedule(best.threshold)
            marks = [best.threshold * step / 5 for step in range(1, 11)]
            marks = sorted({math.ceil(mark) for mark in marks}) if self._counts else marks
            outcomes = (solver.evaluate(self._settings.policy, mark) for mark in marks)
            curve = Curve(
                x_label="requests between rejuvenations" if self._counts else "period in seconds",
                x=tuple(marks),
                cost_per_second=tuple(self._cost(model, outcome) for outcome in outcomes),
                chosen=best.threshold,
            )
        yield PolicyReport(
            policy=self.name,
            schedule=schedule + ("" if self._followed else ' (only with policy = "transactions")'),
            evidence=f"{evidence}; wear follows {_AGES[wear.clock]}",
            period_seconds=best.uptime if best.threshold and self._followed else None,
            cost_per_second=self._cost(model, best),
            fit={
                "arrival_rate": model.arrival_rate,
                "service_rate": model.service_rate,
                "slowdown_seconds": model.slowdown_time,
                "mttf_seconds": model.mttf,
                "shape": model.failure_shape,
                "loss_probability": best.loss_probability,
                "availability": best.availability,
                "response_seconds": best.response_time,
            },
            curve=curve,
        )
