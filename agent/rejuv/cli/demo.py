import click

from rejuv.cli._options import echo_json, json_option
from rejuv.errors import OperationError


@click.command("demo")
@json_option
def command(as_json: bool) -> None:
    """Start a leaking service and rejuvenate it three times.

    It takes under a minute, needs no privilege, and leaves nothing behind.
    """
    import logging
    import textwrap

    from rejuv.config.units import format_duration, format_size
    from rejuv.daemon.demo.run import REJUVENATIONS, run

    def say(text: str) -> None:
        if not as_json:
            lines = (textwrap.fill(line, 80, subsequent_indent="    ") for line in text.split("\n"))
            click.echo("\n".join(lines))

    logging.basicConfig(level=logging.ERROR, format="rejuv: %(message)s")
    summary = run(say)
    if as_json:
        echo_json(summary)
    say(f"{'Life':<6}{'Lasted':<9}{'Peak':<11}{'Of limit':<10}{'Policy':<15}{'Down':<9}Outcome")
    for number, life in enumerate(summary.rejuvenations, 1):
        say(
            f"{number:<6}{format_duration(life.age_seconds):<9}{format_size(life.peak_bytes):<11}"
            f"{life.peak_bytes / summary.limit_bytes:<10.0%}{life.policy:<15}"
            f"{format_duration(life.downtime_seconds):<9}{life.outcome or 'unfinished'}"
        )
    made = sum(life.outcome == "success" for life in summary.rejuvenations)
    say(f"\n{made} rejuvenations, {summary.failures} failures.")
    if made < REJUVENATIONS:
        raise OperationError(f"the demo ended after {made} of {REJUVENATIONS} rejuvenations")
    say("Next: `rejuv watch PID` on a service of yours, or `rejuv analyze` on its history.")
