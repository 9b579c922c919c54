"""One HTTP request, bounded in time and size. It follows no redirect and uses no proxy."""

from __future__ import annotations

import base64
import errno
import functools
import io
import socket
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import quote, unquote, urlsplit

# Imported on first use: with OpenSSL they take 5 MiB, and many agents make no request.
if TYPE_CHECKING:
    import http.client
    import ssl

_OUR_SHORTAGES = {errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ENOBUFS, errno.EADDRNOTAVAIL}


class HttpError(Exception):
    """No usable reply. The message names the server, and never a path or a credential."""


class RefusedError(HttpError):
    """Nothing listens there."""


class HangUpError(HttpError):
    """The server closed the connection without a reply."""


class UnsentError(HttpError):
    """The fault is on this side: a name, a certificate or a shortage."""


class Reply(NamedTuple):
    status: int
    body: bytes

    @property
    def ok(self) -> bool:
        return 200 <= self.status < 300


def origin(url: str) -> str:
    """The part of a URL that is safe to show: paths and queries can hold tokens."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"


class _DeadlineReader(io.RawIOBase):
    """A socket's timeout starts again with every byte, so a dripping server would never trip it."""

    def __init__(self, connection: socket.socket, deadline: float) -> None:
        self._connection, self._deadline = connection, deadline

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        remaining = self._deadline - time.monotonic()
        if remaining <= 0:
            raise TimeoutError
        self._connection.settimeout(remaining)
        return self._connection.recv_into(buffer)

    def makefile(self, _mode: str) -> io.BufferedIOBase:
        return io.BufferedReader(self)


@functools.cache
def _default_tls() -> ssl.SSLContext:
    import ssl

    return ssl.create_default_context()


def _kind_of(error: OSError) -> type[HttpError]:
    import ssl

    if isinstance(error, socket.gaierror | ssl.SSLCertVerificationError):
        return UnsentError
    if isinstance(error, ConnectionRefusedError):
        return RefusedError
    if isinstance(error, ConnectionResetError):
        return HangUpError
    return UnsentError if error.errno in _OUR_SHORTAGES else HttpError


def request(
    url: str,
    *,
    timeout: float,
    method: str = "GET",
    body: bytes | None = None,
    headers: Mapping[str, str] | None = None,
    max_bytes: int = 1 << 20,
    truncate: bool = False,
    tls: ssl.SSLContext | None = None,
    unix_socket: str | None = None,
) -> Reply:
    """The reply, whatever its status. Past `max_bytes` it is an error, unless `truncate`."""
    import http.client

    deadline = time.monotonic() + timeout
    parts = urlsplit(url)
    sent = {"User-Agent": "rejuv", "Connection": "close", **(headers or {})}
    if parts.username is not None:
        secret = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
        sent.setdefault("Authorization", "Basic " + base64.b64encode(secret.encode()).decode())
    path = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
    host = parts.netloc.rpartition("@")[2]
    connection, server = None, unix_socket or origin(url)
    try:
        connection = (
            http.client.HTTPSConnection(host, timeout=timeout, context=tls or _default_tls())
            if parts.scheme == "https"
            else http.client.HTTPConnection(host, timeout=timeout)
        )
        if unix_socket:
            connection.sock = socket.socket(socket.AF_UNIX)
            connection.sock.settimeout(timeout)
            connection.sock.connect(unix_socket)
        connection.request(method, quote(path, safe="%/:?=&@!$'()*+,;[]"), body, sent)
        reader: Any = _DeadlineReader(connection.sock, deadline)
        response = http.client.HTTPResponse(reader, method=method)
        response.begin()
        content = _read(response, max_bytes + 1)
        if response.length and len(content) <= max_bytes:
            raise http.client.IncompleteRead(b"")
    except TimeoutError:
        raise HttpError(f"{server} did not answer within {timeout:g}s") from None
    except OSError as error:
        raise _kind_of(error)(f"{server}: {error.strerror or error}") from None
    except (http.client.HTTPException, ValueError) as error:
        raise HttpError(f"{server}: not valid HTTP ({type(error).__name__})") from None
    finally:
        if connection:
            connection.close()
    if len(content) > max_bytes and not truncate:
        raise HttpError(f"{server} sent more than {max_bytes:,} bytes")
    return Reply(response.status, content[:max_bytes])


def _read(response: http.client.HTTPResponse, most: int) -> bytes:
    content = bytearray()
    while len(content) < most and (chunk := response.read1(min(1 << 16, most - len(content)))):
        content += chunk
    return bytes(content)
