import json
import math
import os
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rejuv.sense.instance import AmbiguousError, NotFoundError
from rejuv.sense.systemd.invocation import exit_by_state
from rejuv.sense.systemd.journal import Run
from rejuv.sense.systemd.locator import wait_for_start_limit
from rejuv.sense.systemd.manager import parse_state, parse_timespan
from tests.rigs.wait import wait_for

MIB = 1 << 20
V2 = {
    "cgroup.controllers": "memory pids",
    "app.slice/cgroup.procs": "",
    "app.slice/memory.max": f"{100 * MIB}",
    "app.slice/memory.stat": f"anon {50 * MIB}",
    "app.slice/web.service/cgroup.procs": "{pid}",
    "app.slice/web.service/memory.max": f"{500 * MIB}",
    "app.slice/web.service/memory.stat": f"anon {30 * MIB}\nfile {300 * MIB}",
}
V1 = {
    "memory/app.slice/cgroup.procs": "",
    "memory/app.slice/memory.limit_in_bytes": f"{100 * MIB}",
    "memory/app.slice/memory.stat": f"total_rss {50 * MIB}",
    "memory/app.slice/web.service/cgroup.procs": "{pid}",
    "memory/app.slice/web.service/memory.limit_in_bytes": "9223372036854771712",
    "memory/app.slice/web.service/memory.stat": f"total_rss {30 * MIB}\ntotal_cache {300 * MIB}",
}


def lay_out(systemd, tree, *processes):
    for name, text in tree.items():
        systemd.write(f"cgroup/{name}", text.format(pid=" ".join(str(p.pid) for p in processes)))


def state(**properties):
    return parse_state("\n".join(f"{key}={value}" for key, value in properties.items()))


@pytest.mark.parametrize("tree", [V1, V2], ids=["v1", "v2"])
def test_memory_comes_from_the_cgroup_and_the_limit_from_its_parent(systemd, tree):
    lay_out(systemd, tree, main := systemd.process())
    systemd.unit(MainPID=main.pid)
    instance = systemd.locator("web").find()
    assert (instance.read()["memory"], instance.limits["memory"]) == (30 * MIB, 80 * MIB)
    assert (instance.identity, instance.process.pid) == ("a1", main.pid)
    instance.close()


def test_a_version_1_unit_with_no_accounting_and_no_main_process_is_its_processes(systemd):
    oldest, younger = systemd.process(), systemd.process()
    lay_out(systemd, {"systemd/app.slice/web.service/cgroup.procs": "{pid}"}, younger, oldest)
    systemd.unit(MainPID=0)
    instance = systemd.locator().find()
    assert (instance.process.pid, instance.read()["threads"]) == (oldest.pid, 2)
    instance.close()


@pytest.mark.parametrize("invocation", ["a1", "b2"])
def test_a_new_main_process_continues_the_life_only_within_one_invocation(systemd, invocation):
    old, new = systemd.process(), systemd.process()
    lay_out(systemd, V2, old, new)
    systemd.unit(MainPID=old.pid)
    instance = systemd.locator().find()
    assert instance.read()
    systemd.unit(MainPID=new.pid, InvocationID=invocation)
    old.kill()
    old.wait()
    wait_for(lambda: instance.read() != {}, "systemd's answer")
    assert (instance.read() is not None, instance.process.pid == new.pid) == (
        invocation == "a1",
    ) * 2
    instance.close()


def test_units_that_are_down_share_one_question_and_are_seen_when_they_start(systemd):
    links = systemd.write("systemd/units/other", "").parent
    locators = [systemd.locator(f"absent{number}") for number in range(10)]
    for _ in range(20):
        for locator in locators:
            with pytest.raises(NotFoundError, match="there is no unit absent"):
                locator.find()
            assert locator.exit_of("a0") is None
    assert len(systemd.calls("show")) == 10
    assert len(systemd.calls("")) < 20
    systemd.unit("absent3.service", MainPID=systemd.process().pid)
    systemd.write("listing", "absent3.service loaded active running Back again\n")
    os.utime(links, (1, 1))

    def found():
        try:
            return locators[3].find()
        except NotFoundError:
            return None

    assert wait_for(found, "the unit").description == "absent3.service"


def test_a_daemon_left_by_a_oneshot_unit_gets_a_new_identity_at_each_start(systemd):
    lay_out(systemd, V2, systemd.process())
    systemd.write("listing", "web.service loaded active exited")
    locator = systemd.locator()
    for invocation in ("a1", "b2"):
        systemd.unit(SubState="exited", InvocationID=invocation)
        assert locator.find().identity == invocation


def test_what_cannot_be_watched_is_refused_with_the_cause(systemd):
    systemd.unit("self.service", MainPID=os.getpid())
    systemd.unit("masked.service", LoadState="masked", ActiveState="inactive")
    systemd.write("listing", "w@1.service loaded active running\nw@2.service loaded active running")
    for unit, cause in {
        "self": "holds the agent itself",
        "masked": "masked.service is masked",
        "w@.service": r"is a template.*w@\*.service",
        "x@*": "no running unit matches",
    }.items():
        with pytest.raises(NotFoundError, match=cause):
            systemd.locator(unit).find()
    with pytest.raises(AmbiguousError):
        systemd.locator("w@*").find()


