"""Prices an aging series by running the real Controller through lives that go as it does."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rejuv.config.settings import Signal, Target
from rejuv.decide.controller import Controller
from rejuv.decide.decision import After
from rejuv.decide.estimate.floor import Trend
from rejuv.decide.estimate.prices import Prices
from rejuv.decide.report import PolicyReport
from rejuv.offline.analyze.subject import Subject
from rejuv.offline.recordings.model import DAY, Floats

#: How long a service that slows down, but never fails, is taken to run if left alone.
_LEFT_ALONE = 30 * DAY
_READINGS = 500


@dataclass(frozen=True)
class Course:
    """One life: as it was recorded, and from there on as it is forecast."""

    subject: Subject
    trend: Trend
    #: The recorded part, by age.
    ages: Floats
    values: Floats
    floor_ages: Floats
    floor_values: Floats

    @cached_property
    def length(self) -> float:
        """The age at which it runs out, or for a performance signal is stopped."""
        age, trend, limit = float(self.ages[-1]), self.trend, self.subject.limit
        if limit is None or trend.exhaustion is None:
            return max(_LEFT_ALONE, 3 * age)
        if trend.exhaustion > 0:
            return age + trend.exhaustion
        worn = (self.floor_values - trend.fresh) * math.copysign(1, limit - trend.fresh)
        full = min(abs(limit - trend.fresh), 0.98 * worn.max())
        return float(self.floor_ages[np.argmax(worn >= full)])

    @property
    def stretches(self) -> list[float]:
        """How long lives last against this one: as forecast, and at either end of its interval."""
        trend = self.trend
        if not trend.exhaustion:
            return [1.0] * 4
        ends = (trend.exhaustion_low or 0, trend.exhaustion_high or math.inf)
        short, long = (1 + (end - trend.exhaustion) / self.length for end in ends)
        return [1.0, max(short, 0.5), min(long, 2.0), 1.0]

    def at(self, ages: Floats) -> Floats:
        """Past the record, its last stretch repeats on the forecast floor, teeth and all."""
        end, trend, limit = self.ages[-1], self.trend, self.subject.limit
        window = min(max(trend.at - trend.since, end / 50), end / 2) or self.length
        repeats = np.ceil(np.maximum(ages - end, 0) / window)
        rows = np.searchsorted(self.ages, ages - repeats * window).clip(max=len(self.ages) - 1)
        behind = np.where(repeats > 0, ages - self.ages[rows], 0)
        values: Floats = self.values[rows] + trend.slope * behind
        if limit is None:
            return np.maximum(values, trend.fresh / 1000)
        edge = limit - (limit - trend.fresh) / 1000
        return np.maximum(values, edge) if self.subject.falling else np.minimum(values, edge)

    def lost_work(self, ages: Floats) -> Floats:
        """Seconds at full performance that slowness has cost by each age."""
        if not self.subject.is_performance:
            return np.zeros_like(ages)
        grid = np.append(0, np.geomspace(self.length / 1e7, self.length, 3000))
        onward = self.trend.floor + self.trend.slope * (grid - self.ages[-1])
        recorded = np.interp(grid, self.floor_ages, self.floor_values)
        ratio = np.maximum(
            np.where(grid > self.ages[-1], onward, recorded) / self.trend.fresh, 1e-9
        )
        loss = (1 - (ratio if self.subject.falling else 1 / ratio)).clip(0, 1)
        lost: Floats = np.interp(ages, grid, np.cumsum(loss * np.diff(grid, prepend=0)))
        return lost


@dataclass(frozen=True)
class Replay:
    course: Course
    prices: Prices
    #: The age at which each life was restarted, or infinity.
    restarted_at: Floats
    policy: str
    reports: tuple[PolicyReport, ...]

    def _lives(self, cut_at: Floats | float) -> tuple[Floats, Floats]:
        """The cost and the length, downtime included, of each life if it is cut at that age."""
        course, prices = self.course, self.prices
        stretches = np.array(course.stretches)
        lengths = course.length * stretches
        ages = np.minimum(cut_at, lengths)
        cut, fails = ages < lengths, not course.subject.is_performance
        cost = np.where(cut, prices.of("cold"), prices.failure * fails)
        down = np.where(cut, prices.downtime["cold"], prices.downtime["recovery"] * fails)
        return cost + prices.slowdown * course.lost_work(ages), ages + down

    def cost_rate(self, cut_at: Floats | float) -> float:
        cost, length = self._lives(cut_at)
        return float(cost.sum() / length.sum())

    @property
    def nightly_rate(self) -> float:
        """A nightly restart comes by the clock, however often the service failed that day."""
        cost, length = self._lives(math.inf)
        failures = np.floor((DAY + self.prices.downtime["recovery"]) / length)
        slowness = self.prices.slowdown * self.course.lost_work(np.array([DAY]))[0]
        return float(np.mean(failures * cost) + self.prices.of("cold") + slowness) / DAY

    @property
    def period(self) -> float | None:
        made = self.restarted_at[np.isfinite(self.restarted_at)]
        return float(np.median(made)) if len(made) else None


def replay(course: Course) -> Replay:
    subject = course.subject
    signal = Signal(limit=subject.limit, falling=subject.falling and not subject.is_performance)
    target = Target(
        costs=subject.target.costs, cold=subject.target.cold, signals={subject.signal: signal}
    )
    controller, prices = Controller(target), Prices(target, {})
    now, restarted_at, policy = 0.0, [], "auto"
    after: After = "external"
    reports: tuple[PolicyReport, ...] = ()
    # A slowdown is not known from its first life, as a limit is, and costs little to learn.
    for stretch in course.stretches * (3 if subject.is_performance else 1):
        controller.started(now, after=after)
        ages = _reading_ages(course, stretch)
        for age, value in zip(ages.tolist(), course.at(ages / stretch).tolist(), strict=True):
            if controller.observe(now + age, {subject.signal: value}).action:
                report = controller.report()
                policy, reports = report.policy, report.policies
                restarted_at.append(age)
                now, after = now + age + prices.downtime["cold"], "cold"
                break
        else:
            now += course.length * stretch
            (controller.stopped if subject.is_performance else controller.failed)(now)
            restarted_at.append(math.inf)
            now += prices.downtime["recovery"]
            after = "external" if subject.is_performance else "failure"
    scored = np.array(restarted_at[-len(course.stretches) :])
    return Replay(course, prices, scored, policy, reports)


def _reading_ages(course: Course, stretch: float) -> Floats:
    if not course.subject.is_performance:
        return np.arange(0, course.length * stretch * (1 - 1e-9), course.length / _READINGS)
    # The best age may be seconds or weeks, so readings thin out as the life goes on.
    spacing = float(np.median(np.diff(course.subject.series.times)))
    step = max(spacing, float(course.ages[-1]) / _READINGS / 2)
    even = np.arange(0, min(200 * step, course.length / 2), step)
    return np.append(even, np.geomspace(even[-1] + step, course.length, 2 * _READINGS)[:-1])
