"""A real HAProxy on loopback, which hides nothing: no health checks and no retries."""

import socket
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass

from tests.rigs.fetch import debian, debian_environment
from tests.rigs.wait import free_port, wait_for

_HOOK = """
import socket, sys, time
port, server, state = sys.argv[1:]

def ask(command):
    with socket.create_connection(("127.0.0.1", int(port))) as connection:
        connection.sendall(command.encode() + b"\\n")
        return connection.makefile().read()

def sessions():
    rows = (line.split(",") for line in ask("show stat").splitlines())
    return next(int(row[4]) for row in rows if row[:2] == ["web", server])

refusal = ask(f"set server web/{server} state {state}").strip()
while state == "drain" and sessions():
    time.sleep(0.01)
sys.exit(refusal or 0)
"""


@dataclass
class Balancer:
    url: str
    admin_port: int

    def hook(self, server, state):
        """A command that sets a server to "ready", or to "drain" and waits for its requests."""
        return [sys.executable, "-IS", "-c", _HOOK, str(self.admin_port), f"s{server}", state]


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def haproxy(folder, ports):
    port, admin_port = free_port(), free_port()
    lines = [
        "global",
        "nbthread 1",
        "maxconn 200",
        f"stats socket ipv4@127.0.0.1:{admin_port} level admin",
        "listen web",
        "mode http",
        f"bind 127.0.0.1:{port}",
        "balance roundrobin",
        "retries 0",
        *(f"timeout {kind} 30s" for kind in ("connect", "client", "server")),
        *(f"server s{index} 127.0.0.1:{backend}" for index, backend in enumerate(ports)),
    ]
    (folder / "haproxy.cfg").write_text("\n".join(lines) + "\n")
    environment = debian_environment(debian("haproxy"))
    process = subprocess.Popen(["haproxy", "-db", "-f", folder / "haproxy.cfg"], env=environment)
    try:
        wait_for(lambda: _listens(port) and _listens(admin_port), "HAProxy to listen")
        yield Balancer(f"http://127.0.0.1:{port}", admin_port)
    finally:
        process.kill()
        process.wait()
