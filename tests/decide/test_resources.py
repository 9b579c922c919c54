import math
import random

import pytest

from tests.decide.loop import DAY, HOUR, LIMIT, Loop, busy, controller, leak


@pytest.mark.parametrize("life", [10, 30])
@pytest.mark.parametrize("step", [1, 25], ids=["smooth", "whole-units"])
def test_a_fast_leak_is_caught_in_every_life_with_most_of_its_headroom_used(life, step):
    loop = Loop(LIMIT, busy(life))
    for _ in range(12):
        ending = loop.life(lambda age: {"memory": 100 + 900 * age / life // step * step}, life)
        assert ending.decision
        assert 0.75 * life < ending.age < life - 0.3


@pytest.mark.parametrize("scale", [1, HOUR, 5 * DAY])
def test_the_share_of_headroom_used_does_not_depend_on_the_time_scale(scale):
    loop = Loop(LIMIT + "cold.downtime = 0", gaps=scale)
    age, decision = loop.run(leak(300 * scale))
    assert (decision.policy, decision.signal) == ("control-limit", "memory")
    assert 0.96 < age / (300 * scale) < 0.99


def test_spikes_lower_the_control_limit_and_cheap_failures_raise_it_again():
    def share_used(spike, costs=""):
        rng = random.Random(1)
        loop = Loop(LIMIT + costs, gaps=600)

        def readings(age):
            above = rng.expovariate(1 / spike) if rng.random() < 0.1 else 0
            return {"memory": min(100 + 900 * age / (2 * DAY) + above, 999)}

        return [loop.life(readings, 2 * DAY).age for _ in range(5)][-1] / (2 * DAY)

    assert share_used(1) > 0.93
    assert 0.3 < share_used(50) < 0.7
    assert share_used(50, "costs = {failure = 150, unplanned = 0}") > share_used(50) + 0.05


def test_a_failure_at_high_wear_is_taken_for_a_spike_between_readings():
    loop = Loop(LIMIT, gaps=600)
    assert not loop.life(leak(2 * DAY), dies_at=1.5 * DAY).decision
    assert loop.life(leak(2 * DAY), dies_at=1.5 * DAY).decision.policy == "control-limit"


@pytest.mark.parametrize(
    "shape",
    [
        pytest.param(lambda t: 300, id="flat"),
        pytest.param(lambda t: 985, id="flat-by-the-limit"),
        pytest.param(lambda t: 850 - 750 * math.exp(-t / 6), id="warm-up"),
        pytest.param(lambda t: min(100 + t, 850), id="cache"),
        pytest.param(lambda t: 300 + 500 * (t % 17.3) / 17.3, id="sawtooth"),
        pytest.param(lambda t: 300 + 500 * (t % 700) / 700, id="slow-sawtooth"),
        pytest.param(lambda t: 300 if t < 900 else 880, id="step"),
        pytest.param(lambda t: 950 if t % 400 == 399 else 300, id="spikes"),
        pytest.param(lambda t: 550 - 300 * math.cos(t / 50), id="cycle"),
    ],
)
def test_a_healthy_service_is_left_alone(shape):
    rng = random.Random(0)
    ending = Loop(LIMIT, gaps=60).run(
        lambda age: {"memory": shape(age / 60) + rng.gauss(0, 1.5)}, until=3000 * 60
    )
    assert ending.decision is None


@pytest.mark.parametrize("policy", ["auto", "dttt", "two-level"])
def test_the_guard_catches_a_late_sudden_leak_under_every_learned_policy(policy):
    loop = Loop(LIMIT + f'policy = "{policy}"', gaps=10)
    age, decision = loop.run(lambda age: {"memory": 200 + max(age - 30_000, 0) * 5})
    assert decision.action == "cold"
    assert not decision.exhausted
    assert 30_100 < age <= 30_150
    assert loop.now < decision.deadline < 30_200


def test_the_guard_follows_a_leak_that_keeps_speeding_up():
    _, decision = Loop(LIMIT).run(lambda age: {"memory": 100 + 1.1**age})
    assert not decision.exhausted


def test_a_falling_signal_wears_downwards():
    loop = Loop("signals.free = {limit = 100, falling = true}", gaps=60)
    age, decision = loop.run(lambda age: {"free": 1100 - age / 20})
    assert decision.signal == "free"
    assert 18_500 < age < 19_900


def test_lead_time_brings_the_action_forward():
    loop = Loop(LIMIT, gaps=10)
    loop.controller.lead_time = 1000
    assert 2700 < loop.run(leak(4000)).age < 3000


def test_faster_readings_are_asked_for_only_near_the_limit():
    loop = Loop(LIMIT + "cold.downtime = 0", gaps=10)
    loop.run(leak(1000), until=495)
    assert loop.controller.observe(500, leak(1000)(500)).sample_within is None
    loop.now = 500
    assert 0 < loop.run(leak(1000)).decision.sample_within < 10


def test_a_discovered_limit_may_move_and_yields_to_a_configured_one():
    rng = random.Random(0)
    loop = Loop(gaps=10)
    now = 0
    while not loop.controller.observe(
        now, leak(3000)(now), limits={"memory": (2000 if now < 900 else 700) + rng.gauss(0, 2)}
    ).action:
        now += 10
    assert 1800 < now < 2000
    assert Loop(LIMIT, gaps=10).run(leak(3000), limits={"memory": 400}).age > 2800


def test_exhaustion_is_one_failure_however_long_it_lasts():
    loop = Loop(LIMIT + 'policy = "dttt"')
    loop.run(lambda age: {"memory": 300}, until=20)
    for now in range(21, 60):
        decision = loop.controller.observe(now, {"memory": 1000})
        assert (decision.action, decision.urgent, decision.exhausted) == ("cold", True, True)
    loop.controller.failed(60)
    loop.controller.started(61, after="failure")
    assert loop.policy("dttt").evidence == "1 failure in 1 life"


def test_ignored_advice_stands_until_its_cause_has_long_gone():
    loop = Loop(LIMIT, gaps=10)
    loop.run(leak(3000))
    actions = [
        loop.controller.observe(loop.now + 10 * tick, {"memory": 200}).action
        for tick in range(1, 200)
    ]
    assert actions[:25] == ["cold"] * 25
    assert actions[-1] is None


@pytest.mark.parametrize("policy", ["auto", "threshold"])
def test_for_the_daemon_an_action_goes_with_its_cause(policy):
    loop = Loop(gaps=10)
    loop.controller = controller(LIMIT + f'policy = "{policy}"', repeats=False)
    loop.run(leak(3000))
    assert loop.controller.observe(loop.now + 10, {"memory": 990}).action
    assert not loop.controller.observe(loop.now + 20, {"memory": 200}).action


def test_a_gauges_first_jump_from_zero_is_no_climb():
    for first in ([0, 0, 0], [0, 300, 600]):
        values = [*first, *[850] * 60]
        assert not Loop(LIMIT).run(lambda age, v=values: {"memory": v[int(age) - 1]}, 60).decision


@pytest.mark.parametrize(
    "settings", ["", "signals.memory.limit = 2500", "signals.memory.limit = 1300"]
)
def test_the_height_at_which_it_really_dies_is_learned(settings):
    rng, loop, shares = random.Random(0), Loop(settings, gaps=60), []
    for _ in range(8):
        life = 300 * 60 * rng.lognormvariate(0, 0.5)
        ending = loop.life(leak(life), life)
        shares.append(ending.age / life)
    assert shares.count(1) == (1 if "1300" in settings else 2)
    assert min(shares) > 0.88
    assert "where it failed before" in ending.decision.reason


def test_a_death_soon_after_a_climb_to_near_the_limit_is_learned_though_the_climb_had_turned():
    def heap(age):
        # As V8's does when it gives back its young generation, and runs out all the same.
        return {"memory": 300 + 3.1 * age if age < 200 else 800 + 20 * (age % 2)}

    loop = Loop(LIMIT)
    endings = [loop.life(heap, 280) for _ in range(4)]
    assert sum(not ending.decision for ending in endings) == 1
    assert min(ending.age for ending in endings) > 0.55 * 280


@pytest.mark.parametrize(("points_to", "lost"), [("memory", 1), ("", 2), ("fds", 2)])
def test_an_exit_that_points_to_a_growing_resource_is_believed_at_once(points_to, lost):
    loop, failures = Loop(), 0
    for _ in range(4):
        if loop.run(leak(300), 300).decision:
            loop.restart()
            continue
        loop.controller.suspect(points_to)
        loop.controller.failed(loop.now)
        loop.restart("failure")
        failures += 1
    assert failures == lost


def test_a_heap_that_thrashes_before_it_aborts_costs_one_life_and_shortens_no_other():
    def heap(age):
        if age < 200:
            return {"memory": 300 + 3 * age}
        return {"memory": 620 + 280 * (age % 12 > 5) if age < 230 else 740 + 2 * (age - 230)}

    loop = Loop()
    assert not loop.run(heap, 280).decision
    loop.controller.suspect("memory")
    loop.controller.failed(loop.now)
    loop.restart("failure")
    assert all(170 < loop.life(heap, 280).age < 200 for _ in range(3))


def test_a_crash_at_a_height_that_is_later_survived_teaches_no_limit():
    loop = Loop(gaps=60)
    for share in (0.5, 0.9, 0.3):
        loop.life(leak(DAY), share * DAY)
    loop.run(leak(DAY), until=HOUR)
    assert loop.controller.report().signals[0].limit is None


@pytest.mark.parametrize(
    ("settings", "needed"),
    [('drain = {command = ["true"], timeout = "15m"}', 900), ('cold.downtime = "20m"', 1200)],
)
def test_time_is_left_for_a_drain_and_a_slow_stop(settings, needed):
    age = Loop(LIMIT + settings, gaps=10).run(leak(6 * HOUR)).age
    assert needed < 6 * HOUR - age < needed + 900


def test_a_short_first_life_is_not_risked_in_a_long_drain():
    loop = Loop(LIMIT + 'drain = {command = ["true"], timeout = "15m"}', gaps=60)
    assert loop.run(leak(HOUR)).age < HOUR - 900


def test_a_stop_that_was_slow_once_is_allowed_for():
    loop = Loop(LIMIT, gaps=10)
    for downtime in (700, 1, 1):
        loop.run(leak(HOUR))
        loop.restart(downtime=downtime)
    assert loop.run(leak(HOUR)).age < HOUR - 700


def test_room_is_left_for_new_workers_beside_the_old_in_a_reload():
    age = Loop(LIMIT + 'cold.signal = "HUP"', gaps=10).run(leak(HOUR, fresh=250)).age
    assert 650 < leak(HOUR, fresh=250)(age)["memory"] < 750


def test_a_falling_limit_hastens_a_leak_and_leaves_a_bystander_alone():
    leaking, level = controller(), controller()
    for now in range(0, 7000, 10):
        limits = {"memory": 1200 - now / 8}
        assert level.observe(now, {"memory": 300}, limits=limits).deadline is None
        decision = leaking.observe(now, {"memory": 300 + now / 100}, limits=limits)
        if now == 3000:
            assert decision.deadline == pytest.approx(900 / 0.135, rel=0.1)


def test_a_low_reading_in_mid_boot_is_not_help():
    loop = Loop(LIMIT + 'policy = "threshold"')
    loop.run(lambda age: {"memory": 900})
    loop.restart()
    loop.run(lambda age: {"memory": 40 * age}, until=15)
    assert loop.controller.helped() is None
    loop.run(lambda age: {"memory": 40 * age})
    assert loop.controller.helped() is False


@pytest.mark.parametrize("explore", [True, False])
def test_lives_that_are_cut_short_pay_for_one_that_finds_the_leak_cured(explore):
    """Once the leak is gone, a cache fills as steadily, to where a slow stop called for action."""
    costs = 'cold.downtime = "25m"\ncosts = {planned = 0, unplanned = 0, failure = 200}\n'
    loop = Loop(LIMIT + costs + f"explore = {str(explore).lower()}", gaps=60)
    loop.run(leak(2 * HOUR))
    loop.restart(downtime=1500)
    loop.run(leak(2 * HOUR), until=180)
    loop.restart("external")
    cut = 0
    while cut < 20 and loop.run(lambda age: leak(2 * HOUR)(min(age, 6100)), 4 * HOUR).decision:
        loop.restart(downtime=1500)
        cut += 1
    assert 3 < cut < 20 if explore else cut == 20


def test_a_steep_start_that_was_once_outlived_is_not_cut_short_when_restarts_are_slow():
    def readings(age):
        return {"memory": min(60 * age, 300) + 7 * age + 25 * (age % 10)}

    loop, ages = Loop(LIMIT, gaps=0.5), []
    for _ in range(6):
        ages.append(loop.run(readings).age)
        loop.restart(downtime=8)
    assert 0.55 * 69 < min(ages) <= max(ages) < 69


def test_an_adopted_process_far_from_fresh_is_caught():
    loop = Loop(LIMIT, gaps=10, now=-9000)
    loop.now = 0
    age, decision = loop.run(leak(10_000))
    assert not decision.exhausted
    assert 9800 < age < 9990


@pytest.mark.parametrize(("after", "helped"), [(100, True), (965, False), (1000, False)])
def test_helped_says_whether_the_trigger_is_less_worn(after, helped):
    loop = Loop(LIMIT, gaps=10)
    loop.run(leak(3000))
    loop.restart()
    assert loop.controller.helped() is None
    for tick in range(1, 6):
        loop.controller.observe(loop.now + 10 * tick, {"memory": after})
    assert loop.controller.helped() is helped


def test_a_warm_one_that_does_not_help_is_followed_by_cold_in_time_and_then_skipped():
    loop = Loop(LIMIT + "warm = {}", busy(2))
    age, decision = loop.run(leak(20))
    assert decision.action == "warm"
    loop.restart("warm", downtime=0.05)
    more, decision = loop.run(lambda since: leak(20)(age + since))
    assert (decision.action, decision.exhausted) == ("cold", False)
    assert age + more < 20
    loop.restart()
    assert loop.run(leak(20)).decision.action == "cold"


@pytest.mark.parametrize(("late", "settings"), [(1.5, ""), (6, "downtime = 8")])
def test_a_warm_one_whose_effect_comes_late_is_waited_for(late, settings):
    loop = Loop(LIMIT + f"warm = {{{settings}}}", gaps=0.25)
    age, decision = loop.run(leak(120))
    for _ in range(3):
        assert decision.action == "warm"
        loop.restart("warm", downtime=0.01)
        age, decision = loop.run(lambda t, worn=age: leak(120)(worn + t if t < late else t))
        assert loop.controller.helped()
        assert age > 90


def test_the_reported_floor_keeps_up_with_a_climb_after_a_spike_at_start_up():
    loop = Loop(LIMIT)
    for now in range(1, 100):
        memory = (250 if 2 < now < 5 else 100) + 6 * max(now - 20, 0)
        loop.controller.observe(now, {"memory": memory})
        if now > 60:
            assert loop.controller.report().signals[0].floor == pytest.approx(memory, abs=7)


def test_warm_is_repeated_only_while_it_frees_enough():
    loop = Loop(LIMIT + "warm = {}", gaps=60)
    kinds, start = [], 100
    while "cold" not in kinds:
        kinds.append(loop.run(lambda age, s=start: {"memory": s + age / 30}).decision.action)
        loop.restart(kinds[-1])
        start += (1000 - start) * 0.4
    assert 2 <= kinds.count("warm") <= 4


def test_under_control_limit_a_slowdown_is_a_running_cost():
    loop = Loop(LIMIT + 'policy = "control-limit"', gaps=300)

    def readings(age):
        return leak(2 * DAY)(age) | {"latency": 0.05 / (1 - age / (3 * DAY))}

    age, decision = loop.run(readings)
    assert decision.policy == "control-limit"
    assert age < DAY


def test_the_leaps_of_a_slow_start_cost_no_headroom():
    def readings(age):
        return {"memory": 100 + 130 * min(age // 0.5, 3) + 510 * age / 12}

    loop = Loop(LIMIT, gaps=0.1)
    assert all(9 < loop.life(readings, 12).age < 11.7 for _ in range(3))


def test_a_leak_in_random_lumps_is_caught():
    rng, loop, used = random.Random(0), Loop(LIMIT, gaps=600), []
    for _ in range(20):
        used.append(100)

        def readings(age):
            used[-1] += rng.expovariate(1 / 12) if rng.random() < 0.2 else 0
            return {"memory": used[-1]}

        loop.life(readings, 30 * DAY)
    assert max(used) < 1000
    assert sum(used) / len(used) > 870


def minutes_lived(shape, lives):
    """For each life of `shape(minute)`, its minutes, negated if it ran out."""
    loop = Loop(LIMIT, gaps=60)
    dies_at = next((minute for minute in range(1, 2000) if shape(minute) >= 1000), 2000) * 60 - 1
    endings = [
        loop.life(lambda age: {"memory": shape(round(age / 60))}, dies_at) for _ in range(lives)
    ]
    return [round(ending.age / 60) * (1 if ending.decision else -1) for ending in endings]


def test_a_leak_that_would_kill_within_the_first_readings_is_caught():
    assert minutes_lived(lambda minute: 100 + 140 * minute, 4) == [6, 5, 5, 5]


def test_stairs_that_look_level_are_left_on_the_last_one():
    assert minutes_lived(lambda minute: 100 + 115 * (minute // 9), 4) == [63] * 4


def test_stairs_that_could_be_a_cache_kill_only_once():
    assert minutes_lived(lambda minute: 100 + 340 * (minute // 20), 4) == [-60, 40, 40, 40]


def slow_start(minute):
    return 100 + 310 * min(minute // 10, 2)


@pytest.mark.parametrize(
    "start_up",
    [
        pytest.param(slow_start, id="steps"),
        pytest.param(lambda minute: min(200 * minute - 50, 750), id="steep"),
        pytest.param(lambda minute: 150 + 600 * (minute / 4.3 % 1), id="sawtooth"),
    ],
)
def test_start_up_is_not_taken_for_the_leak_that_follows_it(start_up):
    assert min(minutes_lived(lambda minute: start_up(minute) + minute / 2, 4)) > 330


def test_a_crash_just_after_start_up_does_not_make_start_up_a_leak():
    loop = Loop(LIMIT, gaps=60)

    def readings(age):
        return {"memory": slow_start(age / 60)}

    loop.run(readings, until=DAY)
    loop.restart("external")
    loop.life(readings, dies_at=22 * 60)
    assert loop.run(readings, until=DAY).decision is None


def test_a_tall_sawtooth_on_a_leak_is_caught_though_its_tops_are_not_read():
    rng, loop = random.Random(0), Loop(LIMIT, gaps=60)
    for _ in range(20):
        life = 60 * rng.uniform(35, 60)

        def readings(age, life=life):
            return {"memory": 200 + 400 * (age / life + age / 224 % 1) + rng.gauss(0, 10)}

        assert loop.life(readings, life).decision


@pytest.mark.parametrize("shrinking", [True, False])
def test_slow_teeth_are_followed_up_to_see_whether_they_shrink(shrinking):
    def heap():
        garbage = 0.0

        def readings(age):
            nonlocal garbage
            floor, garbage = 100 + 900 * age / 600, garbage + 15
            if garbage > ((1000 - floor) / 2 if shrinking else 400):
                garbage = 0.0
            return {"memory": floor + garbage}

        return readings

    loop, dies_at = Loop(LIMIT), 600 if shrinking else 340
    endings = [loop.life(heap(), dies_at) for _ in range(4)]
    assert all(ending.decision for ending in endings)
    assert endings[0].age > 0.6 * dies_at
