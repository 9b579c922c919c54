"""A table with a row for each life: how long it was up, and whether it ended in a failure."""

import functools
import re

import numpy as np

from rejuv.errors import InputError
from rejuv.offline.recordings import names
from rejuv.offline.recordings.dates import read_dates
from rejuv.offline.recordings.model import MOST_LIVES, Floats, Hints, Lives, Unit
from rejuv.offline.recordings.numbers import is_numeric
from rejuv.offline.recordings.table import Column, Table
from rejuv.offline.recordings.times import NumberReader, is_written_time, read_times

_YES, _NO = {"1", "1.0", "true", "yes", "y", "t", "x"}, {"0", "0.0", "false", "no", "n", "f", ""}
_FAILED = re.compile(r"fail(ed|ure)?|crash(ed)?|oom.?(kill(ed)?)?|died|dead|hung|hang|error|panic")
_CUT_SHORT = re.compile(
    r"censored|(planned )?restart(ed)?|rejuvenat(ed|ion)|deploy(ed|ment)?|stop(ped)?|planned|ok"
    r"|(still )?running|alive|survived|reboot(ed)?|cold|external|manual|maintenance|suspended"
)
_FAILURE_FLAGS = {"failed", "failure", "fail", "crashed", "crash", "event", "observed", "died"}
_CENSORING_FLAGS = {"censored", "planned", "running", "survived"}


def _is_age(column: Column) -> bool:
    spans = {"duration", "length"} & set(names.words(column.name))
    return names.is_elapsed(column.name) or bool(spans)


def _is_outcome(column: Column, headed: bool) -> bool:
    cells = [cell.casefold().rstrip(".") for cell in column.sample(500)]
    flag = (_FAILURE_FLAGS | _CENSORING_FLAGS | {"status"}) & set(names.words(column.name))
    if flag or (not headed and cells and set(cells) <= _YES | _NO):
        return True
    worded = sum(bool(_FAILED.fullmatch(cell) or _CUT_SHORT.fullmatch(cell)) for cell in cells)
    return 2 * worded > len(cells)


def are_lives(table: Table) -> bool:
    """Whether the table holds uptimes, perhaps their outcomes, and nothing that was sampled."""
    columns = [column for column in table.columns if column.sample(1)]
    outcomes = {column for column in columns if _is_outcome(column, table.headed)}
    numeric = [
        column
        for column in columns
        if column not in outcomes
        and not names.is_identifier(column.name)
        and (_is_age(column) or (is_numeric(column) and not is_written_time(column)))
    ]
    if len(numeric) != 1:
        return bool(outcomes) and not numeric and len(_bounds(columns)) == 2
    timed = _is_age(numeric[0]) or names.is_time(numeric[0].name) or not table.headed
    return timed if outcomes else names.is_elapsed(numeric[0].name) and len(columns) == 1


def _bounds(columns: list[Column]) -> list[Column]:
    return [column for column in columns if is_written_time(column)]


def read_lives(table: Table, hints: Hints, read_numbers: NumberReader, notes: list[str]) -> Lives:
    if len(table.lines) > MOST_LIVES:
        raise InputError(f"there are more than {MOST_LIVES:,} lives; give fewer")
    columns = [column for column in table.columns if column.sample(1)]
    outcome = next((column for column in columns if _is_outcome(column, table.headed)), None)
    others = [column for column in columns if column is not outcome]
    if hints.columns:
        others = [others[names.select(hints.columns[0], [column.name for column in others])[0]]]
    column = next(filter(_is_age, others), None)
    if not column and len(bounds := _bounds(others)) == 2:
        start, end = (read_times([bound], hints, read_numbers, notes) for bound in bounds)
        column, ages = bounds[0], np.abs(end.seconds - start.seconds)
    else:
        numeric = (c for c in others if is_numeric(c) and not is_written_time(c))
        column = column or next((c for c in numeric if not names.is_identifier(c.name)), None)
        if not column:
            raise InputError("no column holds uptimes; name it with --column")
        ages = _ages(column, hints, read_numbers, notes)
    if (ages < 0).any():
        raise InputError(f"{column.quote(int(np.argmax(ages < 0)))} is a negative uptime")
    known = np.isfinite(ages)
    if not outcome:
        notes.append("No column says how each life ended, so all count as failures.")
    failed = _failures(outcome, known) if outcome else known
    name = column.name if table.headed and _is_age(column) else "uptime"
    return Lives(name=name, ages=ages[known], failed=failed[known])


def _ages(column: Column, hints: Hints, read_numbers: NumberReader, notes: list[str]) -> Floats:
    if is_written_time(column):
        ages = read_dates(column, None, notes).seconds
    else:
        unit = names.TIME_UNITS[hints.time_unit] if hints.time_unit else names.unit_of(column.name)
        numbers = read_numbers(column, unit if unit.quantity == "duration" else Unit())
        ages = numbers.values
        if numbers.unit.quantity != "duration":
            notes.append(f"Read column {column.name!r} as seconds. --time-unit says otherwise.")
    unread = np.flatnonzero(~np.isfinite(ages)).tolist()
    column.excuse(unread, len(ages) - len(unread), "an uptime", notes)
    return ages


def _failures(column: Column, wanted: np.ndarray) -> np.ndarray:
    inverted = bool(_CENSORING_FLAGS & set(names.words(column.name)))
    failed = np.zeros(len(wanted), dtype=bool)
    word_of = functools.cache(lambda cell: names.folded(cell).rstrip("."))
    for row, cell in enumerate(column):
        word = word_of(cell)
        if word in _YES | _NO:
            failed[row] = (word in _YES) != inverted
        elif _FAILED.fullmatch(word):
            failed[row] = True
        elif wanted[row] and not _CUT_SHORT.fullmatch(word):
            raise InputError(
                f"{column.quote(row)} does not say whether the life ended in a failure; "
                "write failed or censored"
            )
    return failed
