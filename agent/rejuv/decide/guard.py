"""The last safe moment to act on a resource, whatever the policies say."""

from math import inf
from typing import NamedTuple

from rejuv.decide.facts import Facts
from rejuv.decide.learn.resource import FULLEST_CACHE, Resource
from rejuv.decide.learn.run import Run

#: Seconds that a busy host may need to start a hook.
_REACTION = 2.0
#: The share of a life kept for stopping, lateness and reaction. The least is for a forecast's
#: own error, which does not shrink however quick those are.
_LEAST_ALLOWANCE, _MOST_ALLOWANCE = 0.015, 0.1
#: The room kept for a leak that comes in lumps, in lumps.
_LUMPS = 1.5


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
        lump = leap.rise - max(rate * leap.gap, run.bounce)
        beyond = max(2 * lump - rate * margin(resource, facts, rate), 0.0)
        reached = max(run.value, resource.floor + peaks + beyond)
        found.append(_forecast(resource, facts, reached, rate))
    if facts.now - run.at <= 5 * facts.gap and (rate := _climb_rate(resource, run, facts.gap)):
        found.append(_forecast(resource, facts, run.value, rate))
    if facts.gap and 0 < resource.room < _leap_ahead(resource, run, facts.gap):
        found.append(Forecast(run.at + facts.gap, run.at, resource.room / facts.gap))
    return min(found, key=lambda one: one.act_at)


def _leap_ahead(resource: Resource, run: Run, gap: float) -> float:
    """How far the resource may rise at once. Stairs look level, so this needs no verdict."""
    past, headroom = resource.past, resource.headroom
    lesser, greater = (run.lump(leap, resource.fresh, gap) for leap in run.leaps)
    if not past.life:
        # A cache may fill in steps too.
        return min(_LUMPS * lesser, (1 - FULLEST_CACHE) * headroom)
    if resource.at_start_up_height:
        return 0.0
    # The greatest may yet come down, so it is believed only as far as earlier lives go.
    lump = max(lesser, past.lump, min(greater - past.spikes.greatest, 4 * past.lump))
    return max(min(_LUMPS * lump, headroom / 2), resource.unread_top)


def _climb_rate(resource: Resource, run: Run, gap: float) -> float:
    """The pace of a steady climb into heights not seen before, which needs no verdict."""
    if len(run.climb) < 3 or resource.starting:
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
