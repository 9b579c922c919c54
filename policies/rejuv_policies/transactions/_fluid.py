"""The approximation for long lives: at each age the queue is in its M/M/1/K steady state.

What is left is slow, and has the age as its clock, so every total is one cumulative sum.
"""

from typing import NamedTuple

import numpy as np

from rejuv_policies._numbers import Floats
from rejuv_policies.transactions._model import (
    COMPLETED,
    COUNTING,
    DROPPED,
    ENDED,
    FAILED,
    UPTIME,
    WAITING,
    Model,
    Policy,
    Wear,
)

_NODES = 2500


class _Queue(NamedTuple):
    busy: Floats
    full: Floats
    length: Floats
    time_to_idle: Floats


def _steady_queue(model: Model, service_rate: Floats) -> _Queue:
    capacity, places = model.capacity, model.capacity + 1
    # The formulas are 0/0 at a load of 1, and an overloaded queue mirrors an underloaded one.
    log_load = np.log(model.arrival_rate / service_rate)
    over = log_load > 0
    fall = -np.maximum(np.abs(log_load), 1e-4 / places)
    gap, span = -np.expm1(fall), -np.expm1(places * fall)
    near, far = gap / span, gap / span * np.exp(capacity * fall)
    distance = np.exp(fall) / gap - places * np.exp(places * fall) / span
    signed = np.where(over, np.minimum(-fall, 100 / places), fall)
    passages = np.exp(signed) * np.expm1((2 * capacity + 1) * signed) / np.expm1(signed)
    passages -= (2 * capacity + 1) * np.exp(places * signed)
    return _Queue(
        busy=np.where(over, 1 - far, np.exp(fall) * -np.expm1(capacity * fall) / span),
        full=np.where(over, near, far),
        length=np.where(over, capacity - distance, distance),
        time_to_idle=passages / (np.expm1(signed) * np.expm1(places * signed) * service_rate),
    )


def _running(steps: Floats) -> Floats:
    return np.insert(np.cumsum(steps, axis=-1), 0, 0, axis=-1)


def _columns_at(places: Floats, known: Floats, rows: Floats) -> Floats:
    return np.array([np.interp(places, known, row) for row in rows])


class Fluid:
    """A life with no rejuvenation, from which every policy's cycle is cut."""

    def __init__(self, model: Model) -> None:
        self._model, self._wear = model, Wear(model)
        ages = self._age_grid()
        widths = np.diff(ages)
        hazard = np.diff((ages / self._wear.scale) ** self._wear.shape) / widths
        rates = self._rates(ages[:-1] + widths / 2, hazard)
        if model.aging == "time":
            risk = rates[FAILED] * widths
            alive = np.exp(-_running(risk))
            uptime = alive[:-1] * widths * _mean_survival(risk)
            totals, self.times = _running(rates * uptime), ages
        else:
            # These ages are expectations over failed lives too, so they slow as survival falls.
            speed = rates[COMPLETED]
            if model.aging == "busy":
                speed = speed / self._wear.service_rate(ages[:-1] + widths / 2)
            ages, totals = _until_certain_failure(ages, _running(rates * widths / speed))
            alive = 1 - totals[FAILED]
            risk = -np.log1p(-np.diff(totals[FAILED]) / alive[:-1])
            self.times = _running(np.diff(totals[UPTIME]) / (alive[:-1] * _mean_survival(risk)))
        self.never: Floats = totals[:, -1]
        kept = max(int(np.count_nonzero(alive > ENDED)), 2)
        middles = (ages[: kept - 1] + ages[1:kept]) / 2
        self.times = self.times[:kept]
        throughput = self._rates(middles, np.zeros_like(middles))[COMPLETED]
        #: The completions of a life that has lasted until each of `times`.
        self.counts = _running(throughput * np.diff(self.times))
        self._path = np.vstack((totals, ages))[:, :kept]

    def _age_grid(self) -> Floats:
        model, wear = self._model, self._wear
        least_busy = _steady_queue(model, np.array([float(model.service_rate)])).busy[0]
        # No life outlasts this cumulative hazard.
        most = {"time": 30 / least_busy, "busy": 1.01, "workload": 1.01 * model.service_rate}
        end = wear.scale * most[model.aging] ** (1 / wear.shape)
        ages = np.geomspace(1e-6 * min(end, wear.scale, model.slowdown_time), end, _NODES)
        if model.slowest_service_rate < model.arrival_rate < model.service_rate:
            # Where service falls behind arrivals, everything changes within a short span.
            slowing = model.service_rate - model.slowest_service_rate
            saturation = model.slowdown_time * (model.service_rate - model.arrival_rate) / slowing
            near = np.geomspace(1e-6, 0.3, 150)
            ages = np.concatenate((ages, saturation * (1 - near), saturation * (1 + near)))
        return np.union1d(0.0, ages[ages <= end])

    def _rates(self, ages: Floats, hazard: Floats) -> Floats:
        """How fast each total grows in a living server."""
        service_rate = self._wear.service_rate(ages)
        queue = _steady_queue(self._model, service_rate)
        failing = hazard if self._model.fails_when_idle else hazard * queue.busy
        uptime, completing = np.ones_like(ages), service_rate * queue.busy
        return np.array(
            [failing, uptime, queue.full, hazard * queue.length, queue.length, completing]
        )

    def thresholds(self, policy: Policy) -> Floats:
        """Those worth trying, in rising order."""
        if policy in COUNTING:
            return np.unique(np.maximum(self.counts.round(), 1))
        return self.times[1:]

    def totals(self, policy: Policy, thresholds: Floats) -> Floats:
        """One column of totals for each threshold."""
        model = self._model
        path = _columns_at(
            thresholds, self.counts if policy in COUNTING else self.times, self._path
        )
        totals, ages = path[:-1], path[-1]
        alive = np.maximum(1 - totals[FAILED], ENDED)
        queue = _steady_queue(model, self._wear.service_rate(ages))
        if policy == "I":
            totals[DROPPED] += alive * queue.length
        elif policy == "III":
            left_behind = queue.length - model.capacity * queue.full
            totals[DROPPED] += alive * left_behind / np.maximum(1 - queue.full, ENDED)
        if policy not in WAITING:
            return totals
        # A short wait for idle runs at this age's rates. A long one is the rest of the life.
        rest = np.maximum(self.never[:, None] - totals, 0)
        stuck = queue.time_to_idle / (queue.time_to_idle + rest[UPTIME] / alive)
        hazard = self._wear.hazard(ages)
        draining = self._rates(ages, hazard) / queue.busy
        draining[FAILED], draining[UPTIME] = hazard, 1
        waited: Floats = totals + stuck * (stuck * rest + (1 - stuck) * rest[UPTIME] * draining)
        return waited


def _mean_survival(risk: Floats) -> Floats:
    """Over a step in which survival falls from 1 to exp(−risk)."""
    least = np.maximum(risk, 1e-300)
    return -np.expm1(-least) / least


def _until_certain_failure(ages: Floats, totals: Floats) -> tuple[Floats, Floats]:
    """Cuts the grid where no life is left, with more nodes on the way there."""
    failed = totals[FAILED]
    levels = 1 - np.geomspace(0.3, ENDED, 200)
    early = failed < levels[0]
    late = _columns_at(levels, failed, np.vstack((totals, ages)))
    return np.append(ages[early], late[-1]), np.hstack((totals[:, early], late[:-1]))
