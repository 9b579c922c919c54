from pathlib import Path

import click

from rejuv.cli._options import agent_folder, config_option, echo_json, json_option


@click.command("explain")
@click.argument("target")
@config_option
@json_option
def command(target: str, config: Path, as_json: bool) -> None:
    """Say what is aging, what will be done, and what that saves.

    The signals and models follow. In advise mode it also keeps score: which real failures the
    advice came before.
    """
    from msgspec.structs import asdict

    from rejuv.daemon.protocol import Order, send
    from rejuv.errors import InputError, OperationError
    from rejuv.show import layout, terminal
    from rejuv.show.score import score
    from rejuv.show.status import AgentStatus
    from rejuv.store.reader import reading
    from rejuv.store.records import Life

    folder = agent_folder(config)
    status, *others = send(folder, Order("status", (target,)), AgentStatus).targets
    if others:
        raise InputError(f"name one instance of {target}, such as {status.name}")
    kept = None
    if status.mode == "advise":
        try:
            with reading(folder) as database:
                kept = score(database.read(Life, status.name))
        except OperationError as error:
            click.echo(f"rejuv: no score: {error}", err=True)
    if as_json:
        echo_json(asdict(status) | {"score": kept})
        return
    width = layout.line_width()
    scorecard = terminal.scorecard(kept, width) if kept else ()
    layout.echo([*terminal.explanation(status, width), *scorecard])
