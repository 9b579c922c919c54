"""What it costs to look at an agent with many targets: python -m benchmarks.scrape [TARGETS]"""

import gzip
import statistics
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from pathlib import Path

import psutil

from rejuv.daemon.protocol import Order, send
from tests.rigs.daemon import Rig

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def get(url):
    request = urllib.request.Request(url, headers={"Accept-Encoding": "gzip"})
    with _DIRECT.open(request, timeout=60) as reply:
        return gzip.decompress(reply.read())


def seconds(call):
    begun = time.perf_counter()
    call()
    return time.perf_counter() - begun


def sweep_seconds(daemon, count):
    """The lengths of the next few sweeps."""
    seen = {}
    while len(seen) <= count:
        status = send(daemon.state_dir, Order("status", ("t0",)), dict)
        seen[status["sweeps"]] = status["last_sweep_seconds"]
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


def measure(daemon):
    agent = psutil.Process(daemon.process.pid)
    sweep_seconds(daemon, 12)
    print(f"resident before any request: {agent.memory_info().rss / 2**20:.0f} MiB")
    for path in ("/metrics", "/", "/?target=t0"):
        size, cpu = len(get(daemon.url + path)), sum(agent.cpu_times()[:2])
        took = statistics.median(seconds(lambda p=path: get(daemon.url + p)) for _ in range(5))
        cpu = (sum(agent.cpu_times()[:2]) - cpu) / 5
        print(f"GET {path}: {took:.2f} s, {cpu:.2f} s of CPU, {size / 1024:,.0f} KiB")
    for arguments in (("status",), ("status", "t0")):
        took = min(seconds(lambda a=arguments: daemon.command(*a)) for _ in range(5))
        print(f"rejuv {' '.join(arguments)}: {took:.2f} s at best")
    # In turns, since a sweep's cost changes as the targets' histories grow.
    quiet, busy = [], []
    for _ in range(10):
        quiet += sweep_seconds(daemon, 2)
        busy += while_scraped(daemon, lambda: sweep_seconds(daemon, 2))
    ratio = statistics.median(busy) / statistics.median(quiet)
    print(f"scraped without rest, a sweep takes {ratio:.2f} times as long")
    print(f"resident at the end: {agent.memory_info().rss / 2**20:.0f} MiB")


def main(count):
    sleepers = [subprocess.Popen(["sleep", "900"]) for _ in range(count)]
    with tempfile.TemporaryDirectory() as folder:
        rig = Rig(Path(folder))
        try:
            targets = (f"[targets.t{n}]\npid = {one.pid}\n" for n, one in enumerate(sleepers))
            daemon = rig.daemon("".join(targets), interval="1s")
            daemon.wait_event("found", count, timeout=300)
            measure(daemon)
        finally:
            for sleeper in sleepers:
                sleeper.kill()
                sleeper.wait()
            rig.close()


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
