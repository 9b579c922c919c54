"""Every configuration key, its type and its default. docs/configuration.md explains them."""

import re
from typing import Annotated, Literal

from msgspec import Meta, Struct

from rejuv.config import calendar
from rejuv.config.schema import BadKeyError, suggestion
from rejuv.config.series import parse_selector
from rejuv.config.servers import SERVERS
from rejuv.config.units import is_size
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

SELECTORS = ("unit", "container", "pid", "pidfile", "name", "cmdline", "cgroup", "host")
#: Signals with a fixed meaning. Any other name is a resource.
SERVICE_SIGNALS = frozenset({"latency", "throughput", "requests", "in_flight"})
_COUNTS = ("fds", "threads", "pids")
_LABELS = re.compile(r"\{[^{}]*\}")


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
    metric: Text | None = None
    labels: dict[str, str] = {}
    quantile: Fraction | None = None
    limit_metric: Text | None = None

    def __post_init__(self) -> None:
        for key in ("metric", "limit_metric"):
            try:
                parse_selector(getattr(self, key) or "")
            except ValueError as error:
                raise BadKeyError(key, str(error)) from None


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


class WorkerPool(_Table, frozen=True):
    server: Text | None = None
    signal: UnixSignal | None = None
    command: Command | None = None
    limit: Size | None = None
    timeout: PositiveDuration = 90.0

    def __post_init__(self) -> None:
        self.chosen("signal", "command")
        if self.limit == 0:
            raise BadKeyError("limit", "must be above 0")
        if self.server and self.server not in SERVERS:
            hint = suggestion(self.server, (name for name, one in SERVERS.items() if one.signal))
            raise BadKeyError("server", f"is not known; {hint}; or give signal or command instead")
        if self.server and not self.command and (refusal := SERVERS[self.server].refusal):
            raise BadKeyError("server", refusal)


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


class Diagnose(_Table, frozen=True):
    runtime: bool = False
    command: Command | None = None
    timeout: PositiveDuration = 30.0
    show_paths: bool = False


class Target(_Table, frozen=True):
    unit: Text | None = None
    user: bool = False
    container: Text | None = None
    engine: Text | None = None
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
    scrape: Url | None = None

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
    workers: WorkerPool | None = None
    cold: Cold = Cold()
    drain: Hook | None = None
    resume: Hook | None = None
    ready: Ready = Ready()
    live: Live = Live()
    diagnose: Diagnose = Diagnose()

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
        return bool(self.cold.method or self.cold.reboot or self.unit or self.container)

    @property
    def can_act(self) -> bool:
        return bool(self.warm or self.workers or self.has_cold)

    def is_size(self, name: str) -> bool:
        """Whether that signal is in bytes."""
        signal = self.signals.get(name, Signal())
        if is_size(name) and not (name in ("heap", "metaspace") and signal.source):
            return True
        if signal.scrape:
            return "_bytes" in signal.scrape.metric if signal.scrape.metric else is_size(name)
        if signal.promql and re.fullmatch(
            r"[^/]*_bytes[^/]*", _LABELS.sub("", signal.promql.query)
        ):
            return True
        # Nothing but bytes is limited to a whole number of MiB.
        return bool(signal.limit and signal.limit % (1 << 20) == 0 and name not in _COUNTS)

    def _check_selector(self) -> None:
        selector = self.selector
        if self.unit and not re.fullmatch(r"[\w:.@\\*?\[\]][\w:.@\\*?\[\]!-]*", self.unit, re.A):
            raise BadKeyError("unit", f"{self.unit!r} is not a unit name or pattern")
        if self.user and selector != "unit":
            raise BadKeyError("user", "applies only to a unit target")
        if self.container and not re.fullmatch(r"[\w*?\[][\w.*?\[\]!-]*", self.container, re.A):
            raise BadKeyError("container", f"{self.container!r} is not a container name or pattern")
        if self.engine and selector != "container":
            raise BadKeyError("engine", "applies only to a container target")
        if self.engine and not self.engine.startswith("/"):
            raise BadKeyError("engine", 'must be the path of a socket, such as "/run/docker.sock"')
        if self.filesystems and selector != "host":
            raise BadKeyError("filesystems", "applies only to a target with host = true")
        if self.workers and selector in (None, "host"):
            raise BadKeyError("workers", "needs a selector that finds the server's processes")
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
