"""Round places on an axis, and their labels."""

import itertools
import math
from datetime import UTC, datetime
from typing import Literal

from rejuv.config.units import format_duration

#: Sizes are bytes, durations are seconds, and dates are seconds since the epoch, shown in UTC.
Kind = Literal["number", "size", "duration", "date"]
Tick = tuple[float, str]

_DAY = 86400
_CLOCK_STEPS = (
    *(1, 2, 5, 10, 15, 30),
    *(60 * minutes for minutes in (1, 2, 5, 10, 15, 30)),
    *(3600 * hours for hours in (1, 2, 3, 6, 12)),
    _DAY,
)
_SIZE_UNITS = ("B", "KiB", "MiB", "GiB", "TiB", "PiB")
_YEAR_9000 = 2.2e11


def ticks(low: float, high: float, kind: Kind, *, most: int, log: bool = False) -> list[Tick]:
    """At most `most` + 1 ticks between `low` and `high`, which must differ."""
    if log and high >= 10 * low:
        return _decades(low, high, kind, most)
    least_step = (high - low) / most
    largest = max(abs(low), abs(high))
    if kind == "date" and low >= 0 and high < _YEAR_9000:
        return _dates(low, high, least_step)
    if kind == "duration":
        return _durations(low, high, least_step)
    if kind == "size":
        unit, name = _size_unit(largest)
        return _scaled(low, high, _round_step(least_step / unit), unit, f" {name}")
    unit, name = _number_unit(largest)
    return _scaled(low, high, _round_step(least_step / unit), unit, name)


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10, 20) if factor * power >= least)


def _multiples(low: float, high: float, step: float) -> list[float]:
    first, last = math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9)
    return [count * step for count in range(first, last + 1)]


def _scaled(low: float, high: float, step: float, unit: float, name: str) -> list[Tick]:
    return [
        (value * unit, f"{value:.10g}{name}" if value else "0")
        for value in _multiples(low / unit, high / unit, step)
    ]


def _size_unit(size: float) -> tuple[float, str]:
    # Staying with a unit up to 2048 keeps a label such as "1200 MiB" from becoming a fraction.
    power = sum(size >= 2 * 1024**step for step in range(1, len(_SIZE_UNITS)))
    return 1024.0**power, _SIZE_UNITS[power]


def _number_unit(number: float) -> tuple[float, str]:
    units = ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k"))
    return next((unit for unit in units if 10 * unit[0] <= number < 1e15), (1.0, ""))


def _time_step(least: float) -> float:
    if least <= 0.5:
        return _round_step(least)
    if least > _DAY:
        return _round_step(least / _DAY) * _DAY
    return next(step for step in _CLOCK_STEPS if step >= least)


def _durations(low: float, high: float, least_step: float) -> list[Tick]:
    step = _time_step(least_step)
    units = ((_DAY, "d"), (3600, "h"), (60, "m"), (1, "s"), (1e-3, "ms"))
    unit, name = next((unit for unit in units if step >= unit[0]), (1e-6, "µs"))
    return _scaled(low, high, step / unit, unit, name)


def _dates(low: float, high: float, least_step: float) -> list[Tick]:
    if least_step > 20 * _DAY:
        return _months(low, high, least_step)
    step = _time_step(max(least_step, 1))
    clock = "%H:%M" if step >= 60 else "%H:%M:%S"
    return [
        (at, datetime.fromtimestamp(at, UTC).strftime(clock if at % _DAY else "%b %-d"))
        for at in _multiples(low, high, step)
    ]


def _months(low: float, high: float, least_step: float) -> list[Tick]:
    least = least_step / (30.4 * _DAY)
    step = next((n for n in (1, 2, 3, 6, 12) if n >= least), 12 * round(_round_step(least / 12)))
    first, last = (datetime.fromtimestamp(at, UTC).year for at in (low, high))
    starts = (
        datetime(year, month + 1, 1, tzinfo=UTC)
        for year, month in itertools.product(range(first, last + 1), range(12))
        if (12 * year + month) % step == 0
    )
    return [
        (start.timestamp(), start.strftime("%Y" if start.month == 1 else "%b"))
        for start in starts
        if low <= start.timestamp() <= high
    ]


def _decades(low: float, high: float, kind: Kind, most: int) -> list[Tick]:
    if kind == "size":
        step = _round_step(max(math.log2(high / low) / most, 1))
        sizes = (2.0**power for power in _multiples(math.log2(low), math.log2(high), step))
        return [(size, "{:g} {}".format(*_in_unit(size, _size_unit(2 * size)))) for size in sizes]
    if kind == "duration" and low >= 0.1 and high <= 3650 * _DAY:
        landmarks = (0.1, 1, 10, 60, 600, 3600, 6 * 3600, *(_DAY * n for n in (1, 7, 30, 365)))
        inside = [at for at in landmarks if low <= at <= high]
        return [(at, format_duration(at)) for at in inside[:: max(-(-len(inside) // most), 1)]]
    bottom, top = math.log10(low), math.log10(high)
    step = _round_step(max((top - bottom) / most, 1))
    factors = (1, 3) if 2 * (top - bottom) <= most else (1,)
    places = (f * 10.0**power for power in _multiples(bottom - 1, top, step) for f in factors)
    suffix = "s" if kind == "duration" else ""
    return [
        (at, "{:g}{}".format(*_in_unit(at, _number_unit(at))) + suffix)
        for at in places
        if low <= at <= high
    ]


def _in_unit(value: float, unit: tuple[float, str]) -> tuple[float, str]:
    return value / unit[0], unit[1]
