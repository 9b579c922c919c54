"""Searches for a least value that use comparisons alone, so a limit can rank before a cost."""

import itertools
from collections.abc import Callable, Iterable

Rank = tuple[float, float]
_GOLDEN = (3 - 5**0.5) / 2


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
