"""Judge a whole recorded series, which may hold several lives."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rejuv.decide.trend.detector import GREATEST, Detector
from rejuv.decide.trend.history import Buckets, Floats, run_starts, without_dropouts
from rejuv.decide.trend.restarts import find_restarts
from rejuv.decide.trend.result import Trend, Verdict

_CURVE_POINTS = 240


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
    known = np.isfinite(times) & (np.abs(values) < GREATEST)
    if not falling:
        known &= ~_blanks(values, known)
    times, values = times[known], values[known]
    if not len(times):
        return Judgement(Detector(falling).trend(), (), times, values)
    sign = -1.0 if falling else 1.0
    wear = without_dropouts(Buckets.of_samples(times, sign * values)).low
    restarts = find_restarts(times, wear, None if limit is None else sign * limit)
    lives = [slice(*ends) for ends in pairwise((0, *restarts, len(times)))]

    def trend_of(life: slice) -> Trend:
        return Detector.of_series(times[life], values[life], falling).trend(limit)

    trend = trend_of(lives[-1])
    if len(lives) > 1:
        # The longest of the last few, since a crash loop teaches nothing.
        life = max(lives[-4:-1], key=lambda life: times[life.stop - 1] - times[life.start])
        earlier = trend_of(slice(life.start, life.stop - 1))  # the last may be half-way down
        age, earlier_age = trend.at - times[lives[-1].start], earlier.at - times[life.start]
        trend = _in_light_of(trend, earlier, float(age), float(earlier_age), sign, limit)

    curves = [_floor_curve(times[life], wear[life], times[-1] - times[0]) for life in lives]
    curve_times, curve = np.concatenate(curves, axis=1)
    floor_times, floor = _ending_in(trend, curve_times, curve, sign)
    return Judgement(trend, tuple(times[restarts].tolist()), floor_times, floor)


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


def _in_light_of(
    young: Trend, earlier: Trend, age: float, earlier_age: float, sign: float, limit: float | None
) -> Trend:
    """The trend of a young life which so far goes the way of an earlier, longer one."""
    if age >= earlier_age:
        return young
    if earlier.verdict is Verdict.STABLE:
        within = sign * (young.floor - earlier.floor) <= earlier.spread
        if within and young.verdict is not Verdict.STABLE:
            unknown = {"exhaustion": None, "exhaustion_low": None, "exhaustion_high": None}
            return replace(young, verdict=Verdict.STABLE, why="warm-up", **unknown)
        return young

    slowest, fastest = sorted((sign * earlier.slope_low, sign * earlier.slope_high))
    rate = sign * earlier.slope
    ahead = sign * (young.floor - earlier.floor) + rate * (earlier_age - age)
    if earlier.verdict is not Verdict.AGING or slowest <= 0:
        return young
    leeway, newborn = max(rate * earlier_age / 10, earlier.spread / 2), age < earlier_age / 5
    if young.verdict is Verdict.AGING and (ahead > leeway or not newborn):
        return young
    cured = newborn and max(sign * young.slope_low, sign * young.slope_high) < slowest / 2
    if young.verdict is Verdict.STABLE and (cured or abs(ahead) > leeway):
        return young
    room = None
    if limit is not None and earlier.exhaustion is not None:
        room = max(0.0, sign * (float(limit) - young.floor))
    return replace(
        earlier,
        why="growth before the last restart",
        at=young.at,
        fresh=young.fresh,
        floor=young.floor,
        since=young.at - age,
        # A warm-up that is still to come takes its share of the room at once.
        exhaustion_low=room and max(0.0, room + min(ahead, 0.0)) / fastest,
        exhaustion=room and max(0.0, room + min(ahead, 0.0)) / rate,
        exhaustion_high=room and room / slowest,
    )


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
