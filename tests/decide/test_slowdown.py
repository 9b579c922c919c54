import math
import random

import pytest

from rejuv_policies import two_level
from tests.decide.loop import DAY, Loop, busy

CHEAP = "costs.restart = 0\ncold.downtime = {cold}\nwarm.downtime = {warm}\n"


def patterns(decay, restore, warm, cold, *, signal="latency", settings="", count=7):
    """The number of warm rejuvenations before each cold one."""
    rng = random.Random(3)
    loop = Loop(CHEAP.format(warm=warm, cold=cold) + settings, busy(4, gap=0.1))
    found, done = [], 0

    def readings(age):
        performance = max(restore**done - decay * age, 0.01) * rng.lognormvariate(0, 0.04)
        performance /= 5 if rng.random() < 0.03 else 1
        return {signal: 0.05 / performance if signal == "latency" else 900 * performance}

    while len(found) < count:
        kind = loop.run(readings, until=2 / decay).decision.action
        loop.restart(kind, warm if kind == "warm" else cold)
        found += [done] if kind == "cold" else []
        done = done + 1 if kind == "warm" else 0
    return found, loop


@pytest.mark.parametrize(
    ("restore", "warm", "cold", "signal"),
    [(0.85, 0.3, 6, "latency"), (0.93, 0.5, 4, "throughput"), (0.7, 2.5, 3, "latency")],
)
def test_the_pattern_is_the_one_that_the_true_figures_call_for(restore, warm, cold, signal):
    model = two_level.Model(decay=0.06, restore=restore, warm_time=warm, cold_time=cold)
    best = two_level.solve(model)
    found, loop = patterns(0.06, restore, warm, cold, signal=signal)
    assert all(abs(count - best.warm_count) <= 1 for count in found[1:])
    assert best.warm_count in found[-3:]
    fit = loop.policy("two-level").fit
    assert fit["decay_per_second"] == pytest.approx(0.06, rel=0.1)
    assert fit["threshold"] == pytest.approx(best.threshold, abs=0.04)


def test_an_operators_least_performance_is_a_floor():
    _, loop = patterns(0.03, 0.9, 0.3, 6, settings="min_performance = 0.75", count=3)
    assert loop.policy("two-level").fit["threshold"] == pytest.approx(0.75)


def test_a_warm_one_that_does_nothing_is_seen_not_to_help():
    rng = random.Random(0)
    loop = Loop(CHEAP.format(warm=0.3, cold=5), gaps=0.1)

    def readings(age):
        return {"latency": 0.05 / (1 - 0.04 * age) * rng.lognormvariate(0, 0.02)}

    while (ending := loop.run(readings)).decision.action == "cold":
        loop.restart("cold", 5)
    age = ending.age
    loop.restart("warm")
    more, decision = loop.run(lambda since: readings(age + since))
    assert loop.controller.helped() is False
    assert decision.action == "cold"
    assert 3 <= more < 3.3


def test_a_plain_fall_is_reported_at_once_and_tried_when_it_has_cost_a_restart():
    rng, loop = random.Random(0), Loop()

    def readings(age):
        return {"latency": 0.02 / max(1 - 0.01 * age, 0.05) * rng.lognormvariate(0, 0.03)}

    assert loop.run(readings, until=60).decision is None
    assert loop.controller.report().signals[0].verdict == "aging"
    assert loop.run(readings, until=130).decision.action == "cold"


def collapsing(rng, begins):
    def readings(age):
        ramp = min(max(age - begins, 0) / 25, 1)
        return {"latency": 0.05 * (1 + 19 * ramp) * rng.lognormvariate(0, 0.2)}

    return readings


@pytest.mark.parametrize("begins", [0, 20, 300])
@pytest.mark.parametrize("seed", range(3))
def test_a_deep_and_lasting_fall_draws_a_restart(begins, seed):
    age, decision = Loop().run(collapsing(random.Random(seed), begins), until=2000)
    assert (decision.action, decision.signal) == ("cold", "latency")
    assert age < begins + 130


def test_a_lasting_step_that_a_restart_does_not_undo_draws_only_one():
    rng, loop = random.Random(0), Loop(gaps=600)

    def readings(age):
        return {"latency": (0.05 if loop.now < 1.4 * DAY else 0.1) * rng.lognormvariate(0, 0.05)}

    assert "will show whether" in loop.life(readings, 8 * DAY).decision.reason
    assert loop.run(readings, until=8 * DAY).decision is None


