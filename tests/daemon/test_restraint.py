"""Attempts that are put off, and probes that mislead, must not make things worse."""

import json
import shutil

from rejuv.store.records import Action, Life
from tests.rigs.daemon import target, toml
from tests.rigs.wait import free_port


def watching(rig, text):
    daemon = rig.daemon(text)
    daemon.wait_for(lambda: daemon.status("web")["readings"], "readings")
    return daemon


def test_a_repair_that_is_put_off_does_not_resume_an_unready_replica(rig, tmp_path):
    ready, tried = tmp_path / "ready", tmp_path / "tried"
    once = f"test -e {tried} && exit 75; touch {tried}; kill $REJUV_PID"
    # A NUL in what the probe prints goes into the repair's reason, and so its environment.
    probe = toml(["sh", "-c", f"printf 'no\\000'; test -e {ready}"])
    lines = (
        f"drain.command = {rig.hook('steps')}",
        f"cold.command = {rig.hook('steps', once)}",
        f"resume.command = {rig.hook('steps')}",
        f"ready = {{ command = {probe}, timeout = 0.5 }}",
        "budget.count = 2",
    )
    daemon = watching(rig, target(rig.service(), *lines))
    daemon.now("web")
    daemon.wait_event("outcome", outcome="deferred")
    daemon.wait_sweeps(3)
    steps = rig.runs("steps")
    assert (steps.count("cold"), "resume" in steps) == (2, False)
    assert daemon.status("web")["left_down"]
    ready.touch()
    daemon.wait_event("back")
    assert rig.runs("steps")[len(steps) :] == ["resume"]


def test_a_mistyped_liveness_probe_restarts_nothing(rig):
    service = rig.service("--port", port := free_port())

    def asking(port):
        probe = f'live = {{ http = "http://127.0.0.1:{port}/", failures = 2 }}'
        return target(service, probe, 'cold.signal = "TERM"')

    daemon = watching(rig, asking(port))
    daemon.wait_for(lambda: any(life.answered for life in daemon.records(Life)), "an answer")
    daemon.reload(asking(free_port()))
    daemon.wait_sweeps(8)
    assert (daemon.records(Action), daemon.status("web")["failures"]) == ([], 0)


def test_an_exit_after_a_failed_hook_is_reported(rig):
    service = rig.service(supervised=False)
    daemon = watching(rig, target(service, 'cold.command = ["false"]', "budget.count = 1"))
    daemon.now("web")
    daemon.wait_event("outcome", outcome="failed")
    service.process.terminate()
    assert daemon.wait_event("left-down")[0]["level"] == "error"


def test_check_names_a_probe_or_blocker_that_cannot_work(rig):
    lines = (
        f'ready.http = "http://127.0.0.1:{free_port()}/"',
        'live.command = ["/no/such"]',
        'blockers = [{ command = ["/no/such"] }]',
    )
    daemon = rig.daemon(target(rig.service(), 'cold.signal = "TERM"', *lines), start=False)
    done = daemon.command("check", "--json")
    (preview,) = json.loads(done.stdout)["targets"]
    faulty = [hook["name"] for hook in preview["hooks"] if hook["problem"]]
    assert (done.returncode, faulty) == (1, ["ready", "live", "blockers[0]"])


def test_a_liveness_probe_that_cannot_be_run_restarts_nothing(rig, tmp_path):
    probe = tmp_path / "probe"
    probe.symlink_to(shutil.which("true"))
    lines = (f"live = {{ command = {toml([probe])}, failures = 2 }}", 'cold.signal = "TERM"')
    service = rig.service()
    daemon = watching(rig, target(service, *lines))
    daemon.wait_for(lambda: any(life.answered for life in daemon.records(Life)), "an answer")
    probe.unlink()
    assert "cannot run" in daemon.wait_event("unreadable", signal="live")[0]["message"]
    daemon.wait_sweeps(5)
    assert (service.lives, daemon.events("failure")) == ([], [])
