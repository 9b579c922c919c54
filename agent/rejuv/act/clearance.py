"""Asks the gates that run a command or ask a server. The lifecycle judges what they find."""

from collections.abc import Callable
from pathlib import Path

from msgspec.structs import replace

from rejuv import commands
from rejuv.config.settings import Blocker, Target
from rejuv.fleet.membership import GroupMembership
from rejuv.lifecycle.states import Block, Clearance, Request, Run
from rejuv.sense import probes
from rejuv.sense.instance import AmbiguousError, Instance, Locator, NotFoundError
from rejuv.sense.procfs import ProcessId, Procfs


def run_of(instance: Instance) -> Run:
    return Run(instance.identity, instance.description, instance.started, instance.looks_different)


class SlowGates:
    def __init__(
        self, name: str, target: Target, locator: Locator, membership: GroupMembership | None
    ) -> None:
        self._name, self._target = name, target
        self._locator, self._membership = locator, membership

    def ask(self, request: Request, is_awaited: Callable[[], bool]) -> Clearance:
        """Passing takes the group's slot, unless nobody waits for the answer any more."""
        block = self._blockers(request)
        if not block and (group := self._membership) and is_awaited():
            block = _gate("slot", lambda: group.acquire(request.urgent))
        return Clearance(block=block) if block else self._identify(request, supervisor=True)[0]

    def ask_again(self, request: Request, *, full: bool) -> tuple[Clearance, Instance | None]:
        """Just before the hook. Gives the run to act on too."""
        block = self._blockers(request) if full else None
        # A file costs nothing, and may have appeared while the others were asked.
        block = block or self._blockers(request, only_files=True)
        if not block and (group := self._membership):
            block = _gate("slot", lambda: group.confirm(request.urgent))
        return (Clearance(block=block), None) if block else self._identify(request, supervisor=full)

    def _blockers(self, request: Request, only_files: bool = False) -> Block | None:
        variables = {"REJUV_TARGET": self._name, "REJUV_KIND": request.kind}
        reasons = (
            _objection(blocker, variables)
            for blocker in self._target.blockers
            if blocker.file or not only_files
        )
        return _gate("blocker", lambda: next(filter(None, reasons), None))

    def _identify(self, request: Request, supervisor: bool) -> tuple[Clearance, Instance | None]:
        instance, worker = None, request.worker
        try:
            instance = self._locator.find()
            gone = worker is not None and not Procfs().is_running(ProcessId.parse(worker.identity))
            found = Clearance(run=run_of(instance), worker_gone=gone)
        except NotFoundError as error:
            ambiguous = isinstance(error, AmbiguousError)
            found = Clearance(absence=str(error), ambiguous=ambiguous, may_start=self._may_start())
        if supervisor and request.kind == "cold" and not self._target.cold.reboot:
            found = replace(found, supervisor_objects=self._locator.why_not_restart())
        return found, instance

    def _may_start(self) -> bool:
        try:
            return self._locator.may_start()
        except NotFoundError:
            return False


def _gate(name: str, objection: Callable[[], str | None]) -> Block | None:
    try:
        reason = objection()
    except Exception as error:
        reason = f"cannot tell: {error}"
    return Block(name, reason) if reason else None


def _objection(blocker: Blocker, variables: dict[str, str]) -> str | None:
    if blocker.file:
        try:
            Path(blocker.file).lstat()
        except FileNotFoundError:
            return None
        return f"{blocker.file} exists"
    if blocker.command:
        result = commands.ask(blocker.command, blocker.timeout, variables)
        return f"{blocker.command[0]} ended with {result.describe()}" if result.status else None
    assert blocker.promql
    count = len(probes.query(blocker.promql, blocker.timeout))
    return f"the query {blocker.promql.query!r} gives {count} series" if count else None
