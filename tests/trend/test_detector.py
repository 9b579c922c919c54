"""The detector as a data structure: bounded, lazy, restorable, and safe on any input."""

from math import inf, isfinite, nan

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.shapes import trace
from rejuv.decide.estimate.floor import Detector, DetectorState, Verdict
from rejuv.offline.trend import judge


def fed(times, values, detector=None):
    """A detector that is asked for its trend whenever it has news, and how often that was."""
    detector, fits = detector or Detector(), 0
    for t, value in zip(times.tolist(), values.tolist(), strict=True):
        if detector.add(t, value):
            detector.trend()
            fits += 1
    return detector, fits


def noisy(count):
    return 10.0 * np.arange(count), np.random.default_rng(0).normal(1e9, 1e6, count)


def restored(detector):
    saved = msgspec.json.encode(detector.state())
    return Detector.restore(msgspec.json.decode(saved, type=DetectorState))


def test_a_long_life_stays_small_is_seldom_refitted_and_still_shows_a_sudden_leak():
    times, values = noisy(200_000)
    detector, fits = fed(times, values)
    assert fits < 30
    assert len(msgspec.msgpack.encode(detector.state())) < 12 * 1024
    assert detector.trend().verdict is Verdict.STABLE

    later = np.arange(1.0, 21)
    fed(times[-1] + 10 * later, 1e9 + 1e7 * later, detector)
    assert detector.trend().verdict is Verdict.AGING
    assert detector.trend().slope == pytest.approx(1e6, rel=0.1)


def test_a_moving_limit_moves_the_forecast_without_a_refit():
    times = np.arange(1000.0)
    detector, _ = fed(times, 100 + times)
    near, far = detector.trend(2000), detector.trend(2010)
    assert near.at == far.at < times[-1]
    assert far.exhaustion - near.exhaustion == pytest.approx(10)
    assert detector.trend(2010) is far
    assert detector.trend(inf).exhaustion is None


def test_a_plateau_is_news_long_before_the_next_regular_fit():
    times = np.arange(1080.0)
    detector, _ = fed(times, 100 + np.minimum(times, 1000))
    trend = detector.trend()
    assert trend.at > 1020
    assert trend.floor == pytest.approx(1100, abs=10)


def test_unusable_samples_are_left_out():
    detector, _ = fed(*noisy(50))
    before = detector.state()
    for t, value in [(600, nan), (600, inf), (600, -1e300), (nan, 1), (inf, 1), (0, 1)]:
        assert not detector.add(t, value)
    assert detector.state() == before


@pytest.mark.parametrize("quiet", [1, 30, 99, 100, 3000, 50_000])
def test_a_level_start_takes_no_room_and_is_judged_as_if_every_sample_were_kept(quiet):
    times = 10.0 * np.arange(quiet + 60)
    values = 40 + np.maximum(np.arange(quiet + 60.0) - quiet + 1, 0)
    level, _ = fed(times[:quiet], values[:quiet])
    assert len(msgspec.msgpack.encode(level.state())) < 128

    counted, _ = fed(times[quiet:], values[quiet:], restored(level))
    trend, kept = restored(counted).trend(1024), Detector.of_series(times, values).trend(1024)
    assert trend.verdict is kept.verdict is Verdict.AGING
    assert (trend.fresh, trend.exhaustion) == pytest.approx((40, kept.exhaustion), rel=0.02)


@pytest.mark.parametrize("split", [0, 3, 700])
def test_a_restored_detector_carries_on(split):
    times, values = noisy(1000)
    values -= 1e4 * times
    first, _ = fed(times[:split], values[:split], Detector(falling=True))
    trend = fed(times[split:], values[split:], restored(first))[0].trend()
    assert trend.verdict is Verdict.AGING
    assert (trend.fresh, trend.slope) == pytest.approx((1e9, -1e4), rel=0.01)
    assert trend.since < 300


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "newer"),
        ({"buckets": b"\xff" * 48}, "damaged"),
        ({"detail": 0}, "damaged"),
        ({"tail": b"\xff" * 16}, "damaged"),
        ({"level": (1.0, 0)}, "damaged"),
    ],
)
def test_a_state_that_cannot_be_trusted_is_refused(change, message):
    state = msgspec.structs.replace(fed(*noisy(20))[0].state(), **change)
    with pytest.raises(ValueError, match=message):
        Detector.restore(state)


def test_no_samples_are_insufficient():
    assert Detector().trend(5).verdict is Verdict.INSUFFICIENT_DATA
    assert judge(np.array([1.0]), np.array([nan])).trend.verdict is Verdict.INSUFFICIENT_DATA


@settings(max_examples=40)
@given(st.integers(0, 10_000), st.integers(-8, 12), st.integers(-30, 30))
def test_units_of_time_and_size_change_nothing(seed, time_power, size_power):
    sample, stretch, size = trace(seed), 2.0**time_power, 2.0**size_power
    times, values, limit, falling = sample.times, sample.values, sample.limit, sample.falling
    plain = Detector.of_series(times, values, falling).trend(limit)
    scaled = Detector.of_series(times * stretch, values * size, falling).trend(limit * size)
    assert (scaled.verdict, scaled.why) == (plain.verdict, plain.why)
    assert scaled.floor == pytest.approx(plain.floor * size)
    assert scaled.exhaustion == pytest.approx(plain.exhaustion and plain.exhaustion * stretch)


WAITS = st.sampled_from([0, 1e-6, 1, 1, 1, 1e6])
CHANGES = st.sampled_from([0, 1, 1, -1]) | st.floats(-1e12, 1e12)


@pytest.mark.filterwarnings("error")
@settings(max_examples=150)
@given(
    st.lists(st.tuples(WAITS, CHANGES), min_size=1, max_size=40),
    st.integers(1, 12),
    st.none() | st.floats(-1e13, 1e13),
    st.booleans(),
)
def test_any_series_gets_a_coherent_answer(pattern, repeats, limit, falling):
    times, values = np.cumsum(pattern * repeats, axis=0, dtype=float).T
    judgement = judge(times, values, limit=limit, falling=falling)
    assert (np.diff(judgement.floor_times) >= 0).all()
    for trend in (judgement.trend, fed(times, values, Detector(falling))[0].trend(limit)):
        assert msgspec.json.decode(msgspec.json.encode(trend), type=type(trend)) == trend
        assert all(map(isfinite, (trend.fresh, trend.floor, trend.slope_low, trend.spread)))
        assert trend.slope_low <= trend.slope <= trend.slope_high
        assert times[0] <= trend.since <= trend.at
        if trend.verdict is Verdict.AGING and limit is not None:
            assert 0 <= trend.exhaustion_low <= trend.exhaustion <= trend.exhaustion_high
        else:
            assert trend.exhaustion is None
