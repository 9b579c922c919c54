"""Read the configuration file and its drop-ins, and check what only the daemon needs."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from msgspec.structs import replace

from rejuv.config import DEFAULT_PATH
from rejuv.config.parse import decode, parse_toml, parse_top_key
from rejuv.config.schema import BadKeyError, convert, suggestion
from rejuv.config.series import USUAL_SIGNALS
from rejuv.config.settings import Hook, Settings, Signal, Target
from rejuv.errors import InputError

SYSTEM_STATE_DIR = Path("/var/lib/rejuv")
_MAX_BYTES = 16 << 20
_NAME_RULE = "a {}'s name must be 1 to 200 printable characters"
_PROCESS_SIGNALS = (
    "memory",
    "fds",
    "threads",
    "address_space",
    "heap",
    "metaspace",
    "mappings",
    "throughput",
)
_HOST_SIGNALS = ("memory", "swap", "fds", "pids")


def load(path: Path) -> Settings:
    """The settings in `path`, with the targets of `conf.d/*.toml` beside it."""
    settings = _load_file(path, drop_in=False)
    targets = dict(settings.targets)
    sources = dict.fromkeys(targets, path)
    for drop_in in _drop_ins(path.parent / "conf.d"):
        for name, target in _load_file(drop_in, drop_in=True).targets.items():
            if name in targets:
                raise InputError(f"{drop_in}: targets.{name}: already defined in {sources[name]}")
            targets[name], sources[name] = target, drop_in
    _check_groups(targets, sources)
    return replace(settings, targets=targets)


def state_dir(path: Path) -> Path:
    """Reads that one key alone, so that a mistake elsewhere cannot cut an operator off."""
    with _blaming(path):
        folder = convert(parse_top_key(_read(path), "state_dir"), Settings).state_dir
    if folder:
        return (path.parent / os.path.expanduser(folder)).absolute()  # noqa: PTH111
    if from_systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(from_systemd.split(":")[0])
    # A shell has no $STATE_DIRECTORY, and must still find the system service.
    if path.absolute() == DEFAULT_PATH and SYSTEM_STATE_DIR.is_dir():
        return SYSTEM_STATE_DIR
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "rejuv"


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}{_way_in(path, error)}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _way_in(path: Path, error: OSError) -> str:
    if path != DEFAULT_PATH:
        return ""
    if isinstance(error, PermissionError):
        return "; use sudo, join the group rejuv, or name another file with -c"
    return "; name your configuration with -c FILE"


def _drop_ins(folder: Path) -> list[Path]:
    # Not glob, which takes a folder that it may not read for an empty one.
    with _blaming(folder), suppress(FileNotFoundError, NotADirectoryError):
        return sorted(path for path in folder.iterdir() if path.match("[!.]*.toml"))
    return []


def _read(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise InputError("larger than 16 MiB, the most that a configuration may be")
    return decode(data)


def _load_file(path: Path, *, drop_in: bool) -> Settings:
    with _blaming(path):
        table = parse_toml(_read(path))
        if drop_in and (others := [key for key in table if key != "targets"]):
            raise InputError(f"{others[0]}: a drop-in file may only add [targets.NAME] tables")
        settings = convert(table, Settings)
        for name, target in settings.targets.items():
            if not _is_name(name):
                raise InputError(f"targets: {name[:200]!r}: {_NAME_RULE.format('target')}")
            try:
                _check_target(name, target)
            except BadKeyError as error:
                place = f"targets.{name}.{error.key}".rstrip(".")
                raise InputError(f"{place}: {error}") from None
        return settings


def _is_name(name: str) -> bool:
    return name.isprintable() and 1 <= len(name) <= 200


def _check_target(name: str, target: Target) -> None:
    has_source = target.scrape or any(signal.source for signal in target.signals.values())
    if not target.selector and not has_source:
        raise BadKeyError(
            "",
            "needs a selector: unit, container, pid, pidfile, name, cmdline, cgroup or host = true",
        )
    for signal_name, signal in target.signals.items():
        _check_signal(signal_name, signal, target)
    hooks = {"warm": target.warm, "drain": target.drain, "resume": target.resume}
    for key, hook in hooks.items():
        if hook and not hook.method:
            raise BadKeyError(key, "needs one of: command, signal, http")
    for key, hook in (hooks | {"cold": target.cold}).items():
        _check_signal_hook(key, hook, target)
    if target.cold.reboot and target.cold.method not in (None, "command"):
        raise BadKeyError("cold.reboot", "goes with a command, or alone")
    if target.mode == "enforce" and not target.can_act:
        raise BadKeyError("cold", 'mode = "enforce" needs a hook: command, signal or http')
    _check_policy_has_its_signals(target)


def _check_signal(name: str, signal: Signal, target: Target) -> None:
    built_in = [*(_HOST_SIGNALS if target.host else _PROCESS_SIGNALS if target.selector else ())]
    built_in += [f"disk:{mount}" for mount in target.filesystems]
    built_in += ["worker_memory"] if target.workers else []
    built_in += [one for one in USUAL_SIGNALS if target.scrape and one not in built_in]
    if signal.scrape and not signal.scrape.metric and name not in USUAL_SIGNALS:
        cause = f"this key is required, except for {', '.join(USUAL_SIGNALS)}"
        raise BadKeyError(f"signals.{name}.scrape.metric", cause)
    if not _is_name(name):
        raise BadKeyError("signals", _NAME_RULE.format("signal"))
    if signal.enabled and not signal.source and name not in built_in:
        hint = f" (for a built-in signal, {suggestion(name, built_in)})" if built_in else ""
        raise BadKeyError(f"signals.{name}", f"needs one of: http, command, scrape, promql{hint}")


def _check_signal_hook(key: str, hook: Hook | None, target: Target) -> None:
    if hook and hook.signal:
        if target.selector in (None, "host"):
            raise BadKeyError(f"{key}.signal", "this target has no process to signal")
        if target.pid == 1:
            raise BadKeyError(f"{key}.signal", "PID 1 is never signalled")


def _check_policy_has_its_signals(target: Target) -> None:
    has = {name for name, signal in target.signals.items() if signal.enabled}
    has |= {"latency", "requests"} - target.signals.keys() if target.scrape else set()
    if target.policy == "two-level" and not has & {"latency", "throughput"}:
        raise BadKeyError("policy", '"two-level" needs a latency or throughput signal')
    if target.policy == "transactions" and not has >= {"requests", "in_flight", "latency"}:
        raise BadKeyError("policy", '"transactions" needs requests, in_flight and latency signals')


def _check_groups(targets: dict[str, Target], sources: dict[str, Path]) -> None:
    first: dict[str, str] = {}
    for name, target in targets.items():
        other = first.setdefault(target.group, name) if target.group else name
        if targets[other].max_down != target.max_down:
            raise InputError(
                f"{sources[name]}: targets.{name}.max_down: is {target.max_down}, but "
                f"targets.{other} in the same group has {targets[other].max_down}"
            )
