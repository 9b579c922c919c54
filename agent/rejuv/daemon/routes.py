"""The read-only HTTP routes. Runs in the web's thread."""

import contextlib
import functools
import gzip
import io
import logging
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qsl, urlsplit

# The package first: only so does an import wait for a probe's thread that is importing it too.
from prometheus_client import exposition

from rejuv.daemon.agent import Agent
from rejuv.errors import InputError
from rejuv.show.metrics import StatusCollector

log = logging.getLogger(__name__)

#: Well within the ten seconds after which Prometheus gives up on a scrape.
_STALLED_AFTER = 5.0


def answer(agent: Agent, request: bytes) -> bytes:
    exchange = _Exchange(agent, request)
    if exchange.parse_request():
        exchange.respond()
    return exchange.reply.getvalue()


class _Exchange(BaseHTTPRequestHandler):
    """Reads and writes bytes, not a socket: `server` waits for slow clients without a thread."""

    protocol_version = "HTTP/1.1"
    # Else a request whose version cannot be read would get a reply with no status.
    default_request_version = "HTTP/1.0"

    def __init__(self, agent: Agent, request: bytes) -> None:
        self._agent = agent
        self.rfile = io.BytesIO(request.lstrip(b"\r\n"))
        self.wfile = self.reply = io.BytesIO()
        self.raw_requestline = self.rfile.readline()

    def respond(self) -> None:
        try:
            self._route()
        except TimeoutError:
            self.send_error(HTTPStatus.SERVICE_UNAVAILABLE, "The agent is stalled: see its log.")
        except InputError as error:
            self.send_error(HTTPStatus.NOT_FOUND, f"Not found: {error}")
        except Exception:
            log.exception("internal error in answering an HTTP request")
            self.send_error(HTTPStatus.INTERNAL_SERVER_ERROR, "Internal error: see the log.")

    def _route(self) -> None:
        try:
            url = urlsplit(self.path)
        except ValueError:
            self.send_error(HTTPStatus.BAD_REQUEST, "Not an address.")
            return
        if self.command not in ("GET", "HEAD"):
            self.send_error(HTTPStatus.METHOD_NOT_ALLOWED, "This server is read-only.")
        elif url.path == "/metrics":
            encode, content_type = exposition.choose_encoder(self._header("Accept"))
            self._send_content(encode(_collector(self._agent)), content_type)
        elif url.path != "/":
            raise InputError("try / or /metrics")
        elif _is_stalled(self._agent):
            raise TimeoutError
        else:
            from rejuv.daemon import pages

            pause = functools.partial(_wait_for_sweep, self._agent)
            page = pages.render(self._agent, dict(parse_qsl(url.query)), pause)
            self._send_content(page.encode(), "text/html; charset=utf-8", pages.POLICY)

    def _header(self, name: str) -> str:
        return ",".join(self.headers.get_all(name, ()))

    def send_error(self, code: int, message: str | None = None, explain: str | None = None) -> None:
        """As plain text, and with nothing of the request in a header."""
        self._send(code, f"{message}\n".encode(errors="replace"), {})

    def _send_content(self, body: bytes, content_type: str, policy: str | None = None) -> None:
        headers = {"Content-Type": content_type}
        if policy:
            headers["Content-Security-Policy"] = policy
        if exposition.gzip_accepted(self._header("Accept-Encoding")):
            body, headers["Content-Encoding"] = gzip.compress(body, 1), "gzip"
        self._send(HTTPStatus.OK, body, headers)

    def _send(self, status: int, body: bytes, headers: dict[str, str]) -> None:
        usual = {
            "Content-Type": "text/plain; charset=utf-8",
            "Content-Length": str(len(body)),
            "Content-Security-Policy": "default-src 'none'",
            "X-Content-Type-Options": "nosniff",
            "Cache-Control": "no-store",
            "Allow": "GET, HEAD",
            "Connection": "close",
        }
        self.send_response_only(status)
        for name, value in (usual | headers).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)


def _is_stalled(agent: Agent) -> bool:
    return agent.health().sweep_overdue_seconds > _STALLED_AFTER


def _wait_for_sweep(agent: Agent) -> None:
    between_sweeps = agent.loop.between_sweeps
    if not between_sweeps.is_set() and not _is_stalled(agent):
        between_sweeps.wait(_STALLED_AFTER)


def _collector(agent: Agent) -> StatusCollector:
    """A stalled agent cannot describe its targets, but can still say that it is stalled."""
    groups = agent.fleet.groups()
    if not _is_stalled(agent):
        with contextlib.suppress(TimeoutError):
            # Targets come from the main thread a few at a time, and so never during a sweep.
            pause = functools.partial(_wait_for_sweep, agent)
            return StatusCollector(agent.health(), agent.targets(), groups, pause)
    return StatusCollector(agent.health(), (), groups)
