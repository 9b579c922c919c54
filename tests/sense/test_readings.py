"""What is counted, on real processes."""

import contextlib
import os
import resource
import signal
import subprocess
import sys
import threading

import psutil
import pytest

from rejuv.config.settings import Target
from rejuv.sense import processes
from rejuv.sense.family import Families
from rejuv.sense.locate import locator_for
from rejuv.sense.machine import Machine
from rejuv.sense.procfs import Procfs
from tests.rigs.wait import wait_for

MIB = 1 << 20


@contextlib.contextmanager
def reading(pid, machine=None):
    machine = machine or Machine()
    instance = locator_for(Target(pid=pid), machine).find()

    def read():
        machine.begin_sweep()
        return instance.read()

    with contextlib.closing(instance):
        yield instance, read


@contextlib.contextmanager
def python(code):
    """A process that has run `code`, and runs each further line that `step` gives it."""
    script = f"{code}\nimport sys\nprint(flush=True)\n"
    script += "for line in sys.stdin: exec(line); print(flush=True)"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:

        def settle():
            process.stdout.readline()
            # Its memory moves until it is waiting for the next line.
            status = psutil.Process(process.pid).status
            wait_for(lambda: status() == psutil.STATUS_SLEEPING, "it to rest", every=0.002)

        def step(line):
            print(line, file=process.stdin, flush=True)
            settle()

        settle()
        yield process.pid, step


@pytest.mark.parametrize("may_read_rollup", [True, False])
def test_pages_that_workers_share_are_counted_once(rig, monkeypatch, may_read_rollup):
    machine = Machine()
    if not may_read_rollup:
        monkeypatch.setattr(processes, "read_rollups", lambda _, pids: dict.fromkeys(pids, b""))
    with reading(rig.service("--ballast", 100, "--workers", 10).pid, machine) as (_, read):
        readings = wait_for(lambda: "memory" in (found := read()) and found, "a memory reading")
    assert readings["threads"] == 11
    assert 100 * MIB < readings["memory"] < 140 * MIB


def test_a_childs_growth_counts_and_ends_with_it():
    child = "import sys; held = b'x' * (50 << 20); sys.stdin.read()"
    with python("import subprocess") as (pid, step), reading(pid) as (_, read):
        alone = read()
        step(f'c = subprocess.Popen([sys.executable, "-c", "{child}"], stdin=subprocess.PIPE)')
        wait_for(lambda: read().get("memory", 0) > alone["memory"] + 50 * MIB, "the child's memory")
        step("c.communicate()")
        assert read()["memory"] < alone["memory"] + 10 * MIB
        assert read()["threads"] == 1


def test_mapped_files_and_freed_pages_are_not_use(tmp_path):
    (tmp_path / "file").write_bytes(b"x" * 60 * MIB)
    with python("import mmap") as (pid, step), reading(pid) as (_, read):
        fresh = read()["memory"]
        step(f"f = open('{tmp_path}/file')")
        step("m = mmap.mmap(f.fileno(), 0, mmap.MAP_PRIVATE, mmap.PROT_READ); m.find(b'y')")
        assert read()["memory"] < fresh + 5 * MIB
        step("a = mmap.mmap(-1, 60 << 20, mmap.MAP_PRIVATE); a.write(m)")
        assert read()["memory"] > fresh + 55 * MIB
        step("a.madvise(mmap.MADV_FREE)")
        wait_for(lambda: read()["memory"] < fresh + 10 * MIB, "freed pages to go", every=0.005)


def test_a_stalled_rollup_stalls_no_reading(rig, monkeypatch):
    machine, asked, let_go = Machine(), threading.Event(), threading.Event()
    read_file = machine.procfs.read

    def stalling(name):
        if name.endswith("smaps_rollup"):
            asked.set()
            let_go.wait()
        return read_file(name)

    monkeypatch.setattr(machine.procfs, "read", stalling)
    with reading(rig.service("--ballast", 20, "--workers", 1).pid, machine) as (_, read):
        readings = [read() for _ in range(5)]
        assert asked.wait(30)
        let_go.set()
    assert 20 * MIB < readings[-1]["memory"] < 40 * MIB


