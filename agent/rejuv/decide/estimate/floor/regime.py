"""Find the stretch of a life that describes the present, and whether it is growth.

The search starts from the whole life and moves the start towards now, to the change point
where there is one. Here a life lasts from 0 to 1 and no value exceeds 1 in size, so nothing
can depend on units or on a time scale.
"""

from math import log
from typing import NamedTuple

import numpy as np

from rejuv.decide.estimate.floor.history import Buckets
from rejuv.decide.estimate.floor.lines import (
    TINY,
    bend,
    ends_astray,
    has_stalled,
    is_steps,
    line_through,
)
from rejuv.decide.estimate.floor.window import Window, cells, jitter, window

MIN_SAMPLES = 8
_PLAIN_RISE = 12  # a rise of this many times the scatter needs no statistics
_QUIET = 0.002  # of the signal's size


class Regime(NamedTuple):
    window: Window
    rise: float = 0.0  # how much the floor has grown; 0 unless that is real and goes on
    tapering: bool = False  # growing ever more slowly, as a warm-up does
    relapse: float = 0.0  # the slope's standard error from doubt about the change point


class ScaledHistory:
    def __init__(self, buckets: Buckets) -> None:
        self.buckets = buckets
        # The level that the signal never again fell below, from each bucket on.
        self.kept = np.minimum.accumulate(buckets.low[::-1])[::-1]
        self.samples_from = buckets.weight[::-1].cumsum()[::-1]
        self.noise = jitter(buckets)

    def index(self, time: float) -> int:
        return min(int(self.buckets.time.searchsorted(time - TINY)), len(self.kept) - 1)

    def kept_at(self, time: float) -> float:
        return float(np.interp(time, self.buckets.low_time, self.kept))

    def given_back(self, first: int) -> float:
        """The most that the signal held for long before bucket `first`, and later released."""
        if first == 0:
            return 0.0
        buckets = self.buckets
        span = 1 - buckets.time[first]
        starts = cells(buckets.time[:first], span / 8 + TINY)
        ends = np.concatenate((starts[1:], (first,)))
        held = np.minimum.reduceat(buckets.low[:first], starts)
        # A wide old bucket may hide whole rises and falls, which show only in its mean.
        hiding = (ends - starts == 1) & (buckets.time[ends] - buckets.time[starts] > span / 3)
        inner = np.minimum(2 * buckets.mean[starts] - held, buckets.high[starts])
        return float((np.where(hiding, inner, held) - self.kept[ends]).max())

    def unfinished_tooth(self) -> int | None:
        """The foot of a last long climb, if that is no taller than the teeth before it."""
        buckets = self.buckets
        falls = buckets.high[:-1] - buckets.low[1:]
        start = self.index(0.1)
        greatest = falls[min(start, len(falls) - 1) :].max()
        foot = int(np.flatnonzero(falls >= greatest / 2).max(initial=0)) + 1
        if foot <= start or buckets.time[foot] > 0.95 or self.samples_from[foot] < MIN_SAMPLES:
            return None
        if (
            np.count_nonzero(falls[start:] >= greatest / 2) < 2
            or falls[foot:].max(initial=0) > greatest / 4
        ):
            return None
        above = (buckets.mean - self.kept)[start:foot]
        teeth = 2 * float(np.average(above, weights=buckets.weight[start:foot]))
        return foot if self.kept[-1] - self.kept[foot] < 1.5 * teeth else None

    def rose_unusually(self, first: int) -> bool:
        """Whether the signal now stands higher above bucket `first` than it has come back from."""
        return bool(self.kept[-1] - self.kept[first] > 1.2 * self.given_back(first) + TINY)


def _is_rising(life: ScaledHistory, found: Window, first: int) -> bool:
    line, rise = found.line, found.rise
    # Drift that only ever goes one way is less likely to be chance.
    plain = _PLAIN_RISE * (1 if found.fall > line.scatter else 0.7) * line.scatter
    if rise < 100 * TINY or (line.slope < line.doubt and rise < plain):
        return False
    if rise < found.depth / 4:  # samples catch teeth at chance heights
        return False
    if len(line.time) < 8 and rise < 2.5 * found.depth:
        if len(line.time) < 4:
            return False
        # A few troughs can line up by luck, but then the peaks will not follow them.
        # Spikes scatter the peaks, so troughs that leave no doubt at all can do without.
        peaks = found.peaks()
        followed = max(5 * peaks.error, 0.6 * line.slope) < peaks.slope < 2.5 * line.slope
        if not followed and line.slope < 4 * line.doubt:
            return False
    return rise > 1.5 * life.given_back(first)


def _is_stepped(found: Window) -> bool:
    others = [line for line in found.lows if len(line.time) > 8 and line is not found.line]
    return any(is_steps(line, found.line.scatter) for line in (found.line, *others))


