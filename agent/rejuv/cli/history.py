from pathlib import Path

import click

from rejuv.cli._options import agent_folder, config_option, echo_json, json_option


@click.command("history")
@click.argument("targets", nargs=-1, metavar="[TARGET]...")
@click.option("--since", metavar="DURATION", help="Only this far back, such as 7d.")
@click.option("-n", "--last", type=click.IntRange(min=1), metavar="N", help="Only the last N.")
@config_option
@json_option
def command(
    targets: tuple[str, ...], since: str | None, last: int | None, config: Path, as_json: bool
) -> None:
    """List past lives, advice and actions, oldest first.

    It reads the store, so the agent need not be running.
    """
    import time

    from rejuv.config.names import resolve
    from rejuv.config.schema import convert
    from rejuv.config.values import PositiveDuration
    from rejuv.show import layout, terminal
    from rejuv.show.timeline import Event, timeline
    from rejuv.store.reader import reading
    from rejuv.store.records import Action, Advice, Life

    earliest = 0 if since is None else time.time() - convert(since, PositiveDuration, "--since")
    events: list[Event] = []
    with reading(agent_folder(config)) as store:
        known = store.last_saved()
        # A target at a time, since the agent cannot write during a read.
        for name in dict.fromkeys(resolve(one, known) for one in targets or known):
            lives, advice = store.read(Life, name), store.read(Advice, name)
            own = timeline(lives, advice, store.read(Action, name))[-(last or 0) :]
            events += (event for event in own if event.at >= earliest)
    events = sorted(events, key=lambda event: event.at)[-(last or 0) :]
    if as_json:
        echo_json({"events": events})
    else:
        layout.echo(terminal.history(events, layout.line_width()))
