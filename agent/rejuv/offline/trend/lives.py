"""Judge the latest life of a recorded series in the light of those before it."""

from itertools import pairwise
from math import inf, sqrt
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from rejuv.decide.estimate.floor.detector import Detector
from rejuv.decide.estimate.floor.fit import Fit
from rejuv.decide.estimate.floor.forecast import Z90, Course
from rejuv.decide.estimate.floor.history import Floats
from rejuv.decide.estimate.floor.result import Trend, Verdict

INHERITED = "growth before the last restart"
_POOLED = 8  # lives
_QUARTERS = np.linspace(0.1, 1, 5)  # the first tenth of a life is its start-up


class RecordedLife(NamedTuple):
    times: Floats
    values: Floats
    sign: float  # -1 where less is worse

    @property
    def age(self) -> float:
        return float(self.times[-1] - self.times[0])

    def trend(self, limit: float | None) -> Trend:
        return Detector.of_series(self.times, self.values, self.sign < 0).trend(limit)

    def wear_between(self, ages: Floats) -> Floats:
        """The usual wear from each of these ages to the next."""
        rows = self.times.searchsorted(self.times[0] + ages).clip(max=len(self.times) - 1)
        parts = (self.values[a : max(b, a + 1)] for a, b in pairwise(rows))
        return self.sign * np.array([np.median(part) for part in parts])

    def gain_before(self, age: float) -> float:
        """The growth from the second third of that age to the last."""
        return float(np.diff(self.wear_between(age * np.array([1, 2, 3]) / 3))[0])


def latest_trend(lives: list[RecordedLife], limit: float | None) -> Trend:
    *ended, life = lives
    young = life.trend(limit)
    # The last sample of a life may be half-way down.
    ended = [RecordedLife(t[:-1], v[:-1], sign) for t, v, sign in ended[-_POOLED:] if len(t) > 1]
    if not ended:
        return young
    # The longest of the last few, since a crash loop teaches nothing.
    model = max(ended[-3:], key=lambda one: one.age)
    earlier = model.trend(limit)
    pace = _shared_pace([one for one in ended if one.age >= model.age / 2], earlier, limit)
    slowest = min(life.sign * earlier.slope_low, life.sign * earlier.slope_high)
    if pace is None and earlier.verdict is Verdict.AGING and slowest > 0:
        margin = (earlier.slope_high - earlier.slope_low) / 2
        pace = Course(life.sign * earlier.floor, life.sign * earlier.slope, 0, (margin / Z90) ** 2)
    if pace is not None:
        if _speaks_for_itself(life, young, model, earlier, pace.slope):
            return young
        return _going_on(life, young, model, earlier, pace, limit)
    if earlier.verdict is Verdict.STABLE and _warms_up(life, young, model, earlier):
        unknown = {"exhaustion": None, "exhaustion_low": None, "exhaustion_high": None}
        return replace(young, verdict=Verdict.STABLE, why="warm-up", **unknown)
    return young


def _shared_pace(lives: list[RecordedLife], earlier: Trend, limit: float | None) -> Course | None:
    """The mean growth of lives that all grow to their end, though one alone may not show it."""
    lives = [one for one in lives if len(one.times) > len(_QUARTERS) and one.age > 0]
    if len(lives) < 3:
        return None
    gains = np.diff([one.wear_between(_QUARTERS * one.age) for one in lives])
    usual, sign = np.median(gains, axis=0), lives[0].sign
    ages = np.array([one.age for one in lives])
    rates = gains.sum(axis=1) / (ages * (_QUARTERS[-2] - _QUARTERS[0]))
    rate = float(np.median(rates))
    lasting = usual.min() > 0.2 * usual.mean() > 0 and usual[-1] > 0.5 * usual[0]
    if not (lasting and rate > 0 and rates[-1] > rate / 3 and np.mean(rates > rate / 3) > 0.7):
        return None
    # The next life is one more draw, so its pace is as unsure as theirs are scattered.
    scatter = float(rates.std(ddof=1)) * sqrt(1 + 4 / len(rates))
    pace = Course(sign * earlier.floor, rate, slope_variance=min(scatter, rate / 2) ** 2)
    whole = Fit("growth", sign * earlier.fresh, pace, rise=rate * float(np.median(ages)))
    matters = whole.verdict(None if limit is None else sign * limit)[0] is Verdict.AGING
    return pace if matters else None


def _speaks_for_itself(
    life: RecordedLife, young: Trend, model: RecordedLife, earlier: Trend, rate: float
) -> bool:
    """Whether a life has shown a leak of its own, or that the earlier one was cured."""
    if young.verdict is Verdict.AGING:
        ahead = life.sign * (young.floor - earlier.floor) + rate * (model.age - life.age)
        return life.age >= model.age / 5 or ahead > max(rate * model.age / 10, earlier.spread / 2)
    expected = rate * life.age / 3
    if life.age < model.age:
        expected = min(expected, model.gain_before(life.age))
    lag = expected - life.gain_before(life.age)
    noise = min(earlier.spread, rate * model.age / 3)
    return young.verdict is Verdict.STABLE and lag > max(0.6 * expected, noise)


def _going_on(
    life: RecordedLife,
    young: Trend,
    model: RecordedLife,
    earlier: Trend,
    pace: Course,
    limit: float | None,
) -> Trend:
    sign, slope, margin = life.sign, life.sign * pace.slope, pace.slope_margin
    trend = replace(
        young,
        verdict=Verdict.AGING,
        why=INHERITED,
        slope=slope,
        slope_low=slope - margin,
        slope_high=slope + margin,
        since=young.at - life.age,
        spread=earlier.spread,
    )
    if limit is None:
        return trend
    room = max(0.0, sign * (limit - young.floor))
    # A warm-up that is still to come takes its share of the room at once.
    warm = sign * earlier.floor - pace.slope * max(model.age - life.age, 0.0)
    least_room = max(0.0, min(room, sign * limit - warm))
    return replace(
        trend,
        exhaustion_low=least_room / (pace.slope + margin),
        exhaustion=least_room / pace.slope,
        exhaustion_high=room / (pace.slope - margin) if pace.slope > margin else inf,
    )


def _warms_up(life: RecordedLife, young: Trend, model: RecordedLife, earlier: Trend) -> bool:
    """Whether a young life is still under the level at which an earlier one settled."""
    if young.verdict is Verdict.STABLE or life.age >= model.age or young.exhaustion == 0:
        return False
    # No two lives settle at quite the same level.
    leeway = max(earlier.spread, 0.15 * abs(earlier.floor - young.fresh))
    return life.sign * (young.floor - earlier.floor) <= leeway