def _is_level(life: ScaledHistory, found: Window, changed: bool) -> bool:
    """Whether this window shows a floor that the present still rests on."""
    low = found.bins.low
    if low.max() - low.min() < _QUIET:
        return True
    early, late = float(low[: len(low) // 2].min()), float(low[len(low) // 2 :].min())
    if abs(early - late) < found.fall / 4 and life.kept[-1] - late < 1.2 * found.fall:
        return True
    return not changed and found.rise < 4 * found.line.scatter


def _is_tapering(life: ScaledHistory, found: Window) -> bool:
    line = found.line
    before = life.kept_at(found.start) - life.kept_at(found.start - found.span)
    earlier = life.kept[life.index(found.start - found.span) : life.index(found.start) + 1]
    leap = float(np.diff(earlier).max(initial=0))
    if leap > 0.6 * before and found.start > found.span:  # a step is not a warm-up
        before -= leap
    if found.span < 0.3:
        return before > 0.8 * found.rise
    half = len(line.time) // 2
    early = line_through(line.time[:half], line.value[:half])
    late = line_through(line.time[half:], line.value[half:])
    if before > found.rise:
        return late.slope < 0.7 * early.slope
    return late.slope + late.error < 0.45 * (early.slope - early.error)


def _is_logarithmic(life: ScaledHistory, found: Window) -> bool:
    """Whether each doubling of the life has added about as much as the last. A leak doubles it."""
    levels = np.interp((1 / 8, 1 / 4, 1 / 2, 1), life.buckets.low_time, life.kept)
    first, second, third = map(float, levels[1:] - levels[:-1])
    # The slope that such growth would have, midway through this window.
    expected = (first + second) / 2 / log(2) / (1 - found.span / 2)
    return (
        0.6 * first < second < 1.3 * first
        and third < 1.4 * second
        and found.line.slope < 1.3 * expected
    )


def _change_point(life: ScaledHistory, found: Window) -> float | None:
    """When this window's line stopped describing the signal, if it did."""
    line = found.line
    change = bend(line)
    if change is None:
        line = found.lows[0]
        if ends_astray(line) and (line.residual[-1] > 0 or ends_astray(found.line)):
            change = float(line.time[-2])
    if change is None:
        return None
    if 1 - change < found.span / 4 and line.residual[-1] > 0:
        before = life.index(change - found.span / len(line.time))
        if not life.rose_unusually(before):  # one more tooth or spike
            return None
    return change


def _grown(life: ScaledHistory, found: Window, longer: Regime | None) -> Regime:
    """The growth to follow, of this window's and that of a longer one which holds it."""
    if longer is None:
        return Regime(found, found.rise, _is_tapering(life, found))
    line, former = found.line, longer.window.line
    change = abs(line.slope - former.slope)
    if change < 1.5 * line.error:
        return longer
    # The less the new line improves on the old, the likelier that the old pace comes back.
    relapse = change * min(1.0, 1.5 * line.scatter / former.scatter)
    if longer.tapering:
        return Regime(found, found.rise, _is_tapering(life, found), relapse)
    return Regime(found, max(found.rise, longer.rise), relapse=relapse)


def _across_releases(life: ScaledHistory) -> Regime | None:
    """Growth whose troughs are too ragged to show it, in peaks and means that keep in step."""
    fifths = life.buckets.merged(cells(life.buckets.time, (1 + TINY) / 5))
    if len(fifths.time) < 5 or life.samples_from[0] < 10 * MIN_SAMPLES:
        return None
    gains = np.diff((fifths.high, fifths.mean))
    if (gains.min(axis=1) <= gains.mean(axis=1) / 4).any():
        return None
    found = window(life.buckets.part(life.index(0.1)), life.noise)
    if found is None or found.fall < found.rise / 2 or found.line.slope < found.line.error:
        return None
    return Regime(found, found.rise)


def current_regime(life: ScaledHistory) -> Regime | None:
    """The regime as of now, or None if the life is too short to have one."""
    growth: Regime | None = None
    level: Window | None = None
    shortest: Window | None = None
    first = 0
    while life.samples_from[first] >= MIN_SAMPLES:
        span = 1 - float(life.buckets.time[first])
        start = 1 - 0.6 * span
        if level is None or life.rose_unusually(first):
            found = window(life.buckets.part(first), life.noise)
            if found is None:
                break
            shortest = found
            rising, change = _is_rising(life, found, first), _change_point(life, found)
            if rising and not _is_stepped(found) and not has_stalled(found.line):
                growth = _grown(life, found, growth)
            if change is not None:
                start = min(change, 1 - span / 3)
            elif growth is not None and found.step is None:
                break
            if level is None and _is_level(life, found, change is not None):
                level = found
        if first == len(life.kept) - 1:
            break
        first = max(first + 1, life.index(start))
    if growth and not growth.tapering and _is_logarithmic(life, growth.window):
        return growth._replace(tapering=True)
    found = level or shortest
    return growth or _across_releases(life) or (found and Regime(found))
