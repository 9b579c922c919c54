"""What `rejuv diagnose` reports: the most telling life's leads, and their history."""

from collections.abc import Mapping, Sequence
from operator import attrgetter

from msgspec import Struct
from msgspec.structs import replace

from rejuv.diagnosis.evidence import Evidence
from rejuv.diagnosis.leads import Lead, leads
from rejuv.diagnosis.onset import Onset, Readings, onset
from rejuv.diagnosis.wording import NOTHING, first_line
from rejuv.store.records import Life

_CLOCK = attrgetter("clock")
_NO_DUMP = "no dump was made: there was no time for it, or the rejuvenation did not get that far"


class Finding(Struct, frozen=True, kw_only=True):
    target: str
    first_line: str
    #: Unix time of the last snapshot, and the target's ages at the first and the last.
    at: float | None = None
    from_age_seconds: float | None = None
    to_age_seconds: float | None = None
    snapshots: int = 0
    leads: tuple[Lead, ...] = ()
    onset: Onset | None = None
    notes: tuple[str, ...] = ()
    dump_output: str | None = None


def merged(older: Evidence, newer: Evidence) -> Evidence:
    """The agent's and an operator's evidence of one life."""
    return replace(
        newer,
        snapshots=sorted((*older.snapshots, *newer.snapshots), key=_CLOCK),
        runtime=sorted((*older.runtime, *newer.runtime), key=_CLOCK),
        output=newer.output or older.output,
        final=older.final or newer.final,
    )


def most_telling(kept: Sequence[Evidence], lives: Sequence[Life]) -> Evidence | None:
    """The newest that has a lead, or else the newest. `kept` is oldest first."""
    by_life: dict[tuple[str, str], Evidence] = {}
    for each in kept:
        older = by_life.pop((each.life, each.identity), None)
        by_life[each.life, each.identity] = merged(older, each) if older else each
    # Growth that the agent has taken its finding back for was a warm-up, say.
    cleared = {life.id for life in lives if not life.finding}
    standing = [e for e in by_life.values() if e.final or e.life not in cleared or not leads(e)]
    telling = [each for each in standing if leads(each)]
    # A life that is under way has less to say than the one before it, which was seen to its end.
    last_two = [life.id for life in lives[-2:] if not lives[-1].ending]
    if len(telling) > 1 and [each.life for each in telling[-2:]] == last_two:
        return telling[-1] if telling[-1].final else telling[-2]
    return next(reversed(telling or standing), None)


def finding(
    target: str, evidence: Evidence | None, lives: Sequence[Life], readings: Mapping[str, Readings]
) -> Finding:
    if not evidence:
        return Finding(target=target, first_line=f"{NOTHING}: it is not seen to age")
    found, snapshots = leads(evidence), evidence.snapshots
    life = next((each for each in lives if each.id == evidence.life), None)
    return Finding(
        target=target,
        first_line=first_line(evidence, found),
        at=evidence.at or None,
        from_age_seconds=snapshots[0].clock - evidence.started if snapshots else None,
        to_age_seconds=snapshots[-1].clock - evidence.started if snapshots else None,
        snapshots=len(snapshots),
        leads=tuple(found),
        onset=onset(found, life, lives, readings) if found and life else None,
        notes=(*evidence.notes.values(), *([_NO_DUMP] if evidence.awaits_dump else ())),
        dump_output=evidence.output or None,
    )
