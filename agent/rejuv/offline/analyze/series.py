"""One judged series in words, figures and a chart."""

import itertools
import math
from functools import partial

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from rejuv.config.units import counted, format_duration
from rejuv.decide.estimate.floor import Trend, Verdict
from rejuv.decide.report import SignalReport
from rejuv.offline.analyze import target_table
from rejuv.offline.analyze.advice import Advice, advise, leave_alone
from rejuv.offline.analyze.finding import Finding, Recommendation, Section
from rejuv.offline.analyze.judging import Judged
from rejuv.offline.analyze.replay import Course
from rejuv.offline.analyze.subject import Subject
from rejuv.offline.analyze.supposed import with_supposed_limit
from rejuv.offline.recordings.model import DAY, HOUR, Floats
from rejuv.show.chart import Axis
from rejuv.show.page import Html
from rejuv.show.plots import Points, signal_chart

_UNITS = {"size": "bytes", "duration": "seconds"}
_DRAWN_POINTS = 1200
#: Growth too slight for a verdict is still worth a word if it would run out this soon.
_WORTH_A_LONGER_LOOK = 90 * DAY
_REASONS = {
    "level": "it holds at about {floor}",
    "plateau": "it went from {fresh} to {floor} and has levelled off",
    "step": "it stepped from {fresh} to {floor} and has held there",
    "cycle": "it rises and falls, and keeps returning to about {floor}",
    "warm-up": "it has just restarted, and an earlier life showed no lasting growth",
    "recovering": "it is on its way back, now at {floor}",
    "levelling off": "it is at {floor} and levelling off",
    "slight growth": "it drifts by {rate} from {floor}, which is too little to matter",
}


def _known(subject: Subject, restarts: tuple[float, ...]) -> partial[Finding]:
    series = subject.series
    return partial(
        Finding,
        name=series.name,
        unit=_UNITS.get(series.unit.quantity),
        limit=subject.limit,
        falling=subject.falling,
        samples=len(series.times),
        span_seconds=float(series.times[-1] - series.times[0]),
        restarts_at_seconds=tuple(at - float(series.times[0]) for at in restarts),
    )


def unjudged(subject: Subject) -> Section:
    summary = (
        "Not judged: a running total or a start time says nothing about aging."
        if subject.is_counter
        else "Not judged: it moves with the load, or repeats another series. --column picks it."
    )
    finding = _known(subject, ())(verdict=Verdict.INSUFFICIENT_DATA.value, summary=summary)
    return Section(finding, {}, judged=False)


def section(judged: Judged, promql: tuple[str, str] | None, *, price: bool) -> Section:
    subject, trend, times = judged.subject, judged.trend, judged.subject.series.times
    if trend is None:
        return unjudged(subject)
    facts = {"History": format_duration(times[-1] - times[0]), "Samples": f"{len(times):,}"}
    known = _known(subject, judged.restarts)
    charts = [partial(_chart, judged, trend)]
    if trend.verdict is Verdict.INSUFFICIENT_DATA:
        since = " since the last restart" if judged.restarts else ""
        summary = f"There is too little history{since} to tell. Record for longer."
        return Section(known(verdict=trend.verdict.value, summary=summary), facts, tuple(charts))
    advice, policy_charts = _advice(judged, trend, price)
    restarts = f"It shows {counted(len(judged.restarts), 'restart')}." if judged.restarts else ""
    finding = known(
        verdict=trend.verdict.value,
        summary=f"{_summary(subject, trend)} {judged.caveat or restarts}".rstrip(),
        slope_per_second=float(trend.slope),
        exhaustion_in_seconds=_finite(trend.exhaustion),
        exhaustion_earliest_seconds=_finite(trend.exhaustion_low),
        exhaustion_latest_seconds=_finite(trend.exhaustion_high),
        fresh=float(trend.fresh),
        floor=float(trend.floor),
        recommendation=advice,
        config=target_table.for_series(subject, promql),
    )
    return Section(finding, _facts(judged, trend) | facts, (*charts, *policy_charts))


