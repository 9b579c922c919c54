"""Notices a selector that has moved on, or become ambiguous, while its process lives on."""

import time
from collections.abc import Collection

from rejuv.act.clearance import run_of
from rejuv.daemon.context import Context
from rejuv.daemon.watch import Watch
from rejuv.lifecycle.events import Superseded
from rejuv.sense.instance import Instance, NotFoundError

_EVERY_SWEEPS = 4
#: It rests this many times as long as it worked, so that it stays cheap on any host.
_REST_FACTOR = 1000

_Finding = tuple[Watch, str, Instance | NotFoundError]


class SelectorCheck:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._next = 0.0
        self._unclear: set[Watch] = set()

    def run_if_due(self, watches: Collection[Watch]) -> None:
        if time.monotonic() >= self._next:
            self._next = float("inf")
            runs = [(watch, watch.instance.identity) for watch in watches if watch.instance]
            loop, workers = self._context.loop, self._context.actions
            loop.offload(workers, lambda: _recheck(runs), self._report, lambda _: self._rest(0))

    def _rest(self, worked: float) -> None:
        pause = max((_EVERY_SWEEPS - 0.5) * self._context.interval, _REST_FACTOR * worked)
        self._next = time.monotonic() + pause

    def _report(self, result: tuple[list[_Finding], float]) -> None:
        findings, worked = result
        self._rest(worked)
        before, self._unclear = self._unclear, set()
        for watch in before:
            watch.sampler.selector_problem = None
        for watch, identity, found in findings:
            if isinstance(found, Instance):
                watch.dispatch(Superseded(identity, run_of(found)))
            else:
                self._unclear.add(watch)
                # Once may be a health check that happened to run.
                watch.sampler.selector_problem = str(found) if watch in before else None


def _recheck(runs: list[tuple[Watch, str]]) -> tuple[list[_Finding], float]:
    begun = time.thread_time()
    findings: list[_Finding] = []
    for watch, identity in runs:
        try:
            if successor := watch.locator.recheck(identity):
                findings.append((watch, identity, successor))
        except NotFoundError as error:
            findings.append((watch, identity, error))
    return findings, time.thread_time() - begun
