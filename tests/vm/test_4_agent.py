"""What touches the whole agent or the whole guest, one after another, and the reboot last."""

import re
import time

import pytest

from tests.vm.system import EAGER, SLEEP

pytestmark = [pytest.mark.vm, pytest.mark.timeout(1800)]

DROP_INS = "/etc/systemd/system/rejuv.service.d"
# Four processes share 20 MiB, and each has rewritten another 10: 60 MiB in all, 120 by RSS.
FORKS = (
    "import os, time; shared = b'x' * (20 << 20); own = bytearray(b'x') * (10 << 20); "
    "os.fork(); os.fork(); own[::4096] = b'y' * 2560; time.sleep(1e6)"
)
PATIENT_HOOK = """
grep ^Cap /proc/self/status > /tmp/hook.capabilities
echo began >> /tmp/hook.runs
until [ -e /tmp/hook.go ]; do sleep 1; done
echo ended >> /tmp/hook.runs
"""


@pytest.fixture(scope="module", autouse=True)
def _targets(system):
    system.run("rm -f /etc/rejuv/conf.d/*")
    for name in ("steady", "patient", "fragile"):
        system.unit(name, SLEEP, "Restart=on-failure")
    system.unit("delayed", SLEEP, "Restart=on-failure", "RestartSec=1d")
    system.unit("signalled", SLEEP, "Restart=always")
    system.unit("forks", f'ExecStart=python3 -IS -c "{FORKS}"')
    system.target("steady", 'mode = "enforce"', 'cooldown = "50m"')
    system.target("patient", EAGER, 'warm = { command = ["sh", "/run/hook.sh"], timeout = "9m" }')
    system.target("signalled", EAGER, 'cold.signal = "TERM"')
    system.target("fragile")
    system.target("delayed")
    system.target("forks", 'cmdline = "os[.]fork"', unit="")
    system.target("host", "host = true", EAGER, 'cold = { reboot = true, timeout = "9m" }', unit="")
    system.write("/run/hook.sh", PATIENT_HOOK)
    system.run("systemctl start steady patient signalled fragile delayed forks")
    system.run("ln -s ../steady.service /etc/systemd/system/multi-user.target.wants")
    system.apply()


def test_the_clock_may_step_an_hour_each_way(system):
    agent, pid = system.agent, system.show("rejuv", "MainPID")
    agent.watching("steady")
    begun = time.monotonic()
    agent.now("steady")
    agent.acted("steady")
    for step in ("+1 hour", "-2 hours", "+1 hour"):
        system.run(f"date -s '{step}'")
        agent.wait_sweeps("steady", 3)
        status = agent.watching("steady")
        assert 0 < status["report"]["age_seconds"] < time.monotonic() - begun + 1
        assert "cooldown" in agent.order("now", "steady")["error"]
    assert [life["ending"] for life in agent.records("lives", "steady")] == ["rejuvenated", None]
    assert system.show("rejuv", "MainPID") == pid


def test_a_new_systemd_ends_no_life(system):
    system.agent.watching("fragile")
    system.run("systemctl daemon-reexec")
    system.agent.wait_sweeps("fragile", 2)
    assert system.agent.status("fragile")["state"] == "watching"
    assert [life["ending"] for life in system.agent.records("lives", "fragile")] == [None]


def test_a_bad_reload_fails_and_leaves_the_agent_as_it_was(system):
    system.target("typo", 'mdoe = "enforce"')
    status, _ = system.guest.call("shell", "systemctl reload rejuv")
    system.run("rm /etc/rejuv/conf.d/typo.toml")
    assert status
    assert "mdoe" in system.agent.status()["reload_problem"]
    assert system.agent.watching("steady")


