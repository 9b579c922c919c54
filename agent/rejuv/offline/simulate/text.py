"""Comparisons as plain text, 80 columns wide."""

import textwrap
from collections.abc import Mapping, Sequence

from rejuv.config.units import counted, format_duration
from rejuv.offline.simulate.compare import Comparison, Score
from rejuv.offline.simulate.scenario import Scenario
from rejuv.show.text import printable

_WIDTH = 80


def world_list(scenarios: Mapping[str, Scenario]) -> str:
    return _table([(name, scenario.description) for name, scenario in scenarios.items()], left=2)


def comparison_text(comparison: Comparison) -> str:
    title = ": ".join(filter(None, (comparison.world, comparison.description)))
    seeds = counted(comparison.seeds, "run")
    rows = [("policy", "cost", "ratio", "failures", "warm", "cold", "availability")]
    rows += [
        (
            score.policy,
            f"{score.cost:,.0f}",
            "-" if score.ratio is None else f"{score.ratio:,.2f}",
            _count(score.failures),
            _count(score.warm_restarts),
            _count(score.cold_restarts),
            f"{score.availability:.4%}",
        )
        for score in comparison.policies
    ]
    tuned = [s for s in comparison.policies if s.policy.startswith("best-")]
    notes = [f"{score.policy} is {score.rule}." for score in tuned]
    notes += [_verdict(comparison, score) for score in comparison.policies if score.rule is None]
    lines = [
        _paragraph(title),
        f"Means of {seeds} of {format_duration(comparison.duration_seconds)}.",
        "",
        _table(rows, left=1),
        "",
        *(_paragraph(note) for note in notes if note),
    ]
    return "\n".join(lines).rstrip()


def summary_text(comparisons: Sequence[Comparison]) -> str:
    """A line for each world, on `auto`. Empty unless there are several to sum up."""
    rows = [("world", "best rival", "auto's ratio", "failures", "warm", "cold")]
    rows += [
        (
            printable(comparison.world),
            comparison.best_rival or "-",
            _ratio(score),
            _count(score.failures),
            _count(score.warm_restarts),
            _count(score.cold_restarts),
        )
        for comparison in comparisons
        for score in comparison.policies
        if score.policy == "auto"
    ]
    return _table(rows, left=2) if len(rows) > 2 else ""


def _verdict(comparison: Comparison, score: Score) -> str:
    if not (rival := comparison.best_rival):
        return ""
    if score.ratio is None:
        cost = f"{score.cost:,.0f}" if score.cost else "nothing"
        return f"{score.policy} costs {cost}; the best rival, {rival}, costs nothing."
    return f"{score.policy} costs {_ratio(score)} times as much as the best rival, {rival}."


def _ratio(score: Score) -> str:
    if score.ratio is None:
        return "-"
    error = score.ratio_standard_error
    return f"{score.ratio:.3f}" + ("" if error is None else f" +/- {error:.3f}")


def _count(mean: float) -> str:
    # Two decimals, so that one failure in twenty runs does not read as none.
    return f"{mean:,.2f}" if mean else "0"


def _paragraph(text: str) -> str:
    return textwrap.fill(printable(" ".join(text.split())), _WIDTH, break_on_hyphens=False)


def _table(rows: Sequence[Sequence[str]], left: int) -> str:
    """The first `left` columns are aligned to the left, and the rest to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(
            cell.ljust(width) if index < left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)
