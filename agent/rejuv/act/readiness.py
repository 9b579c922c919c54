"""Whether a target serves again, and waiting until it does."""

import signal
import time
from collections.abc import Iterator

from rejuv.config.settings import Target
from rejuv.sense import probes
from rejuv.sense.instance import Instance, Locator, NotFoundError
from rejuv.store.records import TargetState

_ENDING_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT, signal.SIGKILL)
_LONGEST_PROBE = 10.0


class NotReadyError(Exception):
    """The message says what is still wrong."""


def polls(timeout: float) -> Iterator[float]:
    """The time waited so far: often at first, as it is measured as downtime, then more rarely."""
    begun = time.monotonic()
    while True:
        waited = time.monotonic() - begun
        yield waited
        if waited >= timeout:
            return
        time.sleep(min(max(waited / 20, 0.02), 1.0))


class Readiness:
    def __init__(
        self, state: TargetState, target: Target, locator: Locator, interval: float
    ) -> None:
        self._state, self._target, self._locator = state, target, locator
        #: How long a restart that a hook only set off may take to show.
        self.grace = max(2.0, 2 * interval)

    def find(self, since: float) -> Instance | None:
        try:
            return self._locator.find_successor(since)
        except NotFoundError:
            return None

    def look(self, since: float) -> Instance:
        """The target, if it is running and passes its `ready` probe."""
        ready = self._target.ready
        try:
            instance = self._locator.find_successor(since)
            timeout = min(ready.timeout or _LONGEST_PROBE, _LONGEST_PROBE)
            probes.check(ready.http, ready.command, timeout, {"REJUV_TARGET": self._state.target})
        except (NotFoundError, probes.ProbeError) as error:
            raise NotReadyError(str(error)) from None
        return instance

    def wait(self, since: float, timeout: float, replacing: str | None = None) -> Instance:
        """Wait for readiness, and after a cold hook, for a run other than `replacing`."""
        patience = self._patience(timeout) if replacing else 0.0
        for waited in polls(timeout):
            try:
                instance = self.look(since)
            except NotReadyError as error:
                cause = str(error)
                continue
            if instance.identity != replacing or waited >= patience:
                return instance
            cause = f"{instance.description} is still the old one"
        raise NotReadyError(f"not ready within {timeout:g}s: {cause}")

    def _patience(self, timeout: float) -> float:
        """How long to wait before believing that a cold hook did its work in place."""
        cold = self._target.cold
        if cold.reboot or cold.signal in _ENDING_SIGNALS:
            return float("inf")
        if not self._locator.sees_restarts:
            return 0.0
        return timeout if self._state.cold_replaces else min(self.grace, timeout / 2)
