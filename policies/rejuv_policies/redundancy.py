"""The availability of one unit, a pair or a group: the Markov models of Rinsaka and Dohi.

A unit is robust, then degraded, and from there fails or is rejuvenated; both end in robust.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rejuv_policies import _markov, _numbers
from rejuv_policies._numbers import Floats, ParameterError

__all__ = [
    "Model",
    "Solution",
    "Unit",
    "availability_at",
    "solve",
    "trigger_rate_for",
    "with_trigger_rate",
]

_MAX_STATES = 3000
_MAX_TRANSIENT_STATES = 1000
_MAX_TIMES = 10_000


@dataclass(frozen=True, kw_only=True)
class Unit:
    aging_rate: float
    failure_rate: float
    recovery_rate: float
    rejuvenation_rate: float
    trigger_rate: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Model:
    """One unit, two, or `replicas` of one. The system is up while `needed` of them are.

    A rejuvenation starts only while fewer than `max_down` are down: by default the spare ones,
    or one if none is spare. While two or more are up, a shock at `common_rate` moves each of them
    one step toward failure. Two `units` may have four such rates: for both robust, the first
    degraded, the second degraded, and both degraded.
    """

    units: Sequence[Unit]
    common_rate: float | Sequence[float] = 0.0
    replicas: int | None = None
    needed: int = 1
    max_down: int | None = None


@dataclass(frozen=True)
class Solution:
    availability: float
    unavailability: float
    """Summed over the down states, so it is accurate however small it is."""


# How many units of one kind are robust, degraded, failed and rejuvenating.
_Count = tuple[int, int, int, int]
_State = tuple[_Count, ...]


class _Chain:
    def __init__(self, model: Model, most_states: int = _MAX_STATES) -> None:
        self._units = model.units
        each = _checked_replicas(model)
        self._size = each * len(model.units)
        _numbers.whole("needed", model.needed, least=1, most=self._size)
        spare = max(self._size - model.needed, 1)
        self._max_down = spare if model.max_down is None else model.max_down
        _numbers.whole("max_down", self._max_down, least=1, most=10**9)
        self._common = _checked_common_rate(model)
        states = list(itertools.islice(self._states(each), most_states + 1))
        if len(states) > most_states:
            cause = f"gives more than {most_states:,} states; lower it, or lower max_down"
            raise ParameterError("replicas", cause)
        # In this order every state leads straight to an earlier one.
        states.sort(key=lambda state: sum(2 * worn + out + away for _, worn, out, away in state))
        place = {state: index for index, state in enumerate(states)}
        self.rates = np.zeros((len(states), len(states)))
        for state, index in place.items():
            for after, rate in self._moves(state):
                if rate:
                    self.rates[index, place[after]] += rate
        self.up = np.array([_up(state) >= model.needed for state in states])

    def _states(self, each: int) -> Iterator[_State]:
        def counts(away: int) -> Iterator[_Count]:
            for failed in range(each - away + 1):
                for degraded in range(each - away - failed + 1):
                    yield each - away - failed - degraded, degraded, failed, away

        for aways in itertools.product(
            range(min(each, self._max_down) + 1), repeat=len(self._units)
        ):
            if sum(aways) <= self._max_down:
                for first in counts(aways[0]):
                    yield from (
                        (first, *rest) for rest in itertools.product(*map(counts, aways[1:]))
                    )

    def _moves(self, state: _State) -> Iterator[tuple[_State, float]]:
        up = _up(state)
        may_start = self._size - up < self._max_down
        for kind, (unit, (robust, worn, out, away)) in enumerate(
            zip(self._units, state, strict=True)
        ):
            for after, rate in (
                ((robust - 1, worn + 1, out, away), robust * unit.aging_rate),
                ((robust, worn - 1, out + 1, away), worn * unit.failure_rate),
                ((robust, worn - 1, out, away + 1), worn * unit.trigger_rate * may_start),
                ((robust + 1, worn, out - 1, away), out * unit.recovery_rate),
                ((robust + 1, worn, out, away - 1), away * unit.rejuvenation_rate),
            ):
                yield (*state[:kind], after, *state[kind + 1 :]), rate
        if up >= 2:
            which = state[0][1] + 2 * state[1][1] if len(state) == 2 else 0
            shocked = tuple((0, robust, out + worn, away) for robust, worn, out, away in state)
            yield shocked, self._common[which]


def _up(state: _State) -> int:
    return sum(robust + degraded for robust, degraded, _, _ in state)


def _checked_replicas(model: Model) -> int:
    if len(model.units) not in (1, 2):
        raise ParameterError("units", "give one or two; for more, give one and set replicas")
    for index, unit in enumerate(model.units):
        for key in ("aging_rate", "trigger_rate"):
            _numbers.non_negative(f"units[{index}].{key}", getattr(unit, key))
        for key in ("failure_rate", "recovery_rate", "rejuvenation_rate"):
            _numbers.positive(f"units[{index}].{key}", getattr(unit, key))
    if model.replicas is None:
        return 1
    if len(model.units) != 1:
        raise ParameterError("replicas", "replicas are alike, so give one entry in units")
    _numbers.whole("replicas", model.replicas, least=1, most=_MAX_STATES)
    return model.replicas


def _checked_common_rate(model: Model) -> list[float]:
    rates = _numbers.array("common_rate", model.common_rate, dimensions=None)
    if rates.ndim and (rates.shape != (4,) or len(model.units) != 2):
        raise ParameterError("common_rate", "must be one rate or, with two units, four")
    return [float(rate) for rate in np.broadcast_to(rates, 4)]


def solve(model: Model) -> Solution:
    """The long-run availability."""
    chain = _Chain(model)
    shares = _markov.stationary(chain.rates)
    return Solution(min(float(shares[chain.up].sum()), 1.0), float(shares[~chain.up].sum()))


def availability_at(model: Model, times: ArrayLike) -> tuple[float, ...]:
    """The probability of being up at each time, with every unit robust at time 0."""
    checked = _numbers.array("times", times)
    if len(checked) > _MAX_TIMES:
        raise ParameterError("times", f"may hold {_MAX_TIMES:,} at most, got {len(checked):,}")
    chain = _Chain(model, _MAX_TRANSIENT_STATES)
    down = _markov.transient(chain.rates, checked)[:, ~chain.up].sum(axis=1)
    return tuple(np.maximum(1 - down, 0).tolist())


def with_trigger_rate(model: Model, rate: float) -> Model:
    """The same system with this trigger rate in every unit. At 0 it is never rejuvenated."""
    return replace(model, units=tuple(replace(unit, trigger_rate=rate) for unit in model.units))


def trigger_rate_for(model: Model, target_availability: float) -> float | None:
    """The least trigger rate, the same in every unit, that reaches the target, if any does."""
    _numbers.positive("target_availability", target_availability, most=1)

    def shortfall(rate: float) -> float:
        return solve(with_trigger_rate(model, rate)).unavailability - (1 - target_availability)

    if shortfall(0.0) <= 0:
        return 0.0
    low = 0.0
    # More is not always better in a group, so climb to the first rate that is enough.
    for high in _trigger_rates(model).tolist():
        if shortfall(high) <= 0:
            while high - low > 1e-10 * high:
                middle = (low + high) / 2
                low, high = (low, middle) if shortfall(middle) <= 0 else (middle, high)
            return float(high)
        low = high
    return None


def _trigger_rates(model: Model) -> Floats:
    low = min(unit.failure_rate for unit in model.units) / 100
    high = 1e6 * max(max(unit.failure_rate, unit.rejuvenation_rate) for unit in model.units)
    high = min(high, _numbers.LARGEST)
    return np.geomspace(low, high, math.ceil(4 * math.log10(high / low)) + 1)
