import contextlib
import re
import time

import psutil
import pytest

from tests.rigs import pools
from tests.rigs.daemon import fetch, target, toml
from tests.rigs.manual import recipe
from tests.rigs.server import reply, serving
from tests.rigs.wait import free_port, wait_for

UNHURRIED = "cooldown = 0\nbudget.count = 100\n"


def serve(launch, server, folder, *arguments, leak="none"):
    port = free_port()
    command, environment = server(folder, port, *arguments)
    service = launch(command, environment | {"LEAK": leak, "CLAIM": str(folder / "claim")})
    return service, port


def answering(port):
    def answers():
        with contextlib.suppress(OSError):
            return fetch(f"http://127.0.0.1:{port}/")

    wait_for(answers, "the server's first answer", every=0.2)
    return f"http://127.0.0.1:{port}/"


def children(service):
    return {child.pid for child in psutil.Process(service.pid).children()}


def recycled(daemon):
    return [int(re.search(r"worker PID (\d+)", e["message"])[1]) for e in daemon.events("action")]


def wait_outcomes(daemon, count, kind="warm"):
    def counts():
        outcomes = daemon.status("app")["rejuvenations"][kind]
        return {outcome: n for outcome, n in outcomes.items() if n}

    daemon.wait_for(lambda: sum(counts().values()) >= count, f"{count} {kind}", 240, every=0.3)
    return counts()


@pytest.mark.parametrize("server", ["gunicorn", pytest.param("php-fpm", marks=pytest.mark.slow)])
def test_only_the_leaking_worker_is_replaced_and_no_request_is_lost(rig, launch, server):
    if server == "gunicorn":
        service, port = serve(launch, pools.gunicorn, rig.folder, leak="one")
    else:
        service, fastcgi = serve(launch, pools.php_fpm, rig.folder)
        _, port = serve(launch, pools.nginx, rig.folder, pools.fastcgi_to(fastcgi))
    url = answering(port)
    first = wait_for(lambda: len(found := children(service)) == pools.WORKERS and found, "workers")
    swaps = {"/run/app.pid": service.pidfile, "512MiB": "36MiB", "gunicorn": server}
    daemon = rig.daemon(recipe("docs/runtimes.md", "Worker pools", swaps) + UNHURRIED)
    with pools.load(url) as load:
        outcomes = wait_outcomes(daemon, 3)
    status = daemon.status("app")
    assert (load.failures, set(outcomes), service.lives) == ([], {"success"}, [])
    assert first - children(service) <= set(recycled(daemon)) <= load.leakers
    assert status["failures"] == 0
    print(f"{server}: {len(load.answers)} requests, {len(recycled(daemon))} workers recycled")


@pytest.mark.slow
def test_workers_that_leak_in_step_are_recycled_in_turn_against_the_pools_memory(rig, launch):
    service, port = serve(launch, pools.gunicorn, rig.folder, "--preload", leak="all")
    url = answering(port)
    lines = ("workers = {}", "signals.memory.limit = '400MiB'", "cold.signal = 'TERM'")
    daemon = rig.daemon(target(service, *lines, "budget.count = 100", name="app"))
    with pools.load(url) as load:
        outcomes = wait_outcomes(daemon, 6)
    assert (load.failures, set(outcomes), service.lives) == ([], {"success"}, [])


@pytest.mark.slow
def test_workers_that_leak_in_step_are_recycled_in_turn_against_their_own_limit(rig, launch):
    service, port = serve(launch, pools.gunicorn, rig.folder, leak="all")
    url = answering(port)
    lines = ("workers.limit = '100MiB'", "cold.signal = 'TERM'", "budget.count = 100")
    daemon = rig.daemon(target(service, *lines, name="app"))
    with pools.load(url) as load:
        outcomes = wait_outcomes(daemon, 6)
    assert (load.failures, set(outcomes), service.lives) == ([], {"success"}, [])
    assert daemon.status("app")["failures"] == 0


@pytest.mark.slow
def test_a_leaking_master_is_restarted_and_its_workers_left_alone(rig, launch):
    service, _ = serve(launch, pools.gunicorn, rig.folder, "--preload", leak="master")
    lines = ("workers = {}", "signals.memory.limit = '150MiB'", "cold.signal = 'TERM'")
    daemon = rig.daemon(target(service, *lines, name="app"))
    assert wait_outcomes(daemon, 1, "cold") == {"success": 1}
    assert not daemon.events("action", kind="warm")


@pytest.mark.slow
def test_a_command_recycles_the_worker_whose_pid_it_is_given(rig, launch):
    service, port = serve(launch, pools.gunicorn, rig.folder)
    answering(port)
    note = rig.folder / "pid"
    command = toml(["sh", "-c", 'echo $REJUV_PID > "$0"; kill $REJUV_PID', note])
    daemon = rig.daemon(target(service, f"workers.command = {command}", name="app"))
    worker = daemon.wait_for(lambda: daemon.status("app")["worker_pid"], "a worker's name")
    assert worker in (before := wait_for(lambda: children(service), "workers"))
    assert daemon.command("now", "app", "--warm").returncode == 0
    assert wait_outcomes(daemon, 1) == {"success": 1}
    assert before - children(service) == {int(note.read_text())}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["uvicorn", "puma", "unicorn", "nginx", "apache"])
def test_each_known_server_is_recognised_and_loses_no_request(rig, launch, name):
    def slowly(handler):
        time.sleep(0.2)
        reply("0 0")(handler)

    with serving(slowly) as backend:
        arguments = {"nginx": [f"proxy_pass {backend.url};"], "apache": [backend.url]}
        service, port = serve(launch, getattr(pools, name), rig.folder, *arguments.get(name, ()))
        url = answering(port)
        daemon = rig.daemon(target(service, "workers = {}", "budget.count = 100", name="app"))
        daemon.wait_for(lambda: "worker_memory" in daemon.status("app")["readings"], "its workers")
        with pools.load(url, clients=2 * pools.WORKERS) as load:
            for count in range(1, 6):
                before = children(service)
                done = daemon.command("now", "app", "--warm")
                assert done.returncode == 0, done.stderr
                outcomes = wait_outcomes(daemon, count)
                assert before - children(service)
    assert (load.failures, outcomes, service.lives) == ([], {"success": 5}, [])
    print(f"{name}: {len(load.answers)} requests")
