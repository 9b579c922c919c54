"""Leaks one thing, beside larger steady use of everything. Run as a script.

Each line on standard input is a number of requests to serve. With --rate it serves by itself.
"""

import argparse
import ctypes
import mmap
import os
import random
import signal
import socket
import sys
import tempfile
import threading
import time
from pathlib import Path

parser = argparse.ArgumentParser()
parser.add_argument("leak")
parser.add_argument("--folder", type=Path, required=True)
parser.add_argument("--pidfile", type=Path)
parser.add_argument("--rate", type=float, help="requests a second")
parser.add_argument("--user", type=int)
parser.add_argument("--password", help="must never be told")
options = parser.parse_args()

if options.leak == "multidict":
    from multidict import CIMultiDict

prctl = ctypes.CDLL(None).prctl
SET_DUMPABLE, SET_NAME, SET_DEATH_SIGNAL = 4, 15, 1
held = []


def name_self(name):
    prctl(SET_NAME, name.encode())


def wait_for_reply(name, named):
    name_self(name)
    named.set()
    threading.Event().wait()


def start_thread(name):
    named = threading.Event()
    threading.Thread(target=wait_for_reply, args=(name, named), name=name, daemon=True).start()
    named.wait()


def fork(name, work):
    """Returns once the child has its name."""
    reader, writer = os.pipe()
    if not (pid := os.fork()):
        prctl(SET_DEATH_SIGNAL, signal.SIGKILL)
        name_self(name)
        os.closerange(3, writer + 1)
        work()
        os._exit(0)
    os.close(writer)
    os.read(reader, 1)
    os.close(reader)
    return pid


def worker(ballast, leaks):
    held.append(b"x" * (ballast << 20))
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    os.kill(os.getppid(), signal.SIGUSR2)
    while signal.sigwait([signal.SIGUSR1]):
        held.append(b"y" * (leaks * 512 << 10))
        os.kill(os.getppid(), signal.SIGUSR2)


def start_worker(ballast, leaks):
    pid = fork("worker", lambda: worker(ballast, leaks))
    signal.sigwait([signal.SIGUSR2])
    return pid


def leak_in_worker():
    for pid in workers:
        os.kill(pid, signal.SIGUSR1)
        signal.sigwait([signal.SIGUSR2])


def leak_socket():
    held.append(socket.create_connection(database.getsockname()))
    database.accept()[0].close()
    held[-1].recv(1)


def leak_deleted_file():
    descriptor, path = tempfile.mkstemp(dir=options.folder / "spool")
    Path(path).unlink()
    held.append(descriptor)


def leak_multidict():
    pairs = [(f"key-{random.random()}", f"value-{random.random()}" * 4) for _ in range(8)]
    CIMultiDict(pairs).extend(pairs)


def leak_segment():
    held.append(mmap.mmap(-1, 256 << 10))
    held[-1].write(b"s" * (256 << 10))


def churn():
    """No leak: a few connections and buffers that come and go."""
    held[:] = [(socket.socketpair(), b"b" * 50_000) for _ in range(random.randrange(8))]


LEAKS = {
    "sockets": leak_socket,
    "deleted": leak_deleted_file,
    "threads": lambda: start_thread(f"retry-{threading.active_count()}"),
    "zombies": lambda: os.waitid(os.P_PID, fork("convert", int), os.WEXITED | os.WNOWAIT),
    "children": lambda: fork("convert", lambda: (held.append(b"c" * (2 << 20)), signal.pause())),
    "worker": leak_in_worker,
    "multidict": leak_multidict,
    "segments": leak_segment,
    "memfd": lambda: os.write(frames, b"f" * (256 << 10)),
    "nothing": churn,
}

random.seed(0)
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR2])
(options.folder / "spool").mkdir(exist_ok=True)
if options.user:
    "".encode("idna")  # loaded now, while Python's own files can still be read
    os.setgid(options.user)
    os.setuid(options.user)
    prctl(SET_DUMPABLE, 1)
# The worker that leaks is not the largest, and does not become so.
workers = [start_worker(*kind) for kind in ((64, 0), (1, 1), (1, 0)) if options.leak == "worker"]
helpers = 30 if options.leak in ("zombies", "children") else 0
steady = [fork("helper", signal.pause) for _ in range(helpers)]
steady.append(b"z" * (64 << 20))
database, frames = socket.create_server(("127.0.0.1", 0)), os.memfd_create("frames")
for _ in range(60):
    steady += socket.create_connection(database.getsockname()), database.accept()
    steady.append(os.open("/bin/sh", os.O_RDONLY))
    start_thread(f"pool-{len(steady)}")

served = 0
if options.pidfile:
    options.pidfile.with_suffix(".new").write_text(str(os.getpid()))
    options.pidfile.with_suffix(".new").replace(options.pidfile)
while options.rate:
    for _ in range(max(round(options.rate / 20), 1)):
        LEAKS[options.leak]()
        served += 1
    (options.folder / "served.new").write_text(str(served))
    (options.folder / "served.new").replace(options.folder / "served")
    time.sleep(max(1 / options.rate, 0.05))
print(database.getsockname()[1], *workers[1:2], flush=True)
for line in sys.stdin:
    for _ in range(int(line)):
        LEAKS[options.leak]()
    print("done", flush=True)
