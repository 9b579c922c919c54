"""The main job again, after a boot with version 1 cgroups, as RHEL 8 and Ubuntu 20.04 have."""

import pytest

from tests.vm.docker import MIB, Docker, leak
from tests.vm.system import SLEEP

pytestmark = [pytest.mark.vm, pytest.mark.slow, pytest.mark.timeout(1800)]
SIDE_BY_SIDE = True

# QEMU gives the same kernel options at every boot, and systemd takes these in their place.
INIT = """#!/bin/sh
export SYSTEMD_PROC_CMDLINE="quiet systemd.unit=multi-user.target systemd.unified_cgroup_hierarchy=0"
exec /lib/systemd/systemd
"""  # noqa: E501


@pytest.fixture(scope="module", autouse=True)
def _booted(system):
    system.run("rm -f /etc/rejuv/conf.d/* /sbin/init")
    system.write("/sbin/init", INIT)
    for name, mode in (("leak1", "enforce"), ("oom1", "advise")):
        leaks = f"ExecStart=python3 -IS /rig/tests/vm/leak.py {40 * system.interval} /run/%N.ran"
        system.unit(name, leaks, "MemoryMax=100M", "Restart=on-failure")
        system.target(name, f'mode = "{mode}"')
    system.unit("stopped1", SLEEP)
    system.target("stopped1", 'mode = "enforce"')
    system.target("box1", 'container = "box1"', 'mode = "enforce"', unit="")
    boots = len(set(system.guest.boots))
    system.run("chmod +x /sbin/init; systemctl --no-block reboot")
    system.guest.wait_for_boot(boots + 1)
    assert system.run("stat -f -c %T /sys/fs/cgroup/memory") == "cgroupfs"
    system.docker = Docker(system)
    system.run("systemctl start rejuv leak1 oom1 stopped1")
    system.apply()
    yield
    system.docker.close()
    system.run("systemctl stop docker.socket docker containerd")


def is_rejuvenated_in_time(agent, name):
    (action,) = agent.acted(name)
    assert (action["kind"], action["signal"], action["outcome"]) == ("cold", "memory", "success")
    assert agent.ended(name) == [("rejuvenated", "cold rejuvenation")]


def test_a_leaking_unit_is_rejuvenated_before_its_limit(system):
    source = system.agent.watching("leak1")["limit_sources"]["memory"]
    assert source == "/sys/fs/cgroup/memory/system.slice/leak1.service/memory.limit_in_bytes"
    system.write("/run/leak1.ran.go", "")
    is_rejuvenated_in_time(system.agent, "leak1")


def test_a_leaking_container_is_rejuvenated_before_its_limit(system):
    system.docker.run("box1", leak(25 * system.interval), {"Memory": 40 * MIB})
    source = system.agent.watching("box1")["limit_sources"]["memory"]
    assert source.startswith("/sys/fs/cgroup/memory/docker/")
    is_rejuvenated_in_time(system.agent, "box1")
    system.docker.remove("box1")


def test_an_oom_kill_is_a_failure_and_a_stop_is_none(system):
    agent = system.agent
    agent.watching("oom1")
    system.write("/run/oom1.ran.go", "")
    agent.watching("stopped1")
    system.run("systemctl stop stopped1")
    assert [agent.ended(name)[0][0] for name in ("oom1", "stopped1")] == ["failed", "stopped"]
