"""The sweep's shortcuts give what the long way gives."""

import itertools
import os
import subprocess
import sys

import psutil
import pytest

from rejuv.sense.machine import Machine
from rejuv.sense.meter import Meter
from rejuv.sense.selectors import PidLocator
from rejuv.store.records import Life, Samples
from rejuv.store.series import unpack
from tests.rigs.wait import wait_for

_OBEDIENT = """
import mmap, os, sys, threading
kept = []
print(flush=True)
for line in sys.stdin:
    exec(line)
    print(flush=True)
"""
_PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
_CHANGES = (
    "pass",
    "kept.append(b'x' * 5_000_000)",
    "kept.append(b'x' * 3_000_000)",
    "kept.pop()",
    "kept.append(mmap.mmap(-1, 1 << 22)); kept[-1].write(bytes(1 << 22))",
    "kept.append(os.dup(0))",
    "stop = threading.Event(); thread = threading.Thread(target=stop.wait); thread.start()",
    "stop.set(); thread.join()",
    "kept.clear()",
)


def test_statm_reads_as_status_does_kept_open_or_not():
    def reading(meter):
        meter.update()
        return meter.memory, meter.address_space, meter.threads, meter.fds

    starved = Machine()
    while starved.take_descriptors(1000) or starved.take_descriptors(1):
        pass
    with subprocess.Popen([sys.executable, "-c", _OBEDIENT], **_PIPES) as process:
        process.stdout.readline()
        # Under any other name, /proc is read the long way, as a fixture is.
        meters = [Meter(one, process.pid) for one in (Machine(), starved, Machine("/proc/."))]
        seen = set()
        for change in _CHANGES:
            print(change, file=process.stdin, flush=True)
            process.stdout.readline()
            wait_for(lambda: len(set(map(reading, meters))) == 1, f"agreement after {change}", 20)
            seen.add(reading(meters[0]))
        process.kill()
        os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
        for meter in meters:
            with pytest.raises(ProcessLookupError):
                meter.update()
            meter.close()
    assert len(seen) >= len(_CHANGES) - 2


@pytest.mark.parametrize(
    "change",
    [
        "kept.append(os.dup(0))",
        "threading.Thread(target=threading.Event().wait, daemon=True).start()",
        "import subprocess; kept.append(subprocess.Popen(['cat'], stdin=-1, stdout=-3))",
        "os._exit(0)",
    ],
)
def test_a_peek_follows_memory_and_gives_way_to_any_other_change(change):
    machine = Machine()

    def peek():
        machine.begin_sweep()
        if (memory := tree.peek()) is None:
            tree.read()
        return memory

    def tell(line):
        print(line, file=process.stdin, flush=True)
        process.stdout.readline()

    with subprocess.Popen([sys.executable, "-c", _OBEDIENT], **_PIPES) as process:
        process.stdout.readline()
        tree = PidLocator(machine, process.pid).find()
        fresh = wait_for(peek, "a peek")
        tell("kept.append(b'x' * 9_000_000)")
        wait_for(lambda: (peek() or 0) > fresh + 8e6, "the growth to show", 20)
        tell(change)
        # The kernel adds up a process's time when it stops running.
        state = psutil.Process(process.pid).status
        wait_for(lambda: state() in ("sleeping", "zombie"), "it to rest", 20)
        assert peek() is None
        tree.close()


@pytest.mark.parametrize("forks", [False, True])
def test_a_process_that_was_idle_is_searched_for_memory_files_once_it_runs(forks):
    machine = Machine()

    def sweep(read):
        machine.begin_sweep()
        return read()

    with subprocess.Popen([sys.executable, "-c", _OBEDIENT], **_PIPES) as process:
        process.stdout.readline()
        tree = PidLocator(machine, process.pid).find()
        for _ in range(40):
            fresh = sweep(lambda: tree.peek() or tree.read()["memory"])
        if forks:
            fork = "import subprocess; kept.append(subprocess.Popen(['cat'], stdin=-1, stdout=-3))"
            print(fork, file=process.stdin, flush=True)
        print("os.write(os.memfd_create('x'), bytes(40_000_000))", file=process.stdin, flush=True)
        # With no peek first, as after a status.
        wait_for(lambda: sweep(tree.read)["memory"] > fresh + 35e6, "the file to count", 20)
        tree.close()


def test_an_idle_target_loses_no_reading_and_its_exit_is_seen(rig, tmp_path):
    with subprocess.Popen([sys.executable, "-c", _OBEDIENT], **_PIPES) as process:
        process.stdout.readline()
        (tmp_path / "pid").write_text(str(process.pid))
        daemon = rig.daemon(f'targets.idle.pidfile = "{tmp_path}/pid"', interval="20ms")
        daemon.wait_event("found")
        first = daemon.status()["sweeps"]
        # Seldom, since a status brings every target up to date.
        daemon.wait_for(lambda: daemon.status()["sweeps"] > first + 40, "40 sweeps", every=1)
        quiet = daemon.status()["sweeps"] - first
        print("kept.append(os.dup(0))", file=process.stdin, flush=True)
        daemon.wait_for(lambda: daemon.status("idle")["readings"]["fds"] == 4, "the change")
        process.kill()
    daemon.wait_event("failure")
    (life,), (samples,) = daemon.records(Life), daemon.records(Samples)
    times, counts = zip(*unpack(samples)["fds"], strict=True)
    assert counts.count(3) >= min(quiet - 2, 150)
    assert counts[-1] == 4
    assert all(earlier < later for earlier, later in itertools.pairwise(times))
    assert times[-1] - life.at == pytest.approx(life.age)


def test_growth_is_measured_closely_only_if_pages_were_freed_lazily(monkeypatch):
    machine = Machine()

    def wants_rollup_after(change):
        meter.take_rollup(b"")
        print(f"kept.append(b'x' * 9_000_000); {change}", file=process.stdin, flush=True)
        process.stdout.readline()
        machine.begin_sweep()
        meter.update()
        return meter.wants_rollup

    with subprocess.Popen([sys.executable, "-c", _OBEDIENT], **_PIPES) as process:
        process.stdout.readline()
        meter = Meter(machine, process.pid)
        meter.update()
        filled = "m = mmap.mmap(-1, 1 << 23, mmap.MAP_PRIVATE); m.write(bytes(1 << 23))"
        assert wants_rollup_after(f"{filled}; m.madvise(mmap.MADV_FREE)")
        # The count is the host's, and any other process may move it.
        monkeypatch.setattr(machine, "lazy_frees", lambda: 0.0)
        assert [wants_rollup_after("pass") for _ in range(2)] == [True, False]
        meter.close()
