from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rejuv_policies import ParameterError
from rejuv_policies.two_level import MAX_WARM_COUNT, Model, solve

PAPER = Model(decay=0.005, restore=0.95, warm_time=45, cold_time=150)
CLIFF = replace(PAPER, decay=None, performance_curve=[[0, 1], [40, 1], [160, 0.8], [200, 0.1]])


@st.composite
def models(draw):
    steps = draw(st.lists(st.tuples(st.floats(1, 99), st.floats(0.1, 1)), min_size=1, max_size=4))
    times, falls = np.cumsum([(0, 0), *steps], axis=0).T
    return Model(
        performance_curve=np.column_stack((times, 1 - falls / falls[-1])),
        restore=draw(st.floats(0.3, 0.95)),
        warm_time=draw(st.floats(0.5, 30)),
        cold_time=draw(st.floats(1, 200)),
        longevity=draw(st.none() | st.floats(10, 5000)),
    )


def simulate(model, threshold, warm_count, seed):
    """Serves requests at random moments, moving from one restart to the next."""
    times, values = np.transpose(model.performance_curve)
    requests = np.random.default_rng(seed).uniform(0, model.longevity, 200_000)
    now, run, served = 0.0, 0, 0.0
    end = np.interp(-threshold, -values, times)
    while now < model.longevity:
        start = np.interp(-(model.restore**run), -values, times) if run else 0
        ages = start + requests[(now <= requests) & (requests < now + end - start)] - now
        served += np.interp(ages, times, values).sum()
        now += end - start + (model.warm_time if run < warm_count else model.cold_time)
        run = (run + 1) % (warm_count + 1)
    return served / len(requests)


@pytest.mark.parametrize("curve", [[[0, 1], [200, 0]], CLIFF.performance_curve])
@pytest.mark.parametrize("longevity", [100, 777, 3210])
def test_agrees_with_a_simulation(curve, longevity):
    model = replace(CLIFF, performance_curve=curve, longevity=longevity)
    averages = solve(model, threshold=0.5).performance_by_warm_count
    for count in (0, 2, 13):
        assert averages[count] == pytest.approx(simulate(model, 0.5, count, count), abs=0.004)


@settings(max_examples=25)
@given(models(), st.sampled_from([0, 0.2, 0.7]))
def test_no_threshold_beats_the_returned_one(model, floor):
    best = solve(model, floor=floor)
    tried = [solve(model, threshold=r).average_performance for r in np.linspace(floor, 1, 61)]
    assert best.threshold >= floor
    assert best.average_performance >= max(tried) * (1 - 1e-7)


@settings(max_examples=50)
@given(models(), st.floats(0.05, 0.95), st.sampled_from([1e-6, 60, 1e9]))
def test_a_change_of_time_unit_changes_no_decision(model, threshold, unit):
    scaled = replace(
        model,
        performance_curve=model.performance_curve * [unit, 1],
        warm_time=model.warm_time * unit,
        cold_time=model.cold_time * unit,
        longevity=model.longevity and model.longevity * unit,
    )
    before, after = solve(model, threshold=threshold), solve(scaled, threshold=threshold)
    assert after.warm_count == before.warm_count
    assert after.performance_by_warm_count == pytest.approx(before.performance_by_warm_count)


def test_the_best_threshold_of_the_papers_example():
    best = solve(PAPER)
    assert (best.warm_count, round(best.average_performance, 4)) == (3, 0.3978)
    assert best.threshold == pytest.approx(0.40, abs=0.005)
    assert solve(PAPER, floor=0.6).threshold == 0.6


def test_no_decay_means_never():
    for threshold in (None, 0.3, 1):
        best = solve(replace(PAPER, decay=0), threshold=threshold)
        assert (best.threshold, best.average_performance) == (None, 1)


def test_a_high_plateau_is_left_alone_unless_the_floor_is_above_it():
    plateau = replace(CLIFF, performance_curve=[[0, 1], [50, 0.8], [60, 0.8]])
    assert (solve(plateau).threshold, solve(plateau).average_performance) == (None, 0.8)
    assert solve(plateau, floor=0.9).threshold == 0.9
    assert solve(replace(plateau, cold_time=0.1)).threshold > 0.9


def test_a_curve_is_not_extended_past_its_end():
    with pytest.raises(ParameterError, match=r"threshold: performance_curve ends at 0\.1"):
        solve(CLIFF, threshold=0.05)


@pytest.mark.parametrize(("restore", "threshold"), [(0.9, 0.729), (0.1, 0.001), (0.7, 0.343)])
def test_a_run_may_start_exactly_at_the_threshold(restore, threshold):
    found = solve(replace(PAPER, restore=restore), threshold=threshold)
    assert len(found.performance_by_warm_count) == 4


def test_unbounded_warm_counts():
    assert solve(PAPER, threshold=0).warm_count == solve(PAPER, threshold=1e-9).warm_count > 0
    assert solve(replace(PAPER, restore=1), threshold=0.3).warm_count == MAX_WARM_COUNT
    assert solve(replace(PAPER, restore=1, warm_time=150), threshold=0.3).warm_count == 0
    assert solve(replace(PAPER, restore=0)).warm_count == 0


def test_free_restarts_keep_performance_fresh():
    assert solve(replace(PAPER, cold_time=0)).average_performance == pytest.approx(1)
