"""What counts as success, and what follows when it is not one."""

from itertools import pairwise

import pytest

from rejuv.lifecycle import effects as do
from rejuv.lifecycle import events as on
from rejuv.lifecycle import states as at
from rejuv.sense.exits import UNKNOWN_EXIT
from rejuv.sense.instance import Exit
from tests.lifecycle.world import (
    CLEAN,
    COLD,
    CRASHED,
    DONE,
    DRAIN,
    FAILED,
    HUNG_UP,
    NOT_NOW,
    TERMINATED,
    WARM,
    World,
    restarts,
    stops,
    wish,
)

TERM, HUP = 'cold.signal = "TERM"', 'warm.signal = "HUP"'
EAGER = "cooldown = 0\nbudget.count = 50"
BY_HOOK = Exit(False, "ended by a rejuvenation")


def ordered(*lines, kind="cold", does=restarts, **options):
    world = World(*lines, **options)
    world.does[kind] = does
    assert world.order(kind) is None
    return world


def worn(*lines, **options):
    world = World(*lines, **options)
    world.wants = wish(signal="memory")
    return world


def left_down(*lines):
    """Its hook has stopped it, and failed to start it."""
    world = ordered(*lines, does=lambda world: stops(world) and FAILED).wait(3)
    world.does["cold"] = restarts
    assert (world.state.left_down, world.outcomes) == (True, ["cold:failed"])
    return world


def endings(world):
    return [ending.exit for ending in world.of(do.EndLife)]


# Readiness.


def test_the_downtime_runs_until_it_is_ready():
    world = ordered(COLD, DRAIN)
    world.ready = False
    assert world.wait(10).hooks == ["drain", "cold"]
    world.ready = True
    assert (world.wait(4).outcomes, world.hooks[-1]) == (["cold:success"], "resume")
    assert 10 < world.attempt.seconds <= 10.5


def test_a_target_that_is_not_ready_in_time_is_down_and_is_not_resumed():
    world = ordered(COLD, DRAIN, "ready.timeout = 10")
    world.ready = False
    (outcome,) = world.wait(10).logged("outcome")
    assert outcome.message.endswith(
        "after 10s: not ready within 10s: HTTP 503; the target is not serving"
    )
    assert (world.hooks, endings(world)) == (["drain", "cold"], [BY_HOOK])
    assert world.wait(1).life == "boot:2:0"
    world.ready = True
    assert (world.wait(1).hooks[-1], world.state.is_quiet) == ("resume", True)
    assert world.logged("back") == [do.Log("info", "back", "serving again")]


def test_a_target_that_cannot_be_looked_at_is_not_called_ready():
    world = ordered(COLD, "cold.timeout = 5")
    world.unstartable = {do.Look}
    assert "cannot look for it: no thread" in world.wait(6).attempt.detail
    world.unstartable = set()
    assert world.wait(1).state.is_quiet


@pytest.mark.parametrize("hook", [TERM, f"{COLD}\ncold.reboot = true"])
def test_a_process_that_outlives_a_hook_meant_to_end_it_is_a_failure(hook):
    world = ordered(hook, "cold.timeout = 10", does=DONE).wait(10)
    assert (world.outcomes, world.phase, endings(world)) == (["cold:failed"], at.Idle, [])
    assert world.attempt.detail == "not ready within 10s: PID 1 is still the old one"


@pytest.mark.parametrize(("timeout", "interval", "waits"), [(90, 0.5, 2), (90, 5, 10), (3, 5, 1.5)])
def test_a_cold_hook_may_work_in_place(timeout, interval, waits):
    world = ordered(COLD, f"cold.timeout = {timeout}", does=DONE, interval=interval).wait(30)
    assert (world.outcomes, world.state.history.cold_replaces) == (["cold:success"], False)
    assert waits <= world.attempt.seconds <= 1.05 * waits


def test_a_late_exit_reopens_the_action_and_is_awaited_the_next_time():
    world = ordered(COLD, DRAIN, EAGER, does=DONE)
    world.helped = False
    assert (world.wait(10).outcomes, world.state.history.strikes) == (["cold:ineffective"], 1)
    world.exit(CRASHED)
    world.helped = True
    assert (world.wait(5).phase, world.state.history.strikes) == (at.AwaitingReady, 0)
    world.start()
    assert (world.wait(5).outcomes[1:], endings(world)) == (["cold:success"], [BY_HOOK])
    assert (len(world.of(do.Count)), world.hooks[2:]) == (1, ["resume", "resume"])
    world.order()
    assert world.wait(89).phase is at.AwaitingReady


