"""Limits, directions, recommendations and the table to paste."""

import numpy as np
import pytest

from rejuv import Controller
from rejuv.config.load import load
from tests.analyze.histories import AGES, MIB, csv_of, ramp

DAY = 86400
LEAK = ramp(200, 8, noise=1)


def test_a_leak_is_forecast_and_priced(analyze):
    found = analyze.only("--limit", "1000MiB", text=csv_of({"rss_bytes": LEAK * MIB}))
    life, advice = 100 * 3600, found["recommendation"]
    assert (found["verdict"], found["unit"]) == ("aging", "bytes")
    assert found["slope_per_second"] == pytest.approx(8 * MIB / 3600, rel=0.02)
    assert found["exhaustion_in_seconds"] == pytest.approx(life - AGES[-1], rel=0.03)
    assert 0.7 * life < advice["period_seconds"] < life
    assert advice["cost_per_second"] == pytest.approx(80 / advice["period_seconds"], rel=0.1)
    assert advice["cost_per_second_never"] == pytest.approx(6000 / life, rel=0.1)
    assert advice["cost_per_second_nightly"] == pytest.approx(80 / DAY)
    assert 0.6 < advice["saving_over_nightly"] < advice["saving_over_never"] < 1


def test_a_nightly_restart_does_not_save_what_fails_within_the_day(analyze):
    found = analyze.only("--limit", 1000, text=csv_of({"fds": LEAK}, ages=AGES / 15))
    assert found["recommendation"]["cost_per_second_nightly"] * DAY == pytest.approx(3 * 6000 + 80)


def test_costs_come_from_a_configuration_with_a_bom_and_crlf(analyze, tmp_path):
    text = "[targets.a]\r\npid = 2\r\ncosts.restart = 980\r\n"
    (tmp_path / "c.toml").write_bytes(text.encode("utf-8-sig"))
    found = analyze.only("-", "-c", tmp_path / "c.toml", text=csv_of({"fds": ramp(9, 0)}))
    assert found["recommendation"]["cost_per_second_nightly"] * DAY == pytest.approx(1000)


def test_a_slowdown_is_restarted_near_its_best_period(analyze):
    found = analyze.only(text=csv_of({"throughput": ramp(1000, -4, noise=1)}))
    # A loss of a·t costs a·T/2 + 80/T a second, which is least at the root of 160/a.
    best = (160 / (0.004 / 3600)) ** 0.5
    assert (found["verdict"], found["falling"]) == ("aging", True)
    assert found["recommendation"]["cost_per_second"] == pytest.approx(160 / best, rel=0.3)


@pytest.mark.parametrize("name", ["heap_after_mib", "Real (MB)"])
@pytest.mark.parametrize("limit", ["1002", "1002MiB", "1002M", "1002Mi", str(1002 * MIB)])
def test_a_limit_means_what_the_user_means(analyze, name, limit):
    assert analyze.only("--limit", limit, text=csv_of({name: ramp(500, 0)}))["limit"] == 1002 * MIB


def test_megabytes_in_a_limit_are_those_of_the_column(analyze):
    for name, scale, megabyte in (("rss_mb", 1, MIB), ("rss_bytes", MIB, 10**6)):
        text = csv_of({name: ramp(500, 0) * scale})
        assert analyze.only("--limit", "900MB", text=text)["limit"] == 900 * megabyte


def test_a_size_limit_on_small_numbers_of_no_unit_asks_for_the_unit(analyze):
    text = csv_of({"rss": ramp(500, 0)})
    assert "--unit" in analyze.refusal("--limit", "1GiB", text=text)
    assert analyze.only("--limit", "1GiB", "--unit", "MiB", text=text)["floor"] == 500 * MIB
    in_kib, in_bytes = (csv_of({"rss": ramp(size, 0)}) for size in (1_370_004, 2 * MIB))
    assert "--unit" in analyze.refusal("--limit", "4GiB", text=in_kib)
    assert analyze.only("--limit", "4GiB", text=in_bytes)["floor"] == 2 * MIB


