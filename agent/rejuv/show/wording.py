"""A status in words, the same in a terminal and on the page. Nothing here is escaped yet."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rejuv.config.units import counted, format_duration, format_reading, format_size, is_size
from rejuv.decide.report import PolicyReport, SignalReport
from rejuv.show.page import Tone
from rejuv.show.status import AgentStatus, TargetStatus

#: What a target can be said to be, the most urgent first.
CONDITIONS: dict[str, Tone] = {
    "left down": "bad",
    "tripped": "bad",
    "unresponsive": "bad",
    "urgent": "bad",
    "missing": "bad",
    "blocked": "warn",
    "advised": "warn",
    "rejuvenating": "warn",
    "verifying": "warn",
    "aging": "warn",
    "unreadable": "warn",
    "paused": "quiet",
    "learning": "quiet",
    "stable": "good",
}
_RANKS = {name: rank for rank, name in enumerate(CONDITIONS)}
_HOUR, _DAY = 3600, 86400
_NOTICEABLY_SLOW = 0.7
NOTHING = "-"
#: Figures of a fit that the schedule, the cost and the savings already put into words.
_SAID = ("cost_per_second", "failures_per_second", "mean_performance", "control_limit")


class Note(NamedTuple):
    label: str
    text: str
    tone: Tone


def listed(words: Sequence[str], last: str = "and") -> str:
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def signals(target: TargetStatus) -> tuple[SignalReport, ...]:
    """Those of the current life. A missing target's report still holds its last one's."""
    return target.report.signals if target.report and target.state != "missing" else ()


def condition(target: TargetStatus) -> str:
    due, verdicts = target.due, {signal.verdict for signal in signals(target)}
    holds = {
        "left down": target.left_down,
        "tripped": target.breaker_tripped,
        "urgent": due and due.urgent,
        "blocked": due and due.gate and target.mode == "enforce",
        "advised": due and target.mode == "advise",
        "unreadable": target.problems,
        "aging": "aging" in verdicts,
        "paused": target.paused,
        "learning": "stable" not in verdicts,
        "stable": True,
        target.state: True,
    }
    return next(name for name in CONDITIONS if holds.get(name))


def _seconds_left(signal: SignalReport) -> float:
    return math.inf if signal.exhaustion_in_seconds is None else signal.exhaustion_in_seconds


def by_concern(target: TargetStatus) -> list[SignalReport]:
    """Its signals: the first to run out, then others that age, then the most worn."""
    return sorted(
        signals(target),
        key=lambda one: (_seconds_left(one), one.verdict != "aging", -round(one.wear or 0, 2)),
    )


def urgency(target: TargetStatus) -> tuple[float, float, str]:
    """A key that sorts the most urgent target first."""
    moments = [_seconds_left(signal) for signal in signals(target)]
    if target.report and target.report.next_action_in_seconds:
        moments.append(target.report.next_action_in_seconds)
    state = condition(target)
    # On a host where every service is watched, some are always stopped or failed.
    rank = _RANKS["aging"] + 0.5 if (state, target.mode) == ("missing", "advise") else _RANKS[state]
    return rank, min(moments, default=math.inf), target.name


def age(target: TargetStatus) -> str:
    seconds = target.report.age_seconds if target.report and target.state != "missing" else None
    return NOTHING if seconds is None else format_duration(seconds)


def next_action(target: TargetStatus) -> str:
    report = target.report
    if target.due:
        held = target.due.gate and target.mode == "enforce"
        return f"{target.due.kind}, held" if held else f"{target.due.kind} now"
    if target.state != "watching" or not report or report.next_action_in_seconds is None:
        return NOTHING
    return f"{report.next_action} in {format_duration(report.next_action_in_seconds)}"


def runs_out(signal: SignalReport, *, interval: bool = False) -> str:
    seconds, earliest = signal.exhaustion_in_seconds, signal.exhaustion_earliest_seconds
    if not seconds:
        return NOTHING if seconds is None else "now"
    words = f"in {format_duration(seconds)}"
    if interval and earliest is not None:
        latest = signal.exhaustion_latest_seconds
        ends = format_duration(earliest), format_duration(math.inf if latest is None else latest)
        words += " ({} to {})".format(*ends) if ends[0] != ends[1] else ""
    return words


def verdict(signal: SignalReport) -> tuple[str, Tone]:
    if signal.name in ("requests", "in_flight"):
        return "load", "quiet"
    word = signal.verdict if signal.verdict in ("aging", "stable") else "learning"
    return word, CONDITIONS[word]


def amount(signal: SignalReport, value: float) -> str:
    return format_reading(signal.name, value, signal.in_bytes)


def in_bytes(signal: SignalReport) -> bool:
    return is_size(signal.name) if signal.in_bytes is None else signal.in_bytes


def use(signal: SignalReport) -> str:
    value = amount(signal, signal.value)
    if signal.limit is None:
        return value
    limit, falling = amount(signal, signal.limit), signal.limit < (signal.fresh or 0)
    return f"{value}, limit {limit}" if falling or signal.limit <= 0 else f"{value} of {limit}"


def wear(signal: SignalReport) -> str:
    return NOTHING if signal.wear is None else f"{signal.wear:.0%}"


def speed(target: TargetStatus) -> str:
    """Stands in for the wear of a signal that has no limit."""
    performance = target.report.performance if target.report else None
    return "" if performance is None else f"speed {performance:.0%}"


def slowness(target: TargetStatus) -> float | None:
    """Its performance, if that is low enough to mention whatever the verdict."""
    performance = target.report.performance if target.report and signals(target) else None
    return performance if performance is not None and performance < _NOTICEABLY_SLOW else None


def growth(signal: SignalReport) -> str:
    """An aging signal's slope, by the span that suits the time it has left."""
    slope = signal.slope_per_second
    if not slope or signal.verdict != "aging":
        return NOTHING
    life = abs((signal.limit - (signal.fresh or 0)) / slope) if signal.limit is not None else _HOUR
    spans = ((_DAY, "d"), (_HOUR, "h"), (60, "min"))
    seconds, unit = next((span for span in spans if span[0] <= life), (1, "s"))
    return f"{'+' if slope > 0 else '-'}{amount(signal, abs(slope) * seconds)}/{unit}"


