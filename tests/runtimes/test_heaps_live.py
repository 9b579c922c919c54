"""The manual's recipes on leaking programs and their healthy twins, several side by side."""

import contextlib
import subprocess

import pytest

from rejuv.sense.procfs import Procfs
from rejuv.sense.runtimes.perfdata import PerfDataError, read_counters
from rejuv.store.records import Ending, Life
from tests.rigs import pools
from tests.rigs.manual import recipe
from tests.rigs.runtimes import APPS, dotnet_app, java_app, node_app, node_environment
from tests.rigs.wait import free_port, wait_for
from tests.runtimes.test_pools_live import answering

#: KiB a second, which gives lives of about three minutes. In much shorter ones, the seconds
#: kept in hand for a restart are a large share.
LEAK = 800
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def table(heading, name, pidfile, *lines, swaps=None):
    swaps = {"/run/app.pid": pidfile, "targets.app": f"targets.{name}", **(swaps or {})}
    return "\n".join([recipe("docs/runtimes.md", heading, swaps), "cooldown = 0", *lines, ""])


def jvm(launch, name, leak, *flags, scraped=False):
    if not scraped:
        return table("JVM", name, launch([*java_app(*flags), leak]).pidfile)
    port = free_port()
    service = launch([*java_app(*flags, "-XX:+PerfDisableSharedMem"), leak, port])
    return table("JVM", name, service.pidfile, f'scrape = "http://127.0.0.1:{port}/metrics"')


def ended_lives(daemon, name, count, timeout=500):
    def enough():
        lives = [life for life in daemon.records(Life, name) if life.ending]
        return lives if len(lives) >= count else None

    return daemon.wait_for(enough, f"{count} lives of {name}", timeout, every=1)


def assert_left_alone(daemon, *names):
    for name in names:
        status = daemon.status(name)
        assert "heap" in status["readings"], status["problems"]
        assert (name, status["last_action"], status["failures"]) == (name, None, 0)


def natural_life(service):
    """Seconds until the same program, left alone, runs out."""
    began, ended, _ = wait_for(lambda: service.lives, "the unwatched copy to run out", 300)[0]
    return ended - began


def test_a_leaking_jvm_is_restarted_in_time_and_its_twin_is_not(rig, launch):
    flags = ("-Xmx64m", "-XX:+UseG1GC")
    daemon = rig.daemon(jvm(launch, "leak", 2400, *flags) + jvm(launch, "twin", 0, *flags))
    (life,) = ended_lives(daemon, "leak", 1)
    assert life.ending is Ending.REJUVENATED
    assert "heap" in daemon.events("action")[0]["message"]
    assert_left_alone(daemon, "twin")


@pytest.mark.slow
@pytest.mark.parametrize("collector", ["G1", "Parallel", "Serial"])
def test_a_leaking_jvm_never_runs_out_and_its_twins_are_left_alone(rig, launch, collector):
    tables, unwatched, twins = [], {}, []
    for variant, more in {"plain": (), "pretouch": ("-Xms128m", "-XX:+AlwaysPreTouch")}.items():
        flags = ("-Xmx128m", f"-XX:+Use{collector}GC", *(more or ["-Xms16m"]))
        doomed = [*java_app(*flags, "-XX:+ExitOnOutOfMemoryError"), LEAK]
        unwatched[variant] = launch(doomed, supervised=False)
        tables.append(jvm(launch, variant, LEAK, *flags))
        for source in ("built_in", "scraped"):
            twins.append(f"{variant}_{source}_twin")
            tables.append(jvm(launch, twins[-1], 0, *flags, scraped=source == "scraped"))
    tables.append(jvm(launch, "scraped", LEAK, *flags, scraped=True))
    unwatched["scraped"] = unwatched["pretouch"]
    daemon = rig.daemon("".join(tables), interval="500ms")
    used = {}
    for name, service in unwatched.items():
        lives, natural = ended_lives(daemon, name, 3), natural_life(service)
        used[name] = [(life.ending.value, round(life.age / natural, 2)) for life in lives]
    print(collector, used)
    for lives in used.values():
        assert all(end == Ending.REJUVENATED.value and share > 0.5 for end, share in lives)
    assert_left_alone(daemon, *twins)


@pytest.fixture
def pm2(tmp_path):
    # Without the file and the variable, pm2 reports its version to its maker.
    (home := tmp_path / "pm2").mkdir()
    (home / "touch").touch()
    environment = node_environment() | {"PM2_HOME": str(home), "PM2_DISABLE_VERSION_CHECK": "1"}

    def run(*arguments):
        subprocess.run(["pm2", *map(str, arguments)], env=environment, check=True, **QUIET)

    run.environment = environment
    yield run
    run("kill")


