"""A small HTTP service that ages in the way its options say. Run as a script.

GET /healthz answers after the current latency; /metrics and /value expose its own counts.
POST /warm and SIGHUP restore part of its speed. POST /hang stops it answering; /wake undoes that.
"""

import argparse
import contextlib
import json
import os
import random
import re
import resource
import signal
import threading
import time
from pathlib import Path

#: The seconds that a leak goes on for after the agent last stirred. It spans a test's interval.
LEEWAY = 0.4
STEP = 0.04

parser = argparse.ArgumentParser()
parser.add_argument("--pidfile", type=Path)
parser.add_argument("--port", type=int)
parser.add_argument("--leak", choices=["memory", "multidict", "fds", "threads"])
parser.add_argument("--rate", type=float, default=20, help="MiB, extends or items a second")
parser.add_argument("--most", type=float, default=5000, help="stop leaking after so many")
parser.add_argument("--pace", type=Path, help="an agent's /proc status: leak only while it runs")
parser.add_argument("--usage", type=Path, help="where to note its use, at start and on SIGTERM")
parser.add_argument("--ballast", type=int, default=0, help="MiB held from the start")
parser.add_argument("--workers", type=int, default=0, help="forks that share the ballast")
parser.add_argument("--nofile", type=int)
parser.add_argument("--latency", type=float, default=0)
parser.add_argument("--decay", type=float, default=0, help="performance lost a second")
parser.add_argument("--restore", type=float, default=1)
parser.add_argument("--warm-time", type=float, default=0)
parser.add_argument("--lifetime", type=float, help="the scale of a Weibull age at which it crashes")
parser.add_argument("--shape", type=float, default=6)
parser.add_argument("--stop-time", type=float, help="how long it takes to obey SIGTERM")
options = parser.parse_args()

if options.leak == "multidict":
    from multidict import CIMultiDict

held = [b"x" * (options.ballast << 20)]
speed = {"start": 1.0, "since": time.monotonic()}
awake = threading.Event()
awake.set()


def leak_multidict():
    pairs = [(f"key-{random.random()}", f"value-{random.random()}" * 4) for _ in range(8)]
    headers = CIMultiDict(pairs)
    headers.extend(pairs)


LEAKS = {
    "memory": lambda: held.append(b"x" * (1 << 20)),
    "multidict": leak_multidict,
    "fds": lambda: os.open(os.devnull, os.O_RDONLY),
    "threads": lambda: threading.Thread(target=threading.Event().wait, daemon=True).start(),
}


def field(status, name):
    return int(re.search(rf"^{name}:\s+(\d+)", status.read_text(), re.M)[1])


def note_usage():
    status = Path("/proc/self/status")
    usage = {"memory": field(status, "RssAnon") << 10, "threads": field(status, "Threads")}
    usage["fds"] = len(list(Path("/proc/self/fd").iterdir())) - 1  # less the listing's own
    with options.usage.open("a") as notes:
        notes.write(json.dumps(usage) + "\n")


def leaking_seconds():
    """A clock that stands while this process, or the agent that paces it, is kept from running."""
    seconds, last, wakeups, stirred = 0.0, time.monotonic(), None, -LEEWAY
    while True:
        now = time.monotonic()
        with contextlib.suppress(OSError):
            seen = field(options.pace, "voluntary_ctxt_switches") if options.pace else now
            if seen != wakeups:
                wakeups, stirred = seen, now
        if now < stirred + LEEWAY:
            seconds += min(now - last, LEEWAY)
        last = now
        yield seconds


def warm(*_):
    time.sleep(options.warm_time)
    speed.update(start=speed["start"] * options.restore, since=time.monotonic())


POSTS = {"/warm": warm, "/hang": awake.clear, "/wake": awake.set, "/free": held.clear}


def serve():
    # Most of the cost of starting, and most runs have no port.
    from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            awake.wait()
            if self.path == "/metrics":
                self.reply(f'items{{pool="a"}} {len(held)}\nitems{{pool="b"}} 100\n')
            elif self.path == "/value":
                self.reply(f"{len(held)}\n")
            else:
                performance = speed["start"] - options.decay * (time.monotonic() - speed["since"])
                time.sleep(options.latency / max(performance, 0.02))
                self.reply("ok\n")

        def do_POST(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if self.path == "/exit":
                os._exit(0)
            POSTS[self.path]()
            self.reply("ok\n")

        def reply(self, text):
            self.send_response(200)
            self.send_header("Content-Length", str(len(text)))
            self.end_headers()
            self.wfile.write(text.encode())

        def log_message(self, *_):
            pass

    ThreadingHTTPServer.request_queue_size = 128
    server = ThreadingHTTPServer(("127.0.0.1", options.port), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()


random.seed(int(os.environ.get("SERVICE_SEED", 0)))
signal.signal(signal.SIGHUP, warm)
if options.stop_time:
    signal.signal(signal.SIGTERM, lambda *_: (time.sleep(options.stop_time), os._exit(0)))
if options.nofile:
    resource.setrlimit(resource.RLIMIT_NOFILE, (options.nofile, options.nofile))
master = os.getpid()
for _ in range(options.workers):
    if os.fork() == 0:
        while os.getppid() == master:
            time.sleep(0.1)
        os._exit(0)
if options.port:
    serve()
if options.usage:
    note_usage()
    signal.signal(signal.SIGTERM, lambda *_: (note_usage(), os._exit(0)))
if options.pidfile:
    fresh = options.pidfile.with_suffix(".new")
    fresh.write_text(f"{os.getpid()}\n")
    fresh.rename(options.pidfile)

crash_age = random.weibullvariate(options.lifetime, options.shape) if options.lifetime else 1e9
crash_at, clock, leaked = time.monotonic() + crash_age, leaking_seconds(), 0
while (left := crash_at - time.monotonic()) > 0:
    due = min(next(clock) * options.rate, options.most) if options.leak else 0
    with contextlib.suppress(OSError):
        while leaked < due:
            leaked += 1
            LEAKS[options.leak]()
    time.sleep(min(left, STEP if options.leak else 0.5))
os._exit(1)
