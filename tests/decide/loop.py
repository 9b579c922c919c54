"""A made-up service and its operator, around one Controller."""

import itertools
import math
import random
from typing import NamedTuple

from rejuv import Controller, Decision
from rejuv.config.parse import parse_target

MIB = 2**20
HOUR, DAY = 3600, 86400
LIMIT = "signals.memory.limit = 1000\n"


def controller(settings="", *, name="web", state=None, repeats=True):
    return Controller(parse_target(f"[targets.web]\n{settings}", "web"), name, state, repeats)


def busy(seed, gap=0.15):
    """The gaps of a sampler on a loaded machine: always uneven, now and then very late."""
    rng = random.Random(seed)
    while True:
        yield gap * rng.uniform(0.8, 1.3) + (rng.uniform(0.2, 0.7) if rng.random() < 0.04 else 0)


class Ending(NamedTuple):
    age: float
    #: None if the run lasted its full time.
    decision: Decision | None


class Loop:
    def __init__(self, settings="", gaps=1.0, now=0.0):
        self.controller = controller(settings)
        self.gaps = itertools.repeat(gaps) if isinstance(gaps, int | float) else gaps
        self.now = self.began = now
        self.controller.started(now, after="external")

    def run(self, readings, until=math.inf, **extra):
        """Feed `readings(age)` until an action is due or the run is `until` old."""
        for gap in self.gaps:
            if self.now + gap - self.began >= until:
                self.now = self.began + until
                return Ending(until, None)
            self.now += gap
            decision = self.controller.observe(self.now, readings(self.now - self.began), **extra)
            if decision.action:
                break
        return Ending(self.now - self.began, decision)

    def restart(self, after="cold", downtime=0.3):
        self.now = self.began = self.now + downtime
        self.controller.started(self.now, after=after)

    def life(self, readings, dies_at):
        """One life, ended by the advice or by a crash."""
        ending = self.run(readings, dies_at)
        if not ending.decision:
            self.controller.failed(self.now)
        self.restart(ending.decision.action if ending.decision else "failure")
        return ending

    def policy(self, name):
        return next(p for p in self.controller.report().policies if p.policy == name)


def leak(life, fresh=100.0):
    """Memory that reaches the limit of `LIMIT` at age `life`."""
    return lambda age: {"memory": fresh + (1000 - fresh) * age / life}


def no_signal(age):
    return {}
