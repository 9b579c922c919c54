"""What the detector says of real and made-up lives."""

from pathlib import Path

import numpy as np
import pytest

from benchmarks.detector import score_rejuv, scores
from benchmarks.replay import first_advice, live_trends
from benchmarks.traces import disturbed, labelled
from rejuv.decide.estimate.floor import Verdict
from rejuv.offline.trend import judge

RECORDED = list(labelled(Path(__file__).parent / "traces" / "labels.csv"))
X = np.linspace(0, 1, 2000)
WEEK = 7 * 86400
NOISE = np.random.default_rng(1).normal(0, 2, len(X))
TEETH = 200 * (X * 23.4 % 1)
DAYS = 100 * (1 + np.sin(2 * np.pi * 7.3 * X))


def trend_of(shape, **options):
    return judge(WEEK * X, 1000 + shape + NOISE, **options).trend


@pytest.mark.parametrize("trace", RECORDED, ids=lambda trace: trace.name)
def test_real_programs_get_their_verdict_however_they_were_exported(trace):
    assert judge(trace.times, trace.values).trend.verdict == trace.verdict
    assert list(live_trends(trace.times, trace.values))[-1].verdict == trace.verdict
    wrong = [
        how for how, given in disturbed(trace) if judge(**given).trend.verdict != trace.verdict
    ]
    # Cut like that, it has only three collections left to draw a floor through.
    assert set(wrong) <= ({"first 15% cut"} if trace.name == "leak_debug-4.1.1.csv" else set())


HEALTHY = {
    "flat": (0 * X, "level", 1000),
    "spikes": (500.0 * (np.arange(len(X)) % 97 == 0), "level", 1000),
    "a spike at the end": (500.0 * (X > 0.999), "level", 1000),
    "warm-up": (600 * -np.expm1(-X / 0.08), "plateau", 1600),
    "cache": (600 * np.minimum(1, X / 0.8), "plateau", 1600),
    "steps": (200.0 * (X > 0.3) + 200 * (X > 0.55) + 200 * (X > 0.8), "step", 1600),
    "sawtooth": (TEETH, "cycle", 1000),
    "a long second ramp": (700 * (X * 1.95 % 1), "cycle", 1000),
    "days": (DAYS, "cycle", 1000),
    "shrinking": (-300 * X, "recovering", 700),
}


@pytest.mark.parametrize(("shape", "why", "floor"), HEALTHY.values(), ids=HEALTHY)
def test_healthy_shapes_are_stable_and_named(shape, why, floor):
    trend = trend_of(shape, limit=2000)
    assert (trend.verdict, trend.why, trend.exhaustion) == (Verdict.STABLE, why, None)
    assert trend.floor == pytest.approx(floor, abs=25)


RIDERS = {
    "nothing": 0 * X,
    "sawtooth": TEETH,
    "days": DAYS,
    "spikes": HEALTHY["spikes"][0],
    "warm-up": -600 * np.exp(-X / 0.02),
    "a late step": -300.0 * (X < 0.9),
    "a flush": 60.0 * (X < 0.8),
    "bad readings": -700.0 * (np.arange(len(X)) % 53 == 7),
}


@pytest.mark.parametrize("rider", RIDERS.values(), ids=RIDERS)
def test_a_leak_is_measured_through_what_rides_on_it(rider):
    trend = trend_of(300 * X + rider, limit=1600)
    assert trend.verdict is Verdict.AGING
    assert trend.slope == pytest.approx(300 / WEEK, rel=0.05)
    assert trend.exhaustion == pytest.approx(WEEK, rel=0.1)
    assert trend.exhaustion_low < trend.exhaustion < trend.exhaustion_high


@pytest.mark.parametrize("slowness", [2, 4, 8])
def test_a_sawtooth_that_steps_up_once_and_ends_on_a_slow_tooth_is_stable(slowness):
    teeth = np.arange(60 * 12) % 60 * 5.0 + 200 * (np.arange(60 * 12) >= 360)
    values = 300 + np.append(teeth, np.linspace(200, 450, 60 * slowness))
    trend = judge(60.0 * np.arange(len(values)), values + NOISE[: len(values)] / 2).trend
    assert trend.verdict is Verdict.STABLE
    assert trend.floor < values[-1]


