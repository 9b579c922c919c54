"""Judge a whole recorded series, which may hold several lives."""

from typing import NamedTuple

import numpy as np

from rejuv.decide.trend.detector import Detector
from rejuv.decide.trend.history import Floats
from rejuv.decide.trend.result import Trend


class Judgement(NamedTuple):
    trend: Trend  # as of the last sample
    restarts: tuple[float, ...]  # the time of each later life's first sample
    floor_times: Floats  # the floor curve: a few points a life, to join with lines
    floor_values: Floats


def judge(
    times: Floats, values: Floats, *, limit: float | None = None, falling: bool = False
) -> Judgement:
    """Judge samples sorted by time. Those that are not finite are gaps."""
    times, values = np.asarray(times, dtype=float), np.asarray(values, dtype=float)
    known = np.isfinite(times) & np.isfinite(values)
    detector = Detector.of_series(times[known], values[known], falling)
    outline = detector.outline()
    floor = outline.high if falling else outline.low
    return Judgement(detector.trend(limit), (), outline.time, floor)
