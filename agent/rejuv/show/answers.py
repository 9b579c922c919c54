"""What an operator asks first: what is aging, what will be done, and what that saves."""

from rejuv.config.units import format_duration
from rejuv.decide.report import PolicyReport, SignalReport
from rejuv.show import wording
from rejuv.show.status import TargetStatus

_DAY = 86400
_NEXT_TO_NOTHING = 0.05
_SPANS = (("hour", 3600), ("day", _DAY), ("week", 7 * _DAY), ("month", 30 * _DAY))


def answers(target: TargetStatus) -> dict[str, str]:
    return {"Aging": _aging(target), "Plan": _plan(target), "Saves": _saves(target)}


def _followed(target: TargetStatus) -> PolicyReport | None:
    """The guard has no model, and acts early for the one with the shortest schedule."""
    ranked = wording.by_schedule(target)
    scheduled = (policy for policy, _ in ranked if policy.period_seconds)
    return next((policy for policy, followed in ranked if followed), next(scheduled, None))


def _aging(target: TargetStatus) -> str:
    if target.state == "missing":
        return "unknown, as the target is not found."
    signals = wording.by_concern(target)
    if aging := [signal for signal in signals if signal.verdict == "aging"]:
        others = wording.listed([signal.name for signal in aging[1:]])
        return _wearing(target, aging[0]) + (f" Also {others}." if others else "")
    if (policy := _followed(target)) and policy.policy == "dttt":
        return "no signal shows it, but failures grow likelier with age."
    if (slow := wording.slowness(target)) is not None:
        return f"not proven, though it has only {slow:.0%} of its speed when fresh."
    judged = [signal.name for signal in signals if signal.verdict == "stable"]
    words = f"nothing in {wording.listed(judged, 'or')}" if judged else "too early to tell"
    unread = wording.listed(list(target.problems))
    return f"{words}; {unread} cannot be read." if unread else f"{words}."


def _wearing(target: TargetStatus, signal: SignalReport) -> str:
    performance = target.report.performance if target.report else None
    if signal.name in ("latency", "throughput") and performance is not None:
        return f"{signal.name}; the service has {performance:.0%} of its speed when fresh."
    words = f"{signal.name} is at {wording.use(signal)}"
    if signal.limit and signal.limit > (signal.fresh or 0):
        limit = wording.amount(signal, signal.limit)
        words = f"{signal.name} is at {signal.value / signal.limit:.0%} of {limit}"
    if signal.exhaustion_in_seconds is None:
        return f"{words}, with no end in sight."
    return f"{words}, and runs out {wording.runs_out(signal)}."


def _plan(target: TargetStatus) -> str:
    due, report = target.due, target.report
    if target.state in ("rejuvenating", "verifying"):
        return "finish the rejuvenation that is under way, and check that it helped."
    if due:
        kind, when = due.kind, "now"
    elif target.left_down and target.mode == "enforce":
        if target.breaker_tripped or target.paused:
            return "nothing until `rejuv resume`, though the last restart left it out of service."
        return "repeat its hooks, as the last restart left it out of service."
    elif target.state == "missing":
        return "wait for it to start."
    elif report and report.next_action and report.next_action_in_seconds is not None:
        kind, when = report.next_action, f"in {format_duration(report.next_action_in_seconds)}"
    else:
        return "keep watching. No restart is planned."
    action = f"a {kind} restart {when}"
    if target.mode == "advise":
        return f"advise {action}. In advise mode nothing is restarted."
    if due and due.gate:
        return f"a {kind} restart is due, and the {due.gate} gate holds it back."
    if target.breaker_tripped or target.paused:
        return f"{action}, but {'it is paused' if target.paused else 'its breaker has tripped'}."
    return f"{action}."


def _saves(target: TargetStatus) -> str:
    policy = _followed(target)
    if policy and policy.policy in ("periodic", "threshold"):
        return f"not estimated, as the configuration sets a fixed {policy.policy} rule."
    if not policy or not policy.period_seconds:
        is_open = target.due or wording.condition(target) != "stable"
        return "not estimated yet." if is_open else "nothing, as no restart is called for."
    fit, period = policy.fit, policy.period_seconds
    unit, span = next((one for one in _SPANS if one[1] >= period), ("year", 365 * _DAY))
    restarts, per = _times(span / period, "restart"), f"{'an' if unit == 'hour' else 'a'} {unit}"
    price = f"{restarts} {per}"
    if "mean_performance_if_never" in fit:
        kept, without = fit["mean_performance"], fit["mean_performance_if_never"]
        if without < _NEXT_TO_NOTHING:
            return f"speed averages {kept:.0%} and does not keep falling, for {price}."
        return f"speed averages {kept:.0%} in place of {without:.0%}, for {price}."
    if "failures_per_second_if_never" in fit:
        without = fit["failures_per_second_if_never"] * span
        left = fit["failures_per_second"] * span
        saved = _times(without - left, "failure")
        if left >= _NEXT_TO_NOTHING * without:
            saved = f"{_rounded(without - left)} of {_times(without, 'failure')}"
        return f"about {saved} {per}, for {restarts}."
    if (share := wording.share_saved(policy)) is not None:
        return f"{share:.0%} of the cost of never restarting, for {price}."
    return f"not estimated. It takes {price}."


def _rounded(count: float) -> str:
    return f"{count:,.0f}" if count >= 9.95 else f"{count:.2g}"


def _times(count: float, what: str) -> str:
    return f"{_rounded(count)} {what}{'' if _rounded(count) == '1' else 's'}"