@pytest.mark.parametrize(("helped", "strikes"), [(True, 0), (False, 2)])
def test_a_late_exit_takes_back_only_its_own_strike(helped, strikes):
    world = World(COLD, EAGER, "breaker = 9", "cold.timeout = 6")
    world.helped = False
    for does in (restarts, restarts, DONE):
        world.does["cold"], world.helped = does, helped and does is DONE
        world.order()
        world.wait(10)
    world.exit()
    assert (world.wait(2).state.history.strikes, world.attempt.concluded) == (strikes, False)


def test_an_exit_counts_from_when_it_was_noticed_and_keeps_its_time():
    world = ordered(COLD, "cold.timeout = 10", does=FAILED).wait(8)
    world.stalled = {do.Explain}
    world.exit(TERMINATED._replace(when=1008.5))
    world.wait(10).stalled = set()
    assert endings(world.wait(1)) == [BY_HOOK._replace(when=1008.5)]
    assert world.state.history.cold_replaces


def test_a_reboot_long_after_a_hook_is_not_its_doing():
    world = ordered(COLD, does=FAILED).wait(5)
    world.restart_agent(reboot=True, downtime=100)
    assert endings(world.wait(1)) == [None]


def test_a_reboot_before_the_effect_shows_is_no_strike_and_starts_nothing():
    world = ordered(COLD, EAGER)
    world.helped = None
    world.wait(1).restart_agent(reboot=True)
    world.exit()
    assert (world.wait(200).outcomes, world.hooks) == (["cold:interrupted"], ["cold"])


def test_an_exit_after_the_hooks_timeout_is_not_its_doing():
    world = ordered(COLD, "cold.timeout = 10", does=DONE).wait(13)
    world.exit()
    assert (endings(world.wait(60)), world.state.left_down) == ([TERMINATED], False)


def test_the_successors_exit_is_not_the_hooks_doing():
    world = ordered(COLD, EAGER).wait(5)
    world.does["cold"] = NOT_NOW
    world.order()
    world.exit()
    assert (endings(world.wait(60)), world.state.left_down) == ([TERMINATED], False)


@pytest.mark.parametrize(("lasts", "outcome"), [(2, "failed"), (9, "success")])
def test_a_look_alike_is_no_successor_unless_it_lasts(lasts, outcome):
    def health_check(world):
        world.exit()
        world.start(looks_different=True)
        return DONE

    world = ordered(TERM, "cold.timeout = 4", does=health_check)
    assert world.wait(2).life == "boot:1:0"
    world.wait(lasts - 2).exit(CLEAN)
    assert world.wait(4).outcomes == [f"cold:{outcome}"]
    assert outcome == "failed" or 3 <= world.attempt.seconds < 3.2


def test_a_ready_probe_vouches_for_a_successor_that_looks_different():
    world = ordered(COLD, 'ready.command = ["ready"]', does=stops)
    world.start(looks_different=True)
    assert world.wait(0.1).life == "boot:2:0"


@pytest.mark.parametrize(
    ("levels", "waits"),
    [([94], 7), ([80, 60, 40, 20], 24), ([99] * 9 + [20], 50), ([96], 60), ([None], 60)],
)
def test_a_remote_target_is_not_judged_until_its_rollout_is_over(levels, waits):
    world = worn(COLD, "cold.timeout = 60", selector="", sees_restarts=False)
    world.does["cold"], world.level = DONE, 100
    world.wait(1)
    for level in levels:
        world.wait(3).level = level
    assert world.wait(70).outcomes == ["cold:success"]
    assert waits <= world.attempt.seconds <= waits + 2
    assert len(world.of(do.Start)) < 100


@pytest.mark.parametrize(("started", "shares"), [(900.0, {}), (1000.0, {"boot:7:0": 0.1})])
@pytest.mark.parametrize("hook", [COLD, TERM])
def test_an_old_process_that_is_left_is_no_successor_and_bars_no_repair(started, shares, hook):
    world = World(hook, "cold.timeout = 5", selector='cmdline = "web"')
    world.shares, world.does["cold"] = shares, stops
    world.left_over = at.Run("boot:7:0", "PID 7", started)
    world.order()
    assert "only PID 7 is left" in world.wait(6).attempt.detail
    world.does["cold"] = lambda world: world.start() or DONE
    assert world.wait(30).outcomes[1:] == ["cold:success"] * (hook == COLD)
    assert world.state.left_down == (hook == TERM)


