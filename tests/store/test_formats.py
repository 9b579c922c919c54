"""A store of each released format, written by a real agent, opens whole.

formats/1.db watched a descriptor leak ("leak", three cold rejuvenations, then paused) and a
service that crashed with age ("crashes", in advise mode).
"""

import shutil
import time
from contextlib import closing
from pathlib import Path

import pytest

from rejuv.config.settings import Target
from rejuv.daemon.target_record import TargetRecord
from rejuv.decide.controller import Controller
from rejuv.lifecycle import gates
from rejuv.lifecycle.states import Now
from rejuv.store.database import FILE_NAME, FORMAT_VERSION
from rejuv.store.records import Action, Advice, Life, Samples
from rejuv.store.series import unpack
from rejuv.store.store import Store


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def store(request, tmp_path):
    shutil.copy(Path(__file__).with_name("formats") / f"{request.param}.db", tmp_path / FILE_NAME)
    with closing(Store(tmp_path)) as store:
        yield store
        assert store.set_aside == []


def test_its_history_is_whole(store):
    assert [a.outcome for a in store.read(Action, "leak", 99)] == ["success"] * 3
    assert [life.ending for life in store.read(Life, "leak", 99)] == ["rejuvenated"] * 3 + [None]
    assert {advice.policy for advice in store.read(Advice, "crashes", 99)} == {"dttt"}
    fds = [value for _, value in unpack(store.read(Samples, "leak", 99)[0])["fds"]]
    assert fds[0] < 50 < 150 < fds[-1]


def test_its_pause_and_budget_still_hold(store):
    now = Now(0.0, time.time(), "another boot")
    state, _ = TargetRecord("leak", store).load(Target(), now)
    assert (gates.is_paused(state.history, now), len(state.history.starts)) == (True, 3)


def test_what_was_learned_is_still_known(store):
    def report(name):
        state = TargetRecord(name, store).row.controller
        return Controller(Target(), name, state).report()

    assert report("leak").downtime_seconds["cold"] < 10
    assert {s.name: s.verdict for s in report("leak").signals}["fds"] == "aging"
    (dttt,) = (policy for policy in report("crashes").policies if policy.policy == "dttt")
    assert 1 < dttt.period_seconds < 5
