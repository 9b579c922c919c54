"""Rejuvenate at a set age, or on a cron schedule."""

import zlib
from collections.abc import Iterator

from rejuv.config.calendar import Cron
from rejuv.config.units import format_duration
from rejuv.decide.decision import Kind
from rejuv.decide.facts import Facts
from rejuv.decide.policies.base import Plan, Policy
from rejuv.decide.report import PolicyReport


class Periodic(Policy):
    name = "periodic"

    def __init__(self, facts: Facts) -> None:
        super().__init__(facts)
        target = facts.target
        self._cron = Cron(target.cron, target.timezone) if target.cron else None
        self._schedule = (
            f"every {format_duration(target.period)}" if target.period else f'on "{target.cron}"'
        )
        only_warm = target.warm and target.warm.method and not target.has_cold
        self._kind: Kind = "warm" if only_warm else "cold"

    def plans(self) -> Iterator[Plan]:
        facts, life = self.facts, self.facts.life
        # The same delay in every life, so that a period stays a period and replicas stay apart.
        delay = facts.target.jitter * zlib.crc32(facts.name.encode(errors="replace")) / 2**32
        if self._cron:
            # A firing from before the process was watched is not owed.
            since = facts.now if life.first_seen is None else life.first_seen
            offset = facts.memory.wall_offset
            due = self._cron.next_after(since + offset - delay) - offset + delay
        else:
            due = life.resumed + (facts.target.period or 0.0) + delay
        yield Plan(
            policy=self.name,
            due=due,
            kind=self._kind,
            reason=f"The configuration asks for a rejuvenation {self._schedule}",
            numbers={"age_seconds": facts.now - life.resumed, "jitter_seconds": delay},
        )

    def reports(self) -> Iterator[PolicyReport]:
        period = self.facts.target.period
        yield PolicyReport(
            policy=self.name,
            schedule=self._schedule,
            evidence="configured",
            period_seconds=period,
            cost_per_second=self.facts.prices.of(self._kind) / period if period else None,
        )
