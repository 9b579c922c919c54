"""What the Controller says about one moment."""

from typing import Literal

from msgspec import Struct

Kind = Literal["warm", "cold"]
After = Literal["cold", "warm", "failure", "external"]


class Decision(Struct, frozen=True, kw_only=True):
    #: None to leave the target alone. Once due, an action is repeated until `started` is called.
    action: Kind | None
    #: The policy followed, or "guard".
    policy: str
    #: One sentence for an operator.
    reason: str
    #: The figures behind the reason.
    numbers: dict[str, float] = {}
    #: The signal that triggered the action, if one did.
    signal: str | None = None
    #: A limit would be reached before the next safe chance to act.
    urgent: bool = False
    #: A resource has run out in a process that lives on. That life counts as failed.
    exhausted: bool = False
    #: The `now` by which a limit may be reached, taken cautiously.
    deadline: float | None = None
    #: The next reading should come within this many seconds, where that matters.
    sample_within: float | None = None
