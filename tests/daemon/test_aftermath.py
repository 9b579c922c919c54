"""Restarts that are slow, late or half done, and what must not follow from them."""

import signal
import sys

from tests.rigs.daemon import fetch, target, toml
from tests.rigs.wait import free_port

ASK_TO_STOP = "kill $REJUV_PID"


def watching(rig, text):
    daemon = rig.daemon(text)
    daemon.wait_for(lambda: all(t["readings"] for t in daemon.status()["targets"]), "readings")
    return daemon


def test_a_slow_shutdown_is_followed_to_its_end_and_awaited_the_next_time(rig):
    service = rig.service("--stop-time", 5)
    cold, old = f"cold.command = {rig.hook('steps', ASK_TO_STOP)}", service.pid
    daemon = watching(rig, target(service, cold, f"resume.command = {rig.hook('steps')}"))
    daemon.now("web")
    daemon.wait_for(lambda: daemon.status("web")["pid"] not in (old, None), "the late exit")
    daemon.wait_for(lambda: daemon.status("web")["state"] == "watching", "its outcome")
    assert daemon.status("web")["last_action"]["seconds"] > 5
    assert rig.runs("steps")[-1] == "resume"

    before, outcomes = len(rig.runs("steps")), len(daemon.events("outcome"))
    daemon.now("web")
    daemon.wait_event("outcome", outcomes + 1)
    assert (len(service.lives), rig.runs("steps")[before:]) == (2, ["cold", "resume"])
    assert daemon.metric("rejuv_rejuvenations_total") == 2
    assert daemon.metric("rejuv_failures_total") == 0


def test_a_server_that_exits_instead_of_replying_has_been_restarted(rig):
    url = f"http://127.0.0.1:{(port := free_port())}"
    daemon = watching(rig, target(rig.service("--port", port), f'cold.http = "{url}/exit"'))
    daemon.now("web")
    assert daemon.wait_event("outcome")[0]["outcome"] == "success"


def test_a_hung_service_is_still_hung_after_a_reload(rig):
    url = f"http://127.0.0.1:{(port := free_port())}"
    service = rig.service("--port", port)
    lines = (f'live = {{ http = "{url}/", timeout = 1, failures = 4 }}', 'cold.signal = "TERM"')
    daemon = rig.daemon(target(service, *lines, mode="advise"))
    daemon.wait_answered("web")
    fetch(f"{url}/hang", b"")
    daemon.wait_event("advice", policy="liveness")
    daemon.reload(target(service, *lines))
    daemon.wait_event("outcome", outcome="success")
    assert len(daemon.events("failure")) == 1


def test_the_agents_own_probe_is_no_look_alike(rig):
    service = rig.service()
    probe = toml([sys.executable, "-c", "import time; time.sleep(1); print(1)", service.pidfile])
    daemon = watching(
        rig,
        f'[targets.web]\ncmdline = {toml(service.pidfile)}\nmode = "enforce"\n'
        f'cold.signal = "TERM"\nsignals.slow.command = {probe}',
    )
    daemon.now("web")
    assert daemon.wait_event("outcome")[0]["outcome"] == "success"


def test_a_pause_of_everything_covers_targets_added_later(rig):
    service = rig.service()
    daemon = rig.daemon("")
    daemon.command("pause")
    daemon.reload(target(service, 'cold.signal = "TERM"', 'policy = "periodic"\nperiod = "1s"'))
    daemon.wait_event("blocked", gate="pause")
    daemon.order("resume", "web")
    daemon.stop()
    made = len(daemon.events("action"))
    assert daemon.start().wait_event("action", made + 1)


def test_an_agent_that_comes_back_in_advise_mode_leaves_the_resume_hook_for_later(rig, tmp_path):
    service, gate = rig.service(), tmp_path / "go"
    wait = f"while [ ! -e {gate} ]; do sleep 0.05; done"
    lines = (
        f"drain.command = {rig.hook('steps', wait)}",
        f"resume.command = {rig.hook('steps')}",
        'cold.signal = "TERM"',
    )
    daemon = watching(rig, target(service, *lines))
    daemon.now("web")
    daemon.wait_for(lambda: rig.runs("steps"), "the drain")
    daemon.stop(signal.SIGKILL)
    gate.touch()

    daemon.configure(target(service, *lines, mode="advise"))
    daemon.start().wait_event("outcome", outcome="interrupted")
    daemon.wait_sweeps(3)
    assert (rig.runs("steps"), daemon.status("web")["left_down"]) == (["drain"], True)
    daemon.reload(target(service, *lines))
    daemon.wait_event("back")
    assert (rig.runs("steps"), service.lives) == (["drain", "resume"], [])
