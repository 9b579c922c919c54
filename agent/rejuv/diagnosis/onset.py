"""In which life a leak began, and whether a later one is free of it. No I/O and no clock.

A healthy life has no snapshots, so it is judged by the readings that the store has of it.
"""

from collections.abc import Mapping, Sequence
from statistics import median

from msgspec import Struct

from rejuv.diagnosis.leads import Lead
from rejuv.store.records import Ending, Life

#: Each signal's (Unix time, value) pairs in one life.
Readings = Mapping[str, Sequence[tuple[float, float]]]

#: A life that grows at less than this share of the leak's pace does not have the leak.
_SHARE_OF_PACE = 0.25
_FEWEST_READINGS = 8


class Change(Struct, frozen=True, kw_only=True):
    """A life that differs from the one before it."""

    started_at: float
    #: How the one before ended. "stopped" is a restart from outside, such as a deploy.
    after: Ending | None
    #: How long the life without the leak has lasted.
    healthy_seconds: float


class Onset(Struct, frozen=True, kw_only=True):
    #: The start of the first of the lives in a row that have the leak, and their number.
    first_seen_at: float
    lives: int
    #: None unless the life before those was seen to be free of it.
    began: Change | None
    cured: Change | None


def onset(
    leads: Sequence[Lead], life: Life, lives: Sequence[Life], readings: Mapping[str, Readings]
) -> Onset:
    """`life`, one of `lives`, gave the `leads`. `readings` are by the id of a life."""
    lead = next((each for each in leads if each.signal), leads[0])
    # A signal that does not show the leak where it is known to be cannot show its absence.
    if life.id in readings and _shows(lead, readings[life.id]) is False:
        readings = {}

    def has_leak(other: Life) -> bool | None:
        if other.id == life.id or other.finding.startswith(f"{leads[0].resource}: "):
            return True
        return _shows(lead, readings.get(other.id, {}))

    verdicts = [has_leak(each) for each in lives]
    here = next(i for i, each in enumerate(lives) if each.id == life.id)
    healthy = [i for i, verdict in enumerate(verdicts) if verdict is False]
    before = max((i for i in healthy if i < here), default=-1)
    after = min((i for i in healthy if i > here), default=len(lives))
    leaking = [i for i in range(before + 1, after) if verdicts[i]]
    first = leaking[0]

    def change(index: int, free: int) -> Change:
        ending, seconds = lives[index - 1].ending, lives[free].age
        return Change(started_at=lives[index].at, after=ending, healthy_seconds=seconds)

    return Onset(
        first_seen_at=lives[first].at,
        lives=len(leaking),
        began=change(first, before) if before >= 0 else None,
        cured=change(after, after) if after < len(lives) and not any(verdicts[after:]) else None,
    )


def _shows(lead: Lead, readings: Readings) -> bool | None:
    """None if the life was watched for too little time, or too few requests, to tell."""
    points = readings.get(lead.signal or "") or readings.get(
        "memory" if lead.signal == "heap" else ""
    )
    if not points or len(points) < _FEWEST_READINGS:
        return None
    # The first quarter is start-up.
    count = len(points)
    early, late = points[count // 4 : count // 2], points[-(count // 4) :]
    start, end = (median(at for at, _ in part) for part in (early, late))
    expected = lead.per_second * (end - start)
    served = [value for at, value in readings.get("requests", ()) if start <= at <= end]
    if served and lead.per_request and lead.grows_with != "time":
        expected = lead.per_request * (served[-1] - served[0])
    if expected < lead.growth / 2:
        return None
    growth = median(value for _, value in late) - median(value for _, value in early)
    return growth >= _SHARE_OF_PACE * expected
