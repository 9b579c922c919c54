"""What `status`, `explain` and `history` print."""

import itertools
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from rejuv.config.units import counted, format_duration
from rejuv.show import score, wording
from rejuv.show.answers import answers
from rejuv.show.layout import Toned, bold, columns, labelled, paint, table, wrap
from rejuv.show.page import Tone
from rejuv.show.status import AgentStatus, TargetStatus
from rejuv.show.timeline import Event, in_words

_LONGEST_SIGNAL_NAME = 10
_MOST_FAILURES_LISTED = 10
_MOST_QUIET_ROWS = 3


def status(
    agent: AgentStatus, width: int, *, with_signals: bool = False, every_row: bool = False
) -> Iterator[str]:
    targets = sorted(agent.targets, key=wording.urgency)
    yield from wrap(wording.agent_summary(agent), width)
    if agent.listen:
        yield from labelled("status page", f"http://{agent.listen}/", None, width)
    yield from _notes(wording.agent_notes(agent), width)
    yield ""
    if not targets:
        yield "No targets are configured."
        return
    folded = {} if with_signals or every_row else _uneventful(targets)
    if shown := [target for target in targets if target.name not in folded]:
        headings = ("TARGET", "MODE", "STATE", "AGE", "WEAR", "RUNS OUT", "NEXT")
        heading, *rows = table(headings, map(_row, shown), width)
        yield heading
        for target, row in zip(shown, rows, strict=True):
            yield row
            yield from _notes(wording.notes(target), width, indent=2)
    for target in targets if with_signals else ():
        yield from ("", *title(target, width), *signal_table(target, width))
    if folded:
        yield from _folded(list(folded.values()), bool(shown), width)


def _uneventful(targets: Sequence[TargetStatus]) -> dict[str, TargetStatus]:
    """Those with nothing to tell, or only what many others tell too, by name."""
    unread = Counter(signal for target in targets for signal in target.problems)
    quiet = [
        target
        for target in targets
        if wording.condition(target) in ("unreadable", "paused", "learning", "stable")
        and wording.next_action(target) == wording.NOTHING
        and not wording.last_action_went_wrong(target)
        and all(unread[signal] > _MOST_QUIET_ROWS for signal in target.problems)
    ]
    # By mode, so that the one service that is enforced stays in sight.
    modes = Counter(target.mode for target in quiet)
    return {target.name: target for target in quiet if modes[target.mode] > _MOST_QUIET_ROWS}


def _folded(targets: Sequence[TargetStatus], after_rows: bool, width: int) -> Iterator[str]:
    tally = Counter(map(wording.condition, targets)).items()
    states = ", ".join(f"{count:,} {name}" for name, count in tally)
    many = f"{len(targets):,} more" if after_rows else counted(len(targets), "target")
    yield from wrap(f"{many}, not seen to age: {states} (--all lists them)", width, hang=2)
    for signal, count in Counter(name for one in targets for name in one.problems).items():
        first = next(target for target in targets if signal in target.problems)
        label = f"cannot read {signal} of {count:,}, such as {first.name}"
        yield from labelled(label, first.problems[signal], "warn", width, indent=2)


def _notes(notes: Iterable[wording.Note], width: int, indent: int = 0) -> Iterator[str]:
    for note in notes:
        yield from labelled(*note, width, indent)


def _state(target: TargetStatus) -> Toned:
    condition = wording.condition(target)
    return Toned(condition, wording.CONDITIONS[condition])


def _row(target: TargetStatus) -> Sequence[str | Toned]:
    wear = runs_out = wording.NOTHING
    for signal in wording.by_concern(target)[:1]:
        name, runs_out = signal.name, wording.runs_out(signal)
        if len(name) > _LONGEST_SIGNAL_NAME:
            name = name[: _LONGEST_SIGNAL_NAME - 2] + ".."
        is_slow = signal.verdict != "aging" and wording.slowness(target) is not None
        if signal.wear is not None and not is_slow:
            wear = f"{name} {wording.wear(signal)}"
        else:
            wear = wording.speed(target) or wear
    age, next_action = wording.age(target), wording.next_action(target)
    return target.name, target.mode, _state(target), age, wear, runs_out, next_action


def title(target: TargetStatus, width: int) -> list[str]:
    words = target.name
    if target.state != "missing":
        says_both = target.detail.startswith(f"{target.name} ")
        words = target.detail if says_both else f"{target.name}: {target.detail}"
    return list(map(bold, wrap(words, width)))


