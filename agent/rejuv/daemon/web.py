"""The read-only HTTP routes."""

import contextlib
import functools
import logging
import re
import socket
import zlib
from collections.abc import Iterable
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from rejuv.daemon.agent import Agent
from rejuv.daemon.server import Service
from rejuv.errors import InputError, OperationError
from rejuv.show import metrics

log = logging.getLogger(__name__)

#: Well within the ten seconds after which Prometheus gives up on a scrape.
_STALLED_AFTER = 5.0
_ACCEPTS_GZIP = re.compile(rb"\naccept-encoding:[^\n]*\bgzip\b(?! *; *q=0(?![.\d]*[1-9]))", re.I)
_SEND_BUFFER = 128 << 10
_GZIP = zlib.MAX_WBITS | 16


class _Reply(NamedTuple):
    status: HTTPStatus
    body: Iterable[bytes]
    content_type: str = "text/plain; charset=utf-8"
    policy: str = "default-src 'none'"


def listen(agent: Agent, host: str, port: int) -> tuple[socket.socket, Service]:
    family, shown = (socket.AF_INET6, f"[{host}]") if ":" in host else (socket.AF_INET, host)
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise OperationError(f"listen: cannot listen on {shown}:{port}: {cause}") from None
    # Else the kernel would hold megabytes for each slow client, and charge them to our cgroup.
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
    agent.listening = f"{shown}:{listener.getsockname()[1]}"
    return listener, Service("web", b"\r\n\r\n", lambda request: _answer(agent, request), threads=1)


def _answer(agent: Agent, request: bytes) -> bytes:
    try:
        return _encode(_route(agent, request), request)
    except TimeoutError:
        refusal = _plain(HTTPStatus.SERVICE_UNAVAILABLE, "The agent is stalled: see its log.")
    except InputError as error:
        refusal = _plain(HTTPStatus.NOT_FOUND, f"Not found: {error}")
    except Exception:
        log.exception("internal error in answering an HTTP request")
        refusal = _plain(HTTPStatus.INTERNAL_SERVER_ERROR, "Internal error: see the agent's log.")
    return _encode(refusal, request)


def _plain(status: HTTPStatus, text: str) -> _Reply:
    return _Reply(status, [f"{text}\n".encode(errors="replace")])


def _encode(reply: _Reply, request: bytes) -> bytes:
    headers = {
        "Content-Type": reply.content_type,
        "Content-Security-Policy": reply.policy,
        "X-Content-Type-Options": "nosniff",
        "Cache-Control": "no-store",
        "Allow": "GET, HEAD",
        "Connection": "close",
    }
    if _ACCEPTS_GZIP.search(request):
        packer = zlib.compressobj(1, wbits=_GZIP)
        body = [*map(packer.compress, reply.body), packer.flush()]
        headers["Content-Encoding"] = "gzip"
    else:
        body = list(reply.body)
    headers["Content-Length"] = str(sum(map(len, body)))
    lines = [f"HTTP/1.1 {reply.status.value} {reply.status.phrase}"]
    lines += [f"{name}: {value}" for name, value in headers.items()]
    head = "\r\n".join([*lines, "", ""]).encode()
    return head if request.startswith(b"HEAD ") else b"".join([head, *body])


def _route(agent: Agent, request: bytes) -> _Reply:
    try:
        method, address, _ = request.partition(b"\r\n")[0].decode().split(" ")
        url = urlsplit(address)
    except ValueError:
        return _plain(HTTPStatus.BAD_REQUEST, "Not an HTTP request.")
    if method not in ("GET", "HEAD"):
        return _plain(HTTPStatus.METHOD_NOT_ALLOWED, "This server is read-only.")
    if url.path == "/metrics":
        return _Reply(HTTPStatus.OK, _metrics(agent), metrics.CONTENT_TYPE)
    if url.path != "/":
        raise InputError("try / or /metrics")
    if _is_stalled(agent):
        raise TimeoutError
    from rejuv.daemon import pages

    pause = functools.partial(agent.loop.between_sweeps.wait, _STALLED_AFTER)
    page = pages.render(agent, dict(parse_qsl(url.query)), pause)
    return _Reply(HTTPStatus.OK, [page.encode()], "text/html; charset=utf-8", pages.POLICY)


def _is_stalled(agent: Agent) -> bool:
    return agent.health().sweep_overdue_seconds > _STALLED_AFTER


def _metrics(agent: Agent) -> Iterable[bytes]:
    """A stalled agent cannot describe its targets, but can still say that it is stalled."""
    groups = agent.fleet.groups()
    if not _is_stalled(agent):
        with contextlib.suppress(TimeoutError):
            # Targets come from the main thread a few at a time, and so never during a sweep.
            return metrics.render(agent.health(), agent.targets(), groups)
    return metrics.render(agent.health(), (), groups)
