"""What a policy is. To add one, subclass Policy in a new module and list it in `__init__`."""

from collections.abc import Iterable, Mapping
from math import inf
from typing import ClassVar

from msgspec import Struct

from rejuv.decide.decision import After, Kind
from rejuv.decide.facts import Facts
from rejuv.decide.report import PolicyReport


class Plan(Struct, frozen=True, kw_only=True):
    """The next rejuvenation that a policy wants."""

    policy: str
    #: The `now` at which to act.
    due: float
    #: One sentence without its full stop, true both before and after that moment.
    reason: str
    numbers: dict[str, float]
    kind: Kind = "cold"
    signal: str | None = None
    #: The usual time between rejuvenations. None keeps the moment from being moved.
    period: float | None = None
    #: It may be moved earlier, but not later.
    firm: bool = False
    not_before: float = -inf


class Policy:
    name: ClassVar[str]

    def __init__(self, facts: Facts) -> None:
        self.facts = facts

    @property
    def notes(self) -> dict[str, float]:
        """Figures that are saved with the Controller's state."""
        return self.facts.memory.notes.setdefault(self.name, {})

    def observe(self, readings: Mapping[str, float]) -> bool:
        """See a tick's readings, and say whether to plan again. Called only if overridden."""
        return False

    def restarted(self, after: After) -> None:
        """A run is about to begin. The facts are still those of the last."""

    def ended(self, age: float, failed: bool) -> None:
        """A life has ended, and is on record."""

    def plans(self) -> Iterable[Plan]:
        """Asked when something has changed, and again before a plan is acted on."""
        raise NotImplementedError

    def reports(self) -> Iterable[PolicyReport]:
        raise NotImplementedError
