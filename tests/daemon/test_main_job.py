"""The real daemon against services that really age."""

import json
import re
import signal
from itertools import pairwise

import pytest

from rejuv.store.records import Action
from rejuv_policies import two_level
from tests.rigs.daemon import toml
from tests.rigs.fetch import pypi
from tests.rigs.wait import free_port

MULTIDICT_HEADROOM = 24 << 20


def noted(usage, resource):
    """What the service measured of itself, apart from the agent, as each run began and ended."""
    return [json.loads(line)[resource] for line in usage.read_text().split("\n")[:-1]]


def limited(service, resource, limit, mode="enforce", hook='signal = "TERM"'):
    return f"""
        [targets.web]
        pidfile = {toml(service.pidfile)}
        mode = "{mode}"
        cooldown = "1s"
        signals.{resource}.limit = {limit}
        cold = {{ {hook} }}
    """


def multidict_service(rig, version, usage):
    environment = {"PYTHONPATH": str(pypi(f"multidict=={version}"))}
    return rig.leaking("multidict", 600, "--most", 1e5, "--usage", usage, environment=environment)


@pytest.mark.parametrize(
    ("resource", "headroom", "rate"),
    [("memory", MULTIDICT_HEADROOM, None), ("fds", 240, 16), ("threads", 120, 8)],
)
def test_a_leak_is_rejuvenated_late_but_in_time(rig, resource, headroom, rate, record_property):
    usage = rig.folder / "usage"
    service = (
        rig.leaking(resource, rate, "--usage", usage)
        if rate
        else multidict_service(rig, "6.3.1", usage)
    )
    (fresh,) = noted(usage, resource)
    daemon = rig.daemon(limited(service, resource, fresh + headroom))
    daemon.wait_event("outcome", 3, timeout=180, kind="cold", outcome="success")

    # These leaks never fall, so a run's last use is its highest.
    used = [(peak - fresh) / headroom for peak in noted(usage, resource)[1:6:2]]
    record_property("headroom_used", used)
    assert [0.6 < share < 1 for share in used] == [True] * 3, used
    assert daemon.metric("rejuv_rejuvenations_total", kind="cold", outcome="success") >= 3
    assert daemon.metric("rejuv_failures_total") == 0
    level = daemon.wait_for(lambda: daemon.metric("rejuv_control_limit", signal=resource), "a plan")
    assert level > 1
    assert daemon.stop() == 0


def test_the_mended_release_and_steady_services_are_never_touched(rig):
    mended = multidict_service(rig, "6.4.4", usage := rig.folder / "usage")
    steady = rig.service("--leak", "fds", "--rate", 1000, "--most", 100)
    daemon = rig.daemon(
        limited(mended, "memory", noted(usage, "memory")[0] + MULTIDICT_HEADROOM)
        + limited(steady, "fds", 240).replace("web", "steady")
    )
    # As long as two lives of the leaking release.
    daemon.wait_sweeps(150)

    assert mended.lives == steady.lives == []
    assert daemon.metric("rejuv_rejuvenations_total") == 0
    verdicts = {s["name"]: s["verdict"] for s in daemon.status("web")["report"]["signals"]}
    assert verdicts == {"memory": "stable", "fds": "stable", "threads": "stable"}


