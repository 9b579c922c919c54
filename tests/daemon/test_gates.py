"""What stands between a decision and a hook."""

import signal
import stat
from datetime import UTC, datetime, timedelta

import pytest

from rejuv.errors import OperationError
from rejuv.store.records import Action, Life
from tests.rigs.daemon import target, toml
from tests.rigs.server import reply, serving

ALWAYS_DUE = 'policy = "periodic"\nperiod = "300ms"'
RESTART = 'cold.signal = "TERM"'


def closed_window():
    opens = datetime.now(UTC) + timedelta(hours=3)
    return f'timezone = "UTC"\nwindows = ["{opens:%H:%M}-{opens + timedelta(hours=1):%H:%M}"]'


def gate(daemon, name="web"):
    return (daemon.status(name)["due"] or {}).get("gate")


@pytest.mark.parametrize(
    ("lines", "cooldown", "holds", "allowed"),
    [([], "1h", "cooldown", 1), (['budget = { count = 2, per = "1h" }'], 0, "budget", 2)],
)
def test_cooldown_and_budget_outlast_a_killed_agent(rig, lines, cooldown, holds, allowed):
    service = rig.service()
    daemon = rig.daemon(target(service, ALWAYS_DUE, RESTART, *lines, cooldown=cooldown))
    daemon.wait_event("blocked", gate=holds)
    daemon.stop(signal.SIGKILL)

    daemon.start().wait_event("blocked", 2, gate=holds)
    assert len(service.lives) == len(daemon.records(Action)) == allowed


def test_a_failure_names_the_gate_that_had_held_its_restart_back(rig, tmp_path):
    service = rig.service()
    blockers = f"blockers = [{{ file = {toml(tmp_path)} }}]"
    daemon = rig.daemon(target(service, ALWAYS_DUE, RESTART, blockers))
    daemon.wait_event("blocked", gate="blocker")
    service.restart(signal.SIGKILL)
    daemon.wait_event("failure")
    daemon.stop()
    assert daemon.records(Life)[0].detail.endswith("the blocker gate had held back a restart")


def test_each_blocker_holds_and_one_that_cannot_answer_holds_too(rig, tmp_path):
    flag, permit = tmp_path / "deploying", tmp_path / "permit"
    flag.touch()
    series = '{"metric": {}, "value": [0, "1"]}'
    answer = {"reply": reply("down", 500)}

    def vector(content):
        data = f'{{"resultType": "vector", "result": [{content}]}}'
        return reply(f'{{"status": "success", "data": {data}}}')

    def held_for(words):
        def is_held():
            return words in ((daemon.status("web")["due"] or {}).get("gate_reason") or "")

        daemon.wait_for(is_held, f"a blocker that says {words}")

    service = rig.service()
    with serving(lambda handler: answer["reply"](handler)) as prometheus:
        blockers = (
            f"blockers = [{{ file = {toml(flag)} }},"
            f" {{ command = {toml(['test', '-e', permit])} }},"
            f' {{ promql = {{ url = "{prometheus.url}", query = "ALERTS&x=1" }} }}]'
        )
        daemon = rig.daemon(target(service, ALWAYS_DUE, RESTART, blockers))
        held_for("deploying exists")
        flag.unlink()
        held_for("exit status 1")
        permit.touch()
        held_for("cannot tell")
        answer["reply"] = vector(series)
        held_for("gives 1 series")
        assert service.lives == []
        answer["reply"] = vector("")
        daemon.wait_event("outcome", outcome="success")
    assert prometheus.requests[0][2] == b"query=ALERTS%26x%3D1"


def test_the_gates_are_asked_again_after_the_drain(rig, tmp_path):
    flag, service = tmp_path / "deploying", rig.service()
    daemon = rig.daemon(
        target(
            service,
            f"blockers = [{{ file = {toml(flag)} }}]",
            f"drain.command = {rig.hook('steps', f'touch {flag}')}",
            f"cold.command = {rig.hook('steps')}",
            f"resume.command = {rig.hook('steps')}",
            ALWAYS_DUE,
        )
    )
    (outcome,) = daemon.wait_event("outcome")
    assert outcome["outcome"] == "deferred"
    assert rig.runs("steps") == ["drain", "resume"]


def test_restarts_that_do_not_help_trip_the_breaker_until_resumed(rig):
    service = rig.service("--ballast", 30)
    daemon = rig.daemon(target(service, RESTART, 'signals.memory.limit = "20MiB"', "breaker = 2"))
    daemon.wait_event("breaker")
    daemon.stop()
    daemon.start().wait_for(lambda: gate(daemon) == "breaker", "the breaker to hold")
    assert len(service.lives) == 2

    assert daemon.command("resume", "web").returncode == 0
    daemon.wait_event("breaker", 2)
    assert len(service.lives) == 4


def test_pause_resume_and_now(rig):
    service, watched = rig.service(), rig.service()
    daemon = rig.daemon(
        target(service, RESTART, closed_window(), cooldown="1h")
        + target(watched, RESTART, name="watched", mode="advise")
    )
    daemon.wait_event("found", 2)
    assert stat.S_IMODE((daemon.state_dir / "control.sock").stat().st_mode) == 0o660
    assert daemon.command("pause", "web").stdout == "web: paused\n"
    daemon.stop(signal.SIGKILL)
    assert "no agent is running" in daemon.command("now", "web").stderr
    daemon.start().wait_event("found", 4)

    refused = daemon.command("now", "web", "--force")
    assert (refused.returncode, "pause gate" in refused.stderr) == (1, True)
    daemon.command("resume")
    assert daemon.command("now", "web").returncode == 0
    daemon.wait_event("outcome", outcome="success")
    with pytest.raises(OperationError, match="cooldown"):
        daemon.now("web")
    daemon.now("web", force=True)
    daemon.wait_event("outcome", 2, outcome="success")
    with pytest.raises(OperationError, match="advise mode"):
        daemon.now("watched", force=True)
    unknown = daemon.command("now", "wbe")
    assert (unknown.returncode, "did you mean 'web'" in unknown.stderr) == (2, True)
    assert (len(service.lives), watched.lives) == (2, [])