@pytest.mark.parametrize(("how", "down"), [(CLEAN, True), (CRASHED, False)])
def test_a_look_alike_that_exits_after_all_reopens_the_action(how, down):
    world = ordered(COLD, "cold.timeout = 4", does=stops)
    world.start(looks_different=True)
    world.wait(20).exit(how)
    assert world.wait(6).state.left_down == down


@pytest.mark.parametrize(
    ("selector", "ready", "waits"),
    [("", "", 20), ("", 'ready.http = "http://127.0.0.1/"', 0), ("host = true", "", 0)],
)
def test_with_nothing_to_show_a_rollout_its_downtime_is_awaited(selector, ready, waits):
    world = ordered(COLD, ready, does=DONE, selector=selector, sees_restarts=False).wait(30)
    assert waits < world.attempt.seconds <= waits + 1


# Warm hooks that end the process.


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize(
    ("hook", "how", "gap", "killed"),
    [
        (HUP, TERMINATED, False, True),
        (HUP, UNKNOWN_EXIT, True, True),
        (HUP, CLEAN, True, True),
        (HUP, CLEAN, False, False),
        (WARM, CRASHED, False, True),
        (WARM, HUNG_UP, False, True),
        (WARM, TERMINATED, True, False),
        ('warm.signal = "KILL"', CRASHED, True, False),
    ],
)
def test_a_warm_hook_may_hand_over_but_not_kill(hook, how, gap, killed, late):
    world = ordered(hook, COLD, EAGER, kind="warm", does=DONE).wait(late)
    world.exit(how)
    world.wait(1.5 * gap).start()
    assert world.wait(10).outcomes == ["warm:failed" if killed else "warm:success"]
    assert not killed or world.attempt.detail == f"the warm hook ended the service ({how.detail})"
    assert (world.state.history.strikes, world.life) == (killed, "boot:2:0")
    assert not any(ending.failed for ending in endings(world))

    world.wants = wish("warm")
    assert world.wait(1).hooks[1] == ("cold" if killed and hook == HUP else "warm")


@pytest.mark.parametrize(
    ("hook", "how", "after", "blamed"),
    [
        (HUP, HUNG_UP, 20, True),
        (HUP, CLEAN, 20, True),
        (WARM, HUNG_UP, 20, True),
        (WARM, CLEAN, 20, False),
        (HUP, TERMINATED, 20, False),
        (HUP, CRASHED, 20, False),
        (HUP, HUNG_UP, 31, False),
    ],
)
def test_a_slow_shutdown_is_the_warm_hooks_doing_but_a_crash_or_a_kill_is_not(
    hook, how, after, blamed
):
    world = ordered(hook, TERM, kind="warm", does=DONE).wait(after)
    world.exit(how)
    assert (world.wait(100).state.left_down, endings(world)) == (
        blamed,
        [BY_HOOK if blamed else how],
    )


def test_with_no_cold_hook_useless_warm_ones_trip_the_breaker():
    world = World(WARM, EAGER, "breaker = 2")
    for world.helped in (False, True, False, False, False):
        world.wants = wish()
        world.wait(5)
    assert (len(world.hooks), world.gate) == (4, "breaker")


@pytest.mark.parametrize("what", ["resume", "a new signal"])
def test_a_warm_signal_that_killed_is_tried_again_after(what):
    world = ordered(HUP, COLD, EAGER, kind="warm").wait(5)
    if what == "resume":
        world.resume()
    else:
        world.restart_agent(target=World('warm.signal = "USR1"', COLD, EAGER).rules.target)
    world.wants = wish("warm")
    assert world.wait(1).hooks == ["warm", "warm"]


# Verification.


@pytest.mark.parametrize(
    ("condition", "value", "detail"),
    [
        ("helped", False, "memory is no less worn"),
        ("failure", "full", "it failed again at once: full"),
    ],
)
def test_a_restart_that_does_not_help_is_ineffective(condition, value, detail):
    world = worn(COLD).wait(1.5)
    setattr(world, condition, value)
    assert (world.wait(1).outcomes, world.attempt.detail) == (["cold:ineffective"], detail)
    assert (world.logged("outcome")[0].level, world.state.history.strikes) == ("warning", 1)


