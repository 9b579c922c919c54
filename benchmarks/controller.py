"""What a Controller costs: `python -m benchmarks.controller`.

Times are CPU time, beside the least that a caller pays anyway: building the readings.
"""

import random
import time
import tracemalloc

from rejuv import Controller
from rejuv.config.settings import Target

TICKS = 20_000
LIMITS = {"memory": 2e9, "fds": 1024.0, "threads": 4096.0}


def readings(growth):
    rng = random.Random(0)
    for tick in range(TICKS):
        memory = 3e8 + growth * tick / TICKS + 4096 * rng.randrange(50)
        yield 10.0 * tick, {"memory": memory, "fds": 40.0 + rng.randrange(3), "threads": 12.0}


def microseconds(work, count):
    began = time.process_time()
    work()
    return (time.process_time() - began) / count * 1e6


def watch(ticks):
    controller = Controller(Target())
    for now, values in ticks:
        controller.observe(now, values, now, LIMITS)
    return controller


def measure(name, growth):
    floor = microseconds(lambda: list(readings(growth)), TICKS)
    ticks = list(readings(growth))
    tick = microseconds(lambda: watch(ticks), TICKS)
    tracemalloc.start()
    controller = watch(ticks[::4])
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    report = microseconds(lambda: [controller.report() for _ in range(500)], 500)
    print(
        f"{name:8} {tick:5.1f} us a tick with refits ({tick / floor:.1f}x building the readings), "
        f"{report:.0f} us a report, {size / 1024:.0f} KiB resident, "
        f"{len(controller.state()) / 1024:.0f} KiB saved"
    )


if __name__ == "__main__":
    measure("healthy", 0)
    measure("leaking", 1.5e9)
