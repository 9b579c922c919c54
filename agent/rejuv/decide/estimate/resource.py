"""The estimate of one resource: a floor, the excursions above it, and the level that kills.

Amounts here are oriented so that more is worse: a falling signal's are negated.
"""

from collections.abc import Callable, Sequence
from math import inf, isnan

from msgspec import Struct, field

from rejuv.config.settings import Signal
from rejuv.config.units import format_reading
from rejuv.decide.estimate.ceiling import Ceiling
from rejuv.decide.estimate.excursions import Excursions
from rejuv.decide.estimate.floor import Detector, DetectorState, Trend, Verdict
from rejuv.decide.estimate.highs import Highs
from rejuv.decide.estimate.lives import OLDEST, YOUNGEST

LEVELS = 40
#: A reading at this share of the failure level shows that the service really gets there.
NEAR = 0.9
#: This share of a run may be start-up.
_START_UP = 0.25
#: A run vouches for this share of its length, or for less if it ended in a failure.
_OUTLIVED, _OUTLIVED_IF_FAILED = 0.6, 0.3
#: The work of judging a signal that has never moved, in fits of one that has.
_LEVEL_FIT = 0.125

#: Whether there is time now for so much routine work.
MayRefit = Callable[[float], bool]


class Readings(Struct):
    """The readings since the last start, warm or cold, as far as the trend does not hold them."""

    began: float
    value: float
    at: float
    count: int = 0
    highs: Highs = field(default_factory=Highs)
    #: The same for a discovered limit, negated: one that keeps falling is wear too.
    limit_lows: Highs = field(default_factory=Highs)
    #: The greatest rise between two readings since start-up, and when it came.
    jump: float = 0.0
    jump_at: float = 0.0
    #: The same, start-up included. `jump` starts from 0 again whenever start-up overtakes it.
    steepest: float = 0.0
    #: The last time at which the verdict that stood was aging.
    aging_at: float = -inf
    failed: bool = False
    #: The manner of the exit points to this resource.
    suspected: bool = False


class Precedent(Struct):
    """An earlier run was no higher than `height` by `age`, and went on to last `length`."""

    age: float
    height: float
    length: float


class Past(Struct):
    """What outlasts a run. Stored states hold these under the names given."""

    fresh: float | None = None
    excursions: Excursions = field(default_factory=Excursions, name="spikes")
    #: The greatest jump and the greatest gain of the high-water mark, in recent lives.
    jump: float = 0.0
    gain: float = field(default=0.0, name="lump")
    #: The greatest excursion in the last third of the latest run to come near and not fail.
    late_excursion: float | None = None
    precedent: Precedent | None = None
    ceiling: Ceiling = field(default_factory=Ceiling)
    #: What a restart adds before it frees anything, as when old and new workers overlap.
    overlap: float = 0.0
    #: Some life has come near the failure level, and how many since were ended short of it.
    confirmed: bool = False
    cut_short: int = 0
    #: The wear that each warm rejuvenation of this life took away.
    reclaimed: list[float] = field(default_factory=list)
    #: The same for the first one of a life.
    first_reclaimed: float | None = None


class Saved(Struct):
    detector: DetectorState
    run: Readings | None
    past: Past
    discovered: float | None
    from_fresh: bool


