"""What each target resolves to and whether its hooks could run, found without running any."""

import contextlib
import os
import re
import shlex
from pathlib import Path
from signal import Signals
from urllib.parse import urlsplit

from msgspec import Struct

from rejuv import net
from rejuv.act import hooks
from rejuv.act.signals import SignalError, send_signal
from rejuv.commands import cannot_run
from rejuv.config.settings import Hook, Mode, Settings, Target
from rejuv.daemon.patterns import expanded
from rejuv.errors import OperationError
from rejuv.polling import polls
from rejuv.sense import probes
from rejuv.sense.instance import Instance, NotFoundError, Worker
from rejuv.sense.locate import locator_for
from rejuv.sense.machine import Machine
from rejuv.sense.procfs import ProcessId
from rejuv.sense.runtimes.heaps import absent_heaps
from rejuv.store.reader import reading
from rejuv.store.records import TargetState

_VARIABLE = re.compile(r"\$\{?REJUV_[A-Z_]+\}?")


class SignalPreview(Struct):
    name: str
    value: float | None = None
    limit: float | None = None
    limit_source: str | None = None
    problem: str | None = None


class HookPreview(Struct):
    name: str
    does: str
    problem: str | None = None


class TargetPreview(Struct):
    name: str
    mode: Mode
    policy: str
    resolves_to: str | None
    problem: str | None
    signals: list[SignalPreview]
    hooks: list[HookPreview]

    @property
    def is_sound(self) -> bool:
        parts: list[SignalPreview | HookPreview] = [*self.signals, *self.hooks]
        return not (self.problem or any(part.problem for part in parts))


def preview(settings: Settings, machine: Machine, state_dir: Path) -> list[TargetPreview]:
    pinned = {}
    with contextlib.suppress(OperationError), reading(state_dir) as store:
        pinned = {state.id: state.pinned for state in store.read(TargetState)}
    return [
        _target(name, target, settings, machine, pinned.get(name, ""))
        for name, target in expanded(settings.targets).items()
    ]


def _target(
    name: str, target: Target, settings: Settings, machine: Machine, pinned: str
) -> TargetPreview:
    locator = locator_for(target, machine)
    locator.pinned = pinned
    instance, worker, problem, signals = None, None, None, {}
    try:
        instance = locator.find()
        with contextlib.closing(instance):
            signals = _built_in(instance, machine)
            worker = instance.worker_to_recycle(None)
    except (NotFoundError, OSError) as error:
        problem = str(error)
    for key, probe in probes.probes_for(name, target, since_start=True).items():
        if probed := _probed(key, probe):
            signals[key] = probed
        elif key in target.signals:
            signals[key] = SignalPreview(key)
    for key, cause in absent_heaps(target, signals).items() if not problem else ():
        signals[key] = SignalPreview(key, problem=cause)
    for key, signal in target.signals.items():
        if not signal.enabled:
            signals.pop(key, None)
        elif key in signals and signal.limit is not None:
            signals[key].limit, signals[key].limit_source = signal.limit, "configured"
            value = signals[key].value
            if value is not None and (
                value < signal.limit if signal.falling else value > signal.limit
            ):
                signals[key].problem = "it is past its limit already"
    mode = settings.mode_of(target)
    if mode != settings.asked_mode(target):
        problem = problem or "it has no hook, so it can only advise"
    previews = [*_workers(target, worker), *_hooks(target, instance)]
    if target.container and not (target.cold.method or target.cold.reboot):
        refusal = locator.why_not_restart() if instance else None
        previews.append(HookPreview("cold", "restart it through its engine", refusal))
    return TargetPreview(
        name=name,
        mode=mode,
        policy=target.policy,
        resolves_to=instance.description if instance else None,
        problem=problem,
        signals=list(signals.values()),
        hooks=previews,
    )


def _built_in(instance: Instance, machine: Machine) -> dict[str, SignalPreview]:
    readings: dict[str, float] | None = {}
    # A family's memory is held back while its shared pages are measured.
    for _ in polls(1):
        machine.begin_sweep()
        if (readings := instance.read()) is None:
            raise NotFoundError(f"{instance.description} has exited")
        if "memory" in readings or not readings:
            break
    limits, sources = instance.limits, instance.limit_sources
    return {
        key: SignalPreview(key, value, limits.get(key), sources.get(key))
        for key, value in sorted((readings or {}).items())
    } | {key: SignalPreview(key, problem=cause) for key, cause in instance.problems.items()}


def _probed(name: str, probe: probes.Probe) -> SignalPreview | None:
    try:
        reading = probe()
    except probes.ProbeError as error:
        return SignalPreview(name, problem=str(error))
    return SignalPreview(name, *reading) if reading else None


def _hooks(target: Target, instance: Instance | None) -> list[HookPreview]:
    previews = [_hook(key, hook, instance) for key, hook in hooks.configured(target).items()]
    for key, table in (("ready", target.ready), ("live", target.live)):
        if table.http:
            previews.append(_asked(key, table.http, target.live.timeout))
        elif table.command:
            previews.append(_command(key, table.command))
    if target.diagnose.command:
        previews.append(_command("diagnose", target.diagnose.command))
    for index, blocker in enumerate(target.blockers):
        if blocker.command:
            previews.append(_command(f"blockers[{index}]", blocker.command))
    return previews


def _workers(target: Target, worker: Worker | None) -> list[HookPreview]:
    if target.workers and target.workers.command:
        return [_command("workers", target.workers.command)]
    if not (worker and worker.signal):
        return []
    process = ProcessId.parse(worker.identity)
    does = f"send {Signals(worker.signal).name} to the most worn of {worker.pool_size}"
    return [HookPreview("workers", f"{does}, now PID {process.pid}", _cannot_signal(process))]


def _hook(key: str, hook: Hook, instance: Instance | None) -> HookPreview:
    if hook.command:
        return _command(key, hook.command)
    if hook.http:
        return HookPreview(key, f"POST {net.origin(hook.http)}")
    assert hook.signal
    process = instance.process if instance else None
    return HookPreview(key, f"send {hook.signal.name}", _cannot_signal(process))


def _command(key: str, command: tuple[str, ...]) -> HookPreview:
    if (problem := cannot_run(command)) and " " in command[0]:
        problem += "; give each argument as a string of its own"
    if not problem and (variable := next(filter(_VARIABLE.fullmatch, command), None)):
        problem = f'no shell expands {variable}; use ["sh", "-c", "..."]'
    # Whoever runs `check` can read the configuration, so its arguments give nothing away.
    return HookPreview(key, f"run {shlex.join(command)}", problem)


def _asked(key: str, url: str, timeout: float) -> HookPreview:
    """A mistyped `ready` would otherwise show only once a restart had seemed to fail."""
    found = HookPreview(key, f"GET {net.origin(url)}{urlsplit(url).path}")
    try:
        probes.check(url, None, timeout, {})
    except probes.ProbeError as error:
        found.problem = str(error)
    return found


def _cannot_signal(process: ProcessId | None) -> str | None:
    if process:
        try:
            send_signal(process, 0)
        except SignalError as error:
            return f"{error} (as user {os.geteuid()})"
    return None