def last_action_went_wrong(target: TargetStatus) -> bool:
    return bool(target.last_action and target.last_action.outcome in ("failed", "ineffective"))


def notes(target: TargetStatus) -> Iterator[Note]:
    """Whatever an operator should know about it now."""
    due, last = target.due, target.last_action
    if target.left_down:
        yield Note("left down", "the last rejuvenation left it down, unready or drained", "bad")
    if target.state == "missing":
        yield Note("missing", target.detail, "bad")
    if due:
        advised, tone = target.mode == "advise", _tone(due.urgent)
        yield Note("advice" if advised else "due", f"{due.kind}: {due.reason}", tone)
        if due.gate and not advised:
            yield Note(f"held by the {due.gate} gate", due.gate_reason or "", tone)
    if target.breaker_tripped and not (due and due.gate == "breaker"):
        yield Note("breaker tripped", "no rejuvenation is made until `rejuv resume`", "bad")
    if target.paused and not (due and due.gate == "pause"):
        yield Note("paused", "no action is taken until `rejuv resume`, or the pause ends", "warn")
    if last and last_action_went_wrong(target):
        yield Note(f"last {last.kind} rejuvenation {last.outcome}", with_remedy(last.detail), "bad")
    if target.finding:
        yield Note("finding", target.finding, "quiet")
    if target.worker_pid and not due and any(one.verdict == "aging" for one in signals(target)):
        yield Note("most worn worker", f"PID {target.worker_pid}", "quiet")
    for signal, problem in target.problems.items():
        label = f"{signal} problem" if signal in ("agent", "selector") else f"cannot read {signal}"
        yield Note(label, problem, "warn")


def with_remedy(detail: str) -> str:
    """systemctl's refusal does not name polkit."""
    if "interactive authentication" not in detail.lower():
        return detail
    return f"{detail} The agent lacks a polkit rule for this: run `systemctl reload rejuv`."


