import re

import pytest

pytestmark = [pytest.mark.vm, pytest.mark.timeout(1800)]
SIDE_BY_SIDE = True


def test_the_documented_command_leaves_an_enabled_agent_that_root_can_ask(system):
    assert "rejuv is running" in system.installed
    assert system.show("rejuv", "UnitFileState") == "enabled"
    assert "0 targets" in system.show("rejuv", "StatusText")
    assert system.first_status
    assert system.run("stat -c '%a %U:%G' /var/lib/rejuv/control.sock") == "660 rejuv:rejuv"


def test_the_agent_has_no_privilege(system):
    pid = system.show("rejuv", "MainPID")
    assert system.run(f"stat -c %U /proc/{pid}") == "rejuv"
    assert re.search(r"CapBnd:\s+0+\n", system.read(f"/proc/{pid}/status"))


def test_the_unit_verifies_in_silence(system):
    assert system.run("systemd-analyze verify /etc/systemd/system/rejuv.service") == ""


def test_the_unit_is_little_exposed(system):
    verdict = system.run("systemd-analyze security rejuv.service")
    assert float(re.search(r"exposure level for rejuv.service: ([\d.]+)", verdict)[1]) <= 2.5
