"""Run an argument list in a process group of its own, bounded in time and output."""

import contextlib
import os
import select
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from typing import IO, Any, NamedTuple

# Meant for the agent alone: a child that saw them could speak to systemd in its name.
_PRIVATE_VARIABLES = frozenset({"NOTIFY_SOCKET", "WATCHDOG_PID", "WATCHDOG_USEC", "JOURNAL_STREAM"})
_KEPT_OUTPUT = 2000
_GRACE_AFTER_TERM = 1.0
_WAIT_FOR_LAST_WORDS = 3.0


class CommandError(Exception):
    """The command could not start, or was killed at one of its bounds."""


class StartError(CommandError):
    """The command never ran."""


class Result(NamedTuple):
    status: int
    output: str

    def describe(self) -> str:
        ending = f"exit status {self.status}" if self.status >= 0 else f"signal {-self.status}"
        # This can end up in a hook's environment, which cannot hold a NUL.
        last_words = " ".join(self.output.replace("\0", " ").split())[-300:]
        return f"{ending}: {last_words}" if last_words else ending


def _start(
    command: Sequence[str], variables: Mapping[str, str], **streams: Any
) -> subprocess.Popen[bytes]:
    inherited = {key: value for key, value in os.environ.items() if key not in _PRIVATE_VARIABLES}
    streams.setdefault("stdin", subprocess.DEVNULL)
    try:
        return subprocess.Popen(
            command, env={**inherited, **variables}, start_new_session=True, **streams
        )
    except OSError as error:
        raise StartError(f"cannot run {command[0]}: {error.strerror}") from None


def _exits_by(process: subprocess.Popen[bytes], deadline: float) -> bool:
    # WNOWAIT leaves a zombie, which keeps the group's number from being reused before a kill.
    pause = 0.001
    while not os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
        if time.monotonic() >= deadline:
            return False
        time.sleep(pause)
        pause = min(pause * 2, 0.02)
    return True


def signal_group(leader: int, number: signal.Signals) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, number)


def _reap(process: subprocess.Popen[bytes]) -> None:
    """Collect a process without waiting on it for long: even SIGKILL can take for ever."""
    if _exits_by(process, time.monotonic() + 0.2):
        process.wait()
    else:
        threading.Thread(target=process.wait, name="reaper", daemon=True).start()


def _read(stream: IO[bytes], deadline: float, most: int) -> bytes:
    """Until the stream ends, the deadline passes, or more than `most` bytes have come."""
    poller = select.poll()
    poller.register(stream, select.POLLIN)
    output = bytearray()
    while len(output) <= most and (remaining := deadline - time.monotonic()) > 0:
        if not poller.poll(min(remaining, 60) * 1000):
            continue
        if not (chunk := os.read(stream.fileno(), 1 << 16)):
            break
        output += chunk
    return bytes(output)


def ask(
    command: Sequence[str],
    timeout: float,
    variables: Mapping[str, str] | None = None,
    max_bytes: int = 1 << 16,
) -> Result:
    """Run a command for its status and standard output. Nothing in its group outlives it."""
    deadline = time.monotonic() + timeout
    process = _start(command, variables or {}, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    assert process.stdout
    try:
        output = _read(process.stdout, deadline, max_bytes)
        if len(output) > max_bytes:
            raise CommandError(f"{command[0]} printed more than {max_bytes:,} bytes")
        if not _exits_by(process, deadline):
            raise CommandError(f"{command[0]} did not finish within {timeout:g}s")
    finally:
        signal_group(process.pid, signal.SIGKILL)
        process.stdout.close()
        _reap(process)
    return Result(process.returncode, output.decode(errors="replace"))


def perform(
    command: Sequence[str],
    timeout: float,
    variables: Mapping[str, str] | None = None,
    on_start: Callable[[int], object] = lambda _pid: None,
) -> Result:
    """Run a command for its effect. What it starts may outlive it, unless it misses its deadline.

    Its output goes through `tail`, which outlives the agent if need be. Were the agent the reader,
    its exit would kill a half-done hook, or a service that a hook had started, with SIGPIPE.
    """
    deadline = time.monotonic() + timeout
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    relay = _start(["tail", "-c", str(_KEPT_OUTPUT)], {}, **pipes)
    assert relay.stdin
    assert relay.stdout
    try:
        with relay.stdin:
            process = _start(command, variables or {}, stdout=relay.stdin, stderr=relay.stdin)
        on_start(process.pid)
        if not _exits_by(process, deadline):
            signal_group(process.pid, signal.SIGTERM)
            _exits_by(process, time.monotonic() + _GRACE_AFTER_TERM)
            signal_group(process.pid, signal.SIGKILL)
            _reap(process)
            raise CommandError(f"{command[0]} was killed at its deadline of {timeout:g}s")
        if process.wait() == 0:
            return Result(0, "")
        output = _read(relay.stdout, time.monotonic() + _WAIT_FOR_LAST_WORDS, _KEPT_OUTPUT)
        return Result(process.returncode, output.decode(errors="replace"))
    finally:
        relay.stdout.close()
        threading.Thread(target=relay.wait, name="reaper", daemon=True).start()
