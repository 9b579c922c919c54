"""Signals and yes-or-no questions that take a request or a command. All of these block."""

import functools
import math
import re
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlencode

import msgspec
import psutil

from rejuv import commands, net
from rejuv.config.settings import PromQL, Scrape, Signal, Target
from rejuv.config.units import parse_size

_MOST_SCRAPE_BYTES = 16 << 20
_MOST_SERIES = 10_000


class ProbeError(Exception):
    """No value this time. The message is safe to show."""


class SilenceError(ProbeError):
    """No answer at all, as opposed to a bad one."""


class ClosedError(SilenceError):
    """Nothing listens there, which is also how a graceful shutdown begins."""


class UnaskedError(ProbeError):
    """The question was never put, so this says nothing of the target."""


class Reading(NamedTuple):
    value: float
    limit: float | None = None


Probe = Callable[[], Reading]


def probes_for(name: str, target: Target) -> dict[str, Probe]:
    probes: dict[str, Probe] = {
        f"disk:{mount}": functools.partial(_disk, mount) for mount in target.filesystems
    }
    for signal_name, signal in target.signals.items():
        if not signal.enabled:
            probes.pop(signal_name, None)
        elif signal.source:
            probes[signal_name] = functools.partial(_signal, name, signal_name, signal)
    return probes


def check(
    http: str | None, command: tuple[str, ...] | None, timeout: float, variables: Mapping[str, str]
) -> None:
    """Raise ProbeError unless the URL answers with success, or the command exits with 0."""
    if http:
        _get(http, timeout, truncate=True, highest_status=399)
    elif command:
        _ask(command, timeout, variables)


def query(promql: PromQL, timeout: float, *, allow_partial: bool = False) -> list[float]:
    """The value of each series that an instant query gives. A partial answer is an error."""
    base = promql.url.rstrip("/").removesuffix("/api/v1/query")
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    try:
        if promql.token_file:
            headers["Authorization"] = f"Bearer {Path(promql.token_file).read_text().strip()}"
        body = urlencode({"query": promql.query}).encode()
        reply = net.request(
            f"{base}/api/v1/query", method="POST", body=body, headers=headers, timeout=timeout
        )
    except net.HttpError as error:
        raise SilenceError(str(error)) from None
    except (OSError, UnicodeError):
        raise ProbeError(f"cannot read the token in {promql.token_file}") from None
    try:
        answer = msgspec.json.decode(reply.body)
        if answer["status"] != "success":
            raise ProbeError(f"Prometheus refused the query: {str(answer['error'])[:200]}")
        if not allow_partial and (doubt := _doubt(answer)):
            raise ProbeError(f"Prometheus answered only in part: {doubt[:200]}")
        result = answer["data"]["result"]
        if answer["data"]["resultType"] == "scalar":
            return [float(result[1])]
        return [float(series["value"][1]) for series in result]
    except (msgspec.DecodeError, ValueError, LookupError, TypeError, RecursionError):
        cause = "no instant vector or scalar" if reply.ok else f"HTTP {reply.status}"
        raise ProbeError(f"{net.origin(promql.url)} answered with {cause}") from None


def _doubt(answer: dict[str, Any]) -> str | None:
    if answer.get("isPartial"):
        return "a storage node did not answer"
    # Some releases put remarks on a query's style among the warnings.
    warnings = map(str, answer.get("warnings") or ())
    return next((text for text in warnings if not text.startswith("PromQL info:")), None)


def _signal(target: str, name: str, signal: Signal) -> Reading:
    if signal.http and name == "latency":
        begun = time.perf_counter()
        _get(signal.http, signal.timeout, truncate=True, highest_status=399)
        value = time.perf_counter() - begun
    elif signal.http:
        value = _number(_get(signal.http, signal.timeout).decode(errors="replace"))
    elif signal.command:
        variables = {"REJUV_TARGET": target, "REJUV_SIGNAL": name}
        value = _number(_ask(signal.command, signal.timeout, variables))
    elif signal.scrape:
        value = _scrape(signal.scrape, signal.timeout)
    else:
        assert signal.promql
        values = query(signal.promql, signal.timeout, allow_partial=True)
        if len(values) != 1:
            raise ProbeError(f"the query gives {len(values)} series, and must give one")
        value = values[0]
    if not math.isfinite(value):
        raise ProbeError(f"its value is {value}")
    return Reading(value)


def _get(
    url: str,
    timeout: float,
    *,
    truncate: bool = False,
    highest_status: int = 299,
    max_bytes: int = 1 << 16,
) -> bytes:
    try:
        reply = net.request(url, timeout=timeout, truncate=truncate, max_bytes=max_bytes)
    except net.UnsentError as error:
        raise UnaskedError(str(error)) from None
    except net.RefusedError as error:
        raise ClosedError(str(error)) from None
    except net.HttpError as error:
        raise SilenceError(str(error)) from None
    if not 200 <= reply.status <= highest_status:
        raise ProbeError(f"{net.origin(url)} answered with HTTP {reply.status}")
    return reply.body


def _ask(command: tuple[str, ...], timeout: float, variables: Mapping[str, str]) -> str:
    try:
        result = commands.ask(command, timeout, variables)
    except commands.StartError as error:
        raise UnaskedError(str(error)) from None
    except commands.CommandError as error:
        raise SilenceError(str(error)) from None
    if result.status:
        raise ProbeError(f"{command[0]} ended with {result.describe()}")
    return result.output


def _number(text: str) -> float:
    text = text.removeprefix("\ufeff").strip()
    for parse in (float, parse_size):
        try:
            return parse(text)
        except ValueError:
            continue
    raise ProbeError(f"expected one number, got {text[:40]!r}")


def _scrape(scrape: Scrape, timeout: float) -> float:
    page = _get(scrape.url, timeout, max_bytes=_MOST_SCRAPE_BYTES)
    return sum_series(page, scrape)


def sum_series(page: bytes, scrape: Scrape) -> float:
    """The sum of the metric's series that carry the wanted labels."""
    # Imported here, since it adds nearly 3 MiB to an agent that may scrape nothing.
    from prometheus_client.parser import text_string_to_metric_families

    # The full parser is slow, so it sees only the lines that matter.
    pattern = re.compile(rb"^%b[{ \t].{0,8192}" % re.escape(scrape.metric.encode()), re.MULTILINE)
    values = []
    for count, line in enumerate(pattern.finditer(page)):
        if count == _MOST_SERIES:
            raise ProbeError(f"{scrape.metric} has more than {_MOST_SERIES:,} series")
        try:
            (family,) = text_string_to_metric_families(line[0].decode().strip() + "\n")
        except (ValueError, IndexError):
            raise ProbeError(f"a line of {scrape.metric} is malformed") from None
        values += [s.value for s in family.samples if scrape.labels.items() <= s.labels.items()]
    if not values:
        raise ProbeError(f"{net.origin(scrape.url)} has no such series of {scrape.metric}")
    return float(sum(values))


def _disk(mount: str) -> Reading:
    try:
        usage = psutil.disk_usage(mount)
    except OSError as error:
        raise ProbeError(f"cannot read {mount}: {error.strerror}") from None
    # Not its size: the blocks reserved for root are no use to a service.
    return Reading(float(usage.used), float(usage.used + usage.free))
