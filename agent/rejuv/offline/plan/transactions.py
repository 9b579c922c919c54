"""The `transactions` plan."""

from contextlib import suppress
from dataclasses import MISSING, asdict, dataclass, fields

import numpy as np
from msgspec import NODEFAULT, defstruct, structs

from rejuv.config.schema import convert
from rejuv.offline.plan.answer import (
    Answer,
    Progress,
    availability,
    number,
    paragraph,
    sections,
    table,
)
from rejuv.show.chart import Axis, Layer, Line, Markers, Rules, chart
from rejuv_policies import ParameterError
from rejuv_policies.transactions import Method, Model, Objective, Outcome, Policy, Solver

_RULES: dict[Policy, str] = {
    "I": "at age {}, dropping the queue",
    "II": "at the first idle moment from age {}",
    "III": "at completion {}, dropping the queue",
    "IV": "at the first idle moment from completion {}",
}
_APPROXIMATE = (
    "These figures are approximate: they take the queue to be in its steady state at every age, "
    "which holds when a life is much longer than the queue takes to fill or drain."
)


@dataclass(frozen=True, kw_only=True)
class Plan(Model):
    policy: Policy
    threshold: float | None = None
    objective: Objective = "availability"
    max_response_time: float | None = None
    method: Method = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.threshold is not None and self.max_response_time is not None:
            raise ParameterError("max_response_time", "limits the search, so leave threshold out")

    @property
    def counts(self) -> bool:
        return self.policy in ("III", "IV")


def read(keys: dict[str, object]) -> Plan:
    """`convert` checks Structs alone, so it gets one with the same fields."""
    typed = [
        (field.name, field.type, NODEFAULT if field.default is MISSING else field.default)
        for field in fields(Plan)
    ]
    return Plan(**structs.asdict(convert(keys, defstruct("Keys", typed, kw_only=True))))


def answer(plan: Plan, progress: Progress) -> Answer:
    solver = Solver(plan, method=plan.method, progress=progress)
    if plan.threshold is None:
        limit = plan.max_response_time
        found = solver.optimize(plan.policy, plan.objective, max_response_time=limit)
    else:
        found = solver.evaluate(plan.policy, plan.threshold)
    # Alternatives come from the same method as the answer.
    if not found.exact:
        solver = Solver(plan, method="approximate")
    view = _View(plan, solver, found)
    return Answer({"policy": plan.policy} | asdict(found), view.text, view.chart)


class _View:
    def __init__(self, plan: Plan, solver: Solver, found: Outcome) -> None:
        self._plan, self._solver, self._found = plan, solver, found

    def _around(self, factors: list[float]) -> list[Outcome]:
        """The answer and the thresholds at these multiples of it, with never last."""
        plan = self._plan
        life = self._found.uptime * (plan.arrival_rate if plan.counts else 1)
        thresholds = {(self._found.threshold or life) * factor for factor in factors}
        if plan.counts:
            thresholds = {max(1, round(threshold)) for threshold in thresholds}
        outcomes = [self._found]
        for threshold in {*thresholds, None} - {self._found.threshold}:
            # One past the limits of the exact method is left out.
            with suppress(ParameterError):
                outcomes.append(self._solver.evaluate(plan.policy, threshold))
        return sorted(outcomes, key=lambda each: each.threshold or np.inf)

    def _verdict(self) -> str:
        plan, found = self._plan, self._found
        goal = "the best availability" if plan.objective == "availability" else "the least loss"
        if plan.max_response_time:
            goal += f" with a response time within {number(plan.max_response_time)}"
        rule = _RULES[plan.policy].format(number(found.threshold))
        if found.threshold is None:
            opening = f"Never rejuvenate: under policy {plan.policy}, that gives {goal}."
        elif plan.threshold is None:
            opening = f"Rejuvenate {rule}: under policy {plan.policy}, that gives {goal}."
        else:
            opening = f"Policy {plan.policy} rejuvenates {rule}."
        return (
            f"{opening} The server is up {availability(found.unavailability)} of the time and "
            f"loses {100 * found.loss_probability:.4g}% of transactions. The mean response time is "
            f"at most {found.response_time:.4g}, and {found.failure_probability:.1%} of lives end "
            "in failure."
        )

    def text(self) -> str:
        outcomes = self._around([0.5, 0.8, 1.25])
        rows = [
            (
                number(each.threshold),
                availability(each.unavailability),
                f"{100 * each.loss_probability:#.4g}%",
                f"{each.response_time:#.4g}",
            )
            for each in outcomes
        ]
        best = outcomes.index(self._found) if self._plan.threshold is None else None
        return sections(
            paragraph(self._verdict()),
            table(("threshold", "availability", "loss", "response time"), rows, best),
            "" if all(each.exact for each in outcomes) else paragraph(_APPROXIMATE),
        )

    def chart(self) -> str:
        plan, found = self._plan, self._found
        key = "loss_probability" if plan.objective == "loss" else "unavailability"
        *curve, never = self._around((np.arange(3, 19) / 10).tolist())
        costs = [getattr(each, key) for each in (*curve, never)]
        layers: list[Layer] = [
            Rules("never", y=costs[-1:]),
            Line(f"policy {plan.policy}", [each.threshold or 0 for each in curve], costs[:-1]),
        ]
        if found.threshold is not None:
            label = f"{'best' if plan.threshold is None else 'given'}: {number(found.threshold)}"
            layers.append(Markers(label, [found.threshold], [getattr(found, key)]))
        name = key.replace("_", " ")
        across = Axis("threshold, in completions" if plan.counts else "threshold, in time")
        up = Axis(name, log=max(costs) > 10 * min(costs) > 0)
        return chart(f"{name.capitalize()} by threshold", across, up, layers)
