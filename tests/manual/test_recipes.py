"""The manual's recipes, taken from its pages and run on real processes."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from click.testing import CliRunner

from rejuv.cli import rejuv
from tests.rigs import manual
from tests.rigs.balancer import haproxy
from tests.rigs.daemon import fetch, toml
from tests.rigs.server import reply, serving
from tests.rigs.wait import free_port, wait_for

ENFORCE = 'mode = "enforce"'


def _web(rig, *arguments):
    """A service that answers HTTP, and its port."""
    port = free_port()
    return rig.service("--port", port, *arguments), port


def _started(rig, text, name="web", **options):
    """As the page says: check, and then run."""
    daemon = rig.daemon(text, top=ENFORCE, start=False, **options)
    checked = CliRunner().invoke(rejuv, ["check", "-c", str(daemon.config)])
    assert checked.exit_code == 0, checked.output
    daemon.start().wait_for(lambda: daemon.status(name)["readings"], "readings")
    return daemon


def _rejuvenated(daemon, name="web", count=1, **options):
    daemon.now(name, **options)
    return daemon.wait_event("outcome", count)[-1]["outcome"] == "success"


def test_a_process_without_systemd_and_a_chat_room(rig):
    service, port = _web(rig)
    swaps, old = {"/run/web.pid": service.pidfile, "8080": port}, service.pid
    with serving(reply()) as chat:
        text = manual.recipe("docs/recipes.md", "A process without systemd", swaps)
        text += manual.recipe(
            "docs/recipes.md", "Tell a chat room", {"https://chat.example": chat.url}
        )
        assert _rejuvenated(_started(rig, text))
        _, _, body = wait_for(lambda: chat.requests, "a notice")[0]
    assert service.pid != old
    assert json.loads(body)["outcome"] == "success"


def test_a_limit_that_rejuv_cannot_see(rig):
    service, port = _web(rig)
    swaps = {"/run/web.pid": service.pidfile, "8080": port, "db_pool_in_use": "items"}
    daemon = _started(rig, manual.recipe("docs/recipes.md", "A limit that rejuv cannot see", swaps))
    for name, limit in (("memory", 2 << 30), ("connections", 500)):
        found = daemon.wait_for(lambda s=name: daemon.metric("rejuv_signal_limit", signal=s), name)
        assert found == limit
    signals = daemon.status("web")["report"]["signals"]
    assert [signal["name"] for signal in signals if signal["in_bytes"]] == ["memory"]


def test_a_service_that_slows_down(rig):
    service, port = _web(rig, "--latency", 0.02)
    swaps, old = {"/run/web.pid": service.pidfile, "8080": port}, service.pid
    daemon = _started(rig, manual.recipe("docs/recipes.md", "A service that slows down", swaps))
    assert daemon.wait_for(lambda: daemon.status("web")["readings"].get("latency"), "it") >= 0.02
    assert _rejuvenated(daemon, kind="warm")
    assert service.pid == old


def test_only_at_night_and_never_during_a_deploy(rig):
    service, lock = rig.service(), rig.folder / "deploy.lock"
    hour = datetime.now(ZoneInfo("Europe/Berlin")).hour
    swaps = {"/run/web.pid": service.pidfile, "/run/deploy.lock": lock}
    text = manual.recipe("docs/recipes.md", "Only at night, and never during a deploy", swaps)
    text += 'policy = "periodic"\nperiod = "100ms"\n'

    def with_window(opens, closes):
        hours = f"{(hour + opens) % 24:02}:00-{(hour + closes) % 24:02}:00"
        return text.replace("mon-fri 02:00-05:00", hours)

    lock.touch()
    daemon = _started(rig, with_window(6, 9))
    daemon.wait_event("blocked", gate="window")
    daemon.reload(with_window(-2, 3))
    daemon.wait_event("blocked", gate="blocker")
    lock.unlink()
    daemon.wait_event("action")


def test_behind_a_load_balancer(rig):
    (service, port), (_, other) = _web(rig), _web(rig)
    with haproxy(rig.folder, [port, other]) as balancer:
        script = '["/usr/local/bin/balancer", "{}", "web1"]'.format
        swaps = {
            "/run/web1.pid": service.pidfile,
            "8081": port,
            script("disable"): toml(balancer.hook(0, "drain")),
            script("enable"): toml(balancer.hook(0, "ready")),
        }
        text = manual.recipe("docs/recipes.md", "Behind a load balancer", swaps)
        daemon = _started(rig, text, "web1")
        daemon.now("web1")
        daemon.wait_for(
            lambda: fetch(balancer.url) and daemon.events("outcome", outcome="success"),
            "a rejuvenation, with every request answered",
            every=0.01,
        )
    assert len(service.lives) == 1


def test_a_service_that_only_prometheus_sees(rig):
    """There is no cluster: a script stands in for kubectl, and a fixed reply for Prometheus."""
    kubectl = rig.folder / "kubectl"
    kubectl.write_text('#!/bin/sh\necho "$2" >> "$0.runs"\n')
    kubectl.chmod(0o755)
    data = {"resultType": "vector", "result": [{"metric": {}, "value": [0, "1e9"]}]}
    with serving(reply(json.dumps({"status": "success", "data": data}))) as prometheus:
        swaps = {"kubectl": kubectl, "http://127.0.0.1:9090": prometheus.url}
        text = manual.recipe("docs/recipes.md", "A service that only Prometheus sees", swaps)
        daemon = _started(rig, text, "api")
        assert daemon.status("api")["readings"] == {"memory": 1e9}
        assert _rejuvenated(daemon, "api")
    assert "restart status" in " ".join(rig.runs("kubectl.runs"))


def test_the_whole_host(rig):
    daemon = rig.daemon(manual.recipe("docs/recipes.md", "The whole host"))
    daemon.wait_for(
        lambda: {"memory", "disk:/var"} <= daemon.status("host")["readings"].keys(), "it"
    )


def test_any_other_scraped_metric(rig):
    def page(handler):
        count = len(app.requests)
        lines = [
            "# TYPE checkout_seconds histogram",
            *(
                f'checkout_seconds_bucket{{status="200",le="{bound}"}} {share * count}'
                for bound, share in (("0.1", 0), ("0.2", 20), ("+Inf", 20))
            ),
            f'checkout_seconds_count{{status="200"}} {20 * count}',
            f'checkout_seconds_sum{{status="200"}} {3 * count}',
            "hikaricp_connections_active 3",
            "hikaricp_connections_max 50\n",
        ]
        reply("\n".join(lines))(handler)

    with serving(page) as app:
        selector = f'pid = {rig.service().pid}\ncold.signal = "TERM"'
        swaps = {'unit = "app.service"': selector, "http://127.0.0.1:8080": app.url}
        daemon = _started(rig, manual.recipe("docs/runtimes.md", "Scraped metrics", swaps), "app")
        latency = daemon.wait_for(lambda: daemon.status("app")["readings"].get("latency"), "it")
        assert latency == pytest.approx(0.195)
        assert daemon.metric("rejuv_signal_limit", signal="connections") == 50
