"""When a target is looked at: a real process, and decisions and a clock that the test makes up."""

import queue
from types import SimpleNamespace as Fake

import pytest

from rejuv.config.settings import Diagnose, Target
from rejuv.daemon import diagnoser
from rejuv.daemon.quota import Quota, Ticket
from rejuv.decide.decision import Decision
from rejuv.diagnosis.collector import Collector
from rejuv.lifecycle.states import Step
from rejuv.sense.locate import locator_for
from rejuv.sense.machine import Machine
from rejuv.store.records import Ending, Life
from tests.diagnosis.driven import python_service


class Bench:
    """Stands in for the daemon, and does the background work at once."""

    def __init__(self, service, folder, monkeypatch, **settings):
        self.service, self.now, self.snapshots, self.asked = service, 0, [], []
        target = Target(pid=service.process.pid, diagnose=Diagnose(**settings))
        machine, self._posted = Machine(), queue.SimpleQueue()
        sampler = Fake(instance=locator_for(target, machine).find(), readings={})
        store, loop = Fake(folder=folder, put=lambda _life: None), Fake(post=self._posted.put)
        self.quota = Quota(1)
        context = Fake(machine=machine, interval=1, store=store, loop=loop, snapshots=self.quota)
        self.lives = Fake(controller=Fake(lead_time=0))
        self.diagnoser = diagnoser.Diagnoser("web", target, self.lives, sampler, context)
        self.begin()
        monkeypatch.setattr(diagnoser._workers, "submit", lambda job: job())
        take = Collector.snapshot

        def snapshot(*arguments, **options):
            self.snapshots.append(self.now)
            service.serve(5)
            return take(*arguments, **options)

        def ask_runtime(collector, subject, _deadline):
            self.asked.append(self.now)
            return collector._add(subject, {})

        monkeypatch.setattr(Collector, "snapshot", snapshot)
        monkeypatch.setattr(Collector, "ask_runtime", ask_runtime)

    def begin(self):
        self.life = self.lives.current = Life(target="web", at=0, started=self.now)

    def run(self, until, deadline=None, may_pause=True):
        decision = Decision(action=None, policy="guard", reason="", deadline=deadline)
        for self.now in range(self.now, until, 10):  # noqa: B020
            self.life.age = self.now - self.life.started
            self.quota.renew()
            self.diagnoser.observe(decision, self.now, may_pause=may_pause)
            self.settle()

    def settle(self):
        while not self._posted.empty():
            self._posted.get()()


@pytest.fixture
def bench(drive, tmp_path, monkeypatch):
    service = drive(python_service("deleted", tmp_path))
    (tmp_path / "state").mkdir()
    return lambda **settings: Bench(service, tmp_path / "state", monkeypatch, **settings)


def test_a_target_is_looked_at_a_few_times_from_when_it_ages_and_not_before(bench, tmp_path):
    daemon = bench(runtime=True)
    daemon.run(10_000)
    assert (daemon.snapshots, daemon.lives.controller.lead_time) == ([], 0)
    assert not list((tmp_path / "state").iterdir())

    daemon.run(90_000, deadline=100_000)
    assert 8 <= len(daemon.snapshots) <= 20
    assert daemon.snapshots[1] < 11_000
    assert daemon.snapshots[-1] > 75_000
    assert daemon.asked[0] == daemon.snapshots[0]
    assert len(daemon.asked) == 2
    assert 60 < daemon.lives.controller.lead_time < 70
    assert daemon.diagnoser.first_line.startswith("descriptors: +")


@pytest.mark.parametrize(("deadline", "first"), [(10**7, 490), (2000, 100), (100, 10)])
def test_a_snapshot_waits_its_turn_only_while_the_end_is_far(bench, deadline, first):
    daemon = bench()
    for _ in range(50):
        Ticket(daemon.quota).take_turn()
    daemon.run(600, deadline=deadline)
    assert daemon.snapshots[0] == first


def test_in_advise_mode_the_runtime_is_not_asked_and_a_warm_up_is_taken_back(bench):
    daemon = bench(runtime=True)
    daemon.run(100, deadline=200, may_pause=False)
    assert daemon.lives.controller.lead_time == 20
    assert daemon.life.finding
    assert not daemon.asked
    daemon.run(200)
    assert (
        daemon.life.finding,
        daemon.diagnoser.first_line,
        daemon.lives.controller.lead_time,
    ) == (
        "",
        "",
        0,
    )


def test_the_life_after_a_rejuvenation_is_followed_until_it_has_outlasted_that_one(bench):
    daemon = bench()
    daemon.run(1000)
    daemon.diagnoser.step(Step.SNAPSHOT, {}, 60)()
    daemon.settle()
    line = daemon.life.finding
    assert line == "nothing stands out: there is no earlier snapshot to compare with"

    daemon.life.ending = Ending.REJUVENATED
    daemon.begin()
    daemon.run(2000)
    assert len(daemon.snapshots) > 4
    assert daemon.life.finding.startswith("descriptors: +")
    assert daemon.diagnoser.first_line == line
    daemon.run(100_000)
    assert daemon.snapshots[-1] < 2500
    assert daemon.diagnoser.first_line == ""
