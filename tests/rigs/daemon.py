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
#: Shell code for a cold hook. Had it not waited, a slow exit would pass for work done in place.
KILL = "kill $REJUV_PID; while kill -0 $REJUV_PID 2>/dev/null; do sleep 0.01; done"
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
        self._command = [sys.executable, "-S", script, "--pidfile", pidfile, *map(str, arguments)]
        self._start_delay, self._environment = start_delay, os.environ | environment
        self._lock = threading.Lock()
        self._stopped = threading.Event()
        self._thread = None
        self.start()

    @property
    def pid(self):
        return self.process.pid

    def start(self):
        """Without supervision it may be started again, and then waits for its last run to end."""
        if self._thread:
            self._thread.join()
        self._spawn()
        self._thread = threading.Thread(target=self._supervise, daemon=True)
        self._thread.start()
        wait_for(self.is_up, "the service's pidfile", every=0.01)

    def restart(self, number=signal.SIGTERM):
        """Signal it, and wait for the run that its supervisor starts."""
        old = self.process
        old.send_signal(number)
        wait_for(lambda: self.process is not old and self.is_up(), "the supervisor's restart")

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
        self._pace = folder.with_name("pace")
        self._entries, self._parsed = [], 0
        self.configure(targets)

    def configure(self, targets):
        self.config.write_text(self._head + targets)

    def start(self, **options):
        before = len(self.messages(" started: "))
        command = [*REJUV, "run", "-c", self.config, "--log-format", "json", *self._flags]
        with self.log.open("a") as log:
            self.process = subprocess.Popen(command, stderr=log, **options)
        self._pace.unlink(missing_ok=True)
        self._pace.symlink_to(f"/proc/{self.process.pid}/status")
        self.wait_for(lambda: len(self.messages(" started: ")) > before, "the agent to start")
        return self

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(30)

    def reload(self, targets):
        def reloads():
            return len(self.messages(" reloaded: ") + self.messages("reload refused"))

        before = reloads()
        self.configure(targets)
        self.process.send_signal(signal.SIGHUP)
        self.wait_for(lambda: reloads() > before, "the reload")

    def entries(self):
        if self.log.exists() and self.log.stat().st_size > self._parsed:
            with self.log.open("rb") as log:
                log.seek(self._parsed)
                lines = log.read().split(b"\n")[:-1]
            self._parsed += sum(len(line) + 1 for line in lines)
            for line in map(bytes.decode, lines):
                self._entries.append(json.loads(line) if line[:1] == "{" else {"message": line})
        return list(self._entries)

    def messages(self, containing):
        return [entry["message"] for entry in self.entries() if containing in entry["message"]]

    def events(self, event, **fields):
        wanted = {"event": event, **fields}.items()
        return [entry for entry in self.entries() if wanted <= entry.items()]

    def wait_for(self, condition, what, timeout=60, every=0.1):
        def check():
            assert self.process.poll() is None, f"the agent exited:\n{self.log.read_text()[-4000:]}"
            return condition()

        def described():
            return f"{what}; log:\n{self.log.read_text()[-4000:]}"

        return wait_for(check, described, timeout, every)

    def wait_event(self, event, count=1, timeout=60, **fields):
        def enough():
            found = self.events(event, **fields)
            return found if len(found) >= count else None

        return self.wait_for(enough, f"{count} of {event} {fields}", timeout)

    def wait_sweeps(self, count):
        goal = self.metric("rejuv_sweeps_total") + count
        self.wait_for(
            lambda: self.metric("rejuv_sweeps_total") >= goal,
            f"{count} sweeps",
            timeout=300,
            every=max(count / 100, 0.2),
        )

    def wait_answered(self, target):
        """Until its liveness probe has had an answer, without which no silence is a hang."""
        from rejuv.store.records import Life

        def answered():
            return any(life.answered for life in self.records(Life, target))

        self.wait_for(answered, "an answer to the liveness probe")

    def command(self, *arguments):
        return rejuv(*arguments, "-c", self.config)

    def order(self, command, *targets, **options):
        """As the command of that name would give it, without the cost of starting a process."""
        from rejuv.daemon.protocol import Order, send

        return send(self.state_dir, Order(command, targets, **options), object)

    def status(self, target=None):
        status = self.order("status", target) if target else self.order("status")
        return status["targets"][0] if target else status

    def now(self, target, **options):
        self.order("now", target, **options)

    def records(self, kind, target=None):
        """What is stored, with all that the log has told of so far."""
        from rejuv.store.reader import reading

        if self.process and self.process.poll() is None:
            # A status takes two turns of the agent's loop, and the store is written in between.
            self.status()
        with reading(self.state_dir) as database:
            return database.read(kind, target)

    def metric(self, name, **labels):
        """The sum of the matching series, or None."""
        lines = fetch(f"{self.url}/metrics").split("\n")
        wanted = "\n".join(line for line in lines if line.startswith(name))
        values = [
            sample.value
            for family in text_string_to_metric_families(wanted)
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

    def leaking(self, resource, rate, *arguments, **options):
        """A service that leaks only while the latest agent runs, and so cannot outrun it."""
        leak = ("--leak", resource, "--rate", rate, "--pace", self.folder / "pace")
        return self.service(*leak, *arguments, **options)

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
