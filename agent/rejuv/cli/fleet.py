from pathlib import Path

import click
from click.core import ParameterSource

from rejuv.cli._options import agent_folder, config_option, echo_json, json_option


@click.group("fleet", invoke_without_command=True)
@config_option
@json_option
@click.pass_context
def command(context: click.Context, config: Path, as_json: bool) -> None:
    """Show each group's members, who is out, the queue and its availability."""
    if context.invoked_subcommand:
        # So that the options mean the same before the subcommand as after it.
        given = context.get_parameter_source("config") is not ParameterSource.DEFAULT
        defaults = {"as_json": as_json} | ({"config": config} if given else {})
        context.default_map = {context.invoked_subcommand: defaults}
        return
    from rejuv.daemon.protocol import Order, send
    from rejuv.fleet.status import GroupStatus
    from rejuv.show.fleet import lines

    groups = send(agent_folder(config), Order("fleet"), tuple[GroupStatus, ...])
    if as_json:
        echo_json({"groups": groups})
    else:
        click.echo("\n".join(lines(groups)))


@command.command("release")
@click.argument("group", required=False)
@click.argument("member", required=False)
@config_option
@json_option
def release(group: str | None, member: str | None, config: Path, as_json: bool) -> None:
    """Let a group go on without a replica that has not come back.

    With no MEMBER, this frees every slot whose holder's agent has gone. A MEMBER whose agent
    still runs stops counting as out until it has served again.
    """
    from rejuv.daemon.protocol import Order, send
    from rejuv.fleet.status import Released
    from rejuv.show.text import printable

    words = tuple(word for word in (group, member) if word is not None)
    released = send(agent_folder(config), Order("release", words), tuple[Released, ...])
    if as_json:
        echo_json({"released": released})
        return
    for one in released:
        click.echo(printable(f"{one.group}: {one.member} no longer counts as out"))
    if not released:
        click.echo("Nothing was released. To release a replica whose agent still runs, name it.")
