"""Run one hook: a command, a signal or an HTTP request."""

import ctypes
import shutil
from collections.abc import Callable, Mapping, Sequence

import msgspec

from rejuv import commands, net
from rejuv.act.signals import SignalError, send_signal
from rejuv.config.settings import Hook, Settings, Target
from rejuv.errors import InputError
from rejuv.sense.procfs import ProcessId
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


def run(
    hook: Hook,
    variables: Mapping[str, str],
    process: ProcessId | None,
    on_start: Callable[[int], object],
) -> None:
    if hook.command:
        _command(hook.command, hook.timeout, variables, on_start)
    elif hook.http:
        _post(hook.http, hook.timeout, variables)
    elif hook.signal and process:
        try:
            send_signal(process, hook.signal)
        except SignalError as error:
            raise HookError(str(error)) from None
    else:
        raise HookError("there is no process to signal")


def _command(
    command: tuple[str, ...],
    timeout: float,
    variables: Mapping[str, str],
    on_start: Callable[[int], object],
) -> None:
    try:
        result = commands.perform(command, timeout, variables, on_start)
    except commands.CommandError as error:
        raise HookError(str(error)) from None
    if result.status == _NOT_NOW_STATUS:
        raise NotNowError(f'{command[0]} said "not now" ({result.describe()})')
    if result.status:
        raise HookError(f"{command[0]} ended with {result.describe()}")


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


def cannot_run(command: Sequence[str] | None) -> str | None:
    """Why not, found without running it."""
    if not command or shutil.which(command[0]):
        return None
    return f"{command[0]} is not an executable file" + ("" if "/" in command[0] else " on PATH")


def require_programs(settings: Settings) -> None:
    """Raises InputError if a command that an action may need could not be run."""
    for name, target in settings.targets.items():
        if settings.mode_of(target) == "enforce":
            needed = {key: hook.command for key, hook in configured(target).items()}
            for key, command in (needed | {"ready": target.ready.command}).items():
                if cause := cannot_run(command):
                    raise InputError(f"targets.{name}.{key}.command: {cause}")
