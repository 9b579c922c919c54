"""Record real programs under uneven load: `python -m benchmarks.record FOLDER [READINGS]`.

It needs java, node, go, redis-server and PostgreSQL, and takes a second for each reading. Each
program runs twice, healthy and leaking. A file is one value a line, under the signal's name.
"""

import math
import os
import random
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import psutil

PROGRAMS = Path(__file__).with_name("programs")
COLLECTORS = ("G1", "Parallel", "Serial", "Z", "Shenandoah")
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}


class Program:
    """Takes a line of work, and answers with one number: its heap, or 0."""

    def __init__(self, stack, command, work=str, pid=None):
        self.process, self.work = start(stack, command, **PIPES), work
        self.pid = pid or self.process.pid

    def ask(self, line):
        print(line, file=self.process.stdin, flush=True)
        return int(self.process.stdout.readline())

    def serve(self, requests):
        """Memory in KiB, and microseconds for a hundred requests."""
        line, began = self.work(requests), time.perf_counter()
        heap = self.ask(line)
        latency = (time.perf_counter() - began) / requests * 1e8
        return (heap or psutil.Process(self.pid).memory_info().rss) // 1024, round(latency)


def start(stack, command, **options):
    process = stack.enter_context(subprocess.Popen(command, **options))
    stack.callback(process.terminate)
    return process


def wait_until_it_works(command):
    for _ in range(120):
        if subprocess.run(command, capture_output=True, check=False).returncode == 0:
            return
        time.sleep(0.5)
    raise SystemExit(f"no answer to {command}")


def redis(stack, folder, health):
    """Keys expire, unless the application forgets to say so."""
    socket = f"{folder}/redis-{health}"
    options = ["--port", "0", "--unixsocket", socket, "--save", "", "--loglevel", "warning"]
    server = start(stack, ["redis-server", *options], stdout=subprocess.DEVNULL)
    wait_until_it_works(["redis-cli", "-s", socket, "ping"])
    script = (
        "for i=1,ARGV[1] do local key=ARGV[2]..i "
        "redis.call('set',key,string.rep('x',math.random(2000))) "
        "if i%10>0 or ARGV[3]=='healthy' then redis.call('expire',key,math.random(90)) end end "
        "return 0"
    )
    return Program(
        stack,
        ["redis-cli", "-s", socket],
        lambda requests: f'eval "{script}" 0 {requests} {time.time_ns()} {health}',
        server.pid,
    )


def postgres(stack, folder):
    """Starts a server, and returns the command for a session."""
    programs = max(Path("/usr/lib/postgresql").glob("*/bin"))
    user = {"user": "nobody", "cwd": folder} if os.geteuid() == 0 else {}
    Path(folder).chmod(0o777)
    data = ["-D", f"{folder}/data"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    subprocess.run([programs / "initdb", *data, "-N", "-U", "app"], check=True, **quiet, **user)
    start(stack, [programs / "postgres", *data, "-F", "-h", "", "-k", folder], **quiet, **user)
    session = [programs / "psql", "-qAt", "-h", folder, "-U", "app", "postgres"]
    wait_until_it_works([*session, "-c", "select 1"])
    return session


def postgres_session(stack, command, health):
    """A pooled connection. The leaking one prepares statements and never frees them."""

    def work(requests):
        leak = f"prepare s{time.time_ns()} as select * from {health};" * (health == "leaking")
        return (
            f"insert into {health} select random()*40000, repeat('x',600) from "
            f"generate_series(1,{requests // 4}) on conflict do nothing; {leak} select 0;"
        )

    program = Program(stack, command, work)
    table = f"create table {health} (id int primary key, body text);"
    program.pid = program.ask(f"{table} select pg_backend_pid();")
    return program


def programs(stack, folder):
    subprocess.run(["javac", "-d", folder, PROGRAMS / "Sessions.java"], check=True)
    subprocess.run(["go", "build", "-o", f"{folder}/go", PROGRAMS / "sessions.go"], check=True)
    session = postgres(stack, folder)
    for health in ("healthy", "leaking"):
        for collector in COLLECTORS:
            java = ["java", f"-XX:+Use{collector}GC", "-Xmx160m", "-XX:TieredStopAtLevel=1"]
            java += [] if collector in ("Z", "Shenandoah") else ["-Xmn16m"]
            command = [*java, "-cp", folder, "Sessions", health]
            yield f"{health}_jvm-{collector.lower()}", Program(stack, command)
        yield f"{health}_node", Program(stack, ["node", PROGRAMS / "sessions.js", health])
        yield f"{health}_go", Program(stack, [f"{folder}/go", health])
        yield f"{health}_redis", redis(stack, folder, health)
        yield f"{health}_postgres", postgres_session(stack, session, health)


def load(seed):
    """Requests a second: a cycle, a slow wander, and now and then a rush."""
    rng, wander, rush = random.Random(seed), 0.0, 0
    for second in range(sys.maxsize):
        wander = 0.98 * wander + rng.gauss(0, 0.08)
        rush = rng.randrange(5, 30) if rng.random() < 0.006 else max(rush - 1, 0)
        cycle = 1 + 0.6 * math.sin(second / 50 + seed)
        yield 8 + int(200 * cycle * math.exp(wander) * (4 if rush else 1))


def record(out, readings):
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        running = dict(programs(stack, folder))
        loads = {name: load(seed) for seed, name in enumerate(running)}
        rows = {name: [] for name in running}
        for _ in range(readings):
            began = time.monotonic()
            for name, program in running.items():
                rows[name].append(program.serve(next(loads[name])))
            time.sleep(max(began + 1 - time.monotonic(), 0))
    out.mkdir(parents=True, exist_ok=True)
    for name, values in rows.items():
        memory, latency = zip(*values, strict=True)
        (out / f"{name}.csv").write_text("\n".join(map(str, ("memory", *memory, ""))))
        if name in ("healthy_redis", "healthy_postgres", "healthy_node", "healthy_go"):
            text = "\n".join(map(str, ("latency", *latency[-720:], "")))
            (out / f"{name}-latency.csv").write_text(text)


if __name__ == "__main__":
    record(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 1500)