def test_without_privilege_it_says_what_it_cannot_do(system):
    status = system.agent.watching("signalled")
    assert system.run("uname -r").startswith("6.1.")
    assert list(status["problems"]) == ["fds"]
    system.agent.wait_status("forks", lambda s: s["readings"].get("threads") == 4)
    assert 30 << 20 < system.agent.watching("forks")["readings"]["memory"] < 50 << 20
    system.agent.now("signalled")
    assert "Operation not permitted" in system.agent.acted("signalled")[0]["detail"]


@pytest.fixture(scope="module")
def restarted(system):
    """In the middle of a hook, and from then on without the journal."""
    system.agent.watching("patient")
    system.agent.now("patient", kind="warm")
    system.wait_file("/tmp/hook.runs")
    system.write(f"{DROP_INS}/blind.conf", "[Service]\nSupplementaryGroups=\n")
    system.run("systemctl reload rejuv; systemctl daemon-reload; systemctl restart rejuv")


def test_a_hook_outlives_a_reload_and_a_restart_and_is_not_repeated(system, restarted):
    system.agent.wait_status("patient", state="rejuvenating")
    system.write("/tmp/hook.go", "")
    assert [action["outcome"] for action in system.agent.acted("patient")] == ["success"]
    assert system.read("/tmp/hook.runs").split() == ["began", "ended"]


def test_without_the_journal_it_says_so_and_invents_no_failure(system, restarted):
    agent = system.agent
    status = agent.watching("fragile")
    assert "systemd-journal" in status["problems"]["journal"]
    system.run("systemctl restart fragile")
    pid = agent.wait_status("fragile", lambda s: s["pid"] not in (None, status["pid"]))["pid"]
    system.run(f"kill -KILL {pid}")
    assert [ending for ending, _ in agent.ended("fragile", 2)] == ["stopped", "failed"]


def test_without_the_journal_a_crash_counts_while_systemd_waits_to_restart(system, restarted):
    system.run(f"kill -KILL {system.agent.watching('delayed')['pid']}")
    assert system.agent.ended("delayed") == [("failed", "failed with result signal")]
    assert system.show("delayed", "SubState") == "auto-restart"


def test_a_reboot_that_it_ordered_is_planned_and_its_state_comes_through(system):
    agent = system.agent
    agent.watching("host")
    steady = agent.watching("steady")
    agent.order("pause", "fragile")
    system.run(f"mkdir -p {DROP_INS}; rm -f {DROP_INS}/*; cp /rig/systemd/drop-ins/* {DROP_INS}")
    agent.now("host")
    system.guest.wait_for_boot(2)
    assert agent.wait_status("fragile")["paused"]
    assert [action["outcome"] for action in agent.acted("host")] == ["success"]
    assert agent.ended("host") == [("rejuvenated", "cold rejuvenation")]
    after = agent.watching("steady")
    assert (after["budget_left"], after["failures"]) == (steady["budget_left"], 0)
    assert after["last_action"] == steady["last_action"]
    assert agent.records("lives", "steady")[-2]["ending"] == "stopped"


def test_the_drop_ins_grant_the_agent_the_rest_and_its_hooks_nothing(system):
    agent = system.agent
    system.write("/run/hook.sh", PATIENT_HOOK)
    system.run("rm -f /tmp/hook.*; touch /tmp/hook.go; systemctl start signalled patient forks")
    status = agent.watching("signalled")
    assert (status["problems"], status["readings"]["fds"]) == ({}, 3)
    agent.now("signalled")
    agent.wait_status("signalled", lambda s: s["rejuvenations"]["cold"]["success"])
    agent.watching("patient")
    agent.now("patient", kind="warm")
    held = dict(re.findall(r"(\w+):\s+(\w+)", system.wait_file("/tmp/hook.capabilities")))
    assert [int(held[name], 16) for name in ("CapPrm", "CapEff", "CapAmb")] == [0, 0, 0]
    assert int(held["CapBnd"], 16)
    agent.wait_status("forks", lambda s: 60 << 20 < s["readings"].get("memory", 0) < 80 << 20)
