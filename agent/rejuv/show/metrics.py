"""An agent's status as Prometheus metrics."""

from collections.abc import Callable, Iterator

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rejuv.show.status import AgentStatus

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class _Snapshot(Collector):
    def __init__(self, status: AgentStatus, pause: Callable[[], object]) -> None:
        self._status, self._pause = status, pause

    def collect(self) -> Iterator[Metric]:
        for family in _families(self._status):
            self._pause()
            yield family


def _families(status: AgentStatus) -> Iterator[Metric]:
    yield CounterMetricFamily("rejuv_sweeps", "Sweeps over all targets.", status.sweeps)
    by_signal, by_target = ["target", "signal"], ["target"]
    value = GaugeMetricFamily("rejuv_signal_value", "The latest reading.", labels=by_signal)
    level = GaugeMetricFamily("rejuv_degradation_level", "The band of wear.", labels=by_signal)
    limit = GaugeMetricFamily("rejuv_control_limit", "The level to act at.", labels=by_signal)
    performance = GaugeMetricFamily("rejuv_performance_ratio", "1 when fresh.", labels=by_target)
    actions = CounterMetricFamily(
        "rejuv_rejuvenations", "Attempts to rejuvenate.", labels=["target", "kind", "outcome"]
    )
    advice = CounterMetricFamily("rejuv_advice", "Advice given.", labels=["target", "kind"])
    failures = CounterMetricFamily("rejuv_failures", "Lives that failed.", labels=by_target)
    for target in status.targets:
        for signal, reading in target.readings.items():
            value.add_metric([target.name, signal], reading)
        for report in target.report.signals if target.report else ():
            if report.level is not None:
                level.add_metric([target.name, report.name], report.level)
            if report.control_limit is not None:
                limit.add_metric([target.name, report.name], report.control_limit)
        if target.report and target.report.performance is not None:
            performance.add_metric([target.name], target.report.performance)
        for kind, outcomes in target.rejuvenations.items():
            advice.add_metric([target.name, kind], target.advice[kind])
            for outcome, count in outcomes.items():
                actions.add_metric([target.name, kind, outcome], count)
        failures.add_metric([target.name], target.failures)
    yield from (value, level, limit, performance, actions, advice, failures)


def render(status: AgentStatus, pause: Callable[[], object] = lambda: None) -> bytes:
    """`pause` is called between pieces of work, and blocks while a sweep runs."""
    return generate_latest(_Snapshot(status, pause))
