import itertools
from dataclasses import asdict, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rejuv_policies import ParameterError
from rejuv_policies.control_limit import Model, assumptions, solve, sweep, value_iteration

GRADUAL = Model(
    rates=[[0, 0.5, 0.1, 0, 0], [0, 0, 0.8, 0.1, 0.02], [0, 0, 0, 1, 0.3], [0, 0, 0, 0, 3]],
    running_cost=[0, 0.5, 2, 9],
    rejuvenation_time=[0.1, 0.1, 0.12, 0.14],
    recovery_time=1,
    rejuvenation_cost=8,
    recovery_cost=15,
)


@st.composite
def models(draw):
    levels = draw(st.integers(1, 6))

    def numbers(count, *, zero=False):
        values = st.floats(0.1, 10) | st.just(0.0) if zero else st.floats(0.1, 10)
        return np.array(draw(st.lists(values, min_size=count, max_size=count)))

    rates = np.triu(numbers(levels * (levels + 1), zero=True).reshape(levels, -1), 1)
    rates[rates.sum(axis=1) == 0, -1] = 1
    recovery_time, rejuvenation_cost, recovery_cost = numbers(3)
    return Model(
        rates=rates,
        running_cost=numbers(levels, zero=True),
        rejuvenation_time=numbers(levels),
        recovery_time=recovery_time,
        rejuvenation_cost=rejuvenation_cost,
        recovery_cost=recovery_cost,
    )


def cost_rate(model, rejuvenate):
    """By recursion over every path of a cycle."""

    def rest(level):
        if level == len(rejuvenate):
            return model.recovery_time * np.array([model.recovery_cost, 1])
        if rejuvenate[level]:
            return model.rejuvenation_time[level] * np.array([model.rejuvenation_cost, 1])
        row = model.rates[level]
        onward = sum(rate * rest(to) for to, rate in enumerate(row) if rate)
        return (np.array([model.running_cost[level], 1]) + onward) / sum(row)

    cost, time = rest(0)
    return cost / time


@settings(max_examples=60)
@given(models())
def test_no_decision_table_beats_the_returned_one(model):
    best, levels = solve(model), len(model.rates)
    tables = [(False, *rest) for rest in itertools.product([False, True], repeat=levels - 1)]
    assert best.optimal_cost_rate == pytest.approx(min(cost_rate(model, t) for t in tables))
    assert best.optimal_cost_rate == pytest.approx(cost_rate(model, best.rejuvenate))
    by_limit = [cost_rate(model, np.arange(levels) >= limit) for limit in range(1, levels + 1)]
    assert best.cost_rate_by_limit == pytest.approx(by_limit)
    assert best.cost_rate == pytest.approx(min(by_limit)) == by_limit[best.limit - 1]


@settings(max_examples=30)
@given(models(), st.sampled_from([1e-9, 1 / 3600, 7, 1e9]))
def test_a_change_of_time_unit_changes_no_decision(model, unit):
    scaled = replace(
        model,
        rates=model.rates / unit,
        running_cost=model.running_cost / unit,
        rejuvenation_time=model.rejuvenation_time * unit,
        recovery_time=model.recovery_time * unit,
        rejuvenation_cost=model.rejuvenation_cost / unit,
        recovery_cost=model.recovery_cost / unit,
    )
    before, after = solve(model), solve(scaled)
    assert (after.limit, after.rejuvenate) == (before.limit, before.rejuvenate)
    assert after.cost_rate * unit == pytest.approx(before.cost_rate)


@settings(max_examples=20)
@given(models())
def test_value_iteration_brackets_the_exact_answer(model):
    found, exact = value_iteration(model, tolerance=1e-4), solve(model).optimal_cost_rate
    assert found.converged
    assert found.lower * (1 - 1e-9) <= exact <= found.upper * (1 + 1e-9)
    assert cost_rate(model, found.rejuvenate) == pytest.approx(exact, rel=2e-4)


def test_value_iteration_says_when_it_ran_out_of_steps():
    found = value_iteration(GRADUAL, max_steps=3)
    assert (found.steps, found.converged) == (3, False)


@pytest.mark.parametrize("limit", [1, 2, 3, 4])
def test_agrees_with_a_race_of_exponential_clocks(limit):
    random, cycles = np.random.default_rng(limit), 100_000
    level, cost, time = np.zeros(cycles, int), 0.0, 0.0
    for here in range(limit):
        with np.errstate(divide="ignore"):
            clocks = random.exponential(size=((level == here).sum(), 5)) / GRADUAL.rates[here]
        stay = clocks.min(axis=1).sum()
        cost, time = cost + stay * GRADUAL.running_cost[here], time + stay
        level[level == here] = clocks.argmin(axis=1)
    down = np.append(GRADUAL.rejuvenation_time, GRADUAL.recovery_time)[level]
    cost += down @ np.where(level == 4, GRADUAL.recovery_cost, GRADUAL.rejuvenation_cost)
    expected = solve(GRADUAL).cost_rate_by_limit[limit - 1]
    assert cost / (time + down.sum()) == pytest.approx(expected, rel=0.015)


@pytest.mark.parametrize(
    ("change", "broken"),
    [
        ({}, None),
        ({"rates": [[0, 5, 1, 0, 0], *GRADUAL.rates[1:]]}, "exit_rate_rises"),
        ({"rates": [[0, 0.5, 0, 0, 0.1], *GRADUAL.rates[1:]]}, "jumps_worsen"),
        ({"recovery_time": 0.13}, "recovery_is_slowest"),
        ({"running_cost": [0, 0.5, 2, 1]}, "level_cost_rises net_level_cost_rises"),
        ({"rejuvenation_time": [0.1, 0.1, 0.12, 0.9]}, "net_level_cost_rises"),
        ({"rejuvenation_cost": 16}, "costs_are_ordered"),
    ],
)
def test_names_the_assumptions_that_fail(change, broken):
    held = asdict(assumptions(replace(GRADUAL, **change)))
    assert [name for name in held if not held[name]] == (broken or "").split()


def test_dearer_rejuvenation_never_lowers_the_limit():
    limits = [found.limit for found in sweep(GRADUAL, [0.01, 0.3, 1, 3, 30])]
    assert limits == sorted(limits)
    assert (limits[0], limits[-1]) == (1, 4)


def test_a_tie_leaves_the_service_alone():
    best = solve(replace(GRADUAL, running_cost=3, rejuvenation_cost=3, recovery_cost=3))
    assert (best.limit, any(best.rejuvenate)) == (4, False)


def test_an_error_is_a_value_error_that_carries_its_key():
    with pytest.raises(ValueError, match="negative") as caught:
        solve(replace(GRADUAL, running_cost=[0, 1, -2, 3]))
    assert isinstance(caught.value, ParameterError)
    assert caught.value.key == "running_cost[2]"
