from pathlib import Path

import click

from rejuv.cli._options import agent_folder, config_option


@click.command("now")
@click.argument("target")
@click.option("--warm", is_flag=True, help="A warm rejuvenation, not a cold one.")
@click.option("--force", is_flag=True, help="Also override the cooldown and the breaker.")
@config_option
def command(target: str, warm: bool, force: bool, config: Path) -> None:
    """Begin a rejuvenation at once, even outside its window.

    Every other gate applies, so a target in advise mode is refused.
    """
    from rejuv.daemon.protocol import Order, send

    order = Order("now", (target,), kind="warm" if warm else "cold", force=force)
    send(agent_folder(config), order, type(None))
    click.echo(f"{target}: {order.kind} rejuvenation begun; `rejuv history` will show its outcome")
