"""What stands between a request and a hook."""

import pytest
from msgspec.structs import replace

from rejuv.lifecycle import effects as do
from rejuv.lifecycle import events as on
from rejuv.lifecycle import gates
from rejuv.lifecycle import states as at
from tests.lifecycle.world import COLD, DRAIN, FAILED, NOT_NOW, WARM, World, wish

EAGER = "cooldown = 0"
CLOSED_WINDOW = 'timezone = "UTC"\nwindows = ["03:00-04:00"]'


def due(world, seconds=1, **fields):
    world.wants = wish(**fields)
    return world.wait(seconds)


@pytest.mark.parametrize(
    ("lines", "mode", "reason"),
    [
        ([COLD], "advise", "advise mode runs no hook"),
        ([], "enforce", "the target has no cold hook"),
    ],
)
def test_advice_runs_no_hook_and_is_no_rejuvenation(lines, mode, reason):
    world = due(World(*lines, mode=mode))
    assert world.state.due == (world.wants, ("mode", reason))
    assert world.of(do.Advise) == [do.Advise(world.wants)]
    assert not (world.hooks)
    assert not (world.attempt)
    assert not (world.of(do.Count))
    assert not (world.logged("blocked"))


def test_an_agent_that_is_stopping_begins_nothing_and_gives_no_advice():
    world = due(World(COLD, closed="stopping"))
    assert (world.state.due.block, world.of(do.Advise)) == (("mode", "stopping"), [])


def test_with_only_a_warm_hook_that_one_is_used():
    assert due(World(WARM)).hooks == ["warm"]
    assert World(COLD).order("warm") == ("mode", "the target has no warm hook")


@pytest.mark.parametrize(
    ("condition", "value", "block"),
    [
        ("blocker", "a deploy", ("blocker", "a deploy")),
        ("supervisor", "a job", ("supervisor", "a job")),
        ("ambiguous", True, ("identity", "ambiguous")),
        ("run", None, ("identity", "no process")),
        ("worker_gone", True, ("identity", "the worker has exited since the decision")),
        ("disk_full", True, ("store", "the action cannot be recorded: disk full")),
        ("unstartable", {do.Check}, ("identity", "cannot tell: no thread")),
    ],
)
@pytest.mark.parametrize(("urgent", "level"), [(True, "warning"), (False, "info")])
def test_a_gate_blocks_visibly_once_and_costs_nothing(condition, value, block, urgent, level):
    world = World(COLD)
    before = getattr(world, condition)
    setattr(world, condition, value)
    due(world, 3, urgent=urgent)
    assert (world.state.due, world.state.history) == ((world.wants, block), at.History())
    message = f"cold rejuvenation is held by the {block[0]} gate: {block[1]}"
    assert world.logged("blocked") == [do.Log(level, "blocked", message, {"gate": block[0]})]
    assert len(world.of(do.ReleaseSlot)) == 3
    setattr(world, condition, before)
    assert (world.wait(1).hooks, world.state.due) == (["cold"], None)


def test_being_held_back_writes_nothing():
    world = World(COLD)
    world.blocker = "a deploy"
    assert not due(world, 5).of(do.SaveState)
    world.wants = None
    assert world.wait(1).state.is_quiet


def test_a_blocker_that_hangs_blocks():
    world = World(COLD, 'blockers = [{ file = "f", timeout = 7 }]')
    world.stalled = {do.Check}
    assert due(world, 67).gate is None
    assert world.wait(1).state.due.block == ("blocker", "cannot tell: there was no answer in time")


def test_a_quick_gate_that_raises_blocks(monkeypatch):
    monkeypatch.setattr(gates, "Windows", lambda *_: 1 / 0)
    assert due(World(COLD)).state.due.block == ("window", "cannot tell: division by zero")


def test_another_process_than_the_one_judged_is_not_restarted():
    world = World(COLD)
    world.wants = wish()
    world.sample()
    world.start()
    world.work()
    assert world.state.due.block == ("identity", "the target has been restarted since the decision")


def test_an_exit_while_the_gates_are_asked_calls_it_off():
    world = World(COLD)
    world.stalled = {do.Check}
    world.order()
    world.exit()
    world.wait(1)
    assert world.replies == {1: ("identity", "the target has exited since the decision")}
    assert (world.phase, len(world.of(do.ReleaseSlot))) == (at.Idle, 1)


def test_a_run_that_has_just_vanished_is_not_acted_on():
    world = World(COLD)
    world.stalled = {do.Explain}
    world.send(on.Vanished())
    assert world.order() == ("identity", "the target has just exited")


@pytest.mark.parametrize("then", [None, wish("warm")])
def test_a_cause_that_goes_away_while_the_gates_are_asked_is_dropped(then):
    world = World(COLD, WARM)
    world.stalled = {do.Check}
    due(world)
    world.wants = then
    world.wait(1).stalled = set()
    world.work()
    assert (world.hooks, world.state.due, len(world.of(do.ReleaseSlot))) == ([], None, 1)


