"""A target's state: its `presence`, the agent's `activity` on it, and what the gates remember.

An activity and the history are stored under these names (see `stored`), so a field may be added
with a default, and nothing may be renamed. Times are monotonic unless they say otherwise.
"""

from enum import StrEnum
from math import inf
from typing import NamedTuple

from msgspec import Struct

from rejuv.decide.decision import Kind
from rejuv.sense.instance import Exit, Worker
from rejuv.store.records import Outcome

#: A `wake_at` that has always come.
EVERY_TICK = -inf


class Now(NamedTuple):
    time: float
    #: Unix time, for windows and pauses, and to span a reboot.
    wall: float
    boot_id: str


class Request(Struct, frozen=True, kw_only=True):
    """A wish to rejuvenate, on its way to the gates."""

    kind: Kind
    policy: str
    reason: str
    signal: str | None = None
    urgent: bool = False
    #: When a limit may be reached.
    deadline: float = inf
    #: Recycle only this worker.
    worker: Worker | None = None
    #: The number of the operator's order, which is refused or begun before it `expires`.
    order: int = 0
    expires: float = inf
    #: The names of gates that do not apply.
    waived: frozenset[str] = frozenset()
    #: An escalation or a repair finishes what was begun, and cannot wait out a whole cooldown.
    longest_cooldown: float = inf


class Block(NamedTuple):
    gate: str
    reason: str


class DueRequest(NamedTuple):
    request: Request
    block: Block | None = None


class Run(NamedTuple):
    """What a selector resolves to."""

    identity: str
    description: str = ""
    started: float = 0.0
    #: It was started differently from the run before, so it may only mention the target.
    looks_different: bool = False


class Clearance(Struct, frozen=True, kw_only=True):
    """What the slow gates found."""

    #: By a blocker or the group. Nothing further was asked.
    block: Block | None = None
    run: Run | None = None
    #: Why there is no `run`.
    absence: str = ""
    ambiguous: bool = False
    #: It was not stopped on purpose.
    may_start: bool = False
    supervisor_objects: str | None = None
    worker_gone: bool = False


class Wear(Struct, frozen=True):
    """The target just before a rejuvenation, to compare with afterwards."""

    #: Each process's share of what is worn.
    shares: dict[str, float] = {}
    #: A remote target's worn resource, with the sign that makes more worse.
    level: float | None = None


class Step(StrEnum):
    """What may run before readiness is awaited, in this order."""

    SNAPSHOT = "snapshot"
    DRAIN = "drain"
    DUMP = "dump"
    HOOK = "hook"


class Phase(Struct, frozen=True, kw_only=True, tag=True):
    #: The number of the job whose answer it waits for.
    job: int = 0
    #: When that job is overdue. With no job, when it wants a Tick.
    wake_at: float = inf


# Presence: what the service is doing.


class Missing(Phase, frozen=True):
    reason: str
    #: The run that ended last, and what it left behind. They may linger until `lingers_until`.
    ended: tuple[str, ...] = ()
    lingers_until: float = -inf


class Unconfirmed(Phase, frozen=True):
    """An earlier agent left this life open."""

    identity: str
    answered: bool = False
    #: Why it counted as hung, if it did.
    silence: str = ""
    reason: str = "not looked for yet"


class Watching(Phase, frozen=True):
    identity: str
    #: It has answered its liveness probe. Until then, silence may be a mistyped probe.
    answered: bool = False
    misses: int = 0
    first_miss: float = 0.0


class Hung(Phase, frozen=True):
    identity: str
    cause: str


class Exited(Phase, frozen=True):
    """Gone, and the cause is being looked up."""

    identity: str
    noticed: float
    processes: tuple[str, ...]


Presence = Missing | Unconfirmed | Watching | Hung | Exited


# Activity: what the agent is doing about it.


class Idle(Phase, frozen=True):
    pass


class Escalating(Phase, frozen=True):
    """A cold rejuvenation must follow the last, warm one."""

    request: Request


class Drained(Phase, frozen=True):
    """The resume hook is owed."""

    #: False if it was never restarted: a drained replica may well fail its ready probe.
    needs_ready: bool = True


class Down(Phase, frozen=True):
    """A rejuvenation left it stopped or unready."""

    repair_after: float = -inf
    #: The operator has been told.
    reported: bool = True


Resting = Idle | Escalating | Drained | Down


class Checking(Phase, frozen=True):
    """The slow gates are being asked."""

    request: Request
    origin: Resting
    #: When its cause was last seen to hold. None once it no longer does.
    cause_seen: float | None


