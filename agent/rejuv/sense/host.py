"""Targets with no process of their own: the host, and a service known only through probes."""

import time

from rejuv.sense.instance import Instance, Locator
from rejuv.sense.machine import Machine


class _Host(Instance):
    description = "this host"

    def __init__(self, machine: Machine) -> None:
        super().__init__()
        self._machine = machine
        self.identity, self.started = machine.procfs.boot_id, 0.0
        self.limit_sources = {
            "memory": "the host's memory, less a reserve",
            "swap": "the host's swap and available memory",
            "fds": "fs.file-max",
            "pids": "the host's PID limit",
        }

    def read(self) -> dict[str, float]:
        use = self._machine.host()
        readings = {
            "memory": use.memory_total - use.memory_available,
            "fds": use.files,
            "pids": use.tasks,
        }
        # Full swap harms nobody while memory is available, nor full memory while swap is.
        self.limits = {
            "memory": use.memory_total - use.memory_reserve + use.swap_free,
            "pids": use.most_tasks,
        }
        # systemd turns this limit off by setting it to the greatest number there is.
        if use.most_files < 2**62:
            self.limits["fds"] = use.most_files
        if use.swap_total:
            readings["swap"] = use.swap_total - use.swap_free
            spare = max(use.memory_available - use.memory_reserve, 0)
            self.limits["swap"] = use.swap_total + spare
        return readings


class HostLocator(Locator):
    sees_restarts = False

    def __init__(self, machine: Machine) -> None:
        self._machine = machine

    def find(self) -> Instance:
        return _Host(self._machine)


class _Remote(Instance):
    description = "known by its signals alone"

    def __init__(self, identity: str) -> None:
        super().__init__()
        self.identity, self.started = identity, time.monotonic()

    def read(self) -> dict[str, float]:
        return {}


class RemoteLocator(HostLocator):
    def find(self) -> Instance:
        return _Remote(f"{self._machine.procfs.boot_id}:remote")
