"""Cheap processes for the benchmarks to watch, and what a watcher's process has cost."""

import compileall
import contextlib
import os
import resource
import shutil
import subprocess
import sys
import time

import psutil

import rejuv
import rejuv_policies
from rejuv.daemon.protocol import Order, send
from rejuv.errors import OperationError

#: Every reading of it differs from the last: a random share of 256 KiB, over a floor that may leak.
_MOVER = """
import mmap, sys, time, _random
every, leak, random = float(sys.argv[1]), int(sys.argv[2]), _random.Random(int(sys.argv[3])).random
heap, leaked = mmap.mmap(-1, 1 << 18, mmap.MAP_PRIVATE), []
while True:
    used = int(random() * 64) * 4096
    heap[:used:4096] = bytes(used // 4096)
    heap.madvise(mmap.MADV_DONTNEED, used)
    leaked.append(b"x" * leak) if leak else None
    time.sleep(every)
"""
_LEAK_BYTES = 4096


class Crowd:
    """`count` processes with a pidfile each. Of the `moving` share, every second one leaks."""

    def __init__(self, folder, count, moving=0.0, every=1.0):
        #: A name that nothing else on the host has, for watchers that select by name.
        self.name = f"crowd{os.getpid()}"
        self.pidfiles = [folder / f"t{number}.pid" for number in range(count)]
        self.processes = {}
        self._movers, self._every = round(count * moving), every
        self._sleep, self._python = folder / f"{self.name}s", folder / f"{self.name}m"
        self._sleep.symlink_to(shutil.which("sleep"))
        self._python.symlink_to(os.path.realpath(sys.executable))

    def __enter__(self):
        try:
            for number in range(len(self.pidfiles)):
                self.start(number)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for process in self.processes.values():
            process.kill()
        for process in self.processes.values():
            process.wait()

    def start(self, number):
        command = [self._sleep, "3600"]
        if number < self._movers:
            leak = _LEAK_BYTES * (1 - number % 2)
            command = [self._python, "-IS", "-c", _MOVER, self._every, leak, number]
        self.processes[number] = process = subprocess.Popen(list(map(str, command)))
        self.pidfiles[number].write_text(f"{process.pid}\n")

    def replace(self, number, signal):
        self.processes[number].send_signal(signal)
        self.processes[number].wait()
        self.start(number)

    def targets(self):
        """As tables of rejuv's configuration."""
        return "".join(f'[targets.{path.stem}]\npidfile = "{path}"\n' for path in self.pidfiles)


def limit_descriptors(count=None):
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (count or hard, hard))


def as_installed():
    """An installed agent has its bytecode compiled, and its unit allows it many descriptors."""
    for package in (rejuv, rejuv_policies):
        compileall.compile_dir(package.__path__[0], quiet=1)
    limit_descriptors()


def cpu_seconds(pid):
    """Of all its threads, to the nanosecond, and of the children that it has waited for."""
    process = psutil.Process(pid)
    ended = process.cpu_times()
    # What clock_getcpuclockid(3) gives.
    own = time.clock_gettime(~pid << 3 | 2)
    return own + ended.children_user + ended.children_system


def resident_mib(pid):
    return psutil.Process(pid).memory_info().rss / 2**20


def health(daemon):
    """The agent's status with one target only, which costs it next to nothing."""

    def answer():
        # On a busy host, a sweep in which every target is fitted may outlast the order.
        with contextlib.suppress(OperationError):
            return send(daemon.state_dir, Order("status", ("t0",)), dict)

    return daemon.wait_for(answer, "a status", timeout=600)
