"""Real processes that linger, hand over, leave children behind, or only look like the target."""

import os
import signal
import subprocess
import sys

import pytest

from rejuv.sense.instance import NotFoundError
from rejuv.sense.machine import Machine
from rejuv.sense.procfs import Procfs
from rejuv.sense.selectors import CmdlineLocator
from rejuv.store.records import Life
from tests.rigs.daemon import target, toml
from tests.rigs.server import reply, serving
from tests.rigs.wait import wait_for

TERM = 'cold.signal = "TERM"'
# The child holds the memory, and outlives the parent that the pidfile names.
WRAPPER = """
import os, sys, time
supervisor = os.getppid()
if os.fork() == 0:
    held = b"x" * (40 << 20)
    open(sys.argv[2] + ".new", "w").write(str(os.getppid()))
    os.rename(sys.argv[2] + ".new", sys.argv[2])
    while os.path.exists(sys.argv[2]) and os.path.exists(f"/proc/{supervisor}"):
        time.sleep(0.1)
    os._exit(0)
os.wait()
"""
# Its page tables take a while to free, and until then it is neither alive nor a zombie.
SLOW_TO_DIE = """
import mmap, os, sys, time
block = mmap.mmap(-1, 1 << 30, flags=mmap.MAP_PRIVATE, prot=mmap.PROT_READ)
block.madvise(mmap.MADV_NOHUGEPAGE)
block[:: mmap.PAGESIZE]
open(sys.argv[2] + ".new", "w").write(str(os.getpid()))
os.rename(sys.argv[2] + ".new", sys.argv[2])
time.sleep(600)
"""


def script(rig, text):
    (path := rig.folder / "script.py").write_text(text)
    return rig.service(script=path)


def watching(rig, text, **options):
    daemon = rig.daemon(text, **options)
    daemon.wait_for(lambda: "memory" in daemon.status("web")["readings"], "readings")
    return daemon


def test_one_crash_is_one_failure(rig):
    service = script(rig, SLOW_TO_DIE)
    daemon = watching(rig, target(service, mode="advise"), interval="20ms")
    for _ in range(3):
        service.restart(signal.SIGKILL)
        daemon.wait_for(lambda: daemon.status("web")["pid"] == service.pid, "the successor")
    assert [life.ending for life in daemon.records(Life)] == ["failed"] * 3 + [None]


def test_a_warm_signal_that_kills_the_service_has_failed(rig):
    service = rig.service(start_delay=0.5)
    daemon = watching(rig, target(service, TERM, 'warm.signal = "USR1"'))
    daemon.now("web", kind="warm")
    (outcome,) = daemon.wait_event("outcome", outcome="failed")
    assert "the warm hook ended the service" in outcome["message"]
    assert daemon.status("web")["failures"] == 0


def test_a_child_that_is_left_holding_the_memory_makes_the_restart_ineffective(rig):
    service = script(rig, WRAPPER)
    try:
        daemon = watching(rig, target(service, TERM, "cold.timeout = 3", "ready.timeout = 60"))
        daemon.wait_for(lambda: daemon.status("web")["readings"]["memory"] > 40 << 20, "the child")
        daemon.now("web")
        (outcome,) = daemon.wait_event("outcome")
    finally:
        wait_for(service.is_up, "the last start")
        service.stop()
        service.pidfile.unlink()
    assert outcome["outcome"] == "ineffective"
    assert "old processes are still running" in outcome["message"]


def test_the_pidfile_is_followed_while_the_old_master_lingers(rig):
    old, new = rig.service(), rig.service()
    daemon = watching(rig, target(old, TERM))
    old.pidfile.write_text(str(new.pid))
    assert f"replaced by PID {new.pid}" in daemon.wait_event("stopped")[0]["message"]
    daemon.wait_for(lambda: daemon.status("web")["pid"] == new.pid, "the new master")
    assert old.lives == []


def test_a_second_match_is_reported_while_the_first_lives(rig, tmp_path):
    tag = str(tmp_path / "tag")
    rig.service("--usage", tag)
    daemon = watching(rig, f"[targets.web]\ncmdline = {toml(tag)}")
    second = rig.service("--usage", tag)
    assert "ambiguous" in daemon.wait_event("unreadable", signal="selector")[0]["message"]
    second.stop()
    daemon.wait_event("readable", signal="selector")


@pytest.mark.parametrize(("then", "differs"), [("serve-13", False), ("check", True)])
def test_a_successor_that_was_started_differently_is_marked(tmp_path, then, differs):
    locator = CmdlineLocator(Machine(), str(tmp_path))

    def found(role):
        command = [sys.executable, "-Sc", "print(flush=True); input()", tmp_path, role]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
            process.stdout.readline()
            identity = str(Procfs().identify(process.pid))
            try:
                return wait_for(lambda: _find(locator, identity), "it to be found")
            finally:
                process.kill()

    assert (found("serve-12").looks_different, found(then).looks_different) == (False, differs)


def _find(locator, identity):
    try:
        found = locator.find()
    except NotFoundError:
        return None
    return found if found.identity == identity else None


def test_an_exit_whose_cause_is_unknown_is_recorded_as_such(rig, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import os\ndel os.pidfd_open")
    service = rig.service(supervised=False)
    daemon = rig.daemon(target(service, mode="advise"), start=False)
    daemon.start(env=os.environ | {"PYTHONPATH": str(tmp_path)})
    daemon.wait_for(lambda: daemon.status("web")["readings"], "readings")
    # Stopped, so that it cannot read the status from the zombie.
    daemon.process.send_signal(signal.SIGSTOP)
    service.stop()
    service.pidfile.unlink()
    daemon.process.send_signal(signal.SIGCONT)
    assert "presumed" in daemon.wait_event("failure")[0]["message"]
    assert daemon.records(Life)[0].cause_unknown


def test_a_remote_target_is_not_judged_on_its_old_instances(rig):
    used, asked = ["95"], []

    def respond(handler):
        asked.append(used[0])
        reply(used[0])(handler)

    with serving(respond) as server:
        daemon = rig.daemon(
            '[targets.web]\nmode = "enforce"\npolicy = "threshold"\ncooldown = 0\n'
            f"cold.command = {rig.hook('rollout')}\n"
            f'signals.memory = {{ http = "{server.url}", limit = 1000, threshold = 90 }}'
        )
        daemon.wait_event("action")
        before = len(asked)
        daemon.wait_for(lambda: len(asked) > before + 10, "readings of the old instances")
        assert (daemon.status("web")["state"], daemon.events("outcome")) == ("rejuvenating", [])
        used[0] = "40"
        assert daemon.wait_event("outcome")[0]["outcome"] == "success"
    assert rig.runs("rollout") == ["cold"]
