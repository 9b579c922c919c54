"""Gathers what the status page shows. Runs in the web's thread, and is imported on first use."""

import functools
import socket
from collections.abc import Callable, Iterable, Iterator, Mapping

from rejuv.daemon.agent import Agent
from rejuv.errors import InputError, OperationError
from rejuv.show.page import CONTENT_SECURITY_POLICY
from rejuv.show.score import score
from rejuv.show.site import parts
from rejuv.show.site.detail import MOST_EVENTS, detail
from rejuv.show.site.overview import overview
from rejuv.show.timeline import timeline
from rejuv.store.database import R
from rejuv.store.records import Action, Advice, Life, Samples

#: The page's own policy, and what only a header can add to it.
POLICY = f"{CONTENT_SECURITY_POLICY}; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
_LIVES_PLOTTED = 6
_LIVES_SCORED = 1000


def render(agent: Agent, query: Mapping[str, str], pause: Callable[[], object]) -> str:
    """Raises InputError for a page that does not exist. `pause` blocks while a sweep runs."""
    title = f"rejuv on {socket.gethostname()}"
    name = query.get("target", "")
    status = agent.status([name] if name else ())
    # A pattern's name stands for its instances, which are listed.
    if [target.name for target in status.targets] == [name]:
        (target,) = status.targets
        lives = _read(agent, Life, name, _LIVES_SCORED)
        advice = _read(agent, Advice, name, MOST_EVENTS + 1)
        events = timeline(lives, advice, _read(agent, Action, name, MOST_EVENTS + 1))
        kept = score(lives) if target.mode == "advise" else None
        content = detail(status, target, _recent_lives(agent, name), events, kept)
        return parts.frame(f"{name}: {title}", status, _paced(content, pause))
    page = query.get("page", "1")
    if not (page.isdecimal() and len(page) < 10):
        raise InputError("page must be a number")
    lives_of = functools.partial(_recent_lives, agent)
    content = overview(status, lives_of, query.get("filter", "").strip(), int(page))
    return parts.frame(title, status, _paced(content, pause))


def _paced(content: Iterable[str], pause: Callable[[], object]) -> Iterator[str]:
    for piece in content:
        yield piece
        pause()


def _read(agent: Agent, kind: type[R], name: str, last: int) -> list[R]:
    try:
        return agent.context.store.read(kind, name, last)
    except OperationError:
        # What the agent sees now is still worth showing.
        return []


def _recent_lives(agent: Agent, name: str) -> list[Samples]:
    current = agent.loop.ask(lambda: agent.watches([name])[0].lives.samples())
    lives = {life.id: life for life in _read(agent, Samples, name, _LIVES_PLOTTED)}
    if current:
        lives[current.id] = current
    return list(lives.values())
