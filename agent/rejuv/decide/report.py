"""What a Controller knows, as plain data for status, explain, the metrics and the page.

Durations are seconds from the last observation. Nothing here imports numpy.
"""

from msgspec import Struct


class SignalReport(Struct, frozen=True, kw_only=True):
    name: str
    value: float
    #: Whether its values are bytes. None leaves that to its name.
    in_bytes: bool | None = None
    verdict: str = "insufficient-data"
    limit: float | None = None
    fresh: float | None = None
    floor: float | None = None
    wear: float | None = None
    level: int | None = None
    #: How many levels lie between fresh and the limit. As a control limit it means never.
    levels: int | None = None
    control_limit: int | None = None
    slope_per_second: float | None = None
    exhaustion_in_seconds: float | None = None
    #: The 90% interval of the time to exhaustion. The far end is None where it is unbounded.
    exhaustion_earliest_seconds: float | None = None
    exhaustion_latest_seconds: float | None = None
    #: The fitted rate of leaving each level, per second.
    transition_rates: tuple[float, ...] = ()


class Curve(Struct, frozen=True, kw_only=True):
    """A policy's cost per second against the thing it chooses."""

    x_label: str
    x: tuple[float, ...]
    cost_per_second: tuple[float, ...]
    chosen: float | None = None


class PolicyReport(Struct, frozen=True, kw_only=True):
    policy: str
    signal: str | None = None
    #: The schedule and the amount of evidence, each in words.
    schedule: str
    evidence: str
    #: The expected time between rejuvenations. None means never.
    period_seconds: float | None = None
    cost_per_second: float | None = None
    fit: dict[str, float] = {}
    curve: Curve | None = None


class Report(Struct, frozen=True, kw_only=True):
    #: The policy followed, and why it was preferred.
    policy: str
    why: str
    age_seconds: float | None = None
    next_action: str | None = None
    next_action_in_seconds: float | None = None
    performance: float | None = None
    signals: tuple[SignalReport, ...] = ()
    policies: tuple[PolicyReport, ...] = ()
    #: Measured or guessed: "warm", "cold" and "recovery".
    downtime_seconds: dict[str, float] = {}
