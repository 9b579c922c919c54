"""The three tables of the transactions paper, as Markdown, one for each kind of aging.

python -m benchmarks.transactions_tables [time] [busy] [workload]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import itertools
import sys
from dataclasses import replace

from rejuv_policies.transactions import Model, Solver

SERVER = Model(
    arrival_rate=4,
    capacity=50,
    service_rate=12,
    slowest_service_rate=3,
    slowdown_time=180,
    mttf=240,
    failure_shape=2,
    recovery_time=0.85,
    rejuvenation_time=0.15,
)
AGINGS = ("time", "busy", "workload")
MEASURES = ["Availability", "Loss", "Response time"]
HEADER = ["Shape", "Policy", "Best for availability", *MEASURES, "Best for loss", *MEASURES]


def cells(best):
    return [
        "never" if best.threshold is None else f"{round(best.threshold, 2):g}",
        f"{best.availability:.6f}",
        f"{best.loss_probability:#.4g}",
        f"{best.response_time:#.4g}",
    ]


def rows(aging):
    for shape in (1.5, 2, 2.5):
        server = replace(SERVER, aging=aging, failure_shape=shape)
        solvers = {
            name: Solver(replace(server, fails_when_idle=name == "A"), method="exact")
            for name in "AB"
        }
        for policy, name in itertools.product(("I", "II", "III", "IV"), solvers):
            up, loss = (solvers[name].optimize(policy, goal) for goal in ("availability", "loss"))
            yield [str(shape), f"{policy}-{name}", *cells(up), *cells(loss)]


if __name__ == "__main__":
    if set(sys.argv[1:]) - set(AGINGS):
        sys.exit(__doc__)
    for aging in sys.argv[1:] or AGINGS:
        print(f"\n## Aging by {aging}\n")
        for row in itertools.chain([HEADER, ["---"] * len(HEADER)], rows(aging)):
            print(f"| {' | '.join(row)} |", flush=True)
