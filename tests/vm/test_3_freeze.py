"""While the system's agent is frozen, a user's own agent has the guest to itself."""

import pytest

from tests.vm.system import EAGER, SLEEP, Agent

pytestmark = [pytest.mark.vm, pytest.mark.timeout(1800)]
SIDE_BY_SIDE = True


def test_the_watchdog_brings_a_frozen_agent_back_and_it_learns_what_it_missed(system):
    agent = system.agent
    system.unit("unseen", SLEEP)
    system.target("unseen")
    system.run("systemctl start unseen")
    system.hang_up()
    victim = agent.watching("unseen")["pid"]
    agent.wait(lambda: agent.records("lives", "unseen"), "its life to be stored")
    assert system.show("rejuv", "NRestarts") == "0"
    frozen = int(system.show("rejuv", "MainPID"))
    system.run(f"kill -STOP {frozen}; kill -SEGV {victim}")
    agent.wait(lambda: system.show("rejuv", "MainPID") not in ("0", str(frozen)), "a new agent")
    assert agent.ended("unseen") == [("failed", "killed by SIGSEGV")]
    started, died = (
        int(system.show("unseen", f"ExecMain{event}TimestampMonotonic")) / 1e6
        for event in ("Start", "Exit")
    )
    assert agent.records("lives", "unseen")[0]["age"] == pytest.approx(died - started, abs=2)
    assert "Failed with result 'watchdog'" in agent.log()


def test_a_users_agent_watches_and_restarts_that_users_units(system):
    home = "/home/tenant"
    units = f"{home}/.config/systemd/user"
    system.run("useradd --uid 1500 --create-home tenant")
    system.unit("mine", SLEEP, "Restart=on-failure", folder=units)
    system.write(f"{units}/rejuv.service", system.read("/rig/systemd/rejuv-user.service"))
    system.write(
        f"{home}/.config/rejuv/rejuv.toml",
        f'listen = "127.0.0.1:10747"\ninterval = {system.interval}\n'
        f'[targets.mine]\nunit = "mine"\nuser = true\n{EAGER}',
    )
    systemctl = "runuser -u tenant -- env XDG_RUNTIME_DIR=/run/user/1500 systemctl --user"
    system.run(f"chown -R tenant: {home}; systemctl start user@1500; {systemctl} start mine rejuv")
    agent = Agent(system.guest, f"{home}/.local/state/rejuv", "_UID=1500")
    status = agent.watching("mine")
    assert (status["problems"], "fds" in status["readings"]) == ({}, True)
    system.run(f"kill -SEGV {status['pid']}")
    agent.wait_status("mine", lambda s: s["pid"] not in (None, status["pid"]))
    agent.now("mine")
    assert agent.acted("mine")[0]["outcome"] == "success"
    system.run(f"{systemctl} stop mine")
    assert [ending for ending, _ in agent.ended("mine", 3)] == ["failed", "rejuvenated", "stopped"]
    assert "Traceback" not in agent.log()
    system.run("systemctl stop user@1500")
