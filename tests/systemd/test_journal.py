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
