"""A target whose `unit` is a pattern stands for one target an instance, named NAME/UNIT."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence

from msgspec.structs import replace

from rejuv.config.settings import Target
from rejuv.daemon.context import Context
from rejuv.daemon.logs import tell
from rejuv.sense.systemd.manager import SystemdError, manager
from rejuv.sense.systemd.names import full_name, is_pattern

_SWEEPS_TO_LINGER = 30
_SHORTEST_LINGER = 10.0

#: A pattern, and whether it is of user units.
_Key = tuple[str, bool]


def _key(target: Target) -> _Key | None:
    return (target.unit, target.user) if target.unit and is_pattern(target.unit) else None


def _list_units(targets: Mapping[str, Target]) -> dict[_Key, list[str] | SystemdError]:
    found: dict[_Key, list[str] | SystemdError] = {}
    for pattern, user in filter(None, map(_key, targets.values())):
        try:
            found[pattern, user] = manager(user).matching(pattern)
        except SystemdError as error:
            found[pattern, user] = error
    return found


def _for_instance(target: Target, unit: str) -> Target:
    """Given the pattern itself, systemctl would act on every instance at once."""
    changes: dict[str, object] = {"unit": unit}
    pattern = full_name(target.unit or "")
    for key in ("warm", "cold", "drain", "resume", "ready", "live"):
        if (table := getattr(target, key)) and table.command:
            command = tuple(unit if full_name(word) == pattern else word for word in table.command)
            changes[key] = replace(table, command=command)
    return replace(target, **changes)


def _expand(
    targets: Mapping[str, Target], units: Mapping[_Key, Sequence[str]]
) -> Iterator[tuple[str, str, Target]]:
    """The configured name, the name and the settings of each. No unit is watched twice."""
    taken = {(full_name(target.unit), target.user) for target in targets.values() if target.unit}
    for name, target in targets.items():
        if not (key := _key(target)):
            yield name, name, target
        for unit in units.get(key, ()) if key else ():
            if (unit, target.user) not in taken and f"{name}/{unit}" not in targets:
                taken.add((unit, target.user))
                yield name, f"{name}/{unit}", _for_instance(target, unit)


def expanded(targets: Mapping[str, Target]) -> dict[str, Target]:
    """The targets as they stand just now. A pattern that matches nothing is left as it is."""
    units = {key: found for key, found in _list_units(targets).items() if isinstance(found, list)}
    empty = {name: t for name, t in targets.items() if (key := _key(t)) and not units.get(key)}
    return {name: target for _, name, target in _expand(targets, units)} | empty


class Patterns:
    """Follows the instances as they come and go. Belongs to the main thread."""

    def __init__(
        self, context: Context, changed: Callable[[], object], is_busy: Callable[[str], bool]
    ) -> None:
        self._context, self._changed, self._is_busy = context, changed, is_busy
        self._targets: Mapping[str, Target] = {}
        #: When each pattern's units were last seen.
        self._seen: dict[_Key, dict[str, float]] = {}
        self._complaints: dict[str, str] = {}
        self._asking = False

    def configure(self, targets: Mapping[str, Target]) -> None:
        self._targets = targets
        keys = filter(None, map(_key, targets.values()))
        self._seen = {key: self._seen.get(key, {}) for key in keys}

    def targets(self) -> Iterator[tuple[str, str, Target]]:
        return _expand(self._targets, {key: sorted(units) for key, units in self._seen.items()})

    def refresh(self) -> None:
        if self._seen and not self._asking:
            self._asking, targets = True, self._targets
            loop, workers = self._context.loop, self._context.lookups
            loop.offload(workers, lambda: _list_units(targets), self._listed, self._crashed)

    def _crashed(self, error: Exception) -> None:
        self._listed(dict.fromkeys(self._seen, SystemdError(error)))

    def _listed(self, listing: Mapping[_Key, list[str] | SystemdError]) -> None:
        self._asking = False
        changed = False
        for name, target in self._targets.items():
            if not (key := _key(target)) or (found := listing.get(key)) is None:
                continue
            if isinstance(found, SystemdError):
                self._complain(name, f"cannot list {key[0]}: {found}")
            else:
                self._complain(name, "" if found else f"no running unit matches {key[0]}")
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
                tell(logging.INFO, f"{name}/{unit}", "gone", "stopped, and no longer watched")
        return before != seen.keys()

    def _complain(self, name: str, problem: str) -> None:
        if problem and problem != self._complaints.get(name):
            tell(logging.WARNING, name, "missing", f"not found, will retry: {problem}")
        self._complaints[name] = problem