def test_a_slowing_service_gets_the_warm_and_cold_pattern_that_its_figures_call_for(
    rig, record_property
):
    decay, restore, warm_time, cold_time = 0.06, 0.9, 0.2, 3.0
    url = f"http://127.0.0.1:{(port := free_port())}"
    service = rig.service(
        *("--port", port, "--latency", 0.08, "--decay", decay),
        *("--restore", restore, "--warm-time", warm_time),
        start_delay=cold_time,
    )
    daemon = rig.daemon(
        f"""
        [targets.web]
        pidfile = {toml(service.pidfile)}
        mode = "enforce"
        cooldown = 0
        budget.count = 100
        costs.restart = 0
        signals.latency.http = "{url}/healthz"
        warm = {{ http = "{url}/warm", downtime = "500ms" }}
        cold = {{ signal = "TERM", downtime = "2s" }}
        ready.http = "{url}/healthz"
        """,
        interval="200ms",
    )
    daemon.wait_event("outcome", 4, timeout=300, kind="cold", outcome="success")

    actions = daemon.records(Action)
    colds = [index for index, action in enumerate(actions) if action.kind == "cold"]
    warm_counts = [later - earlier - 1 for earlier, later in pairwise(colds)]
    report = daemon.status("web")["report"]
    (fit,) = (policy["fit"] for policy in report["policies"] if policy["policy"] == "two-level")
    downtime = report["downtime_seconds"]
    record_property("two_level", (warm_counts, fit, downtime))
    assert {action.policy for action in actions} == {"two-level"}
    assert fit["decay_per_second"] == pytest.approx(decay, rel=0.3)
    assert fit["restore"] == pytest.approx(restore, abs=0.06)
    assert warm_time < downtime["warm"] < cold_time < downtime["cold"]

    # Solved apart from the agent, from the service's true a and p and the downtimes measured.
    times = {"warm_time": downtime["warm"], "cold_time": downtime["cold"]}
    best = two_level.solve(two_level.Model(decay=decay, restore=restore, **times))
    assert warm_counts[-1] >= 1
    assert best.performance_by_warm_count[warm_counts[-1]] > 0.97 * best.average_performance


def test_a_service_that_crashes_with_age_gets_a_schedule_and_crashes_less(rig, record_property):
    service = rig.service("--lifetime", 4, "--shape", 8)
    daemon = rig.daemon(
        f"""
        [targets.web]
        pidfile = {toml(service.pidfile)}
        mode = "enforce"
        cooldown = 0
        budget.count = 100
        cold.signal = "TERM"
        """,
        interval="100ms",
    )
    daemon.wait_event("action", timeout=120, policy="dttt")
    reports = daemon.status("web")["report"]["policies"]
    (period,) = (report["period_seconds"] for report in reports if report["policy"] == "dttt")
    learning = daemon.wait_for(
        lambda: next((n for n, life in enumerate(service.lives) if life[2] != 1), None),
        "a life that ends in no crash",
    )
    daemon.wait_for(lambda: len(service.lives) > learning + 15, "fifteen more lives", 120)

    def crashes_a_second(lives):
        return sum(status == 1 for *_, status in lives) / (lives[-1][1] - lives[0][0])

    before, after = service.lives[:learning], service.lives[learning:]
    record_property("crashes", (learning, crashes_a_second(before), crashes_a_second(after)))
    assert crashes_a_second(after) < crashes_a_second(before) / 2
    # The period has not been ratcheted down by the lives that it cut short.
    assert min(ended - started for started, ended, _ in after[-5:]) > 0.75 * period
    # A life has no plan until its first reading.
    daemon.wait_for(lambda: daemon.status("web")["report"]["policy"] == "dttt", "the next plan")


@pytest.mark.parametrize(("mode", "flags"), [("advise", ()), ("enforce", ("--dry-run",))])
def test_advice_runs_no_hook_and_is_given_once_a_life(rig, mode, flags):
    service = rig.leaking("fds", 20)
    hook = f"command = {rig.hook('cold')}"
    daemon = rig.daemon(limited(service, "fds", 120, mode, hook), flags=flags)

    (advice,) = daemon.wait_event("advice", kind="cold")
    assert "fds" in advice["message"]
    assert re.search(r"advice: cold", daemon.command("status").stdout)
    daemon.wait_sweeps(5)
    assert daemon.metric("rejuv_advice_total", kind="cold") == 1

    service.process.send_signal(signal.SIGTERM)
    daemon.wait_event("advice", 2)
    assert daemon.metric("rejuv_advice_total", kind="cold") == 2
    assert daemon.metric("rejuv_rejuvenations_total") == 0
    assert rig.runs("cold") == []
