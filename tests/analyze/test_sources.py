"""Logs of real tools, Prometheus JSON and the agent's store."""

import json
from pathlib import Path

import pytest

from rejuv import Controller
from rejuv.store.records import Action, Ending, Life, Outcome, TargetState
from rejuv.store.series import Series
from rejuv.store.store import Store
from tests.analyze.histories import AGES, MIB, START, ramp, read

SAMPLES = Path(__file__).with_name("samples")


def test_pidstat_and_psrecord_agree_on_the_leak_that_both_watched(analyze):
    pidstat = analyze.series(SAMPLES / "leak_multidict.pidstat.txt", "--limit", "1GiB")
    psrecord = analyze.only(SAMPLES / "leak_multidict.psrecord.log", "--column", "real")
    assert pidstat["RSS (KiB)"]["verdict"] == psrecord["verdict"] == "aging"
    for one in (pidstat["RSS (KiB)"], psrecord):
        assert one["slope_per_second"] == pytest.approx(36.7 * MIB / 60, rel=0.03)
    assert (pidstat["fd-nr"]["verdict"], pidstat["fd-nr"]["limit"]) == ("stable", None)


def test_pidstat_in_its_default_form():
    text = """Linux 6.1.0 (host) \t01/30/24 \t_x86_64_\t(2 CPU)

11:59:58 PM   UID       PID  minflt/s     VSZ     RSS   %MEM  Command
11:59:59 PM     0        10      1,50   27,5M   21,5M   0,1%  web
11:59:59 PM     0        11      0,00    1,0G    2,0M   0,1%  Web Content

11:59:58 PM   UID       PID threads   fd-nr  Command
11:59:59 PM     0        10       1       4  web

11:59:59 PM   UID       PID  minflt/s     VSZ     RSS   %MEM  Command
12:00:00 AM     0        10      1,50   27,5M   22,5M   0,1%  web
12:00:00 AM     0        11      0,00    1,0G    2,0M   0,1%  Web Content
12:00:01 AM     0        12      1,50   27,5M   20,0M   0,1%  web

Average:      UID       PID  minflt/s     VSZ     RSS   %MEM  Command
Average:        0        10      1,50   27,5M   22,0M   0,1%  web
"""
    found = {series.name: series for series in read(text).series}
    web = found["web: RSS (KiB)"]
    assert (web.values / MIB).tolist() == [21.5, 22.5, 20]
    assert ((web.times - START).tolist(), web.restarts) == ([86399, 86400, 86401], (START + 86401,))
    assert found["Web Content: VSZ (KiB)"].values.tolist() == [2**30] * 2
    assert found["fd-nr"].values.tolist() == [4]


def test_workers_that_run_together_are_judged_apart():
    rows = "".join(f"{START + at} 0 {pid} {pid} web\n" for at in range(9) for pid in (7, 8))
    found = {s.name: s.values.max() for s in read("# Time UID PID threads Command\n" + rows).series}
    assert found == {"7: threads": 7, "8: threads": 8}


def test_a_saved_range_query_takes_its_restarts_from_the_start_time(analyze):
    found = analyze.series(SAMPLES / "prometheus_self_with_restart.query_range.json")
    by_metric = {name.partition("{")[0]: one for name, one in found.items()}
    assert "Not judged" in by_metric.pop("process_start_time_seconds")["summary"]
    assert [one["restarts_at_seconds"] for one in by_metric.values()] == [[80]] * 4
    assert by_metric["process_open_fds"]["verdict"] == "stable"


def test_gaps_in_a_range_query():
    result = [{"metric": {}, "values": [[START, "1"], [START + 1, "NaN"], [START + 2.5, "+Inf"]]}]
    for document in (result, {"result": result}, {"data": {"result": result}}):
        assert read(json.dumps(document)).series[0].values.tolist() == [1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"status":"error","error":"parse error"}', "Prometheus said: parse error"),
        ('{"data":{"resultType":"vector","result":[]}}', "instant query"),
        ('{"data":{"result":[]}}', "no samples"),
        ('{"data":{"result":[{"values":[[1,"x"]]}]}}', "not that of a range query"),
        ('{"panels":[]}', "no data.result"),
        ('// saved\n{"data":{"res', "not the JSON"),
    ],
)
def test_other_json_is_refused(analyze, text, cause):
    assert cause in analyze.refusal("-", text=text)


def test_the_store_of_a_running_agent_with_its_configuration(analyze, tmp_path):
    config = tmp_path / "rejuv.toml"
    config.write_text(
        'state_dir = "state"\n[targets.web]\npid = 2\nsignals.memory.limit = "1GiB"\n'
    )
    store = Store(tmp_path / "state")
    for count, ending in enumerate([Ending.FAILED, None]):
        life, samples = (
            Life(target="web", at=START + count * 2e5, age=1.8e5, ending=ending),
            Series(),
        )
        for age, value in zip(AGES, ramp(500, 5, noise=1), strict=True):
            samples.add(age, {"memory": value * MIB, "fds": 9})
        store.put(life, samples.record(life))
    store.flush()
    found = analyze.series("-c", config)
    assert analyze.series(tmp_path / "state/rejuv.db").keys() == found.keys()
    store.close()
    assert {name: one["verdict"] for name, one in found.items()} == {
        "web: fds": "stable",
        "web: memory": "aging",
        "web: uptime": "insufficient-data",
    }
    memory = found["web: memory"]
    assert memory["exhaustion_in_seconds"] == pytest.approx(55 * 3600, rel=0.05)
    assert memory["restarts_at_seconds"] == [2e5]
    assert memory["config"].startswith("[targets.web]")


def test_the_store_brings_discovered_limits_and_warm_rejuvenations(analyze, tmp_path):
    controller, samples = Controller.from_toml("[targets.web]", "web"), Series()
    controller.started(0)
    controller.observe(1, {"memory": 500 * MIB}, limits={"memory": 1024 * MIB})
    for age, value in zip(AGES, ramp(500, 5, noise=1, ages=AGES % 90_000), strict=True):
        samples.add(age, {"memory": value * MIB})
    life, store = Life(target="web", at=START), Store(tmp_path)
    warm = {"kind": "warm", "policy": "guard", "reason": "", "outcome": Outcome.SUCCESS}
    store.put(
        life,
        samples.record(life),
        Action(target="web", at=START + 89_990, seconds=2, **warm),
        TargetState(id="web", target="web", at=START, controller=controller.state()),
    )
    store.close()
    found = analyze.only(tmp_path)
    assert (found["limit"], found["restarts_at_seconds"]) == (1024 * MIB, [90_000])
    assert found["exhaustion_in_seconds"] == pytest.approx(80 * 3600, rel=0.05)
    assert "limit" not in found["config"]
