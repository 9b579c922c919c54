"""Decisions and records, as the events that the lifecycle hears of."""

from math import inf

from rejuv.daemon.life_recorder import LifeRecorder
from rejuv.decide.decision import Decision
from rejuv.lifecycle import events
from rejuv.lifecycle.states import Now, Request, State, Verifying
from rejuv.sense.instance import Instance
from rejuv.sense.procfs import ProcessId, Procfs
from rejuv.store.records import Life


def started(saved_at: Now, life: Life | None) -> events.AgentStarted:
    if not life:
        return events.AgentStarted(saved_at)
    silence = life.detail if life.hung and life.answered else ""
    return events.AgentStarted(saved_at, life.identity, life.answered, silence)


def sampled(
    decision: Decision, instance: Instance, state: State, lives: LifeRecorder, procfs: Procfs
) -> events.Sampled:
    request = _request(decision, instance) if decision.action else None
    attempt, life = state.history.attempt, lives.current
    if not (attempt and life and isinstance(state.activity, Verifying)):
        return events.Sampled(request)
    is_running = procfs.is_running
    survivors = tuple(old for old in attempt.wear.shares if is_running(ProcessId.parse(old)))
    failure = life.detail if life.ending else ""
    worker = attempt.request.worker
    helped = instance.recycling_helped(worker) if worker else lives.controller.helped()
    return events.Sampled(request, helped, failure, survivors)


def _request(decision: Decision, instance: Instance) -> Request:
    assert decision.action
    worker = instance.worker_to_recycle(decision.signal)
    return Request(
        kind="warm" if worker else decision.action,
        policy=decision.policy,
        reason=f"worker PID {ProcessId.parse(worker.identity).pid}: {decision.reason}"
        if worker
        else decision.reason,
        signal=decision.signal,
        urgent=decision.urgent,
        deadline=inf if decision.deadline is None else decision.deadline,
        worker=worker,
    )
