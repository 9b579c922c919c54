"""Run every policy through the same worlds, and set each against the best rival."""

import math
from collections.abc import Callable, Sequence
from statistics import fmean, stdev

from msgspec import Struct

from rejuv.decide.controller import Controller
from rejuv.offline.simulate import rivals
from rejuv.offline.simulate.agent import Agent
from rejuv.offline.simulate.engine import Outcome, Policy, run
from rejuv.offline.simulate.hindsight import Hindsight
from rejuv.offline.simulate.scenario import TARGET_NAME, Scenario
from rejuv.offline.simulate.world import DAY, World

_SCORING, _TUNING = 0, 1
_TUNING_SEEDS = 20
#: Tuning holds all its worlds at once, so a finely sampled scenario gets fewer.
_TUNING_READINGS = 3_000_000

_FIXED: dict[str, Callable[[Scenario], rivals.Rival]] = {
    "never": lambda _: rivals.Rival(),
    "nightly": lambda _: rivals.Schedule(days=1, hour=4),
    "threshold-80": rivals.eighty_percent,
    "predict-linear": rivals.PredictLinear,
}
_TUNED: dict[str, Callable[[Hindsight], rivals.Rival]] = {
    "best-period": Hindsight.best_period,
    "best-threshold": Hindsight.best_threshold,
    "best-schedule": Hindsight.best_schedule,
}
RIVALS = (*_FIXED, *_TUNED)


class Score(Struct, frozen=True, kw_only=True):
    """One policy's means over the seeds. Counts are per run."""

    policy: str
    #: A rival's rule, in words.
    rule: str | None
    cost: float
    failures: float
    warm_restarts: float
    cold_restarts: float
    availability: float
    #: Cost over the best rival's. None if no rival ran, or the best one cost nothing.
    ratio: float | None
    ratio_standard_error: float | None
    cost_by_seed: tuple[float, ...]


class Comparison(Struct, frozen=True, kw_only=True):
    world: str
    description: str
    duration_seconds: float
    seed: int
    seeds: int
    best_rival: str | None
    policies: tuple[Score, ...]


def compare(
    name: str,
    scenario: Scenario,
    *,
    days: float = 120,
    seeds: int = 20,
    seed: int = 0,
    policies: Sequence[str] = (),
    progress: Callable[[str], None] = lambda _: None,
) -> Comparison:
    """`policies` names rivals and policies of the Controller. By default, all that apply."""
    duration = min(days * DAY, scenario.max_duration or math.inf)
    chosen = list(dict.fromkeys(policies or _default_policies(scenario)))
    configurations = {p: scenario.configuration(p) for p in chosen if p not in RIVALS}
    rules = _make_rivals(chosen, scenario, duration, seed, progress)
    outcomes: dict[str, list[Outcome]] = {policy: [] for policy in chosen}
    for number in range(seeds):
        progress(f"seed {number + 1} of {seeds}")
        world = World(scenario, duration, (_SCORING, seed + number))
        for policy in chosen:
            player = rules.get(policy) or _agent(configurations[policy], world)
            outcomes[policy].append(run(world, player))
    best = min(rules, key=lambda rival: sum(o.cost for o in outcomes[rival]), default=None)
    scores = (
        _score(p, rules.get(p), outcomes[p], outcomes[best] if best else [], duration)
        for p in chosen
    )
    return Comparison(
        world=name,
        description=scenario.description,
        duration_seconds=duration,
        seed=seed,
        seeds=seeds,
        best_rival=best,
        policies=tuple(scores),
    )


def ratio_of_means(
    costs: Sequence[float], baseline: Sequence[float]
) -> tuple[float | None, float | None]:
    """The ratio of paired samples' means, and its standard error by the delta method."""
    if not any(baseline):
        return None, None
    ratio = sum(costs) / sum(baseline)
    if len(costs) < 2:
        return ratio, None
    residuals = [cost - ratio * base for cost, base in zip(costs, baseline, strict=True)]
    return ratio, stdev(residuals) / math.sqrt(len(costs)) / fmean(baseline)


def _default_policies(scenario: Scenario) -> list[str]:
    cycles = scenario.load and scenario.load.daily_swing
    return [
        "auto",
        scenario.settings().policy,
        *(r for r in RIVALS if cycles or r != "best-schedule"),
    ]


def _agent(configuration: str, world: World) -> Policy:
    return Agent(Controller.from_toml(configuration, TARGET_NAME), world)


def _make_rivals(
    names: Sequence[str],
    scenario: Scenario,
    duration: float,
    seed: int,
    progress: Callable[[str], None],
) -> dict[str, rivals.Rival]:
    rules = {name: make(scenario) for name, make in _FIXED.items() if name in names}
    if tuned := [name for name in _TUNED if name in names]:
        count = min(_TUNING_SEEDS, math.ceil(_TUNING_READINGS * scenario.interval / duration))
        hindsight = Hindsight(
            [World(scenario, duration, (_TUNING, seed + n)) for n in range(count)]
        )
        for name in tuned:
            progress(f"tuning {name}")
            rules[name] = _TUNED[name](hindsight)
    return rules


def _score(
    policy: str,
    rival: rivals.Rival | None,
    outcomes: list[Outcome],
    best: list[Outcome],
    duration: float,
) -> Score:
    costs = tuple(outcome.cost for outcome in outcomes)
    ratio, error = ratio_of_means(costs, [outcome.cost for outcome in best])
    return Score(
        policy=policy,
        rule=rival.describe() if rival else None,
        cost=fmean(costs),
        failures=fmean(outcome.failures for outcome in outcomes),
        warm_restarts=fmean(outcome.warm for outcome in outcomes),
        cold_restarts=fmean(outcome.cold for outcome in outcomes),
        availability=1 - fmean(outcome.downtime for outcome in outcomes) / duration,
        ratio=ratio,
        ratio_standard_error=error,
        cost_by_seed=costs,
    )
