"""From a history to a finding for each of its series."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from rejuv.config.settings import Target
from rejuv.config.units import format_duration
from rejuv.decide.estimate.floor import Verdict
from rejuv.errors import InputError
from rejuv.offline.analyze import provenance, series, uptimes
from rejuv.offline.analyze.finding import Finding, Section
from rejuv.offline.analyze.judging import Falls, judge_series
from rejuv.offline.analyze.subject import subjects, target_of
from rejuv.offline.recordings import names
from rejuv.offline.recordings.model import History, Lives, Series, check_count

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
        return sorted(
            self.sections, key=lambda one: (not one.judged, one.ended, _urgency(one.finding))
        )

    @property
    def shown(self) -> list[Section]:
        """By urgency, those that get a passage of their own."""
        return [one for one in self.by_urgency if one.judged] or self.by_urgency


def _urgency(finding: Finding) -> tuple[int, float, bool, bool]:
    left = finding.exhaustion_in_seconds
    unpriced = not (finding.recommendation and finding.recommendation.period_seconds)
    resident = {"rss", "res", "real", "resident", "memory", "used"} & set(names.words(finding.name))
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
    if sampled:
        sampled, lived = _chosen(sampled, lived, columns)
    check_count(sum(one.role != "context" for one in sampled))
    if limit is not None and not sampled:
        raise InputError("--limit does not apply to a list of uptimes")
    found = subjects(sampled, targets or {}, limit=limit, falling=falling, notes=notes)
    judged = {at: judge_series(one, falls) for at, one in enumerate(found) if one.is_judged}
    aging = [
        (math.inf if one.trend.exhaustion is None else one.trend.exhaustion, place)
        for place, one in judged.items()
        if one.trend and one.trend.verdict is Verdict.AGING
    ]
    priced = {place for _, place in sorted(aging)[:_MOST_PRICED]}
    source = promql if len(history.series) == 1 else None
    sections = [
        series.section(judged[at], source, price=at in priced)
        if at in judged
        else series.unjudged(subject)
        for at, subject in enumerate(found)
    ]
    _mark_ended(sections, sampled)
    sections += [uptimes.section(one, target_of(one.owner, targets or {})) for one in lived]
    read = [provenance.of_series(history.form, subject) for subject in found]
    read += [provenance.of_lives(history.form, one) for one in lived]
    for section, said in zip(sections, read, strict=True):
        section.finding = replace(section.finding, summary=f"{said} {section.finding.summary}")
    return Analysis(sections, list(dict.fromkeys(notes)))


def _chosen(
    sampled: list[Series], lived: list[Lives], columns: tuple[str, ...]
) -> tuple[list[Series], list[Lives]]:
    """Those that --column picks. Context is judged where nothing else is asked for or there."""
    every = [one.name for one in sampled] + [one.name for one in lived]
    picks = [names.select(wanted, every) for wanted in columns] or [list(range(len(every)))]
    sampled = list(sampled)
    for pick in picks:
        if all(at < len(sampled) and sampled[at].role in ("context", "counter") for at in pick):
            for at in (at for at in pick if sampled[at].role == "context"):
                sampled[at] = dataclasses.replace(sampled[at], role="gauge")
    chosen = {at for pick in picks for at in pick}
    return (
        [one for at, one in enumerate(sampled) if at in chosen],
        [one for at, one in enumerate(lived, len(sampled)) if at in chosen],
    )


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
