"""Start the service and the agent, tell what happens, and sum it up."""

import contextlib
import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from msgspec import Struct

from rejuv.config.load import load
from rejuv.config.units import format_duration, format_size
from rejuv.daemon.agent import Agent
from rejuv.daemon.start import open_sockets
from rejuv.sense.machine import Machine
from rejuv.show.status import TargetStatus
from rejuv.store.reader import reading
from rejuv.store.records import Action, Ending, Life, Samples
from rejuv.store.series import unpack

REJUVENATIONS = 3
LIMIT = 64 << 20
_MOST_SECONDS = 100
_BAR = 32

_CONFIG = """\
listen = "127.0.0.1:0"
interval = "200ms"

[targets.demo]
pidfile = {pidfile}
mode = "enforce"
cooldown = "1s"
signals.memory.limit = "64MiB"
cold.signal = "TERM"
"""


class Rejuvenated(Struct):
    age_seconds: float
    peak_bytes: float
    policy: str
    downtime_seconds: float
    outcome: str | None


class Summary(Struct):
    limit_bytes: int
    failures: int
    rejuvenations: list[Rejuvenated]


def _supervise(pidfile: Path, done: threading.Event) -> None:
    command = [sys.executable, "-I", str(Path(__file__).with_name("service.py")), str(pidfile)]
    while not done.is_set():
        # A session of its own, so that Ctrl-C reaches only the demo.
        with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as service:
            assert service.stdin
            # The requests come from here, so that Ctrl-Z stops the leak along with the agent.
            while service.poll() is None and not done.wait(0.02):
                if pidfile.exists() and int(pidfile.read_text()) == service.pid:
                    with contextlib.suppress(BrokenPipeError):
                        os.write(service.stdin.fileno(), b"?")


def _gauge(target: TargetStatus) -> str | None:
    signals = target.report.signals if target.report and target.state == "watching" else ()
    memory = next((signal for signal in signals if signal.name == "memory"), None)
    if not memory:
        return None
    filled = min(round(_BAR * memory.value / LIMIT), _BAR)
    outlook = "learning"
    if memory.exhaustion_in_seconds is not None and memory.verdict == "aging":
        outlook = f"aging, full in {format_duration(memory.exhaustion_in_seconds)}"
    return f"  [{'#' * filled:.<{_BAR}}] {format_size(memory.value):>9}  {outlook}"


def _narrate(agent: Agent, say: Callable[[str], None], done: threading.Event) -> None:
    deadline, next_gauge, told = time.monotonic() + _MOST_SECONDS, 0.0, 0.0
    try:
        while not done.wait(0.1) and time.monotonic() < deadline:
            (target,) = agent.status().targets
            action = target.last_action
            if action and action.at != told:
                told = action.at
                say(f"  {action.kind} rejuvenation ({action.policy}): {action.reason}\n")
            if target.rejuvenations["cold"]["success"] >= REJUVENATIONS:
                return
            if time.monotonic() >= next_gauge and (gauge := _gauge(target)):
                next_gauge = time.monotonic() + 2
                say(gauge)
    finally:
        agent.loop.post(agent.stop)


def _summarise(folder: Path) -> Summary:
    with reading(folder) as store:
        lives, actions = store.read(Life), store.read(Action)
        peaks = {
            samples.id: max((value for _, value in unpack(samples).get("memory", ())), default=0)
            for samples in store.read(Samples)
        }
    by_identity = {life.identity: life for life in lives}
    return Summary(
        limit_bytes=LIMIT,
        failures=sum(life.ending is Ending.FAILED for life in lives),
        rejuvenations=[
            Rejuvenated(life.age, peaks.get(life.id, 0), a.policy, a.seconds, a.outcome)
            for a in actions
            if (life := by_identity.get(a.identity))
        ],
    )


def run(say: Callable[[str], None]) -> Summary:
    with TemporaryDirectory(prefix="rejuv-demo-") as name:
        folder, done = Path(name), threading.Event()
        pidfile, config = folder / "service.pid", folder / "rejuv.toml"
        text = _CONFIG.format(pidfile=json.dumps(str(pidfile), ensure_ascii=False))
        config.write_text(text, encoding="utf-8")
        agent = Agent(load(config), folder, Machine())
        open_sockets(agent, folder)
        say("A service leaks memory. This is all that rejuv is told about it:\n")
        for line in text.partition("\n\n")[2].splitlines():
            say(f"  {line}")
        say(f"\nWatch it at http://{agent.listening}/ while this runs.\n")
        supervisor = threading.Thread(target=_supervise, args=(pidfile, done))
        supervisor.start()
        threading.Thread(target=_narrate, args=(agent, say, done), daemon=True).start()
        try:
            agent.run()
        finally:
            done.set()
            supervisor.join()
        return _summarise(folder)
