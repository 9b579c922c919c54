"""Run an argument list in a process group of its own, bounded in time and output."""

import contextlib
import errno
import os
import select
import shutil
import signal
import subprocess
import time
from collections import deque
from collections.abc import Mapping, Sequence
from typing import IO, Any, NamedTuple

# Meant for the agent alone: a child that saw them could speak to systemd in its name.
_PRIVATE_VARIABLES = frozenset({"NOTIFY_SOCKET", "WATCHDOG_PID", "WATCHDOG_USEC", "JOURNAL_STREAM"})
_KEPT_OUTPUT = 2000
_GRACE_AFTER_TERM = 1.0
_WAIT_FOR_LAST_WORDS = 3.0
_SHORTAGES = (errno.EAGAIN, errno.ENOMEM, errno.EMFILE, errno.ENFILE)
_HOLD = ("/bin/sh", "-c", 'read -r _ && exec "$@" </dev/null', "rejuv-hook")
_uncollected: deque[subprocess.Popen[bytes]] = deque()


class CommandError(Exception):
    """The command could not start, or was killed at one of its bounds."""


class StartError(CommandError):
    """The command never ran."""


class ShortageError(StartError):
    """The system had no process, memory or descriptor to spare."""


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
        kind = ShortageError if error.errno in _SHORTAGES else StartError
        raise kind(f"cannot run {command[0]}: {error.strerror}") from None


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


def _let_go(process: subprocess.Popen[bytes]) -> None:
    """Never waits: even SIGKILL can take for ever."""
    for stream in filter(None, (process.stdin, process.stdout)):
        stream.close()
    _uncollected.append(process)
    collect_children()


def collect_children() -> None:
    with contextlib.suppress(IndexError):
        for _ in range(len(_uncollected)):
            if (process := _uncollected.popleft()).poll() is None:
                _uncollected.append(process)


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
        _exits_by(process, time.monotonic() + 0.2)
        _let_go(process)
    return Result(process.wait(), output.decode(errors="replace"))


class HeldCommand:
    """A command run for its effect, whose process is known before it does anything.

    A shell waits for a line and then becomes the command. If the agent dies first, it just exits.
    The output goes through `tail`, which outlives the agent if need be. Were the agent the reader,
    its exit would kill a half-done hook, or a service that a hook had started, with SIGPIPE.
    """

    def __init__(self, command: Sequence[str], variables: Mapping[str, str]) -> None:
        self._name = command[0]
        if cause := cannot_run(command):
            raise StartError(f"cannot run it: {cause}")
        tail = ["tail", "-c", str(_KEPT_OUTPUT)]
        pipe = subprocess.PIPE
        self._relay = relay = _start(tail, {}, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
        assert relay.stdin
        try:
            with relay.stdin as output:
                held = [*_HOLD, *command]
                self._process = _start(held, variables, stdin=pipe, stdout=output, stderr=output)
        except StartError:
            _let_go(relay)
            raise
        self.pid = self._process.pid

    def cancel(self) -> None:
        _let_go(self._process)
        _let_go(self._relay)

    def run(self, timeout: float) -> Result:
        """What it starts may outlive it, unless it misses its deadline."""
        process, deadline = self._process, time.monotonic() + timeout
        assert process.stdin
        assert self._relay.stdout
        try:
            with contextlib.suppress(BrokenPipeError):
                os.write(process.stdin.fileno(), b"\n")
            if not _exits_by(process, deadline):
                signal_group(process.pid, signal.SIGTERM)
                _exits_by(process, time.monotonic() + _GRACE_AFTER_TERM)
                signal_group(process.pid, signal.SIGKILL)
                raise CommandError(f"{self._name} was killed at its deadline of {timeout:g}s")
            if process.wait() == 0:
                return Result(0, "")
            last_words_by = time.monotonic() + _WAIT_FOR_LAST_WORDS
            output = _read(self._relay.stdout, last_words_by, _KEPT_OUTPUT)
            return Result(process.returncode, output.decode(errors="replace"))
        finally:
            self.cancel()


def perform(
    command: Sequence[str], timeout: float, variables: Mapping[str, str] | None = None
) -> Result:
    return HeldCommand(command, variables or {}).run(timeout)


def cannot_run(command: Sequence[str] | None) -> str | None:
    """Why not, found without running it."""
    if not command or shutil.which(command[0]):
        return None
    return f"{command[0]} is not an executable file" + ("" if "/" in command[0] else " on PATH")
