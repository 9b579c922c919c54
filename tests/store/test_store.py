import math
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from rejuv.errors import OperationError
from rejuv.store.reader import reading
from rejuv.store.records import Life, Samples, TargetState
from rejuv.store.series import Series, unpack
from rejuv.store.store import Store


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path)) as store:
        yield store


def test_records_keep_their_order_whatever_the_clock_did(store, tmp_path):
    first, second = Life(target="web", at=2000), Life(target="web", at=1000)
    store.put(first, second)
    store.flush()
    first.age = 5
    store.put(first)
    assert store.read(Life, "web", 10) == [first, second]
    store.flush()
    with reading(tmp_path) as database:
        assert database.read(Life) == [first, second]


def test_each_target_keeps_a_bounded_history(store):
    store.put(Samples(target="quiet", at=0), *(Samples(target="web", at=n) for n in range(50)))
    store.flush()
    assert [samples.at for samples in store.read(Samples, "web", 100)] == list(range(38, 50))
    assert len(store.read(Samples, "quiet", 100)) == 1


def test_only_targets_long_gone_are_forgotten(store):
    ages = {"current": 200, "recent": 10, "old": 200}
    for name, days in ages.items():
        store.put(TargetState(id=name, target=name, at=time.time() - days * 86400))
        store.put(Life(target=name, at=0))
    store.flush()
    store.forget_former_targets({"current"})
    assert [name for name in ages if store.read(Life, name, 1)] == ["current", "recent"]


def test_a_newer_format_is_refused_and_left_as_it_is(tmp_path):
    with closing(Store(tmp_path)) as store:
        store.put(Life(target="web", at=0))
    with closing(sqlite3.connect(tmp_path / "rejuv.db")) as connection:
        connection.execute("PRAGMA user_version=99")
    before = (tmp_path / "rejuv.db").read_bytes()
    with pytest.raises(OperationError, match="has format 99"):
        Store(tmp_path)
    assert (tmp_path / "rejuv.db").read_bytes() == before


def test_a_damaged_row_sets_the_store_aside(tmp_path):
    with closing(Store(tmp_path)) as store:
        store.put(Life(target="web", at=0))
    with closing(sqlite3.connect(tmp_path / "rejuv.db")) as connection, connection:
        connection.execute("UPDATE lives SET body = '{'")
    with closing(Store(tmp_path)) as store:
        assert store.read(Life, "web", 1) == []
        assert Path(store.set_aside[0]).stat().st_size > 0


@given(st.integers(1, 5000), st.floats(0.01, 1e4))
def test_a_series_stays_bounded_and_covers_the_whole_life(count, interval):
    series = Series()
    for step in range(count):
        if step * interval >= series.next_age:
            series.add(step * interval, {"a": step} if step % 7 == 1 else {"a": step, "b": 1})
    points = unpack(Series(series.record(life := Life(target="web", at=0))).record(life))
    steps = [value for _, value in points["a"]]
    assert min(count, 150) <= len(steps) <= 320
    assert all(math.isclose(age, step * interval) for age, step in points["a"])
    assert max(b - a for a, b in zip(steps, [*steps[1:], count], strict=True)) <= 1 + count / 70
    assert {value for _, value in points["b"]} == {1}


@given(st.lists(st.tuples(st.sampled_from([None, 1.0, 2.0]), st.integers(1, 200)), max_size=12))
@example([(1.0, 319), (2.0, 50)])
def test_a_series_gives_back_what_was_read_at_each_point_it_keeps(runs):
    series, read = Series(), [value for value, length in runs for _ in range(length)]
    for age, value in enumerate(read):
        series.add(age, {"other": 0} if value is None else {"other": 0, "value": value})
    points = unpack(series.record(Life(target="web", at=0)))
    kept = [int(age) for age, _ in points.get("other", [])]
    assert points.get("value", []) == [(age, read[age]) for age in kept if read[age] is not None]


@pytest.mark.parametrize("flushed_between", [False, True])
def test_a_state_without_a_controller_leaves_what_was_learned(tmp_path, flushed_between):
    store = Store(tmp_path)
    store.put(TargetState(id="web", target="web", at=0, controller=b"learned"))
    if flushed_between:
        store.flush()
    store.put(TargetState(id="web", target="web", at=1, paused=True))
    store.close()
    with reading(tmp_path) as database:
        (state,) = database.read(TargetState)
    assert (state.controller, state.paused) == (b"learned", True)


def test_deferred_records_wait_for_company_but_hold_nothing_else_back(tmp_path):
    def written():
        store.flush_if_due()
        with reading(tmp_path) as database:
            return len(database.read(Life))

    store = Store(tmp_path)
    with store.deferring(3600):
        store.put(Life(target="web", at=0))
    assert written() == 0
    store.put(Life(target="web", at=1))
    with store.deferring(3600):
        store.put(Life(target="web", at=2))
    assert written() == 3
    with store.deferring(3600):
        store.put(*(Life(target="web", at=3) for _ in range(500)))
    assert written() == 503
    with store.deferring(0):
        store.put(Life(target="web", at=4))
    assert written() == 504
