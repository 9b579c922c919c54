"""After a rejuvenation: what effect to expect, and what to learn from the effect that came."""

from statistics import median

from rejuv.decide.decision import After, Decision
from rejuv.decide.effect_check import EffectCheck, grace
from rejuv.decide.facts import Facts
from rejuv.decide.policies.kind import LEAST_RECLAIMED


def expect(facts: Facts, now: float, after: After, guard_acts_at: float) -> EffectCheck | None:
    due = facts.memory.due
    if after not in ("warm", "cold") or not due or not due.signal:
        return None
    return _expect_fall(facts, due.policy, due.signal, after == "warm", guard_acts_at - now)


def expect_in_place(facts: Facts) -> EffectCheck | None:
    """Where no signal called for a cold restart, the most worn one can still show if it came."""
    wearing = [one for one in facts.resources.values() if one.wearing]
    worst = max(wearing, key=lambda one: one.wear, default=None)
    return _expect_fall(facts, "", worst.name, False, 0.0) if worst else None


def _expect_fall(
    facts: Facts, policy: str, signal: str, warm: bool, until_guard: float
) -> EffectCheck | None:
    memory = facts.memory
    resource, performance = facts.resources.get(signal), memory.performance
    # The wait ends when the guard would have acted, had there been no rejuvenation.
    wait = min(grace(facts.target), until_guard) if warm else 0.0
    if resource and (run := resource.run):
        worn = run.value - resource.fresh
        doubt = min(resource.excursions.greatest, worn / 2)
        enough = max(0.1 * worn, 0.001 * abs(run.value))
        # A life that was cut short in start-up, to no avail, does not show a pace of aging.
        in_vain = memory.effect and not memory.effect.warm and memory.effect.helped is False
        pace = 0.0 if in_vain else resource.pace
        return EffectCheck(
            policy, signal, warm, run.value, enough, doubt, resource.limit, wait=wait, pace=pace
        )
    if performance and performance.signal == signal and performance.recent:
        before, doubt = median(performance.recent), 3 * performance.noise
        enough, seen = performance.promise / 4, performance.readings
        return EffectCheck(
            policy, signal, warm, before, enough, doubt, noisy=True, wait=wait, seen=seen
        )
    return None


def check(facts: Facts, effect: EffectCheck, seconds: float) -> bool:
    """Take a tick, and say whether that settled it."""
    resource, performance = facts.resources.get(effect.signal), facts.memory.performance
    if resource and resource.run:
        awaited = effect.warm and effect.readings and not effect.clear
        effect.add(seconds, resource.run.count, resource.run.value)
        if awaited and effect.clear:
            # The run begins here. What came before would pass for an excursion.
            resource.run = None
            resource.begin(warm=True, from_fresh=False)
            resource.add(facts.now, resource.sign * effect.after)
            effect.seen = 1
    elif performance and performance.recent and not resource:
        effect.add(seconds, performance.readings, performance.recent[-1])
    else:
        effect.add(seconds)
    return _learn_from(facts, effect)


def hurry(facts: Facts, effect: EffectCheck, decision: Decision) -> None:
    """Give the verdict now, if the action that is due must not wait for it."""
    if decision.urgent or (decision.signal == effect.signal and not effect.noisy):
        effect.conclude()
        if decision.signal != effect.signal and not effect.warm:
            effect.helped = effect.fall > 0 or not effect.readings
        _learn_from(facts, effect)


def _learn_from(facts: Facts, effect: EffectCheck) -> bool:
    if effect.open:
        return False
    facts.life.warm_failed = effect.warm and not effect.helped
    if (resource := facts.resources.get(effect.signal)) and effect.warm and effect.readings:
        if not resource.past.reclaimed and (resource.past.first_reclaimed or 0.0) < LEAST_RECLAIMED:
            facts.memory.trials.spend(2 * facts.prices.of("cold"))
        resource.reclaim(effect.fall)
    return True
