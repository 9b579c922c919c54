"""CPU time a sweep, beside monit, process-exporter and a bare loop: python -m benchmarks.sweep

The agent is the real daemon, charged for all its threads and children. monit sweeps the same
processes beside it and as often, so that a busy host and cold caches slow both alike.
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

YOUNG = 60
#: From here on, histories are compacted and saved about as often as they ever will be.
SETTLED = 200


class Case(NamedTuple):
    targets: int
    moving: float = 0.0
    descriptors: int | None = None

    @property
    def shortest_interval(self):
        """Seconds in which a sweep fits with room to spare."""
        return max(0.1, self.targets * (2 + 2 * self.moving + bool(self.descriptors)) / 5000)

    @classmethod
    def parse(cls, text):
        targets, moving, descriptors = (*text.split(":"), "", "")[:3]
        return cls(int(targets), float(moving or 0), int(descriptors) if descriptors else None)


CASES = [
    Case(1),
    Case(100, 0.1),
    Case(1000),
    Case(1000, 1.0),
    Case(1000, 0.1, 256),
]
COLUMNS = (
    "Targets", "Moving", "Descriptors", "rejuv, young", "rejuv, settled", "monit",
    "process-exporter", "Floor", "Young / monit", "Settled / monit", "rejuv's start", "rejuv, MiB",
    "monit, MiB",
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


def side_by_side(daemon, monit, sweeps, interval):
    """The milliseconds a sweep of each, over that many sweeps of the agent or a few more."""
    pids = daemon.process.pid, monit.pid
    first = done = health(daemon)["sweeps"]
    before, cycles = [cpu_seconds(pid) for pid in pids], 0
    # Asking costs the agent something, so it is asked only when it may be done.
    while done < first + sweeps:
        end = time.monotonic() + (first + sweeps - done) * interval
        while (begun := time.monotonic()) < end:
            monit.sweep()
            cycles += 1
            time.sleep(max(begun + interval - time.monotonic(), 0))
        done = health(daemon)["sweeps"]
    ours, theirs = (cpu_seconds(pid) - then for pid, then in zip(pids, before, strict=True))
    return 1000 * ours / (done - first), 1000 * theirs / cycles


def measure(case, sweeps, interval, folder, stack):
    crowd = stack.enter_context(Crowd(folder, case.targets, case.moving, interval))
    monit, floor = (stack.enter_context(one(folder, crowd)) for one in (rivals.monit, rivals.floor))
    rig = Rig(folder)
    stack.callback(rig.close)
    daemon = rig.daemon(crowd.targets(), interval=interval, start=False)
    daemon.start(preexec_fn=functools.partial(limit_descriptors, case.descriptors))
    daemon.wait_event("found", case.targets, timeout=600)
    start, periods, resident = 1000 * cpu_seconds(daemon.process.pid), [], 0.0
    for length in (YOUNG, SETTLED - YOUNG, sweeps - SETTLED):
        periods.append(side_by_side(daemon, monit, length, interval))
        resident = max(resident, resident_mib(daemon.process.pid))
    young, _, settled = periods
    assert not daemon.events("unreadable"), "the agent missed a reading"
    assert not daemon.events("failure"), "the agent lost a target"
    daemon.stop()
    with rivals.process_exporter(folder, crowd) as exporter:
        exported = milliseconds_a_sweep(exporter, interval, 3)
    floors = milliseconds_a_sweep(floor, interval, 10)
    return (
        f"{case.targets:,}",
        f"{case.moving:.0%}",
        str(case.descriptors or "enough"),
        *(
            f"{ms:.3g}" if ms < 999 else f"{ms:,.0f}"
            for ms in (young[0], settled[0], settled[1], exported, floors)
        ),
        *(f"{ours / theirs:.2f}" for ours, theirs in (young, settled)),
        f"{start:,.0f}",
        f"{resident:.1f}",
        f"{resident_mib(monit.pid):.0f}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "cases", nargs="*", type=Case.parse, metavar="TARGETS[:MOVING_SHARE[:DESCRIPTORS]]"
    )
    parser.add_argument("--sweeps", type=int, default=328)
    parser.add_argument("--interval", type=float, help="seconds; by default, as short as will do")
    arguments = parser.parse_args()
    if arguments.sweeps <= SETTLED:
        parser.error(f"--sweeps must be more than {SETTLED}")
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
