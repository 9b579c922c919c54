"""What censored lives say about the hazard: a posterior over Weibull shapes.

A hypothesis is a shape and a share of failures that strike at any age. Its overall rate
integrates out in closed form, so a few sums over the lives give the exact posterior.
"""

import math
from collections.abc import Sequence

import numpy as np

from rejuv.decide.estimate.floor.window import median
from rejuv.decide.estimate.lives import End, Floats
from rejuv_policies.dttt import Distribution

#: One failure says nothing of a hazard's shape.
LEAST_FAILURES = 2

_NOT_RISING = {0.5: 0.04, 0.75: 0.08, 1.0: 0.38}
_RISING = {1.5: 0.06, 2.0: 0.11, 2.5: 0.1, 3.0: 0.09, 4.0: 0.07, 6.0: 0.04, 10.0: 0.02, 25.0: 0.01}
_BACKGROUND = {0.0: 0.7, 0.05: 0.12, 0.2: 0.1, 0.8: 0.08}
_SHAPE, _RANDOM, _PRIOR = np.array(
    [(shape, 0.0, prior) for shape, prior in _NOT_RISING.items()]
    + [(k, share, p * q) for k, p in _RISING.items() for share, q in _BACKGROUND.items()]
).T
# The rate's prior is flat in its logarithm; this is that density.
_RATE_PRIOR = math.log(1 / 8)
# How likely it is beforehand that lives are too short to show any failure.
_HARMLESS = math.log(0.3)
_CHANGE, _CHANGE_AT_DEPLOY, _UNLIKE = math.log(2e-4), math.log(0.03), math.log(0.01)


def _cumulative(ages: Floats) -> Floats:
    """Cumulative hazard at unit rate: a row for each age, a column for each hypothesis."""
    column = np.clip(ages, 1e-10, 1e10)[:, None]
    hazard: Floats = column**_SHAPE + _RANDOM * column
    return hazard


def _sums(lives: Floats, failed: Floats, unit: float) -> Floats:
    """Each entry's failures, exposure and log hazard by hypothesis. Sets of lives add up."""
    ages = np.clip(lives[:, 0] / unit, 1e-10, 1e10)
    log_hazard = np.log(_SHAPE * ages[:, None] ** (_SHAPE - 1) + _RANDOM)
    failures = np.broadcast_to(failed[:, None], log_hazard.shape)
    return np.stack((failures, lives[:, 2:] * _cumulative(ages), failures * log_hazard), axis=1)


def _log_posterior(sums: Floats) -> Floats:
    failures, exposure, log_hazard = np.moveaxis(sums, -2, 0)
    joint: Floats = np.log(_PRIOR) + log_hazard - failures * np.log(np.maximum(exposure, 1e-300))
    return joint


def _log_evidence(sums: Floats) -> Floats:
    """How well each set of lives is explained by one unchanging law."""
    failures = sums[:, 0, 0]
    gamma = np.array([math.lgamma(count) if count >= 1 else 0.0 for count in failures.tolist()])
    explained = np.logaddexp.reduce(_log_posterior(sums), axis=-1) + gamma + _RATE_PRIOR
    return np.where(failures >= 1, explained, _HARMLESS)


def _since_change(lives: Floats, sums: Floats) -> int:
    """The first entry after the likeliest change of law, or 0."""
    if len(lives) < 2:
        return 0
    before, after = np.cumsum(sums, axis=0), np.cumsum(sums[::-1], axis=0)[::-1]
    prior = np.where(lives[:-1, 1] == End.REPLACED, _CHANGE_AT_DEPLOY, _CHANGE)
    split = _log_evidence(before[:-1]) + _log_evidence(after[1:]) + prior
    return int(np.append(_log_evidence(after[:1]), split).argmax())


def _alike(members: Floats) -> Floats:
    """The sum over the first member and those that age like it, or the first alone."""
    own, others = members[:1], members[1:]
    while len(others) > 1:
        # Summed afresh for each one left out: subtraction would lose the small exposures.
        rest = np.tensordot(1 - np.eye(len(others)), others, 1) + own
        apart = _log_evidence(others) + _log_evidence(rest) - _log_evidence(rest + others)
        if apart.max() + _UNLIKE <= 0:
            break
        others = np.delete(others, apart.argmax(), axis=0)
    group = others.sum(axis=0, keepdims=True)
    mine, theirs, together = _log_evidence(np.concatenate((own, group, own + group)))
    total: Floats = own[0] if mine + theirs + _UNLIKE > together else own[0] + group[0]
    return total


class Hazard:
    """`members` are tables of lives: this target's first, then those it has borrowed."""

    def __init__(self, members: Sequence[Floats], failures: Sequence[End]) -> None:
        failed = [np.isin(lives[:, 1], failures).astype(float) for lives in members]
        recent = [lives[mask > 0, 0][-8:] for lives, mask in zip(members, failed, strict=True)]
        ages = recent[0] if len(recent[0]) > 1 else np.concatenate(recent)
        #: A typical recent age at failure.
        self.unit = median(ages) if len(ages) else 1.0
        totals, starts = [], []
        for lives, mask in zip(members, failed, strict=True):
            sums = _sums(lives, mask, self.unit)
            starts.append(_since_change(lives, sums))
            totals.append(sums[starts[-1] :].sum(axis=0))
        total = _alike(np.array(totals)) if len(totals) > 1 else totals[0]
        #: How many of the target's own entries predate a change, and so do not count.
        self.forgotten = starts[0]
        self.failures = round(total[0, 0])
        self.borrowed_failures = self.failures - round(totals[0][0, 0])
        self._exposure = np.maximum(total[1], 1e-300)
        posterior = _log_posterior(total)
        self._weights = np.exp(posterior - np.logaddexp.reduce(posterior))

    @property
    def rising(self) -> float:
        """The probability that the hazard rises with age."""
        return float(self._weights[_SHAPE > 1].sum())

    @property
    def shape(self) -> float:
        return math.exp(self._weights @ np.log(_SHAPE))

    @property
    def scale(self) -> float:
        logs = np.log(self._exposure / max(self.failures, 1)) / _SHAPE
        return self.unit * math.exp(self._weights @ logs)

    def predict(self) -> Distribution:
        """The next life's distribution, with all that is still uncertain averaged in."""
        ages = np.geomspace(self.unit / 500, max(self.unit, self.scale) * 4, 240)
        relative = np.log(self._exposure + _cumulative(ages / self.unit)) - np.log(self._exposure)
        survival = np.exp(-self.failures * relative) @ self._weights
        middle = (survival + np.append(1.0, survival[:-1])) / 2
        return Distribution(ages, 1 - survival, np.cumsum(middle * np.diff(ages, prepend=0.0)))


def fit_hazard(members: Sequence[Floats], failures: Sequence[End]) -> Hazard | None:
    """None unless some of the lives that still count ended in one of `failures`."""
    if not any(end in lives[:, 1] for lives in members for end in failures):
        return None
    hazard = Hazard(members, failures)
    return hazard if hazard.failures else None