def test_a_successor_that_hangs_is_ineffective():
    world = ordered(COLD, 'live = { command = ["live"], failures = 1 }').wait(0.5)
    world.send(on.Probed())
    world.send(on.Probed("timed out"))
    assert (world.wait(1).outcomes, world.gate) == (["cold:ineffective"], "cooldown")


@pytest.mark.parametrize(
    ("kind", "signal", "after", "outcome"),
    [
        ("cold", "memory", 0.5, "ineffective"),
        ("cold", "memory", 2.01, "success"),
        ("cold", "fds", 0.5, "success"),
        ("warm", "memory", 0.5, "success"),
    ],
)
def test_being_due_again_at_once_for_the_same_signal_is_no_help(kind, signal, after, outcome):
    world = World(COLD, WARM, EAGER)
    world.order(kind, signal="memory")
    world.wait(0.05).jump(after)
    world.wants = wish(kind, signal=signal)
    world.sample()
    assert (world.outcomes, world.phase) == ([f"{kind}:{outcome}"], at.Checking)


@pytest.mark.parametrize(
    ("lines", "kind", "interval", "lasts"),
    [
        ([], "cold", 0.5, 2),
        ([], "cold", 3, 6),
        ([], "cold", 60, 10),
        (["warm.downtime = 7"], "warm", 1, 7),
        (["warm.downtime = 7"], "cold", 1, 2),
    ],
)
def test_it_must_last_a_moment_to_be_a_success(lines, kind, interval, lasts):
    world = World(COLD, WARM, *lines, interval=interval)
    world.order(kind)
    assert (world.wait(lasts).outcomes, world.wait(0.1).outcomes) == ([], [f"{kind}:success"])


@pytest.mark.parametrize(("interval", "waits"), [(30, 1890), (100, 3090)])
def test_no_outcome_is_claimed_while_the_readings_do_not_say(interval, waits):
    world = ordered(COLD, interval=interval)
    world.helped = None
    world.wait(100).restart_agent()
    assert (world.wait(waits - 100).outcomes, world.wait(1).outcomes) == ([], ["cold:interrupted"])


@pytest.mark.parametrize(
    ("survivors", "leave_after", "outcome", "level"),
    [
        (("b:5:0",), 5, "success", "info"),
        (("b:5:0",), 99, "ineffective", "warning"),
        (("b:6:0", "b:7:0"), 99, "success", "warning"),
    ],
)
def test_old_processes_that_hold_most_of_the_wear_must_go(survivors, leave_after, outcome, level):
    world = worn(COLD, "cold.timeout = 20")
    world.shares, world.survivors = {"b:5:0": 0.51, "b:6:0": 0.25, "b:7:0": 0.25}, survivors
    world.wait(leave_after).survivors = ()
    assert (world.wait(1).outcomes, world.logged("outcome")[0].level) == (
        [f"cold:{outcome}"],
        level,
    )
    pids = ", ".join(process[2] for process in survivors)
    assert level == "info" or world.attempt.detail == f"old processes are still running: PID {pids}"


def test_waiting_for_old_processes_does_not_hold_up_the_next_need():
    world = worn(COLD)
    world.shares = {f"b:{pid}:0": 0.1 for pid in range(6)}
    world.survivors = tuple(world.shares)
    assert world.wait(30).outcomes == []
    world.wants = wish(signal="memory")
    assert world.wait(1).attempt.detail.endswith("PID 0, 1, 2, 3, 4, ...")


def test_a_hook_that_keeps_the_main_process_may_keep_its_children():
    world = worn(WARM)
    world.shares, world.survivors = {"b:5:0": 1.0}, ("b:5:0",)
    assert (world.wait(5).outcomes, world.attempt.detail) == (["warm:success"], "")


@pytest.mark.parametrize(
    ("how", "after", "outcome", "down"),
    [
        (CRASHED, 1, "ineffective", True),
        (CRASHED, 5, "ineffective", False),
        (UNKNOWN_EXIT, 5, "ineffective", False),
        (CLEAN, 1, "failed", True),
        (TERMINATED, 5, "interrupted", False),
    ],
)
def test_a_successor_that_exits_is_no_success(how, after, outcome, down):
    world = ordered(COLD, "cold.timeout = 10")
    world.helped = None
    world.wait(after).exit(how)
    assert (world.wait(10).outcomes, world.state.left_down) == ([f"cold:{outcome}"], down)
    assert (endings(world), bool(world.attempt.detail)) == ([how], True)


