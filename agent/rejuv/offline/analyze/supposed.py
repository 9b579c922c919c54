"""A limit to price a resource by when none is known. It is no forecast, and is said aloud."""

import math
from dataclasses import replace

import numpy as np
from msgspec import structs

from rejuv.decide.estimate.floor import Trend
from rejuv.offline.analyze.judging import Judged


def with_supposed_limit(judged: Judged, trend: Trend) -> tuple[Judged, Trend, str] | None:
    """The series and its trend with a limit, and that limit in words."""
    subject = judged.subject
    if subject.falling:
        limit, reason = 0.0, "where none is left"
    elif (killed_at := _killed_at(judged)) is not None:
        limit, reason = killed_at, "where its earlier lives ended"
    elif subject.is_percent and subject.series.values.max() < 100:
        limit, reason = 100.0, "all there is"
    else:
        limit, reason = 2 * float(subject.series.values.max()), "twice the most it has used"
        if judged.restarts:
            reason += " (too high, if its restarts were crashes)"
    room = limit - trend.floor
    if room * trend.slope <= 0:
        return None
    slopes = (trend.slope_low, trend.slope, trend.slope_high)
    soonest, expected, latest = sorted(room / s if room * s > 0 else math.inf for s in slopes)
    return (
        replace(judged, subject=replace(subject, limit=limit)),
        structs.replace(trend, exhaustion=expected, exhaustion_low=soonest, exhaustion_high=latest),
        f"{subject.show(limit)}, {reason}",
    )


def _killed_at(judged: Judged) -> float | None:
    """Lives that end at one height, though not at one age, were ended by that height."""
    series = judged.subject.series
    starts = series.times.searchsorted(judged.restarts)
    if len(starts) < 4:
        return None
    peaks = np.maximum.reduceat(series.values, starts)[:-1]
    lengths = np.diff(series.times[starts])
    growth = np.median(peaks - series.values[starts[:-1]])
    alike = peaks.std() < growth * min(0.05, lengths.std() / lengths.mean() / 2)
    return float(series.values[starts[0] :].max()) if alike else None
