"""An agent's status as Prometheus metrics. docs/metrics.md lists them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

from prometheus_client import Metric, ProcessCollector
from prometheus_client.registry import Collector

from rejuv.decide.report import Report, SignalReport
from rejuv.fleet.status import GroupStatus
from rejuv.show import fleet_metrics
from rejuv.show.status import AgentStatus, TargetStatus

#: Each metric's name after "rejuv_", and its help. Those that end in "_total" are counters.
HELP = {
    "build_info": "1, labelled with the agent's version.",
    "sweeps_total": "Sweeps over all targets.",
    "sweep_interval_seconds": "The configured time between sweeps.",
    "sweep_duration_seconds": "How long the last sweep took.",
    "sweep_overdue_seconds": "How long the sweep that is due has gone unfinished.",
    "store_writable": "0 while the store cannot be written, which stops all actions.",
    "stores_set_aside_total": "Corrupt stores that were moved aside.",
    "reload_successful": "0 if the last reload was refused.",
    "notices_dropped_total": "Webhook notices that were never delivered.",
    "target_info": "1, labelled with the target's mode and group.",
    "target_found": "1 while the selector resolves to something running.",
    "target_left_down": "1 while an action has left the target down, unready or drained.",
    "paused": "1 while an operator has paused actions.",
    "breaker_tripped": "1 once too many cold rejuvenations in a row failed or did not help.",
    "budget_remaining": "Attempts that the budget still allows.",
    "due": "1 while a rejuvenation is called for and has not begun.",
    "urgent": "1 while the rejuvenation that is due cannot wait.",
    "blocked": "1 for the gate that holds a due rejuvenation back.",
    "rejuvenations_total": "Attempts to rejuvenate that have ended.",
    "advice_total": "Advice given, once for each life and kind.",
    "failures_total": "Lives that ended in a failure.",
    "life_age_seconds": "The age of the current life.",
    "next_action_seconds": "Time until the next planned rejuvenation.",
    "performance_ratio": "Performance now, where 1 is fresh.",
    "downtime_seconds": "The measured downtime, or its first guess.",
    "signal_value": "The latest reading, in the signal's own unit.",
    "signal_unreadable": "1 for a signal that cannot be read.",
    "signal_limit": "The configured or discovered limit.",
    "signal_floor": "The reading without its spikes and teeth.",
    "signal_aging": "1 for a signal that is aging and 0 for a stable one.",
    "signal_slope_per_second": "How fast an aging signal's floor moves.",
    "wear_ratio": "How far the floor has moved from fresh to the limit.",
    "degradation_level": "The band of wear that the floor is in.",
    "control_limit": "The level at which to rejuvenate. The top level means never.",
    "exhaustion_seconds": "Forecast time until the floor meets the limit.",
    "exhaustion_earliest_seconds": "The near end of that forecast's 90% interval.",
    "exhaustion_latest_seconds": "The far end of that forecast's 90% interval.",
    "transition_rate_per_second": "The fitted rate of leaving the current level.",
    "policy_followed": "1 for the policy behind the current decision.",
    "policy_period_seconds": "A policy's expected time between rejuvenations.",
    "policy_cost_per_second": "A policy's expected cost, in the unit of the configured costs.",
}

_Labels = dict[str, str]
#: A metric, its labels and its value. None is left out.
_Sample = tuple[str, _Labels, float | None]


class StatusCollector(Collector):
    """For one scrape. `targets` is used up at once, and `pause` is called between families."""

    def __init__(
        self,
        agent: AgentStatus,
        targets: Iterable[TargetStatus],
        groups: Sequence[GroupStatus] = (),
        pause: Callable[[], object] = lambda: None,
    ) -> None:
        self._pause = pause
        self._series: defaultdict[str, list[tuple[_Labels, float]]] = defaultdict(list)
        self._add(_of_agent(agent))
        for target in targets:
            self._add(_of_target(target))
        for group in groups:
            self._add(fleet_metrics.samples(group))

    def _add(self, samples: Iterable[_Sample]) -> None:
        for name, labels, value in samples:
            if value is not None:
                self._series[name].append((labels, value))

    def collect(self) -> Iterator[Metric]:
        for name, text in (HELP | fleet_metrics.HELP).items():
            if name in self._series:
                self._pause()
                yield _family(f"rejuv_{name}", text, self._series[name])
        for family in ProcessCollector(registry=None).collect():
            # Not among the documented series, and one that is exported can never be withdrawn.
            if family.name != "process_virtual_memory_bytes":
                yield family


def _family(name: str, text: str, series: Iterable[tuple[_Labels, float]]) -> Metric:
    stem = name.removesuffix("_total")
    family = Metric(stem, text, "gauge" if stem == name else "counter")
    for labels, value in series:
        family.add_sample(name, labels, value)
    return family


def _of_agent(agent: AgentStatus) -> Iterator[_Sample]:
    yield "build_info", {"version": agent.version}, 1
    yield "sweeps_total", {}, agent.sweeps
    yield "sweep_interval_seconds", {}, agent.interval_seconds
    yield "sweep_duration_seconds", {}, agent.last_sweep_seconds
    yield "sweep_overdue_seconds", {}, agent.sweep_overdue_seconds
    yield "store_writable", {}, not agent.store_problem
    yield "stores_set_aside_total", {}, len(agent.stores_set_aside)
    yield "reload_successful", {}, not agent.reload_problem
    yield "notices_dropped_total", {}, agent.notices_dropped


def _of_target(target: TargetStatus) -> Iterator[_Sample]:
    own, due = {"target": target.name}, target.due
    yield "target_info", own | {"mode": target.mode, "group": target.group or ""}, 1
    yield "target_found", own, target.state != "missing"
    yield "target_left_down", own, target.left_down
    yield "paused", own, target.paused
    yield "breaker_tripped", own, target.breaker_tripped
    yield "budget_remaining", own, target.budget_left
    yield "due", own, due is not None
    yield "urgent", own, bool(due and due.urgent)
    if due and due.gate:
        yield "blocked", own | {"gate": due.gate}, 1
    for kind, outcomes in target.rejuvenations.items():
        for outcome, count in outcomes.items():
            yield "rejuvenations_total", own | {"kind": kind, "outcome": outcome}, count
    for kind, count in target.advice.items():
        yield "advice_total", own | {"kind": kind}, count
    yield "failures_total", own, target.failures
    for signal, value in target.readings.items():
        yield "signal_value", own | {"signal": signal}, value
    for signal in target.problems:
        yield "signal_unreadable", own | {"signal": signal}, 1
    if target.report:
        yield from _of_policies(own, target.report)
    if target.report and target.state != "missing":
        yield from _of_life(own, target.report)


def _of_policies(own: _Labels, report: Report) -> Iterator[_Sample]:
    yield "policy_followed", own | {"policy": report.policy}, 1
    for kind, seconds in report.downtime_seconds.items():
        yield "downtime_seconds", own | {"kind": kind}, seconds
    for policy in report.policies:
        labels = own | {"policy": policy.policy, "signal": policy.signal or ""}
        yield "policy_period_seconds", labels, policy.period_seconds
        yield "policy_cost_per_second", labels, policy.cost_per_second


def _of_life(own: _Labels, report: Report) -> Iterator[_Sample]:
    yield "life_age_seconds", own, report.age_seconds
    yield "performance_ratio", own, report.performance
    if report.next_action:
        labels = own | {"kind": report.next_action}
        yield "next_action_seconds", labels, report.next_action_in_seconds
    for signal in report.signals:
        yield from _of_signal(own | {"signal": signal.name}, signal)


def _of_signal(labels: _Labels, signal: SignalReport) -> Iterator[_Sample]:
    yield "signal_limit", labels, signal.limit
    yield "signal_floor", labels, signal.floor
    yield "signal_aging", labels, {"aging": 1, "stable": 0}.get(signal.verdict)
    yield "wear_ratio", labels, signal.wear
    yield "degradation_level", labels, signal.level
    yield "control_limit", labels, signal.control_limit
    if signal.verdict == "aging":
        yield "signal_slope_per_second", labels, signal.slope_per_second
        yield "exhaustion_seconds", labels, signal.exhaustion_in_seconds
        yield "exhaustion_earliest_seconds", labels, signal.exhaustion_earliest_seconds
        yield "exhaustion_latest_seconds", labels, signal.exhaustion_latest_seconds
    if signal.level is not None and signal.level < len(signal.transition_rates):
        yield "transition_rate_per_second", labels, signal.transition_rates[signal.level]
