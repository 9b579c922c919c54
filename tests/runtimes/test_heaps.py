"""Reading heaps: the logic on made-up figures, and the reading itself on real runtimes."""

import contextlib
import os
import shutil
import signal
import sys
from pathlib import Path

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rejuv.config.settings import Target
from rejuv.sense.locate import locator_for
from rejuv.sense.machine import Machine
from rejuv.sense.procfs import Procfs
from rejuv.sense.runtimes import dotnet
from rejuv.sense.runtimes.generations import Generations, JvmHeap
from rejuv.sense.runtimes.jvm import Collector
from rejuv.sense.runtimes.node import heap_bound
from rejuv.sense.runtimes.perfdata import CounterFile, PerfDataError, read_counters
from rejuv.sense.runtimes.runtime import Mapping
from tests.rigs.daemon import target
from tests.rigs.runtimes import java_app, node_app, node_environment
from tests.rigs.wait import wait_for

MIB, GIB = 1 << 20, 1 << 30


def estimates(*readings):
    heap = JvmHeap()
    return [heap.estimate(Generations(old, 80, eden, 30, n))[0] for old, eden, n in readings]


def test_eden_counts_only_once_full_collections_keep_leaving_the_old_generation_full():
    assert estimates((79, 29, 0), (80, 29, 0), (80, 29, 1), (10, 29, 2)) == [79, 80, 80, 10]
    overflowing = (80, 1, 4), (80, 20, 5), (80, 9, 6), (80, 25, 7), (80, 29, 7), (60, 29, 8)
    assert estimates(*overflowing) == [80, 80, 80, 89, 89, 60]


def heap_after(used, collections_a_second, paused_share, seconds=12):
    collector = Collector()
    for now in range(seconds):
        counters = {
            "sun.gc.generation.1.space.0.maxCapacity": 100,
            "sun.gc.generation.1.space.0.used": used,
            "sun.gc.collector.1.invocations": int(now * collections_a_second),
            "sun.gc.collector.1.time": int(now * paused_share * 1e9),
        }
        heap = collector.signals(now, counters)["heap"]
    return heap.value


def test_a_jvm_that_only_collects_has_no_heap_left():
    assert heap_after(80, collections_a_second=3, paused_share=0.95) == 100
    assert heap_after(80, collections_a_second=3, paused_share=0.3) == 80
    assert heap_after(80, collections_a_second=0.1, paused_share=1) == 80, "one long collection"
    assert heap_after(10, collections_a_second=3, paused_share=0.95) == 10, "not for want of heap"


@given(st.binary(max_size=120))
def test_any_counter_file_is_read_or_refused(rest):
    descriptor = os.memfd_create("counters")
    try:
        os.write(descriptor, b"\xca\xfe\xc0\xc0" + rest)
        outcome = CounterFile(descriptor).read()
    except PerfDataError as error:
        outcome = str(error)
    finally:
        os.close(descriptor)
    assert isinstance(outcome, dict) or outcome == "its counters are malformed"


@pytest.mark.parametrize(
    ("arguments", "environment", "physical", "mebibytes"),
    [
        ("node a.js", {}, 64 * GIB, 4096 + 24),
        ("node a.js", {}, 2 * GIB, 1024 + 12),
        ("node --max_old_space_size=100 a.js", {"NODE_OPTIONS": "--max-old-space-size=9"}, 0, 102),
        ("title", {"NODE_OPTIONS": "--max-old-space-size=100 --max-semi-space-size=8"}, GIB, 112),
        ("title", {"node_args": "--inspect,--max-old-space-size=100"}, 8 * GIB, 124),
        ("title", {"pm2_env": '{"node_args":["--max-old-space-size=100"]}'}, 8 * GIB, 124),
        ("node --max-old-space-size-percentage=50", {}, 8 * GIB, 4096 + 24),
    ],
)
def test_nodes_bound(arguments, environment, physical, mebibytes):
    bound = heap_bound(arguments.split(), environment, physical, 16 * MIB)
    assert bound.size == pytest.approx(mebibytes * MIB, abs=2 * MIB)


