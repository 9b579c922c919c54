"""Prepares and runs the steps of a rejuvenation. All of this blocks."""

import contextlib
from collections.abc import Callable

from rejuv.act import hooks
from rejuv.act.clearance import SlowGates
from rejuv.act.hooks import HookError, NotNowError, PreparedHook, UnansweredError
from rejuv.config.settings import Hook, Target
from rejuv.lifecycle.effects import Prepare, RunStep
from rejuv.lifecycle.events import HookEnded, HookResult, Prepared
from rejuv.lifecycle.rules import Rules
from rejuv.lifecycle.states import Attempt, Step
from rejuv.polling import polls
from rejuv.sense import probes
from rejuv.sense.instance import Locator, NotFoundError, RestartError
from rejuv.sense.procfs import ProcessId


def variables_for(
    name: str, target: Target, step: str, attempt: Attempt, process: ProcessId | None
) -> dict[str, str]:
    request = attempt.request
    return {
        "REJUV_TARGET": name,
        "REJUV_HOOK": step,
        "REJUV_KIND": request.kind,
        "REJUV_POLICY": request.policy,
        "REJUV_REASON": request.reason,
        "REJUV_SIGNAL": request.signal or "",
        "REJUV_PID": str(process.pid) if process else "",
        "REJUV_UNIT": target.unit or "",
        "REJUV_ACTION_ID": attempt.id,
    }


class StepRunner:
    def __init__(self, name: str, rules: Rules, locator: Locator, gates: SlowGates) -> None:
        self._name, self._rules, self._target = name, rules, rules.target
        self._locator, self._gates = locator, gates

    def prepare(self, job: Prepare) -> tuple[Prepared | HookEnded, PreparedHook | None]:
        attempt, request, clearance = job.attempt, job.attempt.request, None
        if job.recheck == "none":
            process = self._process(attempt)
        else:
            clearance, instance = self._gates.ask_again(request, full=job.recheck == "full")
            process = instance.process if instance else None
            if clearance.block or (attempt.identity and not instance):
                return Prepared(clearance=clearance), None
        if request.worker:
            process = ProcessId.parse(request.worker.identity)
        try:
            hook = self._prepare(job.step, attempt, process)
        except HookError as error:
            return HookEnded(HookResult.FAILED, str(error)), None
        return Prepared(hook.process, clearance), hook

    def _prepare(self, step: Step, attempt: Attempt, process: ProcessId | None) -> PreparedHook:
        request, is_down = attempt.request, not attempt.identity
        if step is Step.DRAIN:
            assert self._target.drain
            return self._hook("drain", self._target.drain, attempt, process)
        hook = self._rules.hook(request)
        if request.kind == "cold":
            hook = hooks.cold_hook(self._target, is_down=is_down)
        if not hook.method:
            return PreparedHook(lambda: self._restart(hook.timeout, is_down))
        return self._hook(request.kind, hook, attempt, process)

    def _restart(self, timeout: float, is_down: bool) -> None:
        try:
            self._locator.restart(timeout, is_down=is_down)
        except RestartError as error:
            raise HookError(str(error)) from None

    def run(self, job: RunStep, hook: PreparedHook) -> HookEnded:
        ended = _outcome(hook.run)
        if job.step is Step.DRAIN and ended.result is HookResult.DONE:
            self._await_in_flight(job.seconds, job.attempt.request.urgent)
        return ended

    def resume(self, attempt: Attempt) -> HookEnded:
        hook = self._target.resume
        assert hook
        return _outcome(lambda: self._hook("resume", hook, attempt, self._process(attempt)).run())

    def _process(self, attempt: Attempt) -> ProcessId | None:
        with contextlib.suppress(NotFoundError):
            found = self._locator.find_successor(attempt.began)
            # Before the hook, any other run is a stranger to this attempt.
            if attempt.ran or found.identity == attempt.identity:
                return found.process
        return None

    def _hook(
        self, step: str, hook: Hook, attempt: Attempt, process: ProcessId | None
    ) -> PreparedHook:
        variables = variables_for(self._name, self._target, step, attempt, process)
        return hooks.prepare(hook, variables, process)

    def _await_in_flight(self, timeout: float, urgent: bool) -> None:
        in_flight = probes.probes_for(self._name, self._target).get("in_flight")
        if not in_flight:
            return
        for _ in polls(timeout):
            try:
                if (reading := in_flight()) and reading.value <= 0:
                    return
            except probes.ProbeError:
                if urgent:
                    return


def _outcome(run: Callable[[], object]) -> HookEnded:
    try:
        run()
    except NotNowError as error:
        return HookEnded(HookResult.NOT_NOW, str(error))
    except UnansweredError as error:
        return HookEnded(HookResult.UNANSWERED, str(error))
    except HookError as error:
        return HookEnded(HookResult.FAILED, str(error))
    return HookEnded(HookResult.DONE)
