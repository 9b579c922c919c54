"""What `pause`, `resume` and `now` tell an operator is true, and lasts."""

import resource
import signal
import time

import pytest

from rejuv.errors import OperationError
from rejuv.sense.procfs import Procfs
from rejuv.store.records import Action
from tests.rigs.daemon import target, toml
from tests.rigs.wait import wait_for

TERM = 'cold.signal = "TERM"'


def test_pause_and_resume_say_what_they_did(rig):
    lines = ('cold.command = ["false"]', "breaker = 1")
    daemon = rig.daemon(target(rig.service(), *lines) + target(rig.service(), TERM, name="other"))
    daemon.wait_event("found", 2)
    daemon.now("web")
    daemon.wait_event("breaker")
    daemon.order("pause", "web")
    assert daemon.command("pause", "--for", "1h").stdout.splitlines() == [
        "web: paused until `rejuv resume`, as an earlier pause still holds",
        "other: paused for 1h",
    ]
    assert daemon.order("resume") == {
        "web": "resumed, and its tripped breaker was reset",
        "other": "resumed",
    }


def test_an_ordered_restart_that_does_nothing_is_not_taken_at_its_word(rig):
    nothing = 'cold.command = ["true"]\ncold.timeout = "1s"'
    leaking = rig.service("--leak", "fds", "--rate", 10, "--nofile", 4000)
    daemon = rig.daemon(target(leaking, nothing) + target(rig.service(), nothing, name="level"))

    def is_aging():
        signals = (daemon.status("web")["report"] or {}).get("signals", ())
        return any(one["name"] == "fds" and one["verdict"] == "aging" for one in signals)

    daemon.wait_for(is_aging, "the leak to show")
    for name in ("web", "level"):
        daemon.now(name)
    daemon.wait_event("outcome", 2)
    assert daemon.status("web")["last_action"]["outcome"] == "ineffective"
    assert daemon.status("level")["last_action"]["detail"].endswith("the same process running")


def test_an_order_that_cannot_be_saved_fails_and_changes_nothing(rig):
    daemon = rig.daemon(target(rig.service(), TERM) + target(rig.service(), TERM, name="held"))
    daemon.order("pause", "held")
    limits = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    for command in ("pause", "resume"):
        with pytest.raises(OperationError, match=f"nothing was {command}d: cannot write"):
            daemon.order(command)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, limits)
    for _ in ("this agent", "the next"):
        assert [each["paused"] for each in daemon.status()["targets"]] == [False, True]
        daemon.stop()
        daemon.start()


def test_an_order_that_has_been_given_up_does_nothing_later(rig, tmp_path):
    go = tmp_path / "go"
    slow = rig.hook("blocker", f"until [ -e {go} ]; do sleep 0.05; done; rm {go}")
    blockers = f"blockers = [{{ command = {slow}, timeout = 60 }}]"
    daemon = rig.daemon(target(rig.service(), TERM, blockers))
    daemon.wait_event("found")
    with pytest.raises(OperationError, match="in time"):
        daemon.now("web", expires=time.monotonic() + 2)
    with pytest.raises(OperationError, match="in time"):
        daemon.order("pause", expires=time.monotonic())
    go.touch()
    daemon.wait_sweeps(5)
    assert (daemon.records(Action), daemon.status("web")["paused"]) == ([], False)


def test_the_next_agent_kills_an_overdue_hook_with_its_group(rig, tmp_path):
    child = tmp_path / "child"
    hang = toml(["sh", "-c", 'sleep 600 & echo $! > "$0"; wait', child])
    daemon = rig.daemon(target(rig.service(), f"cold = {{ command = {hang}, timeout = 5 }}"))
    daemon.wait_event("found")
    daemon.now("web")
    procfs = Procfs()
    sleeper = procfs.identify(
        int(wait_for(lambda: child.exists() and child.read_text(), "the hook"))
    )
    daemon.stop(signal.SIGKILL)
    assert "killed at its deadline" in daemon.start().wait_event("outcome")[0]["message"]
    wait_for(lambda: not procfs.is_running(sleeper), "the hook's child to be killed")
