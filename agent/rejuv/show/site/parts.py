"""What the list and the detail share."""

import functools
import math
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from urllib.parse import urlencode

from rejuv.decide.report import SignalReport
from rejuv.show import wording
from rejuv.show.chart import Axis
from rejuv.show.page import Html, badge, join, page, tag
from rejuv.show.plots import signal_chart
from rejuv.show.status import AgentStatus, TargetStatus
from rejuv.show.ticks import Kind
from rejuv.store.records import Samples
from rejuv.store.series import unpack

_REFRESH_SECONDS = 30
_DATES = Axis("Time (UTC)", "date")


@functools.cache
def _style() -> Html:
    return tag("style", Html(Path(__file__).with_name("site.css").read_text(encoding="utf-8")))


def frame(title: str, agent: AgentStatus, content: Iterable[str]) -> str:
    footer = f"As of {utc(agent.at)} UTC. This page is read-only, and reloads every "
    return page(
        title,
        _style(),
        *content,
        tag(
            "p",
            f"{footer}{_REFRESH_SECONDS}s. ",
            tag("a", "Metrics", href="metrics"),
            class_="quiet",
        ),
        refresh_seconds=_REFRESH_SECONDS,
    )


def utc(at: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(at))


def link(text: str, **query: object) -> Html:
    """Relative, so that the page also works under a reverse proxy's prefix."""
    return tag("a", text, href=f"./?{urlencode(query)}" if query else "./")


def condition_badge(target: TargetStatus) -> Html:
    condition = wording.condition(target)
    return badge(condition, wording.CONDITIONS[condition])


def notes(found: Iterable[wording.Note]) -> Html:
    return join(
        *(
            tag(
                "p", tag("b", f"{label[:1].upper()}{label[1:]}: ", class_=tone), text, class_="note"
            )
            for label, text, tone in found
        )
    )


def meter(signal: SignalReport) -> Html:
    if signal.wear is None:
        return tag("span", wording.NOTHING, class_="none")
    width = f"width:{min(max(signal.wear, 0), 1):.1%}"
    fill = tag("span", style=width, class_="warn" if signal.verdict == "aging" else "quiet")
    return join(tag("span", fill, class_="meter"), wording.wear(signal))


def lives_chart(signal: SignalReport, lives: Sequence[Samples], now: float | None) -> Html:
    """Recent lives and the forecast. `now` is the time of the signal's latest reading."""
    points: list[tuple[float, float]] = []
    for life in lives:
        points += [(life.at, math.nan), *unpack(life).get(signal.name, ())]
    if now is not None:
        points.append((now, signal.value))
    times, values = [at for at, _ in points], [value for _, value in points]
    # An adopted process may be far older than its first reading.
    first = next((index for index, value in enumerate(values) if not math.isnan(value)), 0)
    kind: Kind = "duration" if signal.name == "latency" else "number"
    return signal_chart(
        signal,
        (times[first:], values[first:]),
        kind="size" if wording.in_bytes(signal) else kind,
        time_axis=_DATES,
        restarts=[life.at for life in lives[1:] if life.at > times[first]],
    )