def test_each_rlimit_is_set_against_what_it_counts():
    with python("import mmap, os") as (pid, step):
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (50, 50))
        resource.prlimit(pid, resource.RLIMIT_AS, (1 << 30, 1 << 30))
        with reading(pid) as (instance, read):
            before = read()
            step(
                "m = mmap.mmap(-1, 500 << 20, mmap.MAP_PRIVATE); f = [os.dup(0) for _ in range(9)]"
            )
            after = read()
            assert (instance.limits["fds"], instance.limits["address_space"]) == (50, 1 << 30)
    assert after["fds"] == before["fds"] + 9
    assert after["address_space"] - before["address_space"] >= 500 * MIB
    assert after["memory"] - before["memory"] < 5 * MIB


def test_without_descriptors_to_spare_the_readings_are_the_same():
    starved = Machine()
    while starved.take_descriptors(1000) or starved.take_descriptors(1):
        pass
    with python("") as (pid, _), reading(pid) as (_, fast), reading(pid, starved) as (_, slow):
        assert slow() == fast()


FORK = """
import os
def fork(*jobs):
    "The child runs the jobs, and lives until the test closes the first process's input."
    if not (pid := os.fork()):
        for job in jobs: job()
        os.close(held_open); os.read(lifeline, 1)
        os._exit(0)
    return pid
lifeline, held_open = os.pipe()
def leave(): os._exit(0)
def grab(): global block; block = b'x' * (40 << 20)
"""


def until(read, condition, what):
    return wait_for(lambda: condition({"memory": 0} | read()), what, every=0.005)


def test_zombies_count_as_threads_until_they_are_reaped():
    with python(FORK) as (pid, step), reading(pid) as (_, read):
        assert read()["threads"] == 1
        step("living = fork(); dead = [fork(leave) for _ in range(5)]")
        step("[os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT) for pid in dead]")
        assert [read()["threads"] for _ in range(3)] == [7] * 3
        step("os.kill(living, 9); os.waitid(os.P_PID, living, os.WEXITED | os.WNOWAIT)")
        assert [read()["threads"] for _ in range(3)] == [7] * 3
        step("[os.wait() for _ in range(6)]")
        assert read()["threads"] == 1


def test_a_pools_descriptors_are_those_of_its_fullest_process():
    limit = "import resource; resource.setrlimit(resource.RLIMIT_NOFILE, (100, 100))"
    with python(FORK + limit) as (pid, step), reading(pid) as (instance, read):
        alone = read()["fds"]
        step("[fork(lambda: [os.dup(0) for _ in range(40)]) for _ in range(5)]")
        until(read, lambda found: found["fds"] >= alone + 39, "the workers' descriptors")
        assert (read()["fds"] <= alone + 40, instance.limits["fds"]) == (True, 100)


@pytest.mark.parametrize(
    "opening", ["os.memfd_create('x')", "os.open('/dev/shm', os.O_TMPFILE | os.O_RDWR)"]
)
def test_a_file_in_memory_counts_once_however_it_is_held(opening):
    def settles_at(mib):
        until(read, lambda found: abs(found["memory"] - fresh - mib * MIB) < 4 * MIB, f"{mib} MiB")
        for _ in range(40):
            assert abs(read()["memory"] - fresh - mib * MIB) < 4 * MIB

    with python("import mmap, os") as (pid, step), reading(pid) as (_, read):
        fresh = read()["memory"]
        step(f"f = {opening}; g = os.dup(f); os.posix_fallocate(f, 0, 60 << 20)")
        settles_at(60)
        with reading(pid) as (_, first_read):
            assert first_read()["memory"] > fresh + 55 * MIB
        step("m = mmap.mmap(f, 0); m[::4096]; os.posix_fallocate(f, 0, 90 << 20)")
        settles_at(90)
        step("m.close(); os.close(f); os.close(g)")
        settles_at(0)


