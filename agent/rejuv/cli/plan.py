"""`rejuv plan`: solve one model from a file."""

import sys
from pathlib import Path

import click

from rejuv.cli._options import echo_json, json_option
from rejuv.errors import InputError, OperationError


@click.command()
@click.argument("file")
@json_option
@click.option(
    "--plot", type=click.Path(path_type=Path), metavar="OUT.svg", help="Draw the model's curve."
)
def command(file: str, as_json: bool, plot: Path | None) -> None:
    """Solve one rejuvenation model from a TOML or JSON file.

    The file's `model` is control-limit, two-level, dttt, transactions or redundancy; docs/models.md
    lists their keys. A FILE of - is standard input.
    """
    from rejuv.offline.plan.file import MAX_BYTES, solve
    from rejuv.offline.plan.progress import progress_on

    name = "standard input" if file == "-" else file
    try:
        with click.open_file(file, "rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    if plot:
        _check_plot(plot, Path(file))
    try:
        with progress_on(sys.stderr) as progress:
            answer = solve(data, progress, named_json=file.lower().endswith(".json"))
            text = "" if as_json else answer.text()
            drawing = answer.chart() if plot else ""
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except ArithmeticError as error:
        raise OperationError(f"{name}: {error}") from None
    if as_json:
        echo_json(answer.fields)
    else:
        click.echo(text)
    if plot:
        try:
            plot.write_text(drawing, encoding="utf-8")
        except OSError as error:
            raise OperationError(f"cannot write {plot}: {error.strerror}") from None


def _check_plot(plot: Path, file: Path) -> None:
    if plot.suffix.lower() != ".svg":
        raise InputError(f"--plot: the chart is SVG, so its name must end in .svg, got {plot}")
    if not plot.parent.is_dir():
        raise InputError(f"--plot: there is no folder {plot.parent}")
    if plot.resolve() == file.resolve():
        raise InputError("--plot: that would overwrite the plan")
