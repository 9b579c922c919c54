"""journal-252.jsonl is what systemd 252 wrote in the guest about the units of tests/vm."""

import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rejuv.sense.systemd.journal import parse_runs

ENTRIES = [
    json.loads(line)
    for line in Path(__file__).with_name("journal-252.jsonl").read_text().splitlines()
]
STOPPED = (False, "stopped or restarted through systemd")


def journal_of(unit, change=lambda entry: entry):
    return "\n".join(json.dumps(change(e)) for e in ENTRIES if e["UNIT"] == f"{unit}.service")


@pytest.mark.parametrize(
    ("unit", "lives"),
    [
        ("crash", [(True, "killed by SIGSEGV", 45)]),
        ("oom", [(True, "killed for want of memory", 169), (*STOPPED, 21)]),
        ("dog", [(True, "killed by its watchdog", 10)]),
        ("orphans", [(True, "killed by SIGKILL", 45)]),
        ("stubborn", [(*STOPPED, 53)]),
        ("timed", [(False, "reached its RuntimeMaxSec", 2)]),
        # Two starts that failed were no lives.
        ("unmended", [(*STOPPED, 68)]),
    ],
)
def test_past_lives(systemd, unit, lives):
    systemd.write("journal", journal_of(unit))
    past = systemd.locator(unit).past_lives()
    assert [life.exit[:2] for life in past] == [life[:2] for life in lives]
    assert [life.age for life in past] == pytest.approx([life[2] for life in lives], abs=1)


def test_an_oom_kill_is_named_where_the_policy_is_to_continue():
    text = journal_of("oom").replace('"oom-kill"', '"signal"')
    assert parse_runs(text)[0].exit.detail == "killed for want of memory"


def test_a_life_whose_start_was_rotated_away_has_an_end_but_no_age(systemd):
    systemd.write("journal", journal_of("crash").split("\n", 1)[1])
    locator = systemd.locator("crash")
    assert locator.past_lives() == []
    assert locator.exit_of(parse_runs(journal_of("crash"))[0].invocation).failed


def test_a_failed_start_may_be_tried_again_but_not_one_that_was_stopped():
    _, failed, stopped = parse_runs(journal_of("unmended"))
    assert (failed.exit.failed, failed.was_stopped, stopped.was_stopped) == (True, False, True)


@settings(max_examples=50)
@given(
    st.sampled_from(sorted({key for entry in ENTRIES for key in entry})),
    st.none() | st.text() | st.lists(st.integers(0, 255)),
)
def test_no_odd_field_turns_a_stop_into_an_error_or_a_second_run(key, value):
    text = journal_of("stubborn", lambda entry: entry | {key: value})
    assert len(parse_runs(f"-- No entries --\n{text}\n{{")) <= 1


def at_level_notice(unit):
    kept = ("Main process exited", "Failed", "OOM killer", "timed out", "Watchdog timeout")
    entries = map(json.loads, journal_of(unit).split("\n"))
    return "\n".join(json.dumps(e) for e in entries if any(word in e["MESSAGE"] for word in kept))


@pytest.mark.parametrize(
    ("unit", "failed", "cause_unknown"),
    [("stubborn", False, True), ("crash", True, False), ("oom", True, False), ("dog", True, False)],
)
def test_a_journal_that_shows_no_stops_proves_only_some_failures(unit, failed, cause_unknown):
    found = parse_runs(at_level_notice(unit))[0].exit
    assert (found.failed, found.cause_unknown) == (failed, cause_unknown)


@pytest.mark.parametrize(("main_exited", "crashed"), [(4, True), (6, False)])
def test_where_the_journal_shows_no_stops_the_properties_tell(systemd, main_exited, crashed):
    systemd.write("journal", at_level_notice("orphans"))
    identity = parse_runs(at_level_notice("orphans"))[0].invocation
    systemd.unit(InvocationID=identity, MainPID=systemd.process().pid)
    locator = systemd.locator()
    instance = locator.find()
    times = {"ActiveExitTimestampMonotonic": 5, "ExecMainExitTimestampMonotonic": main_exited}
    systemd.unit(InvocationID=identity, ActiveState="failed", Result="signal", **times)
    told = instance.exit().failed, locator.may_start(), locator.exit_of(identity).failed
    assert told == (crashed,) * 3


def test_where_the_journal_shows_no_stops_a_failed_start_is_still_told_from_a_stopped_one():
    failed, stopped = parse_runs(at_level_notice("unmended"))[-2:]
    assert (failed.start_failed, stopped.start_failed) == (True, False)


def test_systemd_239_says_the_same_with_no_fields():
    def old(entry):
        is_bare = entry.get("UNIT_RESULT") or entry.get("EXIT_CODE")
        dropped = ("MESSAGE_ID", "UNIT_RESULT", "EXIT_CODE", "EXIT_STATUS", "COMMAND")
        return {key: value for key, value in entry.items() if not (is_bare and key in dropped)}

    assert parse_runs(journal_of("crash", old))[0].exit[:2] == (True, "killed by SIGSEGV")
