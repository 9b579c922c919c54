"""podman-4.3.jsonl is what Podman 4.3.1 answered in the guest, less the fields that go unread."""

import json
from pathlib import Path

import pytest

from rejuv.sense.containers.engine import unix_time
from rejuv.sense.machine import Machine

RECORDED = {
    record["case"]: record
    for record in map(
        json.loads, Path(__file__).with_name("podman-4.3.jsonl").read_text().splitlines()
    )
}
STOPPED = "stopped or restarted through its engine"
OOM = "killed for want of memory"
UNSURE = "killed by SIGKILL, perhaps while being stopped"


@pytest.mark.parametrize(
    ("case", "failed", "detail"),
    [
        ("stopped", False, "exit status 0"),
        ("stubborn", False, UNSURE),
        ("killed", False, STOPPED),
        ("restarted", False, STOPPED),
        # It had been sent SIGHUP a while before.
        ("crashed", True, "exit status 3"),
        ("revived", True, "exit status 3"),
        ("oom", False, UNSURE),
        ("oom-revived", True, "killed by SIGKILL"),
    ],
)
def test_what_podman_alone_says(engine, case, failed, detail):
    record = RECORDED[case]
    container = engine.containers[case] = record["after"]
    engine.events[container["Id"]] = record["events"]
    locator = engine.locator(case)
    found = locator.exit_of(f"{container['Id']}@{unix_time(record['started']):.6f}")
    assert (found.failed, found.detail, locator.may_start()) == (failed, detail, False)


def event(action, at, **attributes):
    return {"Action": action, "timeNano": int(at * 1e9), "Actor": {"Attributes": attributes}}


def test_the_kernels_count_shows_the_oom_kill_that_podman_misses(engine, monkeypatch):
    container = engine.run("web")
    monkeypatch.setattr(Machine, "oom_kills", lambda _: 7)
    instance = engine.locator("web").find()
    assert instance.read()
    engine.stop("web")
    at = unix_time(container["State"]["StartedAt"]) + 1
    died = event("die", at, containerExitCode="137")
    engine.events[container["Id"]] = [died, event("restart", at + 1)]
    assert instance.exit().detail == "killed by SIGKILL"
    monkeypatch.setattr(Machine, "oom_kills", lambda _: 8)
    assert instance.exit()[:2] == (True, OOM)
    instance.close()


@pytest.mark.parametrize(
    ("events", "state", "failed", "detail"),
    [
        ([("kill", 40, "15"), ("kill", 99, "9"), ("die", 100, "137")], {}, False, STOPPED),
        ([("kill", 99, "1"), ("die", 100, "139")], {}, True, "killed by SIGSEGV"),
        ([("oom", 99, ""), ("die", 100, "137")], {}, True, OOM),
        ([("die", 100, "137"), ("oom", 101, "")], {}, True, OOM),
        # A worker was killed long before.
        ([("oom", 9, ""), ("die", 100, "1")], {"OOMKilled": True}, True, "exit status 1"),
        ([("die", 100, "1"), ("start", 101, ""), ("kill", 102, "15")], {}, True, "exit status 1"),
        ([], {"ExitCode": 137, "OOMKilled": True}, True, OOM),
        ([], {"ExitCode": 137}, False, UNSURE),
    ],
)
def test_what_docker_says(engine, events, state, failed, detail):
    container = engine.run("web")
    locator = engine.locator("web")
    identity, started = locator.find().identity, unix_time(container["State"]["StartedAt"])
    engine.stop("web", **state)
    engine.events[container["Id"]] = [
        event(action, started + at, **{"exitCode" if action == "die" else "signal": number})
        for action, at, number in events
    ]
    assert (locator.exit_of(identity)[:2], locator.may_start()) == ((failed, detail), failed)
