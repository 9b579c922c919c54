"""Lives, advice and actions from the store, as one list in order of time."""

from collections.abc import Iterable

from msgspec import Struct

from rejuv.config.units import format_duration
from rejuv.show.page import Tone
from rejuv.show.wording import with_remedy
from rejuv.store.records import Action, Advice, Ending, Life, Outcome

_UNKNOWN = "unknown"


class Event(Struct, frozen=True, kw_only=True, tag_field="event"):
    #: Unix time.
    at: float
    target: str


class LifeEvent(Event, frozen=True, kw_only=True, tag="life"):
    """`at` is its end, or its start while it has no ending."""

    started_at: float
    age_seconds: float
    #: An `Ending`, or "unknown" for an exit that is only presumed to be a failure.
    ending: str | None
    detail: str
    #: The first line of `rejuv diagnose`.
    finding: str | None = None


class AdviceEvent(Event, frozen=True, kw_only=True, tag="advice"):
    kind: str
    policy: str
    reason: str


class ActionEvent(Event, frozen=True, kw_only=True, tag="action"):
    kind: str
    policy: str
    reason: str
    outcome: Outcome | None
    detail: str
    seconds: float


_OUTCOME_TONES: dict[Outcome | None, Tone] = {
    Outcome.SUCCESS: "good",
    Outcome.FAILED: "bad",
    Outcome.INEFFECTIVE: "bad",
}


def timeline(
    lives: Iterable[Life], advice: Iterable[Advice], actions: Iterable[Action]
) -> list[Event]:
    """Oldest first."""
    events: list[Event] = [
        LifeEvent(
            at=life.at + life.age if life.ending else life.at,
            target=life.target,
            started_at=life.at,
            age_seconds=life.age,
            ending=_UNKNOWN if life.ending and life.cause_unknown else life.ending,
            detail=life.detail,
            finding=life.finding or None,
        )
        for life in lives
    ]
    for kind, records in ((AdviceEvent, advice), (ActionEvent, actions)):
        fields = kind.__struct_fields__
        events += (kind(**{name: getattr(record, name) for name in fields}) for record in records)
    return sorted(events, key=lambda event: event.at)


def in_words(event: Event) -> tuple[str, Tone, str]:
    """What happened, in a word or two, its tone, and the particulars."""
    if isinstance(event, AdviceEvent):
        return f"advice: {event.kind}", "warn", f"{event.reason} ({event.policy})"
    if isinstance(event, ActionEvent):
        took = f" Took {format_duration(event.seconds)}" if event.outcome else ""
        took += (f": {with_remedy(event.detail)}" if event.detail else ".") if took else ""
        what = f"{event.kind}: {event.outcome or 'unfinished'}"
        tone = _OUTCOME_TONES.get(event.outcome, "warn")
        return what, tone, f"{event.reason.rstrip('.')} ({event.policy}).{took}"
    assert isinstance(event, LifeEvent)
    finding = f" Finding: {event.finding}" if event.finding else ""
    if not event.ending:
        return "started", "quiet", f"No end is recorded yet.{finding}"
    lived = f"Lived {format_duration(event.age_seconds)}"
    lived += f": {event.detail}" if event.detail else "."
    lived = f"{lived.rstrip('.')}.{finding}" if finding else lived
    if event.ending == Ending.FAILED:
        return "failed", "bad", lived
    if event.ending == _UNKNOWN:
        return "ended, cause unknown", "warn", lived
    return "ended" if event.ending == Ending.UNSEEN else event.ending, "quiet", lived
