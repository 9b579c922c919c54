"""Recorded series that hold several lives."""

import numpy as np
import pytest

from rejuv.decide.trend import Verdict, judge

AGE = np.arange(300.0)
LEAK = 100 + 2 * AGE
WARMING_LEAK = LEAK + 250 * -np.expm1(-AGE / 5)
CACHE = np.minimum(700, 100 + 8 * AGE)


def judged(lives, down=0, **options):
    """The judgement of these lives end to end, and the times at which they really began."""
    starts = np.cumsum([0, *(len(life) + down for life in lives[:-1])])
    times = np.concatenate(
        [start + AGE[: len(life)] for start, life in zip(starts, lives, strict=True)]
    )
    values = np.concatenate(lives) + np.random.default_rng(0).normal(0, 0.5, len(times))
    return judge(times, values, **options), tuple(starts[1:])


SIGNS = {
    "few, and back to the start": ([LEAK] * 3, {}),
    "few, in an export that begins mid-life": ([LEAK[150:], LEAK, LEAK[:200]], {}),
    "missing samples": ([2000 + LEAK] * 9, {"down": 5}),
    "a warm-up": ([WARMING_LEAK] * 9, {}),
    "the limit": ([LEAK] * 8 + [LEAK[:200]], {"limit": 700}),
}


@pytest.mark.parametrize(("lives", "options"), SIGNS.values(), ids=SIGNS)
def test_restarts_are_found_by_any_one_sign(lives, options):
    judgement, starts = judged(lives, **options)
    assert judgement.restarts == starts
    assert judgement.trend.verdict is Verdict.AGING
    assert judgement.trend.slope == pytest.approx(2, rel=0.02)


COLLECTIONS = {
    "many": [LEAK] * 9,
    "shallow": [2000 + LEAK] * 3,
    "leaving more than at the start": [LEAK, LEAK[50:], LEAK[57:], LEAK[45:70]],
}


@pytest.mark.parametrize("teeth", COLLECTIONS.values(), ids=COLLECTIONS)
def test_collections_are_not_restarts(teeth):
    judgement, _ = judged(teeth, limit=5000)
    assert (judgement.restarts, judgement.trend.verdict) == ((), Verdict.STABLE)


def test_restarts_are_told_from_the_collections_between_them():
    life = LEAK + 120 * (AGE / 25 % 1)
    judgement, starts = judged([life] * 3)
    assert judgement.restarts == starts
    assert judgement.trend.slope == pytest.approx(2, rel=0.05)


def test_a_restart_just_before_the_end_does_not_hide_a_leak():
    trend = judged([LEAK, LEAK, LEAK[:4]], limit=900)[0].trend
    assert (trend.verdict, trend.why) == (Verdict.AGING, "growth before the last restart")
    assert trend.exhaustion == pytest.approx(397, rel=0.03)
    assert trend.exhaustion_low <= trend.exhaustion <= trend.exhaustion_high


def test_a_warm_up_seen_before_is_not_a_leak():
    trend = judged([CACHE, CACHE[:50]], limit=900)[0].trend
    assert (trend.verdict, trend.why, trend.exhaustion) == (Verdict.STABLE, "warm-up", None)


def test_a_deploy_can_cure_a_leak_or_bring_one():
    assert judged([LEAK, np.full(40, 100)], down=5)[0].trend.verdict is Verdict.STABLE
    assert judged([CACHE, 100 + 8 * AGE[:150]], down=5)[0].trend.verdict is Verdict.AGING


def test_zeros_and_nans_written_for_missing_readings_are_gaps():
    values = 1000 + LEAK
    values[50:60], values[200:204], values[250:255] = 0, 0, np.nan
    judgement = judge(AGE, values)
    assert judgement.restarts == ()
    assert judgement.trend.slope == pytest.approx(2)


def test_the_floor_curve_runs_under_the_teeth_of_every_life():
    judgement, _ = judged([LEAK + 120 * (AGE / 25 % 1)] * 3)
    moments = np.array([100, 200, 400, 500, 700, 890])
    floor = np.interp(moments, judgement.floor_times, judgement.floor_values)
    assert floor == pytest.approx(100 + 2 * (moments % 300), abs=55)
