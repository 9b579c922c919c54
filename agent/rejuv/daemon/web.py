"""The read-only HTTP routes."""

import socket
from http import HTTPStatus
from urllib.parse import urlsplit

from rejuv.daemon.agent import Agent
from rejuv.daemon.server import Service
from rejuv.errors import OperationError
from rejuv.show import metrics

_PLAIN = "text/plain; charset=utf-8"


def listen(agent: Agent, host: str, port: int) -> tuple[socket.socket, Service]:
    family, shown = (socket.AF_INET6, f"[{host}]") if ":" in host else (socket.AF_INET, host)
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise OperationError(f"listen: cannot listen on {shown}:{port}: {cause}") from None
    agent.listening = f"{shown}:{listener.getsockname()[1]}"
    return listener, Service("web", b"\r\n\r\n", lambda request: _answer(agent, request), threads=1)


def _answer(agent: Agent, request: bytes) -> bytes:
    method = ""
    try:
        method, url, _ = request.partition(b"\r\n")[0].decode("ascii").split(" ")
        path = urlsplit(url).path
    except ValueError:
        status, kind, body = HTTPStatus.BAD_REQUEST, _PLAIN, b"Not an HTTP request.\n"
    else:
        status, kind, body = _route(agent, method, path)
    head = (
        f"HTTP/1.1 {status.value} {status.phrase}\r\n"
        f"Content-Type: {kind}\r\nContent-Length: {len(body)}\r\n"
        "Allow: GET, HEAD\r\nCache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n"
        "Connection: close\r\n\r\n"
    )
    return head.encode() + (b"" if method == "HEAD" else body)


def _route(agent: Agent, method: str, path: str) -> tuple[HTTPStatus, str, bytes]:
    if method not in ("GET", "HEAD"):
        return HTTPStatus.METHOD_NOT_ALLOWED, _PLAIN, b"This server is read-only.\n"
    try:
        if path == "/metrics":
            page = metrics.render(agent.status(), agent.loop.between_sweeps.wait)
            return HTTPStatus.OK, metrics.CONTENT_TYPE, page
    except TimeoutError:
        return HTTPStatus.SERVICE_UNAVAILABLE, _PLAIN, b"The agent is stalled.\n"
    return HTTPStatus.NOT_FOUND, _PLAIN, b"Not found. Try /metrics.\n"
