"""Starting, reloading, notices, and a store in trouble."""

import json
import re
import resource
import signal
import subprocess

from rejuv.store.records import Action, Life
from tests.rigs.daemon import REJUV, rejuv, target, toml
from tests.rigs.server import reply, serving
from tests.rigs.wait import wait_for

RESTART = 'cold.signal = "TERM"'
ALWAYS_DUE = 'policy = "periodic"\nperiod = "300ms"'


def names(daemon):
    return sorted(found["name"] for found in daemon.status()["targets"])


def test_a_reload_changes_targets_and_a_bad_one_changes_nothing(rig):
    service = rig.service()
    first, second = (target(service, name=name, mode="advise") for name in "ab")
    daemon = rig.daemon(first + second)
    daemon.wait_event("found", 2)

    daemon.reload(first + "colldown = 1")
    assert "did you mean 'cooldown'" in daemon.status()["reload_problem"]
    assert names(daemon) == ["a", "b"]

    (drop_ins := daemon.config.with_name("conf.d")).mkdir()
    (drop_ins / "c.toml").write_text(target(service, name="c", mode="advise"))
    daemon.reload(first + "signals.fds.limit = 99")
    daemon.wait_event("found", 4)
    assert (names(daemon), daemon.status()["reload_problem"]) == (["a", "c"], None)
    assert daemon.metric("rejuv_failures_total", target="b") is None
    assert len(daemon.records(Life, "a")) == 1


def test_a_reload_to_advise_mode_stops_an_action_that_is_still_draining(rig, tmp_path):
    gate, service = tmp_path / "go", rig.service()
    drain = f"drain.command = {rig.hook('drain', f'while [ ! -e {gate} ]; do sleep 0.05; done')}"
    daemon = rig.daemon(target(service, ALWAYS_DUE, RESTART, drain))
    daemon.wait_for(lambda: rig.runs("drain"), "the drain")
    daemon.reload(target(service, ALWAYS_DUE, RESTART, drain, mode="advise"))
    gate.touch()
    daemon.wait_event("advice")
    assert ([a.outcome for a in daemon.records(Action)], service.lives) == (["deferred"], [])


def test_a_second_agent_on_the_same_folder_or_port_is_refused(rig):
    daemon = rig.daemon("")
    second = rejuv("run", "-c", daemon.config)
    assert (second.returncode, "another agent is already running" in second.stderr) == (1, True)
    other = rig.folder / "other.toml"
    other.write_text(f'listen = "127.0.0.1:{daemon.port}"\nstate_dir = "elsewhere"')
    third = rejuv("run", "-c", other)
    assert (third.returncode, third.stderr.count("\n")) == (1, 1)
    assert "listen: cannot listen on" in third.stderr
    assert daemon.status()["pid"] == daemon.process.pid


def test_the_plain_log_keeps_a_targets_text_on_one_line(rig):
    daemon = rig.daemon('[targets.web]\npidfile = "/no\\nERROR such\\u001b[2J"', start=False)
    command = [*REJUV, "run", "-c", daemon.config]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        line = next(line for line in process.stderr if "web" in line)
        process.terminate()
        process.communicate()
    assert re.match(r"[\d: -]+ WARNING web: not found.*/no\\nERROR such\\x1b", line)
    assert process.returncode == 0


def test_notices_are_retried_filtered_and_keep_secrets(rig):
    statuses = iter([503])
    service = rig.service()
    with (
        serving(lambda handler: reply(status=next(statuses, 200))(handler)) as flaky,
        serving(reply(status=403)) as refusing,
    ):
        secret_url = refusing.url.replace("//", "//me:hunter2@") + "/hunter2"
        daemon = rig.daemon(
            target(service, ALWAYS_DUE, mode="advise"),
            top=f"""webhooks = [
                {{ url = "{flaky.url}", headers.Authorization = "Bearer hunter2" }},
                {{ url = "{secret_url}", events = ["failure"] }},
            ]""",
        )
        daemon.wait_event("advice")
        service.supervised = False
        service.process.kill()
        wait_for(lambda: len(flaky.requests) == 3, "a retry and two notices")
        daemon.wait_for(lambda: daemon.status()["notices_dropped"], "the refused notice")
    events = [json.loads(body)["event"] for *_, body in flaky.requests]
    assert (events, len(refusing.requests)) == (["advice", "advice", "failure"], 1)
    assert flaky.requests[0][1]["Authorization"] == "Bearer hunter2"
    assert "hunter2" not in daemon.log.read_text() + json.dumps(daemon.status())


def test_when_nothing_can_be_written_it_watches_says_so_and_does_not_act(rig, tmp_path):
    flag, service = tmp_path / "hold", rig.service(supervised=False)
    flag.touch()
    blocker = f"blockers = [{{ file = {toml(flag)} }}]"
    daemon = rig.daemon(target(service, ALWAYS_DUE, RESTART, blocker))
    daemon.wait_event("blocked")

    # No file may grow, or be written at all: to the agent, a full disk.
    unlimited = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (0, unlimited[1]))
    service.process.kill()
    daemon.wait_for(lambda: daemon.status()["store_problem"], "the complaint")
    service.start()
    service.supervised = True
    flag.unlink()
    daemon.wait_for(lambda: (daemon.status("web")["due"] or {}).get("gate") == "store", "the gate")
    daemon.wait_sweeps(5)
    assert len(service.lives) == 1

    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, unlimited)
    daemon.wait_event("outcome", outcome="success")
    assert daemon.status()["store_problem"] is None
    assert daemon.records(Life)[0].ending == "failed"


def test_a_corrupt_store_is_set_aside_and_reported(rig):
    daemon = rig.daemon(target(rig.service(), mode="advise"))
    daemon.wait_event("found")
    daemon.stop(signal.SIGTERM)
    store = daemon.state_dir / "rejuv.db"
    damaged = store.read_bytes()[:4096] + b"\xff" * 20_000
    store.write_bytes(damaged)

    daemon.start().wait_event("found", 2)
    (aside,) = daemon.state_dir.glob("rejuv.db.corrupt-*[0-9a-f]")
    assert aside.read_bytes() == damaged
    assert daemon.status()["stores_set_aside"] == [str(aside)]
    assert daemon.messages("the store is corrupt")
    assert daemon.wait_for(lambda: daemon.records(Life), "a life in the new store")
