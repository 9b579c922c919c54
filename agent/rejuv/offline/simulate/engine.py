"""Run one policy through one world, a life at a time, and add up what it costs."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from typing import Literal

from rejuv.decide.decision import After, Kind
from rejuv.errors import InputError
from rejuv.offline.simulate.life import SimulatedLife
from rejuv.offline.simulate.world import World

Ending = Kind | Literal["failure", "external"]

_MAX_FAILURES = 100_000
_FIRST_LOOK_TICKS = 400


class Policy:
    """Never acts. Other policies override what they need."""

    def started(self, now: float, after: After) -> None:
        """The service serves again."""

    def ended(self, now: float, how: Ending) -> None:
        """The service stops serving."""

    def due(self, start: float) -> float:
        """When the clock alone calls for a cold restart of a life that began at `start`."""
        return math.inf

    def trigger(self, life: SimulatedLife, until: float) -> tuple[float, Kind] | None:
        """The first action that the readings call for. Asked again, further on, if none."""
        return None


@dataclass
class Outcome:
    cost: float = 0.0
    failures: int = 0
    warm: int = 0
    cold: int = 0
    downtime: float = 0.0
    longest_life: float = 0.0


def run(world: World, policy: Policy, *, give_up_above: float = math.inf) -> Outcome:
    """`give_up_above` spares a search the rest of a run that has already lost."""
    deploy_times = [deploy.at for deploy in world.scenario.deploys] + [math.inf]
    agings = [1.0] + [deploy.aging for deploy in world.scenario.deploys]
    outcome = Outcome()
    least_look = _FIRST_LOOK_TICKS * world.scenario.interval
    now, look, release = 0.0, least_look, 0
    life = SimulatedLife(world)
    how: Ending = "external"
    while now < world.duration and outcome.cost <= give_up_above:
        policy.started(now, how)
        end, how = _live(life, policy, min(deploy_times[release], world.duration), look)
        policy.ended(end, how)
        look = max(least_look, 1.5 * (end - now))
        outcome.longest_life = max(outcome.longest_life, end - now)
        outcome.cost += world.target.costs.slowdown * life.lost_work(end)
        now = min(end + world.downtime["cold" if how == "external" else how], world.duration)
        _charge(outcome, world, how, end, now)
        previous, release = release, bisect_right(deploy_times, now)
        if how == "warm" and release != previous:
            how = "external"
        if how == "warm":
            life.rejuvenate_warm(end, now)
        else:
            life = life.successor(end, now, agings[release])
    return outcome


def _live(
    life: SimulatedLife, policy: Policy, stopped_at: float, look: float
) -> tuple[float, Ending]:
    """When and how a life ends. Its length is unknown, so look ever further ahead."""
    last: tuple[float, Ending] = (stopped_at, "external")
    if (due := policy.due(life.start)) < last[0]:
        last = (due, "cold")
    if life.crashes_at < last[0]:
        last = (life.crashes_at, "failure")
    while True:
        until = min(life.start + look, last[0])
        if (exhausted := life.runs_out_at(until)) <= until:
            until, last = exhausted, (exhausted, "failure")
        # A reading at the very moment of the end comes too late.
        if action := policy.trigger(life, math.nextafter(until, 0)):
            return action
        if until == last[0]:
            return last
        look *= 4


def _charge(outcome: Outcome, world: World, how: Ending, end: float, resumed: float) -> None:
    if how == "external":
        return  # A deploy is the same for every policy, and would only blur their ratio.
    costs, work = world.target.costs, world.work_between(end, resumed)
    outcome.downtime += resumed - end
    if how == "warm":
        outcome.warm += 1
        outcome.cost += costs.planned * work
    elif how == "cold":
        outcome.cold += 1
        outcome.cost += costs.planned * work + costs.restart
    else:
        outcome.failures += 1
        outcome.cost += costs.unplanned * work + costs.failure
        if outcome.failures > _MAX_FAILURES:
            raise InputError(
                f"the service fails more than {_MAX_FAILURES:,} times in one run; "
                "let it live longer, set max_duration, or lower --days"
            )
