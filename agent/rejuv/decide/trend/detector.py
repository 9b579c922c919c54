"""The detector for one life of one signal."""

from array import array
from math import inf, isfinite
from typing import NamedTuple, Self

import msgspec
import numpy as np

from rejuv.decide.trend.fit import AT_LIMIT, TOO_SHORT, Fit, fit
from rejuv.decide.trend.history import FULL_DETAIL, Buckets, Floats, thinned, without_dropouts
from rejuv.decide.trend.result import Trend, Verdict

_TAIL = 64  # samples that wait to be folded into buckets
_COLUMNS = len(Buckets._fields)
_NO_BUCKETS: Floats = np.empty((_COLUMNS, 0))


class Outline(NamedTuple):
    """A life's bounded history, for charts: finer towards the present."""

    time: Floats
    low: Floats
    high: Floats


class DetectorState(msgspec.Struct, frozen=True, kw_only=True):
    """All that a detector knows, for JSON or MessagePack."""

    version: int = 1
    falling: bool
    origin: float
    last: float | None
    detail: int
    buckets: bytes  # little-endian doubles, column after column


class Detector:
    """Follows one life of one signal. With `falling`, low values are the worn ones."""

    __slots__ = (
        "_above", "_at", "_below", "_detail", "_due", "_fit", "_last", "_limit", "_origin",
        "_sagging", "_sign", "_slope", "_table", "_tail", "_trend",
    )  # fmt: skip

    def __init__(self, falling: bool = False) -> None:
        self._sign = -1.0 if falling else 1.0  # inside, wear is always upwards
        self._origin = 0.0
        self._last = -inf
        self._detail = FULL_DETAIL
        self._table = _NO_BUCKETS
        self._tail = array("d")  # time, value, time, value...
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
        if not (self._last <= t < inf and -inf < value < inf):
            return self._fit is None
        self._last = t
        value *= self._sign
        tail = self._tail
        tail.append(t)
        tail.append(value)
        if len(tail) == 2 * _TAIL:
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

    def trend(self, limit: float | None = None) -> Trend:
        """The trend as of the last fit, which is made afresh only if `add` asked for it."""
        if self._fit is None:
            self._fit, self._trend = self._refit(), None
        if self._trend is None or limit != self._limit:
            self._trend, self._limit = self._describe(self._fit, limit), limit
            wait, regime = self._trend.exhaustion, self._at - self._trend.since
            if wait:
                self._due = min(self._due, self._at + max(wait / 3, regime / 50))
        return self._trend

    def outline(self) -> Outline:
        buckets = self._buckets()
        time = self._origin + buckets.time
        if self._sign < 0:
            return Outline(time, -buckets.high, -buckets.low)
        return Outline(time, buckets.low, buckets.high)

    def state(self) -> DetectorState:
        buckets = self._buckets()
        return DetectorState(
            falling=self._sign < 0,
            origin=self._origin,
            last=self._last if self._last > -inf else None,
            detail=self._detail,
            buckets=np.array(buckets, dtype="<f8").tobytes(),
        )

    @classmethod
    def restore(cls, state: DetectorState, shift: float = 0.0) -> Self:
        """The detector that gave `state`, with `shift` seconds added to all its times."""
        detector = cls(state.falling)
        detector._origin = state.origin + shift
        detector._last = -inf if state.last is None else state.last + shift
        detector._detail = state.detail
        detector._table = np.frombuffer(state.buckets, dtype="<f8").reshape(_COLUMNS, -1)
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

    def _buckets(self) -> Buckets:
        tail = np.array(self._tail)
        if self._tail and not self._table.size:
            self._origin = self._tail[0]
        waiting = Buckets.of_samples(tail[::2] - self._origin, tail[1::2])
        return without_dropouts(Buckets(*np.concatenate((self._table, waiting), axis=1)))

    def _fold(self, buckets: Buckets) -> None:
        buckets, self._detail = thinned(buckets, self._last - self._origin, self._detail)
        self._table = np.array(buckets)
        del self._tail[:]

    def _refit(self) -> Fit:
        buckets = self._buckets()
        self._at = self._last if len(buckets.time) else 0.0
        age = self._at - self._origin
        found = fit(buckets, age)
        floor, width = found.course.floor, found.spread + found.dip
        margin = max(width / 4, abs(floor) / 500, found.rise / 50)
        self._below, self._above = floor - found.dip - margin, floor + found.spread + margin
        self._slope = found.course.slope if found.rise else 0.0
        self._sagging = False
        if found.why != TOO_SHORT:
            # In a narrow band nothing can hide, so only a wide one needs regular looks.
            quiet = not found.rise and width < abs(floor) / 100
            self._due = self._at + (age - found.since) * (2 if quiet else 0.25)
        return found

    def _describe(self, found: Fit, limit: float | None) -> Trend:
        sign, course = self._sign, found.course
        ceiling = None if limit is None or not isfinite(limit) else sign * limit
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
            since=self._origin + found.since,
            spread=found.spread,
            exhaustion=expected,
            exhaustion_low=soonest,
            exhaustion_high=latest,
        )
