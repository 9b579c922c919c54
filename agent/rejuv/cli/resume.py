from pathlib import Path

import click

from rejuv.cli._options import agent_folder, config_option


@click.command("resume")
@click.argument("targets", nargs=-1, metavar="[TARGET]...")
@config_option
def command(targets: tuple[str, ...], config: Path) -> None:
    """End a pause, and reset a tripped breaker."""
    from rejuv.daemon.protocol import Order, send

    results = send(agent_folder(config), Order("resume", targets), dict[str, str])
    for name, result in results.items():
        click.echo(f"{name}: {result}")
