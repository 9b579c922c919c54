"""Run one hook: a command, a signal or an HTTP request."""

import ctypes
import signal
from collections.abc import Callable, Mapping
from functools import partial

import msgspec

from rejuv import commands, net
from rejuv.act.signals import SignalError, send_signal
from rejuv.config.settings import Hook, Settings, Target
from rejuv.errors import InputError
from rejuv.sense.procfs import ProcessId, Procfs
from rejuv.sense.systemd.manager import systemctl
from rejuv.sense.systemd.names import full_name

_NOT_NOW_STATUS = 75
_NOT_NOW_HTTP = 429
_PR_CAP_AMBIENT, _PR_CAP_AMBIENT_CLEAR_ALL = 47, 4


class HookError(Exception):
    """The hook failed."""


class UnansweredError(HookError):
    """The hook's server hung up, as one may that restarts itself."""


class NotNowError(Exception):
    """The action should be left for later, and the target is as it was."""


def keep_capabilities_from_children() -> None:
    """Call before any thread starts. The agent keeps what it was given; no hook inherits it."""
    arguments = map(ctypes.c_ulong, (_PR_CAP_AMBIENT_CLEAR_ALL, 0, 0, 0))
    ctypes.CDLL(None).prctl(_PR_CAP_AMBIENT, *arguments)


def cold_hook(target: Target, *, is_down: bool = False) -> Hook:
    """The cold hook, with what the target's settings imply where none is spelled out."""
    cold = target.cold
    if cold.reboot and not cold.method:
        return Hook(command=("systemctl", "reboot"), timeout=cold.timeout)
    if target.unit and not cold.method:
        # try-restart leaves a stopped unit alone, and the job mode never cancels a queued stop.
        verb = "start" if is_down else "try-restart"
        arguments = ("--no-ask-password", "--job-mode=fail", verb, "--", full_name(target.unit))
        return Hook(command=systemctl(target.user, *arguments), timeout=cold.timeout)
    return cold


class PreparedHook:
    """Ready to run. A command's process exists already, and has done nothing."""

    def __init__(self, run: Callable[[], object], held: commands.HeldCommand | None = None) -> None:
        #: Raises HookError or NotNowError.
        self.run = run
        self._held = held

    @property
    def process(self) -> str:
        return str(Procfs().identify(self._held.pid)) if self._held else ""

    def cancel(self) -> None:
        if self._held:
            self._held.cancel()


def prepare(hook: Hook, variables: Mapping[str, str], process: ProcessId | None) -> PreparedHook:
    """Raises HookError if it could never run, and ShortageError if it cannot now."""
    if hook.command:
        try:
            held = commands.HeldCommand(hook.command, variables)
        except commands.ShortageError:
            raise
        except commands.StartError as error:
            raise HookError(str(error)) from None
        return PreparedHook(partial(_command, held, hook.command[0], hook.timeout), held)
    if hook.http:
        return PreparedHook(partial(_post, hook.http, hook.timeout, variables))
    if hook.signal and process:
        return PreparedHook(partial(_signal, process, hook.signal))
    raise HookError("there is no process to signal")


def _signal(process: ProcessId, number: int) -> None:
    try:
        send_signal(process, number)
    except SignalError as error:
        raise HookError(str(error)) from None


def _command(held: commands.HeldCommand, name: str, timeout: float) -> None:
    try:
        result = held.run(timeout)
    except commands.CommandError as error:
        raise HookError(str(error)) from None
    if result.status == _NOT_NOW_STATUS:
        raise NotNowError(f'{name} said "not now" ({result.describe()})')
    if result.status:
        raise HookError(f"{name} ended with {result.describe()}")


def kill(process: str) -> None:
    """A hook's whole group, if its leader is still that very process."""
    leader = ProcessId.parse(process)
    if Procfs().is_running(leader):
        commands.signal_group(leader.pid, signal.SIGKILL)


def _post(url: str, timeout: float, variables: Mapping[str, str]) -> None:
    context = {key.removeprefix("REJUV_").lower(): value for key, value in variables.items()}
    try:
        reply = net.request(
            url,
            method="POST",
            body=msgspec.json.encode(context),
            headers={"Content-Type": "application/json"},
            timeout=timeout,
            max_bytes=4096,
            truncate=True,
        )
    except net.HangUpError as error:
        raise UnansweredError(str(error)) from None
    except net.HttpError as error:
        raise HookError(str(error)) from None
    if reply.status == _NOT_NOW_HTTP:
        raise NotNowError(f'{net.origin(url)} said "not now" (HTTP {reply.status})')
    if not reply.ok:
        raise HookError(f"{net.origin(url)} answered with HTTP {reply.status}")


def configured(target: Target) -> dict[str, Hook]:
    hooks = {
        "drain": target.drain,
        "warm": target.warm,
        "cold": cold_hook(target),
        "resume": target.resume,
    }
    return {key: hook for key, hook in hooks.items() if hook and hook.method}


def require_programs(settings: Settings) -> None:
    """Raises InputError if a command that an action may need could not be run."""
    for name, target in settings.targets.items():
        if settings.mode_of(target) == "enforce":
            needed = {key: hook.command for key, hook in configured(target).items()}
            needed["ready"] = target.ready.command
            needed["workers"] = target.workers.command if target.workers else None
            for key, command in needed.items():
                if cause := commands.cannot_run(command):
                    raise InputError(f"targets.{name}.{key}.command: {cause}")
