"""A target table to paste into the configuration."""

import re

from rejuv.config.units import format_duration
from rejuv.offline import toml
from rejuv.offline.analyze.subject import Subject

_READ_BY_THE_AGENT = ("memory", "fds", "threads", "address_space")


def _header(owner: str) -> tuple[str, list[str]]:
    name = "-".join(re.findall(r"[A-Za-z0-9_]+", owner))[:40].strip("-") or "app"
    selector = f'unit = "{name}.service"  # yours; or pid, pidfile, name, cmdline or cgroup'
    return name, [f"[targets.{name}]", selector]


def for_series(subject: Subject, promql: tuple[str, str] | None) -> str:
    """`promql` is the server and the query that the series came from."""
    name, lines = _header(subject.series.owner)
    lines += ['policy = "auto"', 'mode = "advise"  # "enforce" lets it restart']
    keys = []
    # A tool that is known to show a JVM's heap shows what the agent would read.
    built_in = subject.signal in _READ_BY_THE_AGENT or (
        subject.series.role and subject.signal == "heap"
    )
    queried = promql and not built_in
    # The agent discovers a limit afresh, and one that is written down would go stale.
    discovered = subject.series.limit, subject.series.capacity if built_in else None
    if subject.limit is not None and subject.limit not in discovered:
        # The agent will get the query's own numbers, whatever unit they are in.
        scale = subject.series.unit.scale if queried else 1
        written = _limit(subject, subject.limit) if scale == 1 else f"{subject.limit / scale:.15g}"
        keys.append(f"limit = {written}")
    if subject.falling and not subject.is_performance:
        keys.append("falling = true")
    if not built_in:
        if promql:
            keys.append("promql = {{ url = {}, query = {} }}".format(*map(toml.inline, promql)))
        else:
            unit = {"size": " in bytes", "duration": " in seconds"}.get(
                subject.series.unit.quantity
            )
            command = f'command = ["/usr/local/bin/read-{subject.signal}"]'
            keys.append(f"{command}  # yours: it prints the value{unit or ''}")
    if keys:
        lines += ["", f"[targets.{name}.signals.{subject.signal}]", *keys]
    return "\n".join(lines) + "\n"


def for_lives(owner: str, period: float | None) -> str:
    _, lines = _header(owner)
    if period is None:
        lines.append('policy = "auto"')
    else:
        lines.append('policy = "periodic"  # "auto" learns the period, from failures of its own')
        lines.append(f'period = "{format_duration(min(max(period, 0.001), 3e9))}"')
    return "\n".join([*lines, 'mode = "advise"  # "enforce" lets it restart', ""])


def _limit(subject: Subject, limit: float) -> str:
    if subject.series.unit.quantity == "size" and limit:
        for power, suffix in ((3, "GiB"), (2, "MiB"), (1, "KiB")):
            if limit % 1024**power == 0:
                return f'"{limit / 1024**power:.0f}{suffix}"'
    return f"{limit:.15g}"
