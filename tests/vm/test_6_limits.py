"""Throttling, swap, and units and mounts that hide things."""

import json

import pytest

from tests.vm.system import EAGER

pytestmark = [pytest.mark.vm, pytest.mark.timeout(1800)]
SIDE_BY_SIDE = True

MIB = 1 << 20
QUIET = "LogLevelMax=notice"
STUBBORN = ("ExecStart=sh -c 'trap \"exit 1\" TERM; sleep infinity & wait'", QUIET)
SYSV = ("Type=forking", "GuessMainPID=no", "RemainAfterExit=yes", "ExecStart=setsid -f sleep 1d")
PYTHON = 'ExecStart=python3 -IS -c "import os, time; {}; time.sleep(1e6)"'.format
UNITS = {
    "quiet-stop": STUBBORN,
    "quiet-crash": STUBBORN,
    "sysv-stop": SYSV,
    "sysv-crash": SYSV,
    "undead": (PYTHON("[os.fork() or os._exit(0) for _ in range(20)]"), "TasksMax=50"),
    "swapped": (PYTHON("held = b'x' * (40 << 20)"), "MemoryMax=20M", "MemorySwapMax=40M"),
    "squeezed": (PYTHON("held = b'x' * (40 << 20)"), "MemoryHigh=20M"),
}


@pytest.fixture(scope="module", autouse=True)
def _units(system):
    system.run("rm -f /etc/rejuv/conf.d/*")
    system.run("fallocate -l 200M /swap; chmod 600 /swap; mkswap /swap; swapon /swap")
    for name, service in UNITS.items():
        system.unit(name, *service)
        system.target(name, EAGER)
    leak = f"ExecStart=python3 -IS /rig/tests/vm/leak.py {60 * system.interval} /run/%N.ran"
    system.unit("throttled", leak, "MemoryHigh=20M", "MemorySwapMax=0")
    # Left to itself, the agent would wait some minutes to see that the slowdown lasts.
    system.target("throttled", EAGER, 'policy = "threshold"', "signals.throughput.threshold = 0.7")
    system.run(f"systemctl daemon-reload; systemctl start {' '.join(UNITS)} throttled")
    system.apply()
    yield
    system.run(f"systemctl stop {' '.join(UNITS)} throttled; swapoff /swap; rm /swap")


@pytest.mark.parametrize("name", ["quiet", "sysv"])
def test_a_stop_is_told_from_a_crash_with_little_in_the_journal(system, name):
    agent = system.agent
    agent.watching(f"{name}-stop")
    victim = agent.watching(f"{name}-crash")["pid"]
    system.run(f"systemctl stop {name}-stop; kill -KILL {victim}")
    assert [agent.ended(f"{name}-{how}")[0][0] for how in ("stop", "crash")] == [
        "stopped",
        "failed",
    ]


def test_zombies_use_up_tasksmax(system):
    status = system.agent.wait_status("undead", lambda s: s["readings"].get("threads") == 21)
    assert status["limit_sources"]["threads"].endswith("undead.service/pids.max")


@pytest.mark.parametrize(("name", "limit"), [("swapped", (58, 62)), ("squeezed", (500, 3000))])
def test_a_steady_service_that_is_partly_swapped_out_has_not_failed(system, name, limit):
    agent = system.agent
    agent.wait_status(name, lambda status: status["readings"].get("memory", 0) > 40 * MIB)
    agent.wait_sweeps(name, 17)
    status = agent.watching(name)
    (memory,) = (signal for signal in status["report"]["signals"] if signal["name"] == "memory")
    assert limit[0] * MIB < memory["limit"] < limit[1] * MIB
    assert (status["failures"], status["last_action"]) == (0, None)


def test_a_leak_that_memoryhigh_throttles_is_rejuvenated_for_its_slowness(system):
    system.agent.wait_status("throttled", lambda status: status["readings"].get("throughput") == 1)
    system.write("/run/throttled.ran.go", "")
    (action,) = system.agent.acted("throttled")
    assert (action["signal"], action["outcome"]) == ("throughput", "success")


def check(system, name, selector, *wrapper):
    system.write(f"/tmp/{name}.toml", f'state_dir = "/tmp/none"\ntargets.it.{selector}')
    command = f"{' '.join(wrapper)} $(command -v rejuv) check --json -c /tmp/{name}.toml"
    return json.loads(system.run(f"{command} 2>/dev/null || true"))["targets"][0]


def test_in_a_cgroup_namespace_the_agents_own_limit_is_not_the_targets(system):
    system.write("/run/contained.sh", "umount /sys/fs/cgroup; mount -t cgroup2 none /sys/fs/cgroup")
    wrapper = "systemd-run -q --scope -p MemoryMax=300M unshare --cgroup --mount"
    script = "sh -c '. /run/contained.sh; exec \"$@\"' sh"
    found = check(system, "contained", f"pid = {system.show('undead', 'MainPID')}", wrapper, script)
    (memory,) = (signal for signal in found["signals"] if signal["name"] == "memory")
    assert "out of the agent's sight" in memory["limit_source"]


def test_hidepid_is_named(system):
    wrapper = "systemd-run -q --pipe -p User=nobody -p ProtectProc=invisible"
    assert "hidepid=invisible" in check(system, "hidden", 'name = "python3"', wrapper)["problem"]
