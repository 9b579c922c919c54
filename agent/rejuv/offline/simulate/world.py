"""A scenario with its random events drawn, so that every policy meets the same ones.

Load, spikes, collections and noise belong to the clock, and rates to the number of the life.
Crashes belong to the accumulated hazard, so that under a constant one every policy has the same.
Time starts at 0, on a Monday at midnight.
"""

import math
import zlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rejuv.errors import InputError
from rejuv.offline.simulate.scenario import Load, Resource, Sawtooth, Scenario, Spikes

Floats = NDArray[np.float64]

HOUR = 3600.0
DAY = 86400.0
#: Enough for 120 days at the daemon's default interval.
MAX_EVENTS = 1_100_000


class Trace(NamedTuple):
    """The part of a resource's use that no restart changes, linear between `times`.

    A jump is two points a moment apart, so what happens between two readings is here too.
    """

    times: Floats
    #: Where each of the world's ticks is in `times`.
    ticks: NDArray[np.intp]
    #: Seconds of leaking so far, weighted by load where the leak follows it.
    exposure: Floats
    #: Fresh use, noise and spikes.
    base: Floats
    garbage: Floats | None
    can_run_out: bool


class World:
    def __init__(self, scenario: Scenario, duration: float, seed: Sequence[int]) -> None:
        self.scenario, self.duration = scenario, duration
        self._seed = seed
        self._numbered_draws: dict[str, tuple[np.random.Generator, list[float]]] = {}
        self.target = target = scenario.settings()
        self.downtime = {
            "warm": scenario.downtime.warm or (target.warm.downtime if target.warm else 0.0),
            "cold": scenario.downtime.cold or target.cold.downtime,
            "failure": scenario.downtime.recovery or target.costs.recovery_time,
        }
        self.ticks = np.arange(self._count(scenario.interval, "interval") + 2.0) * scenario.interval
        #: Load over mean load, and its integral.
        self.load = self._draw_load(scenario.load) if scenario.load else np.ones_like(self.ticks)
        steps = (self.load[1:] + self.load[:-1]) * (scenario.interval / 2)
        self.work = np.concatenate(([0.0], np.cumsum(steps)))
        self.traces = {name: self._draw_trace(name, r) for name, r in scenario.resources.items()}
        if latency := scenario.latency:
            noise = _lognormal(self._random("latency noise"), latency.noise, len(self.ticks))
            self.fresh_latency = (
                latency.fresh * (1 + latency.follows_load * (self.load - 1)) * noise
            )

    def work_between(self, start: float, end: float) -> float:
        """Seconds, weighted by load over mean load."""
        if not self.scenario.load:
            return end - start
        before, after = np.interp((start, end), self.ticks, self.work).tolist()
        return float(after - before)

    def rate_factor(self, signal: str, variation: float, life: int) -> float:
        return self._draw(f"{signal} rate", life, lambda rng, n: _lognormal(rng, variation, n))

    def hazard_to_crash(self, crash: int) -> float:
        """How much hazard accumulates, over however many lives, before this crash."""
        return self._draw("crashes", crash, lambda rng, n: rng.exponential(1.0, n))

    def _draw(
        self, purpose: str, number: int, sample: Callable[[np.random.Generator, int], Floats]
    ) -> float:
        if purpose not in self._numbered_draws:
            self._numbered_draws[purpose] = self._random(purpose), []
        rng, drawn = self._numbered_draws[purpose]
        while number >= len(drawn):
            drawn.extend(sample(rng, 256).tolist())
        return drawn[number]

    def _random(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([zlib.crc32(purpose.encode()), *self._seed])

    def _count(self, every: float, key: str) -> int:
        count = math.ceil(self.duration / every)
        if count > MAX_EVENTS:
            raise InputError(
                f"{key}: {count:,} events in one run are too many (at most {MAX_EVENTS:,}); "
                "lengthen it, set max_duration, or lower --days"
            )
        return count

    def _draw_load(self, load: Load) -> Floats:
        phase = (self.ticks - load.peak_hour * HOUR) * (2 * np.pi / DAY)
        shape = 1 + load.daily_swing * np.cos(phase)
        shape[self.ticks // DAY % 7 >= 5] *= load.weekend
        knots = self._count(load.varies_over, "load.varies_over") + 1
        levels = _lognormal(self._random("load"), load.variation, knots)
        shape *= np.interp(self.ticks, np.arange(knots) * load.varies_over, levels)
        return np.asarray(shape / (shape.mean() or 1.0))

    def _draw_trace(self, name: str, resource: Resource) -> Trace:
        spikes = resource.spikes and self._draw_spikes(name, resource.spikes)
        teeth = resource.sawtooth and self._draw_sawtooth(name, resource.sawtooth)
        corners = [part[0] for part in (spikes, teeth) if part]
        times = np.unique(np.concatenate([self.ticks, *corners])) if corners else self.ticks
        noise = self._random(f"{name} noise").normal(0, resource.noise, len(self.ticks))
        base = np.maximum(resource.fresh + np.interp(times, self.ticks, noise), 0)
        if spikes:
            base += np.interp(times, *spikes)
        share = resource.follows_load
        return Trace(
            times=times,
            ticks=times.searchsorted(self.ticks),
            exposure=(1 - share) * times + share * np.interp(times, self.ticks, self.work),
            base=base,
            garbage=np.interp(times, *teeth) if teeth else None,
            can_run_out=bool(
                resource.exhausts_in or base.max() - resource.fresh >= resource.headroom
            ),
        )

    def _draw_spikes(self, name: str, spikes: Spikes) -> tuple[Floats, Floats]:
        self._count(spikes.every, f"resources.{name}.spikes.every")
        rng = self._random(f"{name} spikes")
        count = int(rng.poisson(self.duration / spikes.every))
        starts = rng.uniform(0, self.duration, count)
        sizes = spikes.size * _lognormal(rng, spikes.variation, count)
        edges = np.concatenate(([0.0], starts, starts + rng.exponential(spikes.lasts, count)))
        order = edges.argsort()
        after = np.concatenate(([0.0], sizes, -sizes))[order].cumsum()
        return _jumps(edges[order], np.concatenate(([0.0], after[:-1])), after)

    def _draw_sawtooth(self, name: str, sawtooth: Sawtooth) -> tuple[Floats, Floats]:
        count = self._count(sawtooth.every, f"resources.{name}.sawtooth.every") + 2
        # Uneven, or the teeth would beat against the sampling interval.
        shifts = self._random(f"{name} sawtooth").uniform(-0.15, 0.15, count)
        collections = (np.arange(count) + shifts) * sawtooth.every
        collections[0] = 0.0
        peaks = np.where(collections > 0, sawtooth.size, 0.0)
        return _jumps(collections, peaks, np.zeros(count))


def _jumps(times: Floats, before: Floats, after: Floats) -> tuple[Floats, Floats]:
    corners = np.column_stack((times, np.nextafter(times, np.inf)))
    return corners.ravel(), np.column_stack((before, after)).ravel()


def _lognormal(rng: np.random.Generator, variation: float, count: int) -> Floats:
    """Positive factors with a mean of 1."""
    variance = math.log1p(variation**2)
    return rng.lognormal(-variance / 2, math.sqrt(variance), count)
