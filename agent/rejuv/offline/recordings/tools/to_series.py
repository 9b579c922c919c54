"""From the rows of a tool's log to series: a time for each row, and a series for each process."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rejuv.config.units import counted
from rejuv.errors import InputError
from rejuv.offline.recordings import names
from rejuv.offline.recordings.dates import read_dates, unwrap
from rejuv.offline.recordings.model import DAY, Floats, Series, Unit, in_order
from rejuv.offline.recordings.numbers import Numbers, decimal_mark, is_numeric, read_numbers
from rejuv.offline.recordings.table import SPACES, Column, Table
from rejuv.offline.recordings.times import Timeline, is_epoch, read_times
from rejuv.offline.recordings.tools.log import Log, Meaning, Tool

_Places = NDArray[np.intp]


def to_series(tool: Tool, log: Log) -> list[Series]:
    if not log.is_timed and not log.hints.interval:
        raise InputError(
            f"this is from {tool.name}, and has no times; give the time between samples "
            f"with --interval, or record it with {tool.timed_by}"
        )
    if log.skipped:
        lines = counted(len(log.skipped), "other or incomplete line")
        log.notes.append(f"Skipped {lines}, from line {log.skipped[0]}.")
    found = [one for table in log.tables.values() for one in _Reader(tool, log, table).series()]
    if log.passing:
        others = f" and {len(log.passing) - 1} more" if len(log.passing) > 1 else ""
        log.notes.append(f"Left out what never lasts two samples: {min(log.passing)!r}{others}.")
    return found


def _codes(column: Column) -> tuple[_Places, list[str]]:
    places: dict[str, int] = {}
    codes = np.fromiter((places.setdefault(cell, len(places)) for cell in column), np.intp)
    return codes, [names.tidy(text) for text in places]


def _grouped(rows: _Places, codes: _Places) -> list[_Places]:
    rows = rows[np.argsort(codes[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(codes[rows])) + 1)


class _Reader:
    def __init__(self, tool: Tool, log: Log, table: Table) -> None:
        self._tool, self._log, self._hints = tool, log, log.hints
        self._time, owner, pid, *self._columns = table.columns
        self._owners, self._owner_names = _codes(owner)
        self._pids, self._pid_names = _codes(pid)

    def series(self) -> Iterator[Series]:
        meanings = {
            column: meaning
            for column in self._columns
            if (meaning := self._log.meanings.get(column.name) or self._tool.meaning(column.name))
            and is_numeric(column)
        }
        if not meanings:
            return
        timeline = None if self._hints.interval else self._timeline()
        groups = [
            (label, rows, *self._when(rows, timeline)) for label, rows in self._groups(timeline)
        ]
        for column, meaning in meanings.items():
            numbers = self._values(column, meaning)
            capacities = self._capacities(meaning)
            for label, rows, seconds, restarts in groups:
                times, values = in_order(seconds, numbers.values[rows])
                if not len(times):
                    continue
                name = names.tidy(column.name)
                yield Series(
                    name=f"{label}: {name}" if label else name,
                    measure=meaning.measure or name,
                    times=times,
                    values=values,
                    dated=bool(timeline and timeline.dated),
                    unit=numbers.unit,
                    restarts=restarts,
                    owner=self._owner_names[self._owners[rows[0]]],
                    role=meaning.role,
                    falling=meaning.falling,
                    capacity=_steady(capacities[rows]),
                )

    def _numbers(self, column: Column, unit: Unit) -> Numbers:
        if (separator := self._log.separator) == SPACES:
            mark = "," if any("," in block for block in column.blocks) else "."
        else:
            mark = self._hints.decimal or decimal_mark(column, self._columns, separator)
        return read_numbers(column, mark, unit)

    def _values(self, column: Column, meaning: Meaning) -> Numbers:
        unit = meaning.unit
        if self._hints.unit:
            given = names.UNITS[self._hints.unit]
            unit = given if meaning.role is None or given.quantity == unit.quantity else unit
        numbers = self._numbers(column, unit)
        column.excuse(numbers.unread, numbers.count, "a number", self._log.notes)
        return numbers

    def _capacities(self, meaning: Meaning) -> Floats:
        fixed = np.nan if isinstance(meaning.capacity, str | None) else meaning.capacity
        for column in self._columns:
            if column.name == meaning.capacity:
                return self._values(column, meaning).values
        return np.broadcast_to(np.float64(fixed), len(self._pids))

    def _timeline(self) -> Timeline:
        log = self._log
        if not log.midnights or is_epoch(self._time):
            return read_times([self._time], log.hints, self._numbers, log.notes)
        seconds = read_dates(self._time, None, log.notes).seconds
        day = np.maximum(np.searchsorted(list(log.midnights), self._time.lines) - 1, 0)
        midnights = list(log.midnights.values())
        for rows in _grouped(np.arange(len(day)), day):
            seconds[rows] = unwrap(seconds[rows], DAY) + midnights[day[rows[0]]]
        return Timeline(seconds, dated=True)

    def _groups(self, timeline: Timeline | None) -> Iterator[tuple[str, _Places]]:
        """Processes of one name are lives of one service, unless they run at the same time."""
        for rows in _grouped(np.arange(len(self._owners)), self._owners):
            name = self._owner_names[self._owners[rows[0]]] if len(self._owner_names) > 1 else ""
            if timeline:
                rows = rows[np.argsort(timeline.seconds[rows], kind="stable")]
            lives = _grouped(rows, self._pids)
            # Each sample's own `grep`, for one.
            if name and len(lives) == len(rows):
                self._log.passing.add(name)
                continue
            if np.count_nonzero(np.diff(self._pids[rows])) >= len(lives):
                # A child that was caught between its fork and its exec is no second service.
                lives = [life for life in lives if len(life) > 1]
                rows = rows[np.isin(rows, np.concatenate(lives))]
            if np.count_nonzero(np.diff(self._pids[rows])) < len(lives):
                yield name, rows
                continue
            for life in lives:
                yield f"{name} {self._pid_names[self._pids[life[0]]]}".strip(), life

    def _when(
        self, rows: _Places, timeline: Timeline | None
    ) -> tuple[Floats, tuple[float, ...] | None]:
        """The times of one owner's rows, and of its restarts where the log tells them."""
        interval = self._hints.interval or 0.0
        spaced = np.arange(len(rows), dtype=np.float64) * interval
        seconds = timeline.seconds[rows] if timeline else spaced
        if (repeats := np.count_nonzero(np.diff(seconds) == 0)) > 2 + len(rows) / 10:
            self._log.notes.append(f"{repeats:,} rows repeat a time; took the means.")
        restarts = {*seconds[1:][np.diff(self._pids[rows]) != 0].tolist()}
        restarts.update(timeline.restarts if timeline else ())
        told = restarts or self._pid_names[self._pids[rows[0]]]
        return seconds, tuple(sorted(filter(np.isfinite, restarts))) if told else None


def _steady(capacities: Floats) -> float | None:
    """The latest capacity, unless it keeps changing: a heap that still grows has no end yet."""
    known = capacities[capacities > 0]
    recent = known[len(known) // 2 :]
    return float(recent.max()) if len(known) and recent.min() > 0.9 * recent.max() else None
