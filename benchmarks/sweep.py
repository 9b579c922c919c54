"""CPU time a sweep, beside monit, process-exporter and a bare loop: python -m benchmarks.sweep

The agent is the real daemon, charged for all its threads and children. The others take their
turns between its sweeps, on the same processes, so that a busy host slows them all alike.
"""

import argparse
import functools
import os
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from benchmarks import rivals
from benchmarks.crowd import (
    Crowd,
    as_installed,
    cpu_seconds,
    health,
    limit_descriptors,
    resident_mib,
)
from tests.rigs.daemon import Rig

YOUNG = 100
#: From here on, histories are compacted and saved about as often as they ever will be.
SETTLED = 200
_SWEEPS_A_TURN = 50


class Case(NamedTuple):
    targets: int
    moving: float = 0.0
    descriptors: int | None = None

    @property
    def shortest_interval(self):
        """Seconds in which a sweep fits with room to spare."""
        return max(0.05, self.targets * (1 + 2 * self.moving + bool(self.descriptors)) / 10_000)

    @classmethod
    def parse(cls, text):
        targets, moving, descriptors = (*text.split(":"), "", "")[:3]
        return cls(int(targets), float(moving or 0), int(descriptors) if descriptors else None)


CASES = [
    Case(1),
    Case(100),
    Case(100, 0.1),
    Case(100, 1.0),
    Case(1000),
    Case(1000, 0.1),
    Case(1000, 1.0),
    Case(1000, 0.1, 256),
    Case(5000, 0.1),
]
COLUMNS = (
    "Targets", "Moving", "Descriptors", "rejuv, young", "rejuv, settled", "monit",
    "process-exporter", "Floor", "Young / monit", "Settled / monit", "rejuv, MiB", "monit, MiB",
)  # fmt: skip


def milliseconds_a_sweep(rival, interval, sweeps):
    # The floor runs in this process, where psutil's own work would count against it.
    clock = time.process_time if rival.pid == os.getpid() else lambda: cpu_seconds(rival.pid)
    spent = 0.0
    for _ in range(sweeps):
        time.sleep(interval)
        before = clock()
        rival.sweep()
        spent += clock() - before
    return 1000 * spent / sweeps


def run_until(daemon, goal, interval):
    """The number of sweeps, once it is `goal` or a little more, and the CPU time until then."""
    while (sweeps := health(daemon)["sweeps"]) < goal:
        time.sleep((goal - sweeps) * interval)
    return sweeps, cpu_seconds(daemon.process.pid)


def measure(case, sweeps, interval, folder, stack):
    crowd = stack.enter_context(Crowd(folder, case.targets, case.moving, interval))
    monit, floor = (stack.enter_context(one(folder, crowd)) for one in (rivals.monit, rivals.floor))
    rig = Rig(folder)
    stack.callback(rig.close)
    daemon = rig.daemon(crowd.targets(), interval=interval, start=False)
    daemon.start(preexec_fn=functools.partial(limit_descriptors, case.descriptors))
    daemon.wait_event("found", case.targets, timeout=600)
    marks, turns, resident = {0: run_until(daemon, 0, interval)}, [], 0.0
    for goal in range(_SWEEPS_A_TURN, sweeps + 1, _SWEEPS_A_TURN):
        turns.append([milliseconds_a_sweep(one, interval, 3) for one in (monit, floor)])
        marks[goal] = run_until(daemon, marks[0][0] + goal, interval)
        resident = max(resident, resident_mib(daemon.process.pid))
    assert not daemon.events("unreadable"), "the agent missed a reading"
    assert not daemon.events("failure"), "the agent lost a target"
    daemon.stop()
    with rivals.process_exporter(folder, crowd) as exporter:
        exported = milliseconds_a_sweep(exporter, interval, 3)

    def between(first, last):
        return 1000 * (marks[last][1] - marks[first][1]) / (marks[last][0] - marks[first][0])

    young, settled = between(0, YOUNG), between(SETTLED, max(marks))
    monits, floors = (sum(column) / len(column) for column in zip(*turns, strict=True))
    return (
        f"{case.targets:,}",
        f"{case.moving:.0%}",
        str(case.descriptors or "enough"),
        *(
            f"{ms:.3g}" if ms < 999 else f"{ms:,.0f}"
            for ms in (young, settled, monits, exported, floors)
        ),
        *(f"{ms / monits:.2f}" for ms in (young, settled)),
        f"{resident:.1f}",
        f"{resident_mib(monit.pid):.0f}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "cases", nargs="*", type=Case.parse, metavar="TARGETS[:MOVING_SHARE[:DESCRIPTORS]]"
    )
    parser.add_argument("--sweeps", type=int, default=400)
    parser.add_argument("--interval", type=float, help="seconds; by default, as short as will do")
    arguments = parser.parse_args()
    if arguments.sweeps < SETTLED + _SWEEPS_A_TURN:
        parser.error(f"--sweeps must be at least {SETTLED + _SWEEPS_A_TURN}")
    as_installed()
    print(f"Milliseconds of CPU a sweep. Load average at the start: {os.getloadavg()[0]:.1f}\n")
    print(f"| {' | '.join(COLUMNS)} |\n{'|---' * len(COLUMNS)}|", flush=True)
    for case in arguments.cases or CASES:
        interval = arguments.interval or case.shortest_interval
        with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
            row = measure(case, arguments.sweeps, interval, Path(folder), stack)
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
