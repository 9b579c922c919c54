"""What it costs to look at an agent with many targets: python -m benchmarks.scrape [TARGETS]"""

import gzip
import resource
import statistics
import sys
import tempfile
import threading
import time
import urllib.request
from pathlib import Path

from benchmarks.crowd import Crowd, as_installed, cpu_seconds, health, resident_mib
from tests.rigs.daemon import Rig, rejuv

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
_INTERVAL = 1.0


def get(url):
    request = urllib.request.Request(url, headers={"Accept-Encoding": "gzip"})
    with _DIRECT.open(request, timeout=60) as reply:
        return gzip.decompress(reply.read())


def seconds(call, *arguments):
    begun = time.perf_counter()
    call(*arguments)
    return time.perf_counter() - begun


def next_sweeps(daemon, count):
    """When each of the next few sweeps began, less its place on the schedule, and its length."""
    seen = {}
    while len(seen) <= count:
        status = health(daemon)
        length, number = status["last_sweep_seconds"], status["sweeps"]
        seen[number] = status["last_sweep_at"] - length - number * _INTERVAL, length
        time.sleep(0.3)
    return list(seen.values())[1:]


def while_scraped(daemon, call):
    done = threading.Event()

    def scrape_without_rest():
        while not done.is_set():
            get(f"{daemon.url}/metrics")

    scraper = threading.Thread(target=scrape_without_rest)
    scraper.start()
    try:
        return call()
    finally:
        done.set()
        scraper.join()


def time_command(*arguments, config=()):
    def children_cpu():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    cpu = children_cpu()
    took = statistics.median(seconds(rejuv, *arguments, *config) for _ in range(7))
    print(f"rejuv {' '.join(arguments)}: {took:.2f} s, {(children_cpu() - cpu) / 7:.2f} s of CPU")


def measure(daemon):
    pid = daemon.process.pid
    next_sweeps(daemon, 14)
    print(f"resident before any request: {resident_mib(pid):.1f} MiB")
    for path in ("/metrics", "/", "/?target=t0"):
        size, cpu = len(get(daemon.url + path)), cpu_seconds(pid)
        took = statistics.median(seconds(get, daemon.url + path) for _ in range(5))
        cpu = (cpu_seconds(pid) - cpu) / 5
        print(f"GET {path}: {took:.2f} s, {cpu:.2f} s of CPU, {size / 1024:,.0f} KiB")
    time_command("--help")
    for arguments in (("status",), ("status", "t0")):
        time_command(*arguments, config=("-c", daemon.config))
    # In turns, since a sweep's cost changes as the targets' histories grow.
    quiet, busy = [], []
    for _ in range(5):
        quiet += next_sweeps(daemon, 3)
        busy += while_scraped(daemon, lambda: next_sweeps(daemon, 3))
    on_time = min(began for began, _ in quiet + busy)
    for name, sweeps in (("left alone", quiet), ("scraped without rest", busy)):
        late = [1000 * (began - on_time) for began, _ in sweeps]
        length = 1000 * statistics.median(length for _, length in sweeps)
        print(
            f"{name}, a sweep takes {length:.0f} ms and begins {statistics.median(late):.1f} ms "
            f"late, {max(late):.1f} ms at worst"
        )
    print(f"resident at the end: {resident_mib(pid):.1f} MiB")


def main(count):
    as_installed()
    with tempfile.TemporaryDirectory() as folder, Crowd(Path(folder), count, 0.1) as crowd:
        rig = Rig(Path(folder))
        try:
            daemon = rig.daemon(crowd.targets(), interval=_INTERVAL)
            daemon.wait_event("found", count, timeout=300)
            measure(daemon)
        finally:
            rig.close()


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
