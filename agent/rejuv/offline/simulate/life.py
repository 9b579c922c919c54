"""The service from one start to the next stop: what it uses, how slow it is, when it runs out."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rejuv.offline.simulate.world import Floats, World

#: A service that has slowed to a crawl still answers.
_LEAST_PERFORMANCE = 0.01
#: A cache is 95% full after `fills_in`.
_CACHE_TIME_CONSTANTS = 3.0


class _Fuse(NamedTuple):
    """The hazard that must still accumulate, over however many lives, before the next crash."""

    crashes_so_far: int
    hazard_left: float


class SimulatedLife:
    """A process. After a warm rejuvenation it carries on from a new `start`."""

    def __init__(
        self,
        world: World,
        start: float = 0.0,
        aging: float = 1.0,
        number: int = 0,
        fuse: _Fuse | None = None,
    ) -> None:
        self._world, self._scenario = world, world.scenario
        self._born, self._number = start, number
        self._fuse = fuse or _Fuse(0, world.hazard_to_crash(0))
        self._crash_age = self.crashes_at = math.inf
        if (crashes := self._scenario.crashes) and aging:
            scale = crashes.mean_life / math.gamma(1 + 1 / crashes.shape) / aging
            self._crash_age = scale * self._fuse.hazard_left ** (1 / crashes.shape)
            self.crashes_at = start + self._crash_age
        self._leak_rates = {
            name: aging * r.headroom / r.exhausts_in * world.rate_factor(name, r.variation, number)
            for name, r in self._scenario.resources.items()
            if r.exhausts_in
        }
        self._slowing = 0.0
        if (latency := self._scenario.latency) and latency.doubles_in:
            factor = world.rate_factor("latency", latency.variation, number)
            self._slowing = aging * factor / latency.doubles_in
        self._best_performance = 1.0
        self._earlier_work = 0.0
        self._begin(start, dict.fromkeys(self._leak_rates, 0.0))

    def _begin(self, start: float, leaked: dict[str, float]) -> None:
        self.start = start
        self._first_tick = self._ticks_through(start)
        #: The exposure at which each leak would have stood at nothing.
        self._origins = {
            name: self._exposure(name, start) - (leaked[name] / rate if rate else 0.0)
            for name, rate in self._leak_rates.items()
        }

    def successor(self, stopped: float, start: float, aging: float) -> "SimulatedLife":
        count, left = self._fuse
        if stopped >= self.crashes_at:
            count, left = count + 1, self._world.hazard_to_crash(count + 1)
        elif (crashes := self._scenario.crashes) and self.crashes_at < math.inf:
            lived = max(0.0, 1 - (self.crashes_at - stopped) / self._crash_age)
            left *= 1 - lived**crashes.shape
        return SimulatedLife(self._world, start, aging, self._number + 1, _Fuse(count, left))

    def rejuvenate_warm(self, stopped: float, resumed: float) -> None:
        warm = self._scenario.warm
        assert warm, "warm is proposed only to a target that has a warm table"
        current = float(self._performance(np.array([stopped]))[0])
        self._best_performance = max(current, warm.restores * self._best_performance)
        self._earlier_work += self._world.work_between(self.start, stopped)
        self.crashes_at += resumed - stopped
        kept = {
            name: (1 - warm.reclaims) * rate * (self._exposure(name, stopped) - self._origins[name])
            for name, rate in self._leak_rates.items()
        }
        self._begin(resumed, kept)

    def times(self, until: float) -> Floats:
        """When readings are taken, from the start to `until`."""
        return self._world.ticks[self._ticks(until)]

    def readings(self, signal: str, until: float) -> Floats:
        world, ticks = self._world, self._ticks(until)
        if signal == "latency":
            return world.fresh_latency[ticks] / self._performance(world.ticks[ticks])
        if signal == "requests":
            assert self._scenario.load
            work = world.work[ticks] - world.work_between(0, self.start) + self._earlier_work
            return np.floor(work * self._scenario.load.rate)
        trace = world.traces[signal]
        return self._use(signal, ticks if trace.times is world.ticks else trace.ticks[ticks])

    def runs_out_at(self, until: float) -> float:
        """When a resource reaches its limit. Later than `until` if none does by then."""
        moments = (
            self._reaches_limit_at(name, until)
            for name, trace in self._world.traces.items()
            if trace.can_run_out
        )
        return min(moments, default=math.inf)

    def lost_work(self, until: float) -> float:
        """Seconds at zero performance that the slowdown amounts to, weighted by load."""
        if not self._slowing:
            return 0.0
        span = slice(self._first_tick - 1, self._ticks_through(until) + 1)
        times = self._world.ticks[span].copy()
        times[0], times[-1] = self.start, until
        loss = (1 - self._performance(times)) * self._world.load[span]
        return float((loss[1:] + loss[:-1]) @ (times[1:] - times[:-1])) / 2

    def _ticks_through(self, moment: float) -> int:
        return int(self._world.ticks.searchsorted(moment, "right"))

    def _ticks(self, until: float) -> slice:
        return slice(self._first_tick, self._ticks_through(until))

    def _exposure(self, name: str, moment: float) -> float:
        share = self._scenario.resources[name].follows_load
        return moment + share * (self._world.work_between(0, moment) - moment) if share else moment

    def _use(self, name: str, points: slice | NDArray[np.intp]) -> Floats:
        resource, trace = self._scenario.resources[name], self._world.traces[name]
        use = trace.base[points]
        if rate := self._leak_rates.get(name):
            leaked = rate * (trace.exposure[points] - self._origins[name])
            use = use + (leaked - leaked.clip(0) % resource.lump if resource.lump else leaked)
        if cache := resource.cache:
            age = np.maximum(trace.times[points] - self._born, 0)
            use = use - cache.size * np.expm1(age * (-_CACHE_TIME_CONSTANTS / cache.fills_in))
        if (sawtooth := resource.sawtooth) and trace.garbage is not None:
            # A new process has no garbage, wherever in the tooth it starts.
            made = (trace.times[points] - self._born) * (2 * sawtooth.size / sawtooth.every)
            use = use + np.minimum(trace.garbage[points], made)
        return use

    def _reaches_limit_at(self, name: str, until: float) -> float:
        times, limit = self._world.traces[name].times, self._scenario.resources[name].limit
        first, last = times.searchsorted((self.start, until), "right").tolist()
        use = self._use(name, slice(first - 1, last + 1))
        over = int((use[1:] >= limit).argmax())
        below, above = use[over : over + 2].tolist()
        if above < limit:
            return math.inf
        if below >= limit:
            return self.start
        earlier, later = times[first - 1 + over : first + 1 + over].tolist()
        return max(
            self.start, float(earlier + (later - earlier) * (limit - below) / (above - below))
        )

    def _performance(self, times: Floats) -> Floats:
        # Every curve loses half of the fresh performance at a progress of 1.
        latency = self._scenario.latency
        curve, onset = (latency.curve, latency.onset) if latency else ("linear", 0.0)
        progress = np.maximum(times - self.start - onset, 0) * self._slowing
        if curve == "exponential":
            performance = self._best_performance * np.exp2(-progress)
        else:
            performance = (
                self._best_performance - (progress**2 if curve == "quadratic" else progress) / 2
            )
        return np.maximum(performance, _LEAST_PERFORMANCE)
