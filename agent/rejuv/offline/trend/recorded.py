"""Judge a whole recorded series, which may hold several lives."""

from collections.abc import Sequence
from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rejuv.decide.estimate.floor.detector import GREATEST, Detector
from rejuv.decide.estimate.floor.history import (
    Buckets,
    Floats,
    Indices,
    run_starts,
    without_dropouts,
)
from rejuv.decide.estimate.floor.result import Trend, Verdict
from rejuv.offline.trend.lives import RecordedLife, latest_trend
from rejuv.offline.trend.restarts import find_restarts
from rejuv.offline.trend.teeth import Teeth, greatest_teeth

_CURVE_POINTS = 240
_SHORTEST_WITH_DIPS = 50  # samples
_MOST_DRAWN = 1000  # lives


class Judgement(NamedTuple):
    trend: Trend  # as of the last sample
    restarts: tuple[float, ...]  # the time of each later life's first sample
    floor_times: Floats  # the floor curve: a few points a life, to join with lines
    floor_values: Floats
    tooth: float | None = None  # the length of teeth that could be lives or collections


def judge(
    times: Floats,
    values: Floats,
    *,
    limit: float | None = None,
    falling: bool = False,
    restarts: Sequence[float] | None = None,
    longest_tooth: float = inf,
) -> Judgement:
    """Judge samples sorted by time. Those that are not finite are gaps.

    `restarts` are the times at which later lives began; if None, they are found by their signs.
    Teeth that last longer than `longest_tooth` are lives too, since no collector waits so long.
    """
    times, values = np.asarray(times, dtype=float), np.asarray(values, dtype=float)
    known = np.isfinite(times) & (np.abs(values) < GREATEST)
    if not falling:
        known &= ~_blanks(values, known)
    times, values = times[known], values[known]
    if not len(times):
        return Judgement(Detector(falling).trend(), (), times, values)
    sign = -1.0 if falling else 1.0
    kept = ~_dips(sign * values)
    times, values = times[kept], values[kept]
    wear = without_dropouts(Buckets.of_samples(times, sign * values)).low
    if restarts is None:
        starts = find_restarts(times, wear, None if limit is None else sign * limit)
    else:
        starts = np.unique(times.searchsorted(restarts))
        starts = starts[(starts > 0) & (starts < len(times))]
    starts, tooth = _with_teeth(starts, greatest_teeth(times, wear), longest_tooth)
    lives = [slice(*ends) for ends in pairwise((0, *starts, len(times)))]
    lives[-1] = slice(lives[-1].start, len(wear) - _last_gasp(wear[lives[-1]]))
    trend = latest_trend([RecordedLife(times[life], values[life], sign) for life in lives], limit)

    whole = times[-1] - times[0]
    curves = [_floor_curve(times[life], wear[life], whole) for life in lives[-_MOST_DRAWN:]]
    curve_times, curve = np.concatenate(curves, axis=1)
    floor_times, floor = _ending_in(trend, curve_times, curve, sign)
    return Judgement(trend, tuple(times[starts].tolist()), floor_times, floor, tooth)


def _with_teeth(
    starts: Indices, teeth: Teeth | None, longest: float
) -> tuple[Indices, float | None]:
    """The starts of lives, and the teeth's length if it alone says what most of them are."""
    if teeth is None:
        return starts, None
    others = np.setdiff1d(teeth.starts, starts[:, None] + np.arange(-2, 3))
    in_doubt = len(others) > len(teeth.starts) / 2
    if teeth.length > longest:
        starts = np.union1d(starts, others)
    return starts, teeth.length if in_doubt else None


def _ending_in(trend: Trend, times: Floats, lows: Floats, sign: float) -> tuple[Floats, Floats]:
    """The floor curve, with the current regime drawn as its fitted line."""
    sloping = trend.verdict is Verdict.AGING or trend.slope_low * trend.slope_high > 0
    slope = trend.slope if sloping else 0.0
    before = times < trend.since
    line_times = np.append(times[~before], (trend.since, trend.at))
    line = trend.floor + slope * (line_times - trend.at)
    # Noise puts the lows as far under the floor in the past as it does now.
    under = sign * line[:-2] - lows[~before]
    lift = max(0.0, float(np.median(under))) if len(under) else 0.0
    past = sign * (lows[before] + lift)
    return np.append(times[before], line_times[-2:]), np.append(past, line[-2:])


def _blanks(values: Floats, known: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Zeros that a signal never otherwise comes near: exports write them for missing readings."""
    zero: NDArray[np.bool_] = values == 0
    others = values[known & ~zero]
    apart = 0 < zero.sum() < len(others) and others.min() > max(2, 0.1 * np.median(others))
    return zero & bool(apart)


def _least_leap(wear: Floats) -> float:
    return float(max(10 * np.median(np.abs(np.diff(wear))), 0.1 * np.ptp(wear)))


def _last_gasp(wear: Floats) -> int:
    """How many of the last two samples fall away: an exit or a line cut short proves nothing."""
    if len(wear) < _SHORTEST_WITH_DIPS:
        return 0
    fallen = wear[-2:] < wear[-7:-2].min() - _least_leap(wear[:-2])
    return int(fallen.sum() * fallen[-1])


def _dips(wear: Floats) -> NDArray[np.bool_]:
    """Brief spells that begin and end with a leap, as when one replica drops out of a sum."""
    changes, none = np.diff(wear), np.zeros(len(wear), dtype=bool)
    if len(wear) < _SHORTEST_WITH_DIPS:
        return none
    leaps = (np.abs(changes) > _least_leap(wear)).nonzero()[0]
    down, up = leaps[:-1], leaps[1:]
    depth = -changes[down]
    dip = (depth > 0) & (np.abs(wear[up + 1] - wear[down]) < 0.25 * depth)
    dip &= (changes[up] > 0.75 * depth) & (up - down <= len(wear) // 25)
    edges = np.zeros(len(wear))
    edges[down[dip] + 1], edges[up[dip] + 1] = 1, -1
    inside: NDArray[np.bool_] = edges.cumsum() > 0
    # Where they are the rule, they are the floor, and what lies between them are spikes.
    return inside if inside.mean() < 0.25 else none


def _floor_curve(times: Floats, wear: Floats, whole: float) -> Floats:
    """Times and lows of one life, less every peak that lasts under a quarter of it."""
    starts = run_starts(np.floor((times - times[0]) * (_CURVE_POINTS / (whole or 1))))
    lows = np.minimum.reduceat(wear, starts)
    reach = len(lows) // 4
    if reach:
        padded = np.concatenate((np.full(reach, -np.inf), lows, np.full(reach, np.inf)))
        least_ahead = sliding_window_view(padded, reach + 1).min(axis=1)
        lows = sliding_window_view(least_ahead, reach + 1).max(axis=1)
    return np.array((times[starts], lows))