def test_a_launcher_may_exit_and_leave_the_service_running():
    world = ordered(COLD).wait(1)
    world.exit(CLEAN)
    world.start()
    assert (world.wait(5).outcomes, world.life) == (["cold:success"], "boot:3:0")


def test_successors_that_keep_exiting_cleanly_end_in_failure():
    world = ordered(COLD, "cold.timeout = 5")
    for _ in range(6):
        world.wait(1).exit(CLEAN)
        world.start()
        world.sample()
        world.work()
    assert (world.outcomes, world.attempt.detail) == (
        ["cold:failed"],
        "the new process exited at once",
    )
    assert "not serving" in world.logged("outcome")[0].message


# Exits after a hook that failed.


@pytest.mark.parametrize("how", [CRASHED, Exit(True, "killed by SIGKILL", signal=9)])
def test_a_crash_during_a_hook_that_fails_is_a_failure_if_no_hook_would_cause_it(how):
    world = ordered(COLD, does=lambda world: world.exit(how) or FAILED).wait(3)
    assert endings(world) == [how if how is CRASHED else BY_HOOK]


def test_a_real_crash_after_a_failed_hook_is_a_failure_and_is_not_repaired():
    world = ordered(COLD, does=FAILED).wait(5)
    world.exit(CRASHED)
    assert (endings(world.wait(60)), world.hooks, world.phase) == ([CRASHED], ["cold"], at.Idle)


@pytest.mark.parametrize("how", [TERMINATED, UNKNOWN_EXIT])
def test_any_other_exit_after_a_failed_hook_is_reported_and_repaired(how):
    world = ordered(COLD, EAGER, does=FAILED).wait(5)
    world.does["cold"] = NOT_NOW
    world.order()
    world.exit(how)
    (report,) = world.wait(2).logged("left-down")
    assert world.of(do.Notify)[-1] == do.Notify("action", report.message, "cold", "deferred")
    assert (report.level, endings(world), len(world.hooks)) == ("error", [BY_HOOK], 2)
    world.does["cold"] = restarts
    assert (world.wait(5).attempt.request.policy, world.state.is_quiet) == ("repair", True)
    assert len(world.logged("left-down")) == 1


def test_it_is_not_said_to_be_down_if_its_supervisor_has_brought_it_back():
    world = ordered(COLD, does=FAILED).wait(5)
    restarts(world)
    assert world.wait(3).state.is_quiet
    assert not any("not serving" in log.message for log in world.of(do.Log))


def test_an_exit_between_agents_is_still_put_down_to_the_hook():
    world = ordered(COLD, does=FAILED).wait(5)
    world.exit()
    world.restart_agent()
    assert world.wait(2).of(do.EndLife) == [do.EndLife(BY_HOOK, None)]
    assert world.state.left_down


# Repairs.


def test_a_repair_waits_a_short_cooldown_and_needs_no_drain():
    world = left_down(COLD, DRAIN)
    assert (world.wait(13).gate, world.hooks) == ("cooldown", ["drain", "cold"])
    world.stalled = {do.RunStep}
    assert world.wait(1).state.left_down
    world.stalled = set()
    assert (world.wait(4).hooks[2:], world.state.is_quiet) == (["cold", "resume"], True)
    request = world.attempt.request
    assert (request.urgent, request.reason) == (
        True,
        "the last rejuvenation left it down: no process",
    )
    assert not world.of(do.ReleaseSlot)


@pytest.mark.parametrize(
    ("change", "gate"),
    [
        (lambda world: world.pause(), "pause"),
        (lambda world: setattr(world, "ambiguous", True), "identity"),
        (lambda world: setattr(world, "may_start", False), "identity"),
        (lambda world: world.restart_agent(mode="advise"), None),
        (lambda world: world.restart_agent(target=World(TERM).rules.target), "identity"),
        (lambda world: world.restart_agent(target=World(WARM).rules.target), None),
    ],
)
def test_no_repair_despite(change, gate):
    world = left_down(COLD)
    change(world)
    assert (world.wait(100).hooks, world.gate, world.state.left_down) == (["cold"], gate, True)
    assert not world.of(do.ReleaseSlot)
    world.ambiguous = False
    world.start()
    assert world.wait(2).state.is_quiet


