import math
from datetime import UTC, datetime

import pytest

from tests.decide.loop import DAY, HOUR, LIMIT, Loop, controller, leak, no_signal

MONDAY = datetime(2024, 1, 1, tzinfo=UTC).timestamp()
IN_UTC = 'timezone = "UTC"\n'


def test_a_period_counts_from_each_start_and_has_no_guard_under_it():
    loop = Loop(LIMIT + 'policy = "periodic"\nperiod = 100')
    for _ in range(2):
        age, decision = loop.life(leak(101), 200)
        assert (round(age), decision.policy, decision.urgent) == (100, "periodic", False)


@pytest.mark.parametrize(("cold", "kind"), [("", "warm"), ("cold.reboot = true", "cold")])
def test_a_period_is_warm_only_where_there_is_no_cold_action(cold, kind):
    text = f'host = true\npolicy = "periodic"\nperiod = 9\nwarm.command = ["true"]\n{cold}'
    member = controller(text)
    assert [member.observe(now, {}).action for now in (0, 10)] == [None, kind]


def test_jitter_sets_targets_apart_and_is_repeatable():
    def first_due(name):
        member = controller('policy = "periodic"\nperiod = 100\njitter = 50', name=name)
        return next(now for now in range(200) if member.observe(now, {}).action)

    moments = [first_due(f"web-{n}") for n in range(8)]
    assert len(set(moments)) > 4
    assert all(100 <= moment <= 150 for moment in moments)
    assert first_due("web-0") == moments[0]


def test_cron_fires_once_at_its_time_and_owes_nothing_for_an_adopted_process():
    loop = Loop(IN_UTC + 'policy = "periodic"\ncron = "0 4 * * *"', gaps=60, now=MONDAY - 9 * DAY)
    loop.now = MONDAY
    for day in range(2):
        loop.run(no_signal)
        assert loop.now - MONDAY == pytest.approx(day * DAY + 4 * HOUR, abs=60)
        loop.restart()


@pytest.mark.parametrize(
    ("settings", "readings", "age"),
    [
        (LIMIT, leak(900), 700),
        (LIMIT + "threshold = 0.5", leak(900), 400),
        ("signals.memory.threshold = 333", leak(900), 233),
        ("signals.latency.threshold = 0.5", lambda age: {"latency": age / 100}, 50),
        ("signals.throughput.threshold = 20", lambda age: {"throughput": 90 - age}, 70),
        ("signals.free = {limit = 0, falling = true}", lambda age: {"free": 101 - age}, 81),
    ],
)
def test_a_threshold_fires_in_every_life(settings, readings, age):
    loop = Loop(f'policy = "threshold"\n{settings}')
    for _ in range(2):
        ending = loop.life(readings, 1000)
        assert (ending.age, ending.decision.policy) == (pytest.approx(age, abs=1.1), "threshold")


@pytest.mark.parametrize(("window", "day"), [("02:00-05:00", 9), ("sat 02:00-05:00", 5)])
def test_a_restart_moves_to_the_last_window_before_exhaustion(window, day):
    loop = Loop(f'{LIMIT}{IN_UTC}windows = ["{window}"]', gaps=600, now=MONDAY)
    age, decision = loop.run(leak(9.8 * DAY))
    assert 2 * HOUR <= age - day * DAY < 5 * HOUR
    assert not decision.urgent
    assert "window" in decision.reason


def test_with_no_window_left_the_advice_turns_urgent_before_the_limit():
    member = controller(f'{LIMIT}{IN_UTC}windows = ["sat 02:00-05:00"]')
    decisions = [member.observe(t, leak(DAY)(t), wall=MONDAY + t) for t in range(0, DAY, 120)]
    assert not any(decision.action for decision in decisions[:-40])
    assert decisions[-1].urgent
    assert not decisions[-1].exhausted


def test_restarts_settle_into_the_quiet_hours():
    loop = Loop(LIMIT + "cold.downtime = 300", gaps=900, now=MONDAY)

    def readings(age):
        # The integral of a load that is least at 03:00.
        turn = (loop.now - 3 * HOUR) / DAY * math.tau
        return leak(2.6 * DAY)(age) | {"requests": loop.now - 0.9 * DAY / math.tau * math.sin(turn)}

    assert loop.run(readings).age > 0.84 * 2.6 * DAY  # a first ramp might be a cache
    loop.restart(downtime=300)
    for _ in range(4):
        assert "quiet hour" in loop.run(readings).decision.reason
        assert 1 < loop.now % DAY / HOUR < 5
        loop.restart(downtime=300)


def test_a_threshold_that_a_warm_one_does_not_clear_is_met_with_cold():
    loop = Loop(f'{LIMIT}policy = "threshold"\nwarm = {{}}')
    assert loop.run(leak(900)).decision.action == "warm"
    loop.restart("warm")
    age, decision = loop.run(lambda age: {"memory": 801})
    assert (round(age), decision.action, decision.policy) == (5, "cold", "threshold")
