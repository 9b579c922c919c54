"""Find the restarts in a recorded series from its values alone.

A restart and a collection are both sudden falls. A restart falls to about the lowest the
series ever gets, and shows one more sign: samples are missing, a warm-up follows, the
limit had been reached, or such falls are few, deep and end at a fresh start's level.
"""

import numpy as np
from numpy.typing import NDArray

from rejuv.decide.estimate.floor.history import Floats, Indices

_SHORTEST_LIFE = 20  # samples; shorter teeth say nothing of their own shape
_FEW = 4


def find_restarts(times: Floats, wear: Floats, limit: float | None) -> Indices:
    """The index of the first sample of each later life. `wear` rises with age."""
    landings = _sudden_falls(wear)
    if not len(landings):
        return landings
    peak, landing = np.maximum(wear[landings - 2], wear[landings - 1]), wear[landings]
    fall = peak - landing
    share_lost = fall / np.maximum(np.abs(peak), np.abs(landing))

    starts = np.concatenate(([0], landings[:-1]))
    lengths = landings - starts
    # A level that the service rested at while it ran is one it can come back to unaided.
    spans = np.column_stack((starts + lengths // 4, landings)).ravel()
    unvisited = np.minimum.reduceat(wear, spans)[::2] - landing > 0.1 * fall
    deep = share_lost > 0.5

    marked = unvisited & (_after_gap(times, landings) | (deep & _warms_up(wear, landings, fall)))
    if limit is not None:
        marked |= deep & (np.abs(limit - peak) < 0.03 * fall)
    if marked.mean() > 0.5:
        return landings[marked | unvisited]
    # Among like falls that show no sign, one that does is a coincidence.
    marked &= landing < np.median(landing[~marked]) - 0.1 * fall

    complete = unvisited & deep & (landing - wear.min() < 0.07 * fall) & (lengths >= _SHORTEST_LIFE)
    if complete.any() and max((fall > 0.7 * fall.max()).sum(), complete.sum()) <= _FEW:
        began_there = np.abs(wear[0] - landing) < 0.04 * fall
        marked |= complete & (began_there | _unlike_collections(peak[complete], landing[complete]))
    return landings[marked]


def _unlike_collections(peak: Floats, landing: Floats) -> bool:
    """A collector runs at a steady level, and leaves a varying amount; a restart, the reverse."""
    fall = peak - landing
    exact = np.ptp(landing) < 0.05 * np.abs(landing).min() < 0.02 * fall.min()
    return len(fall) > 1 and bool(exact or fall.min() < 0.7 * fall.max())


def _sudden_falls(wear: Floats) -> Indices:
    """Where the series drops from a level it held to near its lowest, and does not jump back."""
    if len(wear) < _SHORTEST_LIFE:
        return np.empty(0, dtype=np.intp)
    lowest, changes = wear.min(), np.diff(wear)
    fall = np.maximum(wear[:-2], wear[1:-1]) - wear[2:]
    notable = max(12 * np.median(np.abs(changes)), 0.2 * (np.quantile(wear, 0.98) - lowest))
    landed = (fall > notable) & (wear[2:] - lowest < 0.35 * fall)
    landed[1:] &= ~landed[:-1]
    found: Indices = landed.nonzero()[0] + 2
    fall = fall[found - 2]
    held = wear[np.maximum(found[:, None] - np.arange(3, 8), 0)].min(axis=1) - wear[found]
    rebound = changes[np.minimum(found[:, None] + np.arange(10), len(changes) - 1)].max(axis=1)
    return np.extract((held > 0.4 * fall) & (rebound < 0.8 * fall), found)


def _after_gap(times: Floats, landings: Indices) -> NDArray[np.bool_]:
    waits = np.diff(times)
    nearby = np.clip(landings[:, None] + np.r_[-12:-2, 1:11], 0, len(waits) - 1)
    usual = np.sort(waits[nearby], axis=1)
    # Where samples come unevenly anyway, a wait must be longer to mean anything.
    longest = usual[:, -2]
    needed: Floats = np.maximum(1.8 * longest, 6 * (longest - usual[:, 1]))
    return waits[landings - 1] > needed


def _warms_up(wear: Floats, landings: Indices, fall: Floats) -> NDArray[np.bool_]:
    """Whether the first tenth of what follows climbs far faster than the rest."""
    ends: Indices = np.append(landings[1:], len(wear)) - 3
    early = landings + np.maximum(ends - landings, 0) // 10
    climb = wear[early] - wear[landings]
    steep: NDArray[np.bool_] = (climb > 0.15 * fall) & (climb > 0.4 * (wear[ends] - wear[early]))
    return steep & (ends - landings >= _SHORTEST_LIFE)
