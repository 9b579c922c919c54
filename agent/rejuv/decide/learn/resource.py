"""One resource: its trend, its wear, its spikes and how fast it passes through the levels.

Amounts here are oriented so that more is worse: a falling signal's are negated.
"""

from math import inf, isnan
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct, field

from rejuv.config.settings import Signal
from rejuv.decide.learn.lives import OLDEST, YOUNGEST, Floats
from rejuv.decide.learn.run import NO_LEAP, SETTLING, Leap, Run
from rejuv.decide.learn.spikes import Spikes
from rejuv.decide.trend import Detector, DetectorState, Trend, Verdict

LEVELS = 40
#: Until a life has come near the limit, wear up to here may be a cache that fills.
FULLEST_CACHE = 0.85
_CLIMB = 5
_FORGETTING = 0.7


class Past(Struct):
    """What outlasts a run."""

    fresh: float | None = None
    #: Seconds from fresh to the limit in the last life that came near it.
    life: float | None = None
    spikes: Spikes = field(default_factory=Spikes)
    #: The lasting rise between two readings that recent lives have shown, less steady growth.
    lump: float = 0.0
    #: The height that start-up reached, in the last run that long outlived it.
    start_up: float | None = None
    #: For each level, the jumps made out of it and then the seconds spent in it, as doubles.
    passage: Annotated[bytes, Meta(max_length=16 * LEVELS)] = b""
    #: The wear that each warm rejuvenation of this life took away.
    reclaimed: list[float] = field(default_factory=list)
    #: The same for the first one of a life, and the lives since it was measured.
    first_reclaimed: float | None = None
    lives_since_warm: int = 0


class Saved(Struct):
    detector: DetectorState
    run: Run | None
    past: Past
    discovered: float | None
    from_fresh: bool


