"""The forward equations over the completion count too, for policies III and IV.

Only the band of counts that holds any probability is kept. Until that band reaches a threshold,
the life is the same for all thresholds, so each one starts from a saved point of it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rejuv_policies._numbers import Floats
from rejuv_policies.transactions._forward import AGE, Equations
from rejuv_policies.transactions._model import DROPPED, ENDED

# A Runge-Kutta step has four stages, and each can add one completion.
_REACH = 4
# Its region of stability holds a disc of this radius, and the chain's eigenvalues lie in one.
_STABLE = 1.35
_DOOMED = 100


class _Point(NamedTuple):
    first: int
    band: Floats
    """`band[k, m]` is the probability of a queue of k after `first + m` completions."""
    state: Floats
    """The totals and the age; its queue is the one that policy IV is draining."""
    step: float

    @property
    def end(self) -> int:
        return self.first + len(self.band[0])


class Counted:
    def __init__(self, equations: Equations, tick: Callable[[], None]) -> None:
        self._equations, self._tick = equations, tick
        state = equations.fresh()
        band, state[0] = state[: equations.places, None].copy(), 0
        model = equations.model
        first_step = 1e-6 * min(1 / (model.arrival_rate + model.service_rate), equations.wear.scale)
        self._saved = [_Point(0, band, state, first_step)]

    def totals(self, threshold: int, *, wait: bool) -> Floats:
        point = self._last_before(threshold)
        while point.band.size and not self._is_doomed(point):
            point = self._advance(point, threshold, wait)
        state = point.state.copy()
        state[: len(point.band)] += point.band.sum(axis=1)
        return self._equations.finish(state, draining=not point.band.size)

    def _is_doomed(self, point: _Point) -> bool:
        """Idle servers outlive any hazard. Once it dwarfs service, their count is final."""
        model, wear = self._equations.model, self._equations.wear
        fastest = model.arrival_rate + model.service_rate
        return wear.shape > 1 and wear.hazard(float(point.state[AGE])) > _DOOMED * fastest

    def _last_before(self, threshold: int) -> _Point:
        point = self._saved[-1]
        while point.band.size and point.end + _REACH <= threshold and not self._is_doomed(point):
            point = self._advance(point, threshold, wait=False)
            if point.end >= self._saved[-1].end + point.band.shape[1] // 8 + 1:
                self._saved.append(point)
        return next(point for point in reversed(self._saved) if point.end <= threshold)

    def _advance(self, point: _Point, threshold: int, wait: bool) -> _Point:
        self._tick()
        width = point.band.shape[1]
        band = np.zeros((len(point.band), min(width + _REACH, threshold - point.first)))
        band[:, :width] = point.band
        band_slope, state_slope = self._slopes(band, point.state, wait)
        step = min(1.3 * point.step, self._longest_step(point.state[AGE], state_slope[AGE]))
        next_band, next_state = band + step / 6 * band_slope, point.state + step / 6 * state_slope
        for ahead, weight in ((step / 2, step / 3), (step / 2, step / 3), (step, step / 6)):
            band_slope, state_slope = self._slopes(
                band + ahead * band_slope, point.state + ahead * state_slope, wait
            )
            next_band += weight * band_slope
            next_state += weight * state_slope
        kept = np.flatnonzero(np.abs(next_band).sum(axis=0) > ENDED / 10)
        start, end = (int(kept[0]), int(kept[-1]) + 1) if kept.size else (0, 0)
        return _Point(point.first + start, next_band[:, start:end], next_state, step)

    def _longest_step(self, age: float, aging_speed: float) -> float:
        model, wear = self._equations.model, self._equations.wear
        fastest = model.arrival_rate + wear.service_rate(age) + 4 * wear.hazard(age)
        change = wear.scale / wear.shape
        if age < model.slowdown_time:
            change = min(change, model.slowdown_time)
        return float(1 / max(fastest / _STABLE, 30 * aging_speed / change))

    def _slopes(self, band: Floats, state: Floats, wait: bool) -> tuple[Floats, Floats]:
        equations, age = self._equations, float(state[AGE])
        arrival_rate, service_rate = equations.model.arrival_rate, equations.wear.service_rate(age)
        leaving = service_rate * equations.busy + equations.wear.hazard(age) * equations.exposed
        leaving[:-1] += arrival_rate
        band_slope = band * -leaving[:, None]
        band_slope[1:] += arrival_rate * band[:-1]
        served = service_rate * band[1:]
        # Below the threshold the last column is still empty, so nothing leaves by it.
        reaching = served[:, -1].copy()
        served[:, -1] = 0
        band_slope.ravel()[1 : served.size + 1] += served.ravel()
        state_slope = equations.slope(state, True, band.sum(axis=1))
        if wait:
            state_slope[1 : len(reaching)] += reaching[1:]
        else:
            state_slope[equations.places + DROPPED] += reaching @ equations.lengths[:-1]
        return band_slope, state_slope
