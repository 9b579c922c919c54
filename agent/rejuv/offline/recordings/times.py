"""Which column says when, and what its cells mean."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rejuv.errors import InputError
from rejuv.offline.recordings import names
from rejuv.offline.recordings.dates import read_dates, unwrap
from rejuv.offline.recordings.model import DAY, Floats, Hints, Unit
from rejuv.offline.recordings.numbers import Numbers, is_missing
from rejuv.offline.recordings.table import Column

NumberReader = Callable[[Column, Unit], Numbers]

#: From 1979 to 2103.
_EPOCH = (3e8, 4.2e9)
_EPOCH_SCALES = (1, 1e-3, 1e-6, 1e-9)
#: Spreadsheets count days from the end of 1899. These are 1970, and 2000 to 2050.
_SERIAL_1970, _SERIALS = 25569, (36526, 54789)
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[AaPp][Mm])?")
_AFTER_A_CLOCK = re.compile(r"[AaPp][Mm]|UTC|GMT|[A-Z]{1,2}[SDE]T")
_WRITTEN = re.compile(
    r"\d:\d\d(?!\d)|^\d{1,4}([-/])\d\d?\1\d|^\d\d?\. ?\d\d?\. ?(\d\d|\d{4})(?![\d.,])"
    r"|\d[年時时년시] ?\d"
    r"|^\d{4}\.\d\d\.\d\d|(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W+\d"
    r"|^20\d\d(0[1-9]|1[0-2])[0-3]\d([T_ -]?[0-2]\d[0-5]\d([0-5]\d)?Z?)?$"
)


@dataclass(frozen=True)
class Timeline:
    #: A time for each row, NaN where it has none.
    seconds: Floats
    dated: bool = False
    restarts: tuple[float, ...] = ()


def _mostly(column: Column, test: Callable[[str], object]) -> bool:
    sample = [cell for cell in column.sample() if not is_missing(cell)]
    return 2 * sum(bool(test(cell)) for cell in sample) > len(sample)


def is_written_time(column: Column) -> bool:
    # A size of 20,240,131 bytes is no date.
    if not names.is_time(column.name) and _mostly(column, re.compile(r"\d{8}").fullmatch):
        return False
    sample = column.sample()
    if all(map(str.isdigit, sample)):
        return bool(sample) and all(map(_WRITTEN.search, sample))
    return _mostly(column, _WRITTEN.search)


def is_epoch(column: Column) -> bool:
    return _mostly(column, re.compile(r"1\d{9}(\d{3}){0,3}([.,]\d+)?").fullmatch)


def _runs_on(column: Column) -> bool:
    """Whether its numbers move one way, as times do and a latency or a process id does not."""
    found = (re.search(r"\d+([.,]\d+)?", cell) for cell in column.sample(2000))
    steps = np.diff([float(number[0][:99].replace(",", ".")) for number in found if number])
    up, down = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return not len(steps) or bool(max(up, down) > 4 * min(up, down))


def find_time(columns: list[Column], hints: Hints, *, headed: bool) -> list[Column]:
    """The column of times, or those of the date and of the clock. Empty if there is none."""
    if hints.time_column:
        place = names.select(hints.time_column, [c.name for c in columns], "--time-column")[0]
        return _with_clock(columns[place], columns)
    numbered = [column for column in columns if _mostly(column, re.compile(r"\d").search)]
    named = [column for column in numbered if names.is_time(column.name)]
    named.sort(key=lambda c: (names.is_only_a_unit(c.name), names.is_start_time(c.name)))
    first = [c for c in columns[:1] if c in numbered and not names.is_memory(c.name)]
    for candidates in (
        filter(is_written_time, named),
        filter(is_epoch, named),
        filter(is_written_time, numbered),
        (column for column in named if not names.is_only_a_unit(column.name)),
        (column for column in first if is_epoch(column) and (not headed or _runs_on(column))),
        filter(_runs_on, named if headed else first),
    ):
        for column in candidates:
            return _with_clock(column, columns)
    return []


def _with_clock(column: Column, columns: list[Column]) -> list[Column]:
    def is_clock(column: Column) -> bool:
        return _mostly(column, _CLOCK.fullmatch) and not names.is_elapsed(column.name)

    def is_day(column: Column) -> bool:
        return is_written_time(column) and not _mostly(column, re.compile(":").search)

    if is_clock(column):
        found = [*[other for other in columns if is_day(other)][:1], column]
    else:
        found = [column, *[other for other in columns if is_day(column) and is_clock(other)][:1]]
    following = columns[columns.index(found[-1]) + 1 :][:1]
    return found + [other for other in following if _mostly(other, _AFTER_A_CLOCK.fullmatch)]


def read_times(
    columns: list[Column], hints: Hints, read_numbers: NumberReader, notes: list[str]
) -> Timeline:
    column = columns[0] if len(columns) == 1 else _joined(columns)
    if is_written_time(column) and not hints.time_unit:
        moments = read_dates(column, hints.date_order, notes)
        seconds, dated = moments.seconds, moments.dated
        if not dated and not names.is_elapsed(column.name) and np.fmax.reduce(seconds) < DAY:
            seconds = unwrap(seconds, DAY)
    else:
        seconds, dated = _counted(column, hints, read_numbers, notes)
    unread = np.flatnonzero(~np.isfinite(seconds)).tolist()
    try:
        column.excuse(unread, len(seconds) - len(unread), "a time", notes)
    except InputError as error:
        hint = "use ISO 8601 or epoch seconds, or name another column with --time-column"
        raise InputError(f"{error}; {hint}") from None
    return Timeline(seconds, dated=True) if dated else _across_restarts(seconds, column, notes)


def _joined(columns: list[Column]) -> Column:
    joined = Column(columns[0].name, columns[0].lines)
    for blocks in zip(*(column.blocks for column in columns), strict=True):
        rows = zip(*(block.split("\n") for block in blocks), strict=True)
        joined.extend([" ".join(row) for row in rows])
    return joined


def _counted(
    column: Column, hints: Hints, read_numbers: NumberReader, notes: list[str]
) -> tuple[Floats, bool]:
    stated = names.TIME_UNITS[hints.time_unit] if hints.time_unit else names.unit_of(column.name)
    numbers = read_numbers(column, stated if stated.quantity == "duration" else Unit())
    seconds = numbers.values
    if not numbers.count:
        return seconds, False
    known = seconds[np.isfinite(seconds)]
    middle = float(np.median(known))
    if numbers.unit.quantity == "duration":
        if stated.scale == DAY and _SERIALS[0] <= middle / DAY <= _SERIALS[1]:
            return _from_serial(seconds / DAY), True
        return seconds, _EPOCH[0] < middle < _EPOCH[1]
    if not names.is_elapsed(column.name):
        if any(_EPOCH[0] < middle * scale < _EPOCH[1] for scale in _EPOCH_SCALES):
            return from_epoch(seconds), True
        if _SERIALS[0] <= known.min() <= known.max() <= _SERIALS[1] and _are_days(column, known):
            notes.append(f"Read column {column.name!r} as spreadsheet dates; see --time-unit.")
            return _from_serial(seconds), True
    notes.append(f"Read column {column.name!r} as seconds. --time-unit says otherwise.")
    return seconds, False


def from_epoch(counts: Floats) -> Floats:
    """Each row by its own magnitude, since joined exports may differ in unit."""
    seconds = np.full(len(counts), np.nan)
    for scale in _EPOCH_SCALES:
        scaled = counts / round(1 / scale)
        seconds = np.where((_EPOCH[0] < scaled) & (scaled < _EPOCH[1]), scaled, seconds)
    return seconds


def _from_serial(days: Floats) -> Floats:
    return np.round((days - _SERIAL_1970) * DAY, 3)


def _are_days(column: Column, known: Floats) -> bool:
    steps = np.diff(np.unique(known))
    step = float(np.median(steps)) if len(steps) else 0
    if step < 0.9 or "date" in names.words(column.name):
        return True
    if step > 1.1:
        return False
    raise InputError(
        f"{column.quote(0)} may be a spreadsheet date or seconds; give --time-unit d or s"
    )


def resets(uptimes: Floats) -> NDArray[np.intp]:
    """The rows at which an uptime starts again. Rows that are merely out of order give none."""
    rows = np.flatnonzero(np.isfinite(uptimes))
    known = uptimes[rows]
    falls = np.flatnonzero(known[1:] < known[:-1] / 2) + 1
    if not len(falls) or np.count_nonzero(np.diff(known) < 0) > len(known) / 5:
        return falls[:0]
    starts = np.concatenate([[0], falls])
    # Lives cover the same ages again, where a block that was moved does not.
    overlap = np.maximum.reduceat(known, starts)[1:] > known[starts[:-1]]
    next_rises = known[np.minimum(falls + 1, len(known) - 1)] < known[falls - 1]
    found: NDArray[np.intp] = rows[falls[overlap & next_rises]]
    return found


def _across_restarts(uptimes: Floats, column: Column, notes: list[str]) -> Timeline:
    rows = resets(uptimes)
    if not len(rows):
        return Timeline(uptimes)
    notes.append(
        f"The time starts again at {column.quote(int(rows[0]))}. "
        f"Took that as a restart, {len(rows)} in all."
    )
    step = float(np.nanmedian(np.abs(np.diff(uptimes))))
    lengths = np.fmax.reduceat(uptimes, np.concatenate([[0], rows]))[:-1]
    shifts = np.zeros(len(uptimes))
    shifts[rows] = lengths + np.maximum(np.nan_to_num(step) - uptimes[rows], 0)
    seconds = uptimes + np.cumsum(shifts)
    return Timeline(seconds, restarts=tuple(seconds[rows].tolist()))
