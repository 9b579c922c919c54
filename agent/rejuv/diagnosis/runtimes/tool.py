"""What the runtimes' modules share."""

from collections import defaultdict
from collections.abc import Sequence

from rejuv import commands
from rejuv.diagnosis.evidence import Deadline, Source, Tally

MOST_OUTPUT = 16 << 20
Tallies = defaultdict[Source, Tally]


class ToolError(Exception):
    """The runtime was not asked, or gave no answer. The message says why."""


def output_of(command: Sequence[str], deadline: Deadline) -> str:
    deadline.check()
    try:
        result = commands.ask(command, round(deadline.left, 2), max_bytes=MOST_OUTPUT)
    except commands.CommandError as error:
        raise ToolError(str(error)) from None
    if result.status:
        raise ToolError(f"{command[0]} ended with {commands.Result(result.status, '').describe()}")
    return result.output