def _advice(judged: Judged, trend: Trend, price: bool) -> Advice:
    if _if_kept_up(judged.subject, trend):
        summary = "Judge a longer history before you add or drop a restart."
        return Recommendation(policy="none", summary=summary), []
    if trend.verdict is Verdict.STABLE:
        return leave_alone(judged.subject, sure=not judged.caveat), []
    if not price:
        return Recommendation(policy="auto", summary="Pick it with --column to have it priced."), []
    subject = judged.subject
    unlimited = subject.limit is None and not subject.is_performance
    if not (supposed := unlimited and with_supposed_limit(judged, trend)):
        return advise(_course(judged, trend))
    judged, trend, limit = supposed
    advice, charts = advise(_course(judged, trend))
    summary = f"No limit is known, so suppose one of {limit}; --limit gives the real one."
    return structs.replace(advice, summary=f"{summary} {advice.summary}"), charts


def _finite(seconds: float | None) -> float | None:
    return float(seconds) if seconds is not None and math.isfinite(seconds) else None


def _course(judged: Judged, trend: Trend) -> Course:
    series = judged.subject.series
    born = max((at for at in judged.restarts if at <= trend.at), default=series.times[0])
    lived = (born <= series.times) & (series.times <= trend.at)
    floored = (born <= judged.floor_times) & (judged.floor_times < trend.at)
    return Course(
        judged.subject,
        trend,
        series.times[lived] - born,
        series.values[lived],
        np.append(judged.floor_times[floored], trend.at) - born,
        np.append(judged.floor_values[floored], trend.floor),
    )


def _rate(subject: Subject, trend: Trend) -> str:
    """Per minute, hour or day: the longest that the history gives ground for."""
    times = subject.series.times
    periods = ((DAY, "a day"), (HOUR, "an hour"), (60, "a minute"))
    seconds, name = next((p for p in periods if p[0] <= times[-1] - times[0]), (1, "a second"))
    return f"{subject.show(abs(trend.slope) * seconds)} {name}"


def _interval(trend: Trend) -> str:
    earliest, latest = format_duration(trend.exhaustion_low or 0), _finite(trend.exhaustion_high)
    if latest is None:
        return f" (90%: {earliest} or more)"
    return (
        ""
        if format_duration(latest) == earliest
        else f" (90%: {earliest} to {format_duration(latest)})"
    )


def _if_kept_up(subject: Subject, trend: Trend) -> str:
    """A dashboard's few hours show only the start of a leak that takes weeks."""
    if trend.verdict is not Verdict.STABLE or trend.why != "slight growth" or not trend.slope:
        return ""
    end = subject.limit if subject.limit is not None else 0 if subject.falling else 2 * trend.floor
    left = (end - trend.floor) / trend.slope
    if not 0 < left < _WORTH_A_LONGER_LOOK:
        return ""
    return f"Kept up, that would reach {subject.show(end)} in about {format_duration(left)}."


def _other_direction(subject: Subject) -> str:
    """Only the name said that more is worse, and a series that keeps falling casts doubt on it."""
    series = subject.series
    if subject.falling or series.falling is not None or len(series.values) < 10:
        return ""
    tenths = np.array([np.median(part) for part in np.array_split(series.values, 10)])
    falls = bool(np.all(np.diff(tenths) < 0))
    return " It falls throughout: if less is worse, give --falling." if falls else ""


