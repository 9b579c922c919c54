"""The rules, the dashboard's queries and the promql source, against a real Prometheus."""

import json
import re
import time

import yaml

from tests.rigs.daemon import target, toml
from tests.rigs.fetch import ROOT
from tests.rigs.prometheus import prometheus, promtool
from tests.rigs.wait import free_port, wait_for
from tests.show.examples import MANUAL

_FOLDER = ROOT / "deploy/prometheus"
_RULES = _FOLDER / "rules.yml"
_DASHBOARD = json.loads((ROOT / "deploy/grafana/rejuv.json").read_text())


def test_promtool_accepts_the_configuration_and_passes_the_rules_cases():
    for arguments in (("check", "config", "prometheus.yml"), ("test", "rules", "rules.test.yml")):
        done = promtool(*arguments, cwd=_FOLDER)
        assert done.returncode == 0, done.stdout + done.stderr


def test_every_alert_is_documented_tested_and_says_what_to_do():
    rules = [rule for g in yaml.safe_load(_RULES.read_text())["groups"] for rule in g["rules"]]
    alerts = [rule for rule in rules if "alert" in rule]
    names = {alert["alert"] for alert in alerts}
    assert names == set(re.findall(r"^\| `(Rejuv\w+)`", MANUAL, re.M))
    assert names == set(re.findall(r'alertname="(\w+)"', (_FOLDER / "rules.test.yml").read_text()))
    assert all(alert["annotations"].keys() == {"summary", "action"} for alert in alerts)
    # The rules' own cases would pass on a metric that no agent exports.
    for metric in re.findall(r"(?<!:)\brejuv_\w+", " ".join(rule["expr"] for rule in rules)):
        assert f"| `{metric}` |" in MANUAL


def _filled(query, name):
    values = {"instance": ".*", "target": name, "signal": "memory"}
    values |= {"__range": "1h", "__rate_interval": "1m"}
    return re.sub(r"\$(\w+)", lambda match: values[match[1]], query)


def _dashboard_queries():
    queries = [query["expr"] for one in _DASHBOARD["panels"] for query in one.get("targets", ())]
    queries += [note["expr"] for note in _DASHBOARD["annotations"]["list"]]
    for variable in _DASHBOARD["templating"]["list"][1:]:
        series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        # Empty unless some series carries the label.
        queries.append(f"count by ({label}) ({series}) unless count({series})")
    return queries


def test_a_leak_fires_the_alert_and_every_dashboard_query_has_data(rig, tmp_path):
    port = free_port()
    leaky = rig.leaking("memory", 2, "--most", 300)
    latency = f'signals.latency.http = "http://127.0.0.1:{port}/healthz"'
    daemon = rig.daemon(
        target(leaky, 'signals.memory.limit = "250M"', name="leaky", mode="advise")
        + target(rig.service("--port", port, "--latency", 0.01), latency, 'cold.signal = "TERM"')
        + target(
            rig.service("--lifetime", 4),
            'policy = "periodic"\nperiod = "1s"',
            name="crashy",
            mode="advise",
        ),
        start=False,
    )
    began, unanswered = time.time(), set(_dashboard_queries())
    with prometheus(tmp_path / "p", scrape=[f"127.0.0.1:{daemon.port}"], rule_files=[_RULES]) as p:
        # Only now, as the leak starts with the agent, and Prometheus may have had to be fetched.
        daemon.start()

        def firing():
            alerts = p.api("alerts")["alerts"]
            return [
                alert
                for alert in alerts
                if (alert["labels"]["alertname"], alert["state"])
                == ("RejuvExhaustionAhead", "firing")
            ]

        def has_data(query):
            span = {"start": began, "end": time.time(), "step": 1}
            asked = {_filled(query, name) for name in ("leaky", "web", "crashy")}
            return any(p.api("query_range", query=one, **span)["result"] for one in asked)

        def all_have_data():
            unanswered.difference_update(list(filter(has_data, unanswered)))
            return not unanswered

        (alert,) = wait_for(firing, "the exhaustion alert", timeout=120, every=0.5)
        assert alert["labels"]["target"] == "leaky"
        assert re.match(r"leaky on \S+ runs out of memory in \d", alert["annotations"]["summary"])
        daemon.now("web")
        wait_for(all_have_data, lambda: f"data for {unanswered}", timeout=120, every=1)
        rules = [rule for group in p.api("rules")["groups"] for rule in group["rules"]]
        assert not [rule for rule in rules if rule["health"] == "err"]


def test_a_target_with_no_process_is_judged_and_rejuvenated_by_promql(rig, tmp_path):
    port = free_port()
    # It stops just short of its limit, which it would pass unseen if Prometheus fell behind.
    rig.leaking("memory", 5, "--port", port, "--most", 48)
    with prometheus(tmp_path / "p", scrape={"app": [f"127.0.0.1:{port}"]}, interval="200ms") as p:

        def source(query):
            return f"promql = {{ url = {toml(p.url)}, query = {toml(query)} }}"

        ((_, held),) = wait_for(lambda: p.query('items{pool="a"}'), "a first scrape")
        daemon = rig.daemon(
            f"""
            [targets.remote]
            mode = "enforce"
            cold = {{ http = "http://127.0.0.1:{port}/free", downtime = "1s" }}
            signals.items = {{ limit = {held + 50}, {source('items{pool="a"}')} }}
            [targets.vague]
            signals.items = {{ limit = 1000, {source("items")} }}
            """,
            interval="300ms",
        )
        (action,) = daemon.wait_event("action", target="remote", timeout=120)
        assert "items is at" in action["message"]
        assert daemon.wait_event("outcome")[0]["outcome"] == "success"
        assert daemon.status("remote")["pid"] is None
        # A scrape that times out leaves a gap, in which neither query gives a series.
        daemon.wait_for(
            lambda: daemon.metric("rejuv_signal_value", target="remote") in range(40), "the fall"
        )
        daemon.wait_for(
            lambda: "2 series" in daemon.status("vague")["problems"].get("items", ""), "the cause"
        )
        assert daemon.metric("rejuv_signal_unreadable", target="vague") == 1