@pytest.mark.parametrize(("limit", "limited"), [("1GiB", "rss_bytes"), ("1024", "fds")])
def test_a_limit_goes_to_the_series_that_it_fits(analyze, limit, limited):
    text = csv_of({"rss_bytes": ramp(500 * MIB, 0), "fds": ramp(30, 0)})
    found = analyze.series("--limit", limit, text=text)
    assert [name for name, one in found.items() if one["limit"]] == [limited]


def test_direction_follows_the_name_unless_a_flag_says_otherwise(analyze):
    text = csv_of({"MemAvailable_mib": 1000 - LEAK, "tokens": 1000 - LEAK})
    found = analyze.series(text=text)
    assert found["MemAvailable_mib"]["exhaustion_in_seconds"] == pytest.approx(1.8e5, rel=0.03)
    assert found["tokens"]["verdict"] == "stable"
    assert analyze.only("--column", "tokens", "--falling", text=text)["verdict"] == "aging"
    assert analyze.only("--column", "memavailable", "--rising", text=text)["verdict"] == "stable"


def test_a_running_total_is_no_leak(analyze):
    found = analyze.series(text=csv_of({"http_requests_total": AGES, "threads_total": AGES}))
    assert [one["verdict"] for one in found.values()] == ["insufficient-data", "aging"]


