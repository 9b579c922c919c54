"""The engine against closed forms."""

import math
from statistics import fmean

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rejuv.offline.simulate.catalog import load_scenario, parse_scenario
from rejuv.offline.simulate.engine import Policy, run
from rejuv.offline.simulate.life import SimulatedLife
from rejuv.offline.simulate.rivals import Period, PredictLinear, Schedule, Threshold
from rejuv.offline.simulate.world import DAY, HOUR, World

LEAK = """
interval = 70
[resources.memory]
fresh = 100
limit = 1100
exhausts_in = 1000
"""


def world_of(text, duration, seed=0):
    return World(parse_scenario(text), duration, (seed,))


class Diary(Policy):
    def __init__(self):
        self.ends = []

    def ended(self, now, how):
        self.ends.append((pytest.approx(now), how))


class Pattern(Diary):
    """Acts after each of `runs` in turn: warm, and cold after the last."""

    def __init__(self, *runs):
        super().__init__()
        self.runs = runs

    def trigger(self, life, until):
        place = len(self.ends) % len(self.runs)
        if (moment := life.start + self.runs[place]) <= until:
            return moment, "cold" if place == len(self.runs) - 1 else "warm"
        return None


def test_a_leak_kills_between_readings_at_its_true_time():
    diary = Diary()
    outcome = run(world_of(LEAK, 3000), diary)
    assert diary.ends == [(1000, "failure"), (2300, "failure"), (3000, "external")]
    assert (outcome.cost, outcome.downtime) == (2 * (3000 + 10 * 300), 600)


def test_the_first_resource_to_run_out_kills():
    diary = Diary()
    run(world_of(LEAK + "[resources.fds]\nfresh = 0\nlimit = 9\nexhausts_in = 450", 500), diary)
    assert diary.ends == [(450, "failure")]


def test_a_life_of_thousands_of_readings_still_ends_on_time():
    diary = Diary()
    run(world_of(LEAK.replace("70", "0.13"), 1100), diary)
    assert diary.ends == [(1000, "failure")]


def test_a_target_table_sets_the_costs():
    costs = "[target.costs]\nrestart = 7\nplanned = 2\n[downtime]\ncold = 50"
    assert run(world_of(LEAK + costs, 10_000), Period(950)).cost == 10 * (7 + 2 * 50)


@settings(max_examples=40)
@given(period=st.floats(30, 3000), interval=st.floats(5, 5000))
def test_cycles_follow_from_the_period_whatever_the_interval(period, interval):
    outcome = run(world_of(LEAK.replace("70", str(interval)), 20_000), Period(period))
    if period < 999.9:
        assert outcome.failures == 0
        assert outcome.cold == pytest.approx(20_000 / (period + 20), abs=1)
    elif period > 1000.1:
        assert (outcome.failures, outcome.cold) == (15, 0)


@pytest.mark.parametrize("age", [250, 493, 1500])
def test_age_replacement_under_a_weibull(age):
    mean_life = 1000 * math.gamma(1.4)
    world = world_of(f"[crashes]\nmean_life = {mean_life}\nshape = 2.5", 1e7)
    ages = np.linspace(0, age, 2000)
    survival = np.exp(-((ages / 1000) ** 2.5))
    failed = 1 - survival[-1]
    cycle = np.trapezoid(survival, ages) + failed * 300 + (1 - failed) * 20
    outcome = run(world, Period(age))
    expected = 1e7 / cycle * failed
    assert outcome.failures == pytest.approx(expected, abs=3 * math.sqrt(expected))
    assert outcome.cold == pytest.approx(
        1e7 / cycle * (1 - failed), rel=0.1 if age > 1000 else 0.02
    )
    assert outcome.cost == pytest.approx(6000 * outcome.failures + 80 * outcome.cold, abs=3000)


def test_a_constant_hazard_gives_every_policy_the_same_crashes():
    text = "[crashes]\nmean_life = '1d'\n[downtime]\ncold = '1ms'"
    for seed in range(5):
        world = world_of(text, 60 * DAY, seed)
        assert run(world, Period(5 * HOUR)).failures == run(world, Policy()).failures > 30


@pytest.mark.parametrize("warm_count", [0, 3, 7])
def test_the_two_level_pattern_supplies_what_the_paper_says(warm_count):
    starts = [0.95**i for i in range(warm_count + 1)]
    runs = [(start - 0.3) / 0.005 for start in starts]
    length = sum(runs) + 45 * warm_count + 150
    supply = sum((start**2 - 0.3**2) / (2 * 0.005) for start in starts)
    outcome = run(World(load_scenario("slowdown-paper"), 4 * length, (0,)), Pattern(*runs))
    assert (outcome.warm, outcome.cold) == (4 * warm_count, 4)
    assert outcome.cost == pytest.approx(4 * (length - supply + 60))


