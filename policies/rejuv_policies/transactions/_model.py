"""The server, and what is measured over one cycle of it."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeVar, get_args

import numpy as np

from rejuv_policies import _numbers
from rejuv_policies._numbers import Floats, ParameterError

Aging = Literal["time", "busy", "workload"]
Policy = Literal["I", "II", "III", "IV"]
Objective = Literal["availability", "loss"]
Method = Literal["auto", "exact", "approximate"]

COUNTING: tuple[Policy, ...] = ("III", "IV")
WAITING: tuple[Policy, ...] = ("II", "IV")
# A cycle is followed until only this much probability is left in it.
ENDED = 1e-12
# What a cycle adds up.
TOTALS = FAILED, UPTIME, FULL_TIME, DROPPED, WAITED, COMPLETED = range(6)

_Age = TypeVar("_Age", float, Floats)


def check_choice(key: str, value: str, choices: object) -> None:
    if value not in get_args(choices):
        raise ParameterError(key, f"{value!r} is not one of {', '.join(get_args(choices))}")


@dataclass(frozen=True, kw_only=True)
class Model:
    """`slowdown_time` and `mttf` are ages: times, busy times or completions, as `aging` says."""

    arrival_rate: float
    capacity: int
    service_rate: float
    slowest_service_rate: float
    slowdown_time: float
    mttf: float
    failure_shape: float
    recovery_time: float
    rejuvenation_time: float
    aging: Aging = "time"
    fails_when_idle: bool = False

    def __post_init__(self) -> None:
        for key in ("arrival_rate", "service_rate", "slowdown_time", "mttf"):
            _numbers.positive(key, getattr(self, key), least=1e-15, most=1e15)
        _numbers.non_negative(
            "slowest_service_rate", self.slowest_service_rate, most=self.service_rate
        )
        _numbers.positive(
            "slowest_service_rate", self.slowest_service_rate, least=1e-9 * self.service_rate
        )
        _numbers.whole("capacity", self.capacity, least=1, most=10**9)
        _numbers.positive("failure_shape", self.failure_shape, least=0.5, most=50)
        _numbers.non_negative("recovery_time", self.recovery_time)
        _numbers.non_negative("rejuvenation_time", self.rejuvenation_time)
        check_choice("aging", self.aging, Aging)


class Wear:
    """The service rate and the hazard at an age."""

    def __init__(self, model: Model) -> None:
        self.shape = model.failure_shape
        self.scale = model.mttf / math.gamma(1 + 1 / self.shape)
        # Past this relative age, failure outruns every other event ten million times over.
        events = (model.arrival_rate + model.service_rate) * self.scale
        self._oldest: float = (1e7 * max(events, 1)) ** (1 / max(self.shape - 1, 0.5))
        self._slowest, self._slowed_at = model.slowest_service_rate, model.slowdown_time
        self._slowing = (model.service_rate - self._slowest) / self._slowed_at

    def service_rate(self, age: _Age) -> _Age:
        left = self._slowed_at - age
        return self._slowest + self._slowing * left * (left > 0)

    def hazard(self, age: _Age) -> _Age:
        # A falling hazard is infinite at age 0.
        if isinstance(age, float):
            relative = min(max(age / self.scale, 1e-14), self._oldest)
        else:
            relative = np.clip(age / self.scale, 1e-14, self._oldest)
        hazard: _Age = self.shape / self.scale * relative ** (self.shape - 1)
        return hazard


@dataclass(frozen=True)
class Outcome:
    threshold: float | None
    """A time for policies I and II, a count for III and IV. None means never."""
    availability: float
    unavailability: float
    loss_probability: float
    response_time: float
    """An upper bound on the mean: it includes the waiting of transactions later dropped."""
    failure_probability: float
    """That a cycle ends in failure."""
    uptime: float
    """Of a cycle, on average."""
    exact: bool


class Measures(NamedTuple):
    availability: Floats
    unavailability: Floats
    loss_probability: Floats
    response_time: Floats


def measures(model: Model, totals: Floats) -> Measures:
    """From one cycle's totals, or from columns of them."""
    failed = np.clip(totals[FAILED], 0, 1)
    down = failed * model.recovery_time + (1 - failed) * model.rejuvenation_time
    cycle = totals[UPTIME] + down
    lost_time = down + np.maximum(totals[FULL_TIME] + totals[DROPPED] / model.arrival_rate, 0)
    served = totals[COMPLETED] > 0
    response = totals[WAITED] / np.where(served, totals[COMPLETED], 1)
    return Measures(
        totals[UPTIME] / cycle,
        down / cycle,
        np.minimum(lost_time / cycle, 1),
        np.where(served, response, 1 / model.service_rate),
    )


def outcome(model: Model, threshold: float | None, totals: Floats, *, exact: bool) -> Outcome:
    availability, unavailability, loss, response = map(float, measures(model, totals))
    failed, uptime = min(max(float(totals[FAILED]), 0.0), 1.0), float(totals[UPTIME])
    return Outcome(threshold, availability, unavailability, loss, response, failed, uptime, exact)
