"""Options and output that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import click

from rejuv.config import DEFAULT_PATH

F = TypeVar("F", bound=Callable[..., object])

config_option = click.option(
    "-c",
    "--config",
    type=click.Path(path_type=Path, readable=False),
    default=DEFAULT_PATH,
    show_default=True,
    metavar="FILE",
    help="The configuration file.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")


def machine_options(command: F) -> F:
    for name, default in (("cgroupfs", "/sys/fs/cgroup"), ("procfs", "/proc")):
        command = click.option(
            f"--{name}",
            type=click.Path(exists=name == "procfs", file_okay=False, resolve_path=True),
            default=default,
            metavar="DIR",
            help=f"Read this in place of {default}.",
        )(command)
    return command


def agent_folder(config: Path) -> Path:
    """The state folder of the agent that runs on this configuration."""
    from rejuv.config.load import state_dir

    return state_dir(config)


def echo_json(value: object) -> None:
    import msgspec

    click.echo(msgspec.json.format(msgspec.json.encode(value)))
