from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines import KaplanMeierFitter, WeibullFitter
from scipy import integrate, stats

from rejuv_policies import ParameterError, dttt
from rejuv_policies.dttt import Costs, Lives, Weibull

COSTS = Costs(failure=5, rejuvenation=1)
any_costs = st.builds(
    Costs,
    failure=st.floats(0.5, 100),
    rejuvenation=st.floats(0.5, 10),
    rejuvenate_after_recovery=st.booleans(),
)
ages = st.lists(st.integers(1, 40), min_size=1, max_size=25).map(np.array)


def lived(lengths, period, costs):
    """Uptime over cost, when lives of these lengths are cut at `period`."""
    failed = lengths <= period
    rejuvenated = ~failed | costs.rejuvenate_after_recovery
    cost = failed.sum() * costs.failure + rejuvenated.sum() * costs.rejuvenation
    return np.minimum(lengths, period).sum() / cost


def censored_sample(seed, size):
    random = np.random.default_rng(seed)
    lengths, cuts = 1000 * random.weibull(2.5, size), random.uniform(100, 1500, size)
    return np.minimum(lengths, cuts), lengths <= cuts


@settings(max_examples=40)
@given(ages, any_costs)
def test_no_period_beats_the_returned_one(lengths, costs):
    best = dttt.solve(dttt.from_pmf(np.bincount(lengths) / len(lengths)), costs)
    assert best.effectiveness == pytest.approx(max(lived(lengths, n, costs) for n in range(1, 50)))
    assert best.effectiveness == pytest.approx(lived(lengths, best.period or np.inf, costs))


@settings(max_examples=40)
@given(ages, any_costs)
def test_a_complete_sample_gives_the_best_of_its_own_ages(lengths, costs):
    best = dttt.solve(dttt.kaplan_meier(Lives(lengths)), costs)
    assert best.effectiveness == pytest.approx(max(lived(lengths, n, costs) for n in lengths))
    assert best.period != lengths.max()


@settings(max_examples=40)
@given(ages, ages, any_costs, st.sampled_from([1e-9, 0.1, 3600]))
def test_a_change_of_time_unit_changes_no_decision(failures, censored, costs, unit):
    before = dttt.solve(dttt.kaplan_meier(Lives(failures, censored)), costs)
    after = dttt.solve(dttt.kaplan_meier(Lives(failures * unit, censored * unit)), costs)
    assert after.period == (before.period and before.period * unit)


@pytest.mark.parametrize("again", [False, True])
def test_two_stages_agree_with_a_simulation(again):
    random, costs = np.random.default_rng(1), replace(COSTS, rejuvenate_after_recovery=again)
    steps = np.arange(400)
    life = dttt.from_stages(stats.nbinom.pmf(steps, 10, 0.3), stats.geom.pmf(steps, 0.1))
    lengths = random.negative_binomial(10, 0.3, 200_000) + random.geometric(0.1, 200_000)
    best = dttt.solve(life, costs)
    assert lived(lengths, best.period, costs) == pytest.approx(best.effectiveness, rel=0.01)
    assert lived(lengths, np.inf, costs) == pytest.approx(best.effectiveness_if_never, rel=0.01)


def test_the_estimate_converges_as_a_censored_sample_grows():
    truth = dttt.solve(Weibull(1000, 2.5), COSTS)

    def error(seed, size):
        seen, failed = censored_sample(seed, size)
        found = dttt.solve(dttt.kaplan_meier(Lives(seen[failed], seen[~failed])), COSTS)
        return abs((found.period or np.inf) / truth.period - 1)

    errors = [np.median([error(seed, size) for seed in range(15)]) for size in (20, 600, 20_000)]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 0.04


def test_estimates_match_lifelines():
    seen, failed = censored_sample(3, 80)
    seen = seen.round(-1)  # ties, within and between failures and censored lives
    lives = Lives(seen[failed], seen[~failed])
    life, fit = dttt.kaplan_meier(lives), dttt.fit_weibull(lives)
    steps, oracle = KaplanMeierFitter().fit(seen, failed), WeibullFitter().fit(seen, failed)
    assert 1 - life.failed == pytest.approx(steps.predict(life.ages).to_numpy())
    assert (fit.scale, fit.shape) == pytest.approx((oracle.lambda_, oracle.rho_), rel=1e-4)
    assert fit.log_likelihood(lives) == pytest.approx(oracle.log_likelihood_)


def test_weibull_fits_at_the_edges():
    assert dttt.fit_weibull(Lives([2, 4], [0, 6]), shape=1).scale == pytest.approx(6)
    assert dttt.fit_weibull(Lives([7, 7])).shape == 100
    with pytest.raises(ParameterError, match="at least one failure"):
        dttt.fit_weibull(Lives([], [5]))
    with pytest.raises(ParameterError, match="age 0"):
        dttt.fit_weibull(Lives([0, 5]))


def test_a_failure_that_costs_next_to_nothing_is_not_rounded_away():
    costs = Costs(failure=1e-9, rejuvenation=1e9)
    for life, mean in ((dttt.kaplan_meier(Lives([1, 3])), 2), (Weibull(5, 1), 5)):
        best = dttt.solve(life, costs)
        assert (best.period, best.effectiveness) == (None, pytest.approx(mean * 1e9))


def test_the_best_age_under_a_weibull():
    assert dttt.solve(Weibull(1000, 2.5), COSTS).period == pytest.approx(493.047, abs=1e-3)
    assert dttt.solve(Weibull(1000, 1), COSTS).period is None
    assert dttt.solve(Weibull(1000, 2.5), Costs(failure=1, rejuvenation=1)).period is None


@settings(max_examples=40)
@given(st.floats(0.3, 100), any_costs)
def test_no_age_beats_the_returned_one_under_a_weibull(shape, costs):
    life = Weibull(50, shape)
    best = dttt.solve(life, costs)
    tried = dttt.effectiveness(life.at([*np.geomspace(0.1, 1e4, 60), best.period or 1e30]), costs)
    assert best.effectiveness == pytest.approx(tried[-1], rel=1e-9)
    assert best.effectiveness >= tried.max() * (1 - 1e-9)


@pytest.mark.parametrize("shape", [0.5, 1, 6])
def test_weibull_uptime_is_the_integral_of_survival(shape):
    ends = [0.5, 10, 17, 200]
    areas = [integrate.quad(stats.weibull_min(shape, scale=10).sf, 0, end)[0] for end in ends]
    assert Weibull(10, shape).at(ends).uptime == pytest.approx(areas)


def test_the_bootstrap_is_seeded_covers_the_truth_and_narrows():
    def interval(size):
        seen, failed = censored_sample(0, size)
        return dttt.bootstrap(Lives(seen[failed], seen[~failed]), COSTS, resamples=200)

    small, large, truth = interval(40), interval(4000), dttt.solve(Weibull(1000, 2.5), COSTS)
    assert small == interval(40)
    assert large.period[0] < truth.period < large.period[1]
    assert large.effectiveness[0] < truth.effectiveness < large.effectiveness[1]
    assert np.ptp(large.effectiveness) < np.ptp(small.effectiveness) / 4
    assert dttt.bootstrap(Lives([], [3, 9]), COSTS, resamples=9).never_share == 1
