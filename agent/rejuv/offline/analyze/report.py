"""An analysis as one self-contained HTML page."""

from rejuv.config.units import format_duration
from rejuv.offline.analyze.analysis import Analysis
from rejuv.offline.analyze.finding import Recommendation, Section
from rejuv.offline.analyze.text import headline, not_judged, saving
from rejuv.offline.recordings.model import DAY
from rejuv.show.page import Html, facts, join, page, table, tag, verdict_badge

#: Past this many series the page lists the rest without their charts.
_MOST_SHOWN = 100
#: The other policies follow the signal, and their period is only what that comes to.
_BY_AGE = ("dttt", "periodic")


def as_html(analysis: Analysis, source: str) -> str:
    sections = analysis.shown
    parts = [tag("h1", "Aging report"), tag("p", source, class_="quiet")]
    if len(sections) > 1:
        parts.append(_overview(analysis))
    parts += [_section(section, place) for place, section in enumerate(sections[:_MOST_SHOWN])]
    if notes := [*filter(None, [not_judged(analysis)]), *analysis.notes]:
        parts.append(tag("section", tag("h2", "Notes"), _list(notes)))
    return page(f"Aging report: {source}", *parts)


def _list(items: list[str], **attributes: str) -> Html:
    return tag("ul", *(tag("li", item) for item in items), **attributes)


def _overview(analysis: Analysis) -> Html:
    rows = [
        (
            tag("a", one.finding.name, href=f"#s{at}") if at < _MOST_SHOWN else one.finding.name,
            verdict_badge(one.finding.verdict),
            one.facts.get("Rate", ""),
            one.facts.get("Runs out", ""),
        )
        for at, one in enumerate(analysis.shown)
    ]
    headings = ("Series", "Verdict", "Rate", "Runs out")
    used = [at for at in range(len(headings)) if any(row[at] for row in rows)]
    listing = table([headings[at] for at in used], ([row[at] for at in used] for row in rows))
    return tag("section", tag("h2", headline(analysis).rstrip(".")), listing)


def _section(section: Section, place: int) -> Html:
    finding, advice = section.finding, section.finding.recommendation
    charts = [draw() for draw in section.charts]
    parts = [
        tag("h2", finding.name, " ", verdict_badge(finding.verdict)),
        tag("p", finding.summary),
        facts(section.facts),
        *charts[:1],
    ]
    # The same advice to do nothing, under each of many stable series, would bury the rest.
    if advice and (finding.verdict == "aging" or place == 0):
        parts += [tag("h3", "What to do"), tag("p", advice.summary), _costs(advice), *charts[1:]]
        if advice.assumptions:
            parts += [tag("h3", "Assumptions"), _list(list(advice.assumptions), class_="quiet")]
        parts += [tag("h3", "To paste into rejuv.toml"), tag("pre", finding.config or "")]
    return tag("section", *parts, id=f"s{place}")


def _costs(advice: Recommendation) -> Html:
    if advice.cost_per_second is None:
        return join()
    rivals = (
        ("Never restart", advice.cost_per_second_never, advice.saving_over_never),
        ("Restart nightly", advice.cost_per_second_nightly, advice.saving_over_nightly),
    )
    rows = [(tag("strong", _recommended(advice)), _daily(advice.cost_per_second), "")]
    others = [(name, _daily(cost or 0), saving(share or 0)) for name, cost, share in rivals]
    return table(("Policy", "Cost a day", "Against it, the advice costs"), [*rows, *others])


def _recommended(advice: Recommendation) -> str:
    if not advice.period_seconds:
        return "Recommended"
    period = format_duration(advice.period_seconds)
    if advice.policy in _BY_AGE:
        return f"Recommended: at an age of {period}"
    return f"Recommended: when the signal calls for it, about {period} apart"


def _daily(cost_per_second: float) -> str:
    cost = cost_per_second * DAY
    return f"{cost:,.0f}" if cost >= 100 else f"{cost:.3g}"
