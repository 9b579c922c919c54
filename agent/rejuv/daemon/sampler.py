"""One target's readings: those built in, and those of its probes."""

import logging
import time
from collections.abc import Callable

from rejuv.config.settings import Target
from rejuv.daemon.context import Context
from rejuv.daemon.logs import log_event
from rejuv.daemon.prober import Prober
from rejuv.lifecycle.events import Probed
from rejuv.sense.instance import Instance
from rejuv.sense.runtimes.heaps import absent_heaps

#: A wrapper may take a while to start its runtime.
_SECONDS_TO_START = 60.0


class Sampler:
    def __init__(
        self,
        name: str,
        target: Target,
        context: Context,
        probes_answered: Callable[[], None],
        probed: Callable[[Probed], None],
    ) -> None:
        self._name = name
        self._absent = absent_heaps(target, ())
        self.prober = Prober(name, target, context, probes_answered, probed)
        self._has_probes = bool(self.prober)
        # A signal with a source of its own replaces the built-in one of that name.
        self._hidden = {key for key, s in target.signals.items() if s.source or not s.enabled}
        self.instance: Instance | None = None
        self.readings: dict[str, float] = {}
        self.limits: dict[str, float] = {}
        self.problems: dict[str, str] = {}
        self._probed_sources: dict[str, str] = {}
        #: Why the selector no longer means just this run.
        self.selector_problem: str | None = None
        self._last_fault = ""

    @property
    def limit_sources(self) -> dict[str, str]:
        """Where each discovered limit comes from."""
        built_in = self.instance.limit_sources if self.instance else {}
        shown = {name: source for name, source in built_in.items() if name not in self._hidden}
        return shown | self._probed_sources

    def attach(self, instance: Instance | None) -> None:
        if self.instance:
            self.instance.close()
        self.instance, self.readings, self.selector_problem = instance, {}, None
        self.prober.discard_answers()

    def peek(self) -> float | None:
        """Its memory, if all its other readings and its problems are sure to be as they were."""
        if self._has_probes or self.selector_problem or "selector" in self.problems:
            return None
        last = self.readings.get("memory")
        memory = self.instance.peek() if self.instance and last is not None else None
        if memory is not None and memory != last:
            self.readings = self.readings | {"memory": memory}
        return memory

    def read(self, instance: Instance) -> dict[str, float] | None:
        """None once the run has ended. Raises OSError."""
        readings = instance.read()
        if readings is None:
            self.readings = {}
            self.prober.discard_answers()
            return None
        limits, problems = instance.limits, instance.problems
        if self._hidden or self._has_probes:
            limits, problems = self._merge_probes(instance, readings)
        if self._absent and time.monotonic() > instance.started + _SECONDS_TO_START:
            problems = {k: v for k, v in self._absent.items() if k not in readings} | problems
        if self.selector_problem:
            problems = {**problems, "selector": self.selector_problem}
        if problems or self.problems:
            self.note_problems(problems)
        self.readings, self.limits = readings, limits
        return readings

    def _merge_probes(
        self, instance: Instance, readings: dict[str, float]
    ) -> tuple[dict[str, float], dict[str, str]]:
        limits, problems = dict(instance.limits), dict(instance.problems)
        for signal in self._hidden:
            for table in (readings, limits, problems):
                table.pop(signal, None)
        for signal, reading in self.prober.take().items():
            self._hidden.add(signal)
            readings[signal] = reading.value
            limits.pop(signal, None)
            if reading.limit is not None:
                limits[signal] = reading.limit
            if reading.limit_source:
                self._probed_sources[signal] = reading.limit_source
        return limits, problems | self.prober.problems

    def note_fault(self, error: Exception) -> None:
        """A fault in one target must not stop the others, nor fill the log."""
        kind = type(error).__name__
        if kind != self._last_fault:
            logging.getLogger(__name__).exception("%s: internal error", self._name)
        self._last_fault, self.problems = kind, {**self.problems, "agent": f"{kind}: {error}"}

    def note_problems(self, problems: dict[str, str]) -> None:
        for signal in problems.keys() - self.problems.keys():
            message = f"cannot read {signal}: {problems[signal]}"
            log_event(logging.WARNING, self._name, "unreadable", message, signal=signal)
        for signal in self.problems.keys() - problems.keys():
            log_event(
                logging.INFO, self._name, "readable", f"{signal} is read again", signal=signal
            )
        self.problems = dict(problems)
