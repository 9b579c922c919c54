"""A service as one queue, whose response time is 1 / (service rate - arrival rate).

The service rate is regressed on each of three ages, to find the one that it falls with.
"""

import math
from typing import Literal, NamedTuple

Clock = Literal["time", "busy", "workload"]

_CLOCKS: tuple[Clock, ...] = ("time", "busy", "workload")
#: A point is this many readings, so that it shares none with the next one's median latency.
_READINGS_A_POINT = 5
_LEAST_POINTS, _LEAST_CERTAINTY, _LEAST_FALL = 6, 5.0, 0.2
_KEPT_EACH_LIFE = 0.8
#: A clock other than time must leave less than this share of what time leaves unexplained.
_CLEARLY_BETTER = 0.7
_SUMS = ("n", "x", "y", "xx", "xy", "yy")
_LIFE = ("ticks", "busy_ticks", "served", "first_served", "first_at", "mark_served", "mark_at")


class Line(NamedTuple):
    start: float
    slope: float
    unexplained: float
    #: The fall over its standard error, and as a share of the start over the ages seen.
    certainty: float
    fall: float


class ServiceRate(NamedTuple):
    clock: Clock
    service_rate: float
    #: Service rate lost a second, at the pace of this life.
    loss_per_second: float


class Queue:
    """Keeps its figures in `notes`, which its owner saves."""

    def __init__(self, notes: dict[str, float]) -> None:
        self._notes = notes

    @property
    def served(self) -> float:
        return self._notes.get("served", 0.0)

    @property
    def arrival_rate(self) -> float:
        return self._notes.get("arrival_rate", 0.0)

    def add(self, age: float, served: float, in_flight: float, latency: float) -> None:
        notes = self._notes
        if served < notes.get("served", math.inf):
            notes.update(first_served=served, first_at=age, mark_served=served, mark_at=age)
        notes["served"] = served
        notes["ticks"] = ticks = notes.get("ticks", 0.0) + 1
        notes["busy_ticks"] = notes.get("busy_ticks", 0.0) + (in_flight > 0)
        if ticks % _READINGS_A_POINT or age <= notes["mark_at"]:
            return
        rate = (served - notes["mark_served"]) / (age - notes["mark_at"])
        notes.update(mark_served=served, mark_at=age)
        notes["arrival_rate"] = (served - notes["first_served"]) / (age - notes["first_at"])
        notes["spare"] = 1 / latency
        for clock, reading in self._ages(age).items():
            self._add(clock, reading, rate + 1 / latency)
        self._add("spare", age, 1 / latency)

    def end_life(self) -> None:
        for key in _LIFE:
            self._notes.pop(key, None)
        for key in self._notes:
            if key.rpartition(":")[2] in _SUMS:
                self._notes[key] *= _KEPT_EACH_LIFE

    def wear(self, age: float) -> ServiceRate | None:
        """None before the first point. It loses nothing until its fall is beyond doubt."""
        if "spare" not in self._notes:
            return None
        lines = {clock: line for clock in _CLOCKS if (line := self._line(clock))}
        clock: Clock = min(lines, key=lambda name: lines[name].unexplained, default="time")
        if (
            "time" in lines
            and lines[clock].unexplained > _CLEARLY_BETTER * lines["time"].unexplained
        ):
            clock = "time"
        line, spare = lines.get(clock), self._line("spare")
        # Latency alone rises with load. The rate alone falls with it, in a server of many workers.
        if not (line and spare and spare.fall > _LEAST_FALL and line.certainty > _LEAST_CERTAINTY):
            return ServiceRate("time", self.arrival_rate + self._notes["spare"], 0.0)
        usual = self._notes[f"{clock}:x"] / self._notes["time:x"]
        settled = self._notes.get("ticks", 0.0) >= 4 * _READINGS_A_POINT and age > 0
        pace = self._ages(age)[clock] / age if settled else usual
        return ServiceRate(clock, line.start, -line.slope * pace)

    def _ages(self, age: float) -> dict[Clock, float]:
        busy = age * self._notes["busy_ticks"] / self._notes["ticks"]
        return {"time": age, "busy": busy, "workload": self.served}

    def _add(self, name: str, x: float, y: float) -> None:
        for key, term in zip(_SUMS, (1.0, x, y, x * x, x * y, y * y), strict=True):
            self._notes[f"{name}:{key}"] = self._notes.get(f"{name}:{key}", 0.0) + term

    def _line(self, name: str) -> Line | None:
        n, x, y, xx, xy, yy = (self._notes.get(f"{name}:{key}", 0.0) for key in _SUMS)
        if n < _LEAST_POINTS or not 0 < (spread := xx - x * x / n) < math.inf:
            return None
        slope = (xy - x * y / n) / spread
        start = (y - slope * x) / n
        unexplained = max(yy - start * y - slope * xy, 1e-12 * yy)
        if not (start > 0 and 0 < unexplained < math.inf):
            return None
        certainty = -slope / math.sqrt(unexplained / (n - 2) / spread)
        return Line(start, slope, unexplained, certainty, -slope * 2 * x / n / start)