@pytest.mark.parametrize(
    "detaching",
    [
        "os.waitpid(fork(lambda: (fork(os.setsid, grab), leave())), 0)",
        "os.setsid(); os.system(HELPER + ' &')",
        "middle = fork(lambda: os.execlp('sh', 'sh', '-c', f'setsid {HELPER}; true'))",
    ],
    ids=["a fork", "in its session", "seen before it detached"],
)
def test_a_helper_that_detaches_still_counts(detaching):
    holds = "import time; b = b'x' * (40 << 20); time.sleep(60)"
    helper = f'HELPER = """{sys.executable} -S -c "{holds}" """'
    with python(FORK + helper) as (pid, step), reading(pid) as (instance, read):
        fresh = read()["memory"]
        step(detaching)
        try:
            until(read, lambda found: found["memory"] > fresh + 38 * MIB, "the helper's memory")
            step("if 'middle' in dir(): os.kill(middle, 9); os.waitpid(middle, 0)")
            assert not psutil.Process(pid).children()
            until(read, lambda found: found["memory"] > fresh + 38 * MIB, "it to count still")
        finally:
            for process in instance.processes(None):
                if process.pid != pid:
                    os.kill(process.pid, signal.SIGKILL)


def test_a_family_outlasts_the_kernels_renewing_its_inodes():
    with python(FORK) as (pid, step):
        step("fork()")
        families = Families(Procfs())
        families.refresh()
        before = families.descendants(pid)
        families._inodes[str(pid)] += 1
        families.refresh()
        assert families.descendants(pid) == before != []


def test_mappings_are_a_signal_once_they_are_many():
    machine = Machine()
    machine.most_mappings = lambda: 65530.0
    with python("import mmap") as (pid, step), reading(pid, machine) as (instance, read):
        assert not any("mappings" in read() for _ in range(40))
        # Neighbours with the same protection would merge.
        grow = "[mmap.mmap(-1, 4096, mmap.MAP_PRIVATE, 1 + n % 2 * 2) for n in range(5000)]"
        for name, count in (("a", 5000), ("b", 10000)):
            step(f"{name} = {grow}")
            until(read, lambda f, n=count: n - 99 < f.get("mappings", 0) < n + 500, "the count")
        assert instance.limits["mappings"] == 65530


def test_an_address_space_that_two_processes_share_counts_once(tmp_path):
    os.mkfifo(fifo := tmp_path / "fifo")
    # posix_spawn's child stays in its parent's memory until it has opened the FIFO.
    spawn = f"os.posix_spawnp('true', ['true'], {{}}, file_actions=[(0, 9, '{fifo}', 0, 0)])"
    with python(FORK + "grab()") as (pid, step), reading(pid) as (_, read):
        alone = read()["memory"]
        spawning = threading.Thread(target=step, args=(spawn,))
        spawning.start()
        try:
            until(read, lambda found: found["threads"] == 2, "the child")
            seen = [wait_for(lambda: read().get("memory"), "a reading") for _ in range(200)]
        finally:
            fifo.write_text("")
            spawning.join()
    assert max(seen) < alone + 5 * MIB


def test_a_fork_that_comes_and_goes_never_halves_the_reading():
    with python(FORK + "grab()") as (pid, step), reading(pid) as (_, read):
        alone, seen = read()["memory"], []
        for reads in (1, 2, 3, 30):
            for change in ("child = fork()", "os.kill(child, 9); os.wait()"):
                step(change)
                seen += [read().get("memory", alone) for _ in range(reads)]
    assert alone - 2 * MIB < min(seen) <= max(seen) < alone + 5 * MIB
