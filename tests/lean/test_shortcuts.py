"""The sweep's shortcuts give what the long way gives."""

import os
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rejuv.config.settings import Target
from rejuv.daemon.lull import Lull
from rejuv.decide.controller import Controller
from rejuv.sense.machine import Machine
from rejuv.sense.meter import Meter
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


class Counting(Controller):
    observed = 0

    def observe(self, *arguments, **options):
        self.observed += 1
        return super().observe(*arguments, **options)


def test_a_lull_holds_repeated_readings_back_but_never_a_change():
    controller = Counting(Target())
    lull, limits = Lull(controller), {"memory": 100.0}
    for tick in range(40):
        lull.observe(tick, tick, {"memory": 10.0}, limits)
    assert controller.observed < 20
    limits["memory"] = 10.0
    assert lull.observe(40, 40, {"memory": 10.0}, limits).exhausted
    assert controller.observed == 41


@settings(max_examples=30)
@given(st.lists(st.tuples(st.integers(-5, 30), st.integers(1, 60)), min_size=1, max_size=10))
def test_a_controller_fed_through_a_lull_learns_the_same(steps):
    direct, lull = Controller(Target()), Lull(Controller(Target()))
    limits, memory, now = {"memory": 200.0}, 60.0, 0.0
    for rise, ticks in steps:
        memory += rise
        for tick in range(ticks):
            now += 10
            wanted = direct.observe(now, {"memory": memory}, now, limits)
            answer = lull.observe(now, now, {"memory": memory}, limits)
            assert tick or answer == wanted
    assert lull.controller().state() == direct.state()
