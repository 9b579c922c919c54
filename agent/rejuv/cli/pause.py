from pathlib import Path

import click

from rejuv.cli._options import agent_folder, config_option


@click.command("pause")
@click.argument("targets", nargs=-1, metavar="[TARGET]...")
@click.option("--for", "span", metavar="DURATION", help="Resume by itself after this long.")
@config_option
def command(targets: tuple[str, ...], span: str | None, config: Path) -> None:
    """Take no action on these targets, or on any.

    They are still watched. The pause outlasts a restart of the agent, and never cuts an
    earlier one short.
    """
    from rejuv.config.schema import convert
    from rejuv.config.values import PositiveDuration
    from rejuv.daemon.protocol import Order, send

    seconds = None if span is None else convert(span, PositiveDuration, "--for")
    results = send(agent_folder(config), Order("pause", targets, seconds), dict[str, str])
    for name, result in results.items():
        click.echo(f"{name}: {result}")