@pytest.mark.parametrize(
    ("environment", "settings", "in_cgroup", "size"),
    [
        ({}, {}, False, None),
        ({"DOTNET_GCHeapHardLimit": "junk"}, {}, True, 768 * MIB),
        ({"DOTNET_GCHeapHardLimit": "10000000"}, {"System.GC.HeapHardLimit": 5}, True, 256 * MIB),
        ({"COMPlus_GCHeapHardLimitPercent": "0x32"}, {}, False, 512 * MIB),
        ({}, {"System.GC.HeapHardLimit": 200 * MIB}, True, 200 * MIB),
        ({}, {"System.GC.HeapHardLimitPercent": 25}, False, 256 * MIB),
    ],
)
def test_dotnets_bound(environment, settings, in_cgroup, size):
    bound = dotnet.heap_bound(environment, settings, GIB, in_cgroup)
    assert (bound and bound.size) == size


def test_dotnets_heap_is_told_from_the_stacks_and_arenas_that_adjoin_it():
    # KiB, from .NET 8 with a limit of 128 MiB. Those that are only reserved are negative.
    outside = [-4, 8192, 236, -65300, 132, -65404]
    heap = [68, -32700, 14212, -30844, 59396, -2044, 10244, -2044, 3780, -500028]
    mappings, start = [], 0x7F2C537FF000
    for size in [*outside, *heap, 132, -65404]:
        mappings.append(Mapping(start, start + abs(size) * 1024, b"rw-p" if size > 0 else b"---p"))
        start = mappings[-1].end
    assert dotnet.committed(mappings, 128 * MIB) == 1024 * sum(max(size, 0) for size in heap)


class Reader:
    def __init__(self, service):
        self.machine = Machine()
        self.instance = locator_for(Target(pidfile=str(service.pidfile)), self.machine).find()

    def read(self):
        self.machine.begin_sweep()
        return self.instance.read()

    def until(self, condition, what):
        return wait_for(lambda: condition(readings := self.read()) and readings, what, every=0.05)


def test_a_jvm_under_a_wrapper_shows_its_heap_and_its_capped_metaspace(launch):
    command = java_app("-Xmx96m", "-XX:+UseSerialGC", "-XX:MaxMetaspaceSize=40m")
    reader = Reader(launch(["sh", "-c", '"$@"; exit', "sh", *command, 0]))
    readings = reader.until(lambda readings: readings.get("heap"), "a promotion")
    limits = reader.instance.limits
    assert readings["heap"] < 64 * MIB < limits["heap"] < 96 * MIB
    assert (limits["metaspace"], reader.instance.problems) == (40 * MIB, {})
    reader.instance.close()


def test_a_containers_counters_are_found_under_its_root_by_its_own_pid(launch, tmp_path):
    java = launch([*java_app("-Xmx32m"), 0])

    def limit(procfs, pid):
        with contextlib.suppress(PerfDataError):
            return read_counters(procfs, pid).get("sun.gc.generation.1.maxCapacity")

    real = wait_for(lambda: limit(Procfs(), java.pid), "its counters")
    (inside := tmp_path / "proc/4321/root/tmp/hsperfdata_app").mkdir(parents=True)
    shutil.copy(next(Path("/tmp").glob(f"hsperfdata_*/{java.pid}")), inside / "1")
    mapping = "7f0000000000-7f0000008000 rw-s 00000000 00:2c 77      /tmp/hsperfdata_app/1\n"
    (tmp_path / "proc/4321/maps").write_text(mapping)
    assert limit(Procfs(f"{tmp_path}/proc"), 4321) == real
    (inside / "1").unlink()
    os.mkfifo(inside / "1")
    assert limit(Procfs(f"{tmp_path}/proc"), 4321) is None


def test_a_heap_that_is_configured_and_absent_is_reported(rig):
    service = rig.service()
    daemon = rig.daemon(target(service, "signals.heap = {}", mode="advise"), start=False)
    done = daemon.command("check")
    assert (done.returncode, "no JVM" in done.stdout) == (1, True)


