"""The lives that have ended, oldest first, in bounded space."""

from enum import IntEnum
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MOST_ENTRIES = 160
YOUNGEST, OLDEST = 1e-6, 1e12
# Censored lives within this ratio of each other share an entry.
_ALIKE = 1.1


class End(IntEnum):
    CENSORED = 0
    #: A failure that no signal saw coming.
    CRASHED = 1
    #: A failure that a resource's wear accounts for.
    WORN_OUT = 2
    #: Censored from outside, so the software may have changed.
    REPLACED = 3


FAILURES = (End.CRASHED, End.WORN_OUT)


class Entry(Struct, array_like=True, gc=False):
    age: Annotated[float, Meta(ge=YOUNGEST, le=OLDEST)]
    end: End
    count: Annotated[int, Meta(ge=1, le=2**40)] = 1
    #: An exit of unknown cause, taken for a failure. Releases that lack this field skip it.
    presumed: bool = False


def entry(age: float, end: End) -> Entry:
    return Entry(min(max(age, YOUNGEST), OLDEST), end)


def record(entries: list[Entry], age: float, end: End, presumed: bool = False) -> None:
    new = entry(age, end)
    new.presumed = presumed and end is End.CRASHED
    # Nothing merges across a failure or a deploy, as those are where a change is looked for.
    for old in reversed(entries if end is End.CENSORED else ()):
        if old.end is not End.CENSORED:
            break
        if 1 / _ALIKE < new.age / old.age < _ALIKE:
            old.count += 1
            old.age += (new.age - old.age) / old.count
            return
    entries.append(new)
    del entries[:-MOST_ENTRIES]


def table(entries: list[Entry]) -> Floats:
    """One row an entry: age, end and count."""
    return np.array([(e.age, e.end, e.count) for e in entries], dtype=np.float64).reshape(-1, 3)
