"""A life's readings in bounded space: when it is full, every second one is dropped."""

import math
import struct
import sys
from array import array
from collections.abc import Iterable, Mapping

from rejuv.store.records import Life, Samples

_MOST_POINTS = 320


def _pack(values: "array[float]") -> bytes:
    if sys.byteorder == "big":
        values = values[:]
        values.byteswap()
    return values.tobytes()


def _padded(column: "array[float]", length: int) -> "array[float]":
    return column + column[-1:] * (length - len(column))


def _unpack(data: bytes) -> tuple[float, ...]:
    return struct.unpack_from(f"<{len(data) // 8}d", data)


def unpack(samples: Samples) -> dict[str, list[tuple[float, float]]]:
    """Each signal's (Unix time, value) pairs."""
    ages = _unpack(samples.ages)
    return {
        signal: [
            (samples.at + age, value)
            for age, value in zip(ages, _unpack(data), strict=False)
            if not math.isnan(value)
        ]
        for signal, data in samples.values.items()
    }


class Series:
    """A column ends at its last change, so a signal that stands still takes no room."""

    __slots__ = ("_ages", "_last", "_spacing", "_values", "next_age")

    def __init__(self, saved: Samples | None = None) -> None:
        self._ages = array("d", _unpack(saved.ages) if saved else ())
        self._values = {k: array("d", _unpack(v)) for k, v in saved.values.items()} if saved else {}
        self._last: Mapping[str, float] | None = None
        self._spacing = 0.0
        #: Readings before this age are not wanted.
        self.next_age = 0.0
        if len(self._ages) >= _MOST_POINTS // 2:
            self._space_evenly()

    def add(self, age: float, readings: Mapping[str, float]) -> None:
        if self._ages and age <= self._ages[-1]:
            return
        if len(self._ages) >= _MOST_POINTS:
            self._thin()
        if readings != self._last:
            self._note_changes(readings)
        self._ages.append(age)
        self.next_age = age + self._spacing

    def extend(
        self,
        ages: Iterable[float],
        readings: Mapping[str, float],
        signal: str,
        values: Iterable[float],
    ) -> None:
        """`add` those that are wanted of several readings, which differ only in `signal`."""
        known, column = self._ages, None
        for age, value in zip(ages, values, strict=True):
            if age < self.next_age:
                continue
            if column and len(column) == len(known) < _MOST_POINTS and age > known[-1]:
                column.append(value)
                known.append(age)
                self._last, self.next_age = None, age + self._spacing
            else:
                self.add(age, {**readings, signal: value} if signal in readings else readings)
                column = self._values.get(signal) if signal in readings else None

    def _note_changes(self, readings: Mapping[str, float]) -> None:
        values, count, self._last = self._values, len(self._ages), dict(readings)
        if readings.keys() != values.keys():
            for signal in readings:
                values.setdefault(signal, array("d", [math.nan]))
        for signal, column in values.items():
            if (value := readings.get(signal, math.nan)) != column[-1]:
                if len(column) != count:
                    column[:] = _padded(column, count)[:count]
                column.append(value)

    def _thin(self) -> None:
        del self._ages[1::2]
        for column in self._values.values():
            # A last change that is dropped here still stands for the points after it.
            column[:] = _padded(column, len(column) + 1)[::2][: len(self._ages)]
        self._last = None
        self._space_evenly()

    def _space_evenly(self) -> None:
        # A little under the mean, or jitter would skip the very reading that is due.
        self._spacing = 0.9 * (self._ages[-1] - self._ages[0]) / (len(self._ages) - 1)

    def record(self, life: Life) -> Samples:
        count = len(self._ages)
        values = {signal: _pack(_padded(column, count)) for signal, column in self._values.items()}
        return Samples(
            id=life.id, target=life.target, at=life.at, ages=_pack(self._ages), values=values
        )
