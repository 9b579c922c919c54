"""Tune each kind of rival on worlds of its own, as no operator could: by trying everything."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from rejuv.offline.simulate.engine import run
from rejuv.offline.simulate.rivals import Period, Rival, Schedule, Threshold
from rejuv.offline.simulate.scenario import Load
from rejuv.offline.simulate.world import DAY, World

_COARSE_STEP = 1.4
#: Each round divides the step by three, which ends at 0.14%.
_REFINEMENTS = 5
#: How many readings in a row a threshold may wait for, so as to ignore what passes.
_HOLDS = (1, 3, 8)
_MAX_SCHEDULE_DAYS = 31
#: Failures are rare and dear. Without them a run's cost is a mean over many lives, and steady.
_SEEDS_WITHOUT_FAILURES = 2
#: What a rule may pay for a margin of safety, and the tuning failures below which it needs one.
_MARGIN, _FEW_FAILURES = 0.01, 3


class Hindsight:
    def __init__(self, worlds: Sequence[World]) -> None:
        self._scenario = worlds[0].scenario
        outcomes = [run(world, Rival()) for world in worlds]
        self._can_fail = any(outcome.failures for outcome in outcomes)
        count = len(worlds) if self._can_fail else _SEEDS_WITHOUT_FAILURES
        self._worlds = worlds[:count]
        self._cost_of_never = sum(outcome.cost for outcome in outcomes[:count])
        self._longest_life = max(outcome.longest_life for outcome in outcomes)

    def best_period(self) -> Rival:
        search = self._search()
        search.scan(
            Period, self._longest_life, min(self._scenario.interval, self._longest_life / 100)
        )
        return search.best

    def best_schedule(self) -> Rival:
        quietest = round((self._scenario.load or Load()).peak_hour + 12) % 24
        search = self._search()
        for days in range(min(math.ceil(self._longest_life / DAY), _MAX_SCHEDULE_DAYS), 0, -1):
            search.offer(Schedule(days, quietest))
        if isinstance(found := search.best, Schedule):
            for hour in range(24):
                search.offer(Schedule(found.days, hour))
        return search.best

    def best_threshold(self) -> Rival:
        """One signal at a time, each given the levels found for those before it."""
        resources, latency = self._scenario.resources, self._scenario.latency
        erratic = latency or any(r.spikes or r.sawtooth for r in resources.values())
        overall = self._search()
        for hold in _HOLDS if erratic else (1,):
            search = self._search()
            for name, r in resources.items():
                if r.exhausts_in or r.cache:
                    room = r.limit - r.fresh
                    rule = partial(_with_level, search.best, hold, name, r.limit, -room)
                    search.scan(rule, 0.001, 1.0)
            if latency and latency.doubles_in:
                rule = partial(
                    _with_level, search.best, hold, "latency", latency.fresh, latency.fresh
                )
                search.scan(rule, 20.0, 0.001)
            overall.offer(search.best)
        return overall.best

    def _search(self) -> "_Search":
        return _Search(self._worlds, self._cost_of_never, self._can_fail)


def _with_level(
    found: Rival, hold: int, signal: str, origin: float, unit: float, distance: float
) -> Rival:
    levels = found.levels if isinstance(found, Threshold) else {}
    return Threshold(levels | {signal: origin + unit * distance}, hold)


class _Search:
    """Keeps the cheapest rule offered. It starts with never."""

    def __init__(self, worlds: Sequence[World], cost_of_never: float, can_fail: bool) -> None:
        self._worlds, self._can_fail = worlds, can_fail
        self._cost, self._failures = cost_of_never, 0
        self.best = Rival()

    def offer(self, rival: Rival, bar: float | None = None) -> bool:
        """Take `rival` if it costs less than `bar`, by default the best so far."""
        bar = self._cost if bar is None else bar
        cost, failures = 0.0, 0
        for world in self._worlds:
            outcome = run(world, rival, give_up_above=bar - cost)
            cost, failures = cost + outcome.cost, failures + outcome.failures
            if cost >= bar:
                return False
        self.best, self._cost, self._failures = rival, cost, failures
        return True

    def scan(self, rule: Callable[[float], Rival], laziest: float, keenest: float) -> None:
        """A geometric grid, then finer ones round its best point.

        Lazy settings go first: they are quick to run, and let the keen ones be given up early.
        """
        steps = math.ceil(abs(math.log(keenest / laziest, _COARSE_STEP)))
        step = coarse = (keenest / laziest) ** (1 / steps)
        grid = [laziest * step**n for n in range(steps + 1)]
        best = None
        for _ in range(_REFINEMENTS + 1):
            for setting in grid:
                if self.offer(rule(setting)):
                    best = setting
            if best is None:
                return
            step **= 1 / 3
            grid = [best * step**n for n in (-2, -1, 1, 2)]
        if best is not None and self._can_fail and self._failures < _FEW_FAILURES:
            self._step_back(rule, best, coarse**2)

    def _step_back(self, rule: Callable[[float], Rival], edge: float, step: float) -> None:
        """The cheapest setting lies on the very edge of failing, and other seeds push it over.

        Settle midway between that edge and the furthest setting that costs hardly more.
        """
        bar, furthest = self._cost * (1 + _MARGIN), edge
        for _ in range(8):
            if self.offer(rule(furthest * step), bar):
                furthest *= step
            step **= 0.5
        self.offer(rule(math.sqrt(edge * furthest)), bar)
