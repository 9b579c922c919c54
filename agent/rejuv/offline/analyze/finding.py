"""What `rejuv analyze` finds. A Finding is what `--json` prints; the rest is for the report."""

from collections.abc import Callable
from dataclasses import dataclass

from msgspec import Struct

from rejuv.show.page import Html


class Recommendation(Struct, frozen=True, kw_only=True):
    #: The policy that sets the time of a restart. "none" means leave it alone.
    policy: str
    summary: str
    period_seconds: float | None = None
    cost_per_second: float | None = None
    cost_per_second_never: float | None = None
    cost_per_second_nightly: float | None = None
    #: Shares of the rival's cost. Negative where the rival is cheaper.
    saving_over_never: float | None = None
    saving_over_nightly: float | None = None
    assumptions: tuple[str, ...] = ()


class Finding(Struct, frozen=True, kw_only=True):
    name: str
    verdict: str
    summary: str
    #: "bytes", "seconds", or None for the source's own numbers.
    unit: str | None = None
    slope_per_second: float | None = None
    exhaustion_in_seconds: float | None = None
    exhaustion_earliest_seconds: float | None = None
    exhaustion_latest_seconds: float | None = None
    limit: float | None = None
    falling: bool = False
    fresh: float | None = None
    floor: float | None = None
    samples: int
    span_seconds: float
    #: Counted from the first sample.
    restarts_at_seconds: tuple[float, ...] = ()
    recommendation: Recommendation | None = None
    config: str | None = None


@dataclass
class Section:
    finding: Finding
    #: Its figures in words, by name.
    facts: dict[str, str]
    #: Drawn only if a report is asked for.
    charts: tuple[Callable[[], Html], ...] = ()
    #: Its samples stop well before the others', as those of a replaced pod do.
    ended: bool = False
    #: False for a counter, or for what a tool prints only as context.
    judged: bool = True


def priced(
    policy: str,
    summary: str,
    *,
    period: float | None,
    cost: float,
    never: float,
    nightly: float,
    assumptions: list[str],
) -> Recommendation:
    return Recommendation(
        policy=policy,
        summary=summary,
        period_seconds=period,
        cost_per_second=cost,
        cost_per_second_never=never,
        cost_per_second_nightly=nightly,
        saving_over_never=1 - cost / never if never else 0.0,
        saving_over_nightly=1 - cost / nightly if nightly else 0.0,
        assumptions=tuple(assumptions),
    )
