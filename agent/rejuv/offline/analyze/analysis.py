"""From a history to a finding for each of its series."""

import math
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from rejuv.config.settings import Target
from rejuv.config.units import format_duration
from rejuv.decide.trend import Verdict
from rejuv.errors import InputError
from rejuv.offline.analyze import series, uptimes
from rejuv.offline.analyze.finding import Finding, Section
from rejuv.offline.analyze.judging import Falls, judge_series
from rejuv.offline.analyze.subject import subjects, target_of
from rejuv.offline.recordings import names
from rejuv.offline.recordings.model import History, Series

_MOST_SERIES = 5000
#: A replay takes a good part of a second, so only the most urgent series get one.
_MOST_PRICED = 20
_RANK = {"aging": 0, "stable": 1, "insufficient-data": 2}


@dataclass(frozen=True)
class Analysis:
    #: In the order of the source.
    sections: list[Section]
    notes: list[str]

    @property
    def by_urgency(self) -> list[Section]:
        return sorted(self.sections, key=lambda one: (one.ended, _urgency(one.finding)))


def _urgency(finding: Finding) -> tuple[int, float, bool, bool]:
    left = finding.exhaustion_in_seconds
    unpriced = not (finding.recommendation and finding.recommendation.period_seconds)
    resident = {"rss", "real", "resident", "memory", "used"} & set(names.words(finding.name))
    return _RANK[finding.verdict], math.inf if left is None else left, unpriced, not resident


def analyze(
    history: History,
    *,
    columns: tuple[str, ...] = (),
    limit: str | None = None,
    falling: bool | None = None,
    falls: Falls | None = None,
    targets: dict[str, Target] | None = None,
    promql: tuple[str, str] | None = None,
) -> Analysis:
    notes, sampled, lived = list(history.notes), history.series, history.lives
    if columns and sampled:
        every = [one.name for one in sampled] + [one.name for one in lived]
        chosen = {place for wanted in columns for place in names.select(wanted, every)}
        lived = [one for place, one in enumerate(lived, len(sampled)) if place in chosen]
        sampled = [one for place, one in enumerate(sampled) if place in chosen]
    if len(sampled) > _MOST_SERIES:
        raise InputError(f"there are more than {_MOST_SERIES:,} series; pick some with --column")
    if limit is not None and not sampled:
        raise InputError("--limit does not apply to a list of uptimes")
    found = subjects(sampled, targets or {}, limit=limit, falling=falling, notes=notes)
    judged = [judge_series(subject, falls) for subject in found]
    aging = [
        (math.inf if one.trend.exhaustion is None else one.trend.exhaustion, place)
        for place, one in enumerate(judged)
        if one.trend and one.trend.verdict is Verdict.AGING
    ]
    priced = {place for _, place in sorted(aging)[:_MOST_PRICED]}
    source = promql if len(history.series) == 1 else None
    sections = [series.section(one, source, price=at in priced) for at, one in enumerate(judged)]
    _mark_ended(sections, sampled)
    sections += [uptimes.section(one, target_of(one.owner, targets or {})) for one in lived]
    return Analysis(sections, list(dict.fromkeys(notes)))


def _mark_ended(sections: list[Section], sampled: list[Series]) -> None:
    end = max((one.times[-1] for one in sampled if one.dated), default=0)
    for section, one in zip(sections, sampled, strict=True):
        if not one.dated or len(one.times) < 2:
            continue
        early = float(end - one.times[-1])
        if early > max(10 * np.median(np.diff(one.times)), (end - one.times[0]) / 20):
            said = f"It ends {format_duration(early)} before the rest, and is judged as of then."
            section.finding = replace(section.finding, summary=f"{section.finding.summary} {said}")
            section.ended = True
