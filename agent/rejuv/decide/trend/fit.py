"""Find the current regime of a life."""

from typing import NamedTuple

import numpy as np

from rejuv.decide.trend.history import Buckets

MIN_SAMPLES = 8


class Fit(NamedTuple):
    growing: bool
    fresh: float
    floor: float
    slope: float
    margin: float
    since: float
    spread: float


def fit(buckets: Buckets, age: float) -> Fit:
    recent = buckets.part(int(np.searchsorted(buckets.time, age / 3)))
    time, low = recent.low_time, recent.low
    offset = time - time.mean()
    scatter = float(offset @ offset) or 1.0
    slope = float(offset @ low) / scatter
    noise = float((low - low.mean() - slope * offset).std())
    floor = float(low.mean() + slope * (age - time.mean()))
    spread = max(0.0, float((recent.high - floor - slope * (time - age)).max()))
    growing = slope * age > max(12 * noise, 0.02 * abs(floor))
    margin = 2 * noise / scatter**0.5
    return Fit(growing, float(buckets.low[0]), floor, slope, margin, age / 3, spread)
