"""The production Controller as a policy, driven through its public methods alone."""

from datetime import datetime
from typing import TYPE_CHECKING

from rejuv.config.calendar import Windows, zone
from rejuv.decide.decision import After, Decision, Kind
from rejuv.offline.simulate.engine import Ending, Policy
from rejuv.offline.simulate.life import SimulatedLife
from rejuv.offline.simulate.world import World

if TYPE_CHECKING:
    from rejuv.decide.controller import Controller


class Agent(Policy):
    def __init__(self, controller: "Controller", world: World) -> None:
        self._controller = controller
        scenario, target = world.scenario, world.target
        self._signals = [*scenario.resources]
        self._signals += ["latency"] if scenario.latency else []
        self._signals += ["requests"] if scenario.load else []
        self._windows = Windows(target.windows, target.timezone)
        self._guard_overrides_window = target.guard_overrides_window
        self._first_monday = datetime(2024, 1, 1, tzinfo=zone(target.timezone)).timestamp()
        self._seen = 0

    def started(self, now: float, after: After) -> None:
        self._seen = 0
        self._controller.started(now, after=after)

    def ended(self, now: float, how: Ending) -> None:
        if how == "failure":
            self._controller.failed(now)
        elif how == "external":
            self._controller.stopped(now)

    def trigger(self, life: SimulatedLife, until: float) -> tuple[float, Kind] | None:
        observe, signals, monday = self._controller.observe, self._signals, self._first_monday
        times = life.times(until)[self._seen :].tolist()
        columns = [life.readings(signal, until)[self._seen :].tolist() for signal in signals]
        self._seen += len(times)
        for now, *values in zip(times, *columns, strict=True):
            decision = observe(now, dict(zip(signals, values, strict=False)), wall=monday + now)
            if decision.action and self._may_act(decision, monday + now):
                return now, decision.action
        return None

    def _may_act(self, decision: Decision, wall: float) -> bool:
        return self._windows.is_open(wall) or (self._guard_overrides_window and decision.urgent)
