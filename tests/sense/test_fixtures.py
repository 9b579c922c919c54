"""The real program on a fixture /proc and cgroup tree."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rejuv.sense.procfs import parse_stat
from tests.rigs.daemon import rejuv

MIB = 1 << 20


def stat_line(name):
    return f"4242 ({name}) S 1 0 0 0 0 0 0 0 0 0 0 0 0 0 20 0 3 0 777 " + "0 " * 30


def write(root, files):
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(str(content))


V2 = {
    "cgroup.controllers": "memory pids",
    "app/cgroup.procs": "",
    "app/memory.max": 400 * MIB,
    "app/memory.stat": f"anon {250 * MIB}\nshmem {10 * MIB}\nfile {130 * MIB}\n",
    "app/web/cgroup.procs": "4242\n",
    "app/web/memory.max": 1000 * MIB,
    "app/web/memory.high": "max",
    "app/web/memory.current": 900 * MIB,
    "app/web/memory.swap.current": 5 * MIB,
    "app/web/memory.stat": f"anon {100 * MIB}\nshmem {10 * MIB}\nslab_reclaimable {99 * MIB}\n",
    "app/web/pids.max": 50,
    "app/web/pids.current": 3,
}
V1 = {
    "memory/app/cgroup.procs": "",
    "memory/app/memory.limit_in_bytes": 400 * MIB,
    "memory/app/memory.stat": f"total_rss {250 * MIB}\ntotal_shmem {10 * MIB}\n",
    "memory/app/web/cgroup.procs": "4242\n",
    "memory/app/web/memory.limit_in_bytes": 9223372036854771712,
    "memory/app/web/memory.stat": (
        f"total_cache {800 * MIB}\ntotal_rss {100 * MIB}\ntotal_shmem {10 * MIB}\n"
        f"total_swap {5 * MIB}\n"
    ),
    "pids/app/web/cgroup.procs": "4242\n",
    "pids/app/web/pids.max": 50,
    "pids/app/web/pids.current": 3,
}


@pytest.mark.parametrize(
    ("cgroups", "membership"), [(V2, "0::/app/web"), (V1, "4:memory:/app/web\n8:pids:/app/web")]
)
def test_check_shows_use_and_the_tightest_limits(tmp_path, cgroups, membership):
    write(tmp_path / "cgroup", cgroups)
    write(
        tmp_path / "proc",
        {
            "sys/kernel/random/boot_id": "boot\n",
            "sys/kernel/pid_max": 32768,
            "sys/kernel/threads-max": 9000,
            "sys/fs/file-nr": "640\t0\t100000",
            "loadavg": "0.1 0.1 0.1 1/200 4242",
            "meminfo": "MemTotal: 2048000 kB\nMemAvailable: 1024000 kB\n"
            "SwapTotal: 0 kB\nSwapFree: 0 kB",
            "4242/stat": stat_line("web"),
            "4242/cmdline": "web\0",
            "4242/cgroup": membership,
            "4242/limits": "Max open files            1024                 4096       files",
            "4242/status": "Name:\tweb\nVmSize:\t9 kB\nRssAnon:\t51200 kB\nRssFile:\t99999 kB\n"
            "RssShmem:\t1024 kB\nVmSwap:\t2048 kB\nThreads:\t3\n",
            **{f"4242/fd/{number}": "" for number in range(7)},
        },
    )
    config = tmp_path / "rejuv.toml"
    config.write_text(
        'state_dir = "state"\n[targets]\ngroup.cgroup = "app/web"\nprocess.name = "web"\n'
        "host.host = true\n"
    )
    roots = ("--procfs", tmp_path / "proc", "--cgroupfs", tmp_path / "cgroup")
    done = rejuv("check", "-c", config, "--json", *roots)
    assert done.returncode == 0, done.stderr
    found = {
        target["name"]: {s["name"]: (s["value"], s["limit"]) for s in target["signals"]}
        for target in json.loads(done.stdout)["targets"]
    }
    # The parent's cap leaves 140 MiB, whatever the page cache holds.
    counts = {"fds": (7, 1024), "threads": (3, 50)}
    assert found["group"] == {"memory": (115 * MIB, 255 * MIB), **counts}
    assert found["process"] == {"memory": (53 * MIB, 193 * MIB), **counts}
    assert found["host"] == {
        "memory": (1000 * MIB, 1900 * MIB),
        "fds": (640, 100000),
        "pids": (200, 9000),
    }


def test_check_shows_what_is_wrong_now_and_runs_no_hook(rig, tmp_path):
    service, _ = rig.service("--rate", 12345.6), rig.service("--rate", 12345.6)
    config = tmp_path / "rejuv.toml"
    config.write_text(
        f'state_dir = "state"\n[targets.web]\npid = {service.pid}\nmode = "enforce"\n'
        f'cold.command = {rig.hook("cold")}\nwarm.signal = "HUP"\n'
        '[targets.both]\ncmdline = "rate 12345.6"\n'
    )
    done = rejuv("check", "-c", config)
    assert (done.returncode, rig.runs("cold")) == (1, [])
    assert f"web: PID {service.pid}" in done.stdout
    assert "PROBLEM: ambiguous" in done.stdout
    assert done.stderr.endswith("problems with: both\n")


@given(st.text(max_size=15))
def test_no_process_name_confuses_the_stat_parser(name):
    stat = parse_stat(stat_line(name).encode())
    assert (stat.name, stat.parent, stat.threads, stat.ticks) == (name, 1, 3, 777)
