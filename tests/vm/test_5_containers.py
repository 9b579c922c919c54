"""What the agent makes of containers under a real Docker, and does to them."""

import pytest

from tests.rigs import manual
from tests.vm.docker import MIB, Docker, leak
from tests.vm.system import EAGER

pytestmark = [pytest.mark.vm, pytest.mark.timeout(1800)]
SIDE_BY_SIDE = True

DELIBERATE = ("stopped", "stopped or restarted through its engine")
GORGE = "(until test -e /flags/gorge; do sleep 3; done; busybox rm /flags/gorge; x=x; while x=$x$x; do :; done)"  # noqa: E501


@pytest.fixture(scope="module", autouse=True)
def _docker(system):
    system.run("rm -f /etc/rejuv/conf.d/*")
    recipe = manual.recipe("docs/containers.md", "A container")
    system.write("/etc/rejuv/conf.d/web.toml", recipe + "cooldown = 0\n")
    for name in ("deaf", "checked"):
        system.target(name, f'container = "{name}"', EAGER, 'cold.timeout = "9m"', unit="")
    system.target("greedy", 'container = "greedy"', unit="")
    system.target("shop", 'container = "shop-*"', unit="")
    system.docker = Docker(system)
    system.hang_up()
    yield
    system.docker.close()


def test_a_leaking_container_is_rejuvenated_three_times_and_then_stays_stopped(system):
    agent, docker = system.agent, system.docker
    docker.run("web", leak(20 * system.interval), {"Memory": 40 * MIB})
    assert agent.watching("web")["limit_sources"]["memory"].endswith(".scope/memory.max")
    actions = agent.acted("web", 3)[:3]
    assert {(a["kind"], a["signal"], a["outcome"]) for a in actions} == {
        ("cold", "memory", "success")
    }
    docker.order("web", "stop")
    agent.wait_status("web", detail="container web is stopped")
    assert agent.ended("web", 4) == [("rejuvenated", "cold rejuvenation")] * 3 + [DELIBERATE]
    assert "is stopped" in agent.order("now", "web", force=True)["error"]
    agent.wait_sweeps("web", 3)
    assert docker.state("web")["Status"] == "exited"
    assert "task=awk" not in system.run("dmesg")


def test_an_oom_kill_is_a_failure_though_the_engine_restarts_it_at_once(system):
    system.docker.run("greedy", GORGE, {"Memory": 20 * MIB, "RestartPolicy": {"Name": "always"}})
    system.agent.watching("greedy")
    system.write("/run/flags/gorge", "")
    assert system.agent.ended("greedy") == [("failed", "killed for want of memory")]
    system.docker.remove("greedy")


def test_a_stop_that_needs_sigkill_is_no_failure_and_a_new_container_is_followed(system):
    agent, docker = system.agent, system.docker
    docker.run("deaf", "exec sleep 1000000")
    old = agent.watching("deaf")["detail"]
    docker.order("deaf", "stop?t=1")
    assert docker.state("deaf")["ExitCode"] == 137
    docker.remove("deaf")
    docker.run("deaf")
    agent.wait_status("deaf", lambda status: status["detail"] != old, state="watching")
    assert agent.ended("deaf") == [DELIBERATE]


def test_a_restart_is_not_over_until_the_health_check_passes(system):
    agent, docker = system.agent, system.docker
    check = {"Test": ["CMD", "test", "-e", "/flags/well"], "Retries": 999, "Timeout": 600 * 10**9}
    docker.run("checked", Healthcheck=check | {"Interval": int(4e9 * system.interval)})
    pid = agent.watching("checked")["pid"]
    agent.now("checked")
    agent.wait(lambda: docker.state("checked")["Pid"] not in (0, pid), "its restart")
    agent.wait_sweeps("checked", 4)
    assert agent.status("checked")["state"] == "rejuvenating"
    system.write("/run/flags/well", "")
    assert agent.acted("checked")[0]["outcome"] == "success"
    docker.remove("checked")


def test_a_pattern_takes_up_each_container_that_matches(system):
    system.docker.run("shop-1", host={"PidsLimit": 30})
    assert system.agent.watching("shop/shop-1")["limit_sources"]["threads"].endswith("pids.max")
