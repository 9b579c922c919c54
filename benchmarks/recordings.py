"""Score `auto` on real recordings: `python -m benchmarks.recordings [FILE...]`.

A file is one value a line, under `memory` or `latency`. No case needs a label: memory that stays
under its limit deserves no restart, and neither does latency that goes on through restarts. Each
is also played with aging added. The rival is the one threshold, or the one period, that does best
over all the cases with hindsight.
"""

import itertools
import sys
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rejuv import Controller

RECORDED = Path(__file__).with_name("recorded")
LIMIT = 2**30
#: What the default costs come to, and the seconds of downtime.
PRICE, DOWNTIME = {"cold": 80, "failure": 6000}, {"cold": 20, "failure": 300}


def read(path):
    return path.read_text().split(maxsplit=1)[0], np.loadtxt(path, skiprows=1)


class Memory(NamedTuple):
    """A reading a minute, as a share of the limit. Every life replays the recording."""

    shape: np.ndarray
    peak: float
    leaks: bool

    signal, interval = "memory", 60
    settings = f"signals.memory.limit = {LIMIT}"
    rules = tuple(percent / 100 for percent in range(60, 100))

    @classmethod
    def cases(cls, values):
        once = values[np.arange(1500) * len(values) // 1500] / values.max()
        shape = np.append(once, np.pad(once[500:], (0, 14_000), "symmetric")[1000:])
        healthy = [cls(shape[:6000], peak, False) for peak in (0.6, 0.75, 0.88)]
        return healthy + [cls(shape[:15_000], peak, True) for peak in (0.25, 0.45)]

    def life(self, number, elapsed):
        """Its readings until it fails or the case ends, and what each one's slowness costs."""
        minutes = np.arange(len(self.shape) - elapsed)
        lasts = np.random.default_rng(number).uniform(1300, 3100)
        use = self.peak * self.shape[minutes] + self.leaks * minutes / lasts
        use = use[np.maximum.accumulate(use) < 1]
        return use * LIMIT, np.zeros(len(use))

    def fires(self, threshold, readings):
        return readings >= threshold * LIMIT


class Latency(NamedTuple):
    """A reading an hour. The recording goes on through restarts, and only the added loss resets."""

    shape: np.ndarray
    leaks: bool

    signal, interval = "latency", 3600
    settings = ""
    rules = (2, 3, 4, 6, 8, 10, 12, 16, 24, 48, 96, 168, np.inf)

    @classmethod
    def cases(cls, values):
        shape = np.pad(values, (0, 120 * 24), "symmetric")[: 120 * 24]
        return [cls(shape, False), cls(shape, True)]

    def life(self, number, elapsed):
        days = np.arange(len(self.shape) - elapsed) / 24
        loss = np.minimum(self.leaks * 0.03 * days, 0.9)
        return self.shape[elapsed:] / (1 - loss), loss * self.interval

    def fires(self, hours, readings):
        return np.arange(len(readings)) + 1 >= hours


def run(case, rule=None):
    """Cost, restarts and failures under a fixed rule, or under `auto`."""
    controller = None if rule else Controller.from_toml(f"[targets.x]\n{case.settings}", "x")
    total, elapsed, now, after = Counter(), 0, 0.0, "external"
    for number in itertools.count():
        readings, losses = case.life(number, elapsed)
        if controller:
            controller.started(now, after=after)
            ticks = enumerate(readings.tolist(), 1)
            seen = (controller.observe(now + n * case.interval, {case.signal: x}) for n, x in ticks)
            stop = next((n for n, decision in enumerate(seen, 1) if decision.action), None)
        else:
            stop = next(iter(np.flatnonzero(case.fires(rule, readings)) + 1), None)
        lasted, after = (int(stop), "cold") if stop else (len(readings) + 1, "failure")
        elapsed, now = elapsed + lasted, now + lasted * case.interval
        total["cost"] += float(losses[:lasted].sum())
        if elapsed >= len(case.shape):
            return total
        total.update({after: 1, "cost": PRICE[after]})
        if controller and not stop:
            controller.failed(now)
        now += DOWNTIME[after]
    raise AssertionError


def main(paths):
    played = defaultdict(list)
    for signal, values in map(read, paths):
        for case in (Memory if signal == "memory" else Latency).cases(values):
            rivals = {rule: run(case, rule) for rule in case.rules}
            played[signal].append((case.leaks, run(case), rivals))
    for signal, cases in played.items():
        costs = {rule: sum(rivals[rule]["cost"] for *_, rivals in cases) for rule in cases[0][2]}
        best = min(costs, key=costs.get)
        ratio = sum(ours["cost"] for _, ours, _ in cases) / costs[best]
        print(f"{signal}: {ratio:.2f} times the cost of the best fixed rule, {best:g}")
        for ages, name in ((False, "healthy"), (True, "aging")):
            for who in ("auto", "rule"):
                runs = [a if who == "auto" else r[best] for leaks, a, r in cases if leaks == ages]
                restarts = [one["cold"] for one in runs]
                print(
                    f"  {len(runs)} {name}, {who}: {sum(restarts)} restarts (at most "
                    f"{max(restarts)}), {sum(one['failure'] for one in runs)} failures"
                )


if __name__ == "__main__":
    main([*map(Path, sys.argv[1:])] or sorted(RECORDED.glob("healthy_*.csv")))
