"""Runs the detector on a series, with what its source knows about restarts."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from msgspec import structs

from rejuv.decide.trend import Judgement, Trend, Verdict, judge
from rejuv.offline.analyze.subject import Subject
from rejuv.offline.history.model import Floats

_MOST_LIVES = 30


@dataclass(frozen=True)
class Judged:
    subject: Subject
    #: None for a counter.
    trend: Trend | None
    restarts: tuple[float, ...]
    floor_times: Floats
    floor_values: Floats


def judge_series(subject: Subject) -> Judged:
    if subject.is_counter:
        return Judged(subject, None, (), np.empty(0), np.empty(0))
    times = subject.series.times
    whole = _judge(subject, 0, len(times))
    judged = Judged(subject, whole.trend, whole.restarts, whole.floor_times, whole.floor_values)
    rows = np.unique(np.searchsorted(times, subject.series.restarts))
    known = rows[(rows > 0) & (rows < len(times))].tolist()
    found = set(np.searchsorted(times, whole.restarts).tolist())
    missed = [row for row in known if not found & {row - 1, row, row + 1}]
    if not missed:
        return judged
    # By their values alone, these restarts passed for collections.
    starts = sorted({0, *found, *missed})
    lives = list(itertools.pairwise([*starts, len(times)]))[-_MOST_LIVES:]
    parts = [_judge(subject, start, end) for start, end in lives]
    lengths = [times[end - 1] - times[start] for start, end in lives]
    trend, longest = parts[-1].trend, max(range(len(lives) - 1)[-3:], key=lengths.__getitem__)
    if lengths[-1] < lengths[longest] / 4 or trend.verdict is Verdict.INSUFFICIENT_DATA:
        trend = _carried_over(parts[longest].trend, trend, subject.limit)
    return replace(
        judged,
        trend=trend,
        restarts=tuple(times[starts[1:]].tolist()),
        floor_times=np.concatenate([part.floor_times for part in parts]),
        floor_values=np.concatenate([part.floor_values for part in parts]),
    )


def _judge(subject: Subject, start: int, end: int) -> Judgement:
    times, values = subject.series.times[start:end], subject.series.values[start:end]
    return judge(times, values, limit=subject.limit, falling=subject.falling)


def _carried_over(earlier: Trend, young: Trend, limit: float | None) -> Trend:
    """A life too young to speak for itself is taken to go as an earlier one did."""
    if earlier.verdict is Verdict.INSUFFICIENT_DATA:
        return young
    trend = structs.replace(earlier, at=young.at, since=young.since, floor=young.floor)
    if earlier.verdict is Verdict.STABLE:
        return structs.replace(trend, why="warm-up")
    trend = structs.replace(trend, why="growth before the last restart", fresh=young.fresh)
    if limit is None:
        return trend
    room = limit - young.floor
    slopes = (earlier.slope_low, earlier.slope, earlier.slope_high)
    soonest, expected, latest = sorted(room / s if room * s > 0 else math.inf for s in slopes)
    if math.isinf(expected):
        return young
    return structs.replace(
        trend, exhaustion=expected, exhaustion_low=soonest, exhaustion_high=latest
    )
