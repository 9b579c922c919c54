"""The `control-limit` plan."""

from dataclasses import asdict

from msgspec import Struct, structs

from rejuv.offline.plan.answer import Answer, change, number, paragraph, sections, table
from rejuv.show.chart import Axis, Layer, Line, Markers, Rules, chart
from rejuv_policies import control_limit
from rejuv_policies.control_limit import Assumptions, Iteration, Solution

_RATIOS = tuple(tenths / 10 for tenths in range(1, 11))
_ASSUMPTIONS = {
    "exit_rate_rises": "higher levels are left sooner",
    "jumps_worsen": "higher levels jump to higher ones",
    "recovery_is_slowest": "recovery takes longer than any rejuvenation",
    "level_cost_rises": "a stay costs more at a higher level",
    "net_level_cost_rises": "a stay costs more at a higher level, net of rejuvenating there",
    "costs_are_ordered": "recovery_cost >= rejuvenation_cost >= the best cost rate",
}


class Plan(Struct, frozen=True):
    rates: list[list[float]]
    running_cost: float | list[float]
    rejuvenation_time: float | list[float]
    recovery_time: float
    rejuvenation_cost: float
    recovery_cost: float
    value_iteration: bool = False


def answer(plan: Plan) -> Answer:
    keys = structs.asdict(plan)
    del keys["value_iteration"]
    model = control_limit.Model(**keys)
    best = control_limit.solve(model)
    iteration = control_limit.value_iteration(model) if plan.value_iteration else None
    assumptions = control_limit.assumptions(model)
    sweep = dict(zip(_RATIOS, control_limit.sweep(model, _RATIOS), strict=True))
    fields = _fields(best) | {
        "cost_rate_by_limit": best.cost_rate_by_limit,
        "decisions": _decisions(best.rejuvenate),
        "assumptions": asdict(assumptions),
        "sweep": [{"cost_ratio": ratio} | _fields(found) for ratio, found in sweep.items()],
    }
    if iteration:
        fields["value_iteration"] = {
            "decisions": _decisions(iteration.rejuvenate),
            "cost_rate_bounds": (iteration.lower, iteration.upper),
            "steps": iteration.steps,
            "converged": iteration.converged,
        }
    return Answer(fields, lambda: _text(best, assumptions, sweep, iteration), lambda: _chart(best))


def _fields(found: Solution) -> dict[str, object]:
    return {key: getattr(found, key) for key in ("limit", "cost_rate", "optimal_cost_rate")}


def _decisions(rejuvenate: tuple[bool, ...]) -> list[str]:
    return ["rejuvenate" if stop else "continue" for stop in rejuvenate]


def _limit(limit: int, found: Solution) -> str:
    return "never" if limit == len(found.rejuvenate) else str(limit)


def _table_wins(best: Solution) -> bool:
    return best.optimal_cost_rate < best.cost_rate


def _verdict(best: Solution) -> str:
    cost, never = number(best.optimal_cost_rate), number(best.cost_rate_by_limit[-1])
    if _table_wins(best):
        levels = ", ".join(str(level) for level, stop in enumerate(best.rejuvenate) if stop)
        return (
            f"Rejuvenate at these levels only: {levels}. That costs {cost} per unit time. No "
            f"control limit does as well: the best one costs {number(best.cost_rate)}."
        )
    if best.limit == len(best.rejuvenate):
        return f"Never rejuvenate. Running to failure costs {cost} per unit time, the least of all."
    return (
        f"Rejuvenate on reaching level {best.limit} or above. That costs {cost} per unit time, "
        f"against {never} for running to failure. No other policy does better."
    )


def _text(
    best: Solution,
    assumptions: Assumptions,
    sweep: dict[float, Solution],
    iteration: Iteration | None,
) -> str:
    limits = [
        (_limit(limit, best), number(cost), change(cost, best.optimal_cost_rate))
        for limit, cost in enumerate(best.cost_rate_by_limit, 1)
    ]
    swept = [
        (f"{ratio:.1f}", _limit(found.limit, found), number(found.cost_rate))
        for ratio, found in sweep.items()
    ]
    holds = (
        f"  {'yes' if true else 'no ':3}  {_ASSUMPTIONS[key]}"
        for key, true in asdict(assumptions).items()
    )
    marked = None if _table_wins(best) else best.limit - 1
    return sections(
        paragraph(_verdict(best)),
        table(("limit", "cost rate", "over the best"), limits, marked),
        "\n".join(("A limit is sure to be the best policy when all of these hold:", *holds)),
        "As rejuvenation_cost moves against recovery_cost:\n"
        + table(("ratio", "limit", "cost rate"), swept),
        paragraph(_iterated(iteration)) if iteration else "",
    )


def _iterated(iteration: Iteration) -> str:
    ending = "converged in" if iteration.converged else "had not converged after"
    return (
        f"Value iteration {ending} {iteration.steps:,} steps, with the best cost rate between "
        f"{iteration.lower:.10g} and {iteration.upper:.10g}."
    )


def _chart(best: Solution) -> str:
    costs = best.cost_rate_by_limit
    layers: list[Layer] = [
        Line("", range(1, len(costs) + 1), costs),
        Markers("never", [len(costs)], [costs[-1]], "grey"),
        Markers(f"best limit: {_limit(best.limit, best)}", [best.limit], [best.cost_rate]),
    ]
    if _table_wins(best):
        layers.append(Rules("decision table", y=[best.optimal_cost_rate], color="green"))
    axes = Axis("level at which to rejuvenate"), Axis("cost per unit time", low=0)
    return chart("Cost by control limit", *axes, layers)
