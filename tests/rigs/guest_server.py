"""Runs in the guest, as root: carries out the tests' requests, one line of JSON each way."""

import contextlib
import http.client
import json
import os
import socket
import sqlite3
import subprocess
import threading
import time
from pathlib import Path


def shell(script):
    done = subprocess.run(
        ["sh", "-ec", script], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False
    )
    return done.returncode, done.stdout.decode(errors="replace")


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def read(path):
    return Path(path).read_text() if Path(path).exists() else ""


def converse(path, line):
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(60)
        connection.connect(path)
        connection.sendall(line.encode() + b"\n")
        return connection.makefile().read()


def docker(method, path, body=""):
    """Its command line takes many times as long."""
    with contextlib.closing(http.client.HTTPConnection("localhost")) as connection:
        connection.sock = socket.socket(socket.AF_UNIX)
        connection.sock.connect("/run/docker.sock")
        connection.request(method, path, body, {"Content-Type": "application/json"})
        reply = connection.getresponse()
        return reply.status, reply.read().decode()


def select(path, query, *parameters):
    with contextlib.closing(sqlite3.connect(f"file:{path}?mode=ro", 60, uri=True)) as database:
        return database.execute(query, parameters).fetchall()


def serve(port, lock, request):
    number, name, *arguments = request
    try:
        reply = [number, globals()[name](*arguments), None]
    except (OSError, sqlite3.Error) as error:
        reply = [number, None, repr(error)]
    send(port, lock, reply)


def send(port, lock, reply):
    data = b"\n" + json.dumps(reply).encode() + b"\n"
    with lock:
        while data:
            data = data[os.write(port, data) :]


def main():
    while not (device := next(Path("/dev").glob("vport*"), None)):
        time.sleep(0.1)
    port, lock = os.open(device, os.O_RDWR), threading.Lock()
    send(port, lock, ["booted", read("/proc/sys/kernel/random/boot_id"), None])
    for line in os.fdopen(port, "rb"):
        threading.Thread(target=serve, args=(port, lock, json.loads(line))).start()


main()
