import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.transactions_tables import SERVER as PAPER
from rejuv_policies import ParameterError
from rejuv_policies.transactions import Model, Solver
from rejuv_policies.transactions._forward import Equations

SMALL = replace(
    PAPER,
    arrival_rate=2,
    capacity=4,
    service_rate=4,
    slowest_service_rate=1.5,
    slowdown_time=8,
    mttf=9,
)
POLICIES = ["I", "II", "III", "IV"]


def measures(found):
    return found.unavailability, found.loss_probability, found.response_time


def stretched(model, factor):
    keys = ("slowdown_time", "mttf", "recovery_time", "rejuvenation_time")
    return replace(model, **{key: getattr(model, key) * factor for key in keys})


def simulate(model, policy, threshold, lives=30_000):
    """Each life meets Poisson ticks, some of which are events. Ages are the crowd's averages."""
    random, tick_rate = np.random.default_rng(5), model.arrival_rate + model.service_rate + 2
    scale = model.mttf / math.gamma(1 + 1 / model.failure_shape)
    queue, done, alive = np.zeros(lives, int), np.zeros(lives, int), np.ones(lives, bool)
    age = uptime = waited = failures = lost = 0.0
    slices = 50  # to a unit of time; the age is held within each
    for now in range(10**6):
        if policy in ("I", "II") and now >= threshold * slices:
            alive &= (queue > 0) & (policy == "II")
        members = np.flatnonzero(alive)
        if not members.size:
            break
        slowed = np.interp(
            age, [0, model.slowdown_time], [model.service_rate, model.slowest_service_rate]
        )
        hazard = model.failure_shape / scale * (age / scale) ** (model.failure_shape - 1)
        assert hazard < 2
        ticks = random.poisson(tick_rate / slices, members.size)
        busy_ticks, done_before = 0, done.sum()
        for turn in range(ticks.max()):
            who = members[(ticks > turn) & alive[members]]
            draw, busy = random.uniform(0, tick_rate, who.size), queue[who] > 0
            uptime, waited = uptime + who.size / tick_rate, waited + queue[who].sum() / tick_rate
            busy_ticks += busy.sum()
            arrived = who[(draw >= 2) & (draw < 2 + model.arrival_rate)]
            served = who[(draw > tick_rate - slowed) & busy]
            failed = who[(draw < hazard) & (busy | model.fails_when_idle)]
            lost += (queue[arrived] == model.capacity).sum()
            queue[arrived] = np.minimum(queue[arrived] + 1, model.capacity)
            queue[served] -= 1
            done[served] += 1
            alive[failed], failures = False, failures + failed.size
            due = (
                done[served] >= threshold if policy in ("III", "IV") else now >= threshold * slices
            )
            alive[served[due & ((queue[served] == 0) | (policy == "III"))]] = False
        worn = {"busy": busy_ticks / tick_rate, "workload": done.sum() - done_before}
        age += worn.get(model.aging, lives / slices) / lives
    down = failures * model.recovery_time + (lives - failures) * model.rejuvenation_time
    loss = (down + (lost + queue.sum()) / model.arrival_rate) / (uptime + down)
    return down / (uptime + down), loss, waited / done.sum()


@pytest.mark.parametrize(
    ("policy", "threshold", "aging", "fails_when_idle"),
    [
        ("I", 4, "busy", True),
        ("II", 4, "time", False),
        ("II", 3, "workload", True),
        ("III", 6, "time", True),
        ("III", 5, "workload", False),
        ("IV", 6, "busy", False),
    ],
)
def test_agrees_with_a_simulation(policy, threshold, aging, fails_when_idle):
    model = replace(SMALL, aging=aging, fails_when_idle=fails_when_idle)
    found = Solver(model).evaluate(policy, threshold)
    assert found.exact
    assert simulate(model, policy, threshold) == pytest.approx(measures(found), rel=0.025)


@pytest.mark.parametrize(
    ("aging", "policy", "fails_when_idle", "published"),
    [
        ("time", "I", True, ("127.64", "90.84")),
        ("time", "II", False, ("124.2", "104.4")),
        ("busy", "I", False, ("241.71", "203.79")),
        ("workload", "I", False, ("65.24", "25.31")),
        ("time", "III", False, ("526", "365")),
    ],
)
def test_the_best_thresholds_of_the_papers_example(aging, policy, fails_when_idle, published):
    solver = Solver(replace(PAPER, aging=aging, fails_when_idle=fails_when_idle))
    for goal, printed in zip(("availability", "loss"), published, strict=True):
        last_digit = 10 ** -len(printed.partition(".")[2])
        assert abs(solver.optimize(policy, goal).threshold - float(printed)) < last_digit


def test_the_integrators_error_does_not_move_the_best_threshold(monkeypatch):
    """Another processor rounds otherwise, takes other steps, and so makes other errors."""
    exact, stop_at = Solver(SMALL).optimize("I", "loss").threshold, Equations.stop_at
    random = np.random.default_rng(1)
    monkeypatch.setattr(
        Equations, "stop_at", lambda *given: stop_at(*given) * random.normal(1, 1e-8, 6)
    )
    found = [Solver(SMALL).optimize("I", "loss").threshold for _ in range(4)]
    assert found == pytest.approx([exact] * 4, rel=2e-5)


