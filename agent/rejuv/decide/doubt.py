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
#: Room for the greatest sudden rise so far, and for one half as great again.
_SUDDEN_ROOM = 1.5
#: A slow tooth is as tall as so many of the greatest rises from one reading to the next.
_SLOW_TOOTH = 6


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
    # Teeth may shrink as the floor rises, and slow ones are safe to follow up to find out.
    has_slow_teeth = max(resource.heights, default=0.0) > _SLOW_TOOTH * run.steepest
    is_plain = resource.steady and (fatal or not has_slow_teeth)
    if past.confirmed or (is_plain and run.count > _STEADY_READINGS[fatal]):
        return past.cut_short > 0 and risk(resource, facts) < facts.memory.trials.credit
    return True


def runs_to(resource: Resource, facts: Facts) -> float:
    """The height that a reading must reach before a forecast may end this life.

    A collector's teeth shrink as its floor rises. Once a life has shown that, the tall ones of a
    young life are no danger. Room is kept only for what is sudden, late, or not seen in this life.
    """
    if on_trial(resource, facts):
        return resource.near
    run, past = resource.run, resource.past
    if not (run and resource.wearing) or past.late_excursion is None:
        return -inf
    tallest = max(resource.heights, default=0.0)
    known = [past.excursions, *facts.borrowed.spikes.get(resource.name, [])]
    unseen = max(excursions.greatest for excursions in known) - tallest
    room = max(_SUDDEN_ROOM * max(run.jump, past.jump, past.late_excursion), unseen)
    if room >= tallest:
        return -inf
    room += guard.overlap(resource, facts)
    room += resource.slope * guard.margin(resource, facts, resource.slope)
    return min(resource.failure_level - room, resource.near)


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
