"""What the lifecycle asks of the world."""

from typing import Literal

from msgspec import Struct

from rejuv.config.settings import NoticeKind
from rejuv.decide.decision import Kind
from rejuv.lifecycle.states import Attempt, Block, Request, Step
from rejuv.sense.instance import Exit
from rejuv.store.records import Outcome

Level = Literal["info", "warning", "error"]


# Jobs. Each is answered with the event named, or with Failed.


class Search(Struct, frozen=True):
    """Searched."""

    open_life: str


class Explain(Struct, frozen=True):
    """Explained."""


class Check(Struct, frozen=True):
    """Checked. Passing takes the group's slot."""

    request: Request


class Persist(Struct, frozen=True):
    """Saved."""


class RunDiagnosis(Struct, frozen=True):
    """HookEnded."""

    attempt: Attempt
    step: Step
    seconds: float


class Prepare(Struct, frozen=True):
    """Prepared, or HookEnded if it could never run."""

    attempt: Attempt
    step: Step
    #: Ask the gates again: the slot and the identity, and the rest too if time has passed.
    recheck: Literal["none", "brief", "full"]


class RunStep(Struct, frozen=True):
    """HookEnded. Lets go what the last Prepare holds."""

    attempt: Attempt
    step: Step
    seconds: float


class PollHook(Struct, frozen=True):
    """HookPolled."""

    process: str


class Look(Struct, frozen=True):
    """Looked."""

    attempt: Attempt
    ask_ready: bool = True


class RunResume(Struct, frozen=True):
    """HookEnded."""

    attempt: Attempt


Job = (
    Search
    | Explain
    | Check
    | Persist
    | RunDiagnosis
    | Prepare
    | RunStep
    | PollHook
    | Look
    | RunResume
)


class Start(Struct, frozen=True):
    number: int
    job: Job


class KillHook(Struct, frozen=True):
    process: str


class ReleaseSlot(Struct, frozen=True):
    pass


class Sample(Struct, frozen=True):
    """Take readings ahead of the next sweep."""


class SaveState(Struct, frozen=True):
    """What is stored has changed, and should be written soon."""


class Attach(Struct, frozen=True):
    """Go on with the open life."""

    identity: str


class BeginLife(Struct, frozen=True):
    identity: str
    #: The rejuvenation that made it, which also ends the life before.
    after: Kind | None = None


class FailLife(Struct, frozen=True):
    cause: str


class ReviveLife(Struct, frozen=True):
    """A hung run answers again, which begins a new life."""


class EndLife(Struct, frozen=True):
    exit: Exit | None
    #: When the exit was noticed. None if no agent was watching.
    noticed: float | None


class Advise(Struct, frozen=True):
    request: Request


class ReplyToOrder(Struct, frozen=True):
    """To an operator's order: why not, or None now that it has begun."""

    order: int
    block: Block | None


class Count(Struct, frozen=True):
    kind: Kind
    outcome: Outcome


class Log(Struct, frozen=True):
    level: Level
    event: str
    message: str
    fields: dict[str, str] = {}


class Notify(Struct, frozen=True):
    event: NoticeKind
    message: str
    kind: Kind | None = None
    outcome: Outcome | None = None


Effect = (
    Start
    | KillHook
    | ReleaseSlot
    | Sample
    | SaveState
    | Attach
    | BeginLife
    | FailLife
    | ReviveLife
    | EndLife
    | Advise
    | ReplyToOrder
    | Count
    | Log
    | Notify
)
