"""Hooks, readiness, escalation and repair, through the real daemon."""

import json
import signal
import sys

import pytest

from rejuv.store.records import Action, Life
from tests.rigs.daemon import KILL, SERVICE, target, toml
from tests.rigs.server import reply, serving
from tests.rigs.wait import free_port, wait_for


def started(rig, *arguments, **options):
    daemon = rig.daemon(target(*arguments, **options))
    daemon.wait_for(lambda: daemon.status()["targets"][0]["readings"], "a reading")
    return daemon


def test_drain_hook_ready_and_resume_run_in_order_and_downtime_is_measured(rig):
    port = free_port()
    service = rig.service("--port", port, start_delay=1)
    answers = (
        f"{sys.executable} -c 'import socket; socket.create_connection((\"127.0.0.1\", {port}))'"
    )
    daemon = started(
        rig,
        service,
        f"drain.command = {rig.hook('steps')}",
        f"cold.command = {rig.hook('steps', KILL)}",
        f"resume.command = {rig.hook('steps', answers)}",
        f'ready.http = "http://127.0.0.1:{port}/healthz"',
    )
    daemon.now("web")
    daemon.wait_event("outcome", outcome="success")
    assert rig.runs("steps") == ["drain", "cold", "resume"]
    status = daemon.status("web")
    assert (status["pid"], status["left_down"], status["failures"]) == (service.pid, False, 0)
    assert status["last_action"]["seconds"] > 1
    assert status["report"]["downtime_seconds"]["cold"] < 20


def test_context_and_arguments_stay_text(rig, tmp_path):
    service, notes = rig.service(), tmp_path / "notes.json"
    script = (
        "import json, os, sys; json.dump([sys.argv[2], dict(os.environ)], open(sys.argv[1], 'w'))"
    )
    command = toml([sys.executable, "-c", script, notes, "$(touch x); `id`"])
    daemon = started(rig, service, f"warm.command = {command}", name='"a; $(b)"')
    daemon.now("a; $(b)", kind="warm")
    daemon.wait_event("outcome", outcome="success")
    argument, variables = json.loads(notes.read_text())
    assert argument == "$(touch x); `id`"
    assert (variables["REJUV_TARGET"], variables["REJUV_KIND"]) == ("a; $(b)", "warm")
    assert variables["REJUV_PID"] == str(service.pid)


def test_a_slow_hook_stops_no_sweep(rig, tmp_path):
    gate = tmp_path / "go"
    wait = f"while [ ! -e {gate} ]; do sleep 0.05; done; {KILL}"
    leaking = rig.service("--leak", "fds")
    daemon = rig.daemon(
        target(rig.service(), f"cold.command = {rig.hook('cold', wait)}")
        + target(leaking, name="other", mode="advise")
    )
    daemon.wait_event("found", 2)
    daemon.now("web")
    before = daemon.wait_for(lambda: daemon.status("other")["readings"].get("fds"), "a reading")
    daemon.wait_for(lambda: daemon.status("other")["readings"]["fds"] > before + 10, "readings")
    assert daemon.status("web")["state"] == "rejuvenating"
    gate.touch()
    daemon.wait_event("outcome", outcome="success")


def test_not_now_is_no_failure(rig):
    daemon = started(
        rig, rig.service(), f"cold.command = {rig.hook('c', 'exit 75')}", "breaker = 1"
    )
    daemon.now("web")
    daemon.wait_event("outcome", outcome="deferred")
    assert not daemon.status("web")["breaker_tripped"]


def test_a_failed_warm_hook_escalates_without_waiting_for_the_cooldown(rig):
    service = rig.service()
    with serving(reply("no", 500)) as server:
        warm = f'warm.http = "{server.url}/reload?token=hunter2"'
        daemon = started(rig, service, warm, 'cold.signal = "TERM"', cooldown="1h")
        daemon.now("web", kind="warm")
        daemon.wait_event("outcome", kind="cold", outcome="success")
    assert json.loads(server.requests[0][2])["target"] == "web"
    assert [(a.kind, a.outcome) for a in daemon.records(Action)] == [
        ("warm", "failed"),
        ("cold", "success"),
    ]
    assert "hunter2" not in daemon.log.read_text() + json.dumps(daemon.status())


