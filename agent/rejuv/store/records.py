"""What the store holds. A field may be added, with a default; any other change is a migration.

`*_at` fields are Unix time, for people. Ages and cooldowns use `started`, the monotonic clock
of the boot `boot_id`, so that a step of the wall clock changes neither.
"""

import os
from enum import StrEnum

from msgspec import Struct, field

from rejuv.decide.decision import Kind


class Ending(StrEnum):
    FAILED = "failed"
    REJUVENATED = "rejuvenated"
    STOPPED = "stopped"
    #: It ended while the agent was not running.
    UNSEEN = "unseen"


class Outcome(StrEnum):
    SUCCESS = "success"
    #: A hook failed, or the target was not ready in time.
    FAILED = "failed"
    #: Ready again, but no less worn.
    INEFFECTIVE = "ineffective"
    #: A hook said "not now", or a gate closed during the drain.
    DEFERRED = "deferred"
    #: The agent stopped in the middle, and the target turned out to be untouched.
    INTERRUPTED = "interrupted"


class Stage(StrEnum):
    DRAIN = "drain"
    HOOK = "hook"
    READY = "ready"
    VERIFY = "verify"


class Record(Struct, kw_only=True):
    id: str = field(default_factory=lambda: os.urandom(8).hex())
    target: str
    at: float


class Life(Record, kw_only=True):
    identity: str = ""
    boot_id: str = ""
    started: float = 0.0
    #: Seconds lived, up to the last sight of it or to its failure.
    age: float = 0.0
    #: Set to FAILED as soon as it fails, though the process may linger.
    ending: Ending | None = None
    detail: str = ""
    #: It counts as failed only because nothing showed why it exited.
    cause_unknown: bool = False
    #: The first line of its diagnosis.
    finding: str = ""
    #: The age at which each kind of advice was given.
    advised: dict[str, float] = {}
    #: Last watched in enforce mode, where no advice is given.
    enforced: bool = False
    #: It has answered the liveness probe whose settings have the checksum `probe`.
    answered: bool = False
    probe: int = 0
    #: It failed by no longer answering that probe.
    hung: bool = False


class Advice(Record, kw_only=True):
    kind: Kind
    policy: str
    reason: str


class Action(Record, kw_only=True):
    kind: Kind
    policy: str
    reason: str
    signal: str | None = None
    identity: str = ""
    boot_id: str = ""
    started: float = 0.0
    stage: Stage = Stage.DRAIN
    #: The identity of the running hook, so that a later agent can wait for it.
    hook: str = ""
    #: From the intent to readiness, or to giving up.
    seconds: float = 0.0
    outcome: Outcome | None = None
    detail: str = ""


class Samples(Record, kw_only=True):
    """One life's readings, thinned. `id` and `at` are the life's. A gap is NaN."""

    #: Little-endian doubles: ages, and each signal's values at those ages.
    ages: bytes = b""
    values: dict[str, bytes] = {}


class TargetState(Record, kw_only=True):
    """`id` is the target's name, and `at` is when it was last saved."""

    #: Written empty, it leaves what is stored as it is, so nobody need hold a copy.
    controller: bytes = b""
    #: The life in progress.
    life: str = ""
    #: What the selector must remember, such as which process a `pid` meant.
    pinned: str = ""
    #: The agent stopped cleanly, so a reboot that followed was no crash.
    stopped_cleanly: bool = False
    paused: bool = False
    paused_until: float | None = None
    #: What `lifecycle.stored` encodes.
    lifecycle: bytes = b""

    # The rest is read only where `lifecycle` is empty, and is no longer written.
    #: Cold rejuvenations in a row that failed or did not help.
    strikes: int = 0
    #: Why a cold rejuvenation must follow the last, warm one.
    escalation: str = ""
    #: An action left the target down, unready or drained.
    left_down: bool = False
    #: It has not been seen ready since, so the cold hook may be run again to mend it.
    needs_repair: bool = False
    #: The last cold rejuvenation that worked did so with a new process.
    cold_replaces: bool = False
