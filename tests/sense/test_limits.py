"""Limits and pressure, on a fixture /proc and cgroup tree."""

import time

import pytest

from rejuv.config.settings import Target
from rejuv.decide.controller import Controller
from rejuv.sense.instance import NotFoundError
from rejuv.sense.locate import locator_for
from rejuv.sense.machine import Machine
from tests.sense.test_fixtures import MIB, stat_line, write

#: What the host has available, less its reserve.
SPARE = 900
V2 = {
    "cgroup.controllers": "memory pids",
    "web/cgroup.procs": 4242,
    "web/memory.stat": f"anon {100 * MIB}",
    "web/memory.swap.current": 0,
}
V1 = {"memory/web/cgroup.procs": 4242, "memory/web/memory.stat": f"total_rss {100 * MIB}"}
PRESSURE = "some avg10=90.00 avg60=0 avg300=0 total=9\nfull avg10=25.00 avg60=0 avg300=0 total={}"


@pytest.fixture
def find(tmp_path):
    def find(cgroups, proc=(), swap=0, **selector):
        write(tmp_path / "cgroup", cgroups)
        files = {
            "sys/kernel/random/boot_id": "boot",
            "sys/kernel/pid_max": 32768,
            "sys/kernel/threads-max": 9000,
            "sys/fs/file-nr": "640 0 100000",
            "sys/vm/swappiness": 60,
            "loadavg": "0 0 0 1/200 4242",
            "meminfo": "MemTotal: 2048000 kB\nMemAvailable: 1024000 kB\n"
            f"SwapTotal: 2048000 kB\nSwapFree: {swap * 1024} kB",
            "4242/stat": stat_line("web"),
            "4242/cmdline": "web\0",
            "4242/limits": "",
            "4242/fd/0": "",
            "4242/status": "\nVmSize: 9 kB\nRssAnon: 102400 kB\nRssShmem: 0 kB\nVmSwap: 0 kB\n"
            "Threads: 3",
        }
        write(tmp_path / "proc", files | dict(proc))
        machine = Machine(str(tmp_path / "proc"), str(tmp_path / "cgroup"))
        return locator_for(Target(**selector or {"cgroup": "web"}), machine).find()

    return find


def use_and_limit(instance):
    return instance.read()["memory"] / MIB, instance.limits["memory"] / MIB


@pytest.mark.parametrize(
    ("cgroups", "proc", "limit"),
    [
        (V2, {}, 100 + SPARE + 500),
        (V2 | {"web/memory.max": 100 * MIB}, {}, 600),
        (V2 | {"web/memory.max": 150 * MIB, "web/memory.swap.max": 30 * MIB}, {}, 180),
        (V2 | {"web/memory.max": 150 * MIB, "web/memory.swap.max": 0}, {}, 150),
        (V2 | {"web/memory.max": 150 * MIB}, {"sys/vm/swappiness": 0}, 150),
        (V1 | {"memory/web/memory.limit_in_bytes": 150 * MIB}, {}, 650),
        (
            V1
            | {"memory/web/memory.limit_in_bytes": 150 * MIB}
            | {"memory/web/memory.memsw.limit_in_bytes": 300 * MIB},
            {},
            300,
        ),
        (
            V1 | {"memory/web/memory.limit_in_bytes": 150 * MIB, "memory/web/memory.swappiness": 0},
            {},
            150,
        ),
    ],
)
def test_room_in_swap_counts_as_far_as_it_may_be_used(find, cgroups, proc, limit):
    assert use_and_limit(find(cgroups, proc, swap=500)) == (100, limit)


def test_what_the_kernel_holds_for_it_is_use_and_does_not_shrink_the_limit(find):
    stat = f"anon {100 * MIB}\nsock {20 * MIB}\nslab_unreclaimable {10 * MIB}"
    instance = find(V2 | {"web/memory.max": 150 * MIB, "web/memory.stat": stat})
    assert use_and_limit(instance) == (130, 150)


