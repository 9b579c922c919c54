"""What the models share: checked inputs, and one rule for ties."""

import math
import operator
from typing import SupportsIndex

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

# Results closer than this, relatively, are equal: rounding must not decide anything.
TIE = 1e-11
# Within these magnitudes, no product or quotient in the models overflows.
SMALLEST, LARGEST = 1e-30, 1e30


class ParameterError(ValueError):
    """An impossible input. `key` names it, and `cause` says what is wrong with it."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(key, cause)
        self.key = key
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.key}: {self.cause}"


def non_negative(key: str, value: float, *, most: float = LARGEST) -> None:
    if not 0 <= value <= most:
        raise ParameterError(key, _out_of_range(value, 0, most))


def positive(key: str, value: float, *, least: float = SMALLEST, most: float = LARGEST) -> None:
    if value <= 0:
        raise ParameterError(key, f"must be above 0, got {value:g}")
    if not least <= value <= most:
        raise ParameterError(key, _out_of_range(value, least, most))


def whole(key: str, value: SupportsIndex, *, least: int, most: int) -> None:
    try:
        count = operator.index(value)
    except TypeError:
        raise ParameterError(key, f"must be a whole number, got {value}") from None
    if not least <= count <= most:
        raise ParameterError(key, f"must be from {least:,} to {most:,}, got {count:,}")


def array(key: str, values: ArrayLike, *, dimensions: int | None = 1) -> Floats:
    """A copy of `values`, all finite and not negative."""
    try:
        numbers = np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ParameterError(key, "must hold numbers, in rows of one length") from None
    if dimensions is not None and numbers.ndim != dimensions:
        raise ParameterError(key, f"must be a list of {'lists of ' * (dimensions - 1)}numbers")
    if numbers.size and not (numbers.min() >= 0 and numbers.max() <= LARGEST):
        place = tuple(np.argwhere(~((numbers >= 0) & (numbers <= LARGEST)))[0])
        non_negative(key + "".join(f"[{i}]" for i in place), float(numbers[place]))
    return numbers


def last_best(scores: Floats) -> int:
    """The index of the greatest score; of equal ones, the last."""
    best = scores.max()
    return int(np.flatnonzero(scores >= best - TIE * abs(best))[-1])


def first_best(scores: Floats) -> int:
    return len(scores) - 1 - last_best(scores[::-1])


def _out_of_range(value: float, least: float, most: float) -> str:
    if not math.isfinite(value):
        return f"must be a finite number, got {value}"
    if value < 0:
        return f"must not be negative, got {value:g}"
    bound = f"at least {least:g}" if value < least else f"at most {most:g}"
    return f"must be {bound}, got {value:g}"
