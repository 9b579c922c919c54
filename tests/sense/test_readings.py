"""What is counted, on real processes."""

import contextlib
import resource
import subprocess
import sys
import threading

import psutil
import pytest

from rejuv.config.settings import Target
from rejuv.sense.locate import locator_for
from rejuv.sense.machine import Machine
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
        monkeypatch.setattr(
            machine.rollups, "request", lambda pids, deliver: deliver(dict.fromkeys(pids, b""))
        )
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
