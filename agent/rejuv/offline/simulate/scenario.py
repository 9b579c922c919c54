"""Every key of a scenario file, its type and its default. docs/simulate.md explains them."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from rejuv.config.schema import BadKeyError, convert
from rejuv.config.settings import SERVICE_SIGNALS, Target
from rejuv.config.values import Duration, PositiveDuration, Size
from rejuv.offline import toml

Share = Annotated[float, Meta(ge=0, le=1)]
#: A standard deviation over a mean.
Variation = Annotated[float, Meta(ge=0, le=10)]
Factor = Annotated[float, Meta(ge=0, le=1e6)]

TARGET_NAME = "simulated"
_RULE_KEYS = ("period", "cron", "jitter", "threshold")


class Spikes(Struct, frozen=True, kw_only=True):
    every: PositiveDuration
    size: Size
    lasts: PositiveDuration
    variation: Variation = 0.5


class Sawtooth(Struct, frozen=True, kw_only=True):
    every: PositiveDuration
    size: Size


class Cache(Struct, frozen=True, kw_only=True):
    size: Size
    fills_in: PositiveDuration


class Resource(Struct, frozen=True, kw_only=True):
    fresh: Size
    limit: Size
    exhausts_in: PositiveDuration | None = None
    variation: Variation = 0.0
    follows_load: Share = 0.0
    lump: Size = 0.0
    noise: Size = 0.0
    spikes: Spikes | None = None
    sawtooth: Sawtooth | None = None
    cache: Cache | None = None

    def __post_init__(self) -> None:
        if self.limit > 1e30:
            raise BadKeyError("limit", "must be at most 1e30")
        if self.headroom <= 0:
            raise BadKeyError("limit", "must be above fresh, with any cache and sawtooth added")

    @property
    def headroom(self) -> float:
        """What a leak has to fill."""
        held = sum(part.size for part in (self.cache, self.sawtooth) if part)
        return self.limit - self.fresh - held


class Latency(Struct, frozen=True, kw_only=True):
    fresh: PositiveDuration
    doubles_in: PositiveDuration | None = None
    onset: Duration = 0.0
    curve: Literal["linear", "exponential", "quadratic"] = "linear"
    variation: Variation = 0.0
    follows_load: Annotated[float, Meta(ge=0, lt=1)] = 0.0
    noise: Variation = 0.0


class Crashes(Struct, frozen=True, kw_only=True):
    mean_life: PositiveDuration
    shape: Annotated[float, Meta(ge=0.2, le=100)] = 1.0


class Load(Struct, frozen=True, kw_only=True):
    rate: Annotated[float, Meta(gt=0, le=1e12)] = 100.0
    daily_swing: Share = 0.0
    peak_hour: Annotated[float, Meta(ge=0, le=24)] = 14.0
    weekend: Annotated[float, Meta(gt=0, le=1e6)] = 1.0
    variation: Variation = 0.0
    varies_over: PositiveDuration = 6 * 3600.0


class Warm(Struct, frozen=True, kw_only=True):
    restores: Share = 0.0
    reclaims: Share = 0.0


class Downtime(Struct, frozen=True, kw_only=True):
    warm: PositiveDuration | None = None
    cold: PositiveDuration | None = None
    recovery: PositiveDuration | None = None


class Deploy(Struct, frozen=True, kw_only=True):
    at: PositiveDuration
    aging: Factor = 1.0


class Scenario(Struct, frozen=True, kw_only=True):
    version: Literal[1] = 1
    description: str = ""
    interval: PositiveDuration = 900.0
    max_duration: PositiveDuration | None = None
    resources: dict[str, Resource] = {}
    latency: Latency | None = None
    crashes: Crashes | None = None
    load: Load | None = None
    warm: Warm | None = None
    downtime: Downtime = Downtime()
    deploys: tuple[Deploy, ...] = ()
    #: Kept as written, because the Controller is configured with text.
    target: dict[str, Any] = {}

    def __post_init__(self) -> None:
        if not (self.resources or self.latency or self.crashes):
            raise ValueError("nothing to simulate; add [resources.memory], [latency] or [crashes]")
        self._check_signals()
        if convert(self.target, Target, "target").warm and not self.warm:
            raise BadKeyError("target.warm", "needs a [warm] table that says what it achieves")
        for number in range(1, len(self.deploys)):
            if self.deploys[number].at <= self.deploys[number - 1].at:
                raise BadKeyError(f"deploys[{number}].at", "must be later than the one before")

    def _check_signals(self) -> None:
        for name, resource in self.resources.items():
            if name in SERVICE_SIGNALS:
                raise BadKeyError(f"resources.{name}", "this name has a fixed meaning; use another")
            if resource.follows_load and not self.load:
                raise BadKeyError(f"resources.{name}.follows_load", "needs a [load] table")
        if self.latency and self.latency.follows_load and not self.load:
            raise BadKeyError("latency.follows_load", "needs a [load] table")

    def settings(self) -> Target:
        return convert(self._target_table(), Target, "target")

    def configuration(self, policy: str) -> str:
        """The rejuv.toml of this world's operator, with `policy` in force."""
        table = self._target_table()
        if policy != table.get("policy", "auto"):
            table = _without_rule(table) | {"policy": policy}
            table["signals"] = {k: _without_rule(v) for k, v in table["signals"].items()}
            convert(table, Target, "target")
        lines = (f"{key} = {toml.inline(value)}\n" for key, value in table.items())
        return f"[targets.{TARGET_NAME}]\n{''.join(lines)}"

    def _target_table(self) -> dict[str, Any]:
        """The [target] table, with the limits and the warm table that an operator would state."""
        signals = dict(self.target.get("signals", {}))
        for name, resource in self.resources.items():
            signals[name] = {"limit": resource.limit} | signals.get(name, {})
        table = {"timezone": "UTC"} | self.target | {"signals": signals}
        if self.warm:
            stated = {"downtime": self.downtime.warm} if self.downtime.warm else {}
            table["warm"] = stated | self.target.get("warm", {})
        return table


def _without_rule(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in _RULE_KEYS}