@pytest.mark.parametrize(
    ("curve", "lost"),
    [("linear", 1 / 4), ("quadratic", 1 / 6), ("exponential", 1 - 0.5 / math.log(2))],
)
def test_each_curve_doubles_the_latency_on_time(curve, lost):
    text = f"interval = 1\n[latency]\nfresh = 1\ndoubles_in = 500\ncurve = '{curve}'"
    life = SimulatedLife(world_of(text, 1000))
    assert life.readings("latency", 500)[-1] == pytest.approx(2)
    assert life.lost_work(500) == pytest.approx(500 * lost, rel=1e-4)


def test_a_warm_rejuvenation_reclaims_its_share_of_a_leak():
    pattern = Pattern(800, 9999)
    run(world_of(LEAK + "[warm]\nreclaims = 0.75", 1700), pattern)
    assert pattern.ends == [(800, "warm"), (800 + 2 + 800, "failure")]


@pytest.mark.parametrize(("hour", "load"), [(2, 0.2), (8, 1.0), (14, 1.8)])
def test_downtime_is_priced_by_load(hour, load):
    text = "interval = 60\n[resources.memory]\nfresh = 1\nlimit = 2\n[load]\ndaily_swing = 0.8"
    outcome = run(world_of(text, 50 * DAY), Schedule(days=1, hour=hour))
    assert outcome.cost == pytest.approx(50 * (60 + 20 * load), rel=1e-3)


def test_a_leak_that_follows_load_dies_after_a_fixed_number_of_requests():
    text = LEAK.replace("1000", "'30h'") + "follows_load = 1\n[load]\ndaily_swing = 0.9\nrate = 2"
    world = world_of(text, 9 * DAY)
    for start in (0, 5 * HOUR, 17 * HOUR):
        life = SimulatedLife(world, start)
        served = life.readings("requests", life.runs_out_at(9 * DAY))[-1]
        assert served == pytest.approx(2 * 30 * HOUR, abs=2 * 2 * 70)


def test_deploys_change_the_rate_and_cost_nothing():
    diary = Diary()
    deploys = "[[deploys]]\nat = 500\naging = 4\n[[deploys]]\nat = 800\naging = 0"
    outcome = run(world_of(LEAK + deploys, 9000), diary)
    # The second deploy comes while the service is down.
    assert diary.ends == [(500, "external"), (520 + 250, "failure"), (9000, "external")]
    assert (outcome.cost, outcome.cold) == (6000, 0)


def test_spikes_that_no_reading_sees_still_kill():
    text = """
    interval = '1d'
    [resources.memory]
    fresh = 100
    limit = 200
    spikes = { every = '1h', size = 150, variation = 0, lasts = '10ms' }
    """
    world = world_of(text, 50 * DAY)
    assert SimulatedLife(world).readings("memory", 50 * DAY).max() == pytest.approx(100)
    assert run(world, Policy()).failures == pytest.approx(50 * DAY / (HOUR + 300), rel=0.1)


def test_rates_vary_by_life_and_not_by_policy():
    world = world_of(LEAK + "variation = 0.3", 1e6)
    rates = [
        SimulatedLife(world, 0, number=n).readings("memory", 70)[0] / 70 - 100 / 70
        for n in range(999)
    ]
    assert (fmean(rates), np.std(rates)) == pytest.approx((1, 0.3), abs=0.03)
    later = SimulatedLife(world_of(LEAK + "variation = 0.3", 1e6), 7000, number=700)
    assert later.readings("memory", 7070)[0] == pytest.approx(100 + 70 * rates[700])


@pytest.mark.parametrize(("name", "peak"), [("healthy-sawtooth", 0.8), ("healthy-cache", 0.85)])
def test_healthy_worlds_peak_where_they_say(name, peak):
    world = World(load_scenario(name), 120 * DAY, (0,))
    use = SimulatedLife(world).readings("memory", world.duration)
    assert use.max() / world.scenario.resources["memory"].limit == pytest.approx(peak, abs=0.01)
    assert run(world, Policy()).cost == 0


@pytest.mark.parametrize("hold", [1, 3, 8])
def test_a_threshold_fires_where_a_reading_by_reading_rule_would(hold):
    life = SimulatedLife(World(load_scenario("leak-spikes"), 4 * DAY, (3,)))
    use, level = life.readings("memory", 4 * DAY), 2**30
    first = next(i for i in range(hold, len(use)) if min(use[i - hold + 1 : i + 1]) >= level)
    fired = Threshold({"memory": level}, hold).trigger(life, 4 * DAY)
    assert fired == (life.times(4 * DAY)[first], "cold")


def test_predict_linear_fires_sixteen_readings_before_the_limit():
    world = world_of(LEAK.replace("70", "7"), 2000)
    assert PredictLinear(world.scenario).trigger(SimulatedLife(world), 999) == (889, "cold")
