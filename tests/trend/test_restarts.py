"""Recorded series that hold several lives."""

import numpy as np
import pytest

from rejuv.decide.estimate.floor import Verdict
from rejuv.offline.trend import judge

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


@pytest.mark.parametrize("teeth", [[LEAK] * 9, [2000 + LEAK] * 3, [LEAK[::30]] * 20])
def test_teeth_that_outlast_a_collector_are_lives(teeth):
    length = len(teeth[0])
    judgement, starts = judged([*teeth, teeth[0][:3]], longest_tooth=0.9 * length)
    assert (judgement.restarts, judgement.trend.verdict) == (starts, Verdict.AGING)
    assert judgement.trend.slope == pytest.approx(600 / length, rel=0.03)
    shorter, _ = judged(teeth, longest_tooth=1.1 * length)
    assert (shorter.restarts, shorter.tooth) == ((), length)


NO_LIVES = {
    "a job that holds memory": 300 + 200 * (AGE % 24 < 10),
    "a cycle that falls fast": 300 + np.interp(AGE % 24, [0, 20, 24], [0, 200, 0]),
    "dips": 300 - 200 * (AGE % 50 > 46),
}


@pytest.mark.parametrize("values", NO_LIVES.values(), ids=NO_LIVES)
def test_other_falls_are_no_lives_however_far_apart(values):
    judgement, _ = judged([values], longest_tooth=0)
    assert (judgement.restarts, judgement.trend.verdict) == ((), Verdict.STABLE)


def test_known_restarts_replace_those_that_signs_suggest():
    assert judged([LEAK] * 3, restarts=())[0].restarts == ()
    judgement, starts = judged([2000 + LEAK] * 3, restarts=(-5, 299.5, 300, 600, 5000))
    assert (judgement.restarts, judgement.trend.verdict) == (starts, Verdict.AGING)


def test_lives_together_show_a_leak_that_rests_at_night():
    turn = 2 * np.pi * AGE / 300
    trend = judged([100 + 100 * (turn - 0.9 * np.sin(turn))] * 6, longest_tooth=0)[0].trend
    assert trend.verdict is Verdict.AGING
    assert judged([CACHE] * 6, longest_tooth=0)[0].trend.verdict is Verdict.STABLE


def test_dips_do_not_hide_a_leak():
    judgement, _ = judged([np.where(AGE % 40 > 35, 50, 1000 + LEAK)])
    assert (judgement.restarts, judgement.trend.verdict) == ((), Verdict.AGING)
    assert judgement.trend.slope == pytest.approx(2, rel=0.02)


def test_one_large_release_of_what_was_long_held_does_not_hide_a_leak():
    trend = judged([LEAK + 3000 * (AGE < 150)], longest_tooth=100)[0].trend
    assert (trend.verdict, trend.slope) == (Verdict.AGING, pytest.approx(2, rel=0.05))


@pytest.mark.parametrize("haste", [30, 300, 3000])
def test_a_logarithm_is_levelling_off_unless_the_limit_is_near(haste):
    life = 1000 + 100 * np.log1p(haste * AGE / 300)
    assert judged([life])[0].trend.verdict is Verdict.STABLE
    assert judged([life], limit=life[-1] + 30)[0].trend.verdict is Verdict.AGING


@pytest.mark.parametrize("last", [[1], [700, 3], [900]])
@pytest.mark.parametrize("longest_tooth", [0, np.inf])
def test_a_fall_in_the_last_samples_does_not_clear_a_leak(last, longest_tooth):
    trend = judged([1000 + LEAK, last], longest_tooth=longest_tooth)[0].trend
    assert (trend.verdict, trend.slope) == (Verdict.AGING, pytest.approx(2, rel=0.02))
