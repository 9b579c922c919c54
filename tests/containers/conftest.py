"""A stand-in for an engine, on a socket of the test's own. Its containers are plain processes."""

import json
import os
import socketserver
import subprocess
import threading
import uuid
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qs, urlsplit

import pytest

from rejuv.config.settings import Target
from rejuv.sense.containers import engine as engine_module
from rejuv.sense.locate import locator_for
from rejuv.sense.machine import Machine
from tests.rigs.wait import wait_exec


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        status, body = self.server.answer(self.command, urlsplit(self.path))
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body.encode())

    do_POST = do_GET

    def log_message(self, *_):
        pass


class Engine(socketserver.ThreadingUnixStreamServer):
    def __init__(self, path):
        super().__init__(str(path), _Handler)
        self.containers, self.events, self.orders, self._processes = {}, {}, [], {}
        #: Given in place of every other answer.
        self.only_answer = None
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def run(self, name, **fields):
        container = {"Id": uuid.uuid4().hex * 2, "Name": f"/{name}", "State": {}, **fields}
        self.containers[name] = container
        self.start(name)
        return container

    def start(self, name):
        self._processes[name] = process = wait_exec(subprocess.Popen(["sleep", "600"]))
        started = datetime.now(UTC).isoformat()
        self.containers[name]["State"].update(Status="running", Pid=process.pid, StartedAt=started)

    def stop(self, name, **state):
        self._processes[name].kill()
        self._processes[name].wait()
        self.containers[name]["State"].update(Status="exited", Pid=0, **state)

    def locator(self, name, **settings):
        return locator_for(
            Target(container=name, engine=self.server_address, **settings), Machine()
        )

    def answer(self, method, url):
        if self.only_answer:
            return self.only_answer
        if url.path == "/events":
            (wanted,) = json.loads(parse_qs(url.query)["filters"][0])["container"]
            return 200, "".join(json.dumps(event) + "\n" for event in self.events.get(wanted, ()))
        if url.path == "/containers/json":
            running = [c for c in self.containers.values() if c["State"]["Status"] == "running"]
            return 200, json.dumps([{"Names": [one["Name"]]} for one in running])
        _, _, wanted, verb = url.path.split("/")
        for name, container in self.containers.items():
            if name == wanted or container["Id"].startswith(wanted):
                if method == "GET":
                    return 200, json.dumps(container)
                self.orders.append((name, verb))
                self.stop(name)
                self.start(name)
                return 204, ""
        return 404, '{"message": "No such container"}'

    def close(self):
        self.shutdown()
        self.server_close()
        for process in self._processes.values():
            process.kill()
            process.wait()


@pytest.fixture(autouse=True)
def usual(tmp_path_factory, monkeypatch):
    """The folder of the usual sockets, so that no test can reach this host's own engine."""
    folder = tmp_path_factory.mktemp("e")
    monkeypatch.setattr(engine_module, "_SYSTEM_SOCKETS", (f"{folder}/system.sock",))
    monkeypatch.setenv("XDG_RUNTIME_DIR", os.fspath(folder))
    for variable in ("DOCKER_HOST", "CONTAINER_HOST"):
        monkeypatch.delenv(variable, raising=False)
    return folder


@pytest.fixture
def start_engine(usual):
    started = []
    yield lambda name: started.append(Engine(usual / name)) or started[-1]
    for engine in started:
        engine.close()


@pytest.fixture
def engine(start_engine):
    return start_engine("engine.sock")
