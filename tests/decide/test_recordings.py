"""Real programs, as `benchmarks.record` recorded them."""

from pathlib import Path

import numpy as np
import pytest

from benchmarks.recordings import RECORDED, Latency, Memory, read, run
from benchmarks.replay import first_advice
from rejuv.offline.trend import judge
from tests.decide.loop import LIMIT, Loop

MEMORY = [path for path in sorted(RECORDED.glob("*.csv")) if "latency" not in path.name]


def named(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.stem)


@named(MEMORY)
def test_each_gets_its_verdict(path):
    _, values = read(path)
    verdict = judge(np.arange(len(values)), values).trend.verdict
    assert verdict == ("aging" if path.name.startswith("leaking") else "stable")


@named([path for path in MEMORY if path.name.startswith("healthy")])
def test_a_healthy_one_is_left_alone_and_with_a_leak_added_is_caught(path):
    *_, tight, _, leaking = Memory.cases(read(path)[1])
    assert run(tight._replace(shape=tight.shape[:1500]))["cost"] == 0
    total = run(leaking._replace(shape=leaking.shape[:3500]))
    assert (total["failure"], 1 <= total["cold"] <= 5) == (0, True)


@pytest.mark.parametrize("program", ["go", "node", "postgres", "redis", "jvm-z"])
def test_a_real_leak_is_caught_late_in_its_first_life(program):
    _, values = read(RECORDED / f"leaking_{program}.csv")
    limit = 0.97 * values.max()
    fails_at = np.argmax(values >= limit)
    assert 0.6 * fails_at < first_advice(np.arange(len(values)) * 60.0, values, limit) < fails_at


@named(sorted(Path(__file__).with_name("heaps").glob("*.csv")))
def test_teeth_that_shrink_with_age_do_not_cut_later_lives_short(path):
    """tests/rigs/apps/App.java in a 128 MiB heap, read twice a second until it ran out."""
    _, heap = read(path)
    loop, natural = Loop(LIMIT, gaps=0.5), len(heap) / 2
    for _ in range(5):
        age, decision = loop.life(lambda age: {"memory": heap[int(2 * age)]}, natural)
        assert decision
        assert age > 0.7 * natural


@pytest.mark.parametrize("ends_at_its_peak", [False, True])
def test_time_lived_past_the_failure_level_stands_in_for_a_guessed_downtime(ends_at_its_peak):
    """tests/rigs/apps/app.js in a 128 MiB heap, read twice a second until it ran out.

    V8 gives up its young generation for the last fifth of a life, so the peak comes early.
    """
    _, heap = read(Path(__file__).with_name("node_heap.csv"))
    peak = int(heap.argmax())
    loop, natural = Loop(gaps=0.5), (peak + 1 if ends_at_its_peak else len(heap)) / 2

    def readings(age):
        return {"heap": heap[int(2 * age)]}

    assert not loop.run(readings, natural, limits={"heap": 4096}).decision
    loop.controller.suspect("heap")
    loop.controller.failed(loop.now)
    loop.restart("failure")
    age, decision = loop.run(readings, natural, limits={"heap": 4096})
    assert decision
    assert (age > 0.88 * peak / 2) != ends_at_its_peak


def test_real_latency_draws_restarts_only_where_they_help():
    level, slowing = Latency.cases(read(RECORDED / "healthy_go-latency.csv")[1])
    assert run(level)["cold"] <= 3
    assert run(slowing)["cost"] < run(slowing, np.inf)["cost"] / 3
