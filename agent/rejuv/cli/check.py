from pathlib import Path
from typing import TYPE_CHECKING

import click

from rejuv.cli._options import config_option, echo_json, json_option, machine_options
from rejuv.errors import OperationError

if TYPE_CHECKING:
    from rejuv.config.settings import Settings, Target
    from rejuv.daemon.preview import TargetPreview


@click.command("check")
@config_option
@json_option
@click.option("--polkit", is_flag=True, help="Print only the polkit rule for the configured units.")
@machine_options
def command(config: Path, as_json: bool, polkit: bool, procfs: str, cgroupfs: str) -> None:
    """Validate the configuration and preview each target.

    Shows what each target resolves to, its signals and limits, and whether its hooks could run.
    Tries each etcd endpoint. No hook is run. Exits with 2 if the agent would refuse the
    configuration, and with 1 if a target, signal, hook or endpoint has a problem right now, or
    the service's polkit rule is out of date.
    """
    from rejuv.act.hooks import require_programs
    from rejuv.act.polkit import installed_rule, problem, rule
    from rejuv.config.load import load, state_dir

    settings = load(config)
    polkit_rule = rule(settings)
    if polkit:
        # The rule first, since a pipe may already have emptied the file that it is for.
        click.echo(polkit_rule or "// No target needs a rule.")
        require_programs(settings)
        return

    # Only now: every `systemctl reload rejuv` runs the above.
    from rejuv.config.units import counted
    from rejuv.daemon.preview import preview
    from rejuv.fleet.etcd_check import check_etcd
    from rejuv.sense.machine import Machine
    from rejuv.show.text import printable

    endpoints = check_etcd(settings)
    targets = preview(settings, Machine(procfs, cgroupfs), state_dir(config))
    if as_json:
        echo_json({"targets": targets, "polkit_rule": polkit_rule, "etcd": endpoints})
    else:
        for target in targets:
            lines = _lines(target, settings.targets[_table_of(target, settings)])
            click.echo("\n".join(map(printable, lines)) + "\n")
        for each in endpoints:
            verdict = f"PROBLEM: {each.problem}" if each.problem else "ready"
            click.echo(printable(f"etcd at {each.endpoint}: {verdict}"))
        if polkit_rule and installed_rule(config) is None:
            click.echo("To act on these, the agent's user needs this polkit rule (--polkit):\n")
            click.echo(f"{polkit_rule}\n")
    require_programs(settings)
    faults = []
    if unsound := [printable(target.name) for target in targets if not target.is_sound]:
        faults.append(f"there are problems with: {', '.join(unsound)}")
    if unusable := [each.endpoint for each in endpoints if each.problem]:
        faults.append(f"it cannot use etcd at {', '.join(unusable)}")
    if stale := problem(config):
        faults.append(stale[0].lower() + stale[1:])
    if faults:
        raise OperationError(f"{config} is valid, but {'; and '.join(faults)}")
    for warning in _warnings(targets, settings):
        click.echo(printable(f"rejuv: warning: {warning}"), err=True)
    if not as_json:
        click.echo(f"{config} is valid: {counted(len(targets), 'target')}.")


def _table_of(target: "TargetPreview", settings: "Settings") -> str:
    """An instance of a pattern is configured under the pattern's name."""
    return target.name if target.name in settings.targets else target.name.rpartition("/")[0]


def _warnings(targets: list["TargetPreview"], settings: "Settings") -> list[str]:
    if not settings.targets:
        return ['no target is configured; add [targets.NAME] with a selector, such as unit = "x"']
    used = {_table_of(target, settings) for target in targets}
    return [f"{name} matches nothing now" for name in settings.targets if name not in used]


def _lines(target: "TargetPreview", settings: "Target") -> list[str]:
    from rejuv.config.units import format_reading

    rows: list[tuple[str, str, str | None]] = []
    for signal in target.signals:
        shown, in_bytes = "" if signal.problem else "no value yet", settings.is_size(signal.name)
        if signal.value is not None:
            shown = format_reading(signal.name, signal.value, in_bytes)
            if signal.limit is not None:
                limit = format_reading(signal.name, signal.limit, in_bytes)
                shown += f" of {limit} ({signal.limit_source})"
        rows.append((signal.name, shown, signal.problem))
    rows += ((f"{hook.name} hook", hook.does, hook.problem) for hook in target.hooks)

    lines = [f"{target.name}: {target.resolves_to or 'not found'} ({target.mode}, {target.policy})"]
    if target.problem:
        lines.append(f"  PROBLEM: {target.problem}")
    width = max([11, *(len(label) for label, _, _ in rows)])
    for label, shown, problem in rows:
        for index, text in enumerate(filter(None, (shown, problem and f"PROBLEM: {problem}"))):
            lines.append(f"  {'' if index else label:<{width}} {text}")
    return lines