def _summary(subject: Subject, trend: Trend) -> str:
    fresh, floor = subject.show(trend.fresh), subject.show(trend.floor)
    rate = _rate(subject, trend)
    if outlook := _if_kept_up(subject, trend):
        return f"It drifts by {rate} from {floor}, too little so far to call aging. {outlook}"
    if trend.verdict is Verdict.STABLE:
        reason = _REASONS.get(trend.why, "it is at about {floor}, with no lasting growth")
        summary = f"It is not aging: {reason.format(fresh=fresh, floor=floor, rate=rate)}."
        return summary + _other_direction(subject)
    limit = subject.show(subject.limit or 0)
    if trend.exhaustion == 0:
        return f"It went from {fresh} to {floor}, and has reached its limit of {limit}."
    moves = "It falls" if subject.falling else "Its floor rises"
    summary = f"{moves} by {rate}, and has gone from {fresh} to {floor}."
    if (trend.floor < trend.fresh) != subject.falling:  # it has released more than it has grown
        summary = f"{moves} by {rate}, and is at {floor}."
    if "restart" in trend.why:
        summary = (
            f"{moves} by {rate}, going by an earlier life. Since the restart it is at {floor}."
        )
    if (left := _finite(trend.exhaustion)) is not None:
        summary += f" It reaches {limit} in about {format_duration(left)}{_interval(trend)}."
    return summary


def _facts(judged: Judged, trend: Trend) -> dict[str, str]:
    subject = judged.subject
    facts = {"Ceiling now" if subject.falling else "Floor now": subject.show(trend.floor)}
    if trend.verdict is Verdict.AGING and trend.exhaustion != 0:
        facts["Rate"] = "+−"[trend.slope < 0] + _rate(subject, trend)
    if subject.limit is not None:
        facts["Limit"] = subject.show(subject.limit)
    if (left := _finite(trend.exhaustion)) is not None:
        facts["Runs out"] = f"in {format_duration(left)}" if left else "already has"
    return facts | ({"Restarts": str(len(judged.restarts))} if judged.restarts else {})


def _chart(judged: Judged, trend: Trend) -> Html:
    subject, series = judged.subject, judged.subject.series
    origin = 0 if series.dated else series.times[0]
    report = SignalReport(
        name="History and forecast" if trend.verdict is Verdict.AGING else "History",
        value=float(series.values[-1]),
        verdict=trend.verdict.value,
        limit=subject.limit,
        fresh=trend.fresh,
        floor=trend.floor,
        slope_per_second=trend.slope,
        exhaustion_in_seconds=_finite(trend.exhaustion),
        exhaustion_earliest_seconds=_finite(trend.exhaustion_low),
        exhaustion_latest_seconds=_finite(trend.exhaustion_high),
    )
    gaps = _gaps(series.times)
    rows = np.union1d(_extremes(series.times, series.values), [*gaps - 1, *gaps]).astype(int)
    resumed = series.times[gaps]
    # The floor of one life does not lead to that of the next.
    breaks = [*judged.restarts, *resumed]
    return signal_chart(
        report,
        _broken(series.times[rows] - origin, series.values[rows], resumed - origin),
        kind=series.unit.quantity,
        time_axis=Axis(kind="date") if series.dated else Axis("Time from the start", "duration"),
        floor=_broken(judged.floor_times - origin, judged.floor_values, np.array(breaks) - origin),
        restarts=[at - origin for at in judged.restarts],
        slope_interval=(trend.slope_low, trend.slope_high),
    )


def _gaps(times: Floats) -> NDArray[np.intp]:
    """The rows that follow a pause in the recording, long enough to see."""
    steps = np.diff(times)
    least = max(5 * float(np.median(steps)), (times[-1] - times[0]) / 200) if len(steps) else 0
    return np.flatnonzero(steps > least) + 1


def _broken(times: Floats, values: Floats, at: Floats) -> Points:
    """A line that stops before each of these times, and starts again."""
    places = np.searchsorted(times, at)
    return np.insert(times, places, np.nan).tolist(), np.insert(values, places, np.nan).tolist()


def _extremes(times: Floats, values: Floats) -> list[int]:
    """The rows that a chart cannot do without: the ends, and each stretch's lowest and highest."""
    edges = np.unique(np.searchsorted(times, np.linspace(times[0], times[-1], _DRAWN_POINTS // 2)))
    rows = {0, len(times) - 1}
    for start, end in itertools.pairwise(edges.tolist()):
        rows |= {start + int(values[start:end].argmin()), start + int(values[start:end].argmax())}
    return sorted(rows)
