"""After a rejuvenation: what relief to expect, and what to learn from the relief that came."""

from statistics import median

from rejuv.decide.decision import After
from rejuv.decide.facts import Facts, Life
from rejuv.decide.learn.performance import Performance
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
        doubt = resource.past.spikes.greatest
        enough = max(0.1 * worn, 0.001 * abs(run.value))
        return Relief(policy, signal, warm, run.value, enough, doubt, resource.limit, wait=wait)
    if performance and performance.signal == signal and performance.recent:
        before, doubt = median(performance.recent), 3 * performance.noise
        enough, seen = performance.promise / 4, performance.readings
        return Relief(policy, signal, warm, before, enough, doubt, noisy=True, wait=wait, seen=seen)
    return None


def check(facts: Facts, relief: Relief, life: Life, seconds: float, urgent: bool) -> bool:
    """Take a tick, and say whether that settled it."""
    resource, performance = facts.resources.get(relief.signal), facts.memory.performance
    if urgent:
        relief.wait = 0.0
    if resource and resource.run:
        awaited = relief.warm and relief.readings and not relief.clear
        relief.add(seconds, resource.run.count, resource.run.value)
        if awaited and relief.clear:
            # The run begins here. What came before would pass for a spike.
            resource.begin(warm=True, from_fresh=False)
            resource.add(facts.now, resource.sign * relief.after)
            relief.seen = 1
    elif performance and performance.recent and not resource:
        relief.add(seconds, performance.readings, performance.recent[-1])
    else:
        relief.add(seconds)
    if relief.open:
        return False
    life.warm_failed = relief.warm and not relief.helped
    if resource and relief.warm and relief.readings:
        resource.reclaim(relief.fall)
    elif performance and not resource and not life.warm_failed:
        _learn_from(facts, relief, performance)
    return True


def _learn_from(facts: Facts, relief: Relief, performance: Performance) -> None:
    performance.incurable = None if relief.clear else relief.before
    # Fresh, and still far slower than it was: what was learned no longer holds.
    if changed := not (relief.clear or relief.warm) and (facts.performance or 1.0) < 0.5:
        performance.forget()
    proven = bool(relief.helped) and not changed
    if changed or proven > performance.proven:
        facts.slowdown = facts.performance_fit = None
    performance.proven = proven
