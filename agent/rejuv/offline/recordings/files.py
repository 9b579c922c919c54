"""Reads a file of any kind that `rejuv analyze` takes, told by its content."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, TextIO

from rejuv.errors import InputError, OperationError
from rejuv.offline.recordings import delimited, source, workbook
from rejuv.offline.recordings.columns import read_table
from rejuv.offline.recordings.matrix import read_json
from rejuv.offline.recordings.model import Hints, History
from rejuv.offline.recordings.stored import is_store, read_store
from rejuv.offline.recordings.tools import read_tool


def read_path(path: Path, hints: Hints) -> History:
    """`-` is standard input."""
    name = "standard input" if str(path) == "-" else path
    try:
        if str(path) == "-":
            return read_stream(sys.stdin.buffer, hints)
        if is_store(path):
            return _not_empty(replace(read_store(path), form="the agent's store"))
        with path.open("rb") as file:
            return read_stream(file, hints)
    except OperationError as error:
        raise InputError(str(error)) from None
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    except (InputError, UnicodeError) as error:
        raise InputError(f"{name}: {error}") from None


def read_stream(file: BinaryIO, hints: Hints) -> History:
    with source.unpacked(file) as file:
        return _read_workbook(file, hints) if workbook.is_workbook(file) else _read(file, hints)


def _read(file: BinaryIO, hints: Hints) -> History:
    """A known tool's own reader comes first, and the generic table last."""
    history = History()
    with source.open_text(file, hints.encoding, history.notes) as text:
        if not read_tool(text, hints, history):
            _read_generic(text, hints, history)
    return _not_empty(history)


def _read_generic(text: TextIO, hints: Hints, history: History) -> None:
    text.seek(0)
    start = source.JSON.match(text.read(2**14))
    text.seek(0)
    if start:
        text.read(start.start(2))
        read_json(text.read().rstrip("`\0\x1a \n"), hints, history)
    else:
        for table in delimited.read_tables(text, history.notes):
            read_table(table, hints, history)


def _read_workbook(file: BinaryIO, hints: Hints) -> History:
    read, refused = {}, []
    for name, sheet in workbook.sheets(file):
        try:
            read[name] = _read(sheet, replace(hints, encoding="utf-8"))
        except InputError as error:
            refused.append(f"sheet {name!r}: {error}")
    if not read:
        raise InputError("; ".join(refused[:3]) or "the workbook is empty")
    whole = History(form="a workbook", notes=[f"Left out {cause}." for cause in refused])
    for name, history in read.items():
        prefix = f"{name}: " if len(read) > 1 else ""
        whole.series += [replace(one, name=prefix + one.name) for one in history.series]
        whole.lives += [replace(one, name=prefix + one.name) for one in history.lives]
        whole.notes += history.notes
    return whole


def _not_empty(history: History) -> History:
    if not history.series and not any(len(lives.ages) for lives in history.lives):
        raise InputError(" ".join(["there are no samples to judge.", *history.notes]).rstrip("."))
    return history
