"""The search for the best rivals, the ratios, and what the Controller is told."""

import math

import numpy as np
import pytest

from rejuv.config.parse import parse_target
from rejuv.decide.decision import Decision
from rejuv.offline.simulate.agent import Agent
from rejuv.offline.simulate.catalog import load_scenario, parse_scenario
from rejuv.offline.simulate.compare import compare, ratio_of_means
from rejuv.offline.simulate.engine import run
from rejuv.offline.simulate.hindsight import Hindsight
from rejuv.offline.simulate.scenario import TARGET_NAME
from rejuv.offline.simulate.world import DAY, HOUR, World

LEAK = """
interval = 100
[resources.memory]
fresh = 100
limit = 1100
exhausts_in = 1000
"""


def hindsight(scenario, duration, seeds):
    return Hindsight([World(scenario, duration, (seed,)) for seed in range(seeds)])


def test_the_best_period_is_the_weibull_optimum():
    scenario = parse_scenario(f"""
        crashes = {{ mean_life = {1000 * math.gamma(1.4)}, shape = 2.5 }}
        downtime = {{ cold = "1ms", recovery = "1ms" }}
        target.costs = {{ restart = 1, failure = 5, planned = 0, unplanned = 0 }}
    """)
    assert hindsight(scenario, 3e5, 3).best_period().age == pytest.approx(493, rel=0.15)


def test_the_best_rules_against_a_linear_slowdown_are_the_square_root_law():
    scenario = parse_scenario("interval = 20\n[latency]\nfresh = 1\ndoubles_in = 50000")
    tuned = hindsight(scenario, 6e5, 1)
    period = math.sqrt(2 * 80 / 1e-5)
    assert tuned.best_period().age == pytest.approx(period, rel=0.03)
    assert 1 - 1 / tuned.best_threshold().levels["latency"] == pytest.approx(period / 1e5, rel=0.06)


def test_the_best_schedule_finds_the_quiet_hour():
    scenario = parse_scenario(
        LEAK.replace("= 1000", "= '80h'").replace("l = 100", "l = 900")
        + "[load]\ndaily_swing = 0.8\npeak_hour = 18"
    )
    assert hindsight(scenario, 30 * DAY, 1).best_schedule().describe() == "every 3d at 06:00"


def test_never_is_best_where_nothing_ages():
    tuned = hindsight(load_scenario("healthy-cache"), 10 * DAY, 2)
    assert tuned.best_period().describe() == tuned.best_threshold().describe() == "never"


def test_tuned_rivals_come_near_the_bound_on_seeds_they_have_not_seen():
    policies = ["threshold-80", "best-period", "best-threshold"]
    result = compare("leak", load_scenario("leak"), days=20, seeds=20, policies=policies)
    assert [(s.failures, s.cold_restarts) for s in result.policies] == [(0, 8), (0, 6), (0, 6)]
    assert result.policies[0].ratio == pytest.approx(8 / 6)


def test_the_standard_error_is_the_spread_of_the_ratio():
    rng = np.random.default_rng(0)
    baselines = rng.gamma(9, size=(400, 20))
    pairs = [
        ratio_of_means((1.3 * b + rng.normal(size=20)).tolist(), b.tolist()) for b in baselines
    ]
    ratios, errors = zip(*pairs, strict=True)
    assert np.mean(ratios) == pytest.approx(1.3, abs=0.01)
    assert np.mean(errors) == pytest.approx(np.std(ratios), rel=0.1)
    assert ratio_of_means([3], [2]) == (1.5, None)
    assert ratio_of_means([3, 1], [0, 0]) == (None, None)


def test_the_controller_is_told_only_what_an_operator_would_state():
    scenario = load_scenario("daily-load")
    stated = '[targets.t]\ntimezone = "UTC"\nsignals.memory.limit = "2GiB"'
    assert parse_target(scenario.configuration("auto"), TARGET_NAME) == parse_target(stated, "t")


def test_a_target_table_reaches_the_controller_unchanged():
    scenario = parse_scenario(
        LEAK
        + """
        [target]
        policy = "periodic"
        period = "1h"
        windows = ["mon 02:00-03:00"]
        group = "a \\"b\\" \\u007f \\U0001F600"
        signals.memory.limit = 900
        """
    )
    target = parse_target(scenario.configuration("periodic"), TARGET_NAME)
    assert target == scenario.settings()
    assert (target.period, target.signals["memory"].limit) == (3600, 900)
    assert parse_target(scenario.configuration("auto"), TARGET_NAME).period is None


class Recorder:
    """Stands where the Controller does, to write down the calls it gets."""

    def __init__(self, act=lambda now: None, urgent=False):
        self.calls, self.readings, self.act, self.urgent = [], {}, act, urgent

    def started(self, now, after):
        self.calls.append((round(now), after))

    def failed(self, now):
        self.calls.append((round(now), "failed"))

    def stopped(self, now):
        self.calls.append((round(now), "stopped"))

    def observe(self, now, values, wall):
        assert now not in self.readings
        self.readings[now] = values
        return Decision(action=self.act(now), policy="test", reason="", urgent=self.urgent)


def drive(text, duration, recorder):
    world = World(parse_scenario(text), duration, (0,))
    run(world, Agent(recorder, world))
    return recorder


def test_the_controller_hears_of_every_event_and_gets_no_readings_while_down():
    text = LEAK + "[warm]\n[load]\nrate = 1\n[[deploys]]\nat = 2050\n[downtime]\ncold = 150"
    recorder = drive(text, 2350, Recorder({200: "warm", 400: "cold"}.get))
    assert recorder.calls == [
        (0, "external"),
        (202, "warm"),
        (550, "cold"),
        (1550, "failed"),
        (1850, "failure"),
        (2050, "stopped"),
        (2200, "external"),
        (2350, "stopped"),
    ]
    assert list(recorder.readings) == [100, 200, 300, 400, *range(600, 1600, 100), 1900, 2000, 2300]
    assert recorder.readings[300] == {"memory": 398, "requests": 298}
    assert recorder.readings[600] == {"memory": 150, "requests": 50}


def test_a_long_life_gives_each_reading_once():
    recorder = drive(LEAK.replace("l = 100", "l = 0.5"), 900, Recorder())
    assert list(recorder.readings) == [n / 2 for n in range(1, 1800)]


@pytest.mark.parametrize(("urgent", "acts_at"), [(False, DAY + 2 * HOUR), (True, HOUR)])
def test_only_the_guard_acts_outside_a_window(urgent, acts_at):
    text = """
    interval = "1h"
    resources.memory = { fresh = 1, limit = 2 }
    target = { windows = ["tue 02:00-03:00"], timezone = "Asia/Tokyo" }
    """
    recorder = drive(text, 2 * DAY, Recorder(lambda now: "cold", urgent))
    assert recorder.calls[1] == (acts_at + 20, "cold")
