"""Readings that are held back, and fits that wait their turn, change no decision."""

import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rejuv.config.settings import Target
from rejuv.daemon.held_readings import MOVING, HeldReadings
from rejuv.daemon.quota import Quota, Ticket
from rejuv.decide.controller import Controller

LIMITS = {"memory": 1000.0, "fds": 100.0}


class Holding:
    """A Controller that is fed as the daemon feeds it."""

    def __init__(self):
        self.controller, self.held, self.passed_on = Controller(Target()), HeldReadings(), 0

    def catch_up(self):
        times, values = self.held.take()
        if times:
            self.controller.catch_up(times, self.latest, MOVING, values)

    def observe(self, now, readings, limits):
        if not self.held.offer(now, readings, limits):
            self.catch_up()
            self.decision = self.controller.observe(now, readings, limits=limits)
            self.held.open(readings, limits, self.controller.leeway(MOVING), math.inf)
            self.latest, self.passed_on = readings, self.passed_on + 1
        return self.decision


@pytest.mark.parametrize("noise", [0, 2])
@pytest.mark.parametrize(
    ("readings", "limits"),
    [
        ({"memory": 1000.0, "fds": 5.0}, LIMITS),
        ({"memory": 100.0, "fds": 100.0}, LIMITS),
        ({"memory": 100.0, "fds": 5.0}, LIMITS | {"memory": 90.0}),
    ],
    ids=["memory", "another-signal", "the-limit"],
)
def test_level_readings_are_held_back_but_never_a_change_that_matters(noise, readings, limits):
    holding, rng = Holding(), random.Random(1)
    for tick in range(400):
        holding.observe(tick, {"memory": 100.0 + rng.uniform(0, noise), "fds": 5.0}, LIMITS)
    assert holding.passed_on < 80
    assert holding.observe(400, readings, limits).exhausted


def test_an_absurd_reading_is_a_gap_though_it_was_held_back():
    holding = Holding()
    for tick in range(40):
        holding.observe(tick, {"memory": 100.0, "fds": 5.0}, LIMITS)
    for tick in range(40, 45):
        holding.observe(tick, {"memory": 1e200, "fds": 5.0}, LIMITS)
    assert not holding.observe(45, {"memory": 1e200, "fds": 6.0}, LIMITS).action


@settings(max_examples=30)
@given(st.lists(st.tuples(st.floats(-0.2, 3), st.integers(1, 200)), min_size=1, max_size=6))
def test_holding_delays_no_action_and_loses_no_reading(stretches):
    direct, holding, memory, now = Controller(Target()), Holding(), 300.0, 0.0
    for rise in (rise for rise, ticks in stretches for _ in range(ticks)):
        now, memory = now + 10, memory + rise
        readings = {"memory": memory, "fds": 5.0}
        wanted = direct.observe(now, readings, limits=LIMITS)
        answer = holding.observe(now, readings, LIMITS)
        if wanted.urgent or answer.action:
            assert answer.action
            assert memory > 850
            break
    holding.catch_up()
    for name, resource in direct._facts.resources.items():
        run = holding.controller._facts.resources[name].run
        assert (run.count, run.highs.peak) == (resource.run.count, resource.run.highs.peak)


@pytest.mark.parametrize("life", [40, 400, 4000])
def test_a_leak_is_caught_though_its_turn_for_a_routine_fit_never_comes(life):
    holding = Holding()
    holding.controller.may_refit = lambda _work: False
    shares = (tick / life for tick in range(life))
    used = next(
        share
        for share in shares
        if holding.observe(10 * life * share, {"memory": 100 + 900 * share}, LIMITS).action
    )
    assert used > 0.8


def test_a_quota_serves_all_in_turn_and_no_more_in_a_sweep_than_it_has():
    quota = Quota(2)
    waiting = {name: Ticket(quota) for name in "abcde"}
    served = []
    for _ in range(3):
        served.append("".join(name for name, ticket in waiting.items() if ticket.take_turn()))
        quota.renew()
    assert served == ["ab", "cd", "ae"]
