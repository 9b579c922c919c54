import math
import random

import msgspec
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from rejuv import Controller
from rejuv.errors import InputError
from tests.decide.loop import LIMIT, Loop, controller, leak, no_signal


def numbers_in(value):
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [number for item in value for number in numbers_in(item)]
    return [value] if isinstance(value, float) else []


def test_the_documented_calls_are_enough():
    member = Controller.from_toml('[targets.web.signals.memory]\nlimit = "2GiB"', "web")
    decision = member.observe(5, {"memory": 1.2e9, "latency": 0.031, "requests": 88213})
    assert (decision.action, decision.policy) == (None, "auto")
    with pytest.raises(InputError, match="no target named 'wbe'"):
        Controller.from_toml("[targets.web]", "wbe")
    with pytest.raises(ValueError, match="after must be one of"):
        member.started(6, after="reboot")
    with pytest.raises(ValueError, match="finite"):
        member.observe(math.nan, {})


def test_gaps_and_repeated_times_do_not_hide_a_leak():
    rng, member = random.Random(0), controller(LIMIT)
    for now in sorted(rng.randrange(1000) for _ in range(900)):
        readings = rng.choice([leak(1000)(now)] * 4 + [{}, {"memory": math.nan}, {"memory": None}])
        if member.observe(now, readings | {"unheard_of": now}).action:
            break
    assert 900 < now < 995


def test_a_tick_on_which_nothing_changed_reuses_the_decision():
    member = controller(LIMIT)
    decisions = [member.observe(now, {"memory": 300, "fds": 9}) for now in range(3000)]
    assert len({id(decision) for decision in decisions}) < 25


def test_measured_downtimes_replace_the_guesses():
    loop = Loop("warm = {}")
    assert loop.controller.report().downtime_seconds == {"cold": 20, "warm": 2, "recovery": 300}
    for kind, seconds in (("warm", 0.5), ("cold", 7)):
        loop.controller.observe(loop.now, {})
        loop.restart(kind, seconds)
    loop.controller.failed(loop.now)
    loop.restart("failure", 40)
    assert loop.controller.report().downtime_seconds == {"cold": 7, "warm": 0.5, "recovery": 40}


def test_after_a_reboot_time_starts_afresh_and_no_downtime_is_measured():
    loop = Loop(now=5000)
    loop.run(lambda age: {"memory": 5}, until=100)
    member = controller(state=loop.controller.state())
    member.interrupted(failed=True)
    member.started(9000, after="failure")
    member.observe(9001, {"memory": 5})
    report = member.report()
    assert (report.age_seconds, report.downtime_seconds["recovery"]) == (1, 300)
    assert "1 failure in 1 life" in [policy.evidence for policy in report.policies]


def test_the_revision_rises_with_lives_and_not_with_ticks():
    loop = Loop()
    before = loop.controller.revision
    loop.run(no_signal, until=50)
    assert loop.controller.revision == before
    loop.controller.stopped(50)
    assert loop.controller.revision > before


@pytest.mark.parametrize(
    "readings", [leak(60), lambda age: {"latency": 0.05 / (0.9 - age / 80)}], ids=["leak", "slow"]
)
def test_a_controller_restored_again_and_again_acts_like_one_that_ran_on(readings):
    text = LIMIT + "costs.restart = 0\ncold.downtime = 9\nwarm.downtime = 0.3"

    def endings(restore):
        loop, found = Loop(text, gaps=0.5), []
        for _ in range(5):
            loop.run(readings, until=10.25)
            if restore:
                loop.controller = controller(text, state=loop.controller.state())
            age, decision = loop.run(readings)
            loop.restart(decision.action, 9 if decision.action == "cold" else 0.3)
            found.append((decision.action, pytest.approx(age, abs=1.1)))
        return found

    assert endings(True) == [(kind, age.expected) for kind, age in endings(False)]


