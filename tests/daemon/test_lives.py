"""How lives begin and end, and what a bad target or signal costs the others."""

import re
import signal
import subprocess

from rejuv.store.records import Life
from tests.rigs.daemon import fetch, target, toml
from tests.rigs.wait import free_port


def endings(daemon, count):
    def ended():
        found = [life.ending for life in daemon.records(Life) if life.ending]
        return found if len(found) >= count else None

    return daemon.wait_for(ended, f"{count} lives to end")


def test_a_crash_is_a_failure_and_an_outside_restart_is_not(rig, tmp_path):
    pidfile = tmp_path / "sleep.pid"
    daemon = rig.daemon(f"[targets.web]\npidfile = {toml(pidfile)}")
    for count, number in enumerate((signal.SIGTERM, signal.SIGKILL), 1):
        # It stays a zombie until it has been seen, so any kernel can tell its status.
        with subprocess.Popen(["sleep", "120"]) as process:
            pidfile.write_text(str(process.pid))
            daemon.wait_for(lambda: daemon.status("web")["readings"], "a reading")
            process.send_signal(number)
            endings(daemon, count)
    assert endings(daemon, 2) == ["stopped", "failed"]
    assert daemon.metric("rejuv_failures_total") == 1


def test_a_life_goes_on_across_the_agents_restart_and_one_that_ended_unseen_is_censored(rig):
    service = rig.service("--leak", "fds", "--rate", 10)
    daemon = rig.daemon(target(service, mode="advise"))

    def verdict():
        signals = daemon.status("web")["report"]["signals"]
        return next((s["verdict"] for s in signals if s["name"] == "fds"), None)

    daemon.wait_for(lambda: verdict() == "aging", "the leak to be seen")
    daemon.stop()
    # One reading in an hour could never show a trend: it must have been remembered.
    daemon.config.write_text(daemon.config.read_text().replace('"200ms"', '"1h"'))
    daemon.start()
    assert daemon.wait_for(verdict, "a reading") == "aging"
    assert len(daemon.records(Life)) == 1

    daemon.stop()
    service.restart(signal.SIGKILL)
    assert endings(daemon.start(), 1) == ["unseen"]


def test_running_out_of_descriptors_is_one_failure_though_the_process_lives(rig):
    service = rig.service("--leak", "fds", "--nofile", 60)
    daemon = rig.daemon(target(service, mode="advise"))
    daemon.wait_event("failure")
    daemon.wait_sweeps(5)
    assert (daemon.metric("rejuv_failures_total"), service.lives) == (1, [])
    assert daemon.status("web")["limit_sources"]["fds"] == "RLIMIT_NOFILE"


def test_a_service_that_stops_answering_has_failed_and_is_restarted(rig):
    url = f"http://127.0.0.1:{(port := free_port())}"
    service = rig.service("--port", port)
    live = f'live = {{ http = "{url}/healthz", timeout = 1, failures = 4 }}'
    never = f'live = {{ http = "http://127.0.0.1:{free_port()}/", failures = 1 }}'
    misconfigured = rig.service()
    daemon = rig.daemon(
        target(service, live, 'cold.signal = "TERM"')
        + target(misconfigured, never, 'cold.signal = "TERM"', name="typo")
    )
    daemon.wait_answered("web")
    fetch(f"{url}/hang", b"")
    daemon.wait_event("outcome", outcome="success")
    assert "liveness" in daemon.events("failure")[0]["message"]
    assert (daemon.metric("rejuv_failures_total"), misconfigured.lives) == (1, [])


def test_sampling_quickens_near_the_limit(rig):
    service = rig.service("--leak", "fds", "--rate", 10)
    lines = ("signals.fds.limit = 280", 'cold.signal = "TERM"', "costs.failure = 0")
    daemon = rig.daemon(target(service, *lines, mode="advise"), interval="2s")
    seen = {}

    def note():
        status = daemon.status()
        reading = status["targets"][0]["readings"].get("fds")
        seen.setdefault(status["sweeps"], set()).add(reading)
        return len(seen[status["sweeps"]]) > 2

    daemon.wait_for(note, "several readings between two sweeps")
    assert max(seen) > 3, "it was hurried while far from its limit"


def test_every_source_is_read_while_bad_targets_and_signals_are_reported(rig, tmp_path):
    url = f"http://127.0.0.1:{(port := free_port())}"
    service, late = rig.service("--port", port), tmp_path / "late.pid"
    hang = toml(["sleep", "60"])
    daemon = rig.daemon(
        target(
            service,
            f'signals.latency.http = "{url}/healthz"',
            f'signals.held.http = "{url}/value"',
            f'signals.all.scrape = {{ url = "{url}/metrics", metric = "items" }}',
            f'signals.b.scrape = {{ url = "{url}/metrics", metric = "items", labels.pool = "b" }}',
            'signals.queue.command = ["echo", "2KiB"]',
            'signals.words.command = ["echo", "many"]',
            'signals.nan.command = ["echo", "nan"]',
            f"signals.hung = {{ command = {hang}, timeout = 2 }}",
            "signals.threads.enabled = false",
            mode="advise",
        )
        + f"[targets.late]\npidfile = {toml(late)}\n"
        + f"[targets.host]\nhost = true\nfilesystems = [{toml(tmp_path)}]\n"
    )
    for name in ("words", "nan", "hung"):
        daemon.wait_event("unreadable", signal=name)
    expected = {"held": 1, "all": 101, "b": 100, "queue": 2048}

    def read():
        status = daemon.status("web")
        return status if expected.items() <= status["readings"].items() else None

    status = daemon.wait_for(read, "all readings")
    assert {"memory", "fds"} <= status["readings"].keys()
    assert "threads" not in status["readings"]
    assert {"words", "nan", "hung"} <= status["problems"].keys()
    assert len(daemon.events("unreadable", signal="words")) == 1
    host = {"memory", "fds", "pids", f"disk:{tmp_path}"}
    daemon.wait_for(lambda: host <= daemon.status("host")["readings"].keys(), "the host's signals")

    (missing,) = daemon.wait_event("missing", target="late")
    assert re.search(r"late\.pid: No such file", missing["message"])
    late.write_text(str(service.pid))
    daemon.wait_event("found", target="late")
