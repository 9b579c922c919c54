"""The last safe moment to act on a resource, whatever the policies say."""

from math import inf
from typing import NamedTuple

from rejuv.decide.facts import Facts
from rejuv.decide.learn.resource import Resource, Run

#: Seconds that a busy host may need to start a hook.
_REACTION = 2.0
#: The share of a life kept for stopping, lateness and reaction. The least is for a forecast's
#: own error, which does not shrink however quick those are.
_LEAST_ALLOWANCE, _MOST_ALLOWANCE = 0.015, 0.1
_LEAST_READINGS = 8


class Forecast(NamedTuple):
    #: When the limit may be reached, taken cautiously, and when to act so that it is not.
    deadline: float
    act_at: float
    rate: float


NEVER = Forecast(inf, inf, 0.0)


def forecast(resource: Resource, facts: Facts) -> Forecast:
    run = resource.run
    if not run or not 0 < resource.headroom < inf:
        return NEVER
    found = [NEVER]
    if resource.wearing and resource.trend:
        leap, rate = run.leaps[0], resource.fastest
        # The spread also holds any misfit, and noise breaks a slow swing into smaller spikes.
        peaks = min(resource.trend.spread, 2 * resource.peaks)
        # A leak that comes in lumps may bring a greater one than the margin covers.
        lump = 2 * (leap.rise - rate * leap.gap) - rate * margin(resource, facts, rate)
        reached = max(run.value, resource.floor + max(peaks, lump))
        found.append(_forecast(resource, facts, reached, rate))
    if facts.now - run.at <= 5 * facts.gap and (rate := _climb_rate(resource, run, facts.gap)):
        found.append(_forecast(resource, facts, run.value, rate))
    return min(found, key=lambda one: one.act_at)


def _climb_rate(resource: Resource, run: Run, gap: float) -> float:
    """The pace of a steady climb into heights not seen before, which needs no verdict."""
    if len(run.climb) < 3 or (run.count < _LEAST_READINGS and resource.past.life is None):
        return 0.0
    first, middle, last = run.climb[0], run.climb[len(run.climb) // 2], run.climb[-1]
    if not first[0] < middle[0] < run.at:
        return 0.0
    # A step or a spike is steep in one half only.
    earlier = (middle[1] - first[1]) / (middle[0] - first[0])
    later = (last[1] - middle[1]) / (run.at - middle[0])
    rate = min(later, 2 * earlier)
    # Readings can miss the top of a sawtooth by one interval's growth.
    return rate if run.value > run.summit + rate * gap else 0.0


def _forecast(resource: Resource, facts: Facts, reached: float, rate: float) -> Forecast:
    assert resource.run
    deadline = resource.run.at + max(resource.limit - reached, 0.0) / rate
    return Forecast(deadline, deadline - margin(resource, facts, rate), rate)


def margin(resource: Resource, facts: Facts, rate: float) -> float:
    """Seconds before the limit after which the next reading would come too late."""
    # A process leaks on while it is being stopped.
    allowance = facts.prices.downtime["cold"] + facts.memory.cadence.lateness + _REACTION
    life = resource.headroom / rate
    allowance = min(max(allowance, _LEAST_ALLOWANCE * life), _MOST_ALLOWANCE * life)
    return 1.5 * facts.gap + allowance + facts.lead_time
