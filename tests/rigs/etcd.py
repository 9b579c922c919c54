"""A real etcd cluster on loopback, and a relay to it that counts, loses or delays requests."""

import json
import os
import re
import socket
import socketserver
import subprocess
import threading
from collections import Counter
from contextlib import contextmanager, suppress

from tests.rigs.fetch import debian, debian_environment, run
from tests.rigs.wait import free_port, wait_for


def _environment():
    found = debian_environment(debian("etcd-server", "etcd-client", "openssl"))
    # etcd and etcdctl take any flag from a variable, and openssl reads the system's settings.
    kept = {name: value for name, value in found.items() if not name.startswith("ETCD")}
    return kept | {"OPENSSL_CONF": os.devnull}


def certificates(folder):
    """Writes ca.pem, and server.pem, client.pem and named.pem with their .key files.

    Only named.pem has a common name, which is "rejuv".
    """
    new = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    new += ["-nodes", "-days", "2", "-addext", "subjectKeyIdentifier=hash"]
    authority = ["-addext", "keyUsage=keyCertSign", "-addext", "basicConstraints=critical,CA:true"]
    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "subjectAltName=IP:127.0.0.1"]
    signed += ["-addext", "authorityKeyIdentifier=keyid"]
    subjects = {"ca": "/CN=ca", "server": "/O=server", "client": "/O=client", "named": "/CN=rejuv"}
    for name, subject in subjects.items():
        files = ["-subj", subject, "-keyout", f"{name}.key", "-out", f"{name}.pem"]
        run(*new, *files, *(authority if name == "ca" else signed), cwd=folder, env=_environment())


class Cluster:
    def __init__(self, folder, size, tls, config_file):
        self._folder, self.config_file = folder, config_file
        self._environment = _environment()
        self.urls = [f"http{'s' * tls}://127.0.0.1:{free_port()}" for _ in range(size)]
        self.peers = [f"http://127.0.0.1:{free_port()}" for _ in range(size)]
        self._server_flags, self.client_flags = [], []
        self._processes = {}
        if tls:
            certificates(folder)
            self._server_flags = ["--client-cert-auth", "--trusted-ca-file=ca.pem"]
            self._server_flags += ["--cert-file=server.pem", "--key-file=server.key"]
            self.client_flags = ["--cacert=ca.pem", "--cert=client.pem", "--key=client.key"]

    def start(self, *members):
        cluster = ",".join(f"m{index}={peer}" for index, peer in enumerate(self.peers))
        for index in members:
            url, peer = self.urls[index], self.peers[index]
            command = ["etcd", f"--name=m{index}", f"--initial-cluster={cluster}"]
            command += [f"--listen-client-urls={url}", f"--advertise-client-urls={url}"]
            command += [f"--listen-peer-urls={peer}", f"--initial-advertise-peer-urls={peer}"]
            command += ["--bcrypt-cost=4", *self._server_flags]
            if self.config_file is not None:
                command = self._through_file(command[1:], f"m{index}.yml")
            with (self._folder / f"m{index}.log").open("a") as log:
                self._processes[index] = subprocess.Popen(
                    command, cwd=self._folder, env=self._environment, stdout=log, stderr=log
                )
        self.leader()

    def _through_file(self, flags, name):
        keys = dict(flag[2:].split("=", 1) for flag in flags) | {"bcrypt-cost": 4}
        (self._folder / name).write_text(json.dumps(keys | self.config_file))
        return ["etcd", f"--config-file={name}"]

    def kill(self, *members):
        for index in members or list(self._processes):
            process = self._processes.pop(index)
            process.kill()
            process.wait()

    def _etcdctl(self, *arguments):
        endpoints = ",".join(self.urls[index] for index in self._processes)
        command = ["etcdctl", f"--endpoints={endpoints}", *self.client_flags, *arguments]
        options = {"cwd": self._folder, "env": self._environment}
        return subprocess.run(command, capture_output=True, text=True, **options)

    def ctl(self, *arguments):
        done = self._etcdctl("--dial-timeout=60s", "--command-timeout=60s", *arguments)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def add_user(self, name, password, prefix, access="readwrite"):
        self.ctl("user", "add", f"{name}:{password}")
        self.ctl("role", "add", name)
        self.ctl("role", "grant-permission", name, "--prefix", access, f"{prefix}/")
        self.ctl("user", "grant-role", name, name)

    def enable_auth(self):
        self.ctl("user", "add", "root:root")
        self.ctl("auth", "enable")
        self.client_flags.append("--user=root:root")

    def keys(self, prefix):
        return self.ctl("get", "--prefix", "--keys-only", prefix).split()

    def leader(self):
        def leading():
            for member in (
                json.loads(self._etcdctl("endpoint", "status", "-w", "json").stdout or "0") or ()
            ):
                if member["Status"].get("leader") == member["Status"]["header"]["member_id"]:
                    return member["Endpoint"]
            return None

        logs = lambda: (self._folder / "m0.log").read_text()[-2000:]  # noqa: E731
        return self.urls.index(wait_for(leading, lambda: f"a leader:\n{logs()}", every=0.3))


@contextmanager
def etcd(folder, size=1, tls=False, config_file=None):
    """With `config_file`, a dict of further keys, it is started from a file and not by flags."""
    folder.mkdir(exist_ok=True)
    cluster = Cluster(folder, size, tls, config_file)
    try:
        cluster.start(*range(size))
        yield cluster
    finally:
        cluster.kill()


class _Relayed(socketserver.StreamRequestHandler):
    def handle(self):
        with suppress(OSError):
            head = b"".join(
                iter(lambda: self.rfile.readline().replace(b"\r\n", b"\n") or b"\n", b"\n")
            )
            length = re.search(rb"content-length: (\d+)", head, re.I)
            if length:
                request = head.replace(b"\n", b"\r\n") + b"\r\n" + self.rfile.read(int(length[1]))
                self.wfile.write(self.server.intercept(request))


class Relay(socketserver.ThreadingTCPServer):
    """Set `intercept` to a function from a request's bytes to its reply's. Empty is no reply."""

    daemon_threads = True
    request_queue_size = 256

    def __init__(self, url):
        super().__init__(("127.0.0.1", 0), _Relayed)
        self.url = f"http://127.0.0.1:{self.server_address[1]}"
        self.intercept = self.forward
        self.traffic = Counter()
        self._port, self._lock = int(url.rpartition(":")[2]), threading.Lock()
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def forward(self, request):
        with socket.create_connection(("127.0.0.1", self._port)) as connection:
            connection.sendall(request)
            with connection.makefile("rb") as stream:
                reply = stream.read()
        with self._lock:
            writes = int(b"request_put" in request)
            self.traffic.update(requests=1, writes=writes, bytes=len(request) + len(reply))
        return reply

    def cut(self):
        self.intercept = lambda _: b""

    def mend(self):
        self.intercept = self.forward

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
