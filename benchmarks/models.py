"""How fast the five models solve, in CPU time: `python -m benchmarks.models`.

Exits with status 1 if a target is missed.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import time
from dataclasses import replace

import numpy as np
from mdptoolbox.mdp import RelativeValueIteration

from benchmarks.transactions_tables import SERVER
from rejuv_policies import control_limit, dttt, redundancy, two_level
from rejuv_policies.transactions import Solver

LEVELS = 50


def timed(work, repeats=1):
    """The result, and the median CPU seconds."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return result, float(np.median(seconds))


def wearing_service(seed):
    """Mostly one level at a time, with a risk of failure that grows."""
    random, level = np.random.default_rng(seed), np.arange(LEVELS)
    ahead = np.arange(LEVELS + 1) - level[:, None]
    rates = np.triu(0.3 ** np.abs(ahead), 1) * random.uniform(1, 3, (LEVELS, 1))
    rates[:, -1] += 0.05 * (level / LEVELS) ** 3
    return control_limit.Model(
        rates=rates,
        running_cost=2 * (level / LEVELS) ** 2,
        rejuvenation_time=0.5 + level / LEVELS / 2,
        recovery_time=5,
        rejuvenation_cost=8,
        recovery_cost=15,
    )


def as_discrete_process(model):
    """Transitions and rewards in equal steps, with the same best cost rate."""
    states = LEVELS + 1
    rates, costs = np.zeros((2, states, states)), np.zeros((states, 2))
    rates[0, :-1], costs[:-1, 0] = model.rates, model.running_cost
    rates[1, :-1, 0], costs[:-1, 1] = 1 / model.rejuvenation_time, model.rejuvenation_cost
    rates[1, 0], costs[0, 1] = rates[0, 0], costs[0, 0]
    rates[:, -1, 0], costs[-1] = 1 / model.recovery_time, model.recovery_cost
    steps = rates * 0.99 / rates.sum(axis=2).max()
    return steps + np.eye(states) * (1 - steps.sum(axis=2))[:, :, None], -costs


def race(seed, accuracy):
    """Our time with the checks of the input, against the toolbox's iteration without its set-up."""
    model = wearing_service(seed)
    exact, ours = timed(lambda: control_limit.solve(model), 51)
    process, epsilon = as_discrete_process(model), accuracy * exact.optimal_cost_rate
    waiting = [RelativeValueIteration(*process, epsilon, 10**6) for _ in range(5)]
    rival, runs = waiting[0], iter(waiting)
    _, theirs = timed(lambda: next(runs).run(), len(waiting))
    if abs(rival.average_reward + exact.optimal_cost_rate) > epsilon:
        sys.exit(f"the two disagree: {-rival.average_reward} and {exact.optimal_cost_rate}")
    return ours, theirs


def races():
    print(f"{LEVELS}-level control limit against pymdptoolbox, on 5 chains")
    for accuracy in (1e-3, 1e-9):
        ours, theirs = np.transpose([race(seed, accuracy) for seed in range(5)])
        print(
            f"  to {accuracy:g}: {1e3 * np.median(ours):.2f} ms against "
            f"{1e3 * np.median(theirs):.1f} ms; at least {min(theirs / ours):.0f} times as fast"
        )
        yield min(theirs / ours) > 1


def thresholds():
    _, seconds = timed(lambda: __import__("scipy.integrate"))
    print(f"Best thresholds of the paper's server, model B (importing scipy: {seconds:.2f} s)")
    for policy, target in (("I", 1), ("III", 10), ("IV", 10)):
        for aging in ("time", "busy", "workload"):
            found = [search(policy, aging, objective) for objective in ("availability", "loss")]
            cells = "; ".join(f"{best.threshold:7.5g} in {spent:.2f} s" for best, spent in found)
            print(f"  {policy:3} {aging:8} {cells} (target {target} s)", flush=True)
            yield all(best.exact and spent < target for best, spent in found)


def search(policy, aging, objective):
    return timed(lambda: Solver(replace(SERVER, aging=aging)).optimize(policy, objective))


def refits():
    slowing = two_level.Model(decay=0.005, restore=0.95, warm_time=45, cold_time=150)
    ages = np.linspace(0, 400, 50)
    curved = replace(slowing, decay=None, performance_curve=np.c_[ages, np.exp(-ages / 150)])
    lengths = 1000 * np.random.default_rng(0).weibull(2.5, 200)
    lives, costs = dttt.Lives(lengths[:100], lengths[100:]), dttt.Costs(failure=5, rejuvenation=1)
    long_lived = replace(SERVER, mttf=1e7, slowdown_time=1e7)
    unit = redundancy.Unit(
        aging_rate=0.005, failure_rate=0.02, trigger_rate=0.1, recovery_rate=1, rejuvenation_rate=6
    )
    group = redundancy.Model(units=[unit], replicas=5, needed=3, common_rate=1e-4)
    print("What the daemon repeats")
    for name, work in {
        "two-level, threshold and count": lambda: two_level.solve(slowing),
        "two-level, on a 50-point curve": lambda: two_level.solve(curved),
        "dttt, Kaplan-Meier on 200 lives": lambda: dttt.solve(dttt.kaplan_meier(lives), costs),
        "dttt, Weibull on 200 lives": lambda: dttt.solve(dttt.fit_weibull(lives), costs),
        "transactions IV, approximate": lambda: Solver(long_lived, method="approximate").optimize(
            "IV"
        ),
        "redundancy, 3 of 5": lambda: redundancy.solve(group),
    }.items():
        print(f"  {name:32} {1e3 * timed(work, 51)[1]:.2f} ms")


if __name__ == "__main__":
    met = [*races(), *thresholds()]
    refits()
    sys.exit(0 if all(met) else "a target was missed")