def test_state_restores_under_changed_settings():
    loop = Loop(LIMIT + "warm = {}", gaps=10)
    assert loop.run(leak(3000)).decision.action == "warm"
    for text in (
        "signals.memory.limit = 9000",
        "signals.memory.limit = 9000\nwarm = {}",
        "signals.memory.enabled = false",
        "signals.memory = {falling = true, limit = 0}",
        'policy = "periodic"\nperiod = "1d"',
    ):
        member = controller(text, state=loop.controller.state())
        assert member.observe(loop.now + 10, {"memory": 990}).action is None


def test_an_unreadable_state_is_refused():
    loop = Loop(LIMIT)
    loop.run(leak(100))
    good = loop.controller.state()
    future = msgspec.msgpack.encode(msgspec.msgpack.decode(good) | {"version": 99})
    for state in (b"", b"junk", good[:-9], future):
        with pytest.raises(ValueError, match="unreadable"):
            controller(state=state)


def test_the_report_shows_every_model_and_why_one_is_followed():
    loop = Loop(LIMIT, gaps=10)
    loop.run(lambda age: leak(3000)(age) | {"latency": 0.05, "fds": 9}, 1505, limits={"fds": 99})
    report = loop.controller.report()
    assert report.policy == "control-limit"
    assert "control-limit" in report.why
    assert {p.policy for p in report.policies} == {"control-limit", "two-level", "dttt"}
    assert report.next_action_in_seconds == pytest.approx(1425, abs=80)
    assert report.performance == pytest.approx(1)
    memory, fds = report.signals[:2]
    assert (memory.level, memory.control_limit) == (pytest.approx(20, abs=1), 39)
    assert memory.exhaustion_in_seconds == pytest.approx(1500, rel=0.05)
    assert memory.transition_rates[5] == pytest.approx(40 / 3000, rel=0.05)
    assert (fds.level, fds.control_limit, fds.verdict) == (0, fds.levels, "stable")


ANY = st.one_of(st.floats(), st.floats(0, 2000), st.sampled_from([0, 1, 1e-300, 999.9]))
SIGNALS = st.sampled_from(["memory", "free", "fds", "latency", "throughput", "requests"])
STEPS = st.tuples(
    st.sampled_from(["cold", "warm", "failure", "external", "failed", "stopped", "save", "", ""]),
    st.sampled_from([0, 1e-9, 0.1, 10, 4000, 1e7, -5]),
    st.dictionaries(SIGNALS, st.tuples(ANY, st.floats(-30, 30)), max_size=3),
    st.dictionaries(SIGNALS, ANY, max_size=1),
)
VARIANTS = [
    "warm = {}",
    'windows = ["02:00-03:00"]\nmin_performance = 0.9',
    'policy = "dttt"\ncosts = {planned = 0, unplanned = 0, slowdown = 0, restart = 0, failure = 0}',
    "cold.downtime = 0\nwarm.downtime = 0\ncosts = {restart = 0, recovery_time = 0}",
    'policy = "threshold"',
    'policy = "periodic"\ncron = "@hourly"',
]


@settings(max_examples=60, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.sampled_from(VARIANTS), st.lists(STEPS, max_size=6))
@pytest.mark.filterwarnings("error")
def test_no_order_of_calls_and_no_reading_breaks_it(variant, steps):
    text = f"{LIMIT}signals.free = {{falling = true, limit = 0}}\n{variant}"
    member, now = controller(text), 0.0
    for event, gap, lines, limits in steps:
        for tick in range(30):
            now += gap
            readings = {name: start + slope * tick for name, (start, slope) in lines.items()}
            decision = member.observe(now, readings, limits=limits)
            assert decision.action != "warm" or "warm" in variant
        shown = msgspec.to_builtins((decision, member.report()))
        assert all(map(math.isfinite, numbers_in(shown)))
        member.pool({"twin": member.evidence()})
        if event == "save":
            member = controller(text, state=member.state())
        elif event in ("failed", "stopped"):
            getattr(member, event)(now)
        elif event:
            member.started(now + gap, after=event)
