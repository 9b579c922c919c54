"""What the unprivileged agent makes of real units, and does to them."""

import pytest

from tests.vm.system import EAGER, SLEEP

pytestmark = [pytest.mark.vm, pytest.mark.timeout(1800)]
SIDE_BY_SIDE = True

MIB = 1 << 20
DELIBERATE = ("stopped", "stopped or restarted through systemd")
# Fails while NAME.broken exists, and hangs while NAME.stuck does.
FUSSY = (
    "ExecStartPre=sh -c 'while test -e /run/%N.stuck; do sleep 1; done; ! test -e /run/%N.broken'"
)
HAND_OVER = """
old=$(cat /run/handover.pid 2>/dev/null)
sleep infinity &
echo $! > /run/handover.pid
[ -z "$old" ] || kill "$old"
"""
UNITS = {
    "crash": ([SLEEP, "Restart=always"], ""),
    "orphans": (["ExecStart=sh -c 'trap \"\" TERM; sleep infinity & exec sleep infinity'"], ""),
    "stubborn": (["ExecStart=sh -c 'trap \"\" TERM; exec sleep infinity'", "TimeoutStopSec=1"], ""),
    "stopped": ([SLEEP], EAGER),
    "slow": ([SLEEP, "ExecStop=sh -c 'until test -e /run/slow.go; do sleep 1; done'"], EAGER),
    "mended": ([SLEEP, FUSSY], EAGER),
    "unmended": ([SLEEP, FUSSY], EAGER),
    "handover": (
        [
            *("Type=forking", "PIDFile=/run/handover.pid"),
            *("ExecStart=sh /run/handover.sh", "ExecReload=sh /run/handover.sh"),
        ],
        f'{EAGER}\nwarm.command = ["systemctl", "reload", "handover"]',
    ),
    "cache": (
        [
            "ExecStartPre=dd if=/dev/zero of=/var/tmp/cache bs=1M count=40 conv=fsync",
            *(SLEEP, "Slice=capped.slice"),
        ],
        "",
    ),
    "unaccounted": ([SLEEP, "Slice=capped-blind.slice"], ""),
}


@pytest.fixture(scope="module", autouse=True)
def _units(system):
    for name, (service, settings) in UNITS.items():
        system.unit(name, *service)
        system.target(name, settings)
    for name, sweeps, mode in (("leak", 40, "enforce"), ("oom", 34, "advise")):
        leak = f"ExecStart=python3 -IS /rig/tests/vm/leak.py {sweeps * system.interval} /run/%N.ran"
        system.unit(name, leak, "MemoryMax=100M", "Restart=on-failure")
        system.target(name, f'mode = "{mode}"')
    system.unit("limited", SLEEP, unit="StartLimitIntervalSec=1h\nStartLimitBurst=4")
    system.target("limited", EAGER)
    for name in ("unlisted", "real", "worker@"):
        system.unit(name, SLEEP)
    system.unit("veteran", SLEEP)
    system.unit("dog", SLEEP, "WatchdogSec=1")
    system.unit("timed", SLEEP, "RuntimeMaxSec=1")
    system.target("alias", EAGER, unit="nickname")
    system.target("workers", EAGER, unit="worker@*.service")
    system.target("self", unit="rejuv.service")
    system.target("absent")
    system.write("/run/handover.sh", HAND_OVER)
    system.write("/etc/systemd/system/capped.slice", "[Slice]\nMemoryMax=200M")
    system.write("/etc/systemd/system/capped-blind.slice", "[Slice]\nDisableControllers=memory")
    system.run("ln -s real.service /etc/systemd/system/nickname.service; systemctl daemon-reload")
    system.run(f"systemctl start {' '.join(UNITS)} leak oom limited unlisted real worker@1")
    system.apply()


def test_a_leak_is_rejuvenated_before_memorymax_kills_it(system):
    assert system.agent.watching("leak")["limit_sources"]["memory"].endswith("service/memory.max")
    system.write("/run/leak.ran.go", "")
    (action,) = system.agent.acted("leak")
    assert (action["kind"], action["signal"], action["outcome"]) == ("cold", "memory", "success")
    assert system.agent.ended("leak") == [("rejuvenated", "cold rejuvenation")]
    assert "oom" not in system.run("journalctl -o cat -u leak").lower()