@pytest.mark.parametrize("recovers", [True, False])
def test_a_repair_is_dropped_if_it_became_ready_while_the_gates_were_asked(recovers):
    world = left_down(COLD, "cold.timeout = 1", "breaker = 9")
    world.start()
    world.ready, world.stalled = False, {do.Check}
    assert world.wait(20).phase is at.Checking
    world.ready, world.stalled = recovers, set()
    world.work()
    assert len(world.hooks) == 2 - recovers


def test_a_slow_start_gets_twice_as_long_before_each_repair_until_the_breaker_trips():
    world = ordered(COLD, EAGER, "ready.timeout = 10", "breaker = 6")
    world.ready, world.wants = False, wish(urgent=True)
    starts = world.wait(700).state.history.starts
    gaps = [b - a - 10 for a, b in pairwise(starts)]
    assert (gaps, world.gate) == (pytest.approx([20, 40, 80, 160, 160], abs=1), "breaker")


def test_a_target_left_down_still_gets_advice():
    world = left_down(COLD)
    world.restart_agent(mode="advise")
    world.start()
    world.ready, world.wants = False, wish()
    assert world.wait(3).of(do.Advise)


def test_a_repair_that_is_put_off_does_not_resume_an_unready_replica():
    world = left_down(COLD, DRAIN)
    world.start()
    world.ready, world.does["cold"] = False, NOT_NOW
    world.wait(1).order(force=True)
    assert (world.hooks[2:], world.phase) == (["drain", "cold"], at.Down)


# A resume hook that fails.


@pytest.mark.parametrize(("resume", "outcome"), [(FAILED, "failed"), (None, "interrupted")])
def test_a_target_that_stays_drained_is_said_to_be_ready_and_is_resumed_later(resume, outcome):
    world = ordered(COLD, DRAIN, "resume.timeout = 5")
    world.does["resume"] = resume
    (said,) = world.wait(1 if resume else 66).logged("outcome")
    assert said.message.endswith("; the target is still drained")
    assert (said.fields["outcome"], world.attempt.detail[:8]) == (outcome, "resume: ")
    (again,) = world.wait(14 if resume else 65).logged("drained")
    cause = "resume: exit status 1" if resume else "there was no answer in time"
    assert again == do.Log("warning", "drained", f"still drained: {cause}")
    world.does["resume"] = DONE
    assert (world.wait(16).state.is_quiet, world.hooks.count("resume")) == (True, 3)


@pytest.mark.parametrize(
    "change",
    [
        lambda world: world.pause(),
        lambda world: world.restart_agent(mode="advise"),
        lambda world: setattr(world, "ready", False),
        lambda world: world.exit(),
    ],
)
def test_no_resume_and_no_start_despite(change):
    world = ordered(COLD, DRAIN)
    world.does["resume"] = FAILED
    change(world.wait(0.5))
    assert (world.wait(100).hooks, world.phase) == (["drain", "cold", "resume"], at.Drained)


def test_a_pause_that_comes_during_the_look_holds_the_resume_hook():
    world = ordered(COLD, DRAIN)
    world.does["resume"] = FAILED
    world.wait(0.5).stalled = {do.Look}
    assert world.wait(1).order(force=True).gate == "busy"
    world.pause()
    world.stalled = set()
    assert world.wait(30).hooks.count("resume") == 1


def test_a_replica_that_was_only_drained_is_resumed_though_it_is_not_ready():
    world = World(COLD, DRAIN)
    world.does |= {"cold": NOT_NOW, "resume": FAILED}
    world.ready = False
    world.order()
    assert (world.outcomes, world.attempt.detail) == (
        ["cold:deferred"],
        "not now; resume: exit status 1",
    )
    world.restart_agent()
    world.does["resume"] = DONE
    assert world.wait(2).state.is_quiet


def test_a_drained_target_is_still_rejuvenated_and_asking_hastens_no_resume():
    world = ordered(COLD, DRAIN, EAGER)
    world.does["resume"], world.blocker = FAILED, "a deploy"
    world.wait(1).wants = wish()
    assert (world.wait(10).hooks.count("resume"), world.gate) == (2, "blocker")
    world.blocker, world.does["resume"] = None, DONE
    assert (world.wait(4).outcomes[1:], world.state.is_quiet) == (["cold:success"], True)


def test_a_resume_hook_that_has_been_removed_is_not_owed():
    world = ordered(COLD, DRAIN)
    world.does["resume"] = FAILED
    world.wait(1).restart_agent(target=World(COLD).rules.target)
    assert world.wait(1).state.is_quiet
