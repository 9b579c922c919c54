"""The redundancy model, with its rates estimated from a group's pooled lives."""

import math
from collections.abc import Sequence
from statistics import fmean

from rejuv.config.settings import Target
from rejuv.fleet.shared_lives import SharedLife
from rejuv.fleet.status import Availability
from rejuv.store.records import Ending
from rejuv_policies import dttt, redundancy

History = Sequence[SharedLife]

#: The chain is solved as a dense matrix, in the resident daemon.
_MOST_STATES = 500
_FEWEST_ENDS_FOR_A_SHAPE = 3
_INSTANT, _NEVER = 1e-3, 1e-6


def turn_length(histories: Sequence[History]) -> float | None:
    """How long a rejuvenation keeps a replica out: nine in ten take no longer."""
    downs = sorted(_downs([life for lives in histories for life in lives], Ending.REJUVENATED))
    return downs[int(0.9 * len(downs))] if downs else None


def estimate(
    histories: Sequence[History], members: int, max_down: int, target: Target, window: float
) -> Availability | None:
    """Failures within `window` of each other are taken to have come together."""
    lives = [life for history in histories for life in history]
    unaided = _mean_life_left_alone(lives)
    if unaided is None or not members:
        return None
    failures = sum(life.ending == Ending.FAILED for life in lives)
    rejuvenations = sum(life.ending == Ending.REJUVENATED for life in lives)
    failing = max(failures / (failures + rejuvenations), _NEVER)
    seen = sum(life.age for life in lives) / (failures + rejuvenations)
    # The chain then has the mean life left alone, the mean life seen, and the share that fail.
    degraded = (unaided - seen) / (1 - failing) if rejuvenations else unaided / 2
    degraded = min(max(degraded, 0.01 * unaided), 0.99 * unaided)
    unit = redundancy.Unit(
        aging_rate=1 / (unaided - degraded),
        failure_rate=1 / degraded,
        trigger_rate=(1 / failing - 1) / degraded,
        recovery_rate=_rate(_downs(lives, Ending.FAILED), target.costs.recovery_time),
        rejuvenation_rate=_rate(_downs(lives, Ending.REJUVENATED), target.cold.downtime),
    )
    replicas, max_down = _solvable(members, max_down)
    common, needed = common_rate(histories, window), max(replicas - max_down, 1)
    model = redundancy.Model(
        units=[unit], common_rate=common, replicas=replicas, needed=needed, max_down=max_down
    )
    return Availability(
        with_rejuvenation=redundancy.solve(model).availability,
        without_rejuvenation=redundancy.solve(redundancy.with_trigger_rate(model, 0)).availability,
        replicas=replicas,
        needed=needed,
        lives=failures + rejuvenations,
        recovery_measured=bool(_downs(lives, Ending.FAILED)),
        common_rate=common,
        **vars(unit),
    )


def common_rate(histories: Sequence[History], window: float) -> float:
    """How much more often replicas fail together than they would by chance."""
    histories = [history for history in histories if history]
    failures = sorted(
        (life.began + life.age, member)
        for member, history in enumerate(histories)
        for life in history
        if life.ending == Ending.FAILED
    )
    if len(histories) < 2 or len(failures) < 2:
        return 0.0
    bursts: list[tuple[float, set[int]]] = []
    for when, member in failures:
        if not bursts or when > bursts[-1][0] + window:
            bursts.append((when, set()))
        bursts[-1][1].add(member)
    watched = max(sum(life.age for lives in histories for life in lives) / len(histories), window)
    others_rate = len(bursts) / watched * (1 - 1 / len(histories))
    by_chance = len(bursts) * -math.expm1(-others_rate * window)
    return max(sum(len(struck) > 1 for _, struck in bursts) - by_chance, 0.0) / watched


def _mean_life_left_alone(lives: History) -> float | None:
    ends: list[float] = []
    cut_short: list[float] = []
    for life in lives:
        foreseen = life.spared is not None and life.ending == Ending.REJUVENATED
        age = max(life.age + (life.spared or 0), _INSTANT)
        (ends if foreseen or life.ending == Ending.FAILED else cut_short).append(age)
    if not ends:
        return None
    sample = dttt.Lives(ends, cut_short)
    fit = dttt.fit_weibull(sample) if len(ends) >= _FEWEST_ENDS_FOR_A_SHAPE else None
    # The chain cannot have a falling hazard, and such a fit's mean lies far beyond the data.
    return (fit if fit and fit.shape > 1 else dttt.fit_weibull(sample, shape=1)).mean


def _downs(lives: History, ending: Ending) -> list[float]:
    return [life.down for life in lives if life.ending == ending and life.down is not None]


def _rate(seconds: list[float], guess: float) -> float:
    return 1 / max(fmean(seconds) if seconds else guess, _INSTANT)


def _solvable(members: int, max_down: int) -> tuple[int, int]:
    """The largest part of the group that can be solved, with the same share allowed out."""
    for replicas in range(min(members, 32), 1, -1):
        out = min(max(round(max_down * replicas / members), 1), replicas)
        if sum(math.comb(replicas - away + 2, 2) for away in range(out + 1)) <= _MOST_STATES:
            return replicas, out
    return 1, 1
