"""Signals and yes-or-no questions that take a request or a command. All of these block."""

import functools
import math
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlencode, urlsplit

import msgspec

from rejuv import commands, net
from rejuv.config.settings import PromQL, Signal, Target
from rejuv.config.units import parse_size
from rejuv.sense.metrics.page import MetricError, Page, Series, only_rises
from rejuv.sense.metrics.reader import SignalReader, readers_for
from rejuv.sense.reading import Reading as Reading

_MOST_SCRAPE_BYTES = 16 << 20
_SHARED_FOR_SECONDS = 1.0
#: The name under which a fault of a target's `scrape` is reported, once for all its signals.
_PAGE = "metrics page"


class ProbeError(Exception):
    """No value this time. The message is safe to show."""


class SilenceError(ProbeError):
    """No answer at all, as opposed to a bad one."""


class ClosedError(SilenceError):
    """Nothing listens there, which is also how a graceful shutdown begins."""


class UnaskedError(ProbeError):
    """The question was never put, so this says nothing of the target."""


#: None is a gap, such as a histogram's while there are no requests.
Probe = Callable[[], Reading | None]


def probes_for(name: str, target: Target, *, since_start: bool = False) -> dict[str, Probe]:
    """With `since_start`, a histogram's first reading covers all that it has observed."""
    probes: dict[str, Probe] = {
        f"disk:{mount}": functools.partial(_disk, mount) for mount in target.filesystems
    }
    for signal_name, signal in target.signals.items():
        if not signal.enabled:
            probes.pop(signal_name, None)
        elif signal.source and not signal.scrape:
            probes[signal_name] = functools.partial(_signal, name, signal_name, signal)
    endpoints: dict[str, _Endpoint] = {}
    endpoint: _Endpoint | None
    for signal_name, reader in readers_for(target, since_start).items():
        endpoint = endpoints.setdefault(reader.url, _Endpoint(reader.url))
        endpoint.signals.add(signal_name)
        timeout = target.signals.get(signal_name, Signal()).timeout
        probes[signal_name] = functools.partial(_scraped, endpoint, signal_name, reader, timeout)
    if target.scrape and (endpoint := endpoints.get(target.scrape)):
        endpoint.signals.add(_PAGE)
        probes[_PAGE] = functools.partial(_check_page, endpoint)
    return probes


def check(
    http: str | None, command: tuple[str, ...] | None, timeout: float, variables: Mapping[str, str]
) -> None:
    """Raise ProbeError unless the URL answers with success, or the command exits with 0."""
    if http:
        _get(http, timeout, truncate=True, highest_status=399)
    elif command:
        _ask(command, timeout, variables)


def query(promql: PromQL, timeout: float, *, allow_partial: bool = False) -> list[Series]:
    """The series that an instant query gives. A partial answer is an error."""
    reply = _api(promql, "query", urlencode({"query": promql.query}).encode(), timeout)
    try:
        answer = msgspec.json.decode(reply.body)
        if answer["status"] != "success":
            raise ProbeError(f"Prometheus refused the query: {str(answer['error'])[:200]}")
        if not allow_partial and (doubt := _doubt(answer)):
            raise ProbeError(f"Prometheus answered only in part: {doubt[:200]}")
        result = answer["data"]["result"]
        if answer["data"]["resultType"] == "scalar":
            return [Series({}, float(result[1]))]
        return [Series(dict(one.get("metric", {})), float(one["value"][1])) for one in result]
    except (
        msgspec.DecodeError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
    ):
        cause = "no instant vector or scalar" if reply.ok else f"HTTP {reply.status}"
        raise ProbeError(f"{net.origin(promql.url)} answered with {cause}") from None


def _api(promql: PromQL, path: str, form: bytes | None, timeout: float) -> net.Reply:
    base = promql.url.rstrip("/").removesuffix("/api/v1/query")
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    try:
        if promql.token_file:
            headers["Authorization"] = f"Bearer {Path(promql.token_file).read_text().strip()}"
        method = "POST" if form else "GET"
        return net.request(
            f"{base}/api/v1/{path}", method=method, body=form, headers=headers, timeout=timeout
        )
    except net.HttpError as error:
        raise SilenceError(str(error)) from None
    except (OSError, UnicodeError):
        raise ProbeError(f"cannot read the token in {promql.token_file}") from None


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
    else:
        assert signal.promql
        value = _queried(name, signal.promql, signal.timeout)
    if not math.isfinite(value):
        raise ProbeError(f"its value is {value}")
    return Reading(value)


def _queried(signal: str, promql: PromQL, timeout: float) -> float:
    found = query(promql, timeout, allow_partial=True)
    if len(found) != 1:
        raise ProbeError(f"the query gives {len(found)} series, and must give one")
    # Only a query that computes nothing keeps its metric's name.
    metric = str(found[0].labels.get("__name__"))
    suspect = signal != "requests" and metric.endswith(("_total", "_sum", "_count"))
    if suspect and only_rises(metric, functools.partial(_type_of, promql, timeout)):
        raise ProbeError(f"{metric} is a counter, which only rises; query its rate")
    return found[0].value


def _type_of(promql: PromQL, timeout: float, metric: str) -> str | None:
    reply = _api(promql, f"metadata?{urlencode({'metric': metric})}", None, timeout)
    try:
        return str(msgspec.json.decode(reply.body)["data"][metric][0]["type"])
    except (msgspec.DecodeError, LookupError, TypeError, RecursionError):
        return None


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


class _Endpoint:
    """One request a sweep serves all the signals that scrape a URL."""

    def __init__(self, url: str) -> None:
        self.url = url
        self._lock = threading.Lock()
        self._answer: Page | ProbeError | None = None
        self._answered_at = -math.inf
        self._waiting: set[str] = set()
        self.signals: set[str] = set()

    def page_for(self, signal: str, timeout: float) -> Page:
        with self._lock:
            is_fresh = time.monotonic() < self._answered_at + _SHARED_FOR_SECONDS
            answer = self._answer if is_fresh and signal in self._waiting else None
            if not answer:
                try:
                    content = _get(self.url, timeout, max_bytes=_MOST_SCRAPE_BYTES)
                    answer = Page(content, urlsplit(self.url).path)
                except ProbeError as error:
                    answer = error
                self._answered_at, self._waiting = time.monotonic(), set(self.signals)
            self._waiting.discard(signal)
            self._answer = answer if self._waiting else None
        if isinstance(answer, ProbeError):
            raise answer
        return answer


def _scraped(
    endpoint: _Endpoint, name: str, reader: SignalReader, timeout: float
) -> Reading | None:
    try:
        return reader.read(endpoint.page_for(name, timeout))
    except MetricError as error:
        raise ProbeError(f"{net.origin(endpoint.url)}: {error}") from None
    except ProbeError:
        if reader.is_optional:
            return None
        raise


def _check_page(endpoint: _Endpoint) -> None:
    if not endpoint.page_for(_PAGE, Signal().timeout).is_exposition():
        raise ProbeError(f"{net.origin(endpoint.url)} gives no metrics in Prometheus's text format")


def _disk(mount: str) -> Reading:
    import psutil

    try:
        usage = psutil.disk_usage(mount)
    except OSError as error:
        raise ProbeError(f"cannot read {mount}: {error.strerror}") from None
    # Not its size: the blocks reserved for root are no use to a service.
    return Reading(float(usage.used), float(usage.used + usage.free), "the file system")