@pytest.mark.parametrize("still_worn", [True, False])
def test_after_slow_gates_the_cause_is_read_again(still_worn):
    world = World(COLD, interval=10.0)
    world.stalled = {do.Check}
    due(world, 15).stalled = set()
    world.wants = world.wants if still_worn else None
    world.work()
    assert (world.hooks, world.state.due) == (["cold"] * still_worn, None)


def test_a_cause_that_comes_back_while_the_gates_are_asked_is_acted_on():
    world = World(COLD)
    world.stalled = {do.Check}
    due(world).wants = None
    due(world.wait(1)).stalled = set()
    world.work()
    assert world.hooks == ["cold"]


def test_an_intent_that_cannot_be_saved_leaves_the_history_as_it_was():
    world = World(COLD, EAGER)
    before = due(due(world, 5), 5).state.history
    world.disk_full = True
    assert (world.order().gate, world.state.history) == ("store", before)


def test_a_cause_that_cannot_be_read_again_blocks(monkeypatch):
    world = World(COLD, 'blockers = [{ file = "f" }]', interval=10.0)
    world.stalled = {do.Check}
    due(world, 15).stalled = set()
    monkeypatch.setattr(world, "sample", lambda: None)
    world.work()
    assert world.wait(60).state.due.block == ("identity", "cannot tell: it cannot be read")


def test_a_pause_that_comes_while_the_gates_are_asked_holds():
    world = World(COLD)
    world.wants = wish()
    world.sample()
    world.pause()
    world.work()
    assert (world.attempt, world.state.due.block) == (None, ("pause", "paused by an operator"))


def test_no_pause_cuts_another_short():
    world = World(COLD)
    world.pause()
    world.pause(2)
    world.restart_agent(reboot=True)
    assert due(world, 10).gate == "pause"
    world.resume()
    world.pause(20)
    world.pause(2)
    assert world.wait(19).hooks == []
    assert world.wait(1).hooks == ["cold"]


@pytest.mark.parametrize(
    ("lines", "last_helped", "urgent", "waits"),
    [
        ([], True, True, False),
        ([], True, False, True),
        ([], False, True, True),
        (["cooldown = 300"], True, True, True),
    ],
)
def test_only_the_default_cooldown_yields_and_only_to_an_urgent_need(
    lines, last_helped, urgent, waits
):
    world = World(COLD, *lines)
    world.helped = last_helped
    due(world, 10)
    assert due(world, 291, urgent=urgent).hooks == ["cold"] * (2 - waits)
    assert world.wait(1).hooks == ["cold"] * 2


def test_the_budget_holds_even_an_urgent_need():
    world = World(COLD, "budget = { count = 2, per = 100 }")
    for _ in range(3):
        due(world, 10, urgent=True)
    assert world.state.due.block == (
        "budget",
        "all 2 attempts in 1m40s are used; one is free in 1m11s",
    )
    assert world.order(force=True).gate == "budget"
    assert (len(world.wait(70).hooks), len(world.wait(1).hooks)) == (2, 3)


def test_failed_attempts_use_the_budget_too():
    world = World(COLD, EAGER, "budget.count = 2")
    world.does["cold"] = FAILED
    assert (due(world, 10).gate, world.outcomes) == ("budget", ["cold:failed"] * 2)


def test_a_smaller_budget_counts_the_attempts_already_made():
    world = World(COLD, EAGER)
    for _ in range(3):
        due(world, 10)
    world.restart_agent(target=World(COLD, EAGER, "budget = { count = 1, per = 20 }").rules.target)
    assert gates.budget_left(world.rules, world.state.history, world.now) == 0
    assert "free in 10s" in due(world).state.due.block.reason


@pytest.mark.parametrize("clock_step", [-3600, 0, 3600])
def test_the_cooldown_outlasts_the_agent_whatever_the_wall_clock_does(clock_step):
    world = due(World(COLD), 10)
    world.wall += clock_step
    world.restart_agent()
    assert due(world).state.due.block == ("cooldown", "4m50s to go since the last attempt")


@pytest.mark.parametrize(("away", "waits"), [(100, 200), (-3600, 280)])
def test_the_wall_clock_carries_cooldown_and_budget_across_a_reboot(away, waits):
    world = due(World(COLD), 4)
    world.wall += away
    world.restart_agent(reboot=True)
    assert world.state.history.starts == (world.attempt.began,)
    assert len(due(world, waits - 4).hooks) == 1
    assert len(world.wait(3).hooks) == 2


