"""Dates and times of day to seconds.

Cells are split at their clock. What is left is the same for a whole day of rows, so the slow and
general parsing is done once a day, not once a row.
"""

import functools
import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from dateutil import parser

from rejuv.errors import InputError
from rejuv.offline.recordings.clocks import split_clocks
from rejuv.offline.recordings.model import DAY, Floats
from rejuv.offline.recordings.stamps import ZONE, named_day
from rejuv.offline.recordings.table import Column

_HALF_DAY = re.compile(r"\s*([ap])\.? ?m\b\.?", re.IGNORECASE)
_OFFSET = re.compile(r"\s*(?:GMT|UTC)?\s*([-+])(\d\d?):?(\d\d)?\b(\s*[A-Z]{3,5}\b)?")
_ZONE = re.compile(rf"\s*\b(Z\b|{ZONE})")
_ZONE_HOURS = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1,
    "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11,
    "NZST": 12, "NZDT": 13, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6,
    "PST": -8, "PDT": -7,
}  # fmt: skip
_THREE_NUMBERS = re.compile(
    r"(?:[^\W\d]{2,9}[.,]? )?(\d{1,4})([-/.年년 ]) *(\d\d?)[-/.月월 ] *(\d{1,4})"
    r"(?:[日일] ?[^\W\d]{0,3}|\. \(\w\))?"
)
_DAYS_UP = re.compile(r"(\d{1,4}) ?(?:-|d|days?)")
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_MOST_DAYS = 200_000


@dataclass(frozen=True)
class _Day:
    """All that a cell holds besides its clock."""

    date: str
    offset: float
    half: str


@dataclass(frozen=True)
class Moments:
    seconds: Floats
    dated: bool


def read_dates(column: Column, order: str | None, notes: list[str]) -> Moments:
    """Seconds since the epoch, or since midnight with no date. NaN where a cell is neither."""
    clock, which, days = _split(column)
    halves = np.array([day.half for day in days])[which]
    if any(day.half for day in days):
        clock = np.where(halves == "", clock, clock % (DAY / 2) + (halves == "p") * DAY / 2)
    if np.isfinite(clock).mean() > 0.5:
        counted = np.array([_days_up(day.date) for day in days])[which]
        if np.isfinite(counted).mean() > 0.5:
            return Moments(counted * DAY + clock, dated=False)
    within = np.nan_to_num(clock) - np.array([day.offset for day in days])[which]
    within[clock > DAY] = np.nan
    numeric = any(_THREE_NUMBERS.fullmatch(day.date) for day in days)
    readings = {
        name: np.array([midnight(day.date, name) for day in days])[which] + within
        for name in ([order] if order else _ORDERS if numeric else ["dmy"])
    }
    seconds = _choose(readings, column, days, notes)
    if any(day.date and _lacks_year(day.date) for day in days[:3]):
        notes.append(f"Column {column.name!r} gives no year, so times are shown from its start.")
        seconds = unwrap(seconds, 365 * DAY)
        return Moments(seconds - np.fmin.reduce(seconds), dated=False)
    return Moments(seconds, dated=True)


def unwrap(seconds: Floats, period: float) -> Floats:
    """Times that start again each day or year, made to run on."""
    known = np.isfinite(seconds)
    steps = np.diff(seconds[known], prepend=seconds[known][:1])
    turns = (steps < -period / 2).astype(float)
    if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):
        turns = -(steps > period / 2).astype(float)
    result = seconds.copy()
    result[known] += period * np.cumsum(turns)
    return result


def _split(column: Column) -> tuple[Floats, np.ndarray, list[_Day]]:
    """Each row's time of day, and its place in a list of days."""
    places: dict[tuple[str, str], int] = {}
    seconds, which = [], []
    for clocks in map(split_clocks, column.blocks):
        seconds.append(clocks.seconds)
        known = np.array([places.setdefault(rest, len(places)) for rest in clocks.rests])
        which.append(known[clocks.which])
        if len(places) > _MOST_DAYS:
            raise InputError(f"{column.quote(0)} is not a time; name the column with --time-column")
    return np.concatenate(seconds), np.concatenate(which), [_day(*rest) for rest in places]


