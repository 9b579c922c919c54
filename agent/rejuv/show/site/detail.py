"""One target: what comes next and why, its recent lives, its models and its history."""

from collections.abc import Iterator, Sequence

from rejuv.config.units import format_duration
from rejuv.decide.report import SignalReport
from rejuv.show import score, wording
from rejuv.show.answers import answers
from rejuv.show.page import Html, badge, facts, join, table, tag
from rejuv.show.plots import curve_chart
from rejuv.show.site import parts
from rejuv.show.status import AgentStatus, TargetStatus
from rejuv.show.timeline import Event, in_words
from rejuv.store.records import Samples
from rejuv.store.series import unpack

_MOST_SIGNALS_PLOTTED = 12
_FLAT = 0.02
_MOST_FAILURES = 10
MOST_EVENTS = 30


def detail(
    agent: AgentStatus,
    target: TargetStatus,
    lives: Sequence[Samples],
    events: Sequence[Event],
    kept: score.Score | None,
) -> Iterator[str]:
    about = [f"{target.mode} mode", f"group {target.group}" if target.group else ""]
    about.insert(0, "" if target.state == "missing" else target.detail)
    yield tag(
        "header",
        tag("p", parts.link("← All targets"), class_="quiet"),
        tag("h1", target.name, " ", parts.condition_badge(target)),
        tag("p", ", ".join(filter(None, about)), class_="quiet"),
    )
    yield _outlook(agent, target)
    yield Html("<section><h2>Recent lives</h2>")
    yield from _signals(agent, target, lives)
    yield Html("</section>")
    if kept:
        yield _scorecard(kept)
    yield Html("<section><h2>Models</h2>")
    yield from _models(target)
    yield Html("</section>")
    yield _history(events)


def _outlook(agent: AgentStatus, target: TargetStatus) -> Html:
    report = target.report
    figures = {"Next action": wording.next_action(target)}
    for signal in wording.by_concern(target)[:1]:
        figures["Runs out"] = wording.runs_out(signal)
    figures["Age"] = wording.age(target)
    if report:
        figures["Policy"] = report.policy
    if report and report.performance is not None:
        figures["Performance"] = f"{report.performance:.0%}"
    if target.mode == "enforce":
        figures["Attempts left in budget"] = str(target.budget_left)
    return tag(
        "section",
        facts(figures),
        parts.notes(wording.Note(*answer, "quiet") for answer in answers(target).items()),
        tag("p", target.reason) if target.reason and not target.due else "",
        parts.notes([*wording.notes(target), *wording.agent_notes(agent)]),
        tag("p", f"Since the agent started: {wording.counts(target)}.", class_="quiet"),
    )


def _signals(agent: AgentStatus, target: TargetStatus, lives: Sequence[Samples]) -> Iterator[str]:
    signals = wording.by_concern(target)
    now = agent.at if signals else None
    if signals:
        headings = ("Signal", "Verdict", "Now", "Wear", "Trend", "Runs out (90% interval)")
        yield tag(
            "div", table(headings, (_row(target, one) for one in signals)), class_="signals log"
        )
    else:
        # What led up to its absence matters most just then.
        names = dict.fromkeys(name for life in lives for name in life.values)
        signals = [SignalReport(name=name, value=0) for name in names]
    if not signals:
        yield tag("p", "There are no readings yet.", class_="quiet")
    yield Html('<div class="pair lives led">')
    for index, signal in enumerate(signals[:_MOST_SIGNALS_PLOTTED]):
        if index == 0 or not _is_flat(signal.name, lives):
            yield parts.lives_chart(signal, lives, now)
    yield Html("</div>")


def _is_flat(signal: str, lives: Sequence[Samples]) -> bool:
    """A chart of its own would blow noise up to look like a trend."""
    values = [value for life in lives for _, value in unpack(life).get(signal, ())] or [0.0]
    jitter = 2 if signal in ("fds", "threads") else 0
    return max(values) - min(values) <= max(_FLAT * abs(max(values)), jitter)


def _row(target: TargetStatus, signal: SignalReport) -> Sequence[str]:
    source = target.limit_sources.get(signal.name) if signal.limit is not None else None
    outlook = wording.growth(signal), wording.runs_out(signal, interval=True)
    return (
        signal.name,
        badge(*wording.verdict(signal)),
        join(wording.use(signal), tag("small", source) if source else ""),
        parts.meter(signal),
        *(tag("span", text, class_="none" if text == wording.NOTHING else "") for text in outlook),
    )


def _scorecard(kept: score.Score) -> Html:
    rows = [
        (
            parts.utc(failure.at),
            tag("b", score.warning(failure), class_="good" if failure.advice else "bad"),
            f"Lived {format_duration(failure.age_seconds)}: {failure.detail}",
        )
        for failure in reversed(kept.failures[-_MOST_FAILURES:])
    ]
    listing = table(("Failed at (UTC)", "Advice", "Failure"), rows) if rows else ""
    summary = tag("p", score.summary(kept))
    return tag("section", tag("h2", "Was the advice right?"), summary, listing, class_="log")


def _models(target: TargetStatus) -> Iterator[str]:
    if not target.report:
        return
    yield tag("p", target.report.why)
    idle = []
    for policy, followed in wording.by_schedule(target):
        name = wording.policy_name(policy)
        if not wording.applies(policy):
            idle.append((name, policy.schedule, policy.evidence))
            continue
        lines = (
            tag("div", tag("dt", label.capitalize()), tag("dd", words))
            for label, words in wording.model(policy).items()
        )
        heading = tag("h3", name, " ", badge("followed", "good") if followed else "")
        curve = curve_chart("Cost of each choice", policy.curve) if policy.curve else ""
        yield tag("div", tag("div", heading, tag("dl", *lines)), curve, class_="pair model")
    if idle:
        yield tag("div", table(("With nothing to do", "Schedule", "Evidence"), idle), class_="log")
    yield tag("p", f"Downtimes: {wording.downtimes(target)}.", class_="quiet")


def _history(events: Sequence[Event]) -> Html:
    rows = []
    for event in reversed(events[-MOST_EVENTS:]):
        what, tone, particulars = in_words(event)
        rows.append((parts.utc(event.at), badge(what, tone), particulars))
    more = join("The last ", str(MOST_EVENTS), ". ", tag("code", "rejuv history"), " lists all.")
    return tag(
        "section",
        tag("h2", "History"),
        table(("When (UTC)", "What", "Why"), rows) if rows else tag("p", "Nothing is recorded."),
        tag("p", more, class_="quiet") if len(events) > MOST_EVENTS else "",
        class_="log",
    )
