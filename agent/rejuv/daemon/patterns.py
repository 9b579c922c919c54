"""A target whose `unit` or `container` is a pattern stands for one target a match: NAME/MATCH."""

import logging
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from rejuv.config.settings import Target
from rejuv.daemon.context import Context
from rejuv.daemon.logs import log_event
from rejuv.sense.containers import engine
from rejuv.sense.instance import NotFoundError
from rejuv.sense.systemd.manager import manager
from rejuv.sense.systemd.names import full_name, is_pattern

_SWEEPS_TO_LINGER = 30
_SHORTEST_LINGER = 10.0


class _Selection(NamedTuple):
    #: "unit" or "container".
    selector: str
    name: str
    user: bool
    engine: str | None

    def matches(self, known: Collection[str]) -> list[str]:
        if self.selector == "unit":
            return manager(self.user).matching(self.name, known)
        return engine.matching(self.name, self.engine)

    def is_named_by(self, word: str) -> bool:
        return (full_name(word) if self.selector == "unit" else word) == self.name


_Listing = Mapping[_Selection, list[str] | NotFoundError]


def _selection(target: Target) -> _Selection | None:
    if target.unit:
        return _Selection("unit", full_name(target.unit), target.user, None)
    if target.container:
        return _Selection("container", target.container, False, target.engine)
    return None


def _pattern(target: Target) -> _Selection | None:
    return found if (found := _selection(target)) and is_pattern(found.name) else None


def _list(known: Mapping[_Selection, Collection[str]]) -> _Listing:
    found: dict[_Selection, list[str] | NotFoundError] = {}
    for pattern, names in known.items():
        try:
            found[pattern] = pattern.matches(names)
        except NotFoundError as error:
            found[pattern] = error
    return found


def _for_match(target: Target, pattern: _Selection, match: str) -> Target:
    """Given the pattern itself, systemctl would act on every instance at once."""
    changes: dict[str, object] = {pattern.selector: match}
    for key in ("diagnose", "warm", "cold", "drain", "resume", "ready", "live"):
        if (table := getattr(target, key)) and table.command:
            command = tuple(match if pattern.is_named_by(word) else word for word in table.command)
            changes[key] = replace(table, command=command)
    return replace(target, **changes)


def _expand(
    targets: Mapping[str, Target], matches: Mapping[_Selection, Sequence[str]]
) -> Iterator[tuple[str, str, Target]]:
    """The configured name, the name and the settings of each. Nothing is watched twice."""
    taken = set(map(_selection, targets.values()))
    for name, target in targets.items():
        if not (pattern := _pattern(target)):
            yield name, name, target
            continue
        for match in matches.get(pattern, ()):
            if (one := pattern._replace(name=match)) in taken or f"{name}/{match}" in targets:
                continue
            taken.add(one)
            yield name, f"{name}/{match}", _for_match(target, pattern, match)


def expanded(targets: Mapping[str, Target]) -> dict[str, Target]:
    """The targets as they stand just now. A pattern that matches nothing is left as it is."""
    listing = _list(dict.fromkeys(filter(None, map(_pattern, targets.values())), ()))
    matches = {key: found for key, found in listing.items() if isinstance(found, list)}
    empty = {name: t for name, t in targets.items() if (p := _pattern(t)) and not matches.get(p)}
    return {name: target for _, name, target in _expand(targets, matches)} | empty


class Patterns:
    """Follows the instances as they come and go. Belongs to the main thread."""

    def __init__(
        self, context: Context, changed: Callable[[], object], is_busy: Callable[[str], bool]
    ) -> None:
        self._context, self._changed, self._is_busy = context, changed, is_busy
        self._targets: Mapping[str, Target] = {}
        #: When each pattern's matches were last seen.
        self._seen: dict[_Selection, dict[str, float]] = {}
        self._complaints: dict[str, str] = {}
        self._asking = False

    def configure(self, targets: Mapping[str, Target]) -> None:
        self._targets = targets
        keys = filter(None, map(_pattern, targets.values()))
        self._seen = {key: self._seen.get(key, {}) for key in keys}

    def targets(self) -> Iterator[tuple[str, str, Target]]:
        return _expand(self._targets, {key: sorted(units) for key, units in self._seen.items()})

    def refresh(self) -> None:
        if self._seen and not self._asking:
            self._asking, known = True, {key: set(seen) for key, seen in self._seen.items()}
            loop, workers = self._context.loop, self._context.lookups
            loop.offload(workers, lambda: _list(known), self._listed, self._crashed)

    def _crashed(self, error: Exception) -> None:
        self._listed(dict.fromkeys(self._seen, NotFoundError(error)))

    def _listed(self, listing: _Listing) -> None:
        self._asking = False
        changed = False
        for name, target in self._targets.items():
            if not (key := _pattern(target)) or (found := listing.get(key)) is None:
                continue
            if isinstance(found, NotFoundError):
                self._complain(name, f"cannot list {key.name}: {found}")
            else:
                absence = f"no running {key.selector} matches {key.name}"
                self._complain(name, "" if found else absence)
                changed |= self._follow(name, self._seen[key], found)
        if changed:
            self._changed()

    def _follow(self, name: str, seen: dict[str, float], units: list[str]) -> bool:
        before, now = set(seen), time.monotonic()
        seen.update(dict.fromkeys(units, now))
        linger = max(_SWEEPS_TO_LINGER * self._context.interval, _SHORTEST_LINGER)
        for unit in before:
            if now > seen[unit] + linger and not self._is_busy(f"{name}/{unit}"):
                del seen[unit]
                log_event(logging.INFO, f"{name}/{unit}", "gone", "stopped, and no longer watched")
        return before != seen.keys()

    def _complain(self, name: str, problem: str) -> None:
        if problem and problem != self._complaints.get(name):
            log_event(logging.WARNING, name, "missing", f"not found, will retry: {problem}")
        self._complaints[name] = problem
