"""Whether a resource's forecast may end a life before any reading has borne it out.

A life that the agent ended is censored: it cannot confirm the forecast that ended it. So until
some life has come near the failure level, and again whenever the budget for trials allows, a life
is left to run until it does. A healthy service never gets there, and is left alone for good.
"""

from math import inf

import numpy as np

from rejuv.decide import guard
from rejuv.decide.estimate.resource import Resource
from rejuv.decide.facts import Facts

#: The readings for which a steady rise must go on to need no trial, and if that would be fatal.
_STEADY_READINGS = (100, 20)


def on_trial(resource: Resource, facts: Facts) -> bool:
    """Whether this life runs on until a reading comes near the failure level."""
    past, run = resource.past, resource.run
    if not run or resource.came_near:
        return False
    if past.cut_short and not facts.target.explore:
        return False
    # Where a drain or a queue would outlast the room that a trial leaves, a leak would kill.
    wait = facts.lead_time + (facts.target.drain.timeout if facts.target.drain else 0.0)
    fatal = resource.slope * wait > resource.failure_level - resource.near
    if past.confirmed or (resource.steady and run.count > _STEADY_READINGS[fatal]):
        return past.cut_short > 0 and risk(resource, facts) < facts.memory.trials.credit
    return True


def safe_until(resource: Resource) -> float:
    """The `now` until which this run only goes where an earlier one went, and long outlived.

    So start-up and a collector's teeth draw no forecast, however steep they are.
    """
    run, precedent = resource.run, resource.past.precedent
    return run.began + precedent.age if run and precedent and resource.outlived else -inf


def risk(resource: Resource, facts: Facts) -> float:
    """What a trial may cost: a badly timed restart, or a failure if it overshoots."""
    if resource.failure_level == inf:
        return 0.0
    pace = resource.pace
    needed = guard.overlap(resource, facts) + resource.past.gain
    needed += pace * guard.margin(resource, facts, pace) if pace else 0.0
    if needed > resource.failure_level - resource.near:
        return facts.prices.failure
    excursions = resource.past.excursions
    heights = excursions.greatest + np.array([0.0, resource.failure_level - resource.near])
    near, beyond = excursions.rate_above(heights).tolist()
    return facts.prices.of("cold") + (facts.prices.failure * beyond / near if near else 0.0)