@pytest.mark.slow
def test_node_loses_at_most_its_first_life_also_under_pm2(rig, launch, pm2):
    flag, environment, tables = "--max-old-space-size=128", node_environment(), []
    unwatched = launch([*node_app(flag), LEAK], environment, supervised=False)
    by_signal = {'cold.command = ["pm2", "restart", "app"]': 'cold.signal = "TERM"'}
    for name, leak in {"plain": LEAK, "plain_twin": 0}.items():
        # The twin fills twice its heap's limit with Buffers.
        buffers = {} if leak else {"BUFFER_MIB": "256"}
        service = launch([*node_app(flag), leak], environment | buffers)
        tables.append(table("Node", name, service.pidfile, swaps=by_signal))
    apps = {"fork": (LEAK,), "cluster": (LEAK, "-i", 1), "fork_twin": (0,)}
    for number, (name, (leak, *mode)) in enumerate(apps.items()):
        pm2("start", APPS / "app.js", "--name", name, f"--node-args={flag}", *mode, "--", leak)
        pidfile = rig.folder / f"pm2/pids/{name.replace('_', '-')}-{number}.pid"
        tables.append(table("Node", name, pidfile, swaps={'"app"': f'"{name}"'}))
    daemon = rig.daemon("".join(tables), interval="500ms", start=False).start(env=pm2.environment)
    used = {}
    for name in ("plain", "fork", "cluster"):
        lives, natural = ended_lives(daemon, name, 3), natural_life(unwatched)
        used[name] = [(life.ending.value, round(life.age / natural, 3)) for life in lives]
    print(used)
    later = [life for lives in used.values() for life in lives[1:]]
    assert all(end == Ending.REJUVENATED.value and share > 0.6 for end, share in later)
    assert_left_alone(daemon, "plain_twin", "fork_twin")


def histogram_app(launch, name, slowdown, *lines):
    port = free_port()
    service = launch([*node_app(), 0, port], node_environment() | {"SLOWDOWN": str(slowdown)})
    swaps = {"127.0.0.1:8080": f"127.0.0.1:{port}"}
    heading = "Latency from a histogram"
    return table(heading, name, service.pidfile, *lines, swaps=swaps), answering(port)


def test_a_histogram_drives_the_two_level_policy(rig, launch):
    # Restarts are priced so that they pay within seconds.
    cheap = ("costs.restart = 0", "warm.downtime = '100ms'", "cold.downtime = '1s'")
    slowing, slowing_url = histogram_app(launch, "slowing", 10, *cheap)
    twin, twin_url = histogram_app(launch, "twin", 0, *cheap)
    with pools.load(slowing_url, 2), pools.load(twin_url, 2):
        daemon = rig.daemon(slowing + twin)
        (action,) = daemon.wait_event("action", timeout=240)
        outcome = daemon.wait_for(lambda: daemon.status("slowing")["last_action"]["outcome"], "it")
    assert (action["target"], action["policy"], outcome) == ("slowing", "two-level", "success")
    assert_left_alone(daemon, "twin")


@pytest.mark.slow
def test_dotnet_loses_at_most_its_first_life(rig, launch):
    command = dotnet_app(rig.folder, {"System.GC.HeapHardLimit": 128 << 20})
    unwatched = launch([*command, 2000], supervised=False)
    leak, twin = (launch([*command, rate]).pidfile for rate in (2000, 0))
    daemon = rig.daemon(table("JVM", "leak", leak) + table("JVM", "twin", twin), interval="500ms")
    lives, natural = ended_lives(daemon, "leak", 3), natural_life(unwatched)
    used = [(life.ending.value, round(life.age / natural, 2)) for life in lives]
    print(used)
    assert all(end == Ending.REJUVENATED.value and share > 0.5 for end, share in used[1:])
    assert_left_alone(daemon, "twin")


@pytest.mark.slow
def test_a_jvm_that_is_found_only_collecting_has_failed_and_is_restarted(rig, launch):
    service = launch([*java_app("-Xmx32m", "-XX:+UseG1GC", "-Dlinger=true"), 2000])

    def is_collecting():
        with contextlib.suppress(PerfDataError):
            return (
                read_counters(Procfs(), service.pid).get("sun.gc.collector.1.invocations", 0) > 99
            )

    wait_for(is_collecting, "full collections", 120, every=0.5)
    # Such a JVM cannot start the thread that would handle TERM.
    daemon = rig.daemon(table("JVM", "app", service.pidfile, swaps={"TERM": "KILL"}))
    wait_for(lambda: service.lives, "its restart")
    print([entry["message"] for entry in daemon.entries()])
    assert ended_lives(daemon, "app", 1)[0].ending is Ending.FAILED
