"""What happens to a target."""

from enum import Enum, auto

from msgspec import Struct

from rejuv.lifecycle.states import Clearance, Now, Request, Run, Wear
from rejuv.sense.instance import Exit


class Event(Struct, frozen=True):
    pass


class Tick(Event, frozen=True):
    """Time has passed. A phase hears of it once its `wake_at` has come."""


class AgentStarted(Event, frozen=True):
    """The state has just been read from the store."""

    saved_at: Now
    #: The life that was open, and whether it has answered its liveness probe.
    identity: str = ""
    answered: bool = False
    #: Why it counted as hung, if it did.
    silence: str = ""


class Sampled(Event, frozen=True):
    #: What the readings call for.
    request: Request | None = None
    #: Whether the last rejuvenation left its signal less worn. None until that is known.
    helped: bool | None = None
    #: Why this life counts as failed, though its process lingers.
    failure: str = ""
    #: Those of the last attempt's `wear.shares` that still run.
    survivors: tuple[str, ...] = ()


class Probed(Event, frozen=True):
    """The liveness probe was answered, or else says why not."""

    silence: str = ""
    port_closed: bool = False


class Vanished(Event, frozen=True):
    """The run can no longer be read."""

    #: Its processes when it was last read.
    processes: tuple[str, ...] = ()


class Superseded(Event, frozen=True):
    """The selector means another run now, though this one has not exited."""

    identity: str
    successor: Run


class LifeEnded(Event, frozen=True):
    """How the activity hears of it."""

    #: None if nothing recorded it.
    exit: Exit | None
    #: The last attempt's hook is the cause.
    by_hook: bool


class Ordered(Event, frozen=True):
    """`rejuv now`."""

    request: Request


class Paused(Event, frozen=True):
    #: Unix time.
    until: float


class Resumed(Event, frozen=True):
    """`rejuv resume`."""


class JobEnded(Event, frozen=True):
    """A job's result. It is dropped if no phase waits for that job any more."""

    job: int
    result: Event


# Results of jobs.


class Failed(Event, frozen=True):
    """A job raised, was overdue, or could not be started."""

    reason: str
    started: bool = True


class Searched(Event, frozen=True):
    run: Run | None
    absence: str = ""
    #: The life that was open is over, and how it ended if anything recorded that.
    old_ended: bool = False
    old_exit: Exit | None = None


class Explained(Event, frozen=True):
    exit: Exit


class Checked(Event, frozen=True):
    clearance: Clearance
    #: For the attempt, if there is to be one.
    action_id: str
    wear: Wear = Wear()


class Saved(Event, frozen=True):
    """The state is on disk."""


class Prepared(Event, frozen=True):
    #: The held process, for a hook that is a command.
    process: str = ""
    clearance: Clearance | None = None


class HookResult(Enum):
    DONE = auto()
    FAILED = auto()
    #: Exit status 75 or HTTP 429.
    NOT_NOW = auto()
    #: Its server hung up, as one may that restarts itself.
    UNANSWERED = auto()


class HookEnded(Event, frozen=True):
    result: HookResult
    detail: str = ""


class HookPolled(Event, frozen=True):
    running: bool


class Looked(Event, frozen=True):
    run: Run | None
    #: Why it is missing or unready. Empty if it is ready.
    problem: str = ""
    old_ended: bool = False
    #: Looked up only after a hook that was warm, or failed.
    old_exit: Exit | None = None
    worker_replaced: bool = False
    #: As in `Wear`.
    level: float | None = None
