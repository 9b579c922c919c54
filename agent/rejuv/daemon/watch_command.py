"""An agent for one target that only advises, opens no socket and leaves nothing behind."""

import contextlib
import logging
import queue
import threading
import time
from concurrent.futures import Future
from pathlib import Path
from tempfile import TemporaryDirectory

from rejuv.config.settings import Settings, Target
from rejuv.daemon.agent import Agent
from rejuv.daemon.describe import describe
from rejuv.daemon.watch import Watch
from rejuv.errors import InputError, OperationError
from rejuv.sense.instance import NotFoundError
from rejuv.sense.locate import locator_for
from rejuv.sense.machine import Machine
from rejuv.show.status import TargetStatus
from rejuv.show.watching import Remark, Viewer

_LONGEST_WAIT = 0.25


class _Remarks(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._waiting: queue.SimpleQueue[Remark] = queue.SimpleQueue()

    def emit(self, record: logging.LogRecord) -> None:
        event = getattr(record, "fields", {}).get("event")
        # That it is missing shows in its status, and a PID is not looked for again.
        if event != "missing" and (event or record.levelno >= logging.WARNING):
            cause = f": {record.exc_info[1]!r}" if record.exc_info else ""
            self._waiting.put(Remark(record.created, record.getMessage() + cause))

    def take(self) -> list[Remark]:
        return [self._waiting.get() for _ in range(self._waiting.qsize())]


def run(name: str, target: Target, interval: float, machine: Machine, view: Viewer) -> None:
    """Until SIGINT, SIGTERM or SIGHUP, or until a target given by its PID has exited."""
    try:
        locator_for(target, machine).find()
    except NotFoundError as error:
        raise InputError(str(error)) from None
    try:
        folder = TemporaryDirectory(prefix="rejuv-watch-")
    except OSError as error:
        raise OperationError(f"cannot make a temporary folder: {error}") from None
    remarks, log = _Remarks(), logging.getLogger("rejuv")
    log.setLevel(logging.INFO)
    log.addHandler(remarks)
    with folder:
        settings = Settings(interval=interval, targets={name: target})
        agent = Agent(settings, Path(folder.name), machine, dry_run=True)
        _Follower(agent, remarks, view).run()


class _Follower:
    """Views from a thread of its own, so that a full pipe holds up neither a sweep nor Ctrl-C."""

    def __init__(self, agent: Agent, remarks: _Remarks, view: Viewer) -> None:
        self._agent, self._remarks, self._view = agent, remarks, view
        self._stopped = threading.Event()
        self._shown: object = None
        self._over = False

    def run(self) -> None:
        ended: Future[None] = Future()

        def follow() -> None:
            try:
                self._follow()
            except Exception as error:
                ended.set_exception(error)
            self._agent.loop.post(self._agent.stop)

        threading.Thread(target=follow, name="viewer", daemon=True).start()
        try:
            self._agent.run()
        finally:
            self._stopped.set()
        if ended.done():
            ended.result()

    def _follow(self) -> None:
        wait = min(self._agent.settings.interval / 4, _LONGEST_WAIT)
        while not (self._over or self._stopped.wait(wait)):
            # It can time out after Ctrl-Z.
            with contextlib.suppress(TimeoutError):
                if news := self._agent.loop.ask(self._look):
                    self._view(*news)

    def _look(self) -> tuple[TargetStatus, list[Remark]] | None:
        """In the main thread: what is new, if anything is."""
        watches = self._agent.watches()
        if not watches or watches[0].record.is_new:
            return None
        (watch,) = watches
        self._notice_exit(watch)
        remarks = self._remarks.take()
        if watch.target.pid and not watch.instance and not watch.lives.current:
            self._over = True
            remarks.append(Remark(time.time(), f"{watch.name} has exited"))
        if watch.sampler.readings is self._shown and not remarks:
            return None
        self._shown = watch.sampler.readings
        return describe(watch), remarks

    def _notice_exit(self, watch: Watch) -> None:
        """The next sweep may be far off."""
        process = watch.instance.process if watch.instance else None
        if process and not self._agent.context.machine.procfs.is_running(process):
            watch.tick()
