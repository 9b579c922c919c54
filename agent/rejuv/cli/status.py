import atexit
import gc
from pathlib import Path

import click

from rejuv.cli._options import agent_folder, config_option, echo_json, json_option
from rejuv.config import DEFAULT_PATH


@click.command("status")
@click.argument("targets", nargs=-1, metavar="[TARGET]...")
@click.option("-a", "--all", "every_row", is_flag=True, help="List the quiet targets too.")
@config_option
@json_option
def command(targets: tuple[str, ...], every_row: bool, config: Path, as_json: bool) -> None:
    """Show what the running agent sees and means to do.

    The most urgent target comes first, and those with nothing to report share one line.
    Name targets to see their signals too.
    """
    # Collecting, now and at exit, would take a sixth of this short run.
    gc.disable()
    atexit.register(gc.freeze)
    from rejuv.daemon.protocol import Order, send
    from rejuv.show import layout, terminal
    from rejuv.show.status import AgentStatus

    order = Order("status", tuple(dict.fromkeys(targets)))
    status = send(agent_folder(config), order, AgentStatus)
    if as_json:
        echo_json(status)
    else:
        width = layout.line_width()
        layout.echo(terminal.status(status, width, with_signals=bool(targets), every_row=every_row))
    if stale := _polkit_problem(config):
        lines = layout.labelled("warning", stale, "warn", layout.line_width())
        layout.echo(["", *lines], err=as_json)


def _polkit_problem(config: Path) -> str | None:
    """The agent's own user may not read the rule, so the agent cannot tell."""
    if config.absolute() != DEFAULT_PATH:
        return None
    from rejuv.act.polkit import problem

    return problem(config)