def test_a_cliff_in_a_signal_without_noise_is_met_in_full_only_once():
    rng, loop = random.Random(0), Loop(gaps=600)

    def readings(age):
        return {"throughput": 1.0 if age < DAY else rng.uniform(0.1, 0.3)}

    loop.run(readings, until=DAY / 2)
    assert loop.controller.leeway("memory").ticks
    ages = [loop.life(readings, 3 * DAY).age / DAY for _ in range(10)]
    assert max(ages) < 1.3
    assert all(0.9 < age < 1.05 for age in ages[2:])


def test_a_collapse_that_a_restart_does_not_cure_draws_only_one():
    loop, readings = Loop(), collapsing(random.Random(0), 300)
    assert loop.life(readings, 2000).decision
    assert loop.run(lambda age: readings(loop.now), until=5000).decision is None


def test_a_service_that_is_fine_for_a_day_is_not_restarted_every_few_hours():
    rng, loop = random.Random(0), Loop(gaps=600)

    def readings(age):
        return {"latency": 0.05 * max(1, 4 * age / DAY - 3) * rng.lognormvariate(0, 0.03)}

    ages = [loop.life(readings, 3 * DAY).age for _ in range(20)]
    assert DAY / 4 < sum(ages[5:]) / 15 < 1.2 * DAY


def test_one_unlucky_measurement_does_not_rule_warm_out_for_long():
    rng, loop = random.Random(0), Loop(CHEAP.format(warm=0.3, cold=6), gaps=0.1)
    kinds, start = [], 1.0

    def readings(age):
        return {"latency": 0.05 / max(start - 0.06 * age, 0.01) * rng.lognormvariate(0, 0.04)}

    while kinds.count("cold") < 12:
        kind = loop.run(readings, until=60).decision.action
        start = 1.0 if kind == "cold" else start * (0.9 if "warm" in kinds else 0.5)
        kinds.append(kind)
        loop.restart(kind, 0.3 if kind == "warm" else 6)
    assert kinds.count("warm") > 10


def test_noise_alone_never_says_that_a_restart_did_not_help():
    rng = random.Random(0)
    loop = Loop(gaps=300)
    verdicts = []

    def readings(age):
        verdicts.append(loop.controller.helped())
        return {"latency": 0.05 / (1 - age / (6 * DAY)) * rng.lognormvariate(0, 0.1)}

    for _ in range(60):
        assert loop.life(readings, 4 * DAY).decision
    assert set(verdicts) == {None, True}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", ["busy-hours", "warm-up", "low-demand"])
def test_what_is_not_aging_draws_no_advice(shape, seed):
    rng = random.Random(seed)
    requests = 0

    def readings(age):
        nonlocal requests
        load = 1 - 0.8 * math.cos(age / DAY * math.tau + seed)
        requests += 600 * load
        noise = rng.lognormvariate(0, 0.05)
        return {
            "busy-hours": {"latency": 0.05 / (1 - 0.4 * load) * noise, "requests": requests},
            "warm-up": {"latency": 0.05 * (1 + 3 * math.exp(-age / 9000)) * noise},
            "low-demand": {"throughput": load * noise, "requests": requests},
        }[shape]

    assert Loop(gaps=600).run(readings, until=8 * DAY).decision is None


def test_restarts_stop_once_the_slowdown_is_cured():
    rng = random.Random(0)
    loop = Loop(gaps=60)

    def slowing(pace):
        return lambda age: {"latency": 0.05 / (1 - pace * age) * rng.lognormvariate(0, 0.01)}

    for _ in range(10):
        assert loop.life(slowing(1 / DAY), DAY / 2).decision
    cured = (loop.life(slowing(0), 2 * DAY) for _ in range(15))
    assert any(ending.decision is None for ending in cured)


@pytest.mark.parametrize("seed", range(3))
def test_a_daily_cycle_with_no_load_signal_costs_one_restart_at_most(seed):
    rng = random.Random(seed)
    loop = Loop(gaps=300)

    def readings(age):
        busy_hour = 1 - 0.4 * math.cos(loop.now / DAY * math.tau + seed - 1)
        return {"latency": 0.05 * busy_hour * rng.lognormvariate(0, 0.02)}

    assert any(loop.life(readings, 10 * DAY).decision is None for _ in range(2))


@pytest.mark.parametrize(("fall", "found"), [(0.0, False), (0.01, True)])
def test_a_small_slowdown_shows_across_lives_that_end_for_other_reasons(fall, found):
    rng = random.Random(0)
    loop = Loop(gaps=900)

    def readings(age):
        return {"latency": 0.05 / (1 - fall * age / DAY) * rng.lognormvariate(0, 0.015)}

    advised = False
    for _ in range(30):
        advised |= bool(loop.run(readings, until=DAY + 1).decision)
        loop.restart()
    assert advised == found
