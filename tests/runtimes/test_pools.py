"""Telling workers from other children, and choosing one, on a made-up /proc."""

import inspect
from signal import SIGQUIT, SIGTERM, SIGUSR2
from types import SimpleNamespace

import pytest

from rejuv.config.parse import parse_target
from rejuv.config.settings import WorkerPool
from rejuv.errors import InputError
from rejuv.sense.instance import Locator
from rejuv.sense.pool import Pool
from rejuv.sense.pool_locator import PoolLocator
from rejuv.sense.pool_members import PoolError, find_members
from rejuv.sense.procfs import Procfs
from tests.rigs.wait import wait_for

GUNICORN = "/venv/bin/python /venv/bin/gunicorn app:wsgi"
FORK, EXEC = 0x40, 0


@pytest.fixture
def procfs(tmp_path):
    (tmp_path / "sys/kernel/random").mkdir(parents=True)
    (tmp_path / "sys/kernel/random/boot_id").write_text("boot")
    found = Procfs(str(tmp_path))

    def add(pid, parent, title, flags=FORK, threads=1):
        (folder := tmp_path / str(pid)).mkdir()
        name = title.split()[0].rpartition("/")[2]
        fields = f"S {parent} 0 0 0 0 {flags} {'0 ' * 10}{threads} 0 7 {'0 ' * 32}"
        (folder / "stat").write_text(f"{pid} ({name}) {fields}")
        (folder / "cmdline").write_text(title.replace(" ", "\0"))

    found.add = add
    return found


def members(procfs, **settings):
    found = find_members(procfs, procfs.pids(), WorkerPool(**settings))
    return found.master.pid, sorted(worker.pid for worker in found.workers), found.signal


def test_wrappers_helpers_and_a_workers_own_forks_are_no_workers(procfs):
    procfs.add(10, 1, f"sh -c {GUNICORN}", EXEC)
    procfs.add(11, 10, GUNICORN, EXEC)
    procfs.add(12, 11, GUNICORN)
    procfs.add(13, 11, "/venv/bin/python helper.py", EXEC)
    for pid in (14, 15):
        procfs.add(pid, 12, GUNICORN)
    assert members(procfs) == (11, [12], SIGTERM)


def test_a_cache_manager_is_no_worker(procfs):
    procfs.add(10, 1, "nginx: master process /usr/sbin/nginx")
    procfs.add(11, 10, "nginx: worker process")
    procfs.add(12, 10, "nginx: cache manager process")
    assert members(procfs) == (10, [11], SIGQUIT)
    with pytest.raises(PoolError, match=r"is nginx .* says gunicorn"):
        members(procfs, server="gunicorn")


@pytest.mark.parametrize(
    ("title", "settings", "reason"),
    [
        ("/venv/bin/python -m celery -A tasks worker", {}, "loses its task"),
        ("[celeryd: celery@host:MainProcess] -active-", {"signal": SIGTERM}, "loses its task"),
        ("/usr/bin/uwsgi --ini gunicorn", {}, "interrupts"),
        ("/usr/sbin/apache2 -k start", {}, "prefork"),
        ("/opt/server", {}, "not a known server"),
    ],
)
def test_a_server_with_no_safe_signal_is_refused_with_the_reason(procfs, title, settings, reason):
    procfs.add(10, 1, title, EXEC)
    procfs.add(11, 10, title, threads=27)
    with pytest.raises(PoolError, match=reason):
        members(procfs, **settings)
    assert members(procfs, command=("stop-worker",)) == (10, [11], 0)


def test_an_unknown_server_takes_the_operators_signal(procfs):
    procfs.add(10, 1, "/opt/server", EXEC)
    with pytest.raises(PoolError, match="no workers"):
        members(procfs, signal=SIGUSR2)
    procfs.add(11, 10, "/opt/server")
    assert members(procfs, signal=SIGUSR2) == (10, [11], SIGUSR2)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("{ pid = 5, workers.server = 'celery' }", "loses its task"),
        ("{ pid = 5, workers = { server = 'celery', signal = 'TERM' } }", "loses its task"),
        ("{ pid = 5, workers.server = 'gunicron' }", "did you mean 'gunicorn'"),
        ("{ host = true, workers = {} }", "needs a selector"),
    ],
)
def test_mistakes_are_refused_when_the_configuration_is_read(table, message):
    with pytest.raises(InputError, match=message):
        parse_target(f"targets.t = {table}", "t")


class Scene:
    """A gunicorn whose master is PID 10, and what each of its processes holds."""

    def __init__(self, procfs, **settings):
        self._procfs, self.pool = procfs, Pool(procfs, WorkerPool(**settings))
        self._tree = SimpleNamespace(limits={}, limit_sources={}, problems={}, started=0)
        procfs.add(10, 1, GUNICORN, EXEC)

    def read(self, master, workers, fds=None, times=1):
        for pid in workers.keys() - set(self._procfs.pids()):
            self._procfs.add(pid, 10, GUNICORN)
        held, fds = {10: master, **workers}, fds or {}
        meters = {
            pid: SimpleNamespace(
                ticks=7, private=n, anonymous=n, fds=fds.get(pid, 5), threads=1, address_space=0
            )
            for pid, n in held.items()
        }

        def has_counted():
            readings = {"memory": sum(held.values()), "fds": 5, "latency": 1}
            self.pool.read(self._tree, meters, readings)
            worker = self.pool.worker_to_recycle(None)
            return worker and worker.pool_size == len(workers)

        for _ in range(times):
            wait_for(has_counted, "the pool", every=0.002)

    def choice(self, signal):
        worker = self.pool.worker_to_recycle(signal)
        return worker and int(worker.identity.split(":")[1])


def test_the_worker_is_the_one_that_holds_the_signal(procfs):
    scene = Scene(procfs)
    scene.read(50, {11: 20, 12: 300}, fds={11: 900})
    choices = [scene.choice(signal) for signal in ("worker_memory", "memory", "fds", "latency")]
    assert choices == [12, 12, 11, None]


def test_no_worker_is_named_for_what_the_master_leaks(procfs):
    scene = Scene(procfs)
    scene.read(50, {11: 40, 12: 30})
    scene.read(200, {11: 40, 12: 30}, fds={10: 900})
    assert (scene.choice("memory"), scene.choice("fds")) == (None, None)
    assert scene.choice("worker_memory") == 11


def test_a_choice_stands_while_workers_take_turns_at_the_top(procfs):
    scene = Scene(procfs)
    for workers, expected in (((100, 99), 11), ((100, 101), 11), ((100, 150), 12)):
        scene.read(10, dict(zip((11, 12), workers, strict=True)))
        assert scene.choice("worker_memory") == expected


@pytest.mark.parametrize(("replacement", "helped"), [(20, True), (290, False), (260, False)])
def test_a_recycling_is_judged_by_the_replacement_alone(procfs, replacement, helped):
    scene = Scene(procfs, limit=250)
    scene.read(50, {11: 299, 12: 300})
    worker = scene.pool.worker_to_recycle("worker_memory")
    scene.read(50, {11: 300})
    assert scene.pool.recycling_helped(worker) is None
    scene.read(50, {11: 300, 13: replacement}, times=5)
    assert scene.pool.recycling_helped(worker) is helped


def test_a_pools_locator_passes_on_every_question():
    questions = {name for name, _ in inspect.getmembers(Locator, inspect.isfunction)}
    assert {name for name in questions if name[0] != "_"} <= vars(PoolLocator).keys()
