"""Score `rejuv analyze` on seeded exports of a service's memory over days or weeks.

python -m benchmarks.exports [--each N] [--first-seed S] [--shape NAME]

An export has a time and an `rss_bytes` column and nothing else: no limit, no process id and
no gap at a restart. It begins and ends at any moment of a life.
"""

import argparse
from collections import Counter

import numpy as np

from rejuv.offline.analyze.judging import judge_series
from rejuv.offline.analyze.subject import subjects
from rejuv.offline.recordings.model import Series, Unit

HOUR, DAY, MIB = 3600, 86400, 2**20


class Export:
    """Makes one export. Shapes are in units of the fresh level."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.span = random.choice([4, 7, 14, 30]) * DAY * random.uniform(0.9, 1.1)
        self.step = max(random.choice([60, 300, 900, 1800, 3600]), self.span // 5000)
        self.times = np.arange(0, self.span, self.step, dtype=float)
        self.progress = self.times / self.span
        self.starts = np.empty(0)

    def between(self, low, high):
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))

    def lives(self, length, scatter=0.0):
        """Each sample's age, and the number of its life."""
        lengths = length * np.exp(self.random.normal(0, scatter, 400))
        starts = np.cumsum(lengths) - lengths[0] * self.random.uniform(1, 2)
        starts = np.append(starts[0] - lengths[0], starts)
        self.starts = starts[(starts > 0) & (starts < self.times[-1])]
        life = starts.searchsorted(self.times, "right") - 1
        return self.times - starts[life], life

    def per_life(self, life, scatter):
        return np.exp(self.random.normal(0, scatter, life.max() + 1))[life]

    def teeth(self, period, height):
        phase = np.cumsum(self.random.gamma(20, 1 / 20, len(self.times))) * self.step / period
        return height * (phase % 1)

    def daily(self, height):
        return height * (1 + np.sin(2 * np.pi * (self.times / DAY + self.random.random()))) / 2

    def bursts(self, count, height):
        total = np.zeros(len(self.times))
        for start in self.random.integers(0, len(total), count):
            total[start : start + self.random.integers(2, 4 + len(total) // 100)] = height
        return total

    def growth(self):
        return self.between(0.3, 2)


def nightly(e):
    age, life = e.lives(DAY)
    return e.growth() * age / DAY * e.per_life(life, 0.1)


def killed(e):
    length = e.between(0.4, min(3, e.span / DAY / 2.5)) * DAY
    age, life = e.lives(length, 0.2)
    whole = np.diff(np.append(e.times - age, np.inf)[np.unique(life, return_index=True)[1]])
    return e.growth() * age / np.concatenate((whole, [1.5 * length]))[life - life[0]]


def killed_with_teeth(e):
    return (leak := killed(e)) + e.teeth(
        e.between(300, 2 * HOUR), e.between(0.05, 0.3) * leak.max()
    )


def nightly_with_start_up(e):
    age, _ = e.lives(DAY)
    return e.growth() * age / DAY - 0.8 * np.exp(-age / e.between(60, 1800))


def nightly_by_traffic(e):
    age, _ = e.lives(DAY)
    turn = 2 * np.pi * age / DAY
    return e.growth() * (turn - e.random.uniform(0.3, 0.9) * np.sin(turn)) / (2 * np.pi)


def leak_with_deploys(e):
    length = e.span / e.between(3, 8)
    age, life = e.lives(length, 0.5)
    return e.growth() * age / length + e.per_life(life, 0.04) - 1 + e.daily(0.05)


def leak_after_a_release(e):
    held = e.progress < e.random.uniform(0.15, 0.5)
    return held * e.between(0.5, 2) + e.between(0.2, 0.6) * e.progress


def leak_with_dips(e):
    return (1 + e.growth() * e.progress) * (1 - e.bursts(e.random.integers(3, 12), 0.4)) - 1


def leak_under_a_cycle(e):
    return e.growth() * e.progress + e.daily(0.2) + e.bursts(4, 0.5)


def deploys(e):
    age, life = e.lives(e.span / e.between(3, 10), 0.6)
    warm = -np.expm1(-age / e.between(600, 3 * HOUR))
    return e.growth() * warm * e.per_life(life, 0.08) + e.daily(0.05)


def cache_restarted_nightly(e):
    age, _ = e.lives(DAY)
    return e.growth() * np.minimum(1, age / e.between(HOUR, 10 * HOUR))


def leak_cured(e):
    age, life = e.lives(e.span / 6)
    cured = life >= life.max() - 2
    e.starts = e.starts[:-2]
    return np.where(cured, 0, e.growth() * age / (e.span / 6))


def collector(e):
    return e.teeth(e.between(300, 4 * HOUR), e.growth())


def collector_under_a_cycle(e):
    return e.teeth(e.between(300, 3 * HOUR), e.growth()) * (0.5 + e.daily(0.5)) + e.daily(0.2)


def nightly_job(e):
    return e.growth() * ((e.times / DAY + e.random.random()) % 1 < e.random.uniform(0.05, 0.55))


def lopsided_cycle(e):
    phase = (e.times / DAY + e.random.random()) % 1
    turn = 2 * np.pi * np.interp(phase, [0, e.random.uniform(0.5, 0.85), 1], [0, 0.5, 1])
    return e.growth() * (1 - np.cos(turn)) / 2


def cycle_with_dips_and_spikes(e):
    return e.daily(e.growth()) + e.bursts(5, 1) - e.bursts(3, 0.5)


def logarithm(e):
    rise = np.log1p(e.progress * e.between(20, 2000))
    return e.growth() * rise / rise[-1]


def wandering(e):
    steps = e.random.normal(0, e.between(0.02, 0.15) / len(e.times) ** 0.5, len(e.times))
    return steps.cumsum()


LEAKING = (
    nightly, killed, killed_with_teeth, nightly_with_start_up, nightly_by_traffic,
    leak_with_deploys, leak_after_a_release, leak_with_dips, leak_under_a_cycle,
)  # fmt: skip
HEALTHY = (
    deploys, cache_restarted_nightly, leak_cured, collector, collector_under_a_cycle,
    nightly_job, lopsided_cycle, cycle_with_dips_and_spikes, logarithm, wandering,
)  # fmt: skip


def judged(shape, seed):
    export = Export(seed)
    level = 1 + shape(export)
    noise = export.random.normal(0, export.between(0.001, 0.02), len(level))
    series = Series(
        name="rss_bytes",
        measure="rss_bytes",
        times=export.times,
        values=300 * MIB * (level + noise),
        dated=True,
        unit=Unit("size"),
    )
    (subject,) = subjects([series], {}, limit=None, falling=None, notes=[])
    return export, judge_series(subject)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--each", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1_000_000)
    parser.add_argument("--shape", default="")
    options = parser.parse_args()
    print(f"{'':28}{'aging':>7}{'restarts':>10}{'found':>7}{'false':>7}  wrong, by seed")
    for shape in (one for one in LEAKING + HEALTHY if options.shape in one.__name__):
        count, wrong = Counter(), []
        for seed in range(options.first_seed, options.first_seed + options.each):
            export, result = judged(shape, seed)
            aging = result.trend.verdict == "aging"
            near = np.abs(export.starts[:, None] - np.array(result.restarts)) <= 2 * export.step
            count.update(
                aging=int(aging),
                restarts=len(near),
                found=int(near.any(axis=1).sum()),
                false=int((~near.any(axis=0)).sum()),
            )
            wrong += [seed] if aging != (shape in LEAKING) else []
        print(
            f"{shape.__name__.replace('_', ' '):28}{count['aging'] / options.each:7.0%}"
            f"{count['restarts']:10}{count['found']:7}{count['false']:7} ",
            *wrong[:5],
        )


if __name__ == "__main__":
    main()
