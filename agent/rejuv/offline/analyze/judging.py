"""Runs the detector on a series, with what its source, its name and the user say of restarts."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Literal

from rejuv.config.units import format_duration
from rejuv.decide.estimate.floor import Trend, Verdict
from rejuv.offline.analyze.subject import Subject
from rejuv.offline.recordings import names
from rejuv.offline.recordings.model import HOUR, Floats
from rejuv.offline.trend import judge

Falls = Literal["restarts", "collections"]

#: Teeth longer than this are lives. Each is a little under a round period of restarts.
_LONGEST_TOOTH = {
    "handles": 0.15 * HOUR,
    "resident": 7.5 * HOUR,
    None: 20 * HOUR,
    "collected": math.inf,  # an old generation may fill for days
}


@dataclass(frozen=True)
class Judged:
    subject: Subject
    trend: Trend
    restarts: tuple[float, ...]
    floor_times: Floats
    floor_values: Floats
    #: What the verdict assumes about falls that the data does not explain.
    caveat: str = ""


def judge_series(subject: Subject, falls: Falls | None = None) -> Judged:
    series = subject.series
    judged = partial(
        judge,
        series.times,
        series.values,
        limit=subject.limit,
        falling=subject.falling,
        restarts=(series.restarts or ()) if falls == "collections" else series.restarts,
    )
    caveat = ""
    if falls or series.restarts is not None:
        found = judged(longest_tooth=0 if falls == "restarts" else math.inf)
    else:
        kind = names.resource_kind(series.measure)
        found = judged(longest_tooth=_LONGEST_TOOTH[kind])
        aging = found.trend.verdict is Verdict.AGING
        if found.tooth and found.tooth > _LONGEST_TOOTH[kind]:
            caveat = _taken_for_restarts(found.tooth, len(found.restarts)) if aging else ""
        elif found.tooth and not aging and (kind != "collected" or found.tooth > HOUR):
            leaks = judged(longest_tooth=0).trend.verdict is Verdict.AGING
            caveat = _taken_for_collections(found.tooth) if leaks else ""
    return Judged(
        subject, found.trend, found.restarts, found.floor_times, found.floor_values, caveat
    )


def _taken_for_restarts(tooth: float, count: int) -> str:
    falls = "Its one sudden reset was" if count == 1 else f"Its {count:,} sudden resets were"
    return (
        f"{falls} taken for {'a restart' if count == 1 else 'restarts'}, as a garbage collector "
        f"seldom waits {format_duration(tooth)}. If it ran throughout, give --falls collections."
    )


def _taken_for_collections(tooth: float) -> str:
    return (
        f"It resets after about {format_duration(tooth)}, and the data cannot say whether by "
        "garbage collection, as assumed, or by a restart. If those are restarts it is aging: "
        "give --falls restarts."
    )
