"""The last safe moment to act on a resource, whatever the policies say."""

from math import inf
from typing import NamedTuple

from rejuv.config.settings import Cold, Hook
from rejuv.decide.estimate.resource import Resource
from rejuv.decide.facts import Facts

#: Seconds that a busy host may need to start a hook.
_REACTION = 2.0
#: The share of a life kept for stopping, lateness and reaction. The least is for a forecast's
#: own error, which does not shrink however quick those are. A guess gets less than a measurement.
_LEAST_SHARE, _MOST_GUESSED, _MOST_MEASURED = 0.015, 0.1, 0.5
#: The room kept for the next gain of the high-water mark, in gains.
_GAINS = 1.5


class Forecast(NamedTuple):
    #: When the failure level may be reached, taken cautiously, and when to act so that it is not.
    deadline: float
    act_at: float
    rate: float


NEVER = Forecast(inf, inf, 0.0)


def forecast(resource: Resource, facts: Facts) -> Forecast:
    """The soonest that the floor, a climb to new heights, or one more gain would get there."""
    run, past = resource.run, resource.past
    if not run or not 0 < resource.headroom < inf:
        return NEVER
    top = resource.failure_level - overlap(resource, facts)

    def reaching(start: float, rate: float) -> Forecast:
        deadline = run.at + max(top - start, 0.0) / rate
        return Forecast(deadline, deadline - margin(resource, facts, rate), rate)

    found = [NEVER]
    # A limit that others eat into hastens a leak. A restart does nothing for a level bystander.
    shrinking = run.limit_lows.pace(run.at - facts.gap) if resource.wearing else 0.0
    if resource.wearing:
        crest = resource.floor + max(resource.heights, default=0.0)
        found.append(reaching(max(run.value, crest), resource.fastest + shrinking))
    # The rising edge of a tooth like those before it will turn, and the floor's forecast has it.
    tooth = resource.wearing and run.value < resource.floor + past.excursions.greatest
    rate = 0.0 if tooth and not resource.came_near else run.highs.pace(run.at)
    if rate and facts.now - run.at <= 5 * facts.gap:
        found.append(reaching(run.value, rate + shrinking))
    gain = min(_GAINS * max(run.highs.repeated_gain, past.gain), resource.headroom / 2)
    if facts.gap and top - run.value < gain and not resource.outlived:
        found.append(Forecast(run.at + facts.gap, run.at, gain / facts.gap))
    return min(found, key=lambda one: one.act_at)


def margin(resource: Resource, facts: Facts, rate: float) -> float:
    """Seconds before the failure level after which the next reading would come too late.

    A process leaks on while it is drained and stopped.
    """
    life, target = max(resource.headroom / rate, facts.now - facts.life.resumed), facts.target
    known = [*facts.memory.downtimes.get("cold", facts.borrowed.downtimes.get("cold", ()))]
    draining = target.drain.timeout if target.drain else 0.0
    # A measured downtime holds the drain, and a configured one does not.
    if not known and target.cold.downtime != Cold().downtime:
        known = [target.cold.downtime + draining]
    stopping = min(max([draining, *known]), _MOST_MEASURED * life)
    guessed = facts.memory.cadence.lateness + _REACTION + (0 if known else target.cold.downtime)
    # A service that ran on after reaching its failure level has that time in hand already.
    lag = resource.past.ceiling.lag if resource.failure_level < resource.limit else 0.0
    guessed = max(min(guessed, _MOST_GUESSED * life) - lag * life, 0.0)
    allowance = max(stopping + guessed, _LEAST_SHARE * life)
    return 1.5 * facts.gap + allowance + facts.lead_time


def overlap(resource: Resource, facts: Facts) -> float:
    """The room that a restart itself needs. In a reload, new workers start beside the old."""
    reloads = resource.name == "memory" and any(
        map(_reloads, (facts.target.cold, facts.target.warm))
    )
    room = resource.start_up_size if reloads else resource.past.overlap
    return min(room, resource.headroom / 2)


def _reloads(hook: Hook | None) -> bool:
    if hook is None:
        return False
    return bool(hook.signal and hook.signal.name == "SIGHUP") or "reload" in (hook.command or ())
