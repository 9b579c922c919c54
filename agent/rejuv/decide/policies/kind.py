"""Warm or cold, for a policy that says only when."""

from rejuv.decide.decision import Kind
from rejuv.decide.facts import Facts

#: A warm rejuvenation that frees less of the headroom would come round again too soon.
LEAST_RECLAIMED = 0.2


def _may_retry(facts: Facts) -> bool:
    """A warm rejuvenation that freed too little is tried again, at the risk of a wasted life."""
    return facts.memory.trials.credit > facts.prices.of("warm") + facts.prices.of("cold")


def kind_for(signal: str, facts: Facts) -> Kind:
    """Warm, while the wear that it takes away comes cheaper than over a whole pattern."""
    if not facts.target.warm:
        return "cold"
    if not (resource := facts.resources.get(signal)):
        return "warm"
    past, prices = resource.past, facts.prices
    if past.reclaimed:
        shrinking = past.reclaimed[-1] / max(past.reclaimed[-2:][0], 1e-9)
        expected = past.reclaimed[-1] * min(shrinking, 1.0)
    elif past.first_reclaimed is not None and not _may_retry(facts):
        expected = past.first_reclaimed
    else:
        expected = 1.0
    spent = prices.of("cold") + len(past.reclaimed) * prices.of("warm")
    pays = prices.of("warm") * (1 + sum(past.reclaimed)) < spent * expected
    return "warm" if pays and expected >= LEAST_RECLAIMED else "cold"