def test_a_warm_hook_that_does_not_help_escalates(rig):
    service = rig.leaking("fds", 10)
    hooks = (f"warm.command = {rig.hook('warm')}", 'cold = { signal = "TERM", downtime = "1s" }')
    daemon = rig.daemon(target(service, "signals.fds.limit = 300", *hooks, cooldown="1h"))
    daemon.wait_event("outcome", timeout=120, kind="cold", outcome="success")
    outcomes = [(event["kind"], event["outcome"]) for event in daemon.events("outcome")]
    assert outcomes == [("warm", "ineffective"), ("cold", "success")]


def test_a_cold_hook_that_works_in_place_counts_when_the_signal_falls(rig):
    url = f"http://127.0.0.1:{(port := free_port())}"
    service = rig.leaking("memory", 3, "--port", port)
    lines = (f'cold.http = "{url}/free"', 'signals.memory.limit = "60MiB"')
    daemon = started(rig, service, *lines)
    assert daemon.wait_event("outcome")[0]["outcome"] == "success"
    assert service.lives == []


def test_stop_works_and_start_fails_so_it_is_retried_and_reported(rig, tmp_path):
    service, tried = rig.service(supervised=False), tmp_path / "tried"
    # The service that the hook starts writes to the hook's output, and ends by itself.
    start = f"{sys.executable} {SERVICE} --pidfile {service.pidfile} --lifetime 30 --shape 1000 &"
    script = f"if [ -e {tried} ]; then {start} else touch {tried}; {KILL}; echo no port; exit 1; fi"
    with serving(reply()) as receiver:
        daemon = rig.daemon(
            target(service, f"cold.command = {rig.hook('cold', script)}", cooldown="1s"),
            top=f'webhooks = [{{ url = "{receiver.url}" }}]',
        )
        daemon.wait_event("found")
        daemon.now("web")
        daemon.wait_event("outcome", outcome="success")
        wait_for(lambda: len(receiver.requests) == 2, "both notices")
    restarted = daemon.status("web")
    assert [(a.policy, a.outcome) for a in daemon.records(Action)] == [
        ("operator", "failed"),
        ("repair", "success"),
    ]
    assert "no port; the target is not serving" in json.loads(receiver.requests[0][2])["text"]
    assert (restarted["state"], restarted["left_down"]) == ("watching", False)
    assert restarted["failures"] == 0


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_an_action_outlives_its_agent_and_is_finished_not_repeated(rig, tmp_path, number):
    gate, service = tmp_path / "go", rig.service()
    wait = f"while [ ! -e {gate} ]; do echo waiting; sleep 0.05; done; {KILL}"
    lines = (f"cold.command = {rig.hook('steps', wait)}", f"resume.command = {rig.hook('steps')}")
    daemon = started(rig, service, *lines)
    daemon.now("web")
    daemon.wait_for(lambda: daemon.records(Action)[0].hook, "the hook to start")
    assert daemon.stop(number) == (0 if number == signal.SIGTERM else -number)

    daemon.start().wait_event("recovering")
    gate.touch()
    daemon.wait_event("outcome", outcome="success")
    assert rig.runs("steps") == ["cold", "resume"]
    assert wait_for(lambda: daemon.records(Life)[0].ending, "the life's end") == "rejuvenated"
    assert len(service.lives) == 1


def test_a_pid_target_follows_its_own_restart_but_no_stranger(rig):
    service = rig.service()
    daemon = rig.daemon(
        f'[targets.web]\npid = {service.pid}\nmode = "enforce"\ncooldown = 0\ncold.signal = "TERM"'
    )
    daemon.wait_event("found")
    daemon.now("web")
    daemon.wait_event("outcome", outcome="success")
    daemon.stop()
    daemon.start().wait_event("found", 2)
    assert daemon.status("web")["pid"] == service.pid

    service.restart()
    daemon.wait_event("missing")
    daemon.wait_sweeps(3)
    assert daemon.status("web")["state"] == "missing"
