"""A life's readings in bounded space: when it is full, every second one is dropped."""

import math
import struct
from array import array
from collections.abc import Mapping, Sequence

from rejuv.store.records import Life, Samples

_MOST_POINTS = 320


def _pack(values: Sequence[float]) -> bytes:
    return struct.pack(f"<{len(values)}d", *values)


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
    __slots__ = ("_ages", "_spacing", "_values", "next_age")

    def __init__(self, saved: Samples | None = None) -> None:
        self._ages = array("d", _unpack(saved.ages) if saved else ())
        self._values = {k: array("d", _unpack(v)) for k, v in saved.values.items()} if saved else {}
        self._spacing = 0.0
        #: Readings before this age are not wanted.
        self.next_age = 0.0
        if len(self._ages) >= _MOST_POINTS // 2:
            self._space_evenly()

    def add(self, age: float, readings: Mapping[str, float]) -> None:
        if self._ages and age <= self._ages[-1]:
            return
        if len(self._ages) >= _MOST_POINTS:
            for column in (self._ages, *self._values.values()):
                del column[1::2]
            self._space_evenly()
        for signal in readings.keys() - self._values.keys():
            self._values[signal] = array("d", [math.nan]) * len(self._ages)
        self._ages.append(age)
        for signal, column in self._values.items():
            column.append(readings.get(signal, math.nan))
        self.next_age = age + self._spacing

    def _space_evenly(self) -> None:
        # A little under the mean, or jitter would skip the very reading that is due.
        self._spacing = 0.9 * (self._ages[-1] - self._ages[0]) / (len(self._ages) - 1)

    def record(self, life: Life) -> Samples:
        values = {signal: _pack(column) for signal, column in self._values.items()}
        return Samples(
            id=life.id, target=life.target, at=life.at, ages=_pack(self._ages), values=values
        )
