"""What members share, and the redundancy model that is fitted to it."""

import random
import time
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rejuv.config.settings import Target
from rejuv.fleet import availability, shared_statistics
from rejuv.fleet.shared_lives import SharedLife
from rejuv.store.records import Ending, Life
from tests.rigs.wait import wait_for


def wait_borrowed(member, wanted):
    def borrowed():
        member.status()
        return member.replica.borrow() == wanted

    wait_for(borrowed, f"{wanted} to be borrowed")


def lives_until_now(ending, count=3, age=100.0, down=4.0):
    """Ended lives, and the one that began a moment from now."""
    start = time.time() + 1 - count * (age + down)
    return [
        Life(
            target="a",
            at=start + n * (age + down),
            age=age * (n < count),
            ending=ending if n < count else None,
        )
        for n in range(count + 1)
    ]


def test_each_borrows_the_latest_of_the_others_and_never_its_own(members):
    a, b = members.several("ab")
    a.replica.share(b"old", [])
    b.replica.share(b"b", [])
    wait_borrowed(b, {members.name("a"): b"old"})
    assert b.replica.borrow() is None
    a.replica.share(b"new", [])
    wait_borrowed(b, {members.name("a"): b"new"})


def test_a_new_member_starts_with_what_those_before_it_learned(members):
    a, b = members.several("ab")
    a.replica.share(b"a", [])
    wait_borrowed(b, {members.name("a"): b"a"})
    a.replica.leave()
    assert wait_for(members.add("new").replica.borrow, "a loan") == {members.name("a"): b"a"}


def test_a_member_that_leaves_at_once_still_hands_over_its_last_share(members, monkeypatch):
    monkeypatch.setattr("rejuv.fleet.group._SECONDS_PER_KEY", 600)  # no round of sharing is due
    a, b = members.several("ab")
    a.replica.share(b"last", [])
    a.replica.leave()
    wait_borrowed(b, {members.name("a"): b"last"})


def test_many_replicas_of_one_agent_borrow_a_few_at_a_time_and_in_turn(local, monkeypatch):
    sharer, *group = local.several([f"r{n}" for n in range(21)], interval=600)
    sharer.replica.share(b"learned", [])
    wait_for(lambda: sharer.replica.offer is None, "the share")
    start, borrowers = time.monotonic(), []
    for sweep in range(3):
        monkeypatch.setattr(
            shared_statistics, "time", SimpleNamespace(monotonic=lambda s=sweep: start + 600 * s)
        )
        borrowers.append(sum(bool(member.replica.borrow()) for member in group))
    assert borrowers == [8, 8, 4]


def test_lives_under_a_former_name_are_counted_once(members):
    old, observer = members.several(["old", "observer"])
    lives = lives_until_now(Ending.FAILED)
    old.replica.share(b"old", lives)
    wait_borrowed(observer, {members.name("old"): b"old"})
    old.replica.leave()
    wait_for(lambda: observer.status().member_count == 1, "the old name to go")
    members.add("renamed").replica.share(b"renamed", lives)
    wait_borrowed(observer, {members.name("renamed"): b"renamed"})
    assert observer.status().availability.lives == 3


def test_what_is_shared_is_bounded_and_the_departed_make_room(members, monkeypatch):
    monkeypatch.setattr(shared_statistics, "MOST_SHARES", 2)
    a, b, c, observer = members.several("abcd")
    a.replica.share(b"a", [])
    wait_borrowed(observer, {members.name("a"): b"a"})
    b.replica.share(bytes(shared_statistics.MOST_EVIDENCE_BYTES + 1), [])
    wait_borrowed(observer, {members.name("a"): b"a", members.name("b"): b""})
    c.replica.share(b"c", [])
    wait_for(lambda: c.replica.offer is None, "the offer to be dealt with")
    observer.status()
    assert observer.replica.borrow() is None
    a.replica.leave()
    wait_for(lambda: observer.status().member_count == 3, "a member to go")
    c.replica.share(b"c", [])
    wait_borrowed(observer, {members.name("b"): b"", members.name("c"): b"c"})


def test_forecasts_outlast_the_agent_and_measured_turns_replace_the_guess(local):
    a = local.add("a")
    a.go(within=50)
    lives = lives_until_now(Ending.REJUVENATED, count=1)
    a.fleet.close()
    fleet = local.agent("local")
    a, b = local.join(fleet, "a", interval=1), local.join(fleet, "b", interval=1)
    a.replica.share(b"", lives)
    model = wait_for(lambda: b.status().availability, "the model")
    assert 1 / model.aging_rate + 1 / model.failure_rate == pytest.approx(150, rel=0.05)
    assert b.replica.lead_time() == 4 + 2 * 1


def simulate(seed, cut_at=None, shocks=(), count=32):
    """Lives that wear out at about 1000 s, and take 60 s to recover or 2 s to be rejuvenated."""
    chance, now, spans = random.Random(seed), 0.0, []
    for _ in range(count):
        natural = chance.weibullvariate(1000, 5)
        natural = min([natural, *(at - now for at in shocks if at > now)])
        age, ending, down = natural, "failed", 60.0
        if cut_at and natural > cut_at:
            age, ending, down = cut_at, "rejuvenated", 2.0
        spans.append(SharedLife(0, now, age, ending, down))
        now += age + down
    return spans


def test_the_model_agrees_with_what_a_lone_replica_really_does():
    def uptime(spans):
        return sum(s.age for s in spans) / sum(s.age + s.down for s in spans)

    cut = [simulate(seed, cut_at=650) for seed in range(30)]
    model = availability.estimate(cut, 1, 1, Target(), 1.0)
    assert 1 - model.with_rejuvenation == pytest.approx(
        1 - uptime([span for spans in cut for span in spans]), rel=0.1
    )
    assert 1 - model.without_rejuvenation == pytest.approx(
        1 - uptime(simulate(0, count=5000)), rel=0.1
    )


def test_common_shocks_are_told_from_coincidence():
    chance = random.Random(1)
    shocks = [chance.uniform(0, 40_000) for _ in range(20)]
    struck = [simulate(seed, shocks=shocks) for seed in range(8)]
    assert availability.common_rate(struck, 10.0) == pytest.approx(1 / 2000, rel=0.4)
    assert availability.common_rate([simulate(seed) for seed in range(8)], 10.0) < 1 / 2000 / 4


def test_lives_that_never_failed_give_no_model():
    assert availability.estimate([simulate(0, cut_at=1.0)], 3, 1, Target(), 1.0) is None


seconds = st.floats(0, 1e12)
spans = st.builds(
    SharedLife,
    st.just(0),
    seconds,
    seconds,
    st.sampled_from(["", *Ending]),
    st.none() | seconds,
    st.none() | seconds,
)


@settings(max_examples=60)
@given(
    st.lists(st.lists(spans, max_size=6), max_size=3),
    st.sampled_from([1, 2, 5, 10_000]),
    st.sampled_from([1, 3, 10**9]),
)
def test_any_lives_give_probabilities(histories, members, max_down):
    model = availability.estimate(histories, members, max_down, Target(), 1.0)
    failed = any(span.ending == "failed" for spans in histories for span in spans)
    assert model or not failed
    if model:
        assert 0 <= model.with_rejuvenation <= 1
        assert 0 <= model.without_rejuvenation <= 1