def test_advice_records_an_oom_kill_as_a_failure_and_a_manual_restart_as_none(system):
    agent = system.agent
    killed = agent.watching("oom")["pid"]
    system.write("/run/oom.ran.go", "")
    pid = agent.wait_status("oom", lambda s: s["pid"] not in (killed, None))["pid"]
    assert "oom-kill" in system.run("journalctl -o cat -u oom")
    system.run("systemctl restart oom")
    status = agent.wait_status("oom", lambda s: s["pid"] not in (pid, None))
    first, second = agent.ended("oom", 2)
    assert (first[0], second) == ("failed", DELIBERATE)
    assert "memory" in first[1]
    assert (status["failures"], status["advice"]["cold"], status["last_action"]) == (1, 1, None)


def test_a_unit_that_the_rule_does_not_list_cannot_be_restarted(system):
    before = system.show("unlisted", "InvocationID")
    system.target("unlisted", EAGER)
    system.hang_up()
    system.agent.watching("unlisted")
    system.agent.now("unlisted")
    (action,) = system.agent.acted("unlisted")
    assert action["outcome"] == "failed"
    assert "authentication required" in action["detail"]
    assert system.show("unlisted", "InvocationID") == before


def test_the_rule_allows_no_other_verb_and_nothing_on_a_unit_in_advise_mode(system):
    for order in ("stop limited", "try-restart cache"):
        status, said = system.guest.call("shell", f"runuser -u rejuv -- systemctl {order}")
        assert status
        assert "authentication required" in said


def test_a_crash_is_a_failure_though_systemd_restarts_it_at_once(system):
    system.run(f"kill -SEGV {system.agent.watching('crash')['pid']}")
    assert system.agent.ended("crash") == [("failed", "killed by SIGSEGV")]


def test_a_crash_is_a_failure_while_its_workers_linger(system):
    system.run(f"kill -KILL {system.agent.watching('orphans')['pid']}")
    assert system.agent.ended("orphans")[0][0] == "failed"
    assert system.show("orphans", "ActiveState") == "deactivating"
    system.run("systemctl kill -s KILL orphans")


def test_a_stop_that_needs_sigkill_is_no_failure(system):
    system.agent.watching("stubborn")
    system.run("systemctl stop stubborn")
    assert system.show("stubborn", "Result") == "timeout"
    assert system.agent.ended("stubborn") == [DELIBERATE]


def test_a_stopped_unit_stays_stopped(system):
    system.agent.watching("stopped")
    system.run("systemctl stop stopped")
    system.agent.wait_status("stopped", detail="stopped.service is stopped")
    assert "stopped.service is stopped" in system.agent.order("now", "stopped", force=True)["error"]
    assert system.show("stopped", "ActiveState") == "inactive"


def test_a_unit_stopped_in_the_middle_of_its_restart_stays_stopped(system):
    system.agent.watching("slow")
    system.agent.now("slow")
    system.wait_unit("slow", "ActiveState", "deactivating")
    system.run("systemctl stop --no-block slow; touch /run/slow.go")
    system.agent.acted("slow")
    system.agent.wait_status("slow", lambda s: s["due"] and s["due"]["gate"] == "identity")
    assert system.show("slow", "ActiveState") == "inactive"
    assert len(system.agent.records("actions", "slow")) == 1


def test_a_start_that_fails_is_recorded_and_tried_again(system):
    system.agent.watching("mended")
    system.run("touch /run/mended.broken")
    system.agent.now("mended")
    assert system.agent.acted("mended")[0]["outcome"] == "failed"
    system.run("rm /run/mended.broken")
    status = system.agent.wait_status("mended", state="watching", left_down=False)
    assert (status["last_action"]["policy"], status["failures"]) == ("repair", 0)
    assert system.show("mended", "ActiveState") == "active"


