"""The real agent leaves a lead with each rejuvenation, and no dump holds one up."""

import json
import re

import pytest

from rejuv.store.records import Life
from tests.diagnosis.driven import SERVICES, java_service
from tests.rigs import daemon as daemon_rig
from tests.rigs import manual
from tests.rigs.daemon import fetch, target, toml
from tests.rigs.fetch import pypi


def leaking(rig, leak, rate, **options):
    arguments = (leak, "--folder", rig.folder, "--rate", rate)
    return rig.service(*arguments, script=SERVICES / "leak.py", **options)


def served(rig):
    return f"signals.requests.command = {toml(['cat', rig.folder / 'served'])}"


def diagnosis(daemon):
    done = daemon.command("diagnose", "web", "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_a_rejuvenation_leaves_its_lead_and_the_dump_comes_after_the_drain(rig):
    service = leaking(rig, "deleted", 20)
    first = service.pid
    hooks = [f"drain.command = {rig.hook('steps')}", "diagnose.timeout = 60"]
    hooks += [f"diagnose.command = {rig.hook('steps', 'kill -0 $REJUV_PID && echo $REJUV_PID')}"]
    hooks += [f"cold.command = {rig.hook('steps', 'kill $REJUV_PID')}"]
    daemon = rig.daemon(target(service, "signals.fds.limit = 5000", *hooks), interval="100ms")
    daemon.wait_for(lambda: any(life.finding for life in daemon.records(Life)), "a first line")
    daemon.now("web")
    daemon.wait_event("outcome")
    assert rig.runs("steps") == ["drain", "dump", "cold"]
    line = daemon.records(Life)[0].finding
    assert re.fullmatch(r"descriptors: \+\d+ deleted files", line)
    assert daemon.events("finding")[0]["message"] == f"finding: {line}"
    assert daemon.status("web")["finding"] == line
    for page in map(fetch, (daemon.url, f"{daemon.url}/?target=web")):
        assert line in page
        assert "spool" not in page
    daemon.stop()
    assert line in " ".join(daemon.command("history").stdout.split())

    found = diagnosis(daemon)
    assert (found["first_line"], found["notes"]) == (line, [])
    assert list(found["leads"][0]["places"]) == [f"in {rig.folder}/spool"]
    with open(found["dump_output"]) as output:  # noqa: PTH123
        assert output.read() == f"{first}\n"


def test_advice_leaves_a_lead_and_runs_nothing_and_a_healthy_target_is_not_looked_at(rig):
    dump = f"diagnose.command = {rig.hook('dumps')}"
    web = target(leaking(rig, "sockets", 20), "signals.fds.limit = 320", dump, mode="advise")
    daemon = rig.daemon(web + target(rig.service(), name="calm", mode="advise"), interval="100ms")
    daemon.wait_event("finding")
    assert diagnosis(daemon)["leads"][0]["what"] == "sockets in CLOSE_WAIT"
    assert daemon.events("advice")
    assert not rig.runs("dumps")
    assert [path.name[:3] for path in (daemon.state_dir / "diagnosis").iterdir()] == ["web"]
    assert daemon.command("diagnose", "calm").stdout.startswith("calm: nothing stands out")


@pytest.mark.parametrize(
    ("script", "note"),
    [
        ("trap '' TERM; sleep 600", "the dump failed: sh did not finish within"),
        pytest.param("yes", "the dump failed: sh printed more than", marks=pytest.mark.slow),
        pytest.param("exit 75", "the dump failed: sh ended with", marks=pytest.mark.slow),
    ],
)
def test_a_bad_dump_leaves_the_restart_ahead_of_the_limit(rig, script, note):
    """Its timeout is far longer than the service has left."""
    service = leaking(rig, "deleted", 20)
    swaps = {
        "/run/web.pid": service.pidfile,
        '["/usr/local/bin/dump-web"]': toml(["sh", "-c", script]),
        '"30s"': '"10m"',
    }
    recipe = manual.recipe("docs/diagnose.md", "Your own dump", swaps)
    stop = f"ls /proc/$REJUV_PID/fd | wc -l > {rig.folder}/fds; kill $REJUV_PID"
    recipe = recipe.replace('cold.signal = "TERM"', f"cold.command = {rig.hook('cold', stop)}")
    daemon = rig.daemon(f"{recipe}\ncooldown = 0\nsignals.fds.limit = 400", interval="100ms")
    daemon.wait_event("outcome")
    assert int((rig.folder / "fds").read_text()) < 400
    assert not daemon.events("failure")
    daemon.wait_for(lambda: daemon.messages(note), "the note")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "note", "full_before"),
    [
        ("32m", "the dump failed", False),
        ("4m", "the dump was skipped", False),
        ("32m", "the dump was skipped", True),
    ],
)
def test_a_dump_that_fills_the_disk_or_finds_it_full_stops_no_restart(
    rig, monkeypatch, size, note, full_before
):
    service = leaking(rig, "deleted", 20)
    state = rig.folder / "agent0/state"
    state.mkdir(parents=True)
    mount = f'mount -t tmpfs -o size={size} none "$0" && exec "$@"'
    small_disk = ("unshare", "--map-root-user", "--mount", "sh", "-c", mount, state)
    monkeypatch.setattr(daemon_rig, "REJUV", (*small_disk, *daemon_rig.REJUV))
    fill = f"cat /dev/zero > {state}/core"
    dump = f"diagnose.command = {toml(['sh', '-c', fill])}"
    if full_before:
        once = toml(["sh", "-c", f"mkdir {rig.folder}/once && {fill}; true"])
        dump += f"\nblockers = [{{ command = {once} }}]"
    daemon = rig.daemon(target(service, "signals.fds.limit = 600", dump, 'cold.signal = "TERM"'))
    assert daemon.wait_event("outcome")[0]["outcome"] == "success"
    assert not daemon.events("failure")
    assert daemon.messages(note)
    assert daemon.messages("finding: descriptors: +")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("leak", "rate", "limit", "line"),
    [
        ("sockets", 20, "fds.limit = 600", r"descriptors: \+\d+ sockets in CLOSE_WAIT"),
        ("deleted", 20, "fds.limit = 600", r"descriptors: \+\d+ deleted files"),
        ("threads", 10, "threads.limit = 250", r"threads: \+\d+ named retry-N"),
        ("threads", 20, "memory.limit = '84MiB'", r"threads: \+\d+ named retry-N"),
        ("zombies", 10, "threads.limit = 250", r"children: \+\d+ zombies of convert"),
        ("worker", 5, "memory.limit = '200MiB'", r"memory: .* in one of 3 worker workers"),
        ("multidict", 1000, "memory.limit = '140MiB'", r"memory: .* about [\d.]+ KiB a request"),
    ],
)
def test_each_leak_is_first_after_the_agents_own_rejuvenation(rig, leak, rate, limit, line):
    service = leaking(rig, leak, rate, environment={"PYTHONPATH": str(pypi("multidict==6.3.1"))})
    daemon = rig.daemon(target(service, f"signals.{limit}", served(rig), 'cold.signal = "TERM"'))
    daemon.wait_event("outcome", timeout=120)
    daemon.stop()
    print(report := daemon.command("diagnose", "web").stdout)
    assert re.match(f"web: {line}", report)


@pytest.mark.slow
def test_a_jvms_class_is_first_after_the_agents_own_rejuvenation(rig, jcmd):
    command = list(map(str, java_service()))
    (script := rig.folder / "jvm.py").write_text(
        f"import os, sys; os.execvp('java', [*{command!r}, sys.argv[2]])"
    )
    service = rig.service(script=script)
    recipe = manual.recipe(
        "docs/diagnose.md", "Asking the runtime", {"/run/web.pid": service.pidfile}
    )
    daemon = rig.daemon(f"{recipe}\ncooldown = 0")
    daemon.wait_event("outcome", timeout=180)
    daemon.stop()
    print(report := daemon.command("diagnose", "web").stdout)
    assert re.match(r"web: heap: \+[\d,]+ instances of Leak\$Session", report)
    assert not daemon.events("failure")