def test_a_slow_rise_shows_across_releases_of_uneven_depth():
    troughs = np.array([0, 50, 150, 190, 170])[(X * 4.99).astype(int)]
    busy = (X * 5 % 1 > 0.3) * (X * 5 % 1 < 0.9) * (np.arange(len(X)) % 5 > 0)
    assert trend_of(np.where(busy, 250 + 250 * X, troughs)).verdict is Verdict.AGING


def test_a_leak_shows_after_two_uneven_collections():
    trace = next(trace for trace in RECORDED if trace.name == "leak_debug-4.1.1.csv")
    assert judge(trace.times[:140], trace.values[:140]).trend.verdict is Verdict.AGING


def test_spread_is_the_height_of_the_peaks_above_the_floor():
    assert trend_of(300 * X + TEETH).spread == pytest.approx(200, rel=0.1)
    assert trend_of(300 * X).spread < 12


def test_a_late_leak_is_measured_from_its_onset():
    trend = trend_of(TEETH / 10 + 20_000 * np.maximum(0, X - 0.98))
    assert trend.verdict is Verdict.AGING
    assert trend.since / WEEK == pytest.approx(0.98, abs=0.01)
    assert trend.slope == pytest.approx(20_000 / WEEK, rel=0.05)
    assert trend.fresh == pytest.approx(1000, abs=10)


def test_a_falling_signal_ages_downwards():
    trend = trend_of(-400 * X - TEETH, limit=200, falling=True)
    assert trend.verdict is Verdict.AGING
    assert trend.slope_low < trend.slope < trend.slope_high < 0
    assert (trend.floor, trend.exhaustion) == pytest.approx((600, WEEK), rel=0.05)
    assert trend_of(400 * X, falling=True).verdict is Verdict.STABLE


def test_growth_is_judged_against_the_headroom():
    assert trend_of(15 * X, limit=50_000).why == "slight growth"
    assert trend_of(15 * X, limit=1100).verdict is Verdict.AGING


def test_a_plateau_at_the_limit_is_exhaustion():
    trend = trend_of(HEALTHY["cache"][0], limit=1602)
    assert (trend.verdict, trend.why, trend.exhaustion) == (Verdict.AGING, "at the limit", 0)


def test_growth_that_is_slowing_counts_only_when_the_limit_is_near():
    slowing = np.interp(X, [0, 0.75, 1], [0, 900, 960])
    assert trend_of(slowing, limit=3000).why == "levelling off"
    assert trend_of(slowing, limit=2000).verdict is Verdict.AGING


def test_a_latency_whose_noise_grows_with_it():
    latency = 0.02 * (1 + X) * np.random.default_rng(2).lognormal(0, 0.3, len(X))
    trend = judge(WEEK * X, latency).trend
    assert trend.verdict is Verdict.AGING
    assert trend.floor / trend.fresh == pytest.approx(2, rel=0.2)


@pytest.mark.parametrize(("every", "within"), [(1, 8), (2, 10), (4, 21)])
def test_a_descriptor_leak_is_seen_within_a_few_samples_and_stays_seen(every, within):
    count = np.arange(100)
    trends = list(live_trends(0.2 * count, 4.0 + count // every, limit=128))
    assert {trend.verdict for trend in trends[:7]} == {Verdict.INSUFFICIENT_DATA}
    assert {trend.verdict for trend in trends[within - 1 :]} == {Verdict.AGING}


def test_a_few_noisy_samples_do_not_clear_a_service():
    values = np.array([100, 130, 90, 140, 105, 125, 95, 150, 110, 135.0])
    assert judge(np.arange(10.0), values).trend.verdict is Verdict.INSUFFICIENT_DATA


def test_advice_waits_out_a_long_flat_life_and_comes_before_a_late_leak_fills_the_heap():
    hours = np.cumsum(np.random.default_rng(3).uniform(0.02, 0.1, 3500))
    heap = np.minimum(1000, 55 + 35 * (hours > 90) + 70 * np.maximum(0, hours - 190))
    advised = first_advice(3600 * hours, heap, 1000)
    assert hours[advised] > 190
    assert heap[advised] < 1000


def test_a_sample_of_the_benchmark():
    outcomes = scores(range(2_000_000, 2_000_120), {"rejuv": score_rejuv})
    share = {
        measure: np.mean([hit for _, hit in found]) for (_, measure), found in outcomes.items()
    }
    # With 60 traces a measure, these are the targets widened by sampling error.
    assert share["false alarm"] <= 0.06
    assert share["advice"] <= 0.06
    assert share["caught"] >= 0.92
    assert 0.77 <= share["covered"] < 1
