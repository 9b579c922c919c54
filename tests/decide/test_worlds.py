"""A quick subset of docs/results.md: `auto` against the rivals, in the built-in worlds."""

import pytest

from rejuv.offline.simulate import catalog
from rejuv.offline.simulate.compare import compare


def scores(world, days, seeds=1, policies=()):
    found = compare(world, catalog.load_scenario(world), days=days, seeds=seeds, policies=policies)
    return found.policies[0]


@pytest.mark.parametrize(
    ("world", "days", "most"),
    [
        ("leak-fast", 0.2, 1.15),
        ("leak-seconds", 0.01, 1.15),
        ("deploy-worse", 65, 1.15),
        ("slowdown-cold", 20, 1.15),
        ("slowdown-warm", 15, 1),
        ("slowdown-paper", 0.05, 1),
        ("daily-load", 40, 1),
    ],
)
def test_auto_keeps_up_with_the_best_rival_and_never_fails(world, days, most):
    auto = scores(world, days)
    assert auto.ratio < most
    assert auto.failures == 0


@pytest.mark.parametrize(
    ("world", "days", "seeds", "rival", "most"),
    [
        ("leak-spikes", 30, 3, "never", 0.12),
        ("crashes", 60, 2, "never", 0.3),
        ("crashes-random", 120, 4, "never", 1.05),
    ],
)
def test_where_failures_are_a_matter_of_luck(world, days, seeds, rival, most):
    """So few seeds cannot settle the ratio to a tuned rival, so a fixed one stands in."""
    assert scores(world, days, seeds, ["auto", rival]).ratio < most


@pytest.mark.parametrize("world", ["healthy-cache", "healthy-sawtooth", "healthy-cache-gc"])
def test_a_healthy_world_costs_nothing(world):
    assert scores(world, 120, policies=["auto"]).cost == 0