def test_a_jvm_with_no_counters_is_reported_with_the_remedy(rig, launch):
    service = launch([*java_app("-Xmx32m", "-XX:+PerfDisableSharedMem"), 0])
    reader = Reader(service)
    reader.until(lambda _: reader.instance.problems, "the problem")
    reader.instance.close()
    daemon = rig.daemon(f'[targets.app]\npidfile = "{service.pidfile}"', start=False)
    done = daemon.command("check")
    assert done.returncode == 1
    assert "without -XX:+PerfDisableSharedMem" in done.stdout
    own = 'signals.heap = { command = ["echo", "85"], limit = 100 }'
    daemon.configure(target(service, own, mode="advise"))
    done = daemon.command("check")
    assert (done.returncode, "85 of 100" in done.stdout) == (0, True), "a user's own wins"


def test_a_heap_that_may_not_be_read_names_the_drop_ins(launch, monkeypatch):
    def read(self, name, real=Procfs.read):
        if name.endswith("/maps"):
            raise PermissionError
        return real(self, name)

    monkeypatch.setattr(Procfs, "read", read)
    reader = Reader(launch([*node_app(), 0], node_environment()))
    assert "heap" not in reader.until(lambda _: reader.instance.problems, "the problem")
    assert "shared-pages.conf" in reader.instance.problems["heap"]
    reader.instance.close()


def test_nodes_heap_is_what_v8_says_and_leaves_out_buffers(launch, tmp_path):
    script = f"""
        globalThis.kept = [Buffer.alloc(100 << 20, 1), new Array(3e6).fill(1)];
        new (require("worker_threads").Worker)("setInterval(() => 0, 1000)", {{ eval: true }});
        const size = () => String(require("v8").getHeapStatistics().total_heap_size);
        setInterval(() => require("fs").writeFileSync("{tmp_path}/size", size()), 200);
    """
    flags = ("--max-old-space-size=100", "--max-semi-space-size=2", "-e", script)
    reader = Reader(launch([node_app()[0], *flags], node_environment()))
    size = int(wait_for(lambda: (file := tmp_path / "size").exists() and file.read_text(), "V8"))

    def counts_both_threads(readings):
        return reader.instance.limits.get("heap") == 2 * 103 * MIB and "memory" in readings

    readings = reader.until(counts_both_threads, "a limit for each thread")
    assert 0.9 * size < readings["heap"] < size + 20 * MIB < readings["memory"] - 70 * MIB
    reader.instance.close()


def test_node_admits_that_a_title_may_hide_its_limit_and_its_abort_points_to_its_heap(launch):
    script = "process.title = 'app'; setInterval(() => 0, 1000)"
    flags = ("--max-old-space-size=100", "-e", script)
    # As pm2 starts it in fork mode.
    command = ["sh", "-c", 'ulimit -c 0; exec "$@"', "sh", node_app()[0], *flags]
    service = launch(command, node_environment() | {"pm_id": "0"}, supervised=False)
    process = psutil.Process(service.pid)
    wait_for(lambda: process.name() == "app", "the title")
    reader = Reader(service)
    reader.until(lambda readings: "heap" in readings, "its heap")
    assert "title hides a flag" in reader.instance.limit_sources["heap"]
    process.send_signal(signal.SIGABRT)
    wait_for(lambda: reader.read() is None, "the abort")
    found = reader.instance.exit()
    assert found.cause_unknown or found.points_to == "heap"
    reader.instance.close()


def test_a_program_that_is_only_named_like_a_runtime_has_no_heap(launch, tmp_path):
    threads = "[threading.Timer(600, print).start() for _ in range(5)]"
    rename = "open('/proc/self/comm', 'w').write('java')"
    reader = Reader(launch([sys.executable, "-c", f"import threading; {threads}; {rename}"]))
    reader.until(lambda readings: readings["threads"] == 6, "its threads")
    assert ("heap" in reader.read(), reader.instance.problems) == (False, {})
    reader.instance.close()


@pytest.mark.slow
@pytest.mark.parametrize("collector", ["G1", "Serial"])
def test_a_jvm_that_ran_out_has_failed_whatever_its_exit_status(launch, collector):
    command = [*java_app("-Xmx32m", f"-XX:+Use{collector}GC"), 2000]
    reader = Reader(launch(["sh", "-c", '"$@"; exit 0', "sh", *command], supervised=False))
    wait_for(lambda: reader.read() is None, "OutOfMemoryError", timeout=180)
    found = reader.instance.exit()
    assert (found.failed, found.detail.startswith("ran out of heap")) == (True, True), found
