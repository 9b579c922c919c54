from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

from rejuv.cli._options import json_option

if TYPE_CHECKING:
    from rejuv.config.settings import Target

_SIGNALS = ("memory", "fds", "threads")


def _pid(ctx: click.Context, parameter: click.Parameter, word: str | None) -> int | None:
    try:
        return None if word is None else int(word)
    except ValueError:
        raise click.UsageError(f"{word!r} is not a PID; put --name or --unit before it") from None


@click.command("watch")
@click.argument("pid", callback=_pid, required=False, metavar="[PID]")
@click.option("--unit", metavar="UNIT", help="Watch this systemd unit.")
@click.option("--user", is_flag=True, help="The unit is the user's own.")
@click.option("--container", metavar="NAME", help="Watch this Docker or Podman container.")
@click.option("--name", metavar="NAME", help="Watch the process with this name.")
@click.option(
    "--limit",
    "limits",
    multiple=True,
    metavar="[SIGNAL=]SIZE",
    help="A limit of memory, such as 2GiB, or fds=N or threads=N.  [default: discovered]",
)
@click.option(
    "--interval", default="1s", show_default=True, metavar="DURATION", help="Between readings."
)
@json_option
def command(
    pid: int | None,
    unit: str | None,
    user: bool,
    container: str | None,
    name: str | None,
    limits: tuple[str, ...],
    interval: str,
    as_json: bool,
) -> None:
    """Give live advice on one process, unit or container.

    It needs no configuration, restarts nothing and keeps nothing. It ends on Ctrl-C, or when the
    PID exits. Any other target is followed through its restarts.
    """
    from rejuv.config.schema import convert
    from rejuv.config.values import PositiveDuration

    selectors = {"pid": pid, "unit": unit, "container": container, "name": name}
    given = {key: value for key, value in selectors.items() if value is not None}
    if len(given) != 1:
        raise click.UsageError("give one of PID, --unit, --container and --name")
    target = _target({**given, "user": user}, limits)
    seconds = convert(interval, PositiveDuration, "--interval")

    from rejuv.daemon import watch_command
    from rejuv.sense.machine import Machine
    from rejuv.show.watching import viewer

    with viewer(as_json) as view:
        watch_command.run(
            unit or container or name or f"PID {pid}", target, seconds, Machine(), view
        )


def _target(selector: dict[str, object], limits: Sequence[str]) -> "Target":
    from msgspec.structs import replace

    from rejuv.config.schema import convert, suggestion
    from rejuv.config.settings import Signal, Target
    from rejuv.config.values import Size
    from rejuv.errors import InputError

    signals = {}
    for limit in limits:
        signal, _, size = limit.rpartition("=")
        if signal and signal not in _SIGNALS:
            raise InputError(f"--limit: no signal {signal!r}; {suggestion(signal, _SIGNALS)}")
        if not (amount := convert(size, Size, "--limit")):
            raise InputError("--limit: must be above 0")
        signals[signal or "memory"] = Signal(limit=amount)
    return replace(convert(selector, Target), signals=signals)
