"""The Watches that the configuration calls for, kept in step with it."""

import logging

from rejuv.act import hooks
from rejuv.config.settings import Mode, Settings, Target
from rejuv.daemon.context import Context, Counts
from rejuv.daemon.logs import log_event
from rejuv.daemon.patterns import Patterns
from rejuv.daemon.watch import Watch
from rejuv.fleet.coordinator import Fleet

Wanted = dict[str, tuple[Target, Mode]]


def wanted_by(settings: Settings, dry_run: bool) -> Wanted:
    """Raises InputError if a hook that may have to run could not."""
    if dry_run:
        return {name: (target, "advise") for name, target in settings.targets.items()}
    hooks.require_programs(settings)
    for name, target in settings.targets.items():
        if settings.mode_of(target) != settings.asked_mode(target):
            log_event(logging.WARNING, name, "no-hook", "has no hook, so it can only advise")
    return {name: (target, settings.mode_of(target)) for name, target in settings.targets.items()}


class WatchList:
    def __init__(self, context: Context, fleet: Fleet) -> None:
        self._context, self._fleet = context, fleet
        self._configured: Wanted = {}
        self._patterns = Patterns(context, self._expand, self._is_busy)
        self._wanted: Wanted = {}
        self._instances: dict[str, list[str]] = {}
        self._counts: dict[str, Counts] = {}
        self._complaints: dict[str, str] = {}
        self._settled = True
        self.watches: dict[str, Watch] = {}

    def want(self, wanted: Wanted) -> None:
        self._configured = wanted
        self._patterns.configure({name: target for name, (target, _) in wanted.items()})
        self._expand()
        self.settle()

    def instances_of(self, name: str) -> list[str]:
        """The names of a pattern's Watches."""
        return [each for each in self._instances.get(name, ()) if each in self.watches]

    def _expand(self) -> None:
        self._wanted, self._instances, self._settled = {}, {}, False
        for source, name, target in self._patterns.targets():
            self._wanted[name] = target, self._configured[source][1]
            if name != source:
                self._instances.setdefault(source, []).append(name)

    def _is_busy(self, name: str) -> bool:
        watch = self.watches.get(name)
        return bool(watch and (watch.instance or watch.is_busy))

    def settle(self) -> None:
        """Called before each sweep. A Watch in the middle of an action is replaced after it."""
        self._patterns.refresh()
        if self._settled:
            return
        self._settled = True
        for name, watch in list(self.watches.items()):
            if self._wanted.get(name) == (watch.target, watch.mode):
                watch.refuse_actions(None)
            elif watch.is_busy:
                watch.refuse_actions("the configuration has changed")
                self._settled = False
            else:
                self.watches.pop(name).close()
        for name in self._counts.keys() - self._wanted.keys():
            del self._counts[name]
        for name, (target, mode) in self._wanted.items():
            if name not in self.watches:
                self._add(name, target, mode)

    def _interval(self) -> float:
        return self._context.interval

    def _add(self, name: str, target: Target, mode: Mode) -> None:
        counts = self._counts.setdefault(name, Counts())
        try:
            group = self._fleet.join(name, target, mode, self._interval) if target.group else None
            self.watches[name] = Watch(name, target, mode, group, counts, self._context)
            self._complaints.pop(name, None)
        except Exception as error:
            self._settled = False
            if self._complaints.get(name) != str(error):
                log_event(logging.ERROR, name, "missing", f"cannot be watched, will retry: {error}")
            self._complaints[name] = str(error)
