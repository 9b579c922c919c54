"""What a rejuvenation and a failure cost, from the settings and the downtimes measured."""

from statistics import median
from typing import Literal

from rejuv.config.settings import Target
from rejuv.decide.decision import Kind

Outage = Literal["warm", "cold", "recovery"]
Downtimes = dict[Outage, list[float]]

_KEPT = 7
# The models divide by costs, and an operator may set any of them to 0.
_LEAST = 1e-9


def record(downtimes: Downtimes, outage: Outage, seconds: float) -> None:
    downtimes[outage] = [*downtimes.get(outage, ()), max(seconds, 0.0)][-_KEPT:]


class Prices:
    def __init__(self, target: Target, measured: Downtimes) -> None:
        costs = self._costs = target.costs
        self.downtime: dict[Outage, float] = {
            "cold": target.cold.downtime,
            "recovery": costs.recovery_time,
        }
        if target.warm:
            self.downtime["warm"] = target.warm.downtime
        for outage in self.downtime.keys() & measured.keys():
            self.downtime[outage] = median(measured[outage])
        self.failure = max(costs.unplanned * self.downtime["recovery"] + costs.failure, _LEAST)
        self.slowdown = costs.slowdown

    def fixed(self, kind: Kind) -> float:
        """The part of a rejuvenation's cost that is the same at any hour."""
        return max(self._costs.restart if kind == "cold" else 0.0, _LEAST)

    def by_load(self, kind: Kind) -> float:
        """The part that scales with load, at the mean load."""
        return self._costs.planned * self.downtime[kind]

    def of(self, kind: Kind) -> float:
        return self.fixed(kind) + self.by_load(kind)