@pytest.mark.parametrize(("listed", "use"), [(100, 120), (110, 130)], ids=["read back", "leaving"])
def test_a_page_that_is_in_memory_and_in_swap_counts_once(find, listed, use):
    stat = f"anon {100 * MIB}\nswapcached {10 * MIB}\ninactive_anon {listed * MIB}"
    instance = find(V2 | {"web/memory.stat": stat, "web/memory.swap.current": 30 * MIB})
    assert use_and_limit(instance)[0] == use


def test_swap_that_version_1_does_not_account_is_taken_from_the_processes(find):
    status = "\nVmSize: 9 kB\nRssAnon: 102400 kB\nRssShmem: 0 kB\nVmSwap: 51200 kB\nThreads: 3"
    assert use_and_limit(find(V1, {"4242/status": status}))[0] == 150


def test_a_cgroups_zombies_count_as_threads(find):
    instance = find(V2 | {"web/pids.current": 45, "web/pids.max": 50})
    assert (instance.read()["threads"], instance.limits["threads"]) == (45, 50)


def test_memory_high_is_no_limit_and_its_throttling_is_lost_throughput(find, tmp_path, monkeypatch):
    caps = {"web/memory.high": 100 * MIB, "web/memory.max": 400 * MIB}
    instance = find(V2 | caps | {"web/memory.pressure": PRESSURE.format(1_000_000)})
    monkeypatch.setattr(time, "monotonic", lambda: 100.0)
    first = instance.read()
    assert (first["throughput"], instance.limits["memory"]) == (0.75, 400 * MIB)
    assert not Controller(Target()).observe(0, first, limits=instance.limits).exhausted
    write(tmp_path / "cgroup", {"web/memory.pressure": PRESSURE.format(7_000_000)})
    monkeypatch.setattr(time, "monotonic", lambda: 110.0)
    assert instance.read()["throughput"] == 0.4


def test_pressure_is_not_read_where_nothing_could_throttle(find):
    instance = find(V2 | {"web/memory.max": 110 * MIB, "web/memory.pressure": PRESSURE.format(0)})
    assert "throughput" not in instance.read()


def capped(folder, pid, name="memory.max"):
    stat = f"anon {100 * MIB}"
    return {f"{folder}/cgroup.procs": pid, f"{folder}/{name}": 120 * MIB} | {
        f"{folder}/memory.stat": stat
    }


@pytest.mark.parametrize(
    ("membership", "cgroups", "is_its_own"),
    [
        ("0::/../web", capped(".", 1), False),
        ("0::/..", capped(".", 1), False),
        ("0::/../../system.slice/web", capped(".", 1), False),
        ("4:memory:/docker/web", capped("memory", 1, "memory.limit_in_bytes"), False),
        ("4:memory:/docker/both", capped("memory", 4242, "memory.limit_in_bytes"), True),
        ("0::/", capped(".", 4242), True),
        # The host's whole tree is mounted.
        ("0::/../../system.slice/web", capped("system.slice/web", 4242), True),
        ("0::/../web", capped("system.slice/web", 4242), True),
    ],
)
def test_in_a_container_the_agents_limit_is_not_the_targets(find, membership, cgroups, is_its_own):
    instance = find(cgroups, {"4242/cgroup": membership}, name="web")
    assert use_and_limit(instance) == (100, 120 if is_its_own else 100 + SPARE)
    assert ("out of the agent's sight" in instance.limit_sources["memory"]) != is_its_own


@pytest.mark.parametrize("selector", [{"name": "db"}, {"cmdline": "db"}, {"pid": 77}])
@pytest.mark.parametrize(
    ("options", "visible", "blamed"),
    [
        ("rw,hidepid=invisible", {}, True),
        ("rw,hidepid=2", {"1/stat": ""}, False),
        ("rw", {}, False),
    ],
)
def test_hidepid_is_named_where_it_hides(find, tmp_path, selector, options, visible, blamed):
    mounts = {"self/mounts": f"proc {tmp_path}/proc proc {options} 0 0"}
    with pytest.raises(NotFoundError, match="no process") as refusal:
        find({}, mounts | visible, **selector)
    assert ("hidepid" in str(refusal.value)) == blamed
