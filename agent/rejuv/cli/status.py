from pathlib import Path

import click

from rejuv.cli._options import agent_folder, config_option, echo_json, json_option


@click.command("status")
@click.argument("targets", nargs=-1, metavar="[TARGET]...")
@config_option
@json_option
def command(targets: tuple[str, ...], config: Path, as_json: bool) -> None:
    """Show what the running agent sees and means to do."""
    from rejuv.daemon.protocol import Order, send
    from rejuv.show.status import AgentStatus
    from rejuv.show.text import printable

    status = send(agent_folder(config), Order("status", targets), AgentStatus)
    if as_json:
        echo_json(status)
        return
    for target in status.targets:
        click.echo(printable(f"{target.name}: {target.state} ({target.mode}), {target.detail}"))
        if target.due:
            label = "advice" if target.mode == "advise" else "due"
            click.echo(printable(f"  {label}: {target.due.kind}: {target.due.reason}"))