def signal_table(target: TargetStatus, width: int) -> list[str]:
    rows = [
        (
            signal.name,
            Toned(*wording.verdict(signal)),
            wording.use(signal),
            wording.wear(signal),
            wording.growth(signal),
            wording.runs_out(signal),
        )
        for signal in wording.by_concern(target)
    ]
    headings = ("SIGNAL", "VERDICT", "NOW", "WEAR", "TREND", "RUNS OUT")
    return table(headings, rows, width) if rows else []


def _state_and_notes(target: TargetStatus, width: int) -> Iterator[str]:
    facts = [f"{target.mode} mode"]
    if (age := wording.age(target)) != wording.NOTHING:
        facts.append(f"age {age}")
    if target.report and target.report.performance is not None:
        facts.append(f"performance {target.report.performance:.0%}")
    yield f"{paint(*_state(target))}, {', '.join(facts)}"
    yield from _notes(wording.notes(target), width)


def outlook(target: TargetStatus, width: int) -> Iterator[str]:
    """Its state, and what comes next."""
    yield from _state_and_notes(target, width)
    if target.reason and not target.due:
        planned = wording.next_action(target)
        words = target.reason if planned == wording.NOTHING else f"{planned}: {target.reason}"
        yield from labelled("next", words, None, width)


def explanation(target: TargetStatus, width: int) -> Iterator[str]:
    for label, words in answers(target).items():
        first, *rest = wrap(f"{label + ':':<7}{words}", width, hang=7)
        yield from (first.replace(label, bold(label), 1), *rest)
    yield from ("", *title(target, width), *_state_and_notes(target, width))
    if target.reason and not target.due:
        yield from labelled("reason", target.reason, None, width)
    if signals := signal_table(target, width):
        yield from ("", *signals)
    if any(wording.verdict(signal)[0] == "learning" for signal in wording.signals(target)):
        words = "too few readings for a verdict, so its model is provisional"
        yield from labelled("learning", words, None, width, indent=2)
    for signal in wording.by_concern(target):
        if signal.exhaustion_in_seconds:
            words = f"runs out {wording.runs_out(signal, interval=True)}"
            yield from labelled(signal.name, words, None, width, indent=2)
        if signal.limit is not None and (source := target.limit_sources.get(signal.name)):
            yield from labelled(signal.name, f"limited by {source}", None, width, indent=2)
    yield from ("", *_models(target, width), "")
    yield from labelled("downtimes", wording.downtimes(target), None, width)
    yield from labelled("since the agent started", wording.counts(target), None, width)


def _models(target: TargetStatus, width: int) -> Iterator[str]:
    yield bold("MODELS")
    if target.report:
        yield from wrap(target.report.why, width)
    idle: dict[str, list[str]] = {}
    for policy, followed in wording.by_schedule(target):
        if not (followed or wording.applies(policy)):
            idle.setdefault(policy.policy, []).extend(filter(None, [policy.signal]))
            continue
        name = wording.policy_name(policy) + (" (followed)" if followed else "")
        yield from (paint(line, "good" if followed else None) for line in wrap(name, width))
        for label, words in wording.model(policy).items():
            yield from wrap(f"{label:<10}{words}", width, indent=2, hang=10)
    if idle:
        names = (f"{name} ({', '.join(on)})" if on else name for name, on in idle.items())
        yield from labelled("nothing to do", ", ".join(names), None, width)


def scorecard(kept: score.Score, width: int) -> Iterator[str]:
    yield from ("", bold("SCORE"), *wrap(score.summary(kept), width))
    if len(kept.failures) > _MOST_FAILURES_LISTED:
        yield f"The last {_MOST_FAILURES_LISTED}:"
    for failure in kept.failures[-_MOST_FAILURES_LISTED:]:
        when = f"{_local(failure.at, '%Y-%m-%d %H:%M:%S')}  {score.warning(failure)}"
        words = f"failed after {format_duration(failure.age_seconds)}: {failure.detail}"
        tone: Tone = "good" if failure.advice else "bad"
        yield from labelled(when, words, tone, width, indent=2)


def _local(at: float, form: str) -> str:
    return time.strftime(form, time.localtime(at))


def history(events: Sequence[Event], width: int) -> Iterator[str]:
    if not events:
        yield "Nothing is recorded."
    longest = min(max((columns(event.target) for event in events), default=0), 16)
    for day, of_day in itertools.groupby(events, lambda one: _local(one.at, "%a %Y-%m-%d (%Z)")):
        yield bold(day)
        for event in of_day:
            what, tone, particulars = in_words(event)
            name = event.target + " " * (longest - columns(event.target))
            text = f"{_local(event.at, '%H:%M:%S')}  {name}  {what}. {particulars}"
            first, *rest = wrap(text, width, hang=longest + 12)
            yield first.replace(f"  {what}.", f"  {paint(what, tone)}.", 1)
            yield from rest
