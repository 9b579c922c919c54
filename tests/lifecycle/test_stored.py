"""What an agent of the first release left in its store goes on as it should."""

from math import inf

import pytest
from msgspec.structs import replace

from rejuv.lifecycle import effects as do
from rejuv.lifecycle import states as at
from rejuv.lifecycle import stored
from rejuv.store.records import Action, Outcome, Stage, TargetState
from tests.lifecycle.world import COLD, DRAIN, EPOCH, WARM, World, restarts

ACTION = Action(
    id="a",
    target="t",
    at=EPOCH - 10,
    kind="cold",
    policy="guard",
    reason="worn",
    signal="memory",
    identity="boot:1:0",
    boot_id="boot",
    started=990.0,
    stage=Stage.READY,
    seconds=4.0,
    outcome=Outcome.FAILED,
    detail="exit status 1",
)


def upgraded(row=(), **action):
    world = World(COLD, WARM, DRAIN)
    saved = TargetState(target="t", at=EPOCH, **dict(row))
    state = stored.from_records(saved, [replace(ACTION, **action)], world.life, 90, world.now)
    world.disk = stored.encode(state, world.now)
    world.restart_agent()
    return world


@pytest.mark.parametrize("stage", [Stage.DRAIN, Stage.READY, Stage.VERIFY])
def test_the_last_action_reads_as_it_did(stage):
    world = upgraded(stage=stage)
    assert stored.action_record("t", world.state, "boot") == replace(ACTION, stage=stage)
    assert world.wait(1).state.is_quiet


@pytest.mark.parametrize(
    ("row", "until"),
    [({}, -inf), ({"paused": True}, inf), ({"paused": True, "paused_until": 5.0}, 5.0)],
)
def test_pause_and_breaker_carry_over(row, until):
    history = upgraded(row | {"strikes": 2, "cold_replaces": True}).state.history
    assert (history.paused_until, history.strikes, history.cold_replaces) == (until, 2, True)


@pytest.mark.parametrize(
    ("action", "began"),
    [
        ({"at": EPOCH + 3600}, 990),
        ({"boot_id": "earlier", "at": EPOCH - 1200}, -200),
        ({"boot_id": "earlier", "at": EPOCH + 3600}, 0),
    ],
)
def test_a_step_of_the_clock_changes_no_cooldown(action, began):
    assert upgraded(**action).state.history.starts == (began,)


@pytest.mark.parametrize(
    ("row", "action", "hooks"),
    [
        ({"escalation": "the warm one failed"}, {"kind": "warm"}, ["drain", "cold", "resume"]),
        ({"left_down": True}, {}, ["resume"]),
        ({"left_down": True}, {"stage": Stage.VERIFY, "outcome": None}, ["resume"]),
        ({}, {"stage": Stage.VERIFY, "outcome": None}, []),
        ({}, {"stage": Stage.READY, "outcome": None}, ["resume"]),
        ({}, {"stage": Stage.DRAIN, "outcome": None}, ["resume"]),
    ],
)
def test_what_was_owed_is_done(row, action, hooks):
    world = upgraded(row, **action)
    if action.get("stage") is Stage.READY:
        restarts(world)
    assert (world.wait(10).hooks, world.state.is_quiet) == (hooks, True)
    assert world.attempt.concluded


@pytest.mark.parametrize(("stage", "hooks"), [(Stage.DRAIN, ["resume"]), (Stage.READY, [])])
def test_readiness_is_awaited_only_if_it_was_restarted(stage, hooks):
    world = upgraded({"left_down": True}, stage=stage)
    world.ready = False
    assert world.wait(5).hooks == hooks


def test_a_repair_that_was_under_way_still_counts_as_left_down():
    assert upgraded({"needs_repair": True}, outcome=None).state.left_down


def test_a_target_that_was_never_acted_on_keeps_its_pause():
    saved = TargetState(target="t", at=EPOCH, paused=True)
    state = stored.from_records(saved, [], "", 90, World().now)
    assert state == at.State(history=at.History(paused_until=inf))


def test_a_target_left_down_is_repaired():
    world = upgraded({"left_down": True, "needs_repair": True})
    world.exit()
    assert world.wait(15).hooks == ["cold", "resume"]


def test_a_hook_that_still_runs_is_awaited_and_then_killed():
    world = upgraded(stage=Stage.HOOK, hook="boot:7:0", outcome=None)
    world.orphan_runs = True
    assert world.wait(89).phase is at.AwaitingHook
    assert world.wait(2).of(do.KillHook) == [do.KillHook("boot:7:0")]
