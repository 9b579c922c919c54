"""What every kind of target offers: a Locator that finds it, and an Instance for each run."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from rejuv.sense.procfs import ProcessId


class NotFoundError(Exception):
    """The target is missing, unreadable or ambiguous. The message says which."""


class AmbiguousError(NotFoundError):
    """The selector matches more than one thing."""


class RestartError(Exception):
    """Whatever runs the target did not restart it. The message says why."""


class Exit(NamedTuple):
    failed: bool
    detail: str
    #: The monotonic time, where it is known.
    when: float | None = None
    #: Nothing shows why it ended, so `failed` is only presumed.
    cause_unknown: bool = False
    #: The signal that it died of, even a polite one.
    signal: int = 0
    #: The resource whose exhaustion is the usual cause of such an exit.
    points_to: str = ""

    @property
    def signalled(self) -> bool:
        return bool(self.signal)


class Worker(NamedTuple):
    """One process of a pool, which its master replaces when it exits."""

    #: Its ProcessId, as text.
    identity: str
    #: How many workers the pool has with it.
    pool_size: int
    #: The signal on which it finishes its request and exits. 0 where a command recycles it.
    signal: int = 0


class PastLife(NamedTuple):
    identity: str
    started_at: float
    age: float
    exit: Exit


class Instance(ABC):
    """One run of a target. Making one opens nothing: `read` does, and `close` undoes it."""

    #: Never the same for two runs, and the same whenever this run is found.
    identity: str
    #: The monotonic time at which it started.
    started: float
    description: str
    #: Where a signal hook goes.
    process: ProcessId | None = None
    #: It matches the selector, but was started differently from the run that it seems to follow.
    looks_different = False

    def __init__(self) -> None:
        #: Discovered limits, and signals that cannot be read, as of the last `read`.
        self.limits: dict[str, float] = {}
        self.limit_sources: dict[str, str] = {}
        self.problems: dict[str, str] = {}

    @abstractmethod
    def read(self) -> dict[str, float] | None:
        """Its built-in signals, or None once it has ended. Runs in the sweep, so must not block."""

    def peek(self) -> float | None:
        """Its memory, if `read` would show no other change. Far cheaper than reading."""
        return None

    def exit(self) -> Exit:
        """Why it ended. May block."""
        return Exit(False, "ended")

    def processes(self, signal: str | None) -> dict[ProcessId, float]:
        """Its processes at the last `read`, and what each held of `signal`, or else of memory."""
        return {}

    def worker_to_recycle(self, signal: str | None) -> Worker | None:
        """The most worn worker at the last `read`, if recycling it would relieve `signal`."""
        return None

    def recycling_helped(self, worker: Worker) -> bool | None:
        """Whether its replacement is less worn. None until that has been read."""
        return True

    def close(self) -> None:  # noqa: B027
        """Let go of what `read` opened."""


class Locator(ABC):
    """Its methods may block, and may be called from several threads."""

    #: Whether a restart gives the target a new identity.
    sees_restarts = True
    #: Kept in the store between the agent's runs.
    pinned = ""

    @abstractmethod
    def find(self) -> Instance:
        """The run in progress. Raises NotFoundError."""

    def find_successor(self, since: float) -> Instance:
        """The run in progress, after a rejuvenation of ours that began at monotonic `since`."""
        return self.find()

    def recheck(self, identity: str) -> Instance | None:
        """The run that has taken over from `identity`, though that one may not have exited.

        Raises NotFoundError if the selector has become unclear. Asked often, so it must be cheap.
        """
        return None

    def restart(self, timeout: float, *, is_down: bool) -> None:
        """Have it restarted, or started, where no cold hook is given. Raises RestartError."""
        raise RestartError("the target has no cold hook")

    def why_not_ready(self, instance: Instance) -> str | None:
        """What its supervisor's own health check holds against it."""
        return None

    def has_replaced(self, instance: Instance, worker: Worker) -> bool:
        """Whether `worker` has exited, and the pool of `instance` is whole again."""
        return False

    def may_start(self) -> bool:
        """Whether to retry a hook that left the target down. Not if it was stopped on purpose."""
        return True

    def why_not_restart(self) -> str | None:
        """Why its supervisor could not take a restart just now."""
        return None

    def exit_of(self, identity: str) -> Exit | None:
        """How a run ended while the agent was away, if anything recorded that."""
        return None

    def has_ended(self, identity: str) -> bool:
        """Whether that run is known to be over."""
        return self.exit_of(identity) is not None

    def past_lives(self) -> list[PastLife]:
        """Runs that ended before the agent first saw the target, oldest first."""
        return []
