"""`status`, `explain` and `history`, and the score."""

import json
import re
import subprocess
import sys
import time

import click
import pytest
from click.testing import CliRunner
from msgspec.structs import replace

from rejuv.cli import rejuv
from rejuv.show import layout, terminal, wording
from rejuv.show.answers import answers
from rejuv.show.score import score, summary
from rejuv.show.timeline import timeline
from rejuv.store.records import Action, Advice, Ending, Life, Outcome, TargetState
from rejuv.store.store import Store
from tests.rigs import manual
from tests.rigs.daemon import target, toml
from tests.show import examples
from tests.show.examples import DUE, aging


def _run(config, *arguments):
    return CliRunner().invoke(rejuv, [*arguments, "-c", str(config)])


def _fits(text):
    return max(map(layout.columns, text.splitlines())) <= 80 and "\x1b" not in text


def _life(age, ending, boot_id="b", **advised):
    return Life(target="web", at=1000, boot_id=boot_id, age=age, ending=ending, advised=advised)


def test_only_advice_that_came_before_a_watched_failure_scores():
    kept = score(
        [
            _life(100, Ending.FAILED, cold=90, warm=40),
            _life(100, Ending.FAILED, cold=100.01),
            _life(100, Ending.FAILED),
            _life(100, Ending.FAILED, boot_id=""),
            _life(100, Ending.STOPPED, cold=10),
            _life(100, None),
        ]
    )
    leads = [(failure.advice, failure.lead_seconds) for failure in kept.failures]
    assert leads == [("warm", 60), (None, None), (None, None)]
    assert summary(kept) == (
        "Advice came before 1 of 3 failures in 5 lives watched, by a median of 1m. "
        "It advised a restart in 1 life with no failure so far."
    )


def test_status_puts_the_urgent_first_and_fits_80_columns():
    long_name = "a-service-with-a-very-long-name@production.service"
    agent = examples.agent(
        examples.target("calm"),
        examples.target("日本語", aging(45296, "connections_in_the_pool")),
        examples.target(long_name, aging(3599), due=DUE),
        examples.target("gone", state="missing", detail="no \x1b[2J\nsuch " + "process " * 20),
        examples.target("hung", state="unresponsive"),
        store_problem="disk full",
    )
    text = click.unstyle("\n".join(terminal.status(agent, 80)))
    assert _fits(text)
    assert re.findall(r"^\S+", text.partition("NEXT\n")[2], re.M) == [
        *("hung", long_name, "gone", "日本語", "calm")
    ]
    for words in (r"no \x1b[2J\nsuch", "held by the budget gate", "cannot be written: disk full"):
        assert words in text
    rows = [line.partition("enforce")[0] for line in text.splitlines() if "enforce" in line]
    assert len(set(map(layout.columns, rows))) == 1


def _status(*targets, **options):
    text = click.unstyle("\n".join(terminal.status(examples.agent(*targets), 80, **options)))
    return text.partition("\n\n")[2].splitlines()


def test_status_folds_the_targets_that_have_nothing_to_report():
    calm = [examples.target(f"calm{n}", mode="advise") for n in range(40)]
    leak = examples.target("leak", aging(3599), mode="advise")
    gone = examples.target("gone", state="missing", mode="advise")
    blind = examples.target("jvm", mode="advise", problems={"heap": "not allowed"})
    targets = (*calm, examples.target("enforced"), blind, gone, leak)
    lines = _status(*targets)
    rows = [line.split()[0] for line in lines[1:-1] if line[0] != " "]
    assert rows == ["leak", "gone", "jvm", "enforced"]
    assert lines[-1] == "40 more, not seen to age: 40 stable (--all lists them)"
    assert sum("calm" in line for line in _status(*targets, every_row=True)) == 40
    assert len(_status(*calm[:3])) == 4


def test_status_tells_once_of_a_signal_that_many_targets_lack():
    lines = _status(*(examples.target(f"u{n}", problems={"fds": "no right"}) for n in range(9)))
    assert lines == [
        "9 targets, not seen to age: 9 unreadable (--all lists them)",
        "  cannot read fds of 9, such as u0: no right",
    ]


def _with_fit(target, period, **fit):
    (model,) = target.report.policies
    model = replace(model, period_seconds=period, fit=fit)
    return replace(target, report=replace(target.report, policies=(model,)))


def test_explain_opens_with_what_ages_what_is_planned_and_what_that_saves():
    week = 7 * 86400
    rates = {"failures_per_second": 0, "failures_per_second_if_never": 2.6 / week}
    leak = _with_fit(examples.target("web", aging(36000)), week / 3, **rates)
    assert click.unstyle("\n".join(terminal.explanation(leak, 80))).splitlines()[:4] == [
        "Aging: memory is at 60% of 1.86 GiB, and runs out in 10h.",
        "Plan:  a cold restart in 9h.",
        "Saves: about 2.6 failures a week, for 3 restarts.",
        "",
    ]
    risky = _with_fit(leak, week / 3, **rates | {"failures_per_second": 0.6 / week})
    assert answers(risky)["Saves"].startswith("about 2 of 2.6 failures")
    slow = _with_fit(leak, 7200, mean_performance=0.9, mean_performance_if_never=0.4)
    assert answers(slow)["Saves"] == "speed averages 90% in place of 40%, for 12 restarts a day."


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"mode": "advise"}, "In advise mode nothing is restarted"),
        ({"due": DUE}, "the budget gate holds it back"),
        ({"paused": True}, "but it is paused"),
        ({"breaker_tripped": True}, "but its breaker has tripped"),
        ({"state": "missing"}, "wait for it to start"),
        ({"left_down": True}, "repeat its hooks"),
        ({"left_down": True, "breaker_tripped": True}, "nothing until `rejuv resume`"),
    ],
)
def test_the_plan_promises_no_restart_that_will_not_be_made(changes, words):
    assert words in answers(examples.target("web", aging(3600), **changes))["Plan"]