def test_a_manager_that_does_not_answer_is_named_and_blocks_a_restart(systemd):
    systemd.write("systemctl", "#!/bin/sh\nexit 1").chmod(0o755)
    with pytest.raises(NotFoundError, match="does not answer"):
        systemd.locator().find()
    assert "cannot tell" in systemd.locator().why_not_restart()


def test_without_the_journal_it_says_so_and_neither_invents_a_failure_nor_starts(systemd):
    systemd.unit(MainPID=systemd.process().pid, Restart="always")
    locator = systemd.locator()
    instance = locator.find()
    assert "systemd-journal" in instance.problems["journal"]
    systemd.unit(InvocationID="b2", NRestarts=1, ActiveState="failed")
    assert not instance.exit().failed
    assert (locator.may_start(), locator.past_lives()) == (False, [])


@pytest.mark.parametrize(
    ("after", "failed"),
    [
        ({"InvocationID": "b2", "NRestarts": 1}, True),
        ({"InvocationID": "b2", "NRestarts": 0}, None),
        ({"Result": "success"}, False),
        ({"Result": "signal", "ExecMainExitTimestampMonotonic": 4}, True),
        ({"Result": "exit-code", "ExecMainExitTimestampMonotonic": 6}, False),
        ({"Result": "timeout", "ExecMainExitTimestampMonotonic": 9}, False),
        ({"Result": "watchdog", "ExecMainExitTimestampMonotonic": 6}, True),
    ],
)
def test_the_properties_alone_prove_some_failures(after, failed):
    before = state(InvocationID="a1", Restart="on-failure")
    after = state(**{"InvocationID": "a1", "ActiveExitTimestampMonotonic": 5, **after})
    found = exit_by_state(before, after)
    assert (found and found.failed) == failed


def test_the_properties_prove_a_crash_while_systemd_waits_to_restart():
    before = state(InvocationID="a1", Restart="on-failure")
    times = {"ActiveEnter": 1, "ExecMainExit": 4, "ActiveExit": 5, "InactiveExit": 6}
    times = {f"{event}TimestampMonotonic": at for event, at in times.items()}
    after = state(InvocationID="a1", Result="signal", SubState="auto-restart", **times)
    assert exit_by_state(before, after).failed


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("0", 0), ("10s", 10), ("1min 30.5s", 90.5), ("500ms", 0.5), ("infinity", math.inf)],
)
def test_time_spans(text, seconds):
    assert parse_timespan(text) == seconds


@settings(max_examples=50)
@given(st.integers(1, 6), st.lists(st.floats(0.01, 12), min_size=1, max_size=40), st.booleans())
def test_no_series_of_restarts_trips_systemds_rate_limit(burst, pauses, has_journal):
    now = window = 100.0
    runs, in_window = [Run("0", "", now, 0)], 1
    for pause in pauses:
        now += pause
        unit = state(InvocationID=runs[-1].invocation, StartLimitBurst=burst)
        unit = unit._replace(last_start=runs[-1].started, start_interval=10)
        if wait_for_start_limit(unit, runs if has_journal else [], now) < 0:
            window, in_window = (now, 1) if now - window > 10 else (window, in_window + 1)
            runs.append(Run(str(len(runs)), "", now, 0))
            assert in_window <= max(burst - 1, 1)
        else:
            assert now - runs[-1].started <= 10


def entry(message_id, when):
    fields = {"__REALTIME_TIMESTAMP": when, "__MONOTONIC_TIMESTAMP": when, "_BOOT_ID": "b"}
    named = {"INVOCATION_ID": "a1", "MESSAGE_ID": message_id, "JOB_RESULT": "done"}
    return json.dumps(fields | named) + "\n"


STARTED = entry("39f53479d3a045ac8e11786248231fbf", 1)
STOPPING = entry("de5b426a63be47a7b6ac3eaac82e2f6f", 2)
SUCCEEDED = entry("7ad2d189f7e94e70a38c781354912448", 3)


@pytest.mark.parametrize(
    ("after", "journal", "failed"),
    [
        ({"SubState": "exited"}, "", True),
        ({"ActiveState": "inactive"}, SUCCEEDED, True),
        ({"ActiveState": "inactive"}, STOPPING + SUCCEEDED, False),
    ],
)
def test_a_sysv_style_unit_that_ends_unbidden_has_crashed(systemd, after, journal, failed):
    sysv = {"Type": "forking", "GuessMainPID": "no"}
    lay_out(systemd, V2, daemon := systemd.process())
    systemd.unit(**sysv)
    systemd.write("journal", STARTED + journal)
    locator = systemd.locator()
    instance = locator.find()
    assert instance.read()
    daemon.kill()
    lay_out(systemd, V2)
    systemd.unit(**sysv, **after)
    wait_for(lambda: instance.read() is None, "its end")
    assert instance.exit().failed == failed
    assert [life.exit.failed for life in locator.past_lives()] == [failed] * bool(journal)
    instance.close()


def test_a_direct_restart_counts_against_the_start_limit_and_resets_the_age(systemd):
    now = round(time.monotonic() * 1e6)
    times = {"InactiveExit": 1, "ActiveExit": now - 9, "ActiveEnter": now}
    systemd.unit(
        **{f"{event}TimestampMonotonic": when for event, when in times.items()},
        MainPID=systemd.process().pid,
        StartLimitBurst=2,
        StartLimitIntervalUSec="30s",
    )
    assert "start limit" in systemd.locator().why_not_restart()
    assert systemd.locator().find().started == pytest.approx(now / 1e6)
