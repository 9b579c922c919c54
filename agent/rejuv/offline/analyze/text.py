"""An analysis for the terminal."""

import textwrap
from collections import Counter

import click

from rejuv.offline.analyze.analysis import Analysis
from rejuv.offline.analyze.finding import Finding, Recommendation
from rejuv.show.text import printable

_COLORS = {"aging": "red", "stable": "green"}
_WIDTH = 96
_MOST_NAMED = 20


def headline(analysis: Analysis) -> str:
    words = {"aging": "aging", "stable": "stable", "insufficient-data": "undecided"}
    counts = Counter(
        words[one.finding.verdict] if one.judged else "not judged" for one in analysis.by_urgency
    )
    listed = ", ".join(f"{count} {word}" for word, count in counts.items())
    return f"{len(analysis.sections)} series: {listed}."


def not_judged(analysis: Analysis) -> str:
    """One sentence for them all, unless there is nothing else to show."""
    listed = [section.finding.name for section in analysis.sections if not section.judged]
    if len(listed) in (0, len(analysis.sections)):
        return ""
    more = f" and {len(listed) - _MOST_NAMED:,} more" if len(listed) > _MOST_NAMED else ""
    return (
        f"Not judged: {', '.join(listed[:_MOST_NAMED])}{more}. These are running totals, move "
        "with the load, or repeat another series."
    )


def saving(share: float) -> str:
    """What the recommended policy costs, against a rival."""
    if abs(share) < 0.005:
        return "the same"
    percent = f"{share:.1%}" if 0.99 < share < 0.9995 else f"{abs(share):.0%}"
    percent = "over 99.9%" if 0.9995 <= share < 1 else percent
    return f"{percent} {'less' if share > 0 else 'more'}"


def savings(advice: Recommendation) -> str:
    if advice.saving_over_never is None or advice.saving_over_nightly is None:
        return ""
    if advice.cost_per_second == 0:
        return "A nightly restart would be wasted."
    never, nightly = (
        f"{words} {'as' if words == 'the same' else 'than'}"
        for words in map(saving, (advice.saving_over_never, advice.saving_over_nightly))
    )
    return f"That costs {never} never restarting, and {nightly} a nightly restart."


def _paragraph(text: str, first: str = "  ") -> str:
    return textwrap.fill(
        printable(text),
        _WIDTH,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _finding(finding: Finding, advice: Recommendation | None) -> str:
    verdict = click.style(finding.verdict, fg=_COLORS.get(finding.verdict), bold=True)
    lines = [f"{printable(finding.name)}: {verdict}", _paragraph(finding.summary)]
    if advice:
        lines.append(_paragraph(f"{advice.summary} {savings(advice)}".strip()))
    return "\n".join(lines)


def as_text(analysis: Analysis) -> str:
    """The most urgent series first. Its target table comes last, where it is easy to copy."""
    findings = [section.finding for section in analysis.shown]
    first = findings[0]
    blocks = [headline(analysis)] if len(analysis.sections) > 1 else []
    said: set[Recommendation] = set()
    for finding in findings:
        advice = finding.recommendation
        worth_saying = advice not in said and (finding is first or finding.verdict == "aging")
        blocks.append(_finding(finding, advice if worth_saying else None))
        said |= {advice} if advice else set()
    if others := not_judged(analysis):
        blocks.append(_paragraph(others, ""))
    assumed = first.recommendation.assumptions if first.recommendation else ()
    for title, items in (("Assumptions", assumed), ("Notes", analysis.notes)):
        if items:
            blocks.append("\n".join([f"{title}:", *(_paragraph(item, "  - ") for item in items)]))
    if first.config:
        about = f" for {printable(first.name)}" if len(findings) > 1 else ""
        blocks += [f"To paste into rejuv.toml{about}:", first.config.rstrip()]
    return "\n\n".join(blocks)
