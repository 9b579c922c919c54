"""`rejuv analyze`: judge a recorded history."""

import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rejuv.cli._options import agent_folder, echo_json, json_option
from rejuv.config.units import parse_duration
from rejuv.errors import InputError, OperationError

if TYPE_CHECKING:
    from rejuv.offline.recordings.model import Hints, History

_PATH = click.Path(path_type=Path, readable=False, allow_dash=True)
_TIME_UNITS = click.Choice(["ns", "us", "ms", "s", "min", "h", "d"])
_VALUE_UNITS = click.Choice(["B", "KiB", "MiB", "GiB", "s", "ms", "us"], case_sensitive=False)


@dataclass(frozen=True)
class _Source:
    history: "History"
    title: str
    promql: tuple[str, str] | None = None


@click.command()
@click.argument("file", type=_PATH, required=False)
@click.option("--column", "columns", multiple=True, metavar="NAME", help="Judge only this series.")
@click.option("--limit", metavar="SIZE", help="Where it runs out: 2GiB, or in the column's unit.")
@click.option(
    "--falling/--rising", default=None, help="Whether less is worse. By default the name decides."
)
@click.option(
    "--falls",
    type=click.Choice(["restarts", "collections"]),
    help="What sudden falls are, where the data does not say.",
)
@click.option("--report", type=_PATH, metavar="OUT.html", help="Also write a page with charts.")
@json_option
@click.option(
    "-c",
    "--config",
    type=_PATH,
    metavar="FILE",
    help="Take costs from this configuration, and with no FILE read its agent's store.",
)
@click.option("--prometheus", metavar="URL", help="Read from this server, with --query.")
@click.option("--query", metavar="PROMQL", help="What to ask Prometheus for.")
@click.option("--since", metavar="DURATION", help="How far back to ask.  [default: 7d]")
@click.option("--step", metavar="DURATION", help="The time between the samples asked for.")
@click.option("--token-file", type=_PATH, metavar="FILE", help="Or $REJUV_PROMETHEUS_TOKEN.")
@click.option("--user", metavar="NAME", help="For basic authentication.")
@click.option("--password-file", type=_PATH, metavar="FILE", help="Or $REJUV_PROMETHEUS_PASSWORD.")
@click.option("--time-column", metavar="NAME", help="The column that says when.")
@click.option("--time-unit", type=_TIME_UNITS, help="The unit of times that are plain numbers.")
@click.option("--interval", metavar="DURATION", help="The time between rows that have no times.")
@click.option("--unit", type=_VALUE_UNITS, help="The unit of values that are plain numbers.")
@click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark.")
@click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="Of 01/02/2024.")
@click.option("--encoding", metavar="NAME", help="Such as cp1251, where it is not Unicode.")
@click.option("--lives", is_flag=True, help="Each row is the uptime of one life.")
def command(
    file: Path | None,
    limit: str | None,
    falling: bool | None,
    report: Path | None,
    as_json: bool,
    config: Path | None,
    **options: Any,
) -> None:
    """Judge a recorded history: is it aging, and what should be done?

    FILE is a table or workbook; an export of Prometheus, Grafana, CloudWatch or Zabbix; the log of
    a tool such as top, ps, sar, pidstat, jstat or docker stats; a JVM's GC log; a list of uptimes;
    the agent's state folder; or - for standard input.
    """
    from rejuv.config.load import load
    from rejuv.offline.analyze.analysis import analyze
    from rejuv.offline.analyze.text import as_text

    if report:
        _check_report(report, file, config, options["token_file"], options["password_file"])
    targets = load(config).targets if config else None
    try:
        source = _read(file, config, options)
        analysis = analyze(
            source.history,
            columns=options["columns"],
            limit=limit,
            falling=falling,
            falls=options["falls"],
            targets=targets,
            promql=source.promql,
        )
    except MemoryError:
        raise InputError(
            "there is not enough memory for this input; pick series with --column, "
            "or export a shorter range or a longer step"
        ) from None
    if as_json:
        findings = [section.finding for section in analysis.sections]
        echo_json({"version": 1, "series": findings, "notes": analysis.notes})
    else:
        encoding = sys.stdout.encoding or "utf-8"
        click.echo(as_text(analysis).encode(encoding, "backslashreplace").decode(encoding))
    if report:
        from rejuv.offline.analyze.report import as_html

        _write(report, as_html(analysis, source.title))


def _check_report(report: Path, *inputs: Path | None) -> None:
    if str(report) == "-":
        raise InputError("--report needs the name of a file")
    for path in filter(None, inputs):
        with suppress(OSError):
            if report.samefile(path):
                raise InputError(f"--report would overwrite {path}; give another name")


def _duration(options: dict[str, Any], flag: str) -> float | None:
    if options[flag] is None:
        return None
    try:
        seconds = parse_duration(options[flag])
    except ValueError as error:
        raise InputError(f"--{flag}: {error}") from None
    if not 0.001 <= seconds <= 3650 * 86400:
        raise InputError(f"--{flag} must be between 1ms and 3650d")
    return seconds


def _hints(options: dict[str, Any]) -> "Hints":
    from rejuv.offline.recordings.model import Hints

    same = ("columns", "time_column", "time_unit", "date_order", "encoding", "lives")
    return Hints(
        **{name: options[name] for name in same},
        interval=_duration(options, "interval"),
        unit=options["unit"] and options["unit"].lower(),
        decimal={"point": ".", "comma": ","}.get(options["decimal"]),
    )


def _read(file: Path | None, config: Path | None, options: dict[str, Any]) -> _Source:
    from rejuv.offline.recordings.files import read_path

    if options["prometheus"] is not None:
        if file or not options["query"]:
            raise InputError("--prometheus goes with --query, and with no FILE")
        return _fetch(options)
    for name in ("query", "since", "step", "token_file", "user", "password_file"):
        if options[name] is not None:
            raise InputError(f"--{name.replace('_', '-')} applies only with --prometheus")
    if not file and not config and sys.stdin.isatty():
        raise InputError("give a FILE, --prometheus with --query, or -c FILE for the agent's store")
    path = file or (agent_folder(config) if config else Path("-"))
    title = "standard input" if str(path) == "-" else path.name or str(path)
    return _Source(read_path(path, _hints(options)), title)


def _fetch(options: dict[str, Any]) -> _Source:
    from rejuv.offline.recordings import prometheus

    query = options["query"]
    server = prometheus.server(
        options["prometheus"], options["token_file"], options["user"], options["password_file"]
    )
    history = prometheus.fetch(
        server,
        query,
        end=time.time(),
        since=_duration(options, "since") or 7 * 86400,
        step=_duration(options, "step"),
        hints=_hints(options),
    )
    return _Source(history, f"{query} at {server.origin}", (server.origin, query))


def _write(path: Path, page: str) -> None:
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise OperationError(f"cannot write {path}: {error.strerror}") from None
    # Set apart from the target table above it, which is there to be copied.
    click.echo(f"\nWrote {path}", err=True)
