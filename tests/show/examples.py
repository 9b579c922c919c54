"""Made-up statuses, for what a real agent would take too long to get into."""

from msgspec.structs import replace

from rejuv.decide.report import PolicyReport, Report, SignalReport
from rejuv.show.status import AgentStatus, Due, TargetStatus
from tests.rigs.fetch import ROOT

MANUAL = (ROOT / "docs/metrics.md").read_text(encoding="utf-8")
DUE = Due(kind="cold", policy="guard", reason="it is nearly full", urgent=True, gate="budget")
STABLE = SignalReport(name="memory", value=2e8, verdict="stable", limit=2e9, wear=0.0)


def aging(seconds_left, name="memory"):
    return SignalReport(
        name=name,
        value=1.2e9,
        verdict="aging",
        limit=2e9,
        fresh=2e8,
        floor=1.1e9,
        wear=0.5,
        level=20,
        levels=40,
        control_limit=36,
        slope_per_second=9e8 / seconds_left,
        exhaustion_in_seconds=seconds_left,
        exhaustion_earliest_seconds=0.8 * seconds_left,
        exhaustion_latest_seconds=1.3 * seconds_left,
        transition_rates=(1e-3,) * 40,
    )


def target(name, signal=STABLE, **changes):
    left = signal.exhaustion_in_seconds
    model = PolicyReport(
        policy="control-limit",
        signal=signal.name,
        schedule="at level 36",
        evidence="many readings",
        period_seconds=left and 2 * left,
        cost_per_second=0.01,
    )
    report = Report(
        policy="control-limit",
        why="It costs least.",
        age_seconds=45296,
        next_action=left and "cold",
        next_action_in_seconds=left and 0.9 * left,
        performance=0.9,
        signals=(signal,),
        policies=(model,),
        downtime_seconds={"cold": 20},
    )
    usual = TargetStatus(
        name=name,
        mode="enforce",
        state="watching",
        detail="PID 7 (web)",
        readings={signal.name: signal.value},
        rejuvenations={"cold": {"success": 1}},
        advice={"cold": 0},
        report=report,
    )
    return replace(usual, **changes)


def agent(*targets, **changes):
    return AgentStatus(
        version="1",
        pid=2,
        at=1.8e9,
        uptime_seconds=60,
        interval_seconds=10,
        targets=targets,
        **changes,
    )
