import random
from dataclasses import asdict, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

from rejuv_policies import redundancy
from rejuv_policies.redundancy import Model, Unit, solve

FRAIL = Unit(aging_rate=1, failure_rate=1, trigger_rate=2, recovery_rate=1.5, rejuvenation_rate=3)
OTHER = Unit(aging_rate=3, failure_rate=0.5, trigger_rate=1, recovery_rate=1, rejuvenation_rate=2)
rates = st.floats(1e-4, 1e3)
units = st.builds(Unit, **dict.fromkeys(asdict(FRAIL), rates))


def simulate(model, events):
    """Follows each unit on its own, and returns the share of time spent down."""
    dice, members = random.Random(1), list(model.units) * (model.replicas or 1)
    states, down, total = ["robust"] * len(members), 0.0, 0.0
    spare = model.max_down or len(members) - model.needed or 1
    for _ in range(events):
        up = [i for i, state in enumerate(states) if state in ("robust", "degraded")]
        moves = []
        for i, (unit, state) in enumerate(zip(members, states, strict=True)):
            if state == "robust":
                moves.append((unit.aging_rate, {i: "degraded"}))
            elif state == "degraded":
                moves.append((unit.failure_rate, {i: "failed"}))
                if len(members) - len(up) < spare:
                    moves.append((unit.trigger_rate, {i: "rejuvenating"}))
            else:
                rate = unit.recovery_rate if state == "failed" else unit.rejuvenation_rate
                moves.append((rate, {i: "robust"}))
        if len(up) > 1:
            shock = model.common_rate
            if isinstance(shock, list):
                shock = shock[["rr", "dr", "rd", "dd"].index(states[0][0] + states[1][0])]
            moves.append(
                (shock, {i: "degraded" if states[i] == "robust" else "failed" for i in up})
            )
        stay, changes = min((dice.expovariate(rate), [*to.items()]) for rate, to in moves if rate)
        total, down = total + stay, down + stay * (len(up) < model.needed)
        for i, state in changes:
            states[i] = state
    return down / total


@pytest.mark.parametrize(
    "model",
    [
        Model(units=[FRAIL]),
        Model(units=[FRAIL, OTHER], common_rate=[0.1, 0.2, 6, 1]),
        Model(units=[FRAIL], replicas=4, needed=2, common_rate=0.7),
        Model(units=[FRAIL], replicas=5, needed=3, max_down=1, common_rate=0.3),
    ],
)
def test_agrees_with_a_simulation(model):
    assert simulate(model, 40_000) == pytest.approx(solve(model).unavailability, rel=0.05)


@settings(max_examples=30)
@given(units, rates)
def test_two_replicas_are_a_pair(unit, common_rate):
    pair = solve(Model(units=[unit, unit], common_rate=common_rate))
    group = solve(Model(units=[unit], replicas=2, common_rate=common_rate))
    assert group.unavailability == pytest.approx(pair.unavailability, rel=1e-10, abs=0)


@pytest.mark.parametrize(("replicas", "needed"), [(1, 1), (3, 3), (12, 1), (12, 9)])
def test_independent_replicas_are_binomial_however_rare_an_outage(replicas, needed):
    unit = Unit(aging_rate=1e-3, failure_rate=1e-2, recovery_rate=10, rejuvenation_rate=1)
    expected = stats.binom.sf(replicas - needed, replicas, 0.1 / (1000 + 100 + 0.1))
    found = solve(Model(units=[unit], replicas=replicas, needed=needed))
    assert found.unavailability == pytest.approx(expected, rel=1e-9, abs=0)


@settings(max_examples=30)
@given(units, units, rates, st.sampled_from([1e-6, 3600]))
def test_a_change_of_time_unit_changes_nothing(first, second, common_rate, unit):
    model = Model(units=[first, second], common_rate=common_rate)
    slower = [Unit(**{k: v / unit for k, v in asdict(each).items()}) for each in model.units]
    scaled = Model(units=slower, common_rate=common_rate / unit)
    assert solve(scaled).unavailability == pytest.approx(
        solve(model).unavailability, abs=0, rel=1e-9
    )
    at = redundancy.availability_at
    assert at(scaled, [2 * unit]) == pytest.approx(at(model, [2]))


def test_availability_over_time_is_the_matrix_exponential():
    generator = np.array([[-1, 1, 0, 0], [0, -3, 1, 2], [1.5, 0, -1.5, 0], [3, 0, 0, -3]])
    model, times = Model(units=[FRAIL]), [0, 0.01, 0.7, 5]
    expected = [linalg.expm(generator * time)[0, :2].sum() for time in times]
    found = redundancy.availability_at(model, [*times, 1e30])
    assert found == pytest.approx([*expected, solve(model).availability], rel=1e-12)


def test_the_trigger_rate_for_a_target():
    unit = Unit(aging_rate=1 / 240, failure_rate=0.02, recovery_rate=1, rejuvenation_rate=6)
    model = Model(units=[unit])
    assert redundancy.trigger_rate_for(model, 0.997) == pytest.approx(0.00458, rel=2e-3)
    assert redundancy.trigger_rate_for(model, 0.998) == pytest.approx(0.02665, rel=2e-3)
    assert redundancy.trigger_rate_for(model, 0.9) == 0
    assert redundancy.trigger_rate_for(model, 0.9999) is None


def test_a_unit_that_never_ages_is_always_up():
    assert solve(Model(units=[replace(FRAIL, aging_rate=0)])).unavailability == 0
