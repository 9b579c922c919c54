"""The list of targets, the most urgent first. It is paged, and only the first few are plotted."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from rejuv.config.units import counted
from rejuv.show import wording
from rejuv.show.page import Html, badge, join, tag
from rejuv.show.site import parts
from rejuv.show.status import AgentStatus, TargetStatus
from rejuv.store.records import Samples

_PAGE_LENGTH = 50
_PLOTTED = 4
_FEWEST_TO_FILTER = 10
_HEADINGS = ("Target", "State", "Wear", "Runs out", "Next action", "Age")


def overview(
    agent: AgentStatus, lives_of: Callable[[str], Sequence[Samples]], wanted: str, page: int
) -> Iterator[str]:
    """`wanted` is part of a name, or a whole state or group. `page` counts from 1."""
    ranked = sorted(agent.targets, key=wording.urgency)
    matches = [target for target in ranked if _matches(target, wanted.casefold())]
    pages = max(math.ceil(len(matches) / _PAGE_LENGTH), 1)
    page = min(max(page, 1), pages)
    shown = matches[(page - 1) * _PAGE_LENGTH : page * _PAGE_LENGTH]

    yield _header(agent, ranked, wanted)
    if problems := parts.notes(wording.agent_notes(agent)):
        yield tag("section", problems)
    if shown:
        head = tag("thead", tag("tr", *(tag("th", heading) for heading in _HEADINGS)))
        listing = tag("table", head, *map(_rows, shown), class_="targets")
    else:
        listing = tag("p", "No target matches." if ranked else "No targets are configured.")
    yield tag("section", listing, _pager(wanted, page, pages))
    plotted = [target for target in shown if wording.signals(target)][:_PLOTTED]
    yield Html('<div class="pair lives">')
    for target in plotted:
        signal = wording.by_concern(target)[0]
        heading = tag("h2", parts.link(target.name, target=target.name))
        chart = parts.lives_chart(signal, lives_of(target.name), agent.at)
        yield tag("section", heading, tag("p", target.reason, class_="quiet"), chart)
    yield Html("</div>")


def _matches(target: TargetStatus, wanted: str) -> bool:
    whole = (wording.condition(target), (target.group or "").casefold())
    return wanted in target.name.casefold() or wanted in whole


def _header(agent: AgentStatus, ranked: Sequence[TargetStatus], wanted: str) -> Html:
    enforced = sum(target.mode == "enforce" for target in ranked)
    summary = f"{counted(len(ranked), 'target')}, {enforced or 'none'} enforced. "
    tally = (
        parts.link(badge(f"{count:,} {name}", wording.CONDITIONS[name]), filter=name)
        for name, count in Counter(map(wording.condition, ranked)).items()
    )
    form = ""
    if wanted or len(ranked) >= _FEWEST_TO_FILTER:
        hint = {"placeholder": "Name, state or group", "aria-label": "Filter"}
        # A void element, which has no end tag.
        field = tag("input", type="search", name="filter", value=wanted, **hint)
        form = tag("form", Html(field.removesuffix("</input>")), tag("button", "Filter"))
    return tag(
        "header",
        tag("h1", parts.link("rejuv")),
        tag("p", summary, wording.agent_summary(agent), ".", class_="quiet"),
        tag("div", *tally, form, class_="tally"),
    )


def _rows(target: TargetStatus) -> Html:
    wear = runs_out = wording.NOTHING
    for signal in wording.by_concern(target)[:1]:
        runs_out = wording.runs_out(signal)
        gauge = wording.speed(target) if signal.wear is None else parts.meter(signal)
        wear = join(gauge, tag("small", f"{signal.name} {wording.use(signal)}"))
    mode = target.mode + (f", group {target.group}" if target.group else "")
    cells = (
        join(parts.link(target.name, target=target.name), tag("small", mode)),
        parts.condition_badge(target),
        wear,
        runs_out,
        wording.next_action(target),
        wording.age(target),
    )
    # A phone has no room for the headings, so each cell carries its own.
    labelled = (
        tag("td", cell, **{"data-label": "" if cell == wording.NOTHING else heading})
        for heading, cell in zip(_HEADINGS, cells, strict=True)
    )
    notes = parts.notes(wording.notes(target))
    below = notes and tag("tr", tag("td", notes, colspan=str(len(_HEADINGS))), class_="notes")
    return tag("tbody", tag("tr", *labelled), below)


def _pager(wanted: str, page: int, pages: int) -> str:
    if pages == 1:
        return ""
    return tag(
        "nav",
        parts.link("More urgent", filter=wanted, page=page - 1) if page > 1 else "",
        tag("span", f"Page {page} of {pages}", class_="quiet"),
        parts.link("Less urgent", filter=wanted, page=page + 1) if page < pages else "",
    )
