"""Every configuration key, its type and its default. docs/configuration.md explains them."""

import re
from typing import Annotated, Literal

from msgspec import Meta, Struct

from rejuv.config import calendar
from rejuv.config.schema import BadKeyError
from rejuv.config.values import (
    Address,
    Command,
    Cost,
    Count,
    Duration,
    Fraction,
    Header,
    Pattern,
    PositiveDuration,
    Size,
    Text,
    UnixSignal,
    Url,
)

Mode = Literal["advise", "enforce"]
PolicyName = Literal[
    "auto", "control-limit", "dttt", "two-level", "transactions", "periodic", "threshold"
]
NoticeKind = Literal["advice", "action", "failure", "breaker"]
NoticeFormat = Literal["json", "slack", "discord", "google-chat", "teams", "alertmanager"]

SELECTORS = ("unit", "pid", "pidfile", "name", "cmdline", "cgroup", "host")
#: Signals with a fixed meaning. Any other name is a resource.
SERVICE_SIGNALS = frozenset({"latency", "throughput", "requests", "in_flight"})


class _Table(Struct, frozen=True, kw_only=True):
    def chosen(self, *keys: str, required: bool = False) -> str | None:
        """The one of `keys` that is set."""
        given = [key for key in keys if getattr(self, key) not in (None, False)]
        if len(given) > 1:
            raise BadKeyError(given[1], f"cannot be used together with {given[0]}")
        if required and not given:
            raise ValueError(f"needs one of: {', '.join(keys)}")
        return given[0] if given else None


class Scrape(_Table, frozen=True):
    url: Url
    metric: Text
    labels: dict[str, str] = {}


class PromQL(_Table, frozen=True):
    url: Url
    query: Text
    token_file: Text | None = None


class Signal(_Table, frozen=True):
    enabled: bool = True
    limit: Size | None = None
    threshold: Size | None = None
    falling: bool = False
    http: Url | None = None
    command: Command | None = None
    scrape: Scrape | None = None
    promql: PromQL | None = None
    timeout: PositiveDuration = 5.0

    def __post_init__(self) -> None:
        _ = self.source
        if self.limit == 0 and not self.falling:
            raise BadKeyError("limit", "must be above 0, unless falling = true")

    @property
    def source(self) -> str | None:
        return self.chosen("http", "command", "scrape", "promql")


class Hook(_Table, frozen=True):
    command: Command | None = None
    signal: UnixSignal | None = None
    http: Url | None = None
    timeout: PositiveDuration = 90.0

    def __post_init__(self) -> None:
        _ = self.method

    @property
    def method(self) -> str | None:
        return self.chosen("command", "signal", "http")


class Warm(Hook, frozen=True):
    downtime: Duration = 2.0


class Cold(Hook, frozen=True):
    downtime: Duration = 20.0
    reboot: bool = False


class Ready(_Table, frozen=True):
    http: Url | None = None
    command: Command | None = None
    timeout: PositiveDuration | None = None

    def __post_init__(self) -> None:
        self.chosen("http", "command")


class Live(_Table, frozen=True):
    http: Url | None = None
    command: Command | None = None
    timeout: PositiveDuration = 5.0
    failures: Annotated[int, Meta(ge=0)] = 5

    def __post_init__(self) -> None:
        self.chosen("http", "command")


class Blocker(_Table, frozen=True):
    command: Command | None = None
    file: Text | None = None
    promql: PromQL | None = None
    timeout: PositiveDuration = 5.0

    def __post_init__(self) -> None:
        self.chosen("command", "file", "promql", required=True)


class Budget(_Table, frozen=True):
    count: Count = 6
    per: PositiveDuration = 3600.0


class Costs(_Table, frozen=True):
    planned: Cost = 1.0
    unplanned: Cost = 10.0
    slowdown: Cost = 1.0
    restart: Cost = 60.0
    failure: Cost = 3000.0
    recovery_time: Duration = 300.0


class Transactions(_Table, frozen=True):
    policy: Literal["I", "II", "III", "IV"] = "II"
    objective: Literal["availability", "loss"] = "loss"
    max_response_time: PositiveDuration | None = None
    capacity: Count | None = None
    idle_deadline: PositiveDuration | None = None


