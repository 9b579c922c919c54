"""What to do about one judged series."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rejuv.config.units import format_duration
from rejuv.decide.estimate.prices import Prices
from rejuv.offline.analyze.costs import period_chart, price_list
from rejuv.offline.analyze.finding import Recommendation, priced
from rejuv.offline.analyze.replay import Course, Replay, replay
from rejuv.offline.analyze.subject import Subject
from rejuv.offline.recordings.model import DAY
from rejuv.show.page import Html
from rejuv.show.plots import curve_chart

_LONGEST_LIFE = 36500 * DAY
Advice = tuple[Recommendation, list[Callable[[], Html]]]


def leave_alone(subject: Subject, *, sure: bool) -> Recommendation:
    prices = Prices(subject.target, {})
    return priced(
        "none",
        "This signal gives no reason to restart."
        if sure
        else "If those are collections, this signal gives no reason to restart.",
        period=None,
        cost=0.0,
        never=0.0,
        nightly=prices.of("cold") / DAY,
        assumptions=["It goes on as it has, and nothing else ages.", price_list(prices)],
    )


def advise(course: Course) -> Advice:
    subject, trend = course.subject, course.trend
    if subject.limit is None and not (subject.is_performance and trend.fresh > 0):
        summary = "Give --limit to learn when it runs out and what restarting would save."
        return Recommendation(policy="auto", summary=summary), []
    spent = subject.limit is not None and (trend.fresh <= subject.limit) == subject.falling
    out_of_reach = subject.limit is not None and trend.exhaustion is None
    if out_of_reach or course.length > _LONGEST_LIFE:
        return Recommendation(policy="auto", summary="It is too slow to be worth a plan."), []
    if spent or course.length <= 0:
        summary = "It starts out past its limit, so a restart would not help. Check --limit."
        return Recommendation(policy="none", summary=summary), []
    played = replay(course)
    advice = priced(
        played.policy if played.period is not None else "auto",
        _schedule(played),
        period=played.period,
        cost=played.cost_rate(played.restarted_at),
        never=played.cost_rate(np.inf),
        nightly=played.nightly_rate,
        assumptions=_assumptions(played),
    )
    periods = np.geomspace(
        (played.period or course.length) / 20, 1.3 * course.length * max(course.stretches), 300
    )
    charts: list[Callable[[], Html]] = [
        lambda: period_chart(periods, np.array([played.cost_rate(at) for at in periods]), advice)
    ]
    for report in played.reports:
        if report.curve and len(report.curve.x) > 1:
            charts.append(
                partial(curve_chart, f"The {report.policy} model, at the latest rate", report.curve)
            )
    return advice, charts


def _schedule(played: Replay) -> str:
    course, period = played.course, played.period
    if period is None:
        if course.subject.is_performance:
            return f"No restart pays within {format_duration(course.length)}."
        return "In the replay the agent did not restart it before it ran out."
    left = period - course.ages[-1]
    due = f"the next is due in about {format_duration(left)}" if left > 0 else "one is due now"
    who = "the guard" if played.policy == "guard" else f"the {played.policy} policy"
    summary = f"Restart when {who} says, which comes to about {format_duration(period)}; {due}."
    if (cost := played.cost_rate(played.restarted_at)) and played.cost_rate(period) >= 2 * cost:
        fixed = played.cost_rate(period) / cost
        summary += f" A fixed period of that length would cost {fixed:,.0f} times as much."
    failed = 0 if course.subject.is_performance else int(np.isinf(played.restarted_at).sum())
    lives = len(played.restarted_at)
    return summary + (f" In the replay {failed} of {lives} lives still ran out." if failed else "")


def _assumptions(played: Replay) -> list[str]:
    course = played.course
    subject, lives = course.subject, len(played.restarted_at)
    length = format_duration(course.length)
    paces = ", two at the ends of its interval" if course.trend.exhaustion else ""
    paces += ", once it had learned from some" if subject.is_performance else ""
    return [
        f"The agent's own controller was replayed over {lives} lives that go as this one did and "
        f"then as forecast{paces}. A restart brings it back to {subject.show(course.trend.fresh)}.",
        f"A second at no performance costs {played.prices.slowdown:g}, and a service that is "
        f"never restarted runs for {length}."
        if subject.is_performance
        else f"The service fails when it reaches the limit for good, after about {length}.",
        price_list(played.prices),
    ]
