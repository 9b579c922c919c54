"""Rejuvenate when a signal passes a set value, or a set share of its limit."""

from collections.abc import Iterator, Mapping
from math import inf, nan

from rejuv.config.units import format_reading
from rejuv.decide.facts import Facts
from rejuv.decide.policies.base import Plan, Policy
from rejuv.decide.policies.kind import kind_for
from rejuv.decide.report import PolicyReport

_DEFAULT_SHARE = 0.8


class Threshold(Policy):
    name = "threshold"

    def __init__(self, facts: Facts) -> None:
        super().__init__(facts)
        self._passed: dict[str, tuple[float, float]] = {}

    def _thresholds(self) -> Iterator[tuple[str, float, float]]:
        """Each signal's name, sign and threshold."""
        facts = self.facts
        share = facts.target.threshold or _DEFAULT_SHARE
        for name, signal in facts.target.signals.items():
            if signal.enabled and signal.threshold is not None:
                yield name, -1 if signal.falling or name == "throughput" else 1, signal.threshold
        for name, resource in facts.resources.items():
            if resource.limit < inf and facts.settings(name).threshold is None:
                # A falling signal has no zero to count from, so its share is of the way down.
                origin = 0.0
                if resource.sign < 0:
                    origin = min(resource.fresh, resource.past.fresh or inf)
                threshold = origin + share * (resource.limit - origin)
                yield name, resource.sign, resource.sign * threshold

    def observe(self, readings: Mapping[str, float]) -> bool:
        before, self._passed = self._passed, {}
        for name, sign, threshold in self._thresholds():
            value = readings.get(name, nan)
            if isinstance(value, int | float) and sign * threshold <= sign * value < inf:
                self._passed[name] = value, threshold
        return before.keys() != self._passed.keys()

    def ended(self, age: float, failed: bool) -> None:
        self._passed = {}

    def plans(self) -> Iterator[Plan]:
        facts = self.facts
        for name, (value, threshold) in self._passed.items():
            yield Plan(
                policy=self.name,
                due=facts.now,
                kind=kind_for(name, facts),
                signal=name,
                reason=f"{name} has reached {format_reading(name, value)}, "
                f"and its threshold is {format_reading(name, threshold)}",
                numbers={"value": value, "threshold": threshold},
            )

    def reports(self) -> Iterator[PolicyReport]:
        for name, _, threshold in self._thresholds():
            yield PolicyReport(
                policy=self.name,
                signal=name,
                schedule=f"at {format_reading(name, threshold)}",
                evidence="configured",
                fit={"threshold": threshold},
            )
