"""Ask the policies and the guard, and say what to do and when to ask again."""

from math import inf

from msgspec.structs import replace

from rejuv.decide import doubt, guard
from rejuv.decide.decision import Decision
from rejuv.decide.estimate.resource import Resource
from rejuv.decide.facts import Facts
from rejuv.decide.policies import LEARNED, RULES
from rejuv.decide.policies.base import Plan
from rejuv.decide.timing import Timing
from rejuv.decide.wording import outlook

GUARD = "guard"
#: A due action is withdrawn once its cause has been gone for this many readings.
_LAPSE = 30


class Planner:
    def __init__(self, facts: Facts, repeats: bool) -> None:
        self._facts, self._repeats = facts, repeats
        self._timing = Timing(facts)
        wanted = facts.target.policy
        rules = [rule(facts) for rule in RULES if rule.name == wanted]
        #: The learned policies are all kept fitted, followed or not.
        self.policies = rules + [policy(facts) for policy in LEARNED]
        self._followed = [p for p in self.policies if p.name == wanted] or self.policies
        self._guarded = not rules
        #: The plan that comes first, at the moment chosen for it.
        self.plan: Plan | None = None
        #: The guard's forecast, for the resource that it would act on first.
        self.forecast = guard.NEVER
        #: The `now` from which the last decision no longer stands.
        self.review_at = -inf

    def decide(self) -> Decision:
        facts, memory = self._facts, self._facts.memory
        facts.gap = memory.cadence.usual
        for resource in facts.resources.values():
            if resource.stale or resource.aging or resource.wear > 0.5:
                resource.judge()
            resource.runs_to = doubt.runs_to(resource, facts)
        self.plan = self._first_plan()
        forecasts = {resource: self._forecast(resource) for resource in facts.resources.values()}
        pressing = min(forecasts, key=lambda one: forecasts[one][1::-1], default=None)
        self.forecast = forecasts[pressing] if pressing else guard.NEVER
        decision = self._exhaustion() or self._decision(pressing)
        decision = self._held(decision)
        self._arm(decision)
        return decision

    def _forecast(self, resource: Resource) -> guard.Forecast:
        if not self._guarded:
            return guard.NEVER
        forecast = guard.forecast(resource, self._facts)
        if resource.peak < resource.runs_to:
            return forecast._replace(act_at=inf)
        return forecast._replace(act_at=max(forecast.act_at, doubt.safe_until(resource)))

    def _first_plan(self) -> Plan | None:
        """Each model prices one cause, and causes add up: the earliest plan is the cheapest."""
        facts, effect = self._facts, self._facts.memory.effect
        if effect and facts.life.warm_failed:
            reason = f"{effect.signal} is still as worn after a warm rejuvenation"
            return Plan(
                policy=effect.policy, due=facts.now, reason=reason, numbers={}, signal=effect.signal
            )
        on_trial = effect.signal if effect and effect.warm and effect.open else None
        plans = []
        for policy in self.policies:
            for plan in policy.plans():
                if policy not in self._followed:
                    continue  # asked all the same, as one policy's fit may serve another
                if on_trial and (plan.kind == "warm" or plan.signal == on_trial):
                    continue  # the last one has yet to show its worth
                due, words = self._timing.place(plan)
                plans.append(replace(plan, due=due, reason=plan.reason + words))
        return min(plans, key=lambda plan: plan.due, default=None)

    def _exhaustion(self) -> Decision | None:
        for name, resource in self._facts.resources.items():
            if resource.run and resource.room <= 0:
                value, limit = resource.sign * resource.run.value, resource.sign * resource.limit
                return Decision(
                    action="cold",
                    policy=GUARD,
                    reason=f"{name} has run out: it is at {resource.show(resource.run.value)}, "
                    f"and its limit is {resource.show(resource.limit)}.",
                    numbers={"value": value, "limit": limit},
                    signal=name,
                    urgent=True,
                    exhausted=True,
                    deadline=self._facts.now,
                )
        return None

    def _decision(self, pressing: Resource | None) -> Decision:
        facts, plan, forecast = self._facts, self.plan, self.forecast
        deadline = forecast.deadline if forecast.deadline < inf else None
        urgent = forecast.act_at <= facts.now
        if plan and plan.due <= facts.now and not (urgent and plan.kind == "warm"):
            return Decision(
                action=plan.kind,
                policy=plan.policy,
                reason=plan.reason + ".",
                numbers=plan.numbers,
                signal=plan.signal,
                urgent=urgent,
                deadline=deadline,
                sample_within=self._sample_within(),
            )
        if urgent and pressing and pressing.run:
            name, sign = pressing.name, pressing.sign
            left = max(forecast.deadline - facts.now, 0.0)
            return Decision(
                action="cold",
                policy=GUARD,
                reason=f"{outlook(pressing, left)} at worst, too soon to wait any longer.",
                numbers={
                    "value": sign * pressing.run.value,
                    "limit": sign * pressing.failure_level,
                    "wear": pressing.wear,
                    "slope_per_second": sign * forecast.rate,
                    "exhaustion_in_seconds": left,
                },
                signal=name,
                urgent=True,
                deadline=deadline,
            )
        return Decision(
            action=None,
            policy=plan.policy if plan else facts.target.policy,
            reason=f"{plan.reason}." if plan else "Nothing calls for a rejuvenation.",
            numbers=plan.numbers if plan else {},
            deadline=deadline,
            sample_within=self._sample_within(),
        )

    def _sample_within(self) -> float | None:
        facts = self._facts
        left = self.forecast.deadline - facts.now - facts.lead_time
        # Asked for well ahead, and then kept up, so that the cadence never slows near the limit.
        return max(left / 8, 1e-3) if left < max(16 * facts.memory.cadence.longest, 0.0) else None

    def _held(self, decision: Decision) -> Decision:
        """An action stays due until the next start, or until its cause is long gone."""
        facts, memory = self._facts, self._facts.memory
        due = memory.due
        if decision.action:
            memory.lapsed_at = None
            if not due or decision.action == "cold" or due.action == "warm":
                due = decision
        elif due:
            if memory.lapsed_at is None:
                memory.lapsed_at = facts.now
            if facts.now - memory.lapsed_at > max(_LAPSE * facts.gap, facts.age / 10):
                due = memory.lapsed_at = None
        memory.due = due
        return due if due and self._repeats else decision

    def _arm(self, decision: Decision) -> None:
        """Set the readings and the time that will bring the next look."""
        facts, now = self._facts, self._facts.now
        for resource in facts.resources.values():
            if not (run := resource.run):
                continue
            peak, level = run.highs.peak, resource.failure_level
            if decision.urgent or level == inf:
                resource.alert = inf
            elif peak >= level:
                resource.alert = run.value + abs(level - run.value) / 4
            else:
                marks = [mark for mark in (resource.runs_to, resource.near) if mark > peak]
                resource.alert = min([peak + (level - peak) / 6, *marks])
        moments = [self.forecast.act_at, self.plan.due if self.plan else inf]
        ahead = min((moment - now for moment in moments if moment > now), default=inf)
        if ahead > 4 * facts.gap:
            ahead *= 0.7
        if decision.action:
            ahead = min(ahead, max(facts.age / 16, 8 * facts.gap)) if self._repeats else 0.0
        elif facts.memory.due:
            ahead = min(ahead, 8 * facts.gap)
        self.review_at = now + ahead
