"""One rejuvenation from drain to resume, in a thread of its own, with each stage on disk."""

import contextlib
import signal
import time
from collections.abc import Callable
from typing import NamedTuple

from rejuv import commands
from rejuv.act import hooks
from rejuv.act.gates import Block
from rejuv.act.hooks import HookError, NotNowError, UnansweredError
from rejuv.act.readiness import NotReadyError, Readiness, polls
from rejuv.config.settings import Hook, Target
from rejuv.sense import probes
from rejuv.sense.instance import Instance
from rejuv.sense.procfs import ProcessId, Procfs
from rejuv.store.records import Action, Outcome, Stage
from rejuv.store.store import Store

_SIGNAL_TAKES_EFFECT = 0.05


class Result(NamedTuple):
    #: None when all went well, and it remains to be seen whether it helped.
    outcome: Outcome | None
    detail: str = ""
    #: The target, if it is ready.
    instance: Instance | None = None
    #: It is ready and no longer drained.
    serving: bool = True
    #: It runs, and is not ready.
    starting: bool = False


class Rejuvenation:
    def __init__(
        self,
        action: Action,
        since: float,
        target: Target,
        readiness: Readiness,
        store: Store,
        was_ready: bool,
    ) -> None:
        self._action, self._since, self._target = action, since, target
        self._readiness, self._store, self._was_ready = readiness, store, was_ready
        self._hook = (action.kind == "warm" and target.warm) or hooks.cold_hook(target)
        self._ready_timeout = target.ready.timeout or self._hook.timeout
        self._procfs = Procfs()

    def run(
        self, instance: Instance | None, urgent: bool, recheck: Callable[[bool], Block | None]
    ) -> Result:
        """`recheck(after_a_wait)` asks the gates again. With no `instance`, the target is down."""
        if not instance and self._action.kind == "cold":
            self._hook = hooks.cold_hook(self._target, is_down=True)
        try:
            drained = self._drain(instance, urgent)
            if block := recheck(drained):
                raise NotNowError(f"the {block.gate} gate closed: {block.reason}")
            if not self._enter(Stage.HOOK):
                raise NotNowError("the store cannot be written")
            self._run_hook(self._action.kind, self._hook, instance)
        except NotNowError as error:
            self._action.stage = Stage.DRAIN
            return self._give_up(Outcome.DEFERRED, str(error))
        except UnansweredError as error:
            if self._action.kind == "warm" or not self._restart_shows(self._readiness.grace):
                return self._give_up(Outcome.FAILED, str(error))
        except HookError as error:
            return self._give_up(Outcome.FAILED, str(error))
        self._enter(Stage.READY)
        return self._await_ready()

    def recover(self) -> Result:
        """Finish what an earlier agent began. The rejuvenating hook is never run again."""
        action = self._action
        self._await_orphan()
        if action.stage is Stage.DRAIN:
            return self._give_up(Outcome.INTERRUPTED, "the agent stopped before the hook")
        if action.stage is Stage.READY or action.kind == "warm":
            return self._await_ready()
        # Nobody saw the hook's status, or even its start: only a new run proves that it worked.
        timeout = self._ready_timeout if self._target.cold.reboot else self._readiness.grace
        if self._restart_shows(timeout):
            return self._await_ready()
        return self._give_up(Outcome.INTERRUPTED, "the agent stopped, and the hook shows no effect")

    def _restart_shows(self, within: float) -> bool:
        looks = (self._readiness.find(self._since) for _ in polls(within))
        return any(not found or found.identity != self._action.identity for found in looks)

    def revisit(self) -> Result:
        """Look at a target that this action left down or drained, and resume it if it is ready."""
        if self._is_only_drained() and (found := self._readiness.find(self._since)):
            return self._resume(Result(None, instance=found))
        try:
            found = self._readiness.look(self._since)
        except NotReadyError as error:
            running = self._readiness.find(self._since) is not None
            return Result(None, str(error), serving=False, starting=running)
        return self._resume(Result(None, instance=found))

    def _is_only_drained(self) -> bool:
        """Then it is resumed unasked: a drained replica may well fail its ready probe."""
        return self._was_ready and self._action.stage is Stage.DRAIN

    def _enter(self, stage: Stage) -> bool:
        self._action.stage, self._action.hook = stage, ""
        return self._save()

    def _save(self) -> bool:
        self._store.put(self._action)
        return self._store.flush()

    def _run_hook(self, step: str, hook: Hook, instance: Instance | None) -> None:
        action, process = self._action, instance.process if instance else None
        variables = {
            "REJUV_TARGET": action.target,
            "REJUV_HOOK": step,
            "REJUV_KIND": action.kind,
            "REJUV_POLICY": action.policy,
            "REJUV_REASON": action.reason,
            "REJUV_SIGNAL": action.signal or "",
            "REJUV_PID": str(process.pid) if process else "",
            "REJUV_UNIT": self._target.unit or "",
            "REJUV_ACTION_ID": action.id,
        }

        def note(pid: int) -> None:
            if step != "resume":
                with contextlib.suppress(OSError):
                    action.hook = str(self._procfs.identify(pid))
                self._save()

        hooks.run(hook, variables, process, note)
        if hook.signal:
            time.sleep(_SIGNAL_TAKES_EFFECT)

    def _drain(self, instance: Instance | None, urgent: bool) -> bool:
        drain = self._target.drain
        if not (drain and instance):
            return False
        try:
            self._run_hook("drain", drain, instance)
        except HookError as error:
            # A target at its limit may be past answering, and must be restarted all the same.
            if urgent:
                return True
            raise HookError(f"drain: {error}") from None
        in_flight = probes.probes_for(self._action.target, self._target).get("in_flight")
        for _ in polls(drain.timeout) if in_flight else ():
            try:
                if in_flight and in_flight().value <= 0:
                    break
            except probes.ProbeError:
                if urgent:
                    break
        return True

    def _await_orphan(self) -> None:
        """A hook outlives the agent that started it, and still has its deadline."""
        if not self._action.hook:
            return
        orphan = ProcessId.parse(self._action.hook)
        hook = (self._action.stage is Stage.DRAIN and self._target.drain) or self._hook
        left = self._procfs.started(orphan.ticks) + hook.timeout - time.monotonic()
        if all(self._procfs.is_running(orphan) for _ in polls(left)):
            commands.signal_group(orphan.pid, signal.SIGKILL)

    def _await_ready(self) -> Result:
        replacing = self._action.identity if self._action.kind == "cold" else None
        try:
            found = self._readiness.wait(self._since, self._ready_timeout, replacing)
        except NotReadyError as error:
            return self._give_up(Outcome.FAILED, str(error), patient=False)
        return self._resume(Result(None, instance=found))

    def _give_up(self, outcome: Outcome, detail: str, patient: bool = True) -> Result:
        if self._action.stage is Stage.DRAIN and not self._target.drain:
            return Result(outcome, detail)
        if self._is_only_drained():
            return self._resume(Result(outcome, detail, self._readiness.find(self._since)))
        try:
            found = self._readiness.wait(self._since, self._readiness.grace if patient else 0)
        except NotReadyError:
            return Result(outcome, detail, serving=False)
        return self._resume(Result(outcome, detail, found))

    def _resume(self, result: Result) -> Result:
        if self._target.resume:
            try:
                self._run_hook("resume", self._target.resume, result.instance)
            except (HookError, NotNowError) as error:
                detail = "; ".join(filter(None, (result.detail, f"resume: {error}")))
                return result._replace(detail=detail, serving=False)
        return result
