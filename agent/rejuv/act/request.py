"""A wish to rejuvenate, on its way to the gates."""

import math

from msgspec import Struct

from rejuv.decide.decision import Kind


class Request(Struct, frozen=True, kw_only=True):
    kind: Kind
    policy: str
    reason: str
    signal: str | None = None
    urgent: bool = False
    #: Asked for by hand: refused or begun at once, and never left waiting.
    manual: bool = False
    #: The names of gates that do not apply.
    waived: frozenset[str] = frozenset()
    #: An escalation or a repair finishes what was begun, and cannot wait out a whole cooldown.
    longest_cooldown: float = math.inf