class Resource:
    def __init__(
        self, name: str, settings: Signal, is_size: bool = False, saved: Saved | None = None
    ) -> None:
        self.name, self._is_size = name, is_size
        self.sign = -1.0 if settings.falling else 1.0
        self.run: Readings | None = None
        self.past = Past()
        self.trend: Trend | None = None
        self.fresh = 0.0
        #: The limit as given, and the height at which it really fails. Infinite if unknown.
        self.limit = inf if settings.limit is None else self.sign * settings.limit
        self.failure_level = self.limit
        self.discovered: float | None = None
        #: The level at which the policy of that name rejuvenates, while there is wear.
        self.control_limit: int | None = None
        #: The readings have moved on from the last judgement, as one from `alert` up does.
        self.stale, self.alert = False, -inf
        #: No forecast ends this life before a reading gets this high.
        self.runs_to = -inf
        self._configured = settings.limit is not None
        self._detector = Detector(settings.falling)
        self._from_fresh = True
        self._changed, self._judge_by = False, 0
        self._judged_value = self._judged_limit = self._step = inf
        self._heights: list[float] | None = None
        if saved and saved.detector.falling == settings.falling:
            self._detector = Detector.restore(saved.detector)
            self.run, self.past, self._from_fresh = saved.run, saved.past, saved.from_fresh
            self.discover(saved.discovered)
            self.judge()

    def save(self) -> Saved:
        return Saved(self._detector.state(), self.run, self.past, self.discovered, self._from_fresh)

    def show(self, amount: float) -> str:
        return format_reading(self.name, self.sign * amount, self._is_size)

    def discover(self, limit: float | None) -> None:
        if limit is None or isnan(limit):
            return
        self.discovered = limit = float(limit)
        if self._configured:
            return
        self.limit = self.sign * limit if abs(limit) < 1e300 else inf
        if self.run and -self.limit > self.run.limit_lows.peak:
            self.run.limit_lows.add(self.run.at, -self.limit)
        if self.limit != self._judged_limit:
            self.stale |= not abs(self.limit - self._judged_limit) < 0.05 * abs(self.room) < inf

    def add(self, now: float, reading: float, may_refit: MayRefit | None = None) -> bool:
        """Take a reading, and say whether it is worth a new plan.

        `may_refit` can put off a fit that only the count of readings calls for.
        """
        value, run = self.sign * reading, self.run
        if run is None:
            run = self.run = Readings(now, value, now)
        if value - run.value > run.jump:
            run.jump, run.jump_at = value - run.value, now
            run.steepest = max(run.steepest, run.jump)
        if value > run.highs.peak:
            run.highs.add(now, value)
        run.value, run.at = value, now
        run.count += 1
        if self._detector.add(now, reading):
            self._changed = True
        self.stale |= (
            value >= self.alert
            or value >= self.limit > self._judged_value
            or (self._changed and abs(value - self._judged_value) > self._step)
        )
        if self._changed and run.count > self._judge_by and not self.stale:
            self.stale = not may_refit or may_refit(1.0 if self._detector.has_moved else _LEVEL_FIT)
        return self.stale

    def repeat(self, times: Sequence[float], reading: float, may_refit: MayRefit | None) -> None:
        """Take the last reading again at each of these times."""
        if self.run and not self._detector.has_moved:
            self._detector.count_repeats(len(times) - 1)
            self.run.count += len(times) - 1
            times = times[-1:]
        for now in times:
            self.add(now, reading, may_refit)

    @property
    def leeway(self) -> float:
        """How far the next readings may lie from the last, and be worth no new plan."""
        if not self.run or self.stale:
            return 0.0
        value = self.run.value
        to_step = self._step - abs(value - self._judged_value)
        return min(self.alert - value, self.limit - value, to_step)

    @property
    def readings_to_refit(self) -> float:
        """How many more call for no routine fit. Past those, only a change of trend does."""
        left = self._judge_by - self.run.count if self.run else -1
        return left if left >= 0 else inf

    def judge(self) -> None:
        """Bring the estimate up to the last reading."""
        if not (run := self.run):
            return
        past, settled = self.past, run.began + _START_UP * (run.at - run.began)
        past.ceiling.survived(run.highs.peak)
        self.failure_level = min(self.limit, past.ceiling.height(self.limit))
        limit = self.sign * self.failure_level if self.failure_level < inf else None
        was_aging, trend = self.aging, self._detector.trend(limit)
        if trend is not self.trend:
            self.trend, self._heights = trend, None
        if was_aging or self.aging:
            run.aging_at = run.at
        stale_peak = run.highs.records and run.highs.records[-1][0] < settled
        run.highs.forget(settled, self._detector.highest(settled) if stale_peak else inf)
        if run.jump_at < settled:
            run.jump = 0.0
        fresh = self.sign * trend.fresh
        if not self._from_fresh and past.fresh is not None:
            fresh = min(fresh, past.fresh)
        self.fresh = min(fresh, self.floor)
        self._changed = self.stale = False
        self._judged_value, self._judged_limit = run.value, self.limit
        self._judge_by = min(max(2 * run.count, 12), run.count + 360)
        self._step = self.headroom / 6 if self.headroom > 0 else inf

    def begin(self, *, warm: bool, from_fresh: bool, cut: bool = False) -> None:
        """A new run begins. `cut` says that the last was ended on this resource's account."""
        past = self.past
        if self.run:
            self.judge()
            self._learn_from(self.run, cut)
        if not warm:
            past.reclaimed = []
        self._detector = Detector(self.sign < 0)
        self.run = self.trend = self._heights = None
        self._from_fresh, self.alert = from_fresh, -inf

    def _learn_from(self, run: Readings, cut: bool) -> None:
        past, length = self.past, run.at - run.began
        if self.came_near:
            past.confirmed, past.cut_short = True, 0
            past.late_excursion = max(self.heights[-len(self.heights) // 3 :], default=None)
        elif cut:
            past.cut_short += 1
        if run.failed:
            past.late_excursion = None
        # A collector thrashes before it gives up, which a life that is ended in time never sees.
        if not (run.failed and run.suspected):
            past.excursions = self.excursions
        past.jump = max(run.jump, 0.9 * past.jump)
        past.gain = max(run.highs.repeated_gain, 0.7 * past.gain)
        if self._from_fresh:
            past.fresh = self.fresh
            # A run that was cut short says nothing against a longer one.
            if not past.precedent or length > 0.8 * past.precedent.length:
                self._set_precedent(run, _OUTLIVED_IF_FAILED if run.failed else _OUTLIVED)
            elif self.came_near and not run.failed:
                self._set_precedent(run, _OUTLIVED)

    def _set_precedent(self, run: Readings, share: float) -> None:
        length = run.at - run.began
        height = self._detector.highest(until=run.began + share * length)
        self.past.precedent = Precedent(share * length, height, length)

    def explains_failure(self, now: float, gap: float, restarting: bool) -> bool:
        """Learn from a failure, and say whether it was this resource's doing."""
        if not (run := self.run):
            return False
        self.judge()
        past, pace = self.past, self.pace
        height = run.value + pace * max(now - run.at - gap, 0.0)
        room, growth = self.limit - height, height - self.fresh
        jump = max(run.jump, past.jump, pace * gap)
        # A collector that fights for its last room hides the trend that brought it there.
        aged_lately = run.aging_at > (run.began + run.at) / 2
        if restarting and (1 - NEAR) * growth < room < self.start_up_size < inf:
            past.overlap = max(past.overlap, min(1.5 * room, self.start_up_size))
        elif room <= max(2 * jump, 0.05 * growth) and (pace or room <= 2 * run.highs.repeated_gain):
            # The reading that kills is never taken. It stands for others that fell between two.
            past.jump = max(past.jump, room)
            if run.highs.peak - run.value < room / 4:
                past.gain = max(past.gain, room)
            if room > 3 * pace * gap:
                unread = [factor * (self.limit - self.floor) for factor in (1.0, 1.1, 1.3)]
                past.excursions = past.excursions.with_run(unread, 0.0, inf)
        elif (aged_lately or pace) and growth > 0.25 * abs(height):
            past.ceiling.failed(max(height, run.highs.peak), growth, run.suspected)
            if (level := past.ceiling.height(self.limit)) == inf:
                return False
            past.ceiling.lag = run.highs.time_since(level, run.at) / (run.at - run.began or inf)
        elif self.limit - run.highs.peak > 0.05 * growth:
            return False
        past.confirmed, past.cut_short, run.failed = True, 0, True
        if past.precedent:
            past.precedent.length /= 4
        return True

    def reclaim(self, amount: float) -> None:
        """A warm rejuvenation has freed this much."""
        past = self.past
        share = max(amount / self.headroom, 0.0) if self.headroom > 0 else 0.0
        if not past.reclaimed:
            past.first_reclaimed = share
        past.reclaimed = [*past.reclaimed[-15:], share]

    @property
    def heights(self) -> list[float]:
        """How far above the floor this run has gone, in each stretch since start-up."""
        if self._heights is None:
            self._heights = self._detector.heights(max(self.slope, 0.0)) if self.aging else []
        return self._heights

    @property
    def excursions(self) -> Excursions:
        if not (self.run and self.wearing):
            return self.past.excursions
        return self.past.excursions.with_run(self.heights, self.run.at - self.run.began, self.life)

    @property
    def reach(self) -> float:
        """How far above its floor it can get without a reading on the way to warn of it."""
        jump = max(self.run.jump if self.run else 0.0, self.past.jump)
        return max(self.heights, default=0.0) + 2 * jump

    @property
    def near(self) -> float:
        # A falling signal has no zero to count from.
        origin = self.fresh if self.sign < 0 or self.failure_level <= 0 else 0.0
        return origin + NEAR * (self.failure_level - origin)

    @property
    def peak(self) -> float:
        return self.run.highs.peak if self.run else -inf

    @property
    def came_near(self) -> bool:
        return self.peak >= self.near

    @property
    def outlived(self) -> bool:
        """Whether it is no higher, or not much, than an earlier run was long before its end."""
        if not (self.run and (precedent := self.past.precedent)) or self.came_near:
            return False
        return self.run.highs.peak < precedent.height + (self.failure_level - precedent.height) / 4

    @property
    def start_up_size(self) -> float:
        return max(self.fresh, 0.0) if self.sign > 0 else 0.0

    @property
    def aging(self) -> bool:
        return self.trend is not None and self.trend.verdict is Verdict.AGING and self.slope > 0

    @property
    def wearing(self) -> bool:
        """Aging towards a failure level."""
        return self.aging and YOUNGEST < self.life < OLDEST

    @property
    def slope(self) -> float:
        return self.sign * self.trend.slope if self.trend else 0.0

    @property
    def pace(self) -> float:
        """How fast it grows, by its floor or by its new heights. 0 if it does not."""
        if not (self.run and self.trend):
            return 0.0
        rising = self.aging and self.trend.slope_low * self.trend.slope_high > 0
        return max(self.slope if rising else 0.0, self.run.highs.pace(self.run.at))

    @property
    def fastest(self) -> float:
        """The steep end of the slope's interval."""
        if not self.trend:
            return 0.0
        return max(self.sign * self.trend.slope_low, self.sign * self.trend.slope_high, self.slope)

    @property
    def steady(self) -> bool:
        """The floor has kept one pace since start-up, and risen by more than any excursion."""
        if not (self.run and self.trend and self.aging):
            return False
        lasted = self.run.at - self.trend.since
        return (
            lasted > (1 - _START_UP) * (self.run.at - self.run.began)
            and self.fastest < 1.1 * self.slope
            and self.slope * lasted > max(self.heights, default=0.0)
        )

    @property
    def floor(self) -> float:
        run, trend = self.run, self.trend
        if not (run and trend):
            return self.fresh
        fitted = self.sign * trend.floor + max(self.slope, 0.0) * (run.at - trend.at)
        # A fit lags a change of pace, and no excursion accounts for a height never seen before.
        return min(max(fitted, run.value - trend.spread), run.value)

    @property
    def headroom(self) -> float:
        return self.failure_level - self.fresh

    @property
    def room(self) -> float:
        return self.limit - self.run.value if self.run else inf

    @property
    def life(self) -> float:
        """Seconds from fresh to the failure level at the present pace."""
        return self.headroom / self.slope

    @property
    def wear(self) -> float:
        if self.headroom <= 0:
            return 1.0
        return min(max((self.floor - self.fresh) / self.headroom, 0.0), 1.0)
