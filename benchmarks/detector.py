"""Score the detector on synthetic traces, beside Mann-Kendall and a predict_linear rule.

python -m benchmarks.detector [--traces N] [--first-seed S]
"""

import argparse
import time
import tracemalloc
from collections import defaultdict

import numpy as np
from scipy import stats

from benchmarks.replay import first_advice, live_trends
from benchmarks.shapes import SHAPES, trace
from rejuv.decide.estimate.floor import Detector, Verdict
from rejuv.offline.trend import judge

MEASURES = {
    "false alarm": "healthy, called aging at the end",
    "advice": "healthy, ever advised to restart",
    "caught": "leaks called aging just before half the headroom is gone",
    "covered": "90% interval holds the true exhaustion",
}


def score_rejuv(sample, half, asked):
    times, values, limit, falling = sample.times, sample.values, sample.limit, sample.falling
    if sample.wear is None:
        *_, live = live_trends(times, values, limit, falling)
        recorded = judge(times, values, limit=limit, falling=falling).trend
        return {
            "false alarm": Verdict.AGING in (live.verdict, recorded.verdict),
            "advice": first_advice(times, values, limit, falling) is not None,
        }
    seen = max(half, asked)
    trends = list(live_trends(times[:seen], values[:seen], limit, falling))
    trend = trends[asked - 1]
    wait = sample.exhausted_at - trend.at
    return {
        "caught": trends[half - 1].verdict is Verdict.AGING,
        "covered": trend.exhaustion is not None
        and trend.exhaustion_low <= wait <= trend.exhaustion_high,
    }


def score_mann_kendall(sample, half, asked):
    """A rising trend at p < 0.05, tested 20 times a life, and Sen's slope for the forecast."""
    times, used, limit = upright(sample)

    def rising(count):
        return stats.kendalltau(times[:count], used[:count], alternative="greater").pvalue < 0.05

    if sample.wear is None:
        looks = np.linspace(0, len(times), 21, dtype=int)[1:]
        return {"false alarm": rising(len(times)), "advice": any(map(rising, looks))}
    some = slice(0, asked, 1 + asked // 300)
    sen = stats.theilslopes(used[some], times[some], 0.9, method="joint")
    room = limit - sen.intercept - sen.slope * times[asked - 1]
    needed = room / (sample.exhausted_at - times[asked - 1])
    return {"caught": rising(half), "covered": sen.low_slope <= needed <= sen.high_slope}


def score_predict_linear(sample, half, asked):
    """A window of a sixth of the trace, projected 4 times as far, as in [6h] and 24 hours."""
    times, used, limit = upright(sample)
    reach = times[-1] / 6

    def fires(count):
        now = times[count - 1]
        recent = slice(min(times.searchsorted(now - reach), count - 3), count)
        slope, level = np.polyfit((times[recent] - now) / reach, used[recent], 1)
        return level + 4 * slope >= limit

    if sample.wear is None:
        looks = np.linspace(len(times) / 6, len(times), 50, dtype=int)
        return {"false alarm": fires(len(times)), "advice": any(map(fires, looks))}
    return {"caught": fires(half)}


METHODS = {
    "rejuv": score_rejuv,
    "Mann-Kendall": score_mann_kendall,
    "predict_linear": score_predict_linear,
}


def upright(sample):
    sign = -1 if sample.falling else 1
    return sample.times, sign * sample.values, sign * sample.limit


def scores(seeds, methods=METHODS):
    """Outcomes by (method, measure), each a list of (shape, outcome)."""
    outcomes = defaultdict(list)
    for seed in seeds:
        sample, half, asked = trace(seed), None, None
        if sample.wear is not None:
            half = sample.samples_until(0.5)
            earliest, latest = sample.samples_until(0.35), sample.samples_until(0.8)
            asked = int(np.random.default_rng(seed).integers(earliest, latest + 1))
        for name, method in methods.items():
            for measure, outcome in method(sample, half, asked).items():
                outcomes[name, measure].append((sample.shape, bool(outcome)))
    return outcomes


def share(outcomes, shape=None):
    chosen = [outcome for of, outcome in outcomes if shape in (None, of)]
    return f"{np.mean(chosen):.1%}" if chosen else "-"


def print_scores(outcomes):
    print(f"{'':58}" + "".join(f"{name:>16}" for name in METHODS))
    for measure, title in MEASURES.items():
        print(f"{title:58}" + "".join(f"{share(outcomes[name, measure]):>16}" for name in METHODS))
    print(f"\n{'rejuv, by shape':22}" + "".join(f"{measure:>13}" for measure in MEASURES))
    for shape in SHAPES:
        shares = (share(outcomes["rejuv", measure], shape) for measure in MEASURES)
        print(f"{shape:22}" + "".join(f"{one:>13}" for one in shares))


def print_costs(count=1_000_000):
    times = 10.0 * np.arange(count)
    noise = np.random.default_rng(0).normal(1e9, 1e6, count)
    print(f"\n{f'{count:,} samples':22}{'µs each, live':>15}{'fits':>7}{'judge, s':>10}")
    for name, values in {"flat": noise, "leak": noise + 100 * times}.items():
        samples = list(zip(times.tolist(), values.tolist(), strict=True))
        detector, fits, began = Detector(), 0, time.process_time()
        for t, value in samples:
            if detector.add(t, value):
                detector.trend(4e9)
                fits += 1
        streamed = time.process_time()
        judge(times, values, limit=4e9)
        live, bulk = (streamed - began) / count * 1e6, time.process_time() - streamed
        print(f"{name:22}{live:15.2f}{fits:7}{bulk:10.2f}")
    tracemalloc.start()
    detector = Detector()
    for t, value in samples[:100_000]:
        if detector.add(t, value):
            detector.trend()
    held = tracemalloc.get_traced_memory()[0]
    del detector
    print(f"a detector holds {(held - tracemalloc.get_traced_memory()[0]) / 1024:.1f} KiB")
    tracemalloc.stop()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--traces", type=int, default=2400)
    parser.add_argument("--first-seed", type=int, default=1_000_000)
    options = parser.parse_args()
    print_scores(scores(range(options.first_seed, options.first_seed + options.traces)))
    print_costs()


if __name__ == "__main__":
    main()
