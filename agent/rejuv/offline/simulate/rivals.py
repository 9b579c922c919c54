"""The rules that operators write by hand. Each restarts cold, and sees what the Controller sees."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rejuv.config.units import format_duration, format_reading
from rejuv.decide.decision import Kind
from rejuv.offline.simulate.engine import Policy
from rejuv.offline.simulate.life import SimulatedLife
from rejuv.offline.simulate.scenario import Scenario
from rejuv.offline.simulate.world import DAY, HOUR


class Rival(Policy):
    def describe(self) -> str:
        return "never"


@dataclass
class Period(Rival):
    age: float

    def due(self, start: float) -> float:
        return start + self.age

    def describe(self) -> str:
        return f"every {format_duration(self.age)}"


@dataclass
class Schedule(Rival):
    """At a fixed hour, on the `days`-th day of each life."""

    days: int
    hour: int

    def due(self, start: float) -> float:
        offset = self.hour * HOUR
        return ((start - offset) // DAY + self.days) * DAY + offset

    def describe(self) -> str:
        return f"every {self.days}d at {self.hour:02}:00"


@dataclass
class Threshold(Rival):
    """When a signal has been at or over its level for `hold` readings in a row."""

    levels: dict[str, float]
    hold: int = 1

    def trigger(self, life: SimulatedLife, until: float) -> tuple[float, Kind] | None:
        alarms = [life.readings(name, until) >= level for name, level in self.levels.items()]
        return _first_alarm(life, until, alarms, self.hold)

    def describe(self) -> str:
        levels = [f"{name} {format_reading(name, level)}" for name, level in self.levels.items()]
        held = f" x{self.hold}" if self.hold > 1 else ""
        return " or ".join(levels) + held if levels else "never"


def eighty_percent(scenario: Scenario) -> Threshold:
    """A resource at 80% of its limit, or performance down to 80%."""
    levels = {name: 0.8 * resource.limit for name, resource in scenario.resources.items()}
    if scenario.latency:
        levels["latency"] = scenario.latency.fresh / 0.8
    return Threshold(levels)


class PredictLinear(Rival):
    """Prometheus's `predict_linear(use[window], ahead) > limit and use > 0.6 * limit`.

    The spans follow the sampling interval: at 15 minutes they are 6 and 4 hours.
    """

    _WINDOW, _AHEAD, _GATE = 24, 16, 0.6

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        # A least-squares line's value at a fixed distance is a weighted sum of the readings.
        offsets = np.arange(self._WINDOW) - (self._WINDOW - 1) / 2
        self._weights = 1 / self._WINDOW + offsets * (offsets[-1] + self._AHEAD) / (
            offsets @ offsets
        )

    def trigger(self, life: SimulatedLife, until: float) -> tuple[float, Kind] | None:
        alarms = []
        for name, resource in self._scenario.resources.items():
            use = life.readings(name, until)
            if len(use) >= self._WINDOW:
                forecast = np.zeros_like(use)
                forecast[self._WINDOW - 1 :] = np.correlate(use, self._weights)
                alarms.append((forecast > resource.limit) & (use > self._GATE * resource.limit))
        return _first_alarm(life, until, alarms, 1)

    def describe(self) -> str:
        if not self._scenario.resources:
            return "never"
        return f"{format_duration(self._AHEAD * self._scenario.interval)} ahead"


def _first_alarm(
    life: SimulatedLife, until: float, alarms: list[NDArray[np.bool_]], hold: int
) -> tuple[float, Kind] | None:
    first = math.inf
    for alarm in alarms:
        raised = alarm.nonzero()[0]
        if hold > 1:
            raised = raised[hold - 1 :][raised[hold - 1 :] - raised[: 1 - hold] == hold - 1]
        if len(raised):
            first = min(first, int(raised[0]))
    return None if first == math.inf else (float(life.times(until)[int(first)]), "cold")
