"""The part of a state that outlasts the agent, and the records that tell of it."""

from collections.abc import Sequence
from math import inf

import msgspec

from rejuv.lifecycle.states import (
    Acting,
    Activity,
    Asking,
    Attempt,
    AwaitingHook,
    AwaitingReady,
    Down,
    Drained,
    Escalating,
    History,
    Idle,
    Now,
    Recording,
    Request,
    Resting,
    Running,
    State,
    Step,
    Verifying,
)
from rejuv.store.records import Action, Stage, TargetState


class _Stored(msgspec.Struct):
    saved_at: Now
    activity: Resting | Acting | Verifying
    history: History


def lasting(activity: Activity) -> Resting | Acting | Verifying:
    """Asking the gates commits to nothing."""
    return activity.origin if isinstance(activity, Asking) else activity


def encode(state: State, now: Now) -> bytes:
    return msgspec.msgpack.encode(_Stored(now, lasting(state.activity), state.history))


def decode(content: bytes) -> tuple[State, Now]:
    """The state and when it was saved. Raises msgspec.DecodeError."""
    stored = msgspec.msgpack.decode(content, type=_Stored)
    return State(activity=stored.activity, history=stored.history), stored.saved_at


def action_record(target: str, state: State, boot_id: str) -> Action | None:
    attempt, activity = state.history.attempt, state.activity
    if not attempt:
        return None
    running = activity if isinstance(activity, Recording | Running | AwaitingHook) else None
    stage = Stage.DRAIN
    if Step.HOOK in attempt.ran:
        verified = attempt.successor and not state.is_acting
        stage = Stage.HOOK if running else Stage.VERIFY if verified else Stage.READY
    return Action(
        id=attempt.id,
        target=target,
        at=attempt.at,
        kind=attempt.request.kind,
        policy=attempt.request.policy,
        reason=attempt.request.reason,
        signal=attempt.request.signal,
        identity=attempt.identity,
        boot_id=boot_id,
        started=attempt.began,
        stage=stage,
        hook=running.process if running else "",
        seconds=attempt.seconds,
        outcome=attempt.outcome if attempt.concluded else None,
        detail=attempt.detail,
    )


def from_records(
    saved: TargetState, actions: Sequence[Action], watched: str, timeout: float, now: Now
) -> State:
    """For a store from before the state itself was kept.

    `watched` is the run whose life was last recorded, and `timeout` is a hook's.
    """

    def began(action: Action) -> float:
        if action.boot_id == now.boot_id:
            return action.started
        return min(now.time - (now.wall - action.at), 0.0)

    history = History(
        starts=tuple(map(began, actions)),
        strikes=saved.strikes,
        paused_until=pause_of(saved),
        cold_replaces=saved.cold_replaces,
    )
    if not actions:
        return State(history=history)
    last = actions[-1]
    request = Request(kind=last.kind, policy=last.policy, reason=last.reason, signal=last.signal)
    origin: Resting = Idle()
    if saved.needs_repair:
        origin = Down()
    elif saved.left_down:
        origin = Drained(needs_ready=last.stage is not Stage.DRAIN)
    elif saved.escalation:
        origin = Escalating(msgspec.structs.replace(request, kind="cold", reason=saved.escalation))
    ran = (Step.DRAIN,) if last.stage is Stage.DRAIN else (Step.DRAIN, Step.HOOK)
    attempt = Attempt(
        id=last.id,
        request=request,
        identity=last.identity,
        origin=origin,
        at=last.at,
        began=began(last),
        seconds=last.seconds,
        ran=ran,
        successor=watched if last.stage is Stage.VERIFY else "",
        outcome=last.outcome,
        detail=last.detail,
        concluded=bool(last.outcome),
        counted=bool(last.outcome),
    )
    activity: Activity = Running(ran[-1], last.hook, now.time + timeout)
    if last.outcome or (last.stage is Stage.VERIFY and saved.left_down):
        activity = origin if last.outcome else AwaitingReady(now.time, now.time)
    elif last.stage is Stage.VERIFY:
        activity = Verifying(attempt.began + attempt.seconds)
    elif last.stage is Stage.READY:
        activity = AwaitingReady(now.time, now.time)
    return State(activity=activity, history=msgspec.structs.replace(history, attempt=attempt))


def pause_of(saved: TargetState) -> float:
    """As `History.paused_until`."""
    if not saved.paused:
        return -inf
    return inf if saved.paused_until is None else saved.paused_until
