"""Seeded synthetic traces whose truth is known: healthy shapes, and leaks of the same shapes.

A shape is drawn on a life that runs from 0 to 1, in units of the fresh headroom, so a
leak's floor starts at 0 and meets its limit at 1. `trace` then gives it units, noise,
uneven sampling and gaps, and turns some upside down.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Trace:
    shape: str
    times: np.ndarray
    values: np.ndarray
    limit: float
    falling: bool
    wear: np.ndarray | None  # a leak's true floor, from 0 to 1 at its last sample

    def samples_until(self, wear):
        return int(np.argmax(self.wear >= wear))

    @property
    def exhausted_at(self):
        return float(self.times[self.samples_until(1 - 1e-9)])


def between(rng, low, high):
    """A draw that is uniform on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def autoregressive(rng, count, memory):
    """Unit-variance noise in which each sample keeps `memory` of the one before."""
    noise = rng.normal(size=count)
    noise[1:] *= np.sqrt(1 - memory**2)
    for index in range(1, count):
        noise[index] += memory * noise[index - 1]
    return noise


def flat(rng, x):
    return np.zeros(len(x))


def wander(rng, x):
    memory = 1 - 1 / between(rng, 5, len(x) / 10)
    return between(rng, 0.005, 0.04) * autoregressive(rng, len(x), memory)


def warm_up(rng, x, longest=0.25):
    return rng.uniform(0.1, 0.65) * -np.expm1(-x / between(rng, 0.01, longest))


def cache(rng, x):
    return rng.uniform(0.2, 0.7) * np.minimum(1, x / rng.uniform(0.05, 0.7))


def sawtooth(rng, x, fewest=3, tallest=0.7):
    teeth = between(rng, fewest, len(x) / 8)
    lengths = rng.lognormal(0, rng.choice([0, 0.1, 0.3]), int(3 * teeth) + 3) / teeth
    phase = np.interp(
        x + rng.uniform(0, lengths[0]), np.cumsum([0, *lengths[:-1]]), range(len(lengths))
    )
    return rng.uniform(0.05, tallest) * (phase % 1)


def cycle(rng, x, fewest=2.5, tallest=0.6):
    angle = 2 * np.pi * (x * between(rng, fewest, 40) + rng.random())
    wave = np.sin(angle) + rng.uniform(0, 0.5) * np.sin(2 * angle + rng.uniform(0, 6))
    busier_days = 1 + rng.uniform(0, 0.2) * np.sin(angle / 7 + rng.uniform(0, 6))
    return rng.uniform(0.05, tallest) * (wave - wave.min()) / np.ptp(wave) * busier_days / 1.2


def steps(rng, x):
    moments = rng.uniform(0.05, 0.95, rng.integers(1, 4))
    return sum(rng.uniform(0.03, 0.22) * (x > moment) for moment in moments)


def spikes(rng, x):
    extra = np.zeros(len(x))
    for start in rng.integers(0, len(x), int(len(x) * between(rng, 0.002, 0.03)) + 1):
        extra[start : start + rng.integers(1, 6)] = rng.uniform(0.05, 0.4)
    return extra


def batch_jobs(rng, x):
    """Work that takes memory gradually, holds it, and gives it all back."""
    extra = np.zeros(len(x))
    for start in rng.uniform(0, 0.85, rng.integers(2, 8)):
        progress = (x - start) / rng.uniform(0.02, 0.1)
        job = rng.uniform(0.1, 0.5) * np.clip(2 * progress, 0, 1) * (progress < 1)
        extra = np.maximum(extra, job)
    return extra


def steady(rng, x):
    return x


def late(rng, x):
    onset = rng.uniform(0.2, 1 - 60 / len(x))
    return np.maximum(0, x - onset) / (1 - onset)


def quickening(rng, x):
    """A slow leak that turns fast, early enough to be seen before the forecast is scored."""
    return np.interp(x, [0, rng.uniform(0.3, 0.6), 1], [0, rng.uniform(0.05, 0.2), 1])