def _day(before: str, after: str) -> _Day:
    after = re.sub(r"\(.*\)|\[.*\]", "", after)
    half, offset = "", 0.0
    if found := _HALF_DAY.match(after):
        half, after = found[1].lower(), after[found.end() :]
    if found := _OFFSET.match(after):
        offset = int(found[1] + "1") * (3600 * int(found[2]) + 60 * int(found[3] or 0))
    elif found := _ZONE.match(after):
        offset = 3600 * _ZONE_HOURS.get(found[1], 0)
    after = after[found.end() :] if found else after
    before = re.sub(r"((?<=\d)T|[:_@]|\bat|\s-)\s*$", "", before)
    return _Day(f"{before} {after}".strip(" \t,.'\"[]="), offset, half)


def _days_up(date: str) -> float:
    """The days in front of an uptime's clock, as in `3-04:05:06`."""
    found = _DAYS_UP.fullmatch(date)
    return float(found[1]) if found else math.nan if date else 0.0


@functools.lru_cache(maxsize=4096)
def midnight(date: str, order: str) -> float:
    """The start of a day in UTC, or NaN for what is no date in that order."""
    try:
        if numbers := _THREE_NUMBERS.fullmatch(date):
            first, _, second, third = numbers.groups()
            order = "ymd" if len(first) > 2 else order
            parts = dict(zip(order, map(int, (first, second, third)), strict=True))
            year = parts["y"] + 2000 * (parts["y"] < 100)
            moment = datetime(year, parts["m"], parts["d"])
        elif (named := named_day(date)) and (named[2] or _has_one_number(date)):
            moment = datetime(named[2] or 2001, *named[:2])
        else:
            moment = _named(date, datetime(2001, 1, 1))
            other = _named(date, datetime(2001, 3, 3))
            if other != moment or not re.search(r"[A-Za-z]{3}|^\d{8}$", date):
                return math.nan
    except (ValueError, ArithmeticError):
        return math.nan
    return moment.replace(tzinfo=UTC).timestamp() if 1970 <= moment.year < 2200 else math.nan


def _named(date: str, default: datetime) -> datetime:
    return parser.parse(date[:60], default=default, dayfirst=not date[:4].isdigit(), ignoretz=True)


def _lacks_year(date: str) -> bool:
    return math.isfinite(midnight(date, "dmy")) and _has_one_number(date)


def _has_one_number(date: str) -> bool:
    return bool(re.fullmatch(r"\D*\d\d?\D*", date))


def _choose(
    readings: dict[str, Floats], column: Column, days: list[_Day], notes: list[str]
) -> Floats:
    """The reading of dates such as 01/02/2024 that the rest of the column bears out."""
    read = {name: int(np.isfinite(seconds).sum()) for name, seconds in readings.items()}
    left = {name: readings[name] for name in readings if read[name] == max(read.values())}
    first = next(iter(left.values()))
    dotted = any(re.match(r"\d\d?\. ?\d", day.date) for day in days)
    if dotted or all(np.array_equal(first, other, equal_nan=True) for other in left.values()):
        return first
    row = int(np.argmax(np.isfinite(first)))
    steps = {name: np.diff(np.unique(at[np.isfinite(at)])) for name, at in left.items()}
    # Samples taken round the clock leave no gap of weeks, unless day and month are swapped.
    unbroken = [name for name, step in steps.items() if step.max(initial=0) < 20 * DAY]
    hourly = all(len(step) == 0 or np.median(step) < DAY for step in steps.values())
    same = all(np.array_equal(steps[name], steps[unbroken[0]]) for name in unbroken)
    if not (unbroken and hourly and same):
        flags = " or ".join(f"--date-order {name}" for name in left)
        raise InputError(f"{column.quote(row)} can be read in more than one order; give {flags}")
    notes.append(
        f"Read {column.quote(row)} {_ORDERS[unbroken[0]]}, which leaves no gap in the samples. "
        "--date-order says otherwise."
    )
    return left[unbroken[0]]
