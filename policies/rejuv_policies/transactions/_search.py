"""Searches for the least rank: how far a limit is exceeded, and then a cost."""

import itertools
from collections.abc import Callable, Iterable

Rank = tuple[float, float]
_GOLDEN = (3 - 5**0.5) / 2
# Relative. This far from its minimum a cost has risen by hundreds of times its numerical error.
_SPAN = 2e-3


def dips(
    rank: Callable[[float], Rank], points: Iterable[float]
) -> list[tuple[float, float, float]]:
    """Each point that is no worse than its neighbours, between them; the best first."""
    ordered = sorted(set(points))
    padded = [ordered[0], *ordered, ordered[-1]]
    found = [
        (low, middle, high)
        for (low, middle), (_, high) in itertools.pairwise(itertools.pairwise(padded))
        if rank(middle) <= min(rank(low), rank(high))
    ]
    return sorted(found, key=lambda dip: rank(dip[1]))


def narrow(
    rank: Callable[[float], Rank], low: float, best: float, high: float, within: float | None = None
) -> float:
    """Golden-section search, to `within` relatively, or else among whole numbers."""
    while max(high - best, best - low) > (within * best if within else 1):
        far = high if high - best > best - low else low
        trial = best + _GOLDEN * (far - best)
        if not within:
            trial = round(trial)
        if rank(trial) < rank(best):
            low, best, high = (best, trial, high) if trial > best else (low, trial, best)
        else:
            low, high = (low, trial) if trial > best else (trial, high)
    return best


def refine(rank: Callable[[float], Rank], best: float, error: float) -> float:
    """The vertex of a parabola around `best`, unless it costs more by a relative `error`.

    Near a smooth minimum the costs differ by less than their error, so comparisons find it only
    to the square root of that error, and rounding, which differs between processors, decides.
    """
    around = [rank(best * (1 + side * _SPAN)) for side in (-1, 0, 1)]
    before, middle, after = (cost for _, cost in around)
    if any(excess for excess, _ in around) or middle >= min(before, after):
        return best
    vertex = best * (1 + _SPAN / 2 * (before - after) / (before - 2 * middle + after))
    return vertex if rank(vertex) <= (0, middle * (1 + error)) else best


def descend(rank: Callable[[float], Rank], start: int, most: int) -> float:
    """The whole number from 1 to `most` at the bottom of the slope on which `start` lies."""
    stride = max(1, start // 100)
    low, best, high = max(start - stride, 1), start, min(start + stride, most)
    while rank(low) < rank(best):
        stride *= 2
        low, best, high = max(low - stride, 1), low, best
    while rank(high) < rank(best):
        stride *= 2
        low, best, high = best, high, min(high + stride, most)
    return narrow(rank, low, best, high)
