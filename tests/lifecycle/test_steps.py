"""From the intent to the hook, and what the next agent makes of each point on the way."""

import pytest

from rejuv.lifecycle import effects as do
from rejuv.lifecycle import events as on
from rejuv.lifecycle import states as at
from rejuv.lifecycle import stored
from rejuv.sense.instance import Worker
from tests.lifecycle.world import (
    COLD,
    DONE,
    DRAIN,
    FAILED,
    NOT_NOW,
    UNANSWERED,
    WARM,
    World,
    restarts,
    wish,
)

DIAGNOSIS = {at.Step.SNAPSHOT: 5.0, at.Step.DUMP: 30.0}


def jobs(world, kind):
    return [start.job for start in world.of(do.Start) if isinstance(start.job, kind)]


def stage(world):
    action = stored.action_record("t", stored.decode(world.disk)[0], "boot")
    return action.stage, action.hook, action.outcome


def test_the_steps_run_in_order_and_are_reported():
    world = World(COLD, DRAIN, "drain.timeout = 7", diagnosis=DIAGNOSIS)
    world.order()
    assert world.wait(3).hooks == ["snapshot", "drain", "dump", "cold", "resume"]
    assert [job.seconds for job in jobs(world, do.RunDiagnosis | do.RunStep)] == [5, 7, 30, 90]
    assert [job.recheck for job in jobs(world, do.Prepare)] == ["none", "full"]
    assert world.of(do.BeginLife)[1:] == [do.BeginLife("boot:2:0", "cold")]
    begun = "cold rejuvenation (operator): worn"
    ended = "cold rejuvenation: success after 50ms"
    assert world.of(do.Log)[1:] == [
        do.Log("info", "action", begun, {"kind": "cold", "policy": "operator"}),
        do.Log("info", "outcome", ended, {"kind": "cold", "outcome": "success"}),
    ]
    assert world.of(do.Notify | do.Count) == [
        do.Count("cold", "success"),
        do.Notify("action", ended, "cold", "success"),
    ]
    assert world.state.is_quiet


def test_each_stage_is_on_disk():
    world, seen = World(COLD, DRAIN), []
    world.does = {
        "drain": lambda _: seen.append(stage(world)) or DONE,
        "cold": lambda _: seen.append(stage(world)) or restarts(world),
        "resume": lambda _: seen.append(stage(world)) or DONE,
    }
    world.order()
    assert [*seen, stage(world.wait(1)), stage(world.wait(2))][2:] == [
        ("verify", "", None),
        ("verify", "", "success"),
    ]
    assert seen == [("drain", "boot:99:0", None), ("hook", "boot:99:0", None), ("ready", "", None)]


def test_slow_gates_are_not_asked_twice_in_a_moment():
    world = World(COLD)
    world.order()
    assert [job.recheck for job in jobs(world, do.Prepare)] == ["brief"]


@pytest.mark.parametrize(
    ("change", "gate"),
    [
        (lambda world: setattr(world, "blocker", "a deploy"), "blocker"),
        (lambda world: setattr(world, "ambiguous", True), "identity"),
        (lambda world: world.start(), "identity"),
        (lambda world: world.pause(), "pause"),
    ],
)
def test_a_gate_that_closes_during_the_drain_undoes_it(change, gate):
    world = World(COLD, DRAIN, "breaker = 1")
    world.does["drain"] = lambda _: change(world) or DONE
    world.order()
    assert (world.hooks, world.outcomes) == (["drain", "resume"], ["cold:deferred"])
    assert f"the {gate} gate closed" in world.attempt.detail
    assert (world.phase, world.state.history.strikes) == (at.Idle, 0)


def test_no_hook_runs_unless_its_stage_is_saved():
    world = World(COLD, DRAIN)
    world.does["drain"] = lambda _: setattr(world, "disk_full", True) or DONE
    world.order()
    assert (world.hooks, world.outcomes) == (["drain", "resume"], ["cold:deferred"])
    assert world.attempt.detail == "the store cannot be written: disk full"


@pytest.mark.parametrize("drain", [FAILED, UNANSWERED, None])
@pytest.mark.parametrize("urgent", [True, False])
def test_a_failed_drain_stops_all_but_an_urgent_restart(drain, urgent):
    world = World(COLD, DRAIN, "drain.timeout = 5")
    world.does["drain"] = drain
    world.order(urgent=urgent)
    assert drain or world.wait(69).hooks == ["drain"]
    assert world.wait(5).hooks == ["drain", *["cold"] * urgent, "resume"]
    assert urgent or (world.outcomes, world.attempt.detail[:7]) == (["cold:failed"], "drain: ")