@pytest.mark.parametrize(
    ("policy", "aging"), [("I", "busy"), ("II", "workload"), ("III", "time"), ("IV", "workload")]
)
def test_no_threshold_beats_the_returned_one(policy, aging):
    solver = Solver(replace(SMALL, aging=aging, failure_shape=3))
    thresholds = range(1, 17) if policy in ("III", "IV") else np.geomspace(0.5, 30, 12)
    tried = [solver.evaluate(policy, threshold) for threshold in (*thresholds, None)]
    for objective, key in (("availability", "unavailability"), ("loss", "loss_probability")):
        best = solver.optimize(policy, objective)
        assert getattr(best, key) <= min(getattr(each, key) for each in tried) * (1 + 1e-6)


@pytest.mark.parametrize("policy", ["I", "III"])
def test_the_best_threshold_under_a_response_time_limit(policy):
    solver = Solver(replace(SMALL, aging="workload", failure_shape=3))
    tried = [solver.evaluate(policy, threshold) for threshold in range(1, 13)]
    limit = (tried[0].response_time + solver.optimize(policy).response_time) / 2
    best = solver.optimize(policy, max_response_time=limit)
    assert best.response_time <= limit
    assert best.unavailability <= min(t.unavailability for t in tried if t.response_time <= limit)


@pytest.mark.parametrize(("policy", "aging", "unit"), [("I", "busy", 3600), ("III", "time", 1e-6)])
def test_a_change_of_time_unit_changes_no_decision(policy, aging, unit):
    model = replace(SMALL, aging=aging)
    keys = ("arrival_rate", "service_rate", "slowest_service_rate")
    scaled = replace(stretched(model, unit), **{key: getattr(model, key) / unit for key in keys})
    before, after = (Solver(each).optimize(policy, "loss") for each in (model, scaled))
    factor = unit if policy == "I" else 1
    assert after.threshold == pytest.approx(before.threshold * factor, rel=1e-3)
    assert after.loss_probability == pytest.approx(before.loss_probability)


@pytest.mark.parametrize("aging", ["time", "busy", "workload"])
@pytest.mark.parametrize("policy", POLICIES)
def test_the_approximation_is_close_once_lives_are_long(aging, policy):
    model = stretched(replace(SMALL, aging=aging, fails_when_idle=policy in ("I", "IV")), 25)
    rough = Solver(model, method="approximate").optimize(policy, "loss")
    exact = Solver(model, method="exact").evaluate(policy, rough.threshold)
    assert (rough.exact, exact.exact) == (False, True)
    assert measures(rough) == pytest.approx(measures(exact), rel=0.035)


def test_thresholds_in_the_millions():
    solver = Solver(stretched(PAPER, 1e4))
    by_time, by_count = solver.optimize("I", "loss"), solver.optimize("III", "loss")
    assert (by_time.exact, by_count.exact) == (True, False)
    assert by_count.threshold == pytest.approx(by_time.threshold * PAPER.arrival_rate, rel=0.005)
    assert by_count.threshold > 1e6
    assert measures(by_count) == pytest.approx(measures(by_time), rel=0.005)
    with pytest.raises(ParameterError, match=r"threshold: .* too many states"):
        Solver(stretched(PAPER, 1e4), method="exact").evaluate("III", 4e6)


@settings(max_examples=40)
@given(
    st.builds(
        Model,
        arrival_rate=st.floats(1e-3, 1e4) | st.just(10),
        capacity=st.integers(1, 10**9),
        service_rate=st.just(10),
        slowest_service_rate=st.floats(1e-3, 10),
        slowdown_time=st.floats(1e-3, 1e12),
        mttf=st.floats(1e-3, 1e12),
        failure_shape=st.floats(0.5, 50),
        recovery_time=st.floats(0, 1e4),
        rejuvenation_time=st.floats(0, 1e4),
        aging=st.sampled_from(["time", "busy", "workload"]),
        fails_when_idle=st.booleans(),
    ),
    st.sampled_from(POLICIES),
)
@pytest.mark.filterwarnings("error")
def test_the_approximation_is_sane_for_any_server(model, policy):
    solver = Solver(model, method="approximate")
    best, never = solver.optimize(policy), solver.evaluate(policy, None)
    assert 0 <= best.unavailability <= never.unavailability <= 1
    assert best.unavailability <= best.loss_probability <= 1
    assert 0.099 < best.response_time < math.inf


@pytest.mark.parametrize(("capacity", "method"), [(4, "exact"), (201, "exact"), (4, "approximate")])
def test_a_server_that_does_not_age_is_never_rejuvenated(capacity, method):
    model = replace(SMALL, capacity=capacity, slowest_service_rate=4, failure_shape=1, mttf=1e6)
    best = Solver(replace(model, fails_when_idle=True), method=method).optimize("I")
    shares = 0.5 ** np.arange(capacity + 1)
    assert best.threshold is None
    assert best.unavailability == pytest.approx(0.85 / (1e6 + 0.85), rel=1e-4)
    queued = shares @ np.arange(capacity + 1)
    assert best.response_time == pytest.approx(queued / (2 * shares[:-1].sum()), rel=1e-4)


def test_an_idle_server_may_outlive_a_steep_hazard():
    solver = Solver(replace(SMALL, failure_shape=50))
    never = measures(solver.evaluate("I", None))
    for policy, threshold in (("II", 20), ("IV", 40)):
        assert measures(solver.evaluate(policy, threshold)) == pytest.approx(never, rel=1e-4)


def test_live_use_never_imports_scipy():
    program = (
        "import sys\n"
        "from rejuv_policies import control_limit, dttt, redundancy, two_level\n"
        "from rejuv_policies.transactions import Model, Solver\n"
        f"Solver({PAPER!r}, method='approximate').optimize('IV')\n"
        "sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
