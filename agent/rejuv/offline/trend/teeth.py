"""Find the greatest teeth of a recorded series, which may be lives or a collector's work.

Nothing in their shape says which. How long they last does, given what is measured.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rejuv.decide.estimate.floor.history import Floats, Indices

_SHORTEST = 6  # samples


class Teeth(NamedTuple):
    starts: Indices  # the first sample after each fall
    length: float  # the usual time from one fall to the next


def greatest_teeth(times: Floats, wear: Floats) -> Teeth | None:
    """The sudden falls that undo the slowest climbs, if they keep ending at about one level."""
    if len(wear) < 3 * _SHORTEST:
        return None
    low, high = np.quantile(wear, (0.02, 0.98))
    drops = np.maximum(wear[:-2], wear[1:-1]) - wear[2:]
    sudden = drops > np.clip(
        4 * np.median(np.abs(np.diff(wear))), 0.08 * (high - low), 0.5 * (high - low)
    )
    # A fall may straddle a sample, and shows twice if it does not: its steepest step counts.
    steps = wear[:-1] - wear[1:]
    sudden &= (steps[1:] > steps[:-1]) & (steps[1:] >= np.append(steps[2:], 0))
    falls = sudden.nonzero()[0] + 2
    # A sample that caught the start-up lies far under the level that a life begins from.
    landing = np.minimum(wear[falls], wear[np.minimum(falls + 1, len(wear) - 1)]).clip(min=low)
    undone, reach = _undone(wear, falls, landing)
    if not reach.any():
        return None

    slowest = reach >= reach.max() / 4
    usual_size, usual_reach = np.median(undone[slowest]), np.median(reach[slowest])
    alike = (undone > 0.3 * usual_size) & (reach >= usual_reach / 8)
    # With no collector at work between them, a lesser fall to the same level ends a short life.
    lesser = ~alike & (reach > 0) & (undone > 0.1 * usual_size)
    if lesser.sum() <= alike.sum():
        alike |= lesser & (landing - np.median(landing[slowest]) < 0.1 * usual_size)
    alike[alike] = ~_jumps_back(wear, falls[alike], landing[alike], undone[alike])
    falls, landing, undone = falls[alike], landing[alike], undone[alike]
    if not len(falls):
        return None
    starts = np.concatenate(([0], falls[:-1]))
    lengths = falls - starts
    # A level that the service rested at while it ran is one it can come back to unaided.
    spans = np.column_stack((starts + lengths // 3, falls)).ravel()
    unvisited = np.minimum.reduceat(wear, spans)[::2] - landing > 0.1 * undone
    if np.mean(unvisited & (landing - low < 0.4 * undone)) <= 0.5 or lengths.max() < _SHORTEST:
        return None
    if not _are_abrupt(steps, falls, float(np.median(lengths))):
        return None
    lasted = times[falls] - times[starts]
    # The record may have begun anywhere in the first tooth.
    return Teeth(falls, float(max(np.median(lasted), np.median(lasted[-len(lasted) + 1 :]))))


def _are_abrupt(steps: Floats, falls: Indices, length: float) -> bool:
    """Whether falls take one step, or two where an export averages. A cycle's take longer."""
    around = np.pad(steps, 4)[falls[:, None] + np.arange(7)].clip(min=0)
    before, steepest, after = around[:, 2::-1], around[:, 3], around[:, 4:]
    descent = steepest + sum(
        (side * (side > 0).cumprod(axis=1)).sum(axis=1) for side in (before, after)
    )
    two = steepest + np.maximum(before[:, 0], after[:, 0])
    return bool(
        np.median(steepest / descent) > 0.8 or (length >= 20 and np.median(two / descent) > 0.88)
    )


def _jumps_back(wear: Floats, falls: Indices, landing: Floats, undone: Floats) -> NDArray[np.bool_]:
    """Whether each fall is a dip: the former level comes back as suddenly as it went."""
    lengths = np.diff(falls, append=len(wear))
    rows = np.arange(falls[0], len(wear))
    regained = (wear[rows] - landing.repeat(lengths)) / undone.repeat(lengths)
    back = np.minimum.reduceat(np.where(regained > 0.85, rows, len(wear)), falls - falls[0])
    just_before = wear[np.maximum(back - 2, falls)]
    leaps: NDArray[np.bool_] = just_before - landing < 0.35 * undone
    return leaps & (back < len(wear))


def _undone(wear: Floats, falls: Indices, landing: Floats) -> tuple[Floats, Floats]:
    """For each fall: how far the floor dropped, and over how many samples that still shows.

    A spike was not held for long before its fall, and a dip does not last for long after it.
    """
    lows, width = np.minimum(wear, np.append(wear[1:], np.inf)), 2  # the least of `width` on
    undone = lows[np.maximum(falls - 3, 0)] - landing
    needed = 0.25 * (np.maximum(wear[falls - 2], wear[falls - 1]) - landing)
    reach, showing = np.zeros(len(falls)), np.ones(len(falls), dtype=bool)
    while showing.any() and 4 * width <= len(wear):
        before = lows[np.maximum(falls - 1 - width, 0)]
        after = lows[np.minimum(falls + width // 2, len(wear) - 1)]
        showing &= (before - np.maximum(after, landing) > needed) & (falls >= width)
        reach[showing] = width
        lows[:-width] = np.minimum(lows[:-width], lows[width:])
        width *= 2
    return undone, reach * (undone > 0)