@pytest.mark.parametrize(("name", "ran"), [("drain", ["drain"]), ("cold", ["drain", "cold"])])
def test_not_now_is_no_failure_and_needs_no_readiness(name, ran):
    world = World(COLD, DRAIN)
    world.does[name], world.ready = NOT_NOW, False
    world.order(urgent=True)
    assert (world.hooks, world.outcomes) == ([*ran, "resume"], ["cold:deferred"])
    assert (world.attempt.detail, world.phase) == ("not now", at.Idle)


@pytest.mark.parametrize("job", [do.Prepare, do.RunStep])
def test_a_shortage_puts_it_off_and_is_no_strike(job):
    world = World(COLD, DRAIN)
    world.unstartable = {job}
    world.order()
    assert (world.hooks, world.outcomes, world.phase) == ([], ["cold:deferred"], at.Idle)
    assert world.attempt.detail == "the drain step could not start: no thread"
    world.wants = wish()
    world.wait(20).unstartable = set()
    assert (world.wait(6).outcomes[-1], len(world.state.history.starts)) == ("cold:success", 1)
    assert len(world.outcomes) <= 12


def test_a_shortage_after_the_drain_still_resumes_it_and_uses_the_budget():
    world = World(COLD, DRAIN)
    world.does["drain"] = lambda _: world.unstartable.add(do.RunStep) or DONE
    world.order()
    assert (world.hooks, len(world.state.history.starts)) == (["drain", "resume"], 1)


def test_a_hook_that_could_never_run_has_failed():
    world = World(COLD)
    world.stalled = {do.Prepare}
    world.order()
    world.finish(next(iter(world.jobs)), FAILED)
    assert (world.outcomes, world.attempt.detail) == (["cold:failed"], FAILED.detail)
    assert world.logged("outcome")[0].level == "error"


@pytest.mark.parametrize(("hook", "killed"), [(COLD, 1), ('cold.http = "http://127.0.0.1/"', 0)])
def test_a_hook_whose_thread_never_returns_is_killed(hook, killed):
    world = World(hook, "cold.timeout = 5")
    world.does["cold"] = None
    world.order()
    assert not world.wait(64).of(do.KillHook | do.Count)
    assert world.wait(2).of(do.KillHook) == [do.KillHook("boot:99:0")] * killed
    assert (world.outcomes, world.attempt.detail) == (
        ["cold:failed"],
        "there was no answer in time",
    )


@pytest.mark.parametrize(
    ("kind", "after", "outcome"),
    [("cold", 1.5, "success"), ("cold", 3, "failed"), ("warm", 1.5, "failed")],
)
def test_a_server_that_hangs_up_has_restarted_if_it_then_exits(kind, after, outcome):
    world = World(COLD, WARM)
    world.does[kind] = UNANSWERED
    world.order(kind)
    restarts(world.wait(after))
    assert world.wait(4).outcomes[0] == f"{kind}:{outcome}"
    assert outcome == "success" or "hung up" in world.logged("outcome")[0].message


@pytest.mark.parametrize(
    ("left", "allowed"),
    [(100, [5, 30]), (8, [4, 2]), (1, [0.5, 0.25]), (0.5, [0.25]), (-1, [0.25])],
)
def test_diagnosis_takes_half_of_the_time_left_at_most_and_holds_nothing_up(left, allowed):
    world = World(COLD, diagnosis=DIAGNOSIS)
    world.does |= {"snapshot": None, "dump": None}
    world.order(deadline=world.time + left)
    assert "cold" not in world.wait(sum(allowed) - 0.01).hooks
    assert world.wait(0.02).hooks[-1] == "cold"
    assert [job.seconds for job in jobs(world, do.RunDiagnosis)] == allowed
    assert jobs(world, do.Prepare)[0].recheck == ("full" if sum(allowed) > 1 else "brief")


def test_no_dump_is_taken_of_a_target_that_has_been_paused():
    world = World(COLD, diagnosis=DIAGNOSIS)
    world.does["snapshot"] = lambda _: world.pause() or DONE
    world.order()
    assert (world.hooks, world.outcomes) == (["snapshot"], ["cold:deferred"])


@pytest.mark.parametrize("replaced", [True, False])
def test_a_worker_is_recycled_without_a_drain_and_its_replacement_awaited(replaced):
    world = World(COLD, DRAIN, 'workers = { signal = "TERM", timeout = 20 }')
    world.wants = wish("warm", worker=Worker("boot:7:0", 4, 15))
    assert world.wait(20).phase is at.AwaitingReady
    world.worker_replaced, world.blocker = replaced, "no escalation"
    assert (world.wait(5).hooks, world.life) == (["warm"], "boot:1:0")
    assert world.outcomes == ["warm:success" if replaced else "warm:failed"]
    assert replaced or "the worker has not been replaced" in world.attempt.detail


