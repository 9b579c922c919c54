"""What a running agent says about itself: the data behind `status`, the metrics and the page."""

from typing import Literal

from msgspec import Struct

from rejuv.decide.report import Report

State = Literal["missing", "watching", "unresponsive", "rejuvenating", "verifying"]


class Due(Struct, frozen=True, kw_only=True):
    """A rejuvenation that is called for and has not begun."""

    kind: str
    policy: str
    reason: str
    urgent: bool
    #: The gate that holds it back. In advise mode that is "mode".
    gate: str | None = None
    gate_reason: str | None = None


class LastAction(Struct, frozen=True, kw_only=True):
    at: float
    kind: str
    policy: str
    reason: str
    outcome: str | None
    detail: str
    seconds: float


class TargetStatus(Struct, frozen=True, kw_only=True):
    name: str
    mode: str
    state: State
    #: What the selector resolves to, or why it resolves to nothing.
    detail: str
    pid: int | None = None
    #: The most worn worker of a pool.
    worker_pid: int | None = None
    group: str | None = None
    #: The Controller's latest sentence.
    reason: str = ""
    due: Due | None = None
    paused: bool = False
    breaker_tripped: bool = False
    #: An action left it down, unready or drained.
    left_down: bool = False
    #: The first line of `rejuv diagnose`.
    finding: str | None = None
    budget_left: int = 0
    #: The latest readings; those that cannot be read, and why; where limits were discovered.
    readings: dict[str, float] = {}
    problems: dict[str, str] = {}
    limit_sources: dict[str, str] = {}
    last_action: LastAction | None = None
    #: Counts since the agent started: by kind and outcome, by kind, and in all.
    rejuvenations: dict[str, dict[str, int]] = {}
    advice: dict[str, int] = {}
    failures: int = 0
    report: Report | None = None


class AgentStatus(Struct, frozen=True, kw_only=True):
    version: str
    pid: int
    #: Unix time.
    at: float
    uptime_seconds: float
    interval_seconds: float
    listen: str | None = None
    sweeps: int = 0
    last_sweep_at: float | None = None
    last_sweep_seconds: float = 0.0
    #: How long the sweep that is due has gone unfinished.
    sweep_overdue_seconds: float = 0.0
    store_problem: str | None = None
    stores_set_aside: tuple[str, ...] = ()
    reload_problem: str | None = None
    notices_dropped: int = 0
    targets: tuple[TargetStatus, ...] = ()
