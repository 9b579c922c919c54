"""What every reader gives back, and what the user can tell a reader."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from rejuv.errors import InputError

Floats = NDArray[np.float64]
Quantity = Literal["number", "size", "duration"]
#: Only a gauge can age. Context, such as a rate or a cache's size, is judged only on request.
Role = Literal["gauge", "counter", "context"]

HOUR, DAY = 3600.0, 86400.0
MOST_SERIES, MOST_LIVES = 5000, 1_000_000


@dataclass(frozen=True)
class Unit:
    """What a written 1 is worth: in bytes for a size, in seconds for a duration."""

    quantity: Quantity = "number"
    scale: float = 1.0


@dataclass(frozen=True, kw_only=True)
class Hints:
    """The flags that settle what a file leaves open."""

    columns: tuple[str, ...] = ()
    time_column: str | None = None
    time_unit: str | None = None
    interval: float | None = None
    unit: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    lives: bool = False


@dataclass(frozen=True, kw_only=True)
class Series:
    #: The whole name, and the part of it that says what is measured.
    name: str
    measure: str
    #: Rising seconds, since the epoch if `dated`, and finite values in bytes, seconds or counts.
    times: Floats
    values: Floats
    dated: bool
    #: The unit in which the source wrote its values.
    unit: Unit
    percent: bool = False
    #: When a new life began, or None where the source does not say.
    restarts: tuple[float, ...] | None = None
    #: The limit that the agent discovered.
    limit: float | None = None
    #: What the tool that wrote it is known to mean, or None where only the name can tell.
    role: Role | None = None
    falling: bool | None = None
    capacity: float | None = None
    #: The process or target that it belongs to, where the source has several.
    owner: str = ""


@dataclass(frozen=True, kw_only=True)
class Lives:
    name: str
    ages: Floats
    failed: NDArray[np.bool_]
    owner: str = ""


@dataclass
class History:
    #: What kind of file or server it came from, to follow "Read from".
    form: str = "a table"
    series: list[Series] = field(default_factory=list)
    lives: list[Lives] = field(default_factory=list)
    #: Whatever was skipped or assumed on the way, for the user to see.
    notes: list[str] = field(default_factory=list)


def check_count(series: int) -> None:
    if series > MOST_SERIES:
        raise InputError(f"there are more than {MOST_SERIES:,} series; pick some with --column")


def in_order(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The usable samples by time, with the mean of those that share one."""
    usable = np.isfinite(times) & (np.abs(values) < 1e100)
    if not usable.all():
        times, values = times[usable], values[usable]
    if np.all(times[1:] > times[:-1]):
        return times, values
    distinct, which, counts = np.unique(times, return_inverse=True, return_counts=True)
    return distinct, np.bincount(which, weights=values) / counts
