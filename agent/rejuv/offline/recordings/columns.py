"""From tables of text to series: picks the columns, and splits rows that belong to several."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rejuv.errors import InputError
from rejuv.offline.recordings import names
from rejuv.offline.recordings.model import (
    DAY,
    Floats,
    Hints,
    History,
    Series,
    Unit,
    check_count,
    in_order,
)
from rejuv.offline.recordings.numbers import Numbers, decimal_mark, is_numeric, read_numbers
from rejuv.offline.recordings.table import Column, Table
from rejuv.offline.recordings.times import (
    Timeline,
    find_time,
    from_epoch,
    is_epoch,
    is_written_time,
    read_times,
    resets,
)
from rejuv.offline.recordings.uptime_table import are_lives, read_lives

_Rows = NDArray[np.intp] | slice
_MOST_LABELS = 50_000
_STATISTICS = {"mean", "average", "avg", "min", "max", "last", "increment", "reading", "val", "/"}
_GENERIC = ("value", "values", "_value", "y")


def read_table(table: Table, hints: Hints, history: History) -> None:
    """Adds the table's series, or its lives, to the history."""
    reader = _Reader(table, hints, history.notes)
    if hints.lives or (not hints.interval and not hints.time_column and are_lives(table)):
        history.lives.append(read_lives(table, hints, reader.numbers, history.notes))
        return
    for columns in _side_by_side(table.columns):
        history.series += reader.series(columns)


def _side_by_side(columns: list[Column]) -> list[list[Column]]:
    """Frames that each bring their own Time column."""
    first = columns[0].name
    starts = [at for at, column in enumerate(columns) if column.name == first]
    bounds = [*(starts if names.is_time(first) else [0]), len(columns)]
    return [columns[start:end] for start, end in itertools.pairwise(bounds)]


def _codes(column: Column) -> tuple[NDArray[np.intp], list[str]] | None:
    """A number for each row, the same where the text is, and the text of each number.

    None for a column that is the same throughout, or too varied to name series.
    """
    places: dict[str, int] = {}
    for block in column.blocks:
        for cell in dict.fromkeys(block.split("\n")):
            places.setdefault(cell, len(places))
        if len(places) > _MOST_LABELS:
            return None
    if len(places) == 1:
        return None
    raw = np.fromiter(map(places.__getitem__, column), np.intp)
    labels = [names.tidy(cell) for cell in places]
    first: dict[str, int] = {}
    keys = (names.folded(label).rstrip(".") for label in labels)
    merged = np.array([first.setdefault(key, at) for at, key in enumerate(keys)])
    return merged[raw], labels


def _sizeable(groups: NDArray[np.intp]) -> int:
    """How many groups are more than a stray row, such as a total or a mistyped name."""
    return int(np.count_nonzero(np.bincount(groups) > 1))


def _distinct_moments(groups: NDArray[np.intp], seconds: Floats) -> int:
    if np.all(np.diff(seconds) > 0):
        return len(seconds)
    order = np.lexsort((seconds, groups))
    return 1 + int(np.count_nonzero((np.diff(groups[order]) != 0) | (np.diff(seconds[order]) != 0)))


