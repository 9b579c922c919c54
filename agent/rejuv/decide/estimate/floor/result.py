"""What the detector says about a signal."""

from enum import StrEnum

import msgspec


class Verdict(StrEnum):
    AGING = "aging"
    STABLE = "stable"
    INSUFFICIENT_DATA = "insufficient-data"


class Trend(msgspec.Struct, frozen=True, kw_only=True):
    """One life of one signal as of `at`, in the signal's own units and sign.

    For a falling signal the floor is its upper edge, and aging has a negative slope.
    """

    verdict: Verdict
    why: str  # a short phrase: "plateau", "step", "too short"...
    at: float
    fresh: float  # the floor at the start of the life
    floor: float
    slope: float = 0.0  # per second, with its 90% interval
    slope_low: float = 0.0
    slope_high: float = 0.0
    since: float  # when the current regime began
    spread: float = 0.0  # how far peaks stand from the floor; never negative
    # Seconds from `at` until the floor meets the limit, with its 90% interval.
    # All three are set when the signal is aging and has a limit, and None otherwise.
    exhaustion: float | None = None
    exhaustion_low: float | None = None
    exhaustion_high: float | None = None