@pytest.mark.parametrize(
    ("lines", "urgent", "runs"),
    [([], False, False), ([], True, True), (["guard_overrides_window = false"], True, False)],
)
def test_a_window_holds_all_but_an_urgent_need(lines, urgent, runs):
    world = due(World(COLD, CLOSED_WINDOW, *lines), urgent=urgent)
    assert runs or world.state.due.block == ("window", "the next window opens Mon 03:00 UTC")
    assert world.hooks == ["cold"] * runs


def test_a_window_is_in_its_own_time_zone():
    world = due(
        World(COLD, 'timezone = "Asia/Tokyo"\nwindows = ["10:00-11:00"]', interval=600.0), 3000
    )
    assert world.state.due.block.reason == "the next window opens Mon 10:00 JST"
    assert world.wait(600).hooks == ["cold"]


def test_the_breaker_trips_on_restarts_in_a_row_and_is_reset_by_success_or_resume():
    world = World(COLD, EAGER, "breaker = 2", "budget.count = 50")
    for world.helped in (False, True, False, False):
        assert not world.logged("breaker")
        due(world, 5)
    assert (due(world).gate, len(world.hooks)) == ("breaker", 4)
    (alarm,) = world.logged("breaker")
    assert (alarm.level, world.of(do.Notify)[-1]) == ("error", do.Notify("breaker", alarm.message))
    assert "2 restarts in a row" in world.order().reason
    world.resume()
    assert (len(world.wait(5).hooks), world.state.history.strikes) == (5, 1)


def test_an_order_passes_the_window_and_with_force_the_cooldown_and_the_breaker():
    world = World(COLD, CLOSED_WINDOW, "breaker = 1")
    world.does["cold"] = FAILED
    assert world.order() is None
    assert (world.wait(1).order().gate, world.state.due) == ("breaker", None)
    assert world.order(force=True) is None


def test_an_order_behind_a_slow_blocker_is_refused_in_time_and_does_nothing_later():
    world = World(COLD, 'blockers = [{ file = "f", timeout = 90 }]')
    world.stalled = {do.Check}
    world.order()
    assert (world.wait(44).replies, world.state.due) == ({}, None)
    assert "nothing will be done" in world.wait(1).replies[1].reason
    world.stalled = set()
    assert world.wait(100).attempt is None


def test_an_order_whose_gates_answer_just_too_late_is_refused():
    world = World(COLD)
    world.order(answer=False)
    world.jump(45)
    world.work()
    assert (world.replies[1].gate, world.attempt) == ("blocker", None)


def test_an_order_that_expires_on_a_slow_disk_does_nothing(monkeypatch):
    world = World(COLD)
    persist = world._persist
    monkeypatch.setattr(world, "_persist", lambda job: (world.jump(45), persist(job)))
    assert (world.order().gate, world.hooks, world.outcomes) == ("store", [], ["cold:deferred"])


def test_an_order_takes_over_from_a_check_but_not_from_an_order_or_an_action():
    world = World(COLD)
    world.stalled = {do.Check}
    due(world).wants = None
    busy = ("busy", "is being rejuvenated already")
    assert (world.order(), world.order()) == ("unanswered", busy)
    world.wait(5).stalled = set()
    world.work()
    assert (world.replies[1], world.attempt.request.policy, world.order()) == (
        None,
        "operator",
        busy,
    )


def test_a_forced_order_need_not_wait_for_the_last_ones_effect():
    world = World(COLD, EAGER)
    world.helped = None
    due(world, 60).pause(5)
    assert (world.order(force=True).gate, world.wait(5).order().gate) == ("busy", "busy")
    assert (world.order(force=True), world.outcomes) == (None, ["cold:interrupted"])


def test_an_escalation_skips_the_cooldown_but_not_once_it_has_been_put_off():
    world = World(COLD, WARM, DRAIN)
    world.does |= {"warm": FAILED, "cold": NOT_NOW}
    due(world, 5, kind="warm", signal="fds", urgent=True)
    assert world.outcomes == ["warm:failed", "cold:deferred"]
    escalation = wish(reason="the warm rejuvenation failed", signal="fds", urgent=True)
    assert world.attempt.request == replace(escalation, longest_cooldown=0)
    world.wants = None
    assert (world.wait(1).state.due.request, world.gate) == (
        replace(escalation, urgent=False),
        "cooldown",
    )


@pytest.mark.parametrize("what", ["an exit", "a warm success"])
def test_a_waiting_escalation_is_called_off_by(what):
    world = World(COLD, WARM, EAGER)
    world.helped = False
    world.order("warm")
    world.blocker = "a deploy"
    assert "did not help" in world.wait(5).state.due.request.reason
    world.blocker, world.helped = None, True
    if what == "an exit":
        world.stalled = {do.Check}
        world.wait(1).exit()
        world.start()
    else:
        world.order("warm")
    assert world.wait(5).state.is_quiet
    assert "cold" not in world.hooks
