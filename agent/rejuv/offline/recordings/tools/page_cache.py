"""Linux fills free memory with its caches, and gives it back on demand. That is no leak."""

from dataclasses import replace

import numpy as np

from rejuv.offline.recordings.model import Series
from rejuv.offline.recordings.tools.log import AVAILABLE, CACHE, FREE


def _change(series: Series) -> float:
    tenth = max(len(series.values) // 10, 1)
    return float(np.median(series.values[-tenth:]) - np.median(series.values[:tenth]))


def excuse_the_cache(found: list[Series], notes: list[str]) -> list[Series]:
    """Makes context of free memory that the caches took."""
    for free in [one for one in found if one.measure == FREE.measure]:
        host = [one for one in found if one.owner == free.owner]
        cached = sum(_change(one) for one in host if one.measure == CACHE.measure)
        if not 0 < -0.8 * _change(free) < cached:
            continue
        # Tools too old to show what is available count the caches as used.
        is_old = all(one.measure != AVAILABLE.measure for one in host)
        moot = {free.measure, *(("memory used", "% memory used") if is_old else ())}
        found = [
            replace(one, role="context") if one.owner == free.owner and one.measure in moot else one
            for one in found
        ]
        notes.append(f"{free.name} fell as the page cache grew, which the kernel gives back.")
    return found
