"""A year of the agent's bookkeeping in a few minutes: python -m benchmarks.year [INTERVAL_SECONDS]

Only the clock and the readings are simulated. The Controllers, lives, ledgers and store are real.
"""

import logging
import random
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import psutil

from rejuv.config.settings import Target
from rejuv.daemon.context import Context, Counts
from rejuv.daemon.life_recorder import LifeRecorder
from rejuv.daemon.target_record import TargetRecord
from rejuv.lifecycle.states import Request
from rejuv.sense.instance import Exit
from rejuv.sense.machine import Machine
from rejuv.store.records import Action, Outcome
from rejuv.store.store import Store

HOUR, DAY = 3600, 86400
LIMITS = {"memory": 2e9, "fds": 1024.0, "threads": 4096.0}


class Service:
    """A simulated target, which is rejuvenated whenever its Controller says so."""

    def __init__(self, name, context, leaks_in=float("inf"), crashes_in=float("inf")):
        self._name, self._rng = name, random.Random(name)
        self._leak, self._crashes_in = 1.7e9 / leaks_in, crashes_in
        self._store, record = context.store, TargetRecord(name, context.store)
        self._lives = LifeRecorder(name, Target(), "enforce", record, Counts(), context)
        self.begun = 0
        self._begin(time.monotonic())

    def _begin(self, now, after=None):
        self.begun += 1
        self._born, self._crash_at = now, now + self._crashes_in * self._rng.weibullvariate(1, 1)
        run = SimpleNamespace(identity=str(self.begun))
        if after:
            self._lives.rejuvenated(run, now, after)
        else:
            self._lives.begin(run, now)

    def tick(self, now):
        if now > self._crash_at:
            self._lives.ended(Exit(True, "killed by SIGSEGV"), now)
            self._begin(now)
            return
        noise = self._rng.random
        readings = {
            "memory": 3e8 + self._leak * (now - self._born) + 1e7 * noise(),
            "fds": 40 + 8 * noise() // 1,
            "threads": 12 + 2 * noise() // 1,
        }
        decision = self._lives.observe(now, time.time(), readings, LIMITS)
        if decision.action:
            why = {"kind": decision.action, "policy": decision.policy, "reason": decision.reason}
            self._lives.advise(Request(**why))
            action = Action(target=self._name, at=time.time(), started=now, **why)
            action.outcome = Outcome.SUCCESS
            self._store.put_now(action)
            self._begin(now, "cold")


def live_a_year(folder, interval, clock):
    store = Store(folder)
    context = Context(Machine(), store, interval)
    services = {
        "healthy": Service("healthy", context),
        "leaking": Service("leaking", context, leaks_in=4 * HOUR),
        "crashing": Service("crashing", context, crashes_in=4 * HOUR),
    }
    for day in range(1, 366):
        # Every day one target leaves the configuration, and one with a new name joins it.
        today = services | {f"day{day}": Service(f"day{day}", context)}
        while clock.now < day * DAY:
            clock.now += interval
            for service in today.values():
                service.tick(clock.now)
            store.flush_if_due()
        store.forget_former_targets(today.keys())
        if day in (7, 30, 91, 182, 273, 365):
            yield (
                day,
                sum(service.begun for service in services.values()),
                psutil.Process().memory_info().rss / 2**20,
                sys.getallocatedblocks(),
                sum(file.stat().st_size for file in folder.iterdir()) / 2**20,
            )


def main(interval):
    clock, began, rows = SimpleNamespace(now=0.0), time.time(), []
    print("| Day | Lives | Resident, MiB | Python's blocks | Store, MiB |\n|---|---|---|---|---|")
    simulated = {"monotonic": lambda: clock.now, "time": lambda: began + clock.now}
    logging.disable()
    # In memory, since a year's transactions would each wait for the disk.
    with (
        tempfile.TemporaryDirectory(dir="/dev/shm") as folder,
        mock.patch.multiple(time, **simulated),
    ):
        for row in live_a_year(Path(folder), interval, clock):
            print("| {} | {:,} | {:.1f} | {:,} | {:.2f} |".format(*row), flush=True)
            rows.append(row[2:])
    growth = max(last / earlier - 1 for earlier, last in zip(rows[-2], rows[-1], strict=True))
    print(f"\nThe greatest growth in the last quarter: {growth:.1%}")
    return 0 if growth < 0.02 else 1


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]) if sys.argv[1:] else 60.0))