class Target(_Table, frozen=True):
    unit: Text | None = None
    user: bool = False
    pid: Annotated[int, Meta(ge=1, le=2**22)] | None = None
    pidfile: Text | None = None
    name: Text | None = None
    cmdline: Pattern | None = None
    cgroup: Text | None = None
    host: bool = False
    filesystems: tuple[Text, ...] = ()

    mode: Mode | None = None
    policy: PolicyName = "auto"
    period: PositiveDuration | None = None
    cron: Text | None = None
    jitter: Duration = 0.0
    threshold: Fraction | None = None
    min_performance: Fraction | None = None
    explore: bool = True
    transactions: Transactions = Transactions()
    costs: Costs = Costs()
    signals: dict[str, Signal] = {}

    cooldown: Duration | None = None
    budget: Budget = Budget()
    breaker: Count = 3
    windows: tuple[Text, ...] = ()
    timezone: Text | None = None
    guard_overrides_window: bool = True
    blockers: tuple[Blocker, ...] = ()
    group: Text | None = None
    max_down: Count = 1

    warm: Warm | None = None
    cold: Cold = Cold()
    drain: Hook | None = None
    resume: Hook | None = None
    ready: Ready = Ready()
    live: Live = Live()

    def __post_init__(self) -> None:
        self._check_selector()
        self._check_policy()
        calendar.check(self.windows, self.cron, self.timezone)

    @property
    def selector(self) -> str | None:
        return self.chosen(*SELECTORS)

    @property
    def cooldown_seconds(self) -> float:
        return 300.0 if self.cooldown is None else self.cooldown

    @property
    def has_cold(self) -> bool:
        return bool(self.cold.method or self.cold.reboot or self.unit)

    @property
    def can_act(self) -> bool:
        return bool(self.warm or self.has_cold)

    def _check_selector(self) -> None:
        selector = self.selector
        if self.unit and not re.fullmatch(r"[\w:.@\\*?\[\]][\w:.@\\*?\[\]!-]*", self.unit, re.A):
            raise BadKeyError("unit", f"{self.unit!r} is not a unit name or pattern")
        if self.user and selector != "unit":
            raise BadKeyError("user", "applies only to a unit target")
        if self.filesystems and selector != "host":
            raise BadKeyError("filesystems", "applies only to a target with host = true")
        if self.cgroup and ".." in self.cgroup.split("/"):
            raise BadKeyError("cgroup", "must not contain '..'")

    def _check_policy(self) -> None:
        schedule = self.chosen("period", "cron")
        if self.policy == "periodic" and not schedule:
            raise BadKeyError("policy", '"periodic" needs period or cron')
        for key, policy in (
            (schedule, "periodic"),
            ("jitter" if self.jitter else None, "periodic"),
            ("threshold" if self.threshold else None, "threshold"),
        ):
            if key and self.policy != policy:
                raise BadKeyError(key, f'applies only with policy = "{policy}"')
        for name, signal in self.signals.items():
            if signal.threshold is not None and self.policy != "threshold":
                key = f"signals.{name}.threshold"
                raise BadKeyError(key, 'applies only with policy = "threshold"')


class Fleet(_Table, frozen=True):
    etcd: tuple[Url, ...] = ()
    node: Text | None = None
    prefix: Text = "/rejuv"
    ca_file: Text | None = None
    cert_file: Text | None = None
    key_file: Text | None = None
    user: Text | None = None
    password_file: Text | None = None
    lease: PositiveDuration = 30.0
    release_after: PositiveDuration | None = None
    guard_without_etcd: bool = False

    def __post_init__(self) -> None:
        for one, other in (("cert_file", "key_file"), ("user", "password_file")):
            if (getattr(self, one) is None) != (getattr(self, other) is None):
                raise ValueError(f"{one} and {other} go together")


class Webhook(_Table, frozen=True):
    url: Url
    format: NoticeFormat = "json"
    events: tuple[NoticeKind, ...] = ("advice", "action", "failure", "breaker")
    headers: dict[str, Header] = {}
    timeout: PositiveDuration = 5.0

    def __post_init__(self) -> None:
        for name in self.headers:
            if not re.fullmatch(r"[A-Za-z0-9_-]+", name):
                raise BadKeyError("headers", f"{name!r} is not a header name")


class Settings(_Table, frozen=True):
    listen: Address = ("127.0.0.1", 10746)
    state_dir: Text | None = None
    interval: PositiveDuration = 10.0
    mode: Mode = "advise"
    fleet: Fleet = Fleet()
    webhooks: tuple[Webhook, ...] = ()
    targets: dict[str, Target] = {}

    def asked_mode(self, target: Target) -> Mode:
        return target.mode or self.mode

    def mode_of(self, target: Target) -> Mode:
        return self.asked_mode(target) if target.can_act else "advise"