def test_a_slow_service_is_not_passed_over_while_its_cause_is_in_doubt():
    slow = examples.target("web")
    slow = replace(slow, report=replace(slow.report, performance=0.2))
    assert "only 20% of its speed" in answers(slow)["Aging"]
    assert "speed 20%" in _status(slow)[1]


def test_explain_does_not_call_a_target_healthy_for_a_signal_that_it_cannot_read():
    blind = examples.target("jvm", problems={"heap": "not allowed"})
    assert answers(blind)["Aging"] == "nothing in memory; heap cannot be read."


def test_a_signal_that_cannot_be_read_does_not_hide_one_that_ages():
    blind = {"problems": {"fds": "not allowed"}}
    assert wording.condition(examples.target("web", aging(3599), **blind)) == "aging"
    assert wording.condition(examples.target("web", **blind)) == "unreadable"


def test_bytes_print_as_bytes_whatever_the_signal_is_called():
    cache = replace(aging(3600, "cache"), in_bytes=True)
    assert (wording.use(cache), wording.growth(cache)) == ("1.12 GiB of 1.86 GiB", "+858 MiB/h")
    assert "GiB" not in wording.use(replace(cache, name="heap", in_bytes=False))


def test_a_restart_that_polkit_refused_points_to_the_rule():
    why = {"target": "web", "at": 0, "kind": "cold", "policy": "guard", "reason": "Full."}
    for detail, named in (("Interactive authentication required.", True), ("Timed out.", False)):
        events = timeline([], [], [Action(outcome=Outcome.FAILED, detail=detail, **why)])
        assert ("polkit" in "".join(terminal.history(events, 80))) == named


def test_history_does_not_call_an_exit_a_failure_unless_it_knows():
    life = _life(100, Ending.FAILED)
    events = timeline([life, replace(life, cause_unknown=True)], [], [])
    assert [event.ending for event in events] == ["failed", "unknown"]
    assert re.search("failed.*cause unknown", "".join(terminal.history(events, 80)))


def test_the_manual_lists_the_states_in_their_order():
    table = (
        manual.section("docs/commands.md", "States").partition("| State, ")[2].partition("\n\n")[0]
    )
    assert re.findall(r"^\| ([a-z ]+) \|", table, re.M) == list(wording.CONDITIONS)


def test_explain_and_status_on_a_leak_whose_failure_was_foreseen(rig):
    service = rig.service("--leak", "fds", "--rate", 20, "--nofile", 200)
    daemon = rig.daemon(target(service, mode="advise"))
    daemon.wait_for(lambda: daemon.metric("rejuv_policy_period_seconds"), "a schedule")
    text = _run(daemon.config, "explain", "web").stdout
    assert _fits(text)
    assert re.match(r"Aging: .*\nPlan:  advise a cold .*\nSaves: .* an hour, for ", text)
    assert re.search(r"control-limit on fds.*\n  schedule ", text)
    assert re.search(r"\n  cost      \d+% less than", text)
    assert re.search(r"\nnothing to do: .*dttt", text)
    assert "never" not in text.partition("MODELS")[2]

    daemon.wait_event("failure")
    status = _run(daemon.config, "status", "web").stdout
    assert _fits(status)
    assert "advice: cold" in status
    assert re.search(r"\nfds +\w+ +(199|200) of (199|200) ", status)
    assert "Advice came before 1 of 1 failure" in _run(daemon.config, "explain", "web").stdout
    explained = json.loads(_run(daemon.config, "explain", "web", "--json").stdout)
    assert explained["score"]["failures"][0]["lead_seconds"] > 0
    assert explained["report"]["policies"]

    mistyped = _run(daemon.config, "explain", "wed")
    assert (mistyped.exit_code, "did you mean 'web'" in mistyped.stderr) == (2, True)
    command = [sys.executable, "-X", "importtime", "-m", "rejuv", "status", "-c", daemon.config]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert not re.search(r" (numpy|psutil|rich|sqlite3|prometheus_client)$", imports, re.M)


def test_history_needs_no_agent(tmp_path):
    config, now = tmp_path / "rejuv.toml", time.time()
    config.write_text(f"state_dir = {toml(tmp_path / 'state')}")
    absent = _run(config, "history")
    assert (absent.exit_code, "cannot read the store" in absent.stderr) == (1, True)

    store, why = Store(tmp_path / "state"), {"kind": "cold", "policy": "guard", "reason": "Full."}
    store.put(
        *(TargetState(id=name, target=name, at=now) for name in ("web", "db")),
        Life(target="web", at=now - 9e5, age=9e5 - 60, ending=Ending.FAILED, detail="OOM kill"),
        Advice(target="web", at=now - 2e5, **why),
        Action(target="db", at=now - 30, outcome=Outcome.FAILED, detail="\x1b[2J no " * 30, **why),
    )
    store.close()

    def events(*arguments):
        listed = json.loads(_run(config, "history", "--json", *arguments).stdout)["events"]
        return [event["event"] for event in listed]

    assert events() == ["advice", "life", "action"]
    assert events("web") == ["advice", "life"]
    assert events("--since", "1d") == events("-n", "2") == ["life", "action"]
    text = _run(config, "history").stdout
    assert _fits(text)
    assert re.search(r"web  advice: cold.*failed. Lived 10d10h: OOM kill.*cold: failed", text, re.S)
    for wrong in (["wed"], ["--since", "soon"], ["-n", "0"]):
        assert _run(config, "history", *wrong).exit_code == 2
