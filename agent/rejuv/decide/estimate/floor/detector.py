"""The detector for one life of one signal."""

from array import array
from math import inf, isfinite, nan
from typing import Self

import msgspec
import numpy as np

from rejuv.decide.estimate.floor.fit import AT_LIMIT, TOO_SHORT, Fit, fit, fit_level
from rejuv.decide.estimate.floor.history import (
    FULL_DETAIL,
    Buckets,
    Floats,
    run_starts,
    thinned,
    without_dropouts,
)
from rejuv.decide.estimate.floor.result import Trend, Verdict

GREATEST = 1e100  # no real reading comes near, and its square is still finite
_VERSION = 1
_STRETCHES = 16
_TAIL = 100  # samples that wait to be folded into buckets
_LEVEL_BUCKETS = 4000  # far finer than the thinning that follows
_COLUMNS = len(Buckets._fields)
_NO_BUCKETS: Floats = np.empty((_COLUMNS, 0))
_UNSEEN = Trend(
    verdict=Verdict.INSUFFICIENT_DATA, why=TOO_SHORT, at=0.0, fresh=0.0, floor=0.0, since=0.0
)


class DetectorState(msgspec.Struct, frozen=True, kw_only=True):
    """All that a detector knows, for JSON or MessagePack."""

    version: int = _VERSION
    falling: bool
    origin: float | None  # the times of the first and last samples
    last: float | None
    detail: int
    buckets: bytes  # little-endian doubles, column after column
    tail: bytes = b""  # the same, of samples not yet in buckets: time, value, time, value...
    level: tuple[float, int] | None = None  # instead of both: the only value, and how often it came


def _packed(values: "Floats | array[float]") -> bytes:
    return np.asarray(values, dtype="<f8").tobytes()


