"""The polkit rule that lets the agent's user run its configured hooks, and nothing else."""

import contextlib
import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePath

from rejuv.act import hooks
from rejuv.config import DEFAULT_PATH
from rejuv.config.load import load
from rejuv.config.settings import Settings
from rejuv.errors import InputError
from rejuv.sense.systemd.manager import SystemdError, manager
from rejuv.sense.systemd.names import full_name, is_pattern

RULE_FILE = Path("/etc/polkit-1/rules.d/50-rejuv.rules")

#: From systemctl's verbs to those that systemd shows to polkit.
_VERBS = {
    **{verb: verb for verb in ("start", "stop", "reload", "restart", "kill", "reset-failed")},
    **dict.fromkeys(("try-restart", "condrestart"), "try-restart"),
    "reload-or-restart": "reload-or-restart",
    **dict.fromkeys(
        ("try-reload-or-restart", "reload-or-try-restart", "force-reload"), "reload-or-try-restart"
    ),
}
_TAKES_A_VALUE = re.compile(
    r"-[a-z]*s|--(signal|kill-whom?|kill-value|job-mode|message|check-inhibitors|when)"
)
_ANOTHER_MANAGER = re.compile(r"--user|-[HM].*|--(host|machine)(=.*)?")
_REBOOT_ACTIONS = [
    "org.freedesktop.login1.reboot",
    "org.freedesktop.login1.reboot-multiple-sessions",
]

_HEAD = """\
// From `rejuv check --polkit`. It belongs in /etc/polkit-1/rules.d/50-rejuv.rules.
polkit.addRule(function (action, subject) {
    if (subject.user !== "rejuv") return polkit.Result.NOT_HANDLED;
"""
_UNITS = """\
    if (action.id === "org.freedesktop.systemd1.manage-units") {{
        var unit = action.lookup("unit") || "", verb = action.lookup("verb");
{}    }}
"""
_ALLOW_UNIT = """\
        if ({} && {}.indexOf(verb) >= 0)
            return polkit.Result.YES;
"""
_ALLOW_ACTION = """\
    if (action.id === {}) return polkit.Result.YES;
"""
_TAIL = """\
    return polkit.Result.NOT_HANDLED;
});"""


def rule(settings: Settings) -> str | None:
    """None if no target in enforce mode asks anything of the system's service manager."""
    verbs: dict[str, set[str]] = {}
    reboots = False
    for verb, *units in filter(None, map(_operands, _commands(settings))):
        reboots |= verb == "reboot"
        for unit in units if verb in _VERBS else ():
            verbs.setdefault(full_name(unit), set()).add(_VERBS[verb])
    if not (verbs or reboots):
        return None
    grants = "".join(
        _ALLOW_UNIT.format(_test_for(unit), json.dumps(sorted(verbs[written])))
        for written, unit in sorted(_true_names(list(verbs)).items())
    )
    actions = "".join(_ALLOW_ACTION.format(json.dumps(action)) for action in _REBOOT_ACTIONS)
    return _HEAD + (_UNITS.format(grants) if grants else "") + actions * reboots + _TAIL


def installed_rule(config: Path) -> str | None:
    """The system service's, if this is its configuration and the file may be read."""
    if config.absolute() != DEFAULT_PATH:
        return None
    try:
        return RULE_FILE.read_text(encoding="utf-8", errors="replace").strip()
    except FileNotFoundError:
        return ""
    except OSError:
        return None


def problem(config: Path) -> str | None:
    """How the installed rule fails this configuration. Only root can tell."""
    if (installed := installed_rule(config)) is None:
        return None
    try:
        needed = rule(load(config))
    except InputError:
        return None
    if needed and not RULE_FILE.parent.is_dir():
        return (
            "polkit is not installed, so the agent may not restart units. "
            "Install it (Debian: polkitd), and run: sudo systemctl reload rejuv"
        )
    if needed and needed != installed:
        fault = "is stale, so restarts may be refused"
    elif not needed and _HEAD in installed:
        fault = "is stale, and allows restarts that no target needs"
    else:
        return None
    return f"The polkit rule in {RULE_FILE} {fault}. To renew it, run: sudo systemctl reload rejuv"


def _commands(settings: Settings) -> Iterator[Sequence[str]]:
    for target in settings.targets.values():
        if settings.mode_of(target) == "enforce":
            possible = [*hooks.configured(target).values(), hooks.cold_hook(target, is_down=True)]
            yield from (hook.command for hook in possible if hook.command)
            if target.cold.reboot:
                yield "systemctl", "reboot"


def _operands(command: Sequence[str]) -> list[str]:
    """The verb and its units, if this is a systemctl command for this host's system manager."""
    if PurePath(command[0]).name != "systemctl":
        return []
    operands: list[str] = []
    words = iter(command[1:])
    for word in words:
        if word == "--":
            operands += words
        elif _ANOTHER_MANAGER.fullmatch(word):
            return []
        elif _TAKES_A_VALUE.fullmatch(word):
            next(words, None)
        elif not word.startswith("-"):
            operands.append(word)
    return operands


def _true_names(units: list[str]) -> dict[str, str]:
    """polkit is shown a unit's own name, never the alias that was used."""
    names = {unit: unit for unit in units}
    if plain := [unit for unit in units if not is_pattern(unit)]:
        with contextlib.suppress(SystemdError):
            names |= manager(False).true_names(plain)
    return names


def _test_for(unit: str) -> str:
    if not is_pattern(unit):
        return f"unit === {json.dumps(unit)}"
    expression = re.sub(r"\[(!?)(\]?[^\]]*)\]|.", _translate, unit, flags=re.DOTALL)
    return f"new RegExp({json.dumps(f'^{expression}$')}).test(unit)"


def _translate(part: re.Match[str]) -> str:
    """One piece of a pattern as JavaScript, which does not read what fnmatch.translate writes."""
    if part[2]:
        members = re.sub(r"[\\\[\]^]", r"\\\g<0>", part[2])
        return f"[{'^' * len(part[1])}{members}]"
    return {"*": ".*", "?": "."}.get(part[0]) or re.sub(r"[\\^$.|+()\[\]{}]", r"\\\g<0>", part[0])
