"""Whether a performance signal is believed to age, and when a restart is worth a try."""

from math import expm1, inf, log
from typing import NamedTuple

import numpy as np

from rejuv.decide.estimate import slowdown
from rejuv.decide.estimate.lives import Floats
from rejuv.decide.estimate.load import DAY
from rejuv.decide.estimate.performance import Columns, Performance
from rejuv.decide.estimate.slowdown import LEAST_PERFORMANCE, LEAST_POINTS, Slowdown
from rejuv.decide.facts import Facts

#: The least fall that is worth a trial restart: within a day where nothing is known of the load,
#: and otherwise. It must have lasted a quarter of the run, unless it is a collapse.
_PLAIN_FALL, _LEAST_FALL, _COLLAPSE = 0.2, 0.05, 0.65
_LASTING_READINGS = 30
#: A restart is a test if its step should be this many times the usual one.
_TELLING = 2.5
#: The standard errors from which a fitted fall is likely, and from which it is certain.
_LIKELY, _CERTAIN = 2.0, 3.0
#: The readings by which the age of a sudden turn is in doubt.
BLUR = 4
#: A fit stands until the readings have grown by this share.
_REFIT = 0.12


class Fall(NamedTuple):
    slowness: float
    seconds: float


class Belief:
    """Keeps `facts.performance_fit` and `facts.slowdown` up to date."""

    def __init__(self, facts: Facts) -> None:
        self._facts = facts
        self._fitted_at = self._looked_at = -inf
        #: A fall within this run that calls for a trial restart.
        self.fall: Fall | None = None

    def restarted(self, signal: Performance, experiment: bool) -> None:
        facts, experiments, fit = self._facts, signal.experiments, self._facts.performance_fit
        expected, readings = None, signal.count
        if experiment and self.fall:
            expected, experiments.lasted = self.fall
        elif experiment and fit and (experiments.evidence or fit.certainty > _CERTAIN):
            age = facts.now - facts.life.resumed - BLUR * facts.gap
            left = (fit.restore or 1.0) ** facts.life.warm_count - fit.loss_at(np.array(age))
            expected = -log(max(float(left), LEAST_PERFORMANCE))
            # Only the readings since half of the loss came show the whole step.
            half = np.interp(
                fit.loss_at(np.array(age)) / 2, np.maximum.accumulate(fit.loss), fit.ages
            )
            readings = min(readings, round(2 * (age - float(half)) / max(facts.gap, 1e-9)))
            # A run that stopped short of a sudden turn has nothing to be relieved of.
            risen = (experiments.last or 0.0) - signal.run_points().slowness.min(initial=inf)
            if risen + self.telling(signal) < expected / 4:
                expected = None
        experiments.restarted(expected, readings, facts.gap)
        self.fall = None

    def update(self, signal: Performance, run: Columns) -> None:
        if self._looked_at == signal.readings:
            return
        facts, fit, experiments = self._facts, self._facts.performance_fit, signal.experiments
        self._looked_at = signal.readings
        if self._contradicted(run):
            signal.forget()
            fit, experiments.evidence = None, min(experiments.evidence, 1.0)
        if not fit or self._is_outdated(signal, fit):
            fit = self._fit(signal)
        likely = fit and experiments.evidence and fit.certainty > _LIKELY
        fall = self._lasting_fall(signal, run, fit) if fit and not likely else None
        if fall and not self.fall:
            fit = self._fit(signal)
        self.fall = fall
        facts.slowdown = fit if fall or likely or experiments.evidence > 1 else None
        if fit and facts.slowdown and fit.restore is not None:
            signal.restore, signal.restore_error = fit.restore, fit.restore_error

    def telling(self, signal: Performance) -> float:
        """The step that would stand out from those at other times."""
        usual = signal.experiments.yardstick(signal.count, self._facts.gap)
        return _TELLING * (usual.error if usual else signal.noise)

    def _fit(self, signal: Performance) -> Slowdown | None:
        self._fitted_at = signal.readings
        self._facts.performance_fit = slowdown.fit(signal.points())
        return self._facts.performance_fit

    def _is_outdated(self, signal: Performance, fit: Slowdown) -> bool:
        new = signal.readings - self._fitted_at
        if self._facts.life.warm_count and fit.restore is None:
            return True
        # While there is doubt, each restart's step is worth a fit of its own.
        if signal.experiments.needs_test and new >= signal.count >= 6:
            return True
        return not 0 <= new < 3 * _REFIT * signal.points().weight.sum()

    def _contradicted(self, run: Columns) -> bool:
        """Whether this run has aged far less than those before it."""
        fit = self._facts.slowdown
        if not fit or len(run.age) < 12 or self.fall:
            return False
        pace, error = fit.own_pace(run)
        return pace < 0.25 - 4 * error and fit.loss_at(run.age[-BLUR:])[0] > _LEAST_FALL / 5

    def _lasting_fall(self, signal: Performance, run: Columns, fit: Slowdown) -> Fall | None:
        """A fall within this run that a restart could be seen to undo, and would pay to."""
        if len(run.age) < LEAST_POINTS:
            return None
        facts, age = self._facts, float(run.age[-1] - run.age[0])
        least = _LEAST_FALL if age > DAY or fit.mean_load else _PLAIN_FALL
        least = min(least, 1 - (facts.target.min_performance or 0.0))
        if fit.certainty < _CERTAIN and age < 2 * DAY:
            least = _COLLAPSE
        shortest = max(_LASTING_READINGS * facts.gap, signal.experiments.patience)
        longer = max(shortest, age / 4)
        for share, seconds, best in ((_COLLAPSE, shortest, 0.0), (least, longer, 0.15)):
            # Where load or the hour is a poor guide, allowing for it can make up a fall.
            fall = min(
                _fall(run, fit.adjusted(run), seconds, best),
                2 * _fall(run, run.slowness, seconds, best),
            )
            loss = -expm1(-max(fall, 0.0))
            pays = facts.prices.slowdown * loss * age > facts.prices.of("cold")
            if loss >= share and pays and (loss >= _COLLAPSE or fall > self.telling(signal) / 2):
                return Fall(fall, seconds)
        return None


def _fall(run: Columns, slowness: Floats, seconds: float, best: float) -> float:
    """How much slower most of the run's last `seconds` were than the `best` share of the rest."""
    late, order = run.age > run.age[-1] - seconds, slowness.argsort()
    if min(run.weight[~late].sum(), run.weight[late].sum()) < 2:
        return 0.0

    def quantile(weight: Floats, share: float) -> float:
        below = weight[order].cumsum()
        return float(slowness[order][below.searchsorted(max(share * below[-1], 1.5))])

    return quantile(run.weight * late, 0.25) - quantile(run.weight * ~late, best)
