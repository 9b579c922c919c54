"""The detector for one life of one signal."""

from array import array
from math import inf, isfinite
from typing import NamedTuple, Self

import msgspec
import numpy as np

from rejuv.decide.trend.fit import MIN_SAMPLES, Fit, fit
from rejuv.decide.trend.history import FULL_DETAIL, Buckets, Floats, thinned
from rejuv.decide.trend.result import Trend, Verdict

_TAIL = 64  # samples that wait to be folded into buckets
_COLUMNS = len(Buckets._fields)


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

    def __init__(self, falling: bool = False) -> None:
        self._sign = -1.0 if falling else 1.0
        self._origin = 0.0
        self._last = -inf
        self._detail = FULL_DETAIL
        self._table: Floats = np.empty((_COLUMNS, 0))
        self._tail = array("d")
        self._fit: Fit | None = None
        self._at = 0.0
        self._due = -inf

    def add(self, t: float, value: float) -> bool:
        """Take a sample, and say whether the trend may have changed materially."""
        if not (t >= self._last and isfinite(value)):
            return False
        if self._last == -inf:
            self._origin = t
        self._last = t
        self._tail.extend((t, value))
        if len(self._tail) >= 2 * _TAIL:
            self._fold(self._buckets())
        if t >= self._due:
            self._fit = None
        return self._fit is None

    def trend(self, limit: float | None = None) -> Trend:
        """The trend as of the last fit, which is made afresh only if `add` asked for it."""
        buckets, sign = self._buckets(), self._sign
        if not len(buckets.time):
            verdict = Verdict.INSUFFICIENT_DATA
            return Trend(verdict=verdict, why="too short", at=0, fresh=0, floor=0, since=0)
        if self._fit is None:
            age = self._last - self._origin
            self._fit, self._at, self._due = fit(buckets, age), self._last, self._last + age / 16
        found = self._fit
        verdict, why = (Verdict.AGING, "growth") if found.growing else (Verdict.STABLE, "level")
        if buckets.weight.sum() < MIN_SAMPLES:
            verdict, why = Verdict.INSUFFICIENT_DATA, "too short"
        left = soonest = latest = None
        if verdict is Verdict.AGING and limit is not None:
            room = max(0.0, sign * limit - found.floor)
            left, soonest = room / found.slope, room / (found.slope + found.margin)
            latest = room / max(found.slope - found.margin, found.slope / 10)
        return Trend(
            verdict=verdict,
            why=why,
            at=self._at,
            fresh=sign * found.fresh,
            floor=sign * found.floor,
            slope=sign * found.slope,
            slope_low=sign * found.slope - found.margin,
            slope_high=sign * found.slope + found.margin,
            since=self._origin + found.since,
            spread=found.spread,
            exhaustion=left,
            exhaustion_low=soonest,
            exhaustion_high=latest,
        )

    def outline(self) -> Outline:
        buckets = self._buckets()
        time = self._origin + buckets.time
        if self._sign < 0:
            return Outline(time, -buckets.high, -buckets.low)
        return Outline(time, buckets.low, buckets.high)

    def state(self) -> DetectorState:
        return DetectorState(
            falling=self._sign < 0,
            origin=self._origin,
            last=self._last if self._last > -inf else None,
            detail=self._detail,
            buckets=np.array(self._buckets(), dtype="<f8").tobytes(),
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
            detector._fold(Buckets.of_samples(times - times[0], detector._sign * values))
        return detector

    def _buckets(self) -> Buckets:
        tail = np.array(self._tail)
        waiting = Buckets.of_samples(tail[::2] - self._origin, self._sign * tail[1::2])
        return Buckets(*np.concatenate((self._table, waiting), axis=1))

    def _fold(self, buckets: Buckets) -> None:
        buckets, self._detail = thinned(buckets, self._last - self._origin, self._detail)
        self._table = np.array(buckets)
        del self._tail[:]