@pytest.mark.parametrize("rows", [201, 205, 290])
def test_a_new_process_id_tells_a_restart_from_a_collection(analyze, rows):
    ages = AGES[:rows]
    columns = {"pid": ages // 60_000, "fds": ramp(1000, 20, noise=1, ages=ages % 60_000)}
    found = analyze.only("--limit", 2000, text=csv_of(columns, ages))
    assert (found["verdict"], found["restarts_at_seconds"]) == ("aging", [60_000, 120_000])
    assert found["exhaustion_in_seconds"] == pytest.approx(180_000 - ages[-1] % 60_000, rel=0.1)


WEEK = np.arange(0, 7.1 * DAY, 900)
NIGHTLY = ramp(300, 320 / 24, noise=3, ages=WEEK % DAY)


@pytest.mark.parametrize("name", ["rss_mib", "web-1", "open_fds"])
def test_a_leak_that_is_restarted_nightly_is_aging(analyze, name):
    text = csv_of({name: NIGHTLY}, WEEK)
    found = analyze.only(text=text)
    assert found["verdict"] == "aging"
    assert found["restarts_at_seconds"] == [day * DAY for day in range(1, 8)]
    assert "--falls collections" in found["summary"]
    assert analyze.only("--falls", "collections", text=text)["verdict"] == "stable"


@pytest.mark.parametrize(("name", "haste"), [("heap_mib", 1), ("rss_mib", 24), ("disk_used", 1)])
def test_teeth_that_could_be_either_name_the_flag(analyze, name, haste):
    text = csv_of({name: NIGHTLY}, WEEK / haste)
    found = analyze.only(text=text)
    assert (found["verdict"], found["restarts_at_seconds"]) == ("stable", [])
    assert "--falls restarts" in found["summary"]
    assert analyze.only("--falls", "restarts", text=text)["verdict"] == "aging"


def test_one_process_id_throughout_rules_restarts_out(analyze):
    found = analyze.only(text=csv_of({"pid": np.full(len(WEEK), 77), "rss_mib": NIGHTLY}, WEEK))
    assert (found["verdict"], found["restarts_at_seconds"]) == ("stable", [])
    assert "--falls" not in found["summary"]


def test_with_no_limit_one_is_supposed_for_the_price_alone(analyze):
    found = analyze.only(text=csv_of({"rss_mib": LEAK}))
    advice, life = found["recommendation"], (2 * LEAK.max() - 200) / 8 * 3600
    assert (found["limit"], found["exhaustion_in_seconds"]) == (None, None)
    assert "limit" not in found["config"]
    assert "twice the most" in advice["summary"]
    assert advice["cost_per_second_never"] == pytest.approx(6000 / life, rel=0.1)


def test_lives_that_end_at_one_height_suggest_the_limit(analyze):
    lives = [np.linspace(300, 620, length) for length in (150, 210, 120, 260, 170, 200)]
    values = np.concatenate(lives)[:-90]
    found = analyze.only(text=csv_of({"rss_mib": values}, 900.0 * np.arange(len(values))))
    assert "620 MiB, where its earlier lives ended" in found["recommendation"]["summary"]


@pytest.mark.parametrize("limit", ["1e15", "1e200"])
def test_a_limit_that_is_out_of_reach_gets_no_schedule(analyze, limit):
    found = analyze.only("--limit", limit, text=csv_of({"fds": LEAK}))
    assert (found["verdict"], found["recommendation"]["period_seconds"]) == ("aging", None)


def test_too_little_history_gets_no_advice(analyze):
    found = analyze.only(text="time,rss\n1,1\n2,2\n")
    assert (found["verdict"], found["recommendation"]) == ("insufficient-data", None)


@pytest.mark.parametrize(
    "name", ["rss_mib", "free", "requests", "response", 'a"]\n[x\\', "堆", "in flight", "latency"]
)
def test_the_printed_table_is_a_valid_configuration(analyze, tmp_path, name):
    limit = [] if name == "response" else ["--limit", "1000"]
    output = analyze.run(*limit, text=csv_of({name: ramp(500, 0, noise=1)})).stdout
    table = output[output.index("\n[targets.") :]
    assert Controller.from_toml(table, "app").observe(0, {}).action is None
    (tmp_path / "rejuv.toml").write_text(table)
    assert len(load(tmp_path / "rejuv.toml").targets["app"].signals) == 1


def test_a_name_cannot_steer_the_terminal(analyze):
    output = analyze.run(text=csv_of({"a\x1b]0;x\x07\u202eb": ramp(5, 0)})).stdout
    assert output.startswith("a ]0;x b: stable")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--column", "rs"], "--column: nothing is named 'rs'"),
        (["--limit", "lots"], "--limit: 'lots'"),
        (["--limit", "0"], "above 0"),
        (["--since", "1d"], "only with --prometheus"),
        (["missing.csv"], "cannot read missing.csv"),
    ],
)
def test_bad_flags(analyze, arguments, cause):
    assert cause in analyze.refusal(*arguments, text=csv_of({"fds": LEAK}))


def uptimes(shape, count, seed=0):
    random = np.random.default_rng(seed)
    lives, cuts = 1000 * random.weibull(shape, count), random.uniform(0, 4000, count)
    return zip(np.minimum(lives, cuts), lives < cuts, strict=True)


@pytest.mark.parametrize("count", [90, 3000])
def test_lives_that_wear_out_get_the_known_best_period(analyze, tmp_path, count):
    # With these costs a Weibull life of scale 1000 and shape 2.5 is best ended at 493.
    costs = "costs = {planned = 0, unplanned = 0, restart = 1, failure = 5}"
    (tmp_path / "c.toml").write_text(f"[targets.a]\npid = 2\n{costs}")
    rows = (f"{age},{'crash' if failed else 'deploy'}" for age, failed in uptimes(2.5, count))
    text = "\n".join(["uptime_hours,outcome", *rows])
    found = analyze.only("-", "-c", tmp_path / "c.toml", text=text)
    assert found["verdict"] == "aging"
    assert found["recommendation"]["period_seconds"] == pytest.approx(493 * 3600, rel=0.15)
    assert Controller.from_toml(found["config"], "app").observe(0, {}).policy == "periodic"


