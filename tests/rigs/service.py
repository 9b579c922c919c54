"""A small HTTP service that ages in the way its options say. Run as a script.

GET /healthz answers after the current latency; /metrics and /value expose its own counts.
POST /warm and SIGHUP restore part of its speed. POST /hang stops it answering; /wake undoes that.
"""

import argparse
import os
import random
import resource
import signal
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

parser = argparse.ArgumentParser()
parser.add_argument("--pidfile", type=Path)
parser.add_argument("--port", type=int)
parser.add_argument("--leak", choices=["memory", "multidict", "fds", "threads"])
parser.add_argument("--rate", type=float, default=20, help="MiB, extends or items a second")
parser.add_argument("--most", type=float, default=5000, help="stop leaking after so many")
parser.add_argument("--ballast", type=int, default=0, help="MiB held from the start")
parser.add_argument("--workers", type=int, default=0, help="forks that share the ballast")
parser.add_argument("--nofile", type=int)
parser.add_argument("--latency", type=float, default=0)
parser.add_argument("--decay", type=float, default=0, help="performance lost a second")
parser.add_argument("--restore", type=float, default=1)
parser.add_argument("--warm-time", type=float, default=0)
parser.add_argument("--lifetime", type=float, help="the scale of a Weibull age at which it crashes")
parser.add_argument("--shape", type=float, default=6)
parser.add_argument("--ignore-term", action="store_true")
parser.add_argument("--stop-time", type=float, help="how long it takes to obey SIGTERM")
options = parser.parse_args()

held = [b"x" * (options.ballast << 20)]
speed = {"start": 1.0, "since": time.monotonic()}
awake = threading.Event()
awake.set()


def leak_multidict():
    from multidict import CIMultiDict

    pairs = [(f"key-{random.random()}", f"value-{random.random()}" * 4) for _ in range(8)]
    headers = CIMultiDict(pairs)
    headers.extend(pairs)


LEAKS = {
    "memory": lambda: held.append(b"x" * (1 << 20)),
    "multidict": leak_multidict,
    "fds": lambda: os.open(os.devnull, os.O_RDONLY),
    "threads": lambda: threading.Thread(target=threading.Event().wait, daemon=True).start(),
}


def warm(*_):
    time.sleep(options.warm_time)
    speed.update(start=speed["start"] * options.restore, since=time.monotonic())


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
        {"/warm": warm, "/hang": awake.clear, "/wake": awake.set, "/free": held.clear}[self.path]()
        self.reply("ok\n")

    def reply(self, text):
        self.send_response(200)
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass


random.seed(int(os.environ.get("SERVICE_SEED", 0)))
signal.signal(signal.SIGHUP, warm)
if options.ignore_term:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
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
    server = ThreadingHTTPServer(("127.0.0.1", options.port), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
if options.pidfile:
    fresh = options.pidfile.with_suffix(".new")
    fresh.write_text(f"{os.getpid()}\n")
    fresh.rename(options.pidfile)

crash_age = random.weibullvariate(options.lifetime, options.shape) if options.lifetime else 1e9
born, leaked = time.monotonic(), 0
while (age := time.monotonic() - born) < crash_age:
    while options.leak and leaked < min(age * options.rate, options.most):
        leaked += 1
        try:
            LEAKS[options.leak]()
        except OSError:
            break
    time.sleep(0.02)
os._exit(1)
