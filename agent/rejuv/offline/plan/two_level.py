"""The `two-level` plan."""

from msgspec import Struct, structs

from rejuv.offline.plan.answer import Answer, change, number, paragraph, sections, table
from rejuv.show.chart import Axis, Line, Markers, Rules, chart
from rejuv_policies import two_level
from rejuv_policies.two_level import Solution


class Plan(Struct, frozen=True):
    restore: float
    warm_time: float
    cold_time: float
    decay: float | None = None
    performance_curve: list[list[float]] | None = None
    longevity: float | None = None
    threshold: float | None = None
    floor: float = 0.0


def answer(plan: Plan) -> Answer:
    keys = structs.asdict(plan)
    threshold, floor = keys.pop("threshold"), keys.pop("floor")
    best = two_level.solve(two_level.Model(**keys), threshold=threshold, floor=floor)
    cold_only = best.performance_by_warm_count[0]
    fields: dict[str, object] = {
        "threshold": best.threshold,
        "warm_count": best.warm_count,
        "average_performance": best.average_performance,
        "gain_over_cold_only": best.average_performance / cold_only - 1 if cold_only else 0.0,
        "performance_by_warm_count": best.performance_by_warm_count,
    }
    return Answer(fields, lambda: _text(best, threshold is None), lambda: _chart(best))


def _text(best: Solution, threshold_was_sought: bool) -> str:
    average = f"Performance then averages {best.average_performance:.2%} of fresh"
    if best.threshold is None:
        why = "no threshold pays" if threshold_was_sought else "the threshold is never passed"
        return paragraph(f"Never rejuvenate: {why}. {average}.")
    cold_only = best.performance_by_warm_count[0]
    if best.warm_count == two_level.MAX_WARM_COUNT:
        pattern = f"always warm ({best.warm_count:,} in a row is the most that is tried)"
    else:
        pattern = f"{best.warm_count} warm, then one cold" if best.warm_count else "always cold"
    verdict = (
        f"Rejuvenate when performance falls to {number(best.threshold)}"
        f"{', the best threshold' * threshold_was_sought}: {pattern}. {average}, downtime included"
        f"{f', against {cold_only:.2%} with cold ones only' * bool(best.warm_count)}."
    )
    rows = [
        (str(count), f"{performance:.2%}", change(performance, cold_only))
        for count, performance in enumerate(best.performance_by_warm_count)
    ]
    header = ("warm count", "average performance", "over cold only")
    return sections(paragraph(verdict), table(header, rows, best.warm_count))


def _chart(best: Solution) -> str:
    averages = best.performance_by_warm_count
    label = "never rejuvenate" if best.threshold is None else f"best: {best.warm_count} warm"
    return chart(
        "Performance by warm count",
        Axis("warm rejuvenations between cold ones"),
        Axis("average performance"),
        [
            Rules("cold only", y=averages[:1]),
            Line("", range(len(averages)), averages),
            Markers(label, [best.warm_count], [best.average_performance]),
        ],
    )