def test_lives_that_fail_at_random_are_left_alone(analyze):
    text = "".join(f"{age}s,{int(failed)}\n" for age, failed in uptimes(1, 2000))
    found = analyze.only(text=text)
    advice = found["recommendation"]
    assert (found["verdict"], advice["period_seconds"]) == ("stable", None)
    # With no memory, a restart prevents no failure.
    expected = advice["cost_per_second_never"] + 80 / DAY
    assert advice["cost_per_second_nightly"] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    "text",
    [
        "uptime,failed\n1h,true\n2h,no\n1d 1h,YES\nn/a,1\n",
        "id;age_hours;censored\n1;1,0;0\n2;2;1\n3;25;0\n",
        "3600 failed\n7200 running\n90000 oom\n",
        "uptime,failed\n1:00:00,1\n2:00:00,0\n1-01:00:00,1\n",
        "start,end,event\n2024-01-01 00:00,2024-01-01 01:00,1\n"
        "2024-01-01 02:00,2024-01-01 04:00,0\n2024-01-02 00:00,2024-01-03 01:00,1\n",
        '{"failures": [3600, 90000], "censored": [7200]}',
    ],
)
def test_forms_of_a_list_of_uptimes(analyze, text):
    found = analyze.only(text=text)
    assert found["span_seconds"] == 28 * 3600
    assert ": 3 uptimes, 1d4h in all. 2 of 3 lives" in found["summary"]


def test_uptimes_in_json_are_not_taken_for_seconds_in_silence(analyze):
    text = '{"failures": [61, 88, 97]}'
    assert "as seconds" in analyze.run(text=text).stdout
    assert "as seconds" not in analyze.run("--time-unit", "h", text=text).stdout


def test_an_impossible_uptime_is_refused(analyze):
    assert "7e+40 seconds is too long" in analyze.refusal(text="uptime\n5e40\n6e40\n7e40\n")


def test_an_unknown_outcome_is_not_guessed(analyze):
    assert "'eaten' (line 3" in analyze.refusal(text="uptime,failed\n1,1\n2,eaten\n3,0\n")


@pytest.mark.parametrize(
    ("name", "signal"),
    [("Real (MB)", "memory"), ("VSZ (KiB)", "address_space"), ("queue_mib", "queue_mib")],
)
def test_a_limit_is_put_on_the_agents_memory_only_if_that_was_measured(analyze, name, signal):
    found = analyze.only("--limit", "1000", text=csv_of({name: ramp(500, 0)}))
    assert f"[targets.app.signals.{signal}]" in found["config"]


def test_a_few_hours_of_a_slow_leak_are_no_reason_to_drop_a_restart(analyze):
    def said(per_hour):
        text = csv_of({"rss_mib": ramp(400, per_hour, ages=AGES[:36])}, ages=AGES[:36])
        return " ".join(analyze.run("--limit", "2GiB", text=text).stdout.split())

    assert "would reach 2 GiB in about 16d" in said(4)
    assert "wasted" not in said(4)
    assert "wasted" in said(0.1)


@pytest.mark.parametrize(("name", "suffix"), [("used", "%"), ("%MEM", "")])
def test_a_percentage_is_supposed_to_run_out_at_100(analyze, name, suffix):
    header, *rows = csv_of({name: ramp(30, 0.7)}).splitlines()
    found = analyze.only(text="\n".join([header, *(row + suffix for row in rows)]))
    assert "suppose one of 100%" in found["recommendation"]["summary"]


def test_a_replaced_pod_is_shown_last_and_said_to_have_ended(analyze):
    gone = np.where(np.arange(300) < 150, 2 * LEAK, np.nan)
    text = csv_of({"old_mib": gone, "new_mib": LEAK})
    said = " ".join(analyze.run("--limit", "1000MiB", text=text).stdout.split())
    assert said.index("new_mib: aging") < said.index("old_mib: aging") < said.index("It ends 1d1h")
    assert said.count("It ends") == 1
