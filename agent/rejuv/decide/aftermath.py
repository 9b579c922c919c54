"""After a rejuvenation: what relief to expect, and what to learn from the relief that came."""

from statistics import median

from rejuv.decide.decision import After, Decision
from rejuv.decide.facts import Facts
from rejuv.decide.policies.kind import LEAST_RECLAIMED
from rejuv.decide.relief import Relief, grace


def expect(facts: Facts, now: float, after: After, guard_acts_at: float) -> Relief | None:
    memory = facts.memory
    if after not in ("warm", "cold") or not memory.due or not (signal := memory.due.signal):
        return None
    policy, warm = memory.due.policy, after == "warm"
    resource, performance = facts.resources.get(signal), memory.performance
    # The wait ends when the guard would have acted, had there been no rejuvenation.
    wait = min(grace(facts.target), guard_acts_at - now) if warm else 0.0
    if resource and (run := resource.run):
        worn = run.value - resource.fresh
        doubt = min(resource.excursions.greatest, worn / 2)
        enough = max(0.1 * worn, 0.001 * abs(run.value))
        # A life that was cut short in start-up, to no avail, does not show a pace of aging.
        in_vain = memory.relief and not memory.relief.warm and memory.relief.helped is False
        pace = 0.0 if in_vain else resource.pace
        return Relief(
            policy, signal, warm, run.value, enough, doubt, resource.limit, wait=wait, pace=pace
        )
    if performance and performance.signal == signal and performance.recent:
        before, doubt = median(performance.recent), 3 * performance.noise
        enough, seen = performance.promise / 4, performance.readings
        return Relief(policy, signal, warm, before, enough, doubt, noisy=True, wait=wait, seen=seen)
    return None


def check(facts: Facts, relief: Relief, seconds: float) -> bool:
    """Take a tick, and say whether that settled it."""
    resource, performance = facts.resources.get(relief.signal), facts.memory.performance
    if resource and resource.run:
        awaited = relief.warm and relief.readings and not relief.clear
        relief.add(seconds, resource.run.count, resource.run.value)
        if awaited and relief.clear:
            # The run begins here. What came before would pass for an excursion.
            resource.run = None
            resource.begin(warm=True, from_fresh=False)
            resource.add(facts.now, resource.sign * relief.after)
            relief.seen = 1
    elif performance and performance.recent and not resource:
        relief.add(seconds, performance.readings, performance.recent[-1])
    else:
        relief.add(seconds)
    return _learn_from(facts, relief)


def hurry(facts: Facts, relief: Relief, decision: Decision) -> None:
    """Give the verdict now, if the action that is due must not wait for it."""
    if decision.urgent or (decision.signal == relief.signal and not relief.noisy):
        relief.conclude()
        if decision.signal != relief.signal and not relief.warm:
            relief.helped = relief.fall > 0 or not relief.readings
        _learn_from(facts, relief)


def _learn_from(facts: Facts, relief: Relief) -> bool:
    if relief.open:
        return False
    facts.life.warm_failed = relief.warm and not relief.helped
    if (resource := facts.resources.get(relief.signal)) and relief.warm and relief.readings:
        if not resource.past.reclaimed and (resource.past.first_reclaimed or 0.0) < LEAST_RECLAIMED:
            facts.memory.trials.spend(2 * facts.prices.of("cold"))
        resource.reclaim(relief.fall)
    return True
