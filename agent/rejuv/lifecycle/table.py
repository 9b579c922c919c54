"""The transition table, and `step`, which follows it. docs/architecture.md has the diagram.

An event goes to the presence and then to the activity. A phase with no row for it ignores it.
"""

from collections.abc import Callable
from types import UnionType
from typing import Any, get_args

from rejuv.lifecycle import (
    admission,
    aftermath,
    outcomes,
    pausing,
    presence,
    readiness,
    recovery,
    steps,
    verification,
)
from rejuv.lifecycle import events as on
from rejuv.lifecycle import states as at
from rejuv.lifecycle.effects import Effect, SaveState
from rejuv.lifecycle.rules import Rules
from rejuv.lifecycle.stored import lasting
from rejuv.lifecycle.transition import Transition

Handler = Callable[[Transition, Any, Any], None]

# fmt: off
_ROWS: list[tuple[type | UnionType, type | UnionType, Handler]] = [
    # Phase                     Event                       Handler and where it leads
    (at.Missing,                on.AgentStarted,            recovery.reopen_life),    # Unconfirmed
    (at.Missing | at.Unconfirmed, on.Tick,                  presence.search),
    (at.Missing | at.Unconfirmed, on.Failed,                presence.search_failed),
    (at.Missing,                on.Searched,                presence.adopt),          # Watching
    (at.Unconfirmed,            on.Searched,                presence.confirm),        # Watching
    (at.Watching,               on.Probed,                  presence.count_silence),  # Hung
    (at.Hung,                   on.Probed,                  presence.wake_up),        # Watching
    (at.Watching | at.Hung,     on.Vanished,                presence.ask_why),        # Exited
    (at.Watching | at.Hung,     on.Superseded,              presence.follow_selector),  # Missing
    (at.Exited,                 on.Explained,               presence.explained),      # Missing
    (at.Exited,                 on.Failed,                  presence.unexplained),    # Missing

    (at.Activity,               on.AgentStarted,            recovery.recover),
    (at.Activity,               on.Paused,                  pausing.pause),
    (at.Activity,               on.Resumed,                 pausing.resume),
    (at.Resting | at.Asking | at.Acting, on.Ordered,        admission.obey),          # Checking
    (at.Resting,                on.Sampled,                 admission.consider),      # Checking

    (at.Checking,               on.Sampled,                 admission.track_cause),
    (at.Checking,               on.Checked,                 admission.checked),       # Declaring
    (at.Confirming,             on.Sampled,                 admission.confirm_by_sample),
    (at.Confirming,             on.Looked,                  admission.confirm_by_look),
    (at.Asking,                 on.Failed | on.Tick,        admission.unanswered),    # back
    (at.Asking,                 on.LifeEnded,               admission.overtaken),     # back
    (at.Declaring,              on.Saved,                   admission.declared),      # Preparing
    (at.Declaring,              on.Failed,                  admission.undeclared),    # back

    (at.Diagnosing,             on.HookEnded | on.Failed,   steps.diagnosed),         # the next
    (at.Preparing,              on.Prepared,                steps.prepared),          # Recording
    (at.Preparing,              on.HookEnded,               steps.unrunnable),
    (at.Preparing,              on.Failed,                  steps.unprepared),
    (at.Recording,              on.Saved,                   steps.recorded),          # Running
    (at.Recording,              on.Failed,                  steps.unrecorded),
    (at.Running,                on.HookEnded,               steps.ended),             # the next
    (at.Running,                on.Failed,                  steps.lost),
    (at.AwaitingHook,           on.Tick,                    steps.poll_hook),
    (at.AwaitingHook,           on.HookPolled | on.Failed,  steps.hook_polled),       # AwaitingExit

    (at.AwaitingExit,           on.Tick,                    readiness.look_for_exit),
    (at.AwaitingExit,           on.Looked | on.Failed,      readiness.exit_looked_for),
    (at.AwaitingReady,          on.Tick,                    readiness.look),
    (at.AwaitingReady,          on.Looked,                  readiness.looked),        # Resuming
    (at.AwaitingReady,          on.Failed,                  readiness.look_failed),   # Down
    (at.Resuming,               on.HookEnded | on.Failed,   outcomes.resumed),        # Verifying
    (at.Verifying,              on.Sampled,                 verification.judge),      # Idle
    (at.Verifying,              on.Ordered,                 verification.cut_short),
    (at.Verifying,              on.Tick,                    verification.wake),
    (at.Verifying,              on.LifeEnded,               verification.life_ended),

    (at.Idle | at.Escalating | at.Drained, on.LifeEnded,    aftermath.life_ended),
    (at.Down,                   on.Tick,                    aftermath.look_at_down),
    (at.Down,                   on.Looked,                  aftermath.repair),        # Checking
    (at.Down,                   on.Failed,                  aftermath.look_again),
    (at.Drained,                on.Tick,                    aftermath.look_at_drained),
    (at.Drained,                on.Looked,                  aftermath.undrain),
    (at.Drained,                on.HookEnded | on.Failed,   aftermath.undrained),     # Idle
]
# fmt: on

TABLE: dict[tuple[type, type], Handler] = {
    (phase, event): handler
    for phases, events, handler in _ROWS
    for phase in get_args(phases) or (phases,)
    for event in get_args(events) or (events,)
}


def step(
    rules: Rules, state: at.State, event: on.Event, now: at.Now
) -> tuple[at.State, list[Effect]]:
    t = Transition(rules, state, now)
    t.follow_ups.append(event)
    while t.follow_ups:
        event = t.follow_ups.pop(0)
        # What a rejuvenation does to the service is for its own phases to find out.
        if not isinstance(t.activity, at.Acting) or isinstance(event, on.AgentStarted):
            _offer(t, t.presence, event)
        _offer(t, t.activity, event)
    if isinstance(t.activity, at.Acting) and t.presence.job:
        t.enter(t.presence, wake_at=at.EVERY_TICK)  # its answer would not be heard
    was, is_now = lasting(state.activity), lasting(t.activity)
    if type(was) is not type(is_now) or t.history != state.history:
        t.effects.insert(0, SaveState())
    return t.state, t.effects


def _offer(t: Transition, phase: at.Presence | at.Activity, event: on.Event) -> None:
    if isinstance(event, on.JobEnded):
        if event.job != phase.job:
            return
        event = event.result
    elif isinstance(event, on.Tick):
        if t.time < phase.wake_at:
            return
        if phase.job:
            event = on.Failed("there was no answer in time")
    if handler := TABLE.get((type(phase), type(event))):
        handler(t, phase, event)