class _Reader:
    def __init__(self, table: Table, hints: Hints, notes: list[str]) -> None:
        self._table, self._hints, self._notes = table, hints, notes
        self._marked: dict[Column, Floats] = {}

    def numbers(self, column: Column, unit: Unit) -> Numbers:
        table = self._table
        mark = self._hints.decimal or decimal_mark(column, table.columns, table.separator)
        return read_numbers(column, mark, unit)

    def series(self, columns: list[Column]) -> Iterator[Series]:
        columns = [column for column in columns if column.sample(1)]
        timeline, rest = self._timeline(columns)
        clocks = [c for c in rest if self._is_clock(c, timeline)]
        labels = [c for c in rest if c not in clocks and not is_numeric(c)]
        identifiers = [c for c in rest if self._is_identifier(c) and c not in labels]
        groups = self._groups(labels + identifiers, timeline.seconds)
        restarts = {
            owner: self._restarts(timeline, rows, identifiers, clocks) for owner, rows in groups
        }
        others = {*clocks, *labels, *identifiers}
        measured = [column for column in rest if column not in others]
        if not self._hints.columns:
            check_count(len(measured))
        for column in self._chosen(measured, rest):
            if not (numbers := self._values(column, alone=len(measured) == 1)):
                continue
            for owner, rows in groups:
                times, values = in_order(timeline.seconds[rows], numbers.values[rows])
                series = Series(
                    name=column.name or "value",
                    measure=column.name,
                    times=times,
                    values=values,
                    dated=timeline.dated,
                    unit=numbers.unit,
                    percent=any(cell.rstrip().endswith("%") for cell in column.sample(3)),
                    restarts=restarts[owner],
                    owner=owner,
                )
                if len(times):
                    yield _owned(series, self._hints)

    def _is_clock(self, column: Column, timeline: Timeline) -> bool:
        """Another column of times, by its name or its look, or as it keeps step with the first."""
        if names.is_time(column.name) or is_written_time(column):
            return True
        if not (timeline.dated and is_epoch(column)):
            return False
        seconds = from_epoch(read_numbers(column, ".", Unit()).values)
        return bool(np.mean(np.abs(seconds - timeline.seconds) < DAY) > 0.9)

    def _is_identifier(self, column: Column) -> bool:
        counts_rows = not column.name and column.sample(3) in (["0", "1", "2"], ["1", "2", "3"])
        return counts_rows or names.is_identifier(column.name)

    def _timeline(self, columns: list[Column]) -> tuple[Timeline, list[Column]]:
        if self._hints.interval:
            rows = np.arange(len(self._table.lines), dtype=np.float64)
            return Timeline(rows * self._hints.interval), columns
        when = find_time(columns, self._hints, headed=self._table.headed)
        if not when or len(columns) == 1:
            raise InputError(
                "needs a column of times and one of values; name the first with --time-column, "
                "give the time between rows with --interval, or give --lives if these are uptimes"
            )
        timeline = read_times(when, self._hints, self.numbers, self._notes)
        return timeline, [column for column in columns if column not in when]

    def _chosen(self, measured: list[Column], every: list[Column]) -> list[Column]:
        """Spares the work of columns that are not asked for, and admits any that is."""
        asked = {names.folded(wanted) for wanted in self._hints.columns}
        exact = [column for column in every if names.folded(column.name) in asked]
        return (
            exact if asked and len(exact) >= len(asked) else list(dict.fromkeys(measured + exact))
        )

    def _values(self, column: Column, *, alone: bool) -> Numbers | None:
        hints = self._hints
        unit = names.UNITS[hints.unit] if hints.unit else names.unit_of(column.name)
        try:
            numbers = self.numbers(column, unit)
            column.excuse(numbers.unread, numbers.count, "a number", self._notes)
        except InputError as error:
            asked = names.folded(column.name) in map(names.folded, hints.columns)
            if alone or asked or "--decimal" in str(error):
                raise
            self._notes.append(f"Left a column out: {error}.")
            return None
        return numbers

    def _groups(self, keys: list[Column], seconds: Floats) -> list[tuple[str, _Rows]]:
        """The rows of each host, process or metric, where the table interleaves several."""
        groups = np.zeros(len(seconds), dtype=np.intp)
        moments = _distinct_moments(groups, seconds)
        used = []
        for column in sorted(keys, key=lambda column: not names.is_owner(column.name)):
            if not (coded := _codes(column)):
                continue
            codes, labels = coded
            finer = np.unique(groups * len(labels) + codes, return_inverse=True)[1]
            told_apart = _distinct_moments(finer, seconds)
            named = names.is_owner(column.name) and _sizeable(finer) > _sizeable(groups)
            repeats = told_apart > 1.2 * moments and len(labels) <= len(codes) / 2
            if named or repeats or _run_together(column, groups, finer, seconds):
                groups, moments = finer, told_apart
                used.append((codes, labels))
        if moments < 0.99 * len(seconds):
            self._notes.append(f"{len(seconds) - moments:,} rows repeat a time; took the means.")
        if not used:
            return [("", slice(None))]
        order = np.argsort(groups, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
        return [(" ".join(text[codes[rows[0]]] for codes, text in used), rows) for rows in parts]

    def _restarts(
        self, timeline: Timeline, rows: _Rows, identifiers: list[Column], clocks: list[Column]
    ) -> tuple[float, ...] | None:
        """Where a process id or a start time changes, or an uptime resets. None with neither."""
        seconds = timeline.seconds[rows]
        order = np.argsort(seconds, kind="stable")
        found, told = set(timeline.restarts), False
        for column in identifiers + clocks:
            if names.folded(column.name) == "pid" or names.is_start_time(column.name):
                marks = self._marks(column)[rows][order]
                known = np.isfinite(marks)
                found.update(seconds[order][known][1:][np.abs(np.diff(marks[known])) >= 1].tolist())
                told |= bool(known.any())
            elif names.is_elapsed(column.name) and not is_written_time(column):
                found.update(seconds[order][resets(self._marks(column)[rows][order])].tolist())
                told |= "uptime" in names.words(column.name)
        return tuple(sorted(filter(np.isfinite, found))) if found or told else None

    def _marks(self, column: Column) -> Floats:
        if column not in self._marked:
            self._marked[column] = self.numbers(column, Unit("duration")).values
        return self._marked[column]


def _run_together(
    column: Column, groups: NDArray[np.intp], finer: NDArray[np.intp], seconds: Floats
) -> bool:
    """Whether process ids take turns, as those of workers do and those of lives do not."""
    if names.folded(column.name) != "pid":
        return False
    switches = np.count_nonzero(np.diff(finer[np.lexsort((seconds, groups))]))
    return bool(switches > 2 * (finer.max() + 1))


def _owned(series: Series, hints: Hints) -> Series:
    """Names a series after its owner, whose name may be what says what is measured."""
    if not series.owner:
        return series
    if names.folded(series.measure) in _GENERIC:
        named = replace(series, name=series.owner, measure=series.owner, owner="")
    else:
        named = replace(series, name=f"{series.owner}: {series.name}")
    unit = names.unit_of(series.owner)
    if series.unit != Unit() or hints.unit or unit == Unit():
        return named
    # A pod named `cache-2gb` says nothing of the unit of its threads.
    if named.owner and not _STATISTICS.issuperset(names.words(series.measure)):
        return named
    return replace(named, measure=series.owner, unit=unit, values=series.values * unit.scale)
