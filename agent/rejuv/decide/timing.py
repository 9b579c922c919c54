"""Move a planned rejuvenation into a maintenance window, or to a quiet hour."""

import math

import numpy as np

from rejuv.config.calendar import Windows
from rejuv.decide.estimate.lives import Floats
from rejuv.decide.estimate.load import DAY, HOUR
from rejuv.decide.facts import Facts
from rejuv.decide.policies.base import Plan

_SLOTS = 48
_SLOT = DAY / _SLOTS
#: How many lives, or days if those are longer, the choice of an hour looks ahead.
_HORIZON = 12


class Timing:
    def __init__(self, facts: Facts) -> None:
        self._facts = facts
        self._windows = Windows(facts.target.windows, facts.target.timezone)
        self._key: object = None
        self._outlook: Floats | None = None

    def place(self, plan: Plan) -> tuple[float, str]:
        """When to act, and a few words for the reason if that is not when the plan says."""
        facts = self._facts
        if plan.period is None or not facts.now < plan.due < facts.now + 15 * DAY:
            return plan.due, ""
        offset = facts.memory.wall_offset
        if not abs(facts.now + offset) < 1e11:  # the calendar ends in the year 9999
            return plan.due, ""
        if self._windows:
            wall, words = self._in_window(plan, plan.period), "the last window before then"
        else:
            wall, words = self._at_quiet_hour(plan, plan.period), "a quiet hour"
        if wall is None or wall - offset < plan.not_before:
            return plan.due, ""
        return wall - offset, f"; moved to {words}"

    def _in_window(self, plan: Plan, period: float) -> float | None:
        facts = self._facts
        wall = facts.now + facts.memory.wall_offset
        ahead = plan.due - facts.now
        caution = 0.9 if facts.target.guard_overrides_window else 0.75
        due = wall + ahead * (caution if plan.firm else 1.0)
        slack = 2 * facts.gap + facts.lead_time + facts.prices.downtime["cold"]
        last = None
        opens, closes = self._windows.span(max(wall, due - 8 * DAY))
        while opens <= due:
            last = max(closes - max(slack, (closes - opens) / 10), opens)
            opens, closes = self._windows.span(closes)
        if last is None or last >= wall + ahead:
            return None
        early = wall + ahead - last
        if not plan.firm:
            return last if early < min(opens - due, period / 2) else None
        # If even a fresh process cannot last until the next window, an early restart buys little.
        return last if opens - last < period or early < period / 2 else None

    def _at_quiet_hour(self, plan: Plan, period: float) -> float | None:
        facts = self._facts
        if period < 3 * HOUR or not facts.memory.load.hourly:
            return None
        wall = facts.now + facts.memory.wall_offset
        key = round(12 * math.log(period)), wall // DAY, len(facts.memory.load.hourly), plan.kind
        if key != self._key:
            self._key, self._outlook = key, self._look_ahead(plan, period)
        if self._outlook is None:
            return None
        due = wall + plan.due - facts.now
        early, late = _reach(plan, period)
        # The slot that began a moment ago stands for now.
        first = math.ceil(max(wall - max(facts.gap, _SLOT / 2), due - early) / _SLOT)
        moments = np.append(np.arange(first, (due + late) // _SLOT + 1) * _SLOT, due)
        outlook = np.interp(moments, np.arange(_SLOTS) * _SLOT, self._outlook, period=DAY)
        lengths = period + moments - due
        costs = self._wear_cost(plan, lengths, period) + _discount(lengths, period) * outlook
        best = int(costs.argmin())
        return None if best == len(moments) - 1 else float(moments[best])

    def _look_ahead(self, plan: Plan, period: float) -> Floats | None:
        """For each time of day, the cost of a rejuvenation then and of the best ones after it.

        The cheapest hour for this one alone may leave the next with only dear ones.
        """
        load, prices = self._facts.memory.load.profile(_SLOTS), self._facts.prices
        if load is None:
            return None
        price = prices.fixed(plan.kind) + prices.by_load(plan.kind) * load
        early, late = _reach(plan, period)
        steps = np.arange(math.ceil((period - early) / _SLOT), int((period + late) / _SLOT) + 1)
        ends = (np.arange(_SLOTS)[:, None] + steps) % _SLOTS
        lengths = steps.astype(float) * _SLOT
        wear, discount = self._wear_cost(plan, lengths, period), _discount(lengths, period)
        outlook, rows = price, np.arange(_SLOTS)
        for _ in range(8):  # policy iteration
            choice = (wear + discount * outlook[ends]).argmin(axis=1)
            system = np.eye(_SLOTS)
            system[rows, ends[rows, choice]] -= discount[choice]
            outlook = np.linalg.solve(system, price + wear[choice])
        return outlook

    def _wear_cost(self, plan: Plan, lengths: Floats, period: float) -> Floats:
        """What aging costs over a life: the square law whose best length is `period`."""
        scale = 0.0 if plan.firm else self._facts.prices.of(plan.kind)
        return scale * (lengths / period) ** 2 * _discount(2 / 3 * lengths, period)


def _reach(plan: Plan, period: float) -> tuple[float, float]:
    """How much earlier and later than planned is worth considering."""
    if plan.firm:
        return min(0.6 * period, DAY), 0.0
    return min(0.4 * period, DAY / 2), min(0.4 * period, DAY / 2)


def _discount(seconds: Floats, period: float) -> Floats:
    factor: Floats = np.exp(-seconds / (_HORIZON * max(period, DAY)))
    return factor