class Resource:
    def __init__(self, name: str, settings: Signal, saved: Saved | None = None) -> None:
        self.name = name
        self.sign = -1.0 if settings.falling else 1.0
        self.run: Run | None = None
        self.past = Past()
        self.trend: Trend | None = None
        self.fresh = 0.0
        #: Infinite where there is none.
        self.limit = inf if settings.limit is None else self.sign * settings.limit
        self.discovered: float | None = None
        #: The level at which the policy of that name rejuvenates, while there is wear.
        self.control_limit: int | None = None
        #: A reading from here up is worth a new plan.
        self.alert = -inf
        self._configured = settings.limit is not None
        self._detector = Detector(settings.falling)
        self._from_fresh = True
        #: The readings have moved on from the last judgement.
        self.stale = False
        self._changed, self._judge_by = False, 0
        self._judged_value = self._judged_limit = inf
        # The least move that is worth a new judgement, and the least fall that is not noise.
        self._step = self._dip = inf
        if saved and saved.detector.falling == settings.falling:
            self._detector = Detector.restore(saved.detector)
            self.run, self.past, self._from_fresh = saved.run, saved.past, saved.from_fresh
            self.discover(saved.discovered)
            self.judge()

    def save(self) -> Saved:
        return Saved(self._detector.state(), self.run, self.past, self.discovered, self._from_fresh)

    def begin(self, *, warm: bool, from_fresh: bool) -> None:
        past = self.past
        if self.run and self._from_fresh:
            past.fresh = self.fresh
        if self.wearing and self.wear + past.spikes.greatest / self.headroom > 0.6:
            past.life = self.life
        if self.run and self.trend:
            self._learn_from(self.run, self.trend)
        if not warm:
            past.reclaimed = []
            past.lives_since_warm += 1
            if past.passage:
                past.passage = (self._passage() * _FORGETTING).tobytes()
        self._detector = Detector(self.sign < 0)
        self.run = self.trend = None
        self._from_fresh, self.alert = from_fresh, -inf

    def _learn_from(self, run: Run, trend: Trend) -> None:
        """Keep what a run has shown of lumps and of start-up."""
        past = self.past
        lesser, greater = (run.lump(leap, self.fresh) for leap in run.leaps)
        past.lump = max(lesser, greater - past.spikes.greatest, _FORGETTING * past.lump)
        if self.room < min(2 * lesser, (1 - FULLEST_CACHE) * self.headroom):
            self._came_near(run)
        steady = run.at - trend.since
        if self._from_fresh and run.count > 3 * SETTLING and steady > 0.75 * (run.at - run.began):
            # Leaps of the first quarter have been dropped, so any that is left came after it.
            later = [leap.halfway for leap in run.leaps if leap.rise]
            settled = min([self.floor - max(self.slope, 0.0) * steady, *later])
            past.start_up = max(run.start_up, settled)

    def _came_near(self, run: Run) -> bool:
        """Put a run that ended by the limit on record, unless a spike or a tooth took it there."""
        if lasting := run.value - self.fresh > 2 * self.past.spikes.greatest:
            # It may have been too short, or have had too few steps, to show a trend.
            self.past.life = self.life if self.wearing else run.at - run.began
        return lasting

    def discover(self, limit: float | None) -> None:
        if limit is None or isnan(limit):
            return
        self.discovered = limit = float(limit)
        if self._configured:
            return
        self.limit = self.sign * limit if abs(limit) < 1e300 else inf
        if self.limit != self._judged_limit:
            self.stale |= not abs(self.limit - self._judged_limit) < 0.05 * abs(self.room) < inf

    def add(self, now: float, reading: float) -> bool:
        """Take a reading, and say whether it is worth a new plan."""
        value, run = self.sign * reading, self.run
        if run is None:
            run = self.run = Run(now, value, value, value, now)
        gap, rise = now - run.at, value - run.value
        run.older, run.previous, run.value, run.at = run.previous, run.value, value, now
        run.count += 1
        self.past.spikes.watched += gap
        if run.count < SETTLING:
            run.start_up = max(run.start_up, value)
        if rise > run.leaps[0].rise and not self.starting:
            leap, greatest = Leap(rise, gap, now, value - rise / 2), run.leaps[1]
            run.leaps = (leap, greatest) if leap < greatest else (greatest, leap)
        if rise or run.count == 1:
            self._follow(run, value)
        if self._detector.add(now, reading):
            self._changed = True
        self.stale |= (
            value >= self.alert
            or value >= self.limit > self._judged_value
            or (self._changed and abs(value - self._judged_value) > self._step)
            or (self._changed and run.count > self._judge_by)
        )
        return self.stale

    def _follow(self, run: Run, value: float) -> None:
        """Split the readings into climbs and falls. What goes up and comes down is a spike."""
        climb = run.climb
        if not climb:
            if value < run.trough:
                run.fall_to(value)
            elif value - run.trough > self._dip:
                self._end_fall(run)
                climb.append((run.at, value))
        elif value > climb[-1][1]:
            climb.append((run.at, value))
            del climb[:-_CLIMB]
        elif climb[-1][1] - value > self._dip:
            peak = climb[-1][1]
            run.fall = peak, run.trough, run.leaps[1].rise
            run.summit = max(run.summit, peak)
            run.fall_to(value)
            climb.clear()

    def _end_fall(self, run: Run) -> None:
        if run.fall:
            peak, foot, leap = run.fall
            height = peak - max(foot, run.trough)
            self.past.spikes.add(height, run.at - run.began, sudden=leap > 0.7 * height)
            run.fall = None

    def judge(self) -> None:
        """Bring the trend, the floor and the levels up to the last reading."""
        if not (run := self.run):
            return
        limit = self.sign * self.limit if self.limit < inf else None
        trend = self.trend = self._detector.trend(limit)
        spikes = self.past.spikes
        fresh = self.sign * trend.fresh
        if not self._from_fresh and self.past.fresh is not None:
            fresh = min(fresh, self.past.fresh)
        self.fresh = min(fresh, self.floor)
        self._changed = self.stale = False
        self._judged_value, self._judged_limit = run.value, self.limit
        self._judge_by = min(max(2 * run.count, 12), run.count + 360)
        self._step = self.headroom / 6 if self.headroom > 0 else inf
        self._dip = max(self._step / 16, spikes.least / 3)
        settled = run.began + (run.at - run.began) / 4
        lesser, greater = sorted(leap if leap.at > settled else NO_LEAP for leap in run.leaps)
        run.leaps = lesser, greater
        if self.wearing:
            spikes.prune(min(self.life, max(self.past.life or 0, 10 * (run.at - run.began))))
            self._place(run)

    def _passage(self) -> Floats:
        return np.frombuffer(self.past.passage.ljust(16 * LEVELS, b"\0"), "<f8").reshape(2, -1)

    def _place(self, run: Run) -> None:
        """Share the time since the last placing among the levels passed. Levels only rise."""
        since, start = run.placed or (run.at, self.wear * LEVELS)
        end = max(self.wear * LEVELS, start)
        if end > start:
            edges = np.clip(np.arange(LEVELS + 1), start, end)
            share = edges[1:] - edges[:-1]
            passed = np.outer((1.0, (run.at - since) / (end - start)), share)
            self.past.passage = (self._passage() + passed).tobytes()
        if end > start or not run.placed:
            run.placed = run.at, end

    def transition_rates(self) -> Floats:
        """Jumps over time spent for each level, with one jump at the trend's pace as the prior."""
        jumps, seconds = self._passage()
        rates: Floats = (jumps + 1) / (seconds + self.life / LEVELS)
        return rates

    def reclaim(self, amount: float) -> None:
        """A warm rejuvenation has freed this much."""
        past = self.past
        share = max(amount / self.headroom, 0.0) if self.headroom > 0 else 0.0
        if not past.reclaimed:
            past.first_reclaimed, past.lives_since_warm = share, 0
        past.reclaimed = [*past.reclaimed[-15:], share]

    def explains_failure(self, gap: float) -> bool:
        """Whether the end came near enough to the limit to be its doing."""
        if not self.run or self.limit == inf:
            return False
        self.judge()
        run, spikes = self.run, self.past.spikes
        high = max(run.value, run.summit)
        if self.limit - high < min(self.unread_top, high - run.start_up) and not self.past.life:
            # Teeth that crept up to the limit are a leak, though they hide its trend.
            self.past.life = run.at - run.began
        leap = max(run.value - run.previous, run.leaps[1].rise)
        if self.room <= max(3 * gap * self.slope, 2 * leap, 0.05 * self.headroom):
            if self.room < 1.25 * leap and self._came_near(run):
                self.past.lump = max(self.past.lump, self.room)
            return True
        room = self.limit - self.floor
        if self.wearing and room <= max(2.5 * spikes.greatest, 0.4 * self.headroom):
            # The spike that kills is never read. It was at least this high, and it stands for
            # others that fell between readings while there was room for them.
            for factor in (1.0, 1.1, 1.3):
                spikes.add(factor * room, run.at - run.began, sudden=True)
            return True
        return False

    @property
    def starting(self) -> bool:
        """Whether a rise now may be start-up, and so says nothing of what is to come."""
        count = self.run.count if self.run else 0
        return count < SETTLING and (not self.past.life or self.at_start_up_height)

    @property
    def at_start_up_height(self) -> bool:
        """Whether it is no higher, or not much, than start-up is known to take it."""
        usual = self.past.start_up
        return usual is not None and self.room > 0.75 * (self.limit - usual)

    @property
    def unread_top(self) -> float:
        """How far a tooth may rise past its highest reading, as far as no cache would reach."""
        return min(self.run.bounce, (1 - FULLEST_CACHE) * self.headroom) if self.run else 0.0

    @property
    def aging(self) -> bool:
        return self.trend is not None and self.trend.verdict is Verdict.AGING and self.slope > 0

    @property
    def wearing(self) -> bool:
        """Aging towards a limit."""
        return self.aging and YOUNGEST < self.life < OLDEST

    @property
    def slope(self) -> float:
        return self.sign * self.trend.slope if self.trend else 0.0

    @property
    def fastest(self) -> float:
        """The steep end of the slope's interval."""
        if not self.trend:
            return 0.0
        return max(self.sign * self.trend.slope_low, self.sign * self.trend.slope_high, self.slope)

    @property
    def floor(self) -> float:
        run, trend = self.run, self.trend
        if not (run and trend):
            return self.fresh
        slope = max(self.slope, 0.0)
        fitted = self.sign * trend.floor + slope * (run.at - trend.at)
        # A fit can ride up a tooth or lag a change of pace, so the readings bound it both ways.
        fitted = min(fitted, run.trough + 2 * slope * (run.at - run.trough_at) + self._step / 8)
        lately = min(run.older, run.previous, run.value)
        above = self.past.spikes.greatest
        if not self.aging:
            # Only aging prunes the spikes of start-up, which would hold down a climb that follows.
            fallen_lately = run.trough_at - run.began > (run.at - run.began) / 4
            above = min(above, trend.spread) if fallen_lately else 0.0
        if not above and run.older < run.previous < run.value:
            lately = min(run.value, 2 * run.previous - run.older)
        return min(max(fitted, lately - above), run.value)

    @property
    def peaks(self) -> float:
        """The highest spike known to ride on the trend. A first ramp may be the next tooth."""
        spikes = self.past.spikes
        if self.past.life or not (self.run and self.trend):
            return spikes.greatest
        since = spikes.watched - 0.9 * (self.run.at - self.trend.since)
        return max((s.height for s in spikes.highest if s.sudden or s.watched > since), default=0.0)

    @property
    def headroom(self) -> float:
        return self.limit - self.fresh

    @property
    def room(self) -> float:
        return self.limit - self.run.value if self.run else inf

    @property
    def life(self) -> float:
        """Seconds from fresh to the limit at the present pace."""
        return self.headroom / self.slope

    @property
    def wear(self) -> float:
        if self.headroom <= 0:
            return 1.0
        return min(max((self.floor - self.fresh) / self.headroom, 0.0), 1.0)

    @property
    def level(self) -> int:
        highest = self.run.placed[1] if self.run and self.run.placed and self.aging else 0.0
        return int(max(self.wear * LEVELS, min(highest, self.wear * LEVELS + 1)))
