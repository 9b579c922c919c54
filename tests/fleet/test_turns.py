"""Taking turns. Each test runs within one agent, and across agents through a real etcd."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from rejuv.config.settings import Cold, Ready
from rejuv.errors import InputError, OperationError
from rejuv.fleet.membership import Condition
from tests.rigs.wait import wait_for


@pytest.mark.parametrize("max_down", [1, 2])
def test_of_many_that_ask_at_once_only_max_down_go(members, max_down):
    group = members.several("abcdef", max_down=max_down)
    together = threading.Barrier(len(group))

    def ask(member):
        together.wait()
        return member.replica.acquire(False) is None

    went = []
    with ThreadPoolExecutor(len(group)) as pool:
        for _ in range(5):
            went.append(sum(pool.map(ask, group)))
            for member in group:
                member.back()
    assert max(went) == max_down


def test_a_slot_is_held_until_the_replica_serves_again(members):
    a, b = members.several("ab")
    a.go()
    assert f"{members.name('a')} is being rejuvenated" in b.ask()
    a.fail()
    assert "is not serving" in b.ask()
    a.back()
    assert b.ask() is None


def test_the_most_urgent_goes_first(members):
    a, patient, far, near = members.several(["a", "patient", "far", "near"])
    waiters = {patient: None, far: 9000, near: 600}
    a.go()
    assert all(member.ask(within) for member, within in waiters.items())
    order = [members.name(name) for name in ("near", "far", "patient")]
    assert [waiter.name for waiter in a.status().queue] == order
    a.back()
    for member in (near, far, patient):
        within = waiters.pop(member)
        assert all("ahead of it" in other.ask(left) for other, left in waiters.items())
        member.go(within)
        member.back()


def test_a_waiter_is_passed_over_for_one_round_at_most(members):
    holder, other, patient = members.several("abc")
    holder.go()
    overtaken = 0
    while overtaken < 10:
        assert patient.ask()
        assert other.ask(within=600)
        holder.back()
        if patient.ask() is None:
            break
        assert other.ask(within=600) is None
        other.begin()
        holder, other, overtaken = other, holder, overtaken + 1
    assert overtaken == 3


def test_a_replica_that_failed_by_itself_counts_but_may_be_restarted(members):
    a, b, c = members.several("abc")
    a.fail()
    b.fail()
    assert "is not serving" in c.ask(within=1, urgent=True)
    assert a.replica.acquire(True) is None
    a.begin()
    assert "is being rejuvenated" in b.replica.acquire(True)
    a.fail()
    assert b.replica.acquire(True) is None, "one that stays down must not hold up the other"


def test_a_failure_during_the_drain_stops_the_hook(members):
    a, b = members.several("ab")
    assert a.ask() is None
    b.fail()
    assert "is not serving" in a.replica.confirm(False)


def test_a_replica_not_yet_seen_stops_new_turns_only(members):
    a, b = members.several("ab")
    assert a.ask() is None
    new = members.join(b.fleet, "new", interval=600)
    new.fail()
    assert a.replica.confirm(False) is None
    a.back()
    assert "has not been seen serving" in b.ask()
    new.back()
    assert b.ask() is None


def test_a_waiter_that_another_gate_holds_does_not_hold_up_the_queue(members):
    a, b, c = members.several("abc")
    a.go()
    assert b.ask(within=60)
    a.back()
    assert "ahead of it" in c.ask()
    b.replica.update(Condition.DEGRADED, None, False)
    c.go()
    assert list(c.out()) == [members.name("c")]


def test_a_waiter_that_stops_asking_leaves_the_queue(members):
    a, b, c = members.several("abc", fleet={"lease": 2})
    a.go()
    assert b.ask(within=60)
    a.back()
    c.go()
    assert list(c.out()) == [members.name("c")]


def test_an_advising_member_counts_when_down_but_takes_no_turn(members):
    a, _ = members.several("ab", cold=Cold(downtime=10), max_down=1)
    before = a.replica.lead_time()
    adviser = members.add("c", mode="advise")
    assert a.status().member_count == 3
    assert a.replica.lead_time() == before == 10
    adviser.fail()
    assert "is not serving" in a.ask()


@pytest.mark.parametrize(("max_down", "turns"), [(1, 4), (2, 2), (5, 0)])
def test_the_lead_time_covers_a_full_queue(members, max_down, turns):
    group = members.several("abcde", max_down=max_down, interval=5, cold=Cold(downtime=20))
    assert group[0].replica.lead_time() == turns * (20 + 2 * 5)


def test_the_smallest_max_down_applies(members):
    strict = members.add("strict", max_down=1)
    a, b = members.several("ab", max_down=3)
    a.go()
    assert "max_down is 1" in b.ask()
    strict.replica.leave()
    b.go()
    assert b.status().out_count == 2


def test_a_replica_that_does_not_come_back_stalls_the_group_until_released(members):
    a, b = members.several("ab", ready=Ready(timeout=0.01))
    a.go()
    assert not b.status().stalled
    with pytest.raises(OperationError, match="being rejuvenated"):
        b.fleet.release("web", "a")
    a.fail()
    wait_for(lambda: b.status().stalled, "the stall")
    assert b.fleet.release() == ()
    assert [one.member for one in b.fleet.release("web", "a")] == [members.name("a")]
    assert not b.status().stalled
    b.go()
    b.back()
    a.back()
    a.fail()
    assert "is not serving" in b.ask(), "a release lasts for one absence"


def test_repairs_neither_hide_a_stall_nor_undo_a_release(members):
    a, b = members.several("ab", ready=Ready(timeout=0.01))
    a.fail()
    assert a.replica.acquire(True) is None
    a.begin()
    wait_for(lambda: b.status().stalled, "the stall")
    a.status()
    assert b.fleet.release("web", "a")
    a.fail()
    assert a.replica.acquire(True) is None
    assert b.ask() is None


def test_a_group_that_only_advises_has_no_turns_to_stall(members):
    a, b = members.several("ab", mode="advise", ready=Ready(timeout=0.01))
    a.fail()
    wait_for(lambda: b.status().out[0].overdue, "it to be overdue")
    assert not b.status().stalled


def test_a_holder_that_leaves_keeps_its_slot(members):
    a, b = members.several("ab")
    a.go()
    a.replica.leave()
    wait_for(lambda: b.out() == {members.name("a"): "lapsed"}, "the holder to leave")
    assert "its agent has gone" in b.ask()
    assert len(b.fleet.release("web")) == 1
    assert b.ask() is None


def test_a_slot_that_was_never_used_is_given_back_on_leaving(members):
    a, b = members.several("ab")
    assert a.ask() is None
    a.replica.leave()
    b.go()
    assert b.status().member_count == 1


def test_release_names_what_it_cannot_find(members):
    (a,) = members.several("a")
    with pytest.raises(InputError, match=r"no group named 'wbe'.*web"):
        a.fleet.release("wbe")
    with pytest.raises(InputError, match="'a' is not among those out: none"):
        a.fleet.release("web", "a")


def test_names_stay_text(members):
    odd = 'é /../%2F"x'
    a, b = members.several([odd, "b"], group="web/out")
    neighbour = members.join(members.agent("n"), "n", group="web")
    neighbour.back()
    a.go()
    assert b.out() == {members.name(odd): "rejuvenating"}
    assert neighbour.ask() is None


def test_an_agent_with_no_group_starts_nothing(local):
    before = set(threading.enumerate())
    fleet = local.agent("a")
    assert fleet.groups() == fleet.release() == ()
    assert set(threading.enumerate()) <= before
