import random

import pytest

from rejuv_policies import dttt
from tests.decide.loop import LIMIT, Loop, controller, leak, no_signal

#: With the 0.3 s that `Loop` is down for.
COSTS = dttt.Costs(failure=3003, rejuvenation=60.3)


def crashing(loop, rng, scale, shape, lives):
    return [loop.life(no_signal, rng.weibullvariate(scale, shape)) for _ in range(lives)]


def period(member):
    return next(p for p in member.report().policies if p.policy == "dttt").period_seconds


@pytest.mark.parametrize("seed", range(3))
def test_a_rising_hazard_gets_a_schedule_that_neither_ratchets_down_nor_keeps_crashing(seed):
    loop = Loop(gaps=0.1)
    endings = crashing(loop, random.Random(seed), 4, 3, lives=400)
    first = next(i for i, ending in enumerate(endings) if ending.decision)
    assert first <= 6
    assert endings[first].decision.policy == "dttt"
    assert sum(not ending.decision for ending in endings[first:]) <= 12
    best = dttt.solve(dttt.Weibull(4, 3), COSTS).period
    assert 0.65 * best < period(loop.controller) < 1.7 * best


def test_a_constant_hazard_is_soon_left_alone():
    restarts = 0
    for seed in range(8):
        loop, rng = Loop(gaps=0.5), random.Random(seed)
        while loop.now < 200:
            restarts += bool(crashing(loop, rng, 5, 1, lives=1)[0].decision)
    assert restarts * COSTS.rejuvenation < 0.04 * (8 * 200 / 5) * COSTS.failure


def test_one_failure_is_not_a_schedule():
    loop = Loop()
    loop.life(no_signal, 100)
    assert loop.run(no_signal, until=1000).decision is None


def test_failures_that_a_leak_explains_do_not_become_a_schedule():
    member = controller(LIMIT)
    for life in range(5):
        member.started(life * 101, after="failure")
        for age in range(100):
            member.observe(life * 101 + age, leak(100)(age))
        member.failed(life * 101 + 100)
    assert period(member) is None


def test_a_life_that_outlasts_a_crash_loop_ends_the_advice():
    loop = Loop()
    for age in (5, 6, 5.5, 5.2, 6.1, 5.8):
        loop.controller.remember(age, failed=True)
    actions = [loop.controller.observe(now, {}).action for now in range(1, 400)]
    assert actions[10] == "cold"
    assert actions[-1] is None


def test_exploration_finds_that_a_deploy_cured_the_crashes():
    loop = Loop(gaps=0.25)
    crashing(loop, random.Random(1), 4, 4, lives=30)
    loop.run(no_signal, until=0.5)
    loop.controller.stopped(loop.now)
    loop.restart("external")
    assert any(loop.life(no_signal, 100).decision is None for _ in range(250))


@pytest.mark.parametrize("explore", [True, False])
def test_lives_run_past_the_period_only_if_exploring_is_allowed(explore):
    loop = Loop(f"explore = {str(explore).lower()}", gaps=0.1)
    endings = crashing(loop, random.Random(1), 4, 4, lives=60)
    overruns = [e.age / e.decision.numbers["period_seconds"] for e in endings if e.decision]
    assert (max(overruns) > 1.4) == explore


def test_readings_taken_while_down_are_not_a_life():
    loop = Loop()
    loop.run(no_signal, until=50)
    loop.controller.failed(50)
    loop.run(no_signal, until=70)
    loop.restart("failure", downtime=0)
    assert loop.policy("dttt").evidence == "1 failure in 1 life"
    assert loop.controller.report().downtime_seconds["recovery"] == 20


def test_long_healthy_lives_are_forgotten_when_crashes_begin():
    member = controller()
    for age in (9000, 20_000, 14_000):
        member.remember(age, failed=False)
    for age in (100, 120, 90, 105, 111):
        member.remember(age, failed=True)
    assert 30 < period(member) < 90


def failures_while_learning(seed, pooled):
    """Failures among 20 replicas until each has a schedule. They share at every failure."""
    rng = random.Random(seed)
    members = {str(n): controller() for n in range(20)}
    dies_at = {name: rng.weibullvariate(100, 2.5) for name in members}
    for member in members.values():
        member.started(0, after="external")
    failures, learning, now = 0, set(members), 0
    while learning:
        now += 2
        before = failures
        for name, member in members.items():
            failed = dies_at[name] <= now
            if failed:
                failures += name in learning
                member.failed(dies_at[name])
            elif member.observe(now, {}).action:
                learning.discard(name)
            else:
                continue
            member.started(now, after="failure" if failed else "cold")
            dies_at[name] = now + rng.weibullvariate(100, 2.5)
        if pooled and failures > before:
            shared = {name: member.evidence() for name, member in members.items()}
            for name, member in members.items():
                member.pool({other: data for other, data in shared.items() if other != name})
    return failures


def test_twenty_pooled_replicas_learn_with_a_quarter_of_the_failures_of_lone_ones():
    pooled = sum(failures_while_learning(seed, True) for seed in range(3))
    alone = sum(failures_while_learning(seed, False) for seed in range(3))
    assert pooled <= alone / 4


def veteran(seed, scale, lives=12):
    member, rng = controller(), random.Random(seed)
    for _ in range(lives):
        member.remember(rng.weibullvariate(scale, 3), failed=True)
    return member


def test_a_new_member_starts_with_the_groups_schedule_and_counts_it_once():
    group = {str(seed): veteran(seed, 1000).evidence() for seed in range(4)}
    new = controller()
    new.pool(group | {"junk": b"\xc1junk", "empty": b""})
    first = period(new)
    assert 130 < first < 300
    new.pool(group)
    assert period(new) == first
    assert new.evidence() == controller().evidence()
    new.pool({})
    assert period(new) is None


def test_a_member_that_ages_unlike_the_others_neither_follows_nor_misleads_them():
    group = {str(seed): veteran(seed, 1000).evidence() for seed in range(4)}
    odd = veteran(9, 50)
    alone = period(odd)
    odd.pool(group)
    assert period(odd) == pytest.approx(alone, rel=0.15)
    new = controller()
    new.pool(group | {"odd": odd.evidence()})
    assert 130 < period(new) < 300


def test_evidence_stays_small():
    assert len(veteran(0, 1000, lives=1000).evidence()) < 4096


@pytest.mark.parametrize("presumed", [True, False])
def test_a_schedule_that_rests_on_exits_of_unknown_cause_says_so(presumed):
    member, other = controller(), controller()
    member.remember(100, failed=True, presumed=presumed)
    member.started(0)
    member.failed(110, presumed=presumed)
    other.pool({"member": member.evidence()})
    for one in (controller(state=member.state()), other):
        one.started(111)
        reason = one.observe(112, {}).reason
        assert "2 failures" in reason
        assert ("2 exits of unknown cause" in reason) == presumed