class Confirming(Phase, frozen=True):
    """The gates took a while, so the cause is looked at again."""

    request: Request
    origin: Resting
    action_id: str
    clearance: Clearance
    wear: Wear


class Attempt(Struct, frozen=True, kw_only=True):
    """One rejuvenation, under way or over."""

    id: str
    request: Request
    #: The run that it is about. Empty for a repair of a target with no process.
    identity: str
    origin: Resting = Idle()
    wear: Wear = Wear()
    #: Unix time.
    at: float
    began: float
    #: From the intent to readiness, or to giving up.
    seconds: float = 0.0
    #: The hooks that may have been started.
    ran: tuple[Step, ...] = ()
    ready_by: float = inf
    #: The run that it made, or renewed in place.
    successor: str = ""
    #: Until then the successor, which looks different, may turn out to be another program.
    doubt_until: float = -inf
    #: The old run's exit is put down to the hook until then.
    expect_exit_until: float = -inf
    #: Set as soon as it has gone wrong, though the target may have yet to be resumed.
    outcome: Outcome | None = None
    detail: str = ""
    #: The host could not start a step, which says nothing of the target.
    met_shortage: bool = False
    concluded: bool = False
    #: A late exit can reopen it, and it is counted once.
    counted: bool = False


class Declaring(Phase, frozen=True):
    """The intent is being written."""

    previous: Attempt | None


class Diagnosing(Phase, frozen=True):
    """A step that gathers evidence, and holds nothing up if it fails."""

    step: Step


class Preparing(Phase, frozen=True):
    """A step's process is started, and held before it does anything."""

    step: Step


class Recording(Phase, frozen=True):
    """That process's identity is being written."""

    step: Step
    process: str
    deadline: float


class Running(Phase, frozen=True):
    step: Step
    process: str
    deadline: float


class AwaitingHook(Phase, frozen=True):
    """An earlier agent's hook may still be running."""

    step: Step
    process: str
    deadline: float


class AwaitingExit(Phase, frozen=True):
    """Nobody saw how the cold hook ended, so only the old run's exit proves that it worked."""

    until: float
    otherwise: Outcome
    detail: str


class AwaitingReady(Phase, frozen=True):
    since: float
    #: From when the old run will do, as the hook has worked in place.
    accept_old_at: float
    #: How the old run ended, where that was seen.
    old_exit: Exit | None = None
    #: A remote target's level when it last fell, and when that was.
    fell: tuple[float, float] | None = None


class Resuming(Phase, frozen=True):
    pass


class Verifying(Phase, frozen=True):
    """Serving again. The next readings tell whether it helped."""

    since: float


#: The target is not sampled, and holds its group's slot.
Acting = (
    Declaring
    | Diagnosing
    | Preparing
    | Recording
    | Running
    | AwaitingHook
    | AwaitingExit
    | AwaitingReady
    | Resuming
)
Asking = Checking | Confirming
Activity = Resting | Asking | Acting | Verifying


class History(Struct, frozen=True, kw_only=True):
    attempt: Attempt | None = None
    #: When each recent attempt began.
    starts: tuple[float, ...] = ()
    #: Rejuvenations in a row that restarted it, and failed or did not help.
    strikes: int = 0
    #: Unix time.
    paused_until: float = -inf
    #: The last cold rejuvenation that worked did so with a new process.
    cold_replaces: bool = False
    #: The warm hook that was seen to end the process.
    fatal_warm_hook: str = ""


class State(Struct, frozen=True, kw_only=True):
    presence: Presence = Missing("not looked for yet", wake_at=EVERY_TICK)
    activity: Activity = Idle()
    history: History = History()
    #: A rejuvenation that is called for and has not begun.
    due: DueRequest | None = None
    #: How many jobs have been started.
    jobs: int = 0

    @property
    def is_acting(self) -> bool:
        return isinstance(self.activity, Acting)

    @property
    def is_quiet(self) -> bool:
        """Neither a Tick nor a sample that calls for nothing would change anything."""
        return isinstance(self.presence, Watching) and self.activity == Idle() and not self.due

    @property
    def left_down(self) -> bool:
        """A rejuvenation has left it down, unready or drained, and none has mended that yet."""
        activity, attempt = self.activity, self.history.attempt
        if isinstance(activity, Asking):
            activity = activity.origin
        elif attempt and self.is_acting:
            activity = attempt.origin
        return isinstance(activity, Down | Drained)


def identity_of(presence: Presence) -> str:
    """The run whose life is open."""
    return "" if isinstance(presence, Missing) else presence.identity
