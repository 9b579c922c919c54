"""A first installation of the package."""

import re

import pytest

from tests.rigs import manual
from tests.vm.system import SLEEP

pytestmark = [pytest.mark.vm, pytest.mark.timeout(1800)]
SIDE_BY_SIDE = True


def test_the_documented_command_leaves_an_enabled_agent_that_root_can_ask(system):
    assert "sudo rejuv status" in system.installed
    assert system.show("rejuv", "UnitFileState") == "enabled"
    assert "0 enforced" in system.show("rejuv", "StatusText")
    assert system.first_status
    assert system.run("stat -c '%a %U:%G' /var/lib/rejuv/control.sock") == "660 rejuv:rejuv"


def test_the_agent_has_no_privilege(system):
    pid = system.show("rejuv", "MainPID")
    assert system.run(f"stat -c %U /proc/{pid}") == "rejuv"
    assert re.search(r"CapBnd:\s+0+\n", system.read(f"/proc/{pid}/status"))


def test_the_unit_verifies_in_silence(system):
    assert system.run("systemd-analyze verify --man=no rejuv.service") == ""


def test_the_unit_is_little_exposed(system):
    verdict = system.run("systemd-analyze security rejuv.service")
    assert float(re.search(r"exposure level for rejuv.service: ([\d.]+)", verdict)[1]) <= 2.5


def test_it_finds_a_leak_that_nobody_configured_and_one_edit_enforces_it(system):
    agent, name = system.agent, "services/weeping.service"
    leak = f"/rig/tests/vm/leak.py {250 * system.interval} /run/weeping.ran"
    system.unit("weeping", f"ExecStart=python3 -IS {leak}", "MemoryMax=100M")
    system.unit("asleep", SLEEP, "MemoryMax=10M")
    system.unit("done", "Type=oneshot", "RemainAfterExit=yes", "ExecStart=true")
    # As installed, but for the pace.
    system.configure(system.first_config)
    # Left to start on demand, polkit may take longer here than D-Bus waits.
    system.run("touch /run/weeping.ran.go; systemctl start polkit weeping asleep done")
    system.hang_up()

    def follow(commands):
        return system.run("\n".join(commands).replace("sudo ", "").replace("nginx", "weeping"))

    def is_aging(status):
        return any(signal["verdict"] == "aging" for signal in status["report"]["signals"])

    agent.wait_status(name, is_aging, state="watching")
    assert re.findall(r"services/\S+", system.run("rejuv status"))[0] == name
    others = {target["name"]: target for target in agent.status()["targets"]}
    pid = others.pop(name)["pid"]
    assert {"services/asleep.service", "services/systemd-journald.service"} <= others.keys()
    assert not {"services/done.service", "services/rejuv.service"} & others.keys()
    for other in others.values():
        assert (other["mode"], other["due"], sum(other["advice"].values())) == ("advise", None, 0)

    assert "weeping" in follow(manual.commands("docs/start.md", "See what is aging"))

    edit = manual.recipe("docs/enforce.md", "Enforce one service").replace("nginx", "weeping")
    system.configure(system.first_config + edit)
    assert "polkit rule" in system.run("rejuv status")
    follow(manual.commands("docs/enforce.md", "Enforce one service"))
    agent.wait_status(name, is_aging, mode="enforce", pid=pid)
    assert "polkit" not in system.run("rejuv status")
    follow(manual.commands("docs/enforce.md", "Try one restart"))
    (action,) = agent.acted(name)
    assert action["outcome"] == "success", action["detail"]
    pause, resume = manual.commands("docs/enforce.md", "Make it stop")
    for command, paused in ((pause, True), (resume, False)):
        follow([command])
        agent.wait_status(name, paused=paused)
    system.configure()
    system.hang_up()
    system.run("systemctl stop weeping asleep done")
