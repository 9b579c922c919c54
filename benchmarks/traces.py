"""Judge labelled real traces, as they are and disturbed, and replay those that have a limit.

python -m benchmarks.traces tests/trend/traces/labels.csv

The labels file has the columns file, column, limit and verdict. The exit status is 1 if a
trace as recorded gets another verdict than its label.
"""

import argparse
import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.replay import first_advice, live_trends
from rejuv.offline.recordings.files import read_path
from rejuv.offline.recordings.model import Hints
from rejuv.offline.trend import judge


class Labelled(NamedTuple):
    name: str
    times: np.ndarray
    values: np.ndarray
    limit: float | None
    verdict: str


def labelled(labels):
    for row in csv.DictReader(labels.read_text().splitlines()):
        (series,) = read_path(labels.parent / row["file"], Hints(columns=(row["column"],))).series
        values = series.values / series.unit.scale  # limits are in the file's own unit
        limit = float(row["limit"]) if row["limit"] else None
        yield Labelled(row["file"], series.times, values, limit, row["verdict"])


def disturbed(trace):
    """The same history as other exports would have given it: (how, arguments of `judge`)."""
    _, times, values, limit, _ = trace
    progress = (times - times[0]) / (times[-1] - times[0])
    selections = {
        "every 2nd": slice(None, None, 2),
        "every 3rd": slice(1, None, 3),
        "30% lost": np.random.default_rng(0).random(len(times)) > 0.3,
        "first 5% cut": progress >= 0.05,
        "first 15% cut": progress >= 0.15,
        "last 2% cut": progress <= 0.98,
    }
    plain = {"times": times, "values": values, "limit": limit}
    for how, kept in selections.items():
        yield how, plain | {"times": times[kept], "values": values[kept]}
    for factor in (0.0137, 731):
        yield f"time × {factor}", plain | {"times": times * factor}
        yield (
            f"size × {factor}",
            plain | {"values": values * factor, "limit": limit and limit * factor},
        )
    total = 1.2 * values.max()
    free = {"values": total - values, "limit": limit and total - limit, "falling": True}
    yield "as what is left", plain | free


def print_replay(trace):
    hours = (trace.times - trace.times[0]) / 3600
    advised = first_advice(trace.times, trace.values, trace.limit)
    full = hours[trace.values >= 0.99 * trace.limit]
    advice = "none" if advised is None else f"at {hours[advised]:.1f} h ({trace.values[advised]:g})"
    filled = f"at {full[0]:.1f} h" if len(full) else "never"
    print(f"  replay: first advice {advice}; 99% full {filled}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("labels", type=Path)
    recorded, live, variants = [], [], []
    for trace in labelled(parser.parse_args().labels):
        trend = judge(trace.times, trace.values, limit=trace.limit).trend
        *_, streamed = live_trends(trace.times, trace.values, trace.limit)
        others = {
            how: judge(**given).trend.verdict == trace.verdict for how, given in disturbed(trace)
        }
        recorded.append(trend.verdict == trace.verdict)
        live.append(streamed.verdict == trace.verdict)
        variants += others.values()
        wrong = [how for how, right in {"live": live[-1], **others}.items() if not right]
        print(
            f"{'ok' if recorded[-1] else 'WRONG':6}{trace.name:42}{trend.verdict} ({trend.why})",
            f"; differs when: {', '.join(wrong)}" if wrong else "",
            sep="",
        )
        if trace.limit is not None:
            print_replay(trace)
    for name, results in {"as recorded": recorded, "live": live, "disturbed": variants}.items():
        print(f"{name}: {sum(results)} of {len(results)}")
    return 0 if all(recorded) else 1


if __name__ == "__main__":
    raise SystemExit(main())
