"""What a group asks of etcd, for each agent: python -m benchmarks.fleet [--agents 10 100]

Each agent is a real Fleet with the default lease and interval, and a relay counts its HTTP
requests and their bytes, both ways and with headers. The services are not real.
"""

import argparse
import random
import statistics
import tempfile
import time
from collections import Counter
from pathlib import Path

from rejuv import Controller
from rejuv.config import settings
from rejuv.fleet import kv
from rejuv.fleet.etcd import Etcd
from rejuv.fleet.keys import GroupKeys
from rejuv.fleet.membership import SHARED_LIVES, Condition
from rejuv.fleet.registry import GroupRegistry
from rejuv.store.records import Ending, Life
from tests.fleet.members import Members
from tests.rigs.etcd import Relay, etcd
from tests.rigs.wait import wait_for

INTERVAL = settings.Settings().interval
LARGE = 10_000


def long_history(seed):
    """The evidence and the lives of a replica that has as many as it may share."""
    chance, controller = random.Random(seed), Controller.from_toml("[targets.web]", "web")
    ages = [chance.weibullvariate(86400, 4) for _ in range(100)]
    for age in ages:
        controller.remember(age, True)
    lives = [
        Life(target="web", at=1.7e9 + sum(ages[:n]) + 60 * n, age=ages[n], ending=Ending.FAILED)
        for n in range(SHARED_LIVES)
    ]
    return controller.evidence(), lives


def traffic_of(relay, work, per):
    before = Counter(relay.traffic)
    work()
    return {
        key: (relay.traffic[key] - before[key]) / per for key in ("requests", "writes", "bytes")
    }


def measure(folder, cluster, size, seconds):
    with Relay(cluster.urls[0]) as relay, Relay(cluster.urls[0]) as own_relay:
        members, group = Members(folder, [relay.url]), []

        def join(index, **options):
            fleet = members.agent(f"node-{index:05}", **options)
            member = members.join(fleet, "web", interval=INTERVAL)
            member.serve()
            member.replica.share(*long_history(index))
            wait_for(lambda: member.replica.offer is None, "its share to be offered")
            group.append(member)

        def sweeps(tick):
            """Each agent's sweeps, spread evenly."""
            begun = time.monotonic()
            for step in range(round(seconds / INTERVAL) * size):
                tick(group[step % size])
                time.sleep(max(begun + (step + 1) * INTERVAL / size - time.monotonic(), 0))

        def rejuvenate():
            last = group[-1]
            last.go(within=600)
            wait_for(lambda: last.fleet.groups()[0].out, "it to see itself out")
            last.serve()
            last.replica.share(*long_history(size - 1))
            wait_for(lambda: last.replica.offer is None, "its share to be offered")

        try:
            for index in range(size - 1):
                join(index)
            # The last has a relay to itself, so that the others' upkeep is not counted as its own.
            rows = {
                "joining, once": traffic_of(
                    own_relay, lambda: join(size - 1, etcd=(own_relay.url,)), 1
                )
            }
            rows["a rejuvenation, once"] = traffic_of(own_relay, rejuvenate, 1)
            own_relay.intercept = relay.forward
            time.sleep(2 * INTERVAL)
            minutes = size * round(seconds / INTERVAL) * INTERVAL / 60
            rows["idle, a minute"] = traffic_of(relay, lambda: sweeps(lambda m: m.serve()), minutes)
            holder = group[0]
            holder.go()

            def wait(member):
                if member is holder:
                    member.replica.update(Condition.REJUVENATING, None, False)
                else:
                    assert member.ask()

            rows["all queueing, a minute"] = traffic_of(relay, lambda: sweeps(wait), minutes)
            return rows
        finally:
            members.close()


def read_times(cluster, size):
    """The median seconds to read who is out, and to count, in a group with so many members."""
    store, keys = Etcd(settings.Fleet(etcd=tuple(cluster.urls))), GroupKeys("/sized", str(size))
    folders = (keys.members[0], f"{keys.limits[0]}1/", f"{keys.queue[0]}c0/")
    puts = [kv.Put(f"{folder}node-{index:05}") for folder in folders for index in range(size)]
    for start in range(0, len(puts), 100):
        store.transact(puts[start : start + 100])
    registry = GroupRegistry(store, keys, "", 0)

    def timed(call):
        begun = time.perf_counter()
        call()
        return time.perf_counter() - begun

    calls = (lambda: registry.refresh(1), lambda: registry.count(1, kv.Get(*keys.shared)))
    return [statistics.median(timed(call) for _ in range(51)) for call in calls]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--agents", type=int, nargs="+", default=[10, 100])
    parser.add_argument("--seconds", type=float, default=60, help="for each steady state")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, etcd(Path(scratch)) as cluster:
        print(f"{'for each agent':24}{'agents':>8}{'requests':>10}{'writes':>8}{'bytes':>10}")
        for size in options.agents:
            for name, row in measure(Path(scratch), cluster, size, options.seconds).items():
                figures = f"{row['requests']:10.1f}{row['writes']:8.1f}{row['bytes']:10,.0f}"
                print(f"{name:24}{size:8}{figures}", flush=True)
        small, large = read_times(cluster, 100), read_times(cluster, LARGE)
        for name, few, many in zip(("a refresh", "a count"), small, large, strict=True):
            print(
                f"{name} with {LARGE:,} members, all queueing, takes {many / few:.1f} times "
                f"as long as with 100 ({many * 1000:.1f} ms)"
            )


if __name__ == "__main__":
    main()
