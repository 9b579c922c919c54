"""What every kind of target offers: a Locator that finds it, and an Instance for each run."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from rejuv.sense.procfs import ProcessId


class NotFoundError(Exception):
    """The target is missing, unreadable or ambiguous. The message says which."""


class AmbiguousError(NotFoundError):
    """The selector matches more than one thing."""


class Exit(NamedTuple):
    failed: bool
    detail: str
    #: The monotonic time, where it is known.
    when: float | None = None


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

    def __init__(self) -> None:
        #: Discovered limits, and signals that cannot be read, as of the last `read`.
        self.limits: dict[str, float] = {}
        self.limit_sources: dict[str, str] = {}
        self.problems: dict[str, str] = {}

    @abstractmethod
    def read(self) -> dict[str, float] | None:
        """Its built-in signals, or None once it has ended. Runs in the sweep, so must not block."""

    def exit(self) -> Exit:
        """Why it ended. May block."""
        return Exit(False, "ended")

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

    def may_start(self) -> bool:
        """Whether to retry a hook that left the target down. Not if it was stopped on purpose."""
        return True

    def why_not_restart(self) -> str | None:
        """Why its supervisor could not take a restart just now."""
        return None

    def exit_of(self, identity: str) -> Exit | None:
        """How a run ended while the agent was away, if anything recorded that."""
        return None

    def past_lives(self) -> list[PastLife]:
        """Runs that ended before the agent first saw the target, oldest first."""
        return []
