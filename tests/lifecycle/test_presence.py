"""How lives begin and end."""

import pytest

from rejuv.lifecycle import effects as do
from rejuv.lifecycle import events as on
from rejuv.lifecycle import states as at
from rejuv.sense.exits import UNKNOWN_EXIT
from rejuv.sense.instance import Exit
from tests.lifecycle.world import CLEAN, COLD, CRASHED, World

LIVE = 'live = { command = ["live"], failures = 3 }'


def silent(world, times, every=1.0, **how):
    for _ in range(times):
        world.jump(every)
        world.send(on.Probed("timed out", **how))
    return isinstance(world.state.presence, at.Hung)


def test_a_target_is_found_and_sampled_at_once():
    world = World()
    assert world.of(do.BeginLife) == [do.BeginLife("boot:1:0")]
    assert world.of(do.Log) == [do.Log("info", "found", "watching PID 1")]
    assert (world.state.is_quiet, len(world.of(do.Sample))) == (True, 1)


def test_a_dying_process_is_one_failure_however_long_it_can_be_found():
    world = World(COLD, "cold.timeout = 30")
    world.left_over = world.run
    world.exit(CRASHED)
    world.wait(29)
    assert world.of(do.EndLife) == [do.EndLife(CRASHED, 1001.0)]
    assert [log.message for log in world.logged("missing")] == [
        "not found, will retry: PID 1 is exiting"
    ]
    world.start()
    assert world.wait(1).life == "boot:2:0"


@pytest.mark.parametrize(
    ("selector", "how", "waits"),
    [
        ('name = "web"', CRASHED, True),
        ('name = "web"', UNKNOWN_EXIT, True),
        ('name = "web"', CLEAN, False),
        ('pidfile = "p"', CRASHED, False),
    ],
)
def test_a_worker_that_outlives_its_masters_crash_is_no_new_life(selector, how, waits):
    world = World("cold.timeout = 30", selector=selector)
    world.left_over, world.shares = at.Run("boot:7:0", "PID 7"), {"boot:7:0": 0.5}
    world.exit(how)
    assert world.wait(29).life == ("" if waits else "boot:7:0")
    assert world.wait(2).life == "boot:7:0"


def test_a_hang_outlasts_the_agent_and_can_still_end():
    world = World(LIVE)
    world.state = at.State()
    world.send(on.AgentStarted(world.now, world.life, True, "timed out"))
    assert world.wait(1).state.presence == at.Hung("boot:1:0", "timed out")
    world.send(on.Probed())
    assert world.of(do.ReviveLife)


def test_a_run_that_only_seemed_to_end_is_watched_again():
    world = World(COLD, "cold.timeout = 30")
    world.send(on.Vanished())
    world.finish(next(iter(world.jobs)), on.Explained(CRASHED))
    assert (world.wait(29).life, world.wait(1).life) == ("", "boot:1:0")


def test_the_search_for_a_successor_begins_at_once():
    world = World()
    world.exit(CRASHED)
    world.start()
    world.sweep()
    assert world.life == "boot:2:0"


def test_an_exit_whose_cause_cannot_be_read_is_recorded_as_unknown():
    world = World()
    world.unstartable = {do.Explain}
    world.exit()
    (ending,) = world.wait(1).of(do.EndLife)
    assert ending.exit == Exit(
        True, "exited, and the cause cannot be read: no thread", cause_unknown=True
    )


def test_the_selector_is_followed_while_the_old_process_lingers_and_back_again():
    world = World()
    old = world.run
    world.start()
    world.wait(1)
    detail = "replaced by PID 2, and had not exited"
    assert world.of(do.EndLife) == [do.EndLife(Exit(False, detail, 1001.0), 1001.0)]
    assert world.life == "boot:2:0"
    world.send(on.Superseded(old.identity, world.run))
    assert len(world.of(do.EndLife)) == 1
    world.run = old
    assert world.wait(1).life == old.identity


@pytest.mark.parametrize("trouble", ["stalled", "unstartable"])
def test_a_search_that_hangs_or_cannot_start_is_reported_and_tried_again(trouble):
    world = World()
    setattr(world, trouble, {do.Search})
    world.exit()
    world.start()
    (complaint,) = world.wait(100).logged("missing")
    assert (complaint.level, "cannot look for it" in complaint.message) == ("warning", True)
    setattr(world, trouble, set())
    assert world.wait(2).life == "boot:2:0"


def test_a_look_alike_is_adopted_only_once_it_has_lasted():
    world = World()
    world.exit()
    world.start(looks_different=True)
    assert "PID 2 may be another program" in world.wait(9).state.presence.reason
    assert world.wait(1).life == "boot:2:0"


def test_silence_is_a_hang_only_after_an_answer_and_enough_misses_in_a_row():
    world = World(COLD, LIVE)
    assert not silent(world, 10)
    for _ in range(2):
        world.send(on.Probed())
        assert not silent(world, 2)
    assert silent(world, 1)
    cause = "3 liveness probes in a row failed: timed out"
    assert (silent(world, 2), world.of(do.FailLife)) == (True, [do.FailLife(cause)])
    request = world.wait(1).attempt.request
    assert request == at.Request(kind="cold", policy="liveness", reason=cause, urgent=True)


def test_quick_ticks_do_not_hasten_a_hang():
    world = World(LIVE, interval=2.0)
    world.send(on.Probed())
    assert not silent(world, 12, every=0.25)
    assert silent(world, 1, every=0.25)


@pytest.mark.parametrize(
    ("probe", "closed", "takes"),
    [
        ('ready.http = "http://127.0.0.1/"', True, 21),
        ('ready.http = "http://127.0.0.1/"', False, 5),
        ('live.http = "http://127.0.0.1/"', True, 5),
        ('live.command = ["live"]', True, 5),
    ],
)
def test_a_closed_port_may_be_a_shutdown_where_liveness_is_only_implied(probe, closed, takes):
    world = World(probe, "cold.timeout = 20")
    world.send(on.Probed())
    assert not silent(world, takes - 1, port_closed=closed)
    assert silent(world, 1, port_closed=closed)


def test_a_hung_service_that_answers_again_begins_a_new_life_and_is_left_alone():
    world = World(COLD, LIVE)
    world.send(on.Probed())
    silent(world, 3)
    world.sample()
    world.send(on.Probed())
    world.work()
    assert (world.hooks, len(world.of(do.ReviveLife))) == ([], 1)
    assert world.logged("back") == [do.Log("info", "back", "answers again")]
    assert silent(world, 3)


def test_a_life_goes_on_under_the_next_agent():
    world = World(LIVE)
    world.state = at.State()
    world.send(on.AgentStarted(world.now, world.life, answered=True))
    world.ambiguous = True
    assert world.wait(3).state.presence.reason == "ambiguous"
    world.ambiguous = False
    assert world.wait(1).of(do.Attach) == [do.Attach("boot:1:0")]
    assert (world.of(do.EndLife), silent(world, 3)) == ([], True)


@pytest.mark.parametrize("successor", [True, False])
@pytest.mark.parametrize("cause", [None, UNKNOWN_EXIT])
def test_a_life_that_ended_between_agents_is_closed(successor, cause):
    world = World()
    world.restart_agent()
    world.tick()
    world.start()
    found = on.Searched(world.run if successor else None, "gone", not successor, cause)
    world.finish(next(iter(world.jobs)), found)
    assert world.of(do.EndLife) == [do.EndLife(cause, None)]
    assert world.life == ("boot:2:0" if successor else "")
