"""Sum a life up as a floor with a course, and judge that against a limit."""

from typing import NamedTuple

import numpy as np

from rejuv.decide.estimate.floor.forecast import Course, course_of
from rejuv.decide.estimate.floor.history import Buckets
from rejuv.decide.estimate.floor.regime import MIN_SAMPLES, Regime, ScaledHistory, current_regime
from rejuv.decide.estimate.floor.result import Verdict
from rejuv.decide.estimate.floor.window import Window, floor_above_troughs

TOO_SHORT = "too short"
AT_LIMIT = "at the limit"
_UNCLEAR = "too short to rule out growth"
_ENOUGH_TO_CLEAR = 20  # samples
_MATERIAL = 0.03  # of the floor


class Fit(NamedTuple):
    """What a life shows whatever its limit. Wear is upwards, and times are ages."""

    why: str
    fresh: float
    course: Course
    since: float = 0.0
    rise: float = 0.0  # the floor's growth since then; 0 unless it is real and goes on
    tapering: bool = False
    spread: float = 0.0
    dip: float = 0.0  # how far troughs reach below the floor

    def verdict(self, limit: float | None) -> tuple[Verdict, str]:
        if self.why == TOO_SHORT:
            return Verdict.INSUFFICIENT_DATA, self.why
        if self._grows_enough(limit):
            return Verdict.AGING, self.why
        if limit is not None:
            margin = 0.01 * min(max(abs(limit), abs(self.fresh)), 2 * abs(limit - self.fresh))
            if self.course.floor >= limit - margin:
                return Verdict.AGING, AT_LIMIT
        if self.rise:
            return Verdict.STABLE, "levelling off" if self.tapering else "slight growth"
        return Verdict.INSUFFICIENT_DATA if self.why == _UNCLEAR else Verdict.STABLE, self.why

    def _grows_enough(self, limit: float | None) -> bool:
        size = abs(self.course.floor)
        if limit is None or not self.rise:
            return self.rise > _MATERIAL * size and not self.tapering
        room = limit - self.course.floor
        return room < 2 * self.rise if self.tapering else self.rise > min(0.02 * room, 0.1 * size)


def fit(buckets: Buckets, age: float) -> Fit:
    """Fit a life that has lasted `age`."""
    lowest, highest = float(buckets.low.min()), float(buckets.high.max())
    count = float(buckets.weight.sum())
    if lowest == highest:
        return fit_level(lowest, count, age)
    if age <= 0 or count < MIN_SAMPLES:
        return _unjudged(buckets)
    size = max(highest, -lowest)
    time, mean, weight, low_time, low, high = buckets
    life = ScaledHistory(
        Buckets(time / age, mean / size, weight, low_time / age, low / size, high / size)
    )
    regime = current_regime(life)
    if regime is None:
        return _unjudged(buckets)

    if regime.rise and (foot := life.unfinished_tooth()):
        # Growth must show without it, however much slower it is than they were.
        before = fit(buckets.part(0, foot + 1), float(time[foot]))
        if not before.rise and before.why != TOO_SHORT:
            floor = min(before.course.floor, float(high[-1]))
            spread = max(before.spread, float(high[foot:].max()) - floor)
            return before._replace(course=before.course._replace(floor=floor), spread=spread)

    found = regime.window
    lift, lift_error = floor_above_troughs(found, life.noise)
    course = _course(life, regime, lift, lift_error)
    growing = regime.rise > 0 and course.slope * size / age > 0
    fresh = float(min(life.buckets.mean[0], life.buckets.low[0] + lift))
    spread, dip = _extremes(life, found, course, growing)
    return Fit(
        why="growth" if growing else _why_stable(life, found, course, fresh, spread),
        fresh=fresh * size,
        course=course.scaled(size, age),
        since=found.start * age,
        rise=regime.rise * size if growing else 0.0,
        tapering=regime.tapering,
        spread=spread * size,
        dip=dip * size,
    )


def fit_level(value: float, count: float, age: float) -> Fit:
    """Fit `count` samples that are all the same, as most counts of descriptors and threads are."""
    why = "level" if age > 0 and count >= MIN_SAMPLES else TOO_SHORT
    return Fit(why, value, Course(value, 0.0))


def _unjudged(buckets: Buckets) -> Fit:
    later = buckets.low[len(buckets.low) // 2 :]
    return Fit(TOO_SHORT, float(buckets.low.min()), Course(float(later.min()), 0.0))


def _course(life: ScaledHistory, regime: Regime, lift: float, lift_error: float) -> Course:
    found, noise = regime.window, life.noise
    course = course_of(found.line)
    floor = course.floor + lift - (0.0 if found.line is found.troughs else found.depth)
    variance = course.floor_variance + lift_error**2
    if not regime.rise:
        # A tooth that is still rising, or a spike, must not carry the floor up with it.
        recent = np.sort(found.bins.low[len(found.bins.low) // 2 :])
        trough = float(recent[len(recent) // 12])
        floor = min(floor, trough + lift + 2 * min(noise, found.troughs.scatter))
        return course._replace(floor=floor)
    # When growth has only just paused, the line runs on ahead of the signal.
    latest = float(life.buckets.high[-4:].max())
    if floor - latest > 2 * min(found.troughs.scatter + noise, 3 * noise):
        floor, variance = latest, variance + (floor - latest) ** 2
    if found.only_climbs(noise):
        # A floor that climbs in stairs meets the limit on one of them, not on the line.
        stairs = life.buckets.part(life.index(1 - found.span / 4))
        uneven = (stairs.mean - course.slope * stairs.time).var() - 2 * noise**2
        variance += 2 * max(0.0, float(uneven), found.line.scatter**2 - noise**2)
    slope_variance = course.slope_variance + regime.relapse**2
    return course._replace(floor=floor, floor_variance=variance, slope_variance=slope_variance)


def _extremes(
    life: ScaledHistory, found: Window, course: Course, growing: bool
) -> tuple[float, float]:
    """How far the signal strays above and below its floor."""
    bins = found.bins
    slope = course.slope if growing else 0.0
    ends = np.minimum(bins.time + found.span / len(bins.time) / 2, 1)
    above = (bins.high - slope * (ends - 1)).max() - course.floor
    below = course.floor - (bins.low - slope * (bins.low_time - 1)).min()
    # Peaks from before this regime can come again, unless they were part of starting up.
    first = life.index(0.1)
    earlier = (life.buckets.high[first:-1] - life.kept[first + 1 :]).max(initial=0) - max(below, 0)
    return float(max(above, earlier, 0)), float(max(below, 0))


def _why_stable(
    life: ScaledHistory, found: Window, course: Course, fresh: float, spread: float
) -> str:
    growth = max(course.slope + course.slope_margin, course.floor - fresh)
    if growth > _MATERIAL * abs(course.floor) and life.samples_from[0] < _ENOUGH_TO_CLEAR:
        return _UNCLEAR
    if -found.line.slope > found.line.doubt and -found.rise > _MATERIAL * abs(course.floor):
        return "recovering"
    if course.floor - fresh > max(spread, _MATERIAL * abs(course.floor)):
        jump = np.diff(life.kept[life.index(0.03) :]).max(initial=0)
        return "step" if jump > 0.3 * (course.floor - fresh) else "plateau"
    if max(found.depth, found.fall / 3) > max(6 * life.noise, spread / 8, 0.01 * abs(course.floor)):
        return "cycle"
    return "level"