def _tone(urgent: bool) -> Tone:
    return "bad" if urgent else "warn"


def agent_notes(agent: AgentStatus) -> Iterator[Note]:
    if agent.store_problem:
        text = f"{agent.store_problem}; no action is taken until it can"
        yield Note("the store cannot be written", text, "bad")
    if agent.reload_problem:
        yield Note("the last reload was refused", agent.reload_problem, "bad")
    for path in agent.stores_set_aside:
        yield Note("a corrupt store was set aside", path, "warn")
    if agent.notices_dropped:
        yield Note("webhooks", f"{counted(agent.notices_dropped, 'notice')} dropped", "warn")


def agent_summary(agent: AgentStatus) -> str:
    uptime, interval = map(format_duration, (agent.uptime_seconds, agent.interval_seconds))
    return f"rejuv {agent.version}, up {uptime}, sweeping every {interval}"


def counts(target: TargetStatus) -> str:
    attempts = [
        f"{count} {kind} ({outcome})"
        for kind, outcomes in target.rejuvenations.items()
        for outcome, count in outcomes.items()
        if count
    ]
    advice = counted(sum(target.advice.values()), "piece of advice", "pieces of advice")
    done = advice if target.mode == "advise" else ", ".join(attempts) or "no rejuvenation"
    return f"{done}, {counted(target.failures, 'failure')}"


def policy_name(policy: PolicyReport) -> str:
    return f"{policy.policy} on {policy.signal}" if policy.signal else policy.policy


def by_schedule(target: TargetStatus) -> list[tuple[PolicyReport, bool]]:
    """Its models, the shortest schedule first, each with whether it is the one followed."""
    if not (report := target.report):
        return []
    ranked = sorted(report.policies, key=lambda policy: policy.period_seconds or math.inf)
    acting = report.next_action or target.due
    followed = next((one for one in ranked if acting and one.policy == report.policy), None)
    return [(policy, policy is followed) for policy in ranked]


def applies(policy: PolicyReport) -> bool:
    """Whether a model has found something to work on."""
    return bool(policy.curve or policy.fit or policy.period_seconds)


def model(policy: PolicyReport) -> dict[str, str]:
    parts = {
        "schedule": policy.schedule,
        "cost": _cost(policy),
        "evidence": policy.evidence,
        "fit": _fit(policy),
    }
    return {label: words for label, words in parts.items() if words}


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def share_saved(policy: PolicyReport) -> float | None:
    """Of the cost of never rejuvenating. Costs have no unit, so only their ratios are shown."""
    never = policy.fit.get("cost_per_second_if_never")
    if not (never and policy.period_seconds) or policy.cost_per_second is None:
        return None
    return 1 - policy.cost_per_second / never


def _cost(policy: PolicyReport) -> str:
    if (share := share_saved(policy)) is None:
        return ""
    return f"{abs(share):.0%} {'less' if share >= 0 else 'more'} than with no restarts"


def _fit(policy: PolicyReport) -> str:
    shown = (item for item in policy.fit.items() if item[0].removesuffix("_if_never") not in _SAID)
    return ", ".join(_parameter(policy.signal or "", *item) for item in shown)


def _parameter(signal: str, name: str, value: float | None) -> str:
    words = name.replace("_", " ")
    if value is None or not math.isfinite(value):
        return f"{words} unknown"
    if name.endswith("_seconds"):
        return f"{words.removesuffix(' seconds')} {format_duration(value)}"
    in_its_unit = name in ("slope_per_second", "greatest_spike") or value > 1024
    shown = format_size(value) if in_its_unit and is_size(signal) else _figure(value)
    if name.endswith("_per_second"):
        return f"{words.removesuffix(' per second')} {shown}/s"
    return f"{words} {shown}"


def downtimes(target: TargetStatus) -> str:
    seconds = target.report.downtime_seconds if target.report else {}
    return ", ".join(f"{kind} {format_duration(value)}" for kind, value in seconds.items())
