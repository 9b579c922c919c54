"""Put what a Controller knows into a Report."""

from math import inf

from rejuv.decide.decision import Decision
from rejuv.decide.estimate.resource import LEVELS, Resource
from rejuv.decide.facts import Facts
from rejuv.decide.planner import GUARD, Planner
from rejuv.decide.report import PolicyReport, Report, SignalReport


def describe(
    facts: Facts,
    planner: Planner,
    decision: Decision,
    policies: tuple[PolicyReport, ...],
    readings: dict[str, float],
) -> Report:
    signals = [_resource(one, facts.now) for one in facts.resources.values() if one.run]
    for name, value in readings.items():
        performance = facts.memory.performance
        verdict = "insufficient-data"
        if performance and performance.signal == name and facts.performance is not None:
            fit = facts.performance_fit
            # A plain fall is reported before it has cost enough to be worth a restart.
            plain = fit and fit.certainty > 5 and max(1 - fit.loss[-1], facts.performance) < 0.8
            verdict = "aging" if facts.slowdown or plain else "stable"
        signals.append(SignalReport(name=name, value=value, verdict=verdict))
    action, due = _next_action(facts, planner, decision)
    return Report(
        policy=decision.policy,
        why=_why(facts, decision, policies),
        age_seconds=facts.age if facts.memory.life else None,
        next_action=action,
        next_action_in_seconds=max(due - facts.now, 0.0) if action else None,
        performance=facts.performance,
        signals=tuple(signals),
        policies=policies,
        downtime_seconds=dict[str, float](facts.prices.downtime.items()),
    )


def _next_action(facts: Facts, planner: Planner, decision: Decision) -> tuple[str | None, float]:
    if decision.action:
        return decision.action, facts.now
    plan, act_at = planner.plan, planner.forecast.act_at
    if plan and facts.memory.life:
        return plan.kind, min(plan.due, act_at)
    return None, inf


def _why(facts: Facts, decision: Decision, policies: tuple[PolicyReport, ...]) -> str:
    if decision.policy == GUARD:
        return f"The guard overrides every policy: {decision.reason}"
    if facts.target.policy == decision.policy != "auto":
        return f"The configuration chooses {decision.policy}."
    scheduled = {report.policy for report in policies if report.period_seconds}
    if scheduled and not facts.memory.life:
        return f"Once it runs again, {' or '.join(sorted(scheduled))} plans a rejuvenation."
    if decision.policy not in scheduled:
        return "No model finds aging that a rejuvenation would pay for."
    if others := sorted(scheduled - {decision.policy}):
        return (
            f"{decision.policy} calls for a rejuvenation first; waiting for "
            f"{' or '.join(others)} would cost more than it saves."
        )
    return f"Only {decision.policy} finds aging that a rejuvenation pays for."


def _resource(resource: Resource, now: float) -> SignalReport:
    run, trend, sign = resource.run, resource.trend, resource.sign
    assert run
    if not trend:
        return SignalReport(name=resource.name, value=sign * run.value)

    def left(seconds: float | None) -> float | None:
        if seconds is None or not seconds < inf:
            return None
        return max(seconds - (now - trend.at), 0.0)

    limited = resource.failure_level < inf
    return SignalReport(
        name=resource.name,
        value=sign * run.value,
        verdict=trend.verdict.value,
        limit=sign * resource.failure_level if limited else None,
        fresh=sign * resource.fresh,
        floor=sign * resource.floor,
        wear=resource.wear if limited else None,
        level=int(resource.wear * LEVELS) if limited else None,
        levels=LEVELS if limited else None,
        control_limit=(resource.control_limit or LEVELS) if limited else None,
        slope_per_second=trend.slope,
        exhaustion_in_seconds=left(trend.exhaustion),
        exhaustion_earliest_seconds=left(trend.exhaustion_low),
        exhaustion_latest_seconds=left(trend.exhaustion_high),
        transition_rates=(LEVELS / resource.life,) * LEVELS if resource.wearing else (),
    )
