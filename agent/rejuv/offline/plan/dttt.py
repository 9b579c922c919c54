"""The `dttt` plan."""

import math
from dataclasses import asdict

from msgspec import Struct

from rejuv.config.schema import BadKeyError
from rejuv.offline.plan.answer import Answer, change, number, paragraph, sections, table
from rejuv.show.chart import Axis, Layer, Line, Markers, chart
from rejuv_policies import dttt
from rejuv_policies.dttt import Costs, Distribution, Interval, Solution

# Resamples times lives, so that a large sample does not take minutes.
_BOOTSTRAP_WORK = 20_000_000


class Plan(Struct, frozen=True):
    recovery_cost: float
    recovery_time: float
    rejuvenation_cost: float
    rejuvenation_time: float
    rejuvenate_after_recovery: bool = False
    failures: list[float] | None = None
    censored: list[float] | None = None
    pmf: list[float] | None = None
    onset_pmf: list[float] | None = None
    failure_pmf: list[float] | None = None

    def __post_init__(self) -> None:
        for key in ("recovery_cost", "recovery_time", "rejuvenation_cost", "rejuvenation_time"):
            if not 1e-15 <= (value := getattr(self, key)) <= 1e15:
                raise BadKeyError(key, f"must be a number from 1e-15 to 1e15, got {value:g}")
        if (self.onset_pmf is None) != (self.failure_pmf is None):
            missing = "onset_pmf" if self.onset_pmf is None else "failure_pmf"
            raise BadKeyError(missing, "a life in two stages needs onset_pmf and failure_pmf")
        given = [self.lives is not None, self.pmf is not None, self.onset_pmf is not None]
        if sum(given) != 1:
            cause = "give exactly one of: failures (with censored), pmf, onset_pmf with failure_pmf"
            raise BadKeyError("pmf" if given[1] else "failures", cause)

    @property
    def lives(self) -> dttt.Lives | None:
        if self.failures is None and self.censored is None:
            return None
        return dttt.Lives(self.failures or (), self.censored or ())


def answer(plan: Plan) -> Answer:
    costs = Costs(
        failure=plan.recovery_cost * plan.recovery_time,
        rejuvenation=plan.rejuvenation_cost * plan.rejuvenation_time,
        rejuvenate_after_recovery=plan.rejuvenate_after_recovery,
    )
    interval = None
    if plan.lives:
        life = dttt.kaplan_meier(plan.lives)
        size = len(plan.failures or ()) + len(plan.censored or ())
        resamples = max(100, min(1000, _BOOTSTRAP_WORK // size))
        interval = dttt.bootstrap(plan.lives, costs, resamples=resamples)
    elif plan.pmf is not None:
        life = dttt.from_pmf(plan.pmf)
    else:
        life = dttt.from_stages(plan.onset_pmf or (), plan.failure_pmf or ())
    best = dttt.solve(life, costs)
    fields: dict[str, object] = asdict(best) | {
        "period": int(best.period) if best.period and best.period.is_integer() else best.period,
        "interval": interval and asdict(interval),
        "curve": {
            "age": life.ages.tolist(),
            "failure_probability": life.failed.tolist(),
            "scaled_time_on_test": (life.uptime / life.uptime[-1]).tolist(),
            "effectiveness": dttt.effectiveness(life, costs).tolist(),
        },
    }
    return Answer(
        fields, lambda: _text(life, costs, best, interval), lambda: _chart(life, costs, best)
    )


def _index(life: Distribution, best: Solution) -> int:
    return len(life.ages) - 1 if best.period is None else int(life.ages.searchsorted(best.period))


def _verdict(life: Distribution, costs: Costs, best: Solution) -> str:
    buys = f"A unit of cost then buys {number(best.effectiveness)} of uptime"
    if best.period is not None:
        failed = life.failed[_index(life, best)]
        return (
            f"Rejuvenate at age {number(best.period)}, by when {failed:.1%} of lives have failed. "
            f"{buys}, against {number(best.effectiveness_if_never)} for never rejuvenating."
        )
    if math.isinf(costs.beta):
        return f"Never rejuvenate: a failure costs no more than a rejuvenation. {buys}."
    return (
        f"Never rejuvenate: up to age {number(life.ages[-1])}, the greatest known, the risk of "
        f"failure does not rise enough to pay for it. {buys}."
    )


def _text(life: Distribution, costs: Costs, best: Solution, interval: Interval | None) -> str:
    rows = [
        (number(age), f"{failed:.1%}", number(score), change(score, best.effectiveness))
        for age, failed, score in zip(
            life.ages, life.failed, dttt.effectiveness(life, costs), strict=True
        )
    ]
    rows[-1] = ("never", *rows[-1][1:])
    header = ("age", "failed by then", "effectiveness", "against the best")
    return sections(
        paragraph(_verdict(life, costs, best)),
        paragraph(_certainty(interval)) if interval else "",
        table(header, rows, _index(life, best)),
    )


def _certainty(interval: Interval) -> str:
    periods, scores = (
        " to ".join(map(number, ends)) for ends in (interval.period, interval.effectiveness)
    )
    return (
        f"Resampling the lives gives 95% intervals of {periods} for the age and {scores} for the "
        f"effectiveness; {interval.never_share:.0%} of the resamples say never."
    )


def _chart(life: Distribution, costs: Costs, best: Solution) -> str:
    failed, scaled = life.failed.tolist(), (life.uptime / life.uptime[-1]).tolist()
    x, y = failed[_index(life, best)], scaled[_index(life, best)]
    layers: list[Layer] = [
        Line("no aging", [0, failed[-1]], [0, 1], "grey", width=1, dashed=True),
        Line("lives", [0, *failed], [0, *scaled]),
    ]
    if math.isfinite(costs.beta):
        top = (x + costs.beta) / y - costs.beta
        layers.append(Line("steepest line from (−β, 0)", [-costs.beta, top], [0, 1], "green", 1.5))
    layers.append(Markers(f"best age: {number(best.period)}", [x], [y]))
    across = Axis("probability of failure by that age", low=-min(costs.beta, 1), high=1.02)
    return chart("Total time on test", across, Axis("share of the mean life"), layers)
