"""One look at a target that has been rejuvenated."""

import contextlib

from msgspec.structs import replace

from rejuv.act.clearance import run_of
from rejuv.config.settings import Target
from rejuv.lifecycle.effects import Look
from rejuv.lifecycle.events import Looked
from rejuv.lifecycle.rules import LONGEST_PROBE
from rejuv.sense import probes
from rejuv.sense.exits import UNKNOWN_EXIT
from rejuv.sense.instance import Instance, Locator, NotFoundError


class Readiness:
    def __init__(self, name: str, target: Target, locator: Locator) -> None:
        self._name, self._target, self._locator = name, target, locator

    def look(self, job: Look, watched: Instance | None) -> tuple[Looked, Instance | None]:
        """`watched` is the run that was being read when the attempt began."""
        attempt, request, instance = job.attempt, job.attempt.request, None
        try:
            instance = self._locator.find_successor(attempt.began)
        except NotFoundError as error:
            seen = Looked(None, str(error))
        else:
            seen = Looked(run_of(instance), self._why_not_ready(instance) if job.ask_ready else "")
        if attempt.concluded or not attempt.identity:
            return seen, instance
        if instance and instance.identity == attempt.identity:
            replaced = bool(request.worker and self._locator.has_replaced(instance, request.worker))
            level = None if attempt.wear.level is None else self._level(request.signal or "")
            return replace(seen, worker_replaced=replaced, level=level), instance
        # A warm hook should not end it, and a cold one that failed may not have.
        needs_cause = bool(attempt.outcome) if request.kind == "cold" else not attempt.outcome
        if (needs_cause or not instance) and self._locator.has_ended(attempt.identity):
            seen = replace(seen, old_ended=True)
            if needs_cause and not attempt.successor:
                is_old = watched and watched.identity == attempt.identity
                seen = replace(
                    seen, old_exit=watched.exit() if watched and is_old else UNKNOWN_EXIT
                )
        return seen, instance

    def _why_not_ready(self, instance: Instance) -> str:
        ready = self._target.ready
        timeout = min(ready.timeout or LONGEST_PROBE, LONGEST_PROBE)
        try:
            probes.check(ready.http, ready.command, timeout, {"REJUV_TARGET": self._name})
        except probes.ProbeError as error:
            return str(error)
        return self._locator.why_not_ready(instance) or ""

    def _level(self, signal: str) -> float | None:
        with contextlib.suppress(KeyError, probes.ProbeError):
            if reading := probes.probes_for(self._name, self._target)[signal]():
                return oriented(self._target, signal, reading.value)
        return None


def oriented(target: Target, signal: str, value: float) -> float:
    """So that more is worse."""
    return -value if signal in target.signals and target.signals[signal].falling else value
