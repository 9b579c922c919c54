"""The Controller: readings and a time in, a Decision out. docs/decisions.md says how it decides."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import inf, isfinite
from statistics import median
from typing import NamedTuple, Self, get_args

import msgspec

from rejuv.config.parse import parse_target
from rejuv.config.settings import SERVICE_SIGNALS, Target
from rejuv.decide import doubt, evidence, follow_up
from rejuv.decide.decision import After, Decision
from rejuv.decide.describe import describe
from rejuv.decide.estimate import lives, prices
from rejuv.decide.estimate.floor.detector import GREATEST
from rejuv.decide.estimate.lives import End
from rejuv.decide.estimate.performance import Performance
from rejuv.decide.estimate.resource import MayRefit, Resource
from rejuv.decide.estimate.trials import Trials
from rejuv.decide.facts import CurrentLife, Facts
from rejuv.decide.planner import Planner
from rejuv.decide.policies.base import Policy
from rejuv.decide.policies.threshold import Threshold
from rejuv.decide.report import PolicyReport, Report

#: A wall clock that moves this much against `now` has been set.
_CLOCK_STEP = 30.0
_MOST_READINGS_HELD = 64
#: None is held back unless the next review or deadline is this many readings away.
_FAR = 1000


class Leeway(NamedTuple):
    ticks: int
    #: Either way from the last reading.
    amount: float


class Controller:
    """Decides for one target. It does no I/O, reads no clock, and is not thread-safe.

    `from_toml`, `started`, `observe`, `failed` and `stopped` are public. The rest is internal.
    """

    def __init__(
        self, target: Target, name: str = "", state: bytes | None = None, repeats: bool = True
    ) -> None:
        """`name` seeds jitter. An unreadable `state` raises ValueError.

        Without `repeats`, an action is called for only while the latest readings call for it.
        """
        self._facts = facts = Facts(target, name, state)
        self._planner = Planner(facts, repeats)
        self._watchers = [
            policy for policy in self._planner.policies if type(policy).observe != Policy.observe
        ]
        #: Rises when a life ends or begins, which is worth saving at once.
        self.revision = 0
        #: Asked before each routine fit, so that a caller with many targets can spread them out.
        self.may_refit: MayRefit | None = None
        self._service: dict[str, float] = {}
        self._decision = self._between_lives()
        self._policy_reports: tuple[PolicyReport, ...] | None = None
        self._slow_gap = 0.0
        # The settings may have changed, so an action that was due must show its cause again.
        facts.memory.lapsed_at = -inf

    @classmethod
    def from_toml(cls, text: str, name: str) -> Self:
        """The Controller for `[targets.NAME]`, which needs no selector and no signal sources."""
        return cls(parse_target(text, name), name)

    def started(self, now: float, after: After = "external") -> None:
        """The target serves again. A life that is still open ends at its last reading."""
        if after not in get_args(After):
            raise ValueError(f"after must be one of {', '.join(get_args(After))}, got {after!r}")
        now, memory = _moment(now), self._facts.memory
        if memory.life and memory.life.assumed and after in ("failure", "external"):
            memory.life = None  # those readings were taken while it was still down
        life = memory.life
        read = life and life.first_seen is not None
        since = memory.now if read and after != "failure" else memory.down_since
        if since is not None and after != "external" and now >= since:
            crashed = not life and memory.ended and memory.ended[-1].end in lives.FAILURES
            outage: prices.Outage = "recovery" if after == "failure" or crashed else after
            prices.record(memory.downtimes, outage, now - since)
        memory.down_since = None
        memory.effect = follow_up.expect(self._facts, now, after, self._planner.forecast.act_at)
        for policy in self._planner.policies:
            policy.restarted(after)
        if after == "warm" and life and not life.counted:
            self._begin(CurrentLife(min(life.born, now), now, warm_count=life.warm_count + 1))
            return
        self._end(End.REPLACED if after == "external" else End.CENSORED, after == "failure")
        self._begin(CurrentLife(now, now))
        if after == "external" and memory.performance:
            memory.performance.forget()

    def restarted_in_place(self, now: float) -> None:
        """As `started`, after a cold hook that kept the process and so may have done nothing."""
        fallback = follow_up.expect_in_place(self._facts)
        self.started(now, after="cold")
        self._facts.memory.effect = self._facts.memory.effect or fallback

    def observe(
        self,
        now: float,
        readings: Mapping[str, float],
        wall: float | None = None,
        limits: Mapping[str, float] | None = None,
    ) -> Decision:
        """Take one tick's readings. Those that are missing or not finite are gaps.

        `wall` is Unix time, and defaults to `now`. `limits` are discovered ones, by signal.
        """
        facts, memory = self._facts, self._facts.memory
        now = _moment(now)
        life = memory.life or self._assume_start(now)
        last = memory.now or 0.0
        gap = now - last
        if life.first_seen is None:
            self._first_reading(life, now)
        elif gap > 0:
            memory.cadence.add(gap)
        else:
            now = last
        memory.now = now
        offset = 0.0 if wall is None or not isfinite(wall) else float(wall) - now
        stale = now >= self._planner.review_at or gap > self._slow_gap
        if abs(offset - memory.wall_offset) > _CLOCK_STEP or stale:
            memory.wall_offset, stale = offset, True
        stale |= self._read(now, readings, limits)
        for policy in self._watchers:
            stale |= policy.observe(readings)
        if memory.effect and memory.effect.open:
            stale |= follow_up.check(facts, memory.effect, now - last)
        if stale:
            self._decision, self._policy_reports = self._planner.decide(), None
            self._slow_gap = 1.5 * facts.gap if self._decision.deadline is not None else inf
            if self._decision.action and memory.effect and memory.effect.open:
                follow_up.hurry(facts, memory.effect, self._decision)
            if self._decision.exhausted and not life.counted:
                self._record(End.WORN_OUT)
                life.counted = True
                self._event(keep_decision=True)
        return self._decision

    def failed(self, now: float, presumed: bool = False) -> None:
        """The target has crashed, been killed or stopped answering.

        `presumed` is for an exit whose cause is unknown. It counts, and the reasons say so.
        """
        self._went_down(_moment(now), failed=True, presumed=presumed)

    def suspect(self, signal: str) -> None:
        """The failure that is about to be reported looks like this resource's running out."""
        if (resource := self._facts.resources.get(signal)) and resource.run:
            resource.run.suspected = True

    def stopped(self, now: float) -> None:
        """The target was stopped on purpose, as for a deploy."""
        self._went_down(_moment(now), failed=False)

    def interrupted(self, failed: bool, presumed: bool = False) -> None:
        """The life ended some time after its last reading, and `now` starts afresh."""
        self._end(End.CENSORED, failed, presumed)
        self._facts.memory.now = self._facts.memory.down_since = None
        self._event()

    def helped(self) -> bool | None:
        """Whether the last rejuvenation left its signal less worn. None until that is known."""
        effect = self._facts.memory.effect
        return effect.helped if effect else True

    def remember(self, age: float, failed: bool, presumed: bool = False) -> None:
        """Add a life from before this Controller."""
        if 0 < age < inf:
            end = End.CRASHED if failed else End.CENSORED
            lives.record(self._facts.memory.ended, float(age), end, presumed)
            self._event(keep_decision=True)

    @property
    def lead_time(self) -> float:
        """Seconds needed before an action can begin, such as a queue or a drain."""
        return self._facts.lead_time

    @lead_time.setter
    def lead_time(self, seconds: float) -> None:
        if 0 <= seconds < inf:
            if seconds > self._facts.lead_time and self._planner.forecast.rate:
                self._planner.review_at = -inf
            self._facts.lead_time = seconds

    def leeway(self, signal: str) -> Leeway:
        """Which of the next ticks can bring no decision, if only `signal` moves in them."""
        facts, decision, plan = self._facts, self._decision, self._planner.plan
        effect = facts.memory.effect
        # A plan that no resource calls for may follow the wall clock.
        pending = decision.action or (plan and not plan.signal) or (effect and effect.open)
        soonest = min(self._planner.review_at, self._planner.forecast.deadline) - facts.now
        steady = self._service.keys() <= {"throughput"} and not facts.slowdown
        is_far = soonest > _FAR * facts.memory.cadence.longest
        if pending or decision.sample_within or not (steady and is_far):
            return Leeway(0, 0.0)
        refits = (one.readings_to_refit for one in facts.resources.values())
        ticks = min([_MOST_READINGS_HELD, *refits])
        resource = facts.resources.get(signal)
        may_move = resource and facts.target.policy != Threshold.name
        return Leeway(int(ticks), resource.leeway if resource and may_move else 0.0)

    def catch_up(
        self,
        times: Sequence[float],
        readings: Mapping[str, float],
        signal: str,
        values: Sequence[float],
    ) -> None:
        """Take ticks that kept within the `leeway`: the last `readings`, but for `signal`."""
        memory = self._facts.memory
        if self._service:
            for now, value in zip(times, values, strict=True):
                moved = {signal: value} if signal in readings else {}
                self.observe(now, {**readings, **moved}, now + memory.wall_offset)
            return
        for before, now in pairwise((self._facts.now, *times)):
            if now > before:
                memory.cadence.add(now - before)
        memory.now = times[-1]
        for name, value in readings.items():
            resource = self._facts.resources.get(name)
            if not (resource and abs(value) < GREATEST):
                continue
            if name == signal:
                for now, each in zip(times, values, strict=True):
                    resource.add(now, each, self.may_refit)
            else:
                resource.repeat(times, value, self.may_refit)

    def report(self) -> Report:
        if self._policy_reports is None:
            policies = self._planner.policies
            self._policy_reports = tuple(r for policy in policies for r in policy.reports())
        return describe(
            self._facts, self._planner, self._decision, self._policy_reports, self._service
        )

    def state(self) -> bytes:
        """All that was learned, and the life under way. What was borrowed is left out."""
        return self._facts.save()

    def evidence(self) -> bytes:
        """This member's own lives and statistics, for the others' `pool`."""
        facts, memory = self._facts, self._facts.memory
        ended = memory.ended[-evidence.SHARED_LIVES :]
        if memory.life and not memory.life.counted and facts.age > 0:
            ended.append(lives.entry(facts.age, End.CENSORED))
        worn = [one for one in facts.resources.values() if one.wearing or one.past.confirmed]
        return msgspec.msgpack.encode(
            evidence.Evidence(
                version=evidence.VERSION,
                ended=ended,
                downtime={outage: median(seen) for outage, seen in memory.downtimes.items()},
                spikes={one.name: one.excursions for one in worn[: evidence.SHARED_RESOURCES]},
                restore=memory.performance.restore if memory.performance else None,
            )
        )

    def pool(self, others: Mapping[str, bytes]) -> None:
        """Replace what is borrowed with the other members' `evidence`, by member."""
        self._facts.borrowed = evidence.borrow(others)
        self._facts.changed()
        self._planner.review_at, self._policy_reports = -inf, None

    def _assume_start(self, now: float) -> CurrentLife:
        """Readings came with no word of a start."""
        memory = self._facts.memory
        memory.effect = None
        return self._begin(CurrentLife(now, now, assumed=memory.down_since is not None))

    def _begin(self, life: CurrentLife) -> CurrentLife:
        facts, memory = self._facts, self._facts.memory
        warm = life.warm_count > 0
        for name, resource in facts.resources.items():
            cut = bool(memory.due and memory.due.signal == name)
            if resource.came_near and resource.past.cut_short:
                memory.trials.spend(doubt.risk(resource, facts))
            resource.begin(warm=warm, from_fresh=not warm, cut=cut)
        if memory.due:
            memory.trials.earn(facts.prices.of("warm" if warm and facts.target.warm else "cold"))
        if memory.performance:
            memory.performance.begin(warm=warm)
        memory.life, memory.now = life, life.resumed
        memory.load.counter = memory.due = memory.lapsed_at = None
        self._event()
        return life

    def _first_reading(self, life: CurrentLife, now: float) -> None:
        life.first_seen = now
        life.born, life.resumed = min(life.born, now), min(life.resumed, now)
        if now - life.resumed > 10 * self._facts.gap:
            for resource in self._facts.resources.values():
                resource.begin(warm=True, from_fresh=False)

    def _read(
        self, now: float, readings: Mapping[str, float], limits: Mapping[str, float] | None
    ) -> bool:
        resources, stale, serving = self._facts.resources, False, False
        for name, value in readings.items():
            if value is None or not -GREATEST < value < GREATEST:
                continue
            if resource := resources.get(name) or self._new_resource(name):
                if limits and (limit := limits.get(name)) != resource.discovered:
                    resource.discover(limit)
                stale |= resource.add(now, float(value), self.may_refit)
            elif name in SERVICE_SIGNALS and self._facts.settings(name).enabled:
                self._service[name], serving = float(value), True
        return self._read_service(now, readings) or stale if serving else stale

    def _new_resource(self, name: str) -> Resource | None:
        if name in SERVICE_SIGNALS or not self._facts.settings(name).enabled:
            return None
        resource = self._facts.resources[name] = self._facts.new_resource(name)
        return resource

    def _read_service(self, now: float, readings: Mapping[str, float]) -> bool:
        facts, memory = self._facts, self._facts.memory
        good = {name: value for name, value in self._service.items() if readings.get(name) == value}
        if "requests" in good:
            memory.load.add(now, now + memory.wall_offset, good["requests"])
        # Latency is preferred, as throughput also falls when demand does.
        name = "latency" if "latency" in self._service else "throughput"
        if good.get(name, 0.0) <= 0 or ("requests" in good and memory.load.rate is None):
            return False
        if not memory.performance or memory.performance.signal != name:
            memory.performance = Performance(name)
        life, wall, load = facts.life, now + memory.wall_offset, memory.load.rate or 0.0
        gap = facts.gap or memory.cadence.usual
        return memory.performance.add(
            good[name], now - life.resumed, wall, gap, load, life.warm_count
        )

    def _went_down(self, now: float, failed: bool, presumed: bool = False) -> None:
        memory = self._facts.memory
        if memory.life:
            last = self._facts.now
            memory.now = max(now, last)
            memory.down_since = now
            # A stop that was asked for is part of the rejuvenation, and no deploy.
            self._end(End.CENSORED if memory.due else End.REPLACED, failed, presumed)
            self._event()

    def _end(self, censored: End, failed: bool, presumed: bool = False) -> None:
        facts, memory = self._facts, self._facts.memory
        if memory.life and not memory.life.counted and (facts.age > 0 or failed):
            restarting = bool(memory.due and not memory.due.urgent and memory.due.signal)
            worn = failed and sum(
                resource.explains_failure(facts.now, facts.gap, restarting)
                for resource in facts.resources.values()
            )
            self._record(End.WORN_OUT if worn else End.CRASHED if failed else censored, presumed)
        memory.life = None

    def _record(self, end: End, presumed: bool = False) -> None:
        memory = self._facts.memory
        lives.record(memory.ended, self._facts.age, end, presumed)
        if end in lives.FAILURES:
            memory.trials = Trials()
        memory.trials.deployed |= end is End.REPLACED
        for policy in self._planner.policies:
            policy.ended(self._facts.age, end in lives.FAILURES)

    def _event(self, keep_decision: bool = False) -> None:
        self.revision += 1
        self._facts.changed()
        self._planner.review_at, self._policy_reports = -inf, None
        if not keep_decision:
            self._decision, self._planner.plan = self._between_lives(), None

    def _between_lives(self) -> Decision:
        policy = self._facts.target.policy
        return Decision(action=None, policy=policy, reason="There are no readings yet.")


def _moment(now: float) -> float:
    if not -GREATEST < now < GREATEST:
        raise ValueError(f"now must be a finite number of seconds, got {now!r}")
    return float(now)
