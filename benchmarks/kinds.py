"""What each kind of target costs the agent: python -m benchmarks.kinds [KIND...]

A target's CPU time is the difference between an agent with many and an agent with one, which run
side by side. Memory is that of the agent with one, after its pages have been asked for.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from benchmarks.crowd import Crowd, as_installed, cpu_seconds, health, resident_mib
from tests.rigs.daemon import Rig, fetch
from tests.rigs.runtimes import java_app
from tests.rigs.wait import free_port

INTERVAL, WARM_UP, SWEEPS = 0.25, 40, 120
# Answers as systemd would.
_SYSTEMCTL = """#!/bin/sh
for last; do :; done
case "$*" in
    *list-units*) exec cat "${0%/*}/listing" ;;
    *show*) exec cat "${0%/*}/$last" ;;
esac
"""
_MEMORY_STAT = ("anon", "file", "shmem", "active_anon", *(f"other_{n}" for n in range(40)))


class Bench:
    """Each method starts that many targets, and gives the keys of each."""

    def __init__(self, rig, stack):
        self._rig, self._stack, self._folder = rig, stack, rig.folder
        self.flags, self.environment = (), {}

    def _crowd(self, count):
        return self._stack.enter_context(Crowd(self._folder, count))

    def process(self, count):
        return [f'pidfile = "{path}"' for path in self._crowd(count).pidfiles]

    def unit(self, count):
        """Real processes. systemd and the cgroups are files, which are cheaper to read."""
        files = {
            "cgroup/cgroup.controllers": "memory pids",
            "listing": "",
            "journalctl": "#!/bin/sh",
        }
        for number, process in self._crowd(count).processes.items():
            unit = f"u{number}.service"
            files["listing"] += f"{unit} loaded active running\n"
            files[unit] = (
                f"Id={unit}\nLoadState=loaded\nActiveState=active\nSubState=running\n"
                f"InvocationID=a{number}\nMainPID={process.pid}\nControlGroup=/{unit}\n"
            )
            cgroup = {
                "cgroup.procs": process.pid,
                "memory.stat": "".join(f"{key} 409600\n" for key in _MEMORY_STAT),
                "memory.max": 1 << 30,
                "memory.swap.current": 0,
                "pids.current": 1,
                "pids.max": 100,
            }
            files |= {f"cgroup/{unit}/{name}": value for name, value in cgroup.items()}
        for name, content in (files | {"systemctl": _SYSTEMCTL}).items():
            (path := self._folder / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(str(content))
            path.chmod(0o755)
        self.flags = "--cgroupfs", self._folder / "cgroup"
        self.environment = {"PATH": f"{self._folder}:{os.environ['PATH']}"}
        return [f'unit = "u{number}"' for number in range(count)]

    def pool(self, count):
        """A master and eight forks."""
        masters = [self._rig.service("--workers", 8, "--ballast", 4) for _ in range(count)]
        return [f'pidfile = "{one.pidfile}"\nworkers.signal = "TERM"' for one in masters]

    def jvm(self, count):
        pidfiles = [self._folder / f"jvm{number}.pid" for number in range(count)]
        for pidfile in pidfiles:
            process = subprocess.Popen([*java_app("-Xmx64m"), "0"])
            self._stack.callback(process.wait)
            self._stack.callback(process.kill)
            pidfile.write_text(str(process.pid))
        return [f'pidfile = "{path}"' for path in pidfiles]

    def _probed(self, count, key):
        port = free_port()
        self._rig.service("--port", port)
        key = key.replace("URL", f"http://127.0.0.1:{port}")
        return [f"{keys}\n{key}" for keys in self.process(count)]

    def http(self, count):
        return self._probed(count, 'signals.queue = { http = "URL/value", limit = 1e9 }')

    def scrape(self, count):
        source = '{ url = "URL/metrics", metric = "items" }'
        return self._probed(count, f"signals.queue = {{ scrape = {source}, limit = 1e9 }}")

    def command(self, count):
        """The command's own time counts too."""
        key = 'signals.queue = { command = ["echo", "1"], limit = 10 }'
        return [f"{keys}\n{key}" for keys in self.process(count)]


#: How many of each.
KINDS = {"process": 200, "unit": 100, "pool": 10, "jvm": 6, "http": 20, "scrape": 20, "command": 20}


def after_sweeps(daemon, goal):
    """Its sweeps and its CPU time, once it has made that many."""
    while (sweeps := health(daemon)["sweeps"]) < goal:
        time.sleep((goal - sweeps) * INTERVAL)
    return sweeps, cpu_seconds(daemon.process.pid)


def measure(kind, rig, stack):
    bench, count = Bench(rig, stack), KINDS[kind]
    tables = [f"[targets.t{n}]\n{keys}\n" for n, keys in enumerate(getattr(bench, kind)(count))]
    agents = []
    for some in (tables[:1], tables):
        agents.append(rig.daemon("".join(some), interval=INTERVAL, flags=bench.flags, start=False))
        agents[-1].start(env=os.environ | bench.environment).wait_event("found", len(some), 600)
    first = [after_sweeps(agent, WARM_UP) for agent in agents]
    last = [after_sweeps(agent, WARM_UP + SWEEPS) for agent in agents]
    one, many = ((b[1] - a[1]) / (b[0] - a[0]) for a, b in zip(first, last, strict=True))
    targets = agents[1].status()["targets"]
    missed = {signal for target in targets for signal in target["problems"]} - {"journal"}
    assert not missed, f"the agent could not read {missed}"
    unasked = resident_mib(agents[0].process.pid)
    for path in ("/metrics", "/", "/?target=t0"):
        fetch(agents[0].url + path)
    return 1e6 * (many - one) / (count - 1), unasked, resident_mib(agents[0].process.pid)


def main(kinds):
    as_installed()
    print("| Kind | µs a target and sweep | One target, MiB | With its pages, MiB |")
    print("|---|---|---|---|")
    for kind in kinds:
        with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
            rig = Rig(Path(folder))
            stack.callback(rig.close)
            row = measure(kind, rig, stack)
        print("| {} | {:,.0f} | {:.1f} | {:.1f} |".format(kind, *row), flush=True)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - KINDS.keys():
        sys.exit(f"no kind {unknown.pop()!r}; there are: {', '.join(KINDS)}")
    main(sys.argv[1:] or KINDS)
