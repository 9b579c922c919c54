"""The transactions policy against a server whose queue is known."""

import random

import pytest

from rejuv import Controller
from rejuv_policies import transactions

SERVICE, SLOWS_IN, DOWNTIME = 12.0, 3000.0, 5.0


def run(policy, loads, *, slows_with="time", idle=True, lines="", slows_in=SLOWS_IN):
    """One life for each load, of at most an hour. Gives their last ticks and the Controller."""
    controller = Controller.from_toml(
        f'[targets.web]\npolicy = "transactions"\ntransactions.policy = "{policy}"\n'
        f"cold.downtime = {DOWNTIME}\n{lines}",
        "web",
    )
    rng, now, ends = random.Random(3), 0.0, []
    for load in loads:
        controller.started(now, after="cold")
        for age in range(5, 3600, 5):
            worn = age * (load / 4 if slows_with == "requests" else 1) / slows_in
            spare = max(SERVICE * (1 - worn) - load, 0.05)
            busy = not idle or rng.random() < load / (load + spare)
            readings = {
                "requests": load * age,
                "in_flight": float(busy),
                "latency": rng.lognormvariate(0, 0.05) / spare,
            }
            if (decision := controller.observe(now + age, readings)).action:
                break
        ends.append((age, readings, decision))
        now += age + DOWNTIME
    return ends, controller


@pytest.mark.parametrize("policy", ["I", "II", "III", "IV"])
def test_it_finds_the_threshold_of_the_true_model(policy):
    truth = transactions.Model(
        arrival_rate=4,
        capacity=50,
        service_rate=SERVICE,
        slowest_service_rate=0.05 * SERVICE,
        slowdown_time=0.95 * SLOWS_IN,
        mttf=1e7,
        failure_shape=1,
        recovery_time=300,
        rejuvenation_time=DOWNTIME,
    )
    dropping = "III" if policy in ("III", "IV") else "I"
    best = transactions.Solver(truth, method="approximate").optimize(dropping, "loss").threshold
    ends, _ = run(policy, [4] * 4)
    for age, readings, decision in ends[1:]:
        assert (decision.action, decision.policy) == ("cold", "transactions")
        reached = readings["requests"] if policy in ("III", "IV") else age
        assert reached == pytest.approx(best, rel=0.12)
    if policy in ("II", "IV"):
        assert [readings["in_flight"] for _, readings, _ in ends] == [0] * 4


def test_waiting_for_idle_has_a_deadline():
    def age(deadline):
        lines = f"transactions.idle_deadline = {deadline}"
        return run("II", [4], idle=False, lines=lines)[0][0][0]

    assert age(200) - age(20) == pytest.approx(180, abs=10)


def test_a_bound_on_response_time_brings_it_forward():
    bounded = run("I", [4] * 2, lines='transactions.max_response_time = "170ms"')[0][-1][0]
    assert bounded < 0.8 * run("I", [4] * 2)[0][-1][0]


def test_a_server_that_does_not_age_is_left_alone():
    ends, _ = run("II", [4, 6, 2], slows_in=1e12)
    assert [decision.action for *_, decision in ends] == [None] * 3


def test_it_learns_that_wear_follows_requests():
    ends, controller = run("I", [2.5, 5] * 5, slows_with="requests")
    (report,) = (p for p in controller.report().policies if p.policy == "transactions")
    assert report.evidence.endswith("wear follows requests served")
    quiet, busy = (age for age, *_ in ends[-2:])
    assert quiet > 1.5 * busy