def test_a_unit_stopped_during_a_repair_stays_stopped(system):
    agent = system.agent
    agent.watching("unmended")
    system.run("touch /run/unmended.broken")
    agent.now("unmended")
    agent.acted("unmended")
    system.run("touch /run/unmended.stuck")
    agent.wait(lambda: len(agent.records("actions", "unmended")) > 1, "a repair")
    system.wait_unit("unmended", "ActiveState", "activating")
    system.run("systemctl stop unmended; rm /run/unmended.*")
    agent.wait_status("unmended", lambda s: s["due"] and s["due"]["gate"] == "identity")
    attempts = len(agent.records("actions", "unmended"))
    agent.wait_sweeps("unmended", 5)
    assert system.show("unmended", "ActiveState") in ("inactive", "failed")
    assert len(agent.records("actions", "unmended")) == attempts


def test_the_start_limit_is_never_tripped(system):
    for count in (1, 2):
        system.agent.watching("limited")
        system.agent.now("limited")
        assert system.agent.acted("limited", count)[-1]["outcome"] == "success"
    assert "start limit" in system.agent.order("now", "limited", force=True)["error"]
    # The start that was left over.
    system.run("systemctl restart limited")


def test_a_reload_that_replaces_the_main_process_ends_no_life(system):
    agent = system.agent
    before = agent.watching("handover")["pid"]
    system.run("systemctl reload handover")
    after = int(system.show("handover", "MainPID"))
    assert after != before
    agent.wait_status("handover", pid=after)
    assert [life["ending"] for life in agent.records("lives", "handover")] == [None]
    agent.now("handover", kind="warm")
    assert agent.acted("handover")[0]["outcome"] == "success"
    agent.wait_status("handover", pid=int(system.show("handover", "MainPID")), failures=0)


def test_page_cache_is_not_counted_and_a_parent_may_hold_the_limit(system):
    status = system.agent.watching("cache")
    assert int(system.show("cache", "MemoryCurrent")) > 40 * MIB
    assert status["readings"]["memory"] < 5 * MIB
    assert status["limit_sources"]["memory"] == "/sys/fs/cgroup/capped.slice/memory.max"


def test_a_cgroup_without_a_memory_controller_is_measured_by_its_processes(system):
    status = system.agent.watching("unaccounted")
    files = system.run(f"ls /sys/fs/cgroup{system.show('unaccounted', 'ControlGroup')}")
    assert "memory.stat" not in files
    assert 0 < status["readings"]["memory"] < 5 * MIB
    assert status["limit_sources"]["memory"] == "/sys/fs/cgroup/capped.slice/memory.max"


def test_an_alias_is_watched_and_restarted(system):
    assert system.agent.watching("alias")["detail"] == "real.service"
    system.agent.now("alias")
    assert system.agent.acted("alias")[0]["outcome"] == "success"


def test_the_agent_says_why_it_watches_neither_itself_nor_a_missing_unit(system):
    system.agent.wait_status("self", detail="rejuv.service holds the agent itself")
    system.agent.wait_status("absent", detail="there is no unit absent.service")


def test_a_pattern_follows_its_instances(system):
    agent, one, two = system.agent, "workers/worker@1.service", "workers/worker@2.service"
    untouched = agent.watching(one)["pid"]
    system.run("systemctl start worker@2")
    agent.watching(two)
    agent.now(two)
    assert agent.acted(two)[0]["outcome"] == "success"
    system.run("systemctl stop worker@2")
    # Its counters would be gone with its Watch.
    assert agent.wait_status(two, state="missing")["rejuvenations"]["cold"]["success"] == 1
    agent.wait(lambda: "no target named" in (agent.order("status", two)["error"] or ""), "it to go")
    assert agent.status(one)["pid"] == untouched


def test_a_new_target_begins_with_the_history_in_the_journal(system):
    system.run("systemctl start veteran dog timed; systemctl kill -s ABRT veteran")
    for unit in ("veteran", "dog", "timed"):
        system.wait_unit(unit, "ActiveState", "failed")
    system.run("systemctl start veteran; systemctl restart veteran; journalctl --sync")
    for unit in ("veteran", "dog", "timed"):
        system.target(unit)
    system.hang_up()
    assert system.agent.ended("veteran", 2) == [("failed", "killed by SIGABRT"), DELIBERATE]
    assert system.agent.ended("dog") == [("failed", "killed by its watchdog")]
    assert system.agent.ended("timed") == [("stopped", "reached its RuntimeMaxSec")]
    assert 1 <= system.agent.records("lives", "timed")[0]["age"] < 60
    assert system.agent.watching("veteran")["failures"] == 0
