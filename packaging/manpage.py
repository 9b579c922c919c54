"""Print rejuv(1) from the commands' own help: python manpage.py UNIX_TIME"""

import inspect
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import click

from rejuv._version import VERSION
from rejuv.cli import rejuv


def roff(text: str) -> str:
    """Text that stays text, whatever it holds or begins with."""
    escaped = text.replace("\\", r"\e").replace("-", r"\-").replace("`", r"\(ga")
    spelled = "".join(c if c.isascii() else rf"\[u{ord(c):04X}]" for c in escaped)
    return "\n".join(rf"\&{line}" for line in spelled.split("\n"))


def section(context: click.Context) -> Iterator[str]:
    command = context.command
    yield f".SS\n{roff(' '.join([context.command_path, *command.collect_usage_pieces(context)]))}"
    for paragraph in inspect.cleandoc(command.help or "").split("\n\n"):
        # click's mark for a paragraph that keeps its lines.
        if paragraph.startswith("\b\n"):
            yield f".PP\n.nf\n{roff(paragraph[2:])}\n.fi"
        else:
            yield f".PP\n{roff(paragraph)}"
    for parameter in command.params:
        if record := parameter.get_help_record(context):
            yield f".TP\n.B {roff(record[0])}\n{roff(record[1])}"


def main() -> None:
    root = click.Context(rejuv, info_name="rejuv")
    commands: list[str] = []
    for name in rejuv.list_commands(root):
        if (command := rejuv.get_command(root, name)) and not command.hidden:
            commands += section(click.Context(command, root, name))
    template = Path(__file__).with_name("rejuv.1.in").read_text(encoding="utf-8")
    date = time.strftime("%Y-%m-%d", time.gmtime(int(sys.argv[1])))
    print(template.format(date=date, version=VERSION, commands="\n".join(commands)), end="")


if __name__ == "__main__":
    main()
