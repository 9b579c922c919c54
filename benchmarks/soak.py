"""Does the agent itself age? python -m benchmarks.soak [MINUTES] [READINGS.csv]

It sweeps ten times a second while its targets crash, are stopped, and are swapped by reloads, and
while it is scraped and its pages are read. Then `rejuv analyze` judges what it used meanwhile.
"""

import json
import random
import signal
import sys
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.crowd import Crowd, as_installed, health
from tests.rigs.daemon import Rig, fetch, rejuv

TARGETS = 20
_SECONDS_BETWEEN_RELOADS = 30


def disturb(daemon, crowd, second, rng):
    for number in rng.sample(range(TARGETS), 2):
        crowd.replace(number, rng.choice((signal.SIGKILL, signal.SIGTERM)))
    fetch(f"{daemon.url}/metrics")
    if second % 10 == 0:
        fetch(f"{daemon.url}/")
        fetch(f"{daemon.url}/?target=t{rng.randrange(TARGETS // 2)}")
        daemon.status()
    if second % _SECONDS_BETWEEN_RELOADS == 0:
        # One target leaves the configuration, and one with a new name joins it.
        last = f"[targets.t{TARGETS - 1}]"
        daemon.configure(crowd.targets().replace(last, f"[targets.new{second}]"))
        daemon.process.send_signal(signal.SIGHUP)


def soak(daemon, crowd, seconds, readings):
    agent, rng, began = psutil.Process(daemon.process.pid), random.Random(0), time.monotonic()
    print("time,memory,fds,threads", file=readings)
    for second in range(round(seconds)):
        disturb(daemon, crowd, second, rng)
        time.sleep(max(began + second + 1 - time.monotonic(), 0))
        used = agent.memory_info().rss, agent.num_fds(), agent.num_threads()
        print(time.time(), *used, sep=",", file=readings, flush=True)
    ended = len(daemon.events("failure")) + len(daemon.events("stopped"))
    print(f"{health(daemon)['sweeps']:,} sweeps, {ended:,} lives ended")


def main(minutes, kept):
    as_installed()
    with (
        tempfile.TemporaryDirectory() as folder,
        Crowd(Path(folder), TARGETS, moving=0.25, every=0.1) as crowd,
    ):
        rig, path = Rig(Path(folder)), kept or Path(folder, "agent.csv")
        try:
            with path.open("w") as readings:
                soak(rig.daemon(crowd.targets(), interval="100ms"), crowd, minutes * 60, readings)
        finally:
            rig.close()
        rows = [line.split(",") for line in path.read_text().splitlines()[1:]]
        for share in (0.02, 0.1, 0.33, 0.67, 1):
            _, memory, fds, threads = rows[round(share * (len(rows) - 1))]
            used = f"{int(memory) / 2**20:.2f} MiB, {fds} descriptors, {threads} threads"
            print(f"after {share * minutes:4.1f} minutes: {used}")
        series = json.loads(rejuv("analyze", path, "--json").stdout)["series"]
    for one in series:
        print(f"{one['name']}: {one['verdict']}")
    return 0 if {one["verdict"] for one in series} == {"stable"} else 1


if __name__ == "__main__":
    minutes, kept = (*sys.argv[1:], None, None)[:2]
    sys.exit(main(float(minutes or 15), kept and Path(kept)))