def staircase(rng, x):
    stairs = int(between(rng, 12, 100))
    return np.floor(x * stairs) / (stairs - rng.random())


def by_request(rng, x):
    """Each of a random stream of events leaks the same amount."""
    events = np.cumsum(rng.poisson(between(rng, 40, 2000) * np.diff(x, prepend=0)))
    return events / events[-1]


def by_load(rng, x):
    load = 1 + rng.uniform(0.3, 0.9) * np.sin(2 * np.pi * (x * between(rng, 6, 40) + rng.random()))
    leaked = np.cumsum(load * np.diff(x, prepend=0))
    return leaked / leaked[-1]


def after_warm_up(rng, x):
    floor = warm_up(rng, x, longest=0.03) / 3
    return floor + x * (1 - floor[-1])


def after_step(rng, x):
    height = rng.uniform(0.03, 0.15)
    return height * (x > rng.uniform(0.05, 0.25)) + x * (1 - height)


HEALTHY = {
    "flat": flat,
    "wander": wander,
    "warm-up": warm_up,
    "cache": cache,
    "sawtooth": sawtooth,
    "cycle": cycle,
    "steps": steps,
    "spikes": spikes,
    "batch jobs": batch_jobs,
    "warm-up, sawtooth": lambda rng, x: (warm_up(rng, x, 0.15) + sawtooth(rng, x, 6)) / 2,
    "cache, cycle": lambda rng, x: (cache(rng, x) + cycle(rng, x, 6)) / 2,
    "steps, sawtooth": lambda rng, x: (steps(rng, x) + sawtooth(rng, x, 6)) / 2,
}

# The floor, and what rides on it.
LEAKS = {
    "steady leak": (steady, flat),
    "leak, wander": (steady, wander),
    "leak, sawtooth": (steady, lambda rng, x: sawtooth(rng, x, 8, 0.35)),
    "leak, cycle": (steady, lambda rng, x: cycle(rng, x, 6, 0.3)),
    "leak, spikes": (steady, spikes),
    "late leak": (late, flat),
    "quickening leak": (quickening, flat),
    "staircase leak": (staircase, flat),
    "leak by request": (by_request, flat),
    "leak by load": (by_load, flat),
    "warm-up, leak": (after_warm_up, flat),
    "step, leak": (after_step, flat),
}

SHAPES = (*HEALTHY, *LEAKS)


def sample_times(rng):
    count = int(between(rng, 300, 4000))
    waits = rng.choice([np.ones(count), rng.uniform(0.5, 1.5, count), rng.exponential(1, count)])
    if rng.random() < 0.25:
        waits[rng.integers(1, count, 2)] += count * rng.uniform(0.01, 0.05, 2)
    elapsed = np.cumsum(waits) - waits[0]
    return elapsed * between(rng, 0.2, 600)


def noise(rng, count):
    size = between(rng, 0.0005, 0.02)
    kind = rng.random()
    if kind < 0.2:
        return size * rng.standard_t(4, count) / np.sqrt(2)
    return size * autoregressive(rng, count, 0 if kind < 0.6 else rng.uniform(0.3, 0.9))


def trace(seed, shape=None):
    """The trace of this seed. Seeds take the shapes in turn, unless one is named."""
    shape = shape or SHAPES[seed % len(SHAPES)]
    rng = np.random.default_rng(seed)
    times = sample_times(rng)
    x = times / times[-1]
    if shape in HEALTHY:
        wear, use = None, HEALTHY[shape](rng, x)
    else:
        floor, rider = LEAKS[shape]
        wear = floor(rng, x)
        use = wear + rider(rng, x)
    use = use + noise(rng, len(x))
    headroom = between(rng, 500, 1e10)
    fresh = headroom * between(rng, 0.05, 2)
    if rng.random() < 0.15:
        return Trace(shape, times, np.round(fresh + headroom * (1 - use)), fresh, True, wear)
    return Trace(shape, times, np.round(fresh + headroom * use), fresh + headroom, False, wear)
