"""The forward equations over the queue length. The only module that needs scipy.

A state is the probability of each queue length, then the cycle's totals, then the age.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from rejuv_policies._numbers import Floats
from rejuv_policies.transactions._model import (
    COMPLETED,
    DROPPED,
    ENDED,
    FAILED,
    FULL_TIME,
    TOTALS,
    UPTIME,
    WAITED,
    Model,
    Wear,
)

AGE = -1
# Up to this size a dense Jacobian is the faster.
_DENSE = 200


class Equations:
    def __init__(self, model: Model) -> None:
        self.model, self.wear = model, Wear(model)
        self.places = model.capacity + 1
        self.lengths = np.arange(float(self.places))
        self.busy = np.minimum(self.lengths, 1)
        self.exposed = np.ones(self.places) if model.fails_when_idle else self.busy
        # The slopes of the totals and the age: as they are, times the service rate, and the hazard.
        plain, served, failing = weights = np.zeros((3, len(TOTALS) + 1, self.places))
        plain[UPTIME], plain[FULL_TIME, -1], plain[WAITED] = 1, 1, self.lengths
        served[COMPLETED] = self.busy
        failing[FAILED], failing[DROPPED] = self.exposed, self.lengths
        if model.aging != "time":
            (plain if model.aging == "busy" else served)[AGE] = self.busy
        self._weights = weights

    def fresh(self) -> Floats:
        state = np.zeros(self.places + len(TOTALS) + 1)
        state[0] = 1
        return state

    def totals(self, state: Floats) -> Floats:
        return state[self.places : AGE].copy()

    def slope(self, state: Floats, draining: bool, others: Floats | None = None) -> Floats:
        """`draining` ends the cycle at idle. `others` is more of the queue, moved by the caller."""
        queue, age = state[: self.places], float(state[AGE])
        service_rate, hazard = self.wear.service_rate(age), self.wear.hazard(age)
        slope = np.empty_like(state)
        moving = slope[: self.places]
        np.multiply(queue, -hazard * self.exposed, out=moving)
        # As net flows, so that rounding neither makes nor loses probability.
        upward = self.model.arrival_rate * queue[:-1] - service_rate * queue[1:]
        moving[:-1] -= upward
        moving[1:] += upward
        if draining:
            moving[0] = 0
        parts = self._weights @ (queue if others is None else queue + others)
        slope[self.places :] = np.array((1, service_rate, hazard)).dot(parts)
        if self.model.aging == "time":
            slope[AGE] = 1
        return slope

    def _jacobian(self, state: Floats, draining: bool) -> Floats:
        age, places = float(state[AGE]), self.places
        service_rate, hazard = self.wear.service_rate(age), self.wear.hazard(age)
        jacobian = np.zeros((len(state), len(state)))
        lower = np.arange(places - 1)
        jacobian[lower + 1, lower] = self.model.arrival_rate
        jacobian[lower, lower + 1] = service_rate
        every = np.arange(places)
        jacobian[every, every] = -jacobian.sum(axis=0)[:places] - hazard * self.exposed
        if draining:
            jacobian[0] = 0
        jacobian[places:, :places] = np.tensordot((1, service_rate, hazard), self._weights, 1)
        older = state.copy()
        older[AGE] += 1e-7 * (age + 1e-3 * min(self.wear.scale, self.model.slowdown_time))
        change = self.slope(older, draining) - self.slope(state, draining)
        jacobian[:, AGE] = change / (older[AGE] - age)
        return jacobian

    def _integrate(self, state: Floats, *, draining: bool) -> Any:
        def ended(_: float, state: Floats) -> float:
            return float(state[: self.places].sum()) - ENDED

        def jacobian(_: float, state: Floats) -> Any:
            matrix = self._jacobian(state, draining)
            return matrix if self.places <= _DENSE else sparse.csc_array(matrix)

        ended.terminal = True  # type: ignore[attr-defined]
        model = self.model
        moment = min(1 / (model.arrival_rate + model.service_rate), self.wear.scale)
        tolerance = np.full(len(state), ENDED * (10 if draining else 0.01))
        timed = self.places + np.array([UPTIME, FULL_TIME, WAITED])
        tolerance[timed] *= moment
        tolerance[AGE] *= min(self.wear.scale, model.slowdown_time)
        result = solve_ivp(
            lambda _, state: self.slope(state, draining),
            (0, 1e40 * moment),
            state,
            method="LSODA" if self.places <= _DENSE else "BDF",
            jac=jacobian,
            events=ended,
            dense_output=not draining,
            first_step=1e-6 * moment,
            rtol=1e-6 if draining else 1e-9,
            atol=tolerance,
        )
        if result.status != 1:
            raise ArithmeticError(f"the forward equations did not converge: {result.message}")
        return result

    @cached_property
    def _life(self) -> Any:
        return self._integrate(self.fresh(), draining=False)

    @property
    def never(self) -> Floats:
        return self.totals(self._life.y[:, -1])

    def _at(self, time: float) -> Floats:
        state: Floats = self._life.sol(min(time, self._life.t[-1]))
        return state

    def stop_at(self, time: float) -> Floats:
        """Policy I."""
        state = self._at(time)
        totals = self.totals(state)
        totals[DROPPED] += state[: self.places] @ self.lengths
        return totals

    def drain_from(self, time: float) -> Floats:
        """Policy II."""
        return self.finish(self._at(time), draining=True)

    def finish(self, state: Floats, *, draining: bool) -> Floats:
        """The totals, once every queue in `state` has failed or, if `draining`, emptied."""
        if draining:
            state = np.append(0.0, state[1:])
        if state[: self.places].sum() > 2 * ENDED:
            state = self._integrate(state, draining=draining).y[:, -1]
        return self.totals(state)
