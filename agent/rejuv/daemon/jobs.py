"""Runs the lifecycle's jobs off the main thread, and hands back their results as events."""

import os
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple, Protocol

from rejuv.act.clearance import SlowGates, run_of
from rejuv.act.hooks import PreparedHook
from rejuv.act.readiness import Readiness, oriented
from rejuv.act.steps import StepRunner, variables_for
from rejuv.config.settings import SERVICE_SIGNALS
from rejuv.daemon.context import Context
from rejuv.daemon.diagnoser import Diagnoser
from rejuv.daemon.loop import NoThreadError
from rejuv.daemon.sampler import Sampler
from rejuv.fleet.membership import GroupMembership
from rejuv.lifecycle import effects
from rejuv.lifecycle.events import (
    Checked,
    Event,
    Explained,
    Failed,
    HookEnded,
    HookPolled,
    HookResult,
    Searched,
)
from rejuv.lifecycle.rules import Rules
from rejuv.lifecycle.states import Request, Wear
from rejuv.sense.instance import Exit, Instance, Locator, NotFoundError, PastLife
from rejuv.sense.procfs import ProcessId, Procfs

_MOST_PROCESSES_FOLLOWED = 256
#: Of one kind, for one target. Jobs that hang must not use up the threads of the others.
_MOST_LOOKUPS, _MOST_ACTIONS = 1, 3


class JobResult(NamedTuple):
    event: Event
    #: What the event speaks of, for the effects that follow from it.
    instance: Instance | None = None
    hook: PreparedHook | None = None
    past_lives: list[PastLife] | None = None


class Owner(Protocol):
    name: str
    rules: Rules
    locator: Locator
    sampler: Sampler
    diagnoser: Diagnoser

    def awaits(self, job: int) -> bool: ...
    def answered(self, job: int, result: JobResult) -> None: ...


class JobRunner:
    def __init__(self, owner: Owner, membership: GroupMembership | None, context: Context) -> None:
        self._owner, self._membership, self._context = owner, membership, context
        self._unfinished: Counter[type] = Counter()
        #: The first search also asks for the lives before the agent's time.
        self.wants_past_lives = False
        #: So a reboot that followed was no planned one.
        self.agent_crashed = False

    def start(self, number: int, job: effects.Job, hook: PreparedHook | None) -> None:
        kind, context = type(job), self._context
        is_lookup = isinstance(job, effects.Search | effects.Explain)
        work = (
            self._diagnosis(job)
            if isinstance(job, effects.RunDiagnosis)
            else self._work(number, job, hook)
        )

        def attempt() -> JobResult:
            if not self._owner.awaits(number):
                raise NoThreadError("no thread was free in time")
            return work()

        def done(result: JobResult) -> None:
            self._unfinished[kind] -= 1
            self._owner.answered(number, result)

        def failed(error: Exception) -> None:
            started = not isinstance(error, NoThreadError)
            if hook and not started:
                hook.cancel()
            done(JobResult(Failed(str(error) or repr(error), started)))

        self._unfinished[kind] += 1
        if self._unfinished[kind] > (_MOST_LOOKUPS if is_lookup else _MOST_ACTIONS):
            failed(NoThreadError("the last try has not returned"))
        else:
            workers = context.lookups if is_lookup else context.actions
            context.loop.offload(workers, attempt, done, failed)

    def _work(
        self, number: int, job: effects.Job, hook: PreparedHook | None
    ) -> Callable[[], JobResult]:
        """What belongs to the main thread is read here, and the rest in the call returned."""
        owner = self._owner
        name, target, locator = owner.name, owner.rules.target, owner.locator
        gates = SlowGates(name, target, locator, self._membership)
        steps = StepRunner(name, owner.rules, locator, gates)
        watched = owner.sampler.instance
        wear = self._wear(job.request) if isinstance(job, effects.Check) else Wear()

        def work() -> JobResult:
            match job:
                case effects.Search(open_life):
                    return self._search(open_life)
                case effects.Explain():
                    assert watched
                    return JobResult(Explained(watched.exit()))
                case effects.Check(request):
                    clearance = gates.ask(request, lambda: owner.awaits(number))
                    return JobResult(Checked(clearance, os.urandom(8).hex(), wear))
                case effects.Prepare():
                    event, prepared = steps.prepare(job)
                    return JobResult(event, hook=prepared)
                case effects.RunStep():
                    assert hook
                    return JobResult(steps.run(job, hook))
                case effects.PollHook(process):
                    return JobResult(HookPolled(Procfs().is_running(ProcessId.parse(process))))
                case effects.Look():
                    return JobResult(*Readiness(name, target, locator).look(job, watched))
                case effects.RunResume(attempt):
                    return JobResult(steps.resume(attempt))
            raise AssertionError(job)

        return work

    def _diagnosis(self, job: effects.RunDiagnosis) -> Callable[[], JobResult]:
        owner, worker = self._owner, job.attempt.request.worker
        process = owner.sampler.instance.process if owner.sampler.instance else None
        process = ProcessId.parse(worker.identity) if worker else process
        if process and not self._context.machine.procfs.is_running(process):
            process = None
        variables = variables_for(owner.name, owner.rules.target, "dump", job.attempt, process)
        step = owner.diagnoser.step(job.step, variables, job.seconds)

        def work() -> JobResult:
            step()
            return JobResult(HookEnded(HookResult.DONE))

        return work

    def _wear(self, request: Request) -> Wear:
        target, sampler, signal = self._owner.rules.target, self._owner.sampler, request.signal
        if not target.selector and signal in sampler.readings.keys() - SERVICE_SIGNALS:
            return Wear(level=oriented(target, signal or "", sampler.readings[signal or ""]))
        held = sampler.instance.processes(signal) if sampler.instance else {}
        total = sum(held.values()) or 1.0
        largest = sorted(held, key=held.__getitem__, reverse=True)[:_MOST_PROCESSES_FOLLOWED]
        return Wear({str(process): held[process] / total for process in largest})

    def _search(self, open_life: str) -> JobResult:
        locator, found, absence = self._owner.locator, None, ""
        past = locator.past_lives() if self.wants_past_lives else None
        try:
            found = locator.find()
        except NotFoundError as error:
            absence = str(error)
        ended, old_exit = False, None
        if open_life and not (found and found.identity == open_life):
            ended, old_exit = locator.has_ended(open_life), locator.exit_of(open_life)
            if self._owner.rules.target.host and self.agent_crashed:
                old_exit = Exit(True, "the host went down")
        event = Searched(run_of(found) if found else None, absence, ended, old_exit)
        return JobResult(event, found, past_lives=past)
