"""When a growing floor will meet its limit, and how sure that is."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from rejuv.decide.estimate.floor.lines import TINY, Line

Z90 = 1.645

# How much of a departure from the line survives to the next point, and the prior for each:
# from plain noise to a random walk, in which the leak itself comes in random amounts.
_MEMORY = np.array([0.0, 0.25, 0.5, 0.7, 0.85, 0.9999])[:, None]
_PRIOR = np.array([0.4, 0.06, 0.04, 0.03, 0.02, 0.45])


class Course(NamedTuple):
    """A floor's expected path from now, with the variances of its parts."""

    floor: float
    slope: float
    floor_variance: float = 0.0
    slope_variance: float = 0.0
    covariance: float = 0.0
    diffusion: float = 0.0  # the variance that future luck adds in each unit of time

    @property
    def slope_margin(self) -> float:
        return Z90 * sqrt(self.slope_variance)

    def exhaustion(self, limit: float) -> tuple[float, float, float]:
        """The time until a rising floor reaches `limit`: soonest, expected and latest."""
        room = max(0.0, limit - self.floor)
        wait = room / self.slope
        variance = self.floor_variance + wait * (
            2 * self.covariance + self.diffusion + wait * self.slope_variance
        )
        margin = Z90 * sqrt(max(variance, 0.0))
        # An error in the slope stretches the wait more than it shortens it.
        skew = min(self.slope_margin / self.slope, 0.8, margin / room if room else 0.0)
        soonest = wait - margin / self.slope / (1 + skew)
        return max(0.0, soonest), wait, wait + margin / self.slope / (1 - skew)

    def scaled(self, size: float, duration: float) -> "Course":
        rate = size / duration
        return Course(
            self.floor * size,
            self.slope * rate,
            self.floor_variance * size * size,
            self.slope_variance * rate * rate,
            self.covariance * size * rate,
            self.diffusion * size * rate,
        )


def course_of(line: Line) -> Course:
    """Refit a line by generalised least squares, averaged over how persistent its noise is."""
    count = len(line.time)
    waits = np.diff(line.time)
    usual_wait = float(waits.sum()) / (count - 1)
    kept = _MEMORY ** np.maximum(waits / usual_wait, 0.25)
    kept = np.concatenate((np.zeros((len(_MEMORY), 1)), kept), axis=1)
    fresh = np.sqrt(1 - kept * kept)
    columns = np.array((np.ones(count), line.time - 1, line.residual))[:, None, :]
    whitened = (columns - kept * np.roll(columns, 1, axis=2)) / fresh
    (oo, ox, oy), (_, xx, xy), (_, _, yy) = np.einsum("imn,jmn->ijm", whitened, whitened)
    determinant = np.maximum(oo * xx - ox * ox, TINY**2)
    level, slope = (xx * oy - ox * xy) / determinant, (oo * xy - ox * oy) / determinant
    unexplained = np.maximum(yy - level * oy - slope * xy, TINY**2)

    freedom = count - 2
    evidence = (
        -np.log(fresh).sum(axis=1) - (np.log(determinant) + freedom * np.log(unexplained)) / 2
    )
    weight = _PRIOR * np.exp(evidence - evidence.max())
    weight[weight < 0.04 * weight.sum()] = 0  # too unlikely to move a 90% interval
    weight /= weight.sum()
    # Widened so that the normal's 90% interval is Student's.
    variance = unexplained / freedom * (1 + 0.9 / freedom + 1.3 / freedom**2) ** 2

    # A random walk starts from where it stands, not from the line.
    last_wait = 1 - float(line.time[-1])
    diffusion = float(variance[-1]) * (1 - float(_MEMORY[-1, 0]) ** 2) / usual_wait
    level_variance, covariance = variance * xx / determinant, -variance * ox / determinant
    level[-1] = line.residual[-1] + slope[-1] * last_wait
    level_variance[-1], covariance[-1] = diffusion * last_wait, 0.0

    mean_level, mean_slope = float(weight @ level), float(weight @ slope)
    level, slope = level - mean_level, slope - mean_slope
    return Course(
        line.level + mean_level,
        line.slope + mean_slope,
        float(weight @ (level_variance + level * level)),
        float(weight @ (variance * oo / determinant + slope * slope)),
        float(weight @ (covariance + level * slope)),
        float(weight[-1]) * diffusion,
    )