class Detector:
    """Follows one life of one signal. With `falling`, low values are the worn ones."""

    __slots__ = (
        "_above", "_at", "_below", "_detail", "_due", "_fit", "_last", "_level", "_limit",
        "_origin", "_repeats", "_sagging", "_sign", "_slope", "_table", "_tail", "_trend",
    )  # fmt: skip

    def __init__(self, falling: bool = False) -> None:
        self._sign = -1.0 if falling else 1.0  # inside, wear is always upwards
        self._origin = inf
        self._last = -inf
        self._detail = FULL_DETAIL
        self._table = _NO_BUCKETS
        self._tail = array("d")  # time, value, time, value...
        # Until a signal first moves, which many never do, its value and a count are its history.
        self._level, self._repeats = nan, 0
        self._fit: Fit | None = None
        self._trend: Trend | None = None
        self._limit: float | None = None
        # The fit stands until it is due, while samples keep to a band that follows its slope.
        self._due = -inf
        self._at = self._slope = self._below = self._above = 0.0
        self._sagging = False

    def add(self, t: float, value: float) -> bool:
        """Take a sample, and say whether the trend may have changed since it was last asked for.

        A sample that is not finite, or is older than the last, is left out.
        """
        if not (self._last <= t < inf and -GREATEST < value < GREATEST):
            return self._fit is None
        value *= self._sign
        if value == self._level:
            self._repeats += 1
        elif self._repeats:
            self._leave_level()
            self._tail.extend((t, value))
        elif t < self._origin:
            self._origin, self._level, self._repeats = t, value, 1
        else:
            self._tail.append(t)
            self._tail.append(value)
        self._last = t
        if not self._repeats and len(self._tail) >= 2 * _TAIL:
            self._fold(self._buckets())
        if t < self._due:
            value -= self._slope * (t - self._at)
            if value <= self._above:
                if value >= self._below:
                    self._sagging = False
                    return False
                if not self._sagging:  # one low reading may be a bad one
                    self._sagging = True
                    return False
        self._fit, self._due = None, -inf
        return True

    @property
    def has_moved(self) -> bool:
        """Until it has, a fit costs next to nothing."""
        return not self._repeats

    def count_repeats(self, count: int) -> None:
        """While it has not moved: so many samples came before the next, and were the same."""
        self._repeats += count

    def trend(self, limit: float | None = None) -> Trend:
        """The trend as of the last fit, which is made afresh only if `add` asked for it."""
        if self._fit is None:
            if self._last == -inf:
                return _UNSEEN
            self._fit, self._trend = self._refit(), None
        if self._trend is None or limit != self._limit:
            self._trend, self._limit = self._describe(self._fit, limit), limit
            wait, regime = self._trend.exhaustion, self._at - self._trend.since
            if wait:
                self._due = min(self._due, self._at + max(wait / 3, regime / 50))
        return self._trend

    def highest(self, since: float = -inf, until: float = inf) -> float:
        """The most worn reading of a stretch, to the nearest bucket."""
        if self._repeats:
            return self._level
        buckets = self._buckets()
        first, last = buckets.time.searchsorted((since - self._origin, until - self._origin))
        return float(buckets.high[min(first, len(buckets.time) - 1) : max(last, first + 1)].max())

    def heights(self, slope: float) -> list[float]:
        """How far it rose above a floor of that slope, in each stretch since start-up."""
        if self._repeats or not self._fit:
            return []
        buckets, age = self._buckets(), self._at - self._origin
        kept = np.minimum.accumulate(buckets.low[::-1])[::-1]
        floor = np.maximum(self._fit.course.floor + slope * (buckets.time - age), kept)
        first = min(int(buckets.time.searchsorted(age / 8)), len(floor) - 1)
        starts = run_starts(np.floor(buckets.time[first:] * (_STRETCHES / age)))
        rise = slope * np.gradient(buckets.time) / 2 * (buckets.weight > 1)
        heights: list[float] = np.maximum.reduceat(
            (buckets.high - floor - rise)[first:], starts
        ).tolist()
        return heights

    def state(self) -> DetectorState:
        seen = self._last > -inf
        return DetectorState(
            falling=self._sign < 0,
            origin=float(self._origin) if seen else None,
            last=float(self._last) if seen else None,
            detail=self._detail,
            buckets=_packed(self._table),
            tail=_packed(self._tail),
            level=(float(self._level), self._repeats) if self._repeats else None,
        )

    @classmethod
    def restore(cls, state: DetectorState) -> Self:
        """The detector that gave `state`. Raises ValueError if it is damaged or too new."""
        if state.version > _VERSION:
            raise ValueError(f"the trend state has version {state.version}, from a newer rejuv")
        detector = cls(state.falling)
        if state.origin is not None and state.last is not None:
            table = np.frombuffer(state.buckets, dtype="<f8").reshape(_COLUMNS, -1)
            tail = np.frombuffer(state.tail, dtype="<f8").reshape(-1, 2)
            if state.level:
                detector._level, detector._repeats = state.level
                whole = isfinite(detector._level) and detector._repeats > 0
            else:
                whole = table.size + tail.size > 0
            finite = np.isfinite(table).all() and np.isfinite(tail).all()
            if not (whole and finite and state.detail > 0):
                raise ValueError("the trend state is damaged")
            detector._origin, detector._last = state.origin, state.last
            detector._detail, detector._table = state.detail, table
            detector._tail.extend(tail.flat)
        return detector

    @classmethod
    def of_series(cls, times: Floats, values: Floats, falling: bool = False) -> Self:
        """A detector that has taken these finite, sorted samples."""
        detector = cls(falling)
        if len(times):
            detector._origin, detector._last = float(times[0]), float(times[-1])
            detector._fold(
                without_dropouts(Buckets.of_samples(times - times[0], detector._sign * values))
            )
        return detector

    def _leave_level(self) -> None:
        """Write out the samples that were only counted, as if they had come at even times."""
        age, count = self._last - self._origin, self._repeats
        buckets = Buckets.of_level(self._level, count, age, _LEVEL_BUCKETS)
        if count < _TAIL:
            for time in buckets.time.tolist():
                self._tail.extend((min(self._origin + time, self._last), self._level))
        else:
            self._fold(buckets)
        self._level, self._repeats = nan, 0

    def _buckets(self) -> Buckets:
        tail = np.array(self._tail)
        waiting = Buckets.of_samples(tail[::2] - self._origin, tail[1::2])
        return without_dropouts(Buckets(*np.concatenate((self._table, waiting), axis=1)))

    def _fold(self, buckets: Buckets) -> None:
        buckets, self._detail = thinned(buckets, self._last - self._origin, self._detail)
        self._table = np.array(buckets)
        del self._tail[:]

    def _refit(self) -> Fit:
        self._at = float(self._last)
        age = self._at - float(self._origin)
        if self._repeats:
            found = fit_level(float(self._level), self._repeats, age)
        else:
            found = fit(self._buckets(), age)
        floor, width = found.course.floor, found.spread + found.dip
        margin = max(width / 4, abs(floor) / 500, found.rise / 50)
        self._below, self._above = floor - found.dip - margin, floor + found.spread + margin
        self._slope = found.course.slope if found.rise else 0.0
        self._sagging = False
        if found.why == TOO_SHORT:
            self._due = self._at
        elif found.rise:
            self._due = self._at + (age - found.since) / 4
        else:
            # Little can hide in a narrow band, so only a wide one needs regular looks.
            self._due = self._at + (age - found.since) * (3 if width <= abs(floor) / 50 else 0.5)
        return found

    def _describe(self, found: Fit, limit: float | None) -> Trend:
        sign, course = self._sign, found.course
        ceiling = None if limit is None or not abs(limit) < GREATEST else sign * float(limit)
        verdict, why = found.verdict(ceiling)
        soonest = expected = latest = None
        if verdict is Verdict.AGING and ceiling is not None:
            at_limit = why == AT_LIMIT
            soonest, expected, latest = (0.0, 0.0, 0.0) if at_limit else course.exhaustion(ceiling)
        slope, margin = sign * course.slope, course.slope_margin
        return Trend(
            verdict=verdict,
            why=why,
            at=self._at,
            fresh=sign * found.fresh,
            floor=sign * course.floor,
            slope=slope,
            slope_low=slope - margin,
            slope_high=slope + margin,
            since=float(self._origin) + found.since,
            spread=found.spread,
            exhaustion=expected,
            exhaustion_low=soonest,
            exhaustion_high=latest,
        )