def test_an_orphaned_hook_is_awaited_and_not_repeated():
    world = World(COLD, DRAIN)
    world.does["cold"], world.orphan_runs = None, True
    world.order()
    world.restart_agent()
    assert [log.level for log in world.logged("recovering")] == ["warning"]
    assert (world.wait(80).phase, stage(world)) == (at.AwaitingHook, ("hook", "boot:99:0", None))
    restarts(world)
    world.orphan_runs = False
    assert world.wait(0.2).hooks == ["drain", "cold", "resume"]
    assert (world.wait(3).outcomes, world.of(do.KillHook)) == (["cold:success"], [])


@pytest.mark.parametrize("unstartable", [set(), {do.PollHook}])
def test_an_orphaned_hook_is_killed_at_its_first_deadline(unstartable):
    world = World(COLD, DRAIN)
    world.does["cold"], world.orphan_runs = None, True
    world.order()
    world.restart_agent(downtime=50)
    world.unstartable = unstartable
    assert not world.wait(39).of(do.KillHook)
    assert world.wait(2).of(do.KillHook) == [do.KillHook("boot:99:0")]
    assert (world.outcomes, world.hooks[-1]) == (["cold:failed"], "resume")
    assert world.attempt.detail == "the hook step was killed at its deadline"


@pytest.mark.parametrize(
    ("hook", "waits"),
    [
        (COLD, 2),
        ('cold.signal = "TERM"', 2),
        ('cold = { http = "http://127.0.0.1/", timeout = 30 }', 32),
        (f"{COLD}\ncold.reboot = true\nready.timeout = 50", 50),
    ],
)
def test_a_hook_that_nobody_saw_end_must_show_its_effect(hook, waits):
    world = World(hook)
    world.does["cold"] = None
    world.order()
    world.restart_agent()
    world.sweep()
    assert (world.wait(waits - 0.5).outcomes, stage(world)[0]) == ([], "ready")
    assert (world.wait(2).outcomes, world.hooks) == (["cold:interrupted"], ["cold"])
    assert world.attempt.detail == "the agent stopped, and the hook shows no effect"


@pytest.mark.parametrize("reboot", [False, True])
def test_a_second_crash_does_not_cut_the_wait_for_a_hooks_effect_short(reboot):
    world = World('cold = { http = "http://127.0.0.1/", timeout = 30 }')
    world.does["cold"] = None
    world.order()
    world.restart_agent()
    world.wait(5).restart_agent(reboot)
    assert world.wait(20).outcomes == ["cold:success"] * reboot
    world.exit()
    assert (world.wait(20).phase is at.AwaitingReady, world.hooks) == (not reboot, ["cold"])


def test_an_outcome_is_recorded_only_once_the_target_has_been_resumed():
    world = World(COLD, DRAIN)
    world.does |= {"drain": FAILED, "resume": None}
    world.order()
    assert stage(world) == ("drain", "", None)
    del world.does["resume"]
    world.restart_agent()
    world.work()
    assert (stage(world)[2], world.attempt.detail) == ("failed", "drain: exit status 1")


def test_a_warm_hook_that_nobody_saw_end_is_judged_by_the_readings():
    world = World(WARM)
    world.does["warm"] = None
    world.order("warm")
    world.restart_agent()
    assert world.wait(5).outcomes == ["warm:success"]


def test_a_reboot_that_it_ordered_is_a_success():
    world = World(COLD, "cold.reboot = true")
    world.does["cold"], world.orphan_runs = None, True
    world.order()
    world.restart_agent(reboot=True, downtime=60)
    assert (world.wait(3).outcomes, world.of(do.KillHook | do.EndLife)) == (["cold:success"], [])
    assert world.attempt.seconds == pytest.approx(60.1)


@pytest.mark.parametrize("jobs_done", range(1, 8))
@pytest.mark.parametrize("mode", ["enforce", "advise"])
def test_a_kill_at_any_point_leaves_it_serving_and_repeats_nothing(jobs_done, mode):
    world = World(COLD, DRAIN)
    world.order(answer=False)
    for _ in range(jobs_done):
        if not world.jobs:
            world.jump(0.1)
            world.tick()
        world.finish(next(iter(world.jobs)))
    world.restart_agent(mode=mode)
    assert world.wait(10).state.left_down == (mode == "advise" and 1 < jobs_done < 7)
    world.restart_agent(mode="enforce")
    assert (world.wait(5).state.is_quiet, world.is_drained) == (True, False)
    worked = jobs_done == 7 or (jobs_done >= 5 and mode == "enforce")
    assert world.outcomes == ["cold:success" if worked else "cold:interrupted"]
    assert len(world.of(do.BeginLife)) == 1 + world.hooks.count("cold") == 1 + (jobs_done >= 5)


def test_a_job_that_raises_ends_like_one_that_fails():
    world = World(COLD)
    world.stalled = {do.RunStep}
    world.order()
    world.finish(next(iter(world.jobs)), on.Failed("broken"))
    assert (world.wait(1).outcomes, world.attempt.detail) == (["cold:failed"], "broken")
