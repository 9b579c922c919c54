"""The command line: one thin module a command, each with a click command named `command`.

A module imports what is heavy inside its command, so that `--help` stays quick.
"""

import importlib
import os
import pkgutil
from typing import Any

import click

from rejuv._version import VERSION
from rejuv.errors import InputError, OperationError
from rejuv.show.text import printable


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        names = (module.name for module in pkgutil.iter_modules(__path__))
        return sorted(name for name in names if not name.startswith("_"))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"{__name__}.{cmd_name}").command
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, known = args[0], self.list_commands(ctx)
        if name not in known and not name.startswith("-") and not ctx.resilient_parsing:
            from rejuv.config.schema import suggestion

            reload = "send the agent SIGHUP, or run `systemctl reload rejuv`"
            ctx.fail(
                f"no command {name!r}; {reload if name == 'reload' else suggestion(name, known)}"
            )
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (InputError, OperationError) as error:
            click.echo("\n".join(map(printable, f"rejuv: {error}".split("\n"))), err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, message="rejuv %(version)s")
def rejuv() -> None:
    """Restart aging services at the cheapest safe moment."""


def main() -> None:
    # Our matrices are small, and OpenBLAS would start a thread for every core.
    # putenv leaves os.environ alone, so a service that a hook starts does not inherit this.
    if "OPENBLAS_NUM_THREADS" not in os.environ:
        os.putenv("OPENBLAS_NUM_THREADS", "1")
    rejuv(prog_name="rejuv")
