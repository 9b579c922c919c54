"""Performance against time since a cold start: straight lines between points."""

import numpy as np
from numpy.typing import ArrayLike

from rejuv_policies import _numbers
from rejuv_policies._numbers import Floats, ParameterError

MAX_POINTS = 100_000


class Curve:
    def __init__(self, times: Floats, values: Floats) -> None:
        self._times, self._values = times, values
        widths = np.diff(times)
        self._slopes = np.append(np.diff(values) / widths, 0.0)
        self._areas = np.append(0.0, np.cumsum(widths * (values[:-1] + values[1:]) / 2))
        self.lowest = float(values[-1])
        # A curve that ends level stays there. Past the end of a falling one, nothing is known.
        self.settles = bool(values[-1] == values[-2])

    @classmethod
    def linear(cls, decay: float) -> "Curve":
        if decay == 0:
            return cls(np.array([0.0, 1.0]), np.ones(2))
        _numbers.positive("decay", decay)
        return cls(np.array([0.0, 1 / decay]), np.array([1.0, 0.0]))

    @classmethod
    def through(cls, pairs: ArrayLike) -> "Curve":
        key = "performance_curve"
        points = _numbers.array(key, pairs, dimensions=2)
        if points.shape[1] != 2 or not 2 <= len(points) <= MAX_POINTS:
            raise ParameterError(key, f"needs 2 to {MAX_POINTS:,} pairs of time and performance")
        times, values = points.T
        if values[0] > 1 or (times[0] == 0 and values[0] != 1):
            raise ParameterError(f"{key}[0]", f"performance starts from 1, got {values[0]:g}")
        for wrong, cause in (
            (np.diff(times) < _numbers.SMALLEST, "times must rise"),
            (np.diff(values) > 0, "performance must not rise"),
        ):
            if wrong.any():
                raise ParameterError(f"{key}[{wrong.argmax() + 1}]", cause)
        if times[0] > 0:
            times, values = np.append(0.0, times), np.append(1.0, values)
        return cls(times, values)

    def first_at(self, performance: Floats) -> Floats:
        """When performance has fallen to this."""
        return self._crossing(performance, np.searchsorted(-self._values, -performance, "left"))

    def last_at(self, performance: Floats) -> Floats:
        """When performance falls below this."""
        return self._crossing(performance, np.searchsorted(-self._values, -performance, "right"))

    def _crossing(self, performance: Floats, after: ArrayLike) -> Floats:
        point = np.maximum(np.asarray(after) - 1, 0)
        slope = self._slopes[point]
        fall = performance - self._values[point]
        time: Floats = self._times[point] + fall / np.where(slope < 0, slope, -np.inf)
        return time

    def supply(self, until: Floats) -> Floats:
        """The integral of performance from time 0."""
        point = np.maximum(np.searchsorted(self._times, until, "right") - 1, 0)
        rest = until - self._times[point]
        area: Floats = self._areas[point] + rest * (
            self._values[point] + rest * self._slopes[point] / 2
        )
        return area
