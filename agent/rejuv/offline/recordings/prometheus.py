"""A range of history from a live Prometheus, page by page."""

import base64
import math
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlencode, urlsplit, urlunsplit

from rejuv import net
from rejuv.config.parse import decode
from rejuv.errors import InputError, OperationError
from rejuv.offline.recordings import matrix, names
from rejuv.offline.recordings.model import Hints, History

#: Prometheus refuses more than 11,000 steps in one query.
_PAGE_STEPS = 10_000
#: A month at one sample a minute.
_USUAL_STEPS = 43_200
_MOST_STEPS, _MOST_SAMPLES = 5_000_000, 30_000_000
_TIMEOUT, _LARGEST_PAGE = 150, 2**28


@dataclass(frozen=True)
class Server:
    url: str = field(repr=False)
    authorization: str | None = field(default=None, repr=False)
    #: What must not be repeated, should the server echo it.
    secrets: tuple[str, ...] = field(default=(), repr=False)

    @property
    def origin(self) -> str:
        return net.origin(self.url)


def server(
    url: str, token_file: Path | None, user: str | None, password_file: Path | None
) -> Server:
    """With its credentials from the files, or else from the environment."""
    try:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError
    except ValueError:
        raise InputError("--prometheus: expected a URL such as http://127.0.0.1:9090") from None
    if token_file and (user or password_file):
        raise InputError("give --token-file, or --user with --password-file, but not both")
    path = re.sub(r"(/api/v1(/query(_range)?)?|/graph|/query)?/*$", "", parts.path, count=1)
    host = parts.netloc.rpartition("@")[2]
    endpoint = urlunsplit((parts.scheme, host, f"{path}/api/v1/query_range", parts.query, ""))
    if user := user or unquote(parts.username or ""):
        password = _secret(password_file, "PASSWORD") or unquote(parts.password or "")
        if not password:
            raise InputError("--user needs --password-file or $REJUV_PROMETHEUS_PASSWORD")
        encoded = base64.b64encode(os.fsencode(f"{user}:{password}")).decode()
        return Server(endpoint, f"Basic {encoded}", (encoded, password))
    if password_file:
        raise InputError("--password-file needs --user")
    if token := _secret(token_file, "TOKEN").strip():
        if not re.fullmatch(r"[!-~]+", token):
            raise InputError("the token must be one word of ASCII text")
        return Server(endpoint, f"Bearer {token}", (token,))
    return Server(endpoint)


def _secret(file: Path | None, variable: str) -> str:
    if not file:
        return os.environ.get(f"REJUV_PROMETHEUS_{variable}", "")
    # The message leaves the path out, in case the secret itself was given in its place.
    flag = f"--{variable.lower()}-file"
    try:
        with file.open("rb") as stream:
            secret = decode(stream.read(2**16)).strip("\r\n")
    except OSError as error:
        raise InputError(f"{flag}: cannot read the file: {error.strerror}") from None
    if not secret:
        raise InputError(f"{flag}: the file is empty")
    return secret


def fetch(
    source: Server, query: str, *, end: float, since: float, step: float | None, hints: Hints
) -> History:
    step = step or max(since / _USUAL_STEPS, min(15, since / 240))
    # Whole milliseconds, so that pages meet exactly.
    step_ms = math.ceil(step) * 1000 if step > 15 else max(round(step * 1000), 1)
    moments = range(round((end - since) * 1000), round(end * 1000) + 1, step_ms)
    if len(moments) > _MOST_STEPS:
        raise InputError(f"that is more than {_MOST_STEPS:,} steps; give a longer --step")
    samples: matrix.Matrix = {}
    warnings: dict[str, None] = {}
    for first in range(0, len(moments), _PAGE_STEPS):
        page = moments[first : first + _PAGE_STEPS]
        span = {"start": page[0] / 1000, "end": page[-1] / 1000, "step": f"{step_ms}ms"}
        reply = _ask(source, urlencode({"query": os.fsencode(query), **span}))
        matrix.add_samples(reply, samples)
        warnings |= dict.fromkeys(_safe(warning, source) for warning in reply.warnings)
        if sum(len(piece) for pieces in samples.values() for piece in pieces) > _MOST_SAMPLES:
            raise InputError(
                f"the query gives more than {_MOST_SAMPLES:,} samples; narrow it, "
                "or give a longer --step"
            )
    if not samples:
        raise InputError("the query matches no series in that range; check --query and --since")
    notes = [f"Prometheus warned: {warning}" for warning in warnings]
    return History(form="Prometheus", series=matrix.to_series(samples, hints, query), notes=notes)


def _ask(source: Server, parameters: str) -> matrix.Reply:
    headers = {"Authorization": source.authorization} if source.authorization else {}
    url = f"{source.url}{'&' if '?' in source.url else '?'}{parameters}"
    origin = source.origin
    try:
        answer = net.request(url, timeout=_TIMEOUT, headers=headers, max_bytes=_LARGEST_PAGE)
    except net.HttpError as error:
        raise OperationError(str(error)) from None
    if answer.status in (401, 403):
        advice = "check the credentials" if headers else "give --token-file or --user"
        raise OperationError(f"{origin} refused access ({answer.status}); {advice}")
    try:
        reply = matrix.decode(answer.body)
    except InputError:
        reply = matrix.Reply()
    if reply.error:
        failure = InputError if answer.status in (400, 422) else OperationError
        raise failure(f"{origin} said: {_safe(reply.error, source)}")
    if not answer.ok or not reply.data:
        raise OperationError(
            f"{origin} answered {answer.status}, and not as Prometheus does; check the URL"
        )
    return reply


def _safe(message: str, source: Server) -> str:
    for secret in source.secrets:
        message = message.replace(secret, "***")
    return names.tidy(message[:500])
