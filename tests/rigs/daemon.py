"""The real daemon and real services as processes. The `rig` fixture stops them all."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
import urllib.request
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from tests.rigs.wait import free_port, wait_for

SERVICE = Path(__file__).with_name("service.py")
REJUV = (sys.executable, "-m", "rejuv")
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def rejuv(*arguments, **options):
    command = [*REJUV, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=180, **options)


def fetch(url, data=None):
    with _DIRECT.open(url, data, timeout=30) as reply:
        return reply.read().decode()


def toml(value):
    """A string or a list as a TOML value."""
    return json.dumps(value, default=str, ensure_ascii=False)


class Service:
    """tests/rigs/service.py, started again whenever it exits, as a supervisor would."""

    def __init__(self, pidfile, arguments, *, supervised, start_delay, environment, script):
        self.pidfile = pidfile
        self.supervised = supervised
        #: (started, ended, exit status) of each finished run.
        self.lives = []
        self._command = [sys.executable, script, "--pidfile", pidfile, *map(str, arguments)]
        self._start_delay, self._environment = start_delay, os.environ | environment
        self._lock = threading.Lock()
        self._stopped = threading.Event()
        self.start()

    @property
    def pid(self):
        return self.process.pid

    def start(self):
        self._spawn()
        self._thread = threading.Thread(target=self._supervise, daemon=True)
        self._thread.start()
        wait_for(self.is_up, "the service's pidfile")

    def is_up(self):
        return self.pidfile.exists() and int(self.pidfile.read_text()) == self.pid

    def _spawn(self):
        self._started = time.monotonic()
        self.process = subprocess.Popen(
            self._command,
            env=self._environment | {"SERVICE_SEED": str(len(self.lives))},
            stderr=subprocess.DEVNULL,
        )

    def _supervise(self):
        while True:
            status = self.process.wait()
            self.lives.append((self._started, time.monotonic(), status))
            if not self.supervised or self._stopped.wait(self._start_delay):
                return
            with self._lock:
                if not self._stopped.is_set():
                    self._spawn()

    def stop(self):
        with self._lock:
            self._stopped.set()
            self.process.kill()
        self._thread.join()


class Daemon:
    def __init__(self, folder, targets, interval, top, flags):
        folder.mkdir(exist_ok=True)
        self.config, self.log = folder / "rejuv.toml", folder / "rejuv.log"
        self.state_dir = folder / "state"
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self._flags = flags
        self._head = (
            f'listen = "127.0.0.1:{self.port}"\nstate_dir = {toml(self.state_dir)}\n'
            f"interval = {toml(interval)}\n{top}\n"
        )
        self.process = None
        self.configure(targets)

    def configure(self, targets):
        self.config.write_text(self._head + targets)

    def start(self, **options):
        before = len(self.messages(" started: "))
        command = [*REJUV, "run", "-c", self.config, "--log-format", "json", *self._flags]
        with self.log.open("a") as log:
            self.process = subprocess.Popen(command, stderr=log, **options)
        self.wait_for(lambda: len(self.messages(" started: ")) > before, "the agent to start")
        return self

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(30)

    def reload(self, targets):
        before = len(self.messages("reload"))
        self.configure(targets)
        self.process.send_signal(signal.SIGHUP)
        self.wait_for(lambda: len(self.messages("reload")) > before, "the reload")

    def entries(self):
        lines = self.log.read_text().split("\n")[:-1] if self.log.exists() else []
        return [json.loads(line) if line[:1] == "{" else {"message": line} for line in lines]

    def messages(self, containing):
        return [entry["message"] for entry in self.entries() if containing in entry["message"]]

    def events(self, event, **fields):
        wanted = {"event": event, **fields}.items()
        return [entry for entry in self.entries() if wanted <= entry.items()]

    def wait_for(self, condition, what, timeout=60):
        def check():
            assert self.process.poll() is None, f"the agent exited:\n{self.log.read_text()[-4000:]}"
            return condition()

        return wait_for(check, lambda: f"{what}; log:\n{self.log.read_text()[-4000:]}", timeout)

    def wait_event(self, event, count=1, timeout=60, **fields):
        def enough():
            found = self.events(event, **fields)
            return found if len(found) >= count else None

        return self.wait_for(enough, f"{count} of {event} {fields}", timeout)

    def wait_sweeps(self, count):
        goal = self.metric("rejuv_sweeps_total") + count
        self.wait_for(lambda: self.metric("rejuv_sweeps_total") >= goal, f"{count} sweeps", 300)

    def command(self, *arguments):
        return rejuv(*arguments, "-c", self.config)

    def status(self, target=None):
        """As `status --json` gives it, without the cost of starting a process."""
        from rejuv.daemon.protocol import Order, send

        status = send(self.state_dir, Order("status", (target,) if target else ()), dict)
        return status["targets"][0] if target else status

    def now(self, target, **options):
        from rejuv.daemon.protocol import Order, send

        send(self.state_dir, Order("now", (target,), **options), type(None))

    def records(self, kind, target=None):
        from rejuv.store.reader import reading

        with reading(self.state_dir) as database:
            return database.read(kind, target)

    def metric(self, name, **labels):
        """The sum of the matching series, or None."""
        values = [
            sample.value
            for family in text_string_to_metric_families(fetch(f"{self.url}/metrics"))
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        ]
        return sum(values) if values else None


class Rig:
    def __init__(self, folder):
        self.folder = folder
        self._services, self._daemons = [], []

    def service(self, *arguments, supervised=True, start_delay=0, environment=None, script=SERVICE):
        service = Service(
            self.folder / f"service{len(self._services)}.pid",
            arguments,
            supervised=supervised,
            start_delay=start_delay,
            environment=environment or {},
            script=script,
        )
        self._services.append(service)
        return service

    def daemon(self, targets, *, interval="200ms", top="", flags=(), start=True):
        daemon = Daemon(self.folder / f"agent{len(self._daemons)}", targets, interval, top, flags)
        self._daemons.append(daemon)
        return daemon.start() if start else daemon

    def hook(self, name, then="true"):
        """A TOML command that notes its run in the file `name`, and then runs shell code."""
        return toml(["sh", "-c", f'echo "$REJUV_HOOK" >> "$0"; {then}', self.folder / name])

    def runs(self, name):
        notes = self.folder / name
        return notes.read_text().split() if notes.exists() else []

    def close(self):
        for daemon in self._daemons:
            if daemon.process:
                daemon.stop(signal.SIGKILL)
        for service in self._services:
            service.stop()
        for daemon in self._daemons:
            faults = [e for e in daemon.entries() if "traceback" in e or "level" not in e]
            assert not faults, f"the agent logged an internal error: {faults}"


def target(service, *lines, name="web", mode="enforce", cooldown=0):
    """A target table for a service, with further lines of TOML."""
    head = (f"[targets.{name}]", f"pidfile = {toml(service.pidfile)}", f'mode = "{mode}"')
    return "\n".join((*head, f"cooldown = {toml(cooldown)}", *lines, ""))
