"""Reads a file of any kind that `rejuv analyze` takes, told by its content."""

import re
import sys
from pathlib import Path
from typing import BinaryIO

from rejuv.errors import InputError, OperationError
from rejuv.offline.recordings import delimited, pidstat
from rejuv.offline.recordings.columns import read_table
from rejuv.offline.recordings.matrix import read_json
from rejuv.offline.recordings.model import Hints, History
from rejuv.offline.recordings.source import open_text
from rejuv.offline.recordings.stored import is_store, read_store

_JSON = re.compile(r'[\s\ufeff]*((?:```|//|#).*\n\s*){0,9}(\{\s*["\'}/]|\[\s*[{\]])')


def read_path(path: Path, hints: Hints) -> History:
    """`-` is standard input."""
    name = "standard input" if str(path) == "-" else path
    try:
        if str(path) == "-":
            return read_stream(sys.stdin.buffer, hints)
        if is_store(path):
            return _not_empty(read_store(path))
        with path.open("rb") as file:
            return read_stream(file, hints)
    except OperationError as error:
        raise InputError(str(error)) from None
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    except (InputError, UnicodeError) as error:
        raise InputError(f"{name}: {error}") from None


def read_stream(file: BinaryIO, hints: Hints) -> History:
    history = History()
    text = open_text(file, hints.encoding, history.notes)
    head = text.read(2**14)
    text.seek(0)
    if start := _JSON.match(head):
        text.read(start.start(2))
        read_json(text.read().rstrip("`\0\x1a \n"), hints, history)
    else:
        reader = pidstat if pidstat.is_pidstat(head) else delimited
        for table in reader.read_tables(text, history.notes):
            read_table(table, hints, history)
    return _not_empty(history)


def _not_empty(history: History) -> History:
    if not history.series and not any(len(lives.ages) for lives in history.lives):
        raise InputError(" ".join(["there are no samples to judge.", *history.notes]).rstrip("."))
    return history
