"""etcd through its JSON gateway: failover between endpoints, TLS, tokens and one lease."""

import math
import ssl
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import Struct

from rejuv import net
from rejuv.config.settings import Fleet
from rejuv.errors import InputError
from rejuv.fleet import kv
from rejuv.fleet.etcd_errors import GATEWAY_OFF, PEER_PORT, complaint, with_remedy
from rejuv.fleet.kv import UnreachableError

T = TypeVar("T")

_TIMEOUT = 3.0
_MOST_BYTES = 4 << 20
#: What etcd says of a token that has expired, or that predates a change to its users.
_STALE_TOKEN = ("invalid auth token", "revision of auth store is old", "user name is empty")
_NO_LOGINS = "authentication is not enabled"


# The gateway leaves out every field that is zero or false, and writes numbers as strings.
class _Header(Struct):
    revision: int = 0


class _Pair(Struct):
    key: bytes
    value: bytes = b""
    mod_revision: int = 0
    version: int = 0
    lease: int = 0


class _Range(Struct):
    kvs: list[_Pair] = []
    count: int = 0


class _Response(Struct):
    response_range: _Range | None = None


class _Transaction(Struct):
    header: _Header
    succeeded: bool = False
    responses: list[_Response] = []


class _Grant(Struct):
    ID: int


class _Renewal(Struct):
    TTL: int = 0


class _KeepAlive(Struct):
    result: _Renewal


class _Token(Struct):
    token: str


class Etcd:
    def __init__(self, settings: Fleet) -> None:
        """Raises InputError if a file that the settings name cannot be used."""
        self._settings = settings
        self._tls = _tls(settings)
        if settings.password_file:
            _password(settings.password_file)
        self._endpoint = 0
        #: None before the first login, and empty while etcd has authentication off.
        self._token: str | None = None
        self._lease, self._renew_at = 0, 0.0
        self._lease_lock = threading.Lock()

    def lease(self) -> int:
        with self._lease_lock:
            now = time.monotonic()
            if now < self._renew_at:
                return self._lease
            renewal = {"ID": str(self._lease)}
            if (
                not self._lease
                or self._call("lease/keepalive", renewal, _KeepAlive).result.TTL <= 0
            ):
                grant = {"TTL": str(math.ceil(self._settings.lease))}
                self._lease = self._call("lease/grant", grant, _Grant).ID
            # Groups read etcd three times in a lease, and each read must find this due.
            self._renew_at = now + self._settings.lease / 4
            return self._lease

    def transact(self, steps: Sequence[kv.Step], checks: Sequence[kv.Check] = ()) -> kv.Result:
        body = {"compare": list(map(_comparison, checks)), "success": list(map(_request, steps))}
        try:
            reply = self._call("kv/txn", body, _Transaction)
        except UnreachableError:
            # The lease may be why: the clock that times its renewal stops while the host sleeps.
            self._renew_at = 0.0
            raise
        found = {
            step: _found(response.response_range or _Range())
            for step, response in zip(steps, reply.responses, strict=False)
            if isinstance(step, kv.Get)
        }
        return kv.Result(reply.succeeded, reply.header.revision, found)

    def _call(self, path: str, body: object, reply: type[T]) -> T:
        """Try each endpoint once, beginning with the last that answered."""
        endpoints, first, causes = self._settings.etcd, self._endpoint, []
        for step in range(len(endpoints)):
            index = (first + step) % len(endpoints)
            try:
                answer = self._call_with_token(endpoints[index], path, body, reply)
            except UnreachableError as error:
                causes.append(str(error))
            else:
                self._endpoint = index
                return answer
        try:
            # The certificates may have been renewed.
            self._tls = _tls(self._settings)
        except InputError as error:
            causes.append(str(error))
        raise UnreachableError("; ".join(dict.fromkeys(causes)))

    def _call_with_token(self, endpoint: str, path: str, body: object, reply: type[T]) -> T:
        password_file = self._settings.password_file
        if not password_file:
            return self._post(endpoint, path, body, reply)
        if self._token is not None:
            try:
                return self._post(endpoint, path, body, reply, self._token)
            except UnreachableError as error:
                if not any(cause in str(error) for cause in _STALE_TOKEN):
                    raise
        self._token = token = self._log_in(endpoint, password_file)
        return self._post(endpoint, path, body, reply, token)

    def _log_in(self, endpoint: str, password_file: str) -> str:
        try:
            login = {"name": self._settings.user, "password": _password(password_file)}
            return self._post(endpoint, "auth/authenticate", login, _Token).token
        except InputError as error:
            raise UnreachableError(str(error)) from None
        except UnreachableError as error:
            # Clients get their passwords before `auth enable`, so that it locks nobody out.
            if _NO_LOGINS in str(error):
                return ""
            raise

    def _post(self, endpoint: str, path: str, body: object, reply: type[T], token: str = "") -> T:
        # A member cut off from its leader then refuses at once, and the next one is tried.
        headers = {"Content-Type": "application/json", "Grpc-Metadata-Hasleader": "true"}
        try:
            answer = net.request(
                f"{endpoint.rstrip('/')}/v3/{path}",
                method="POST",
                body=msgspec.json.encode(body),
                headers=headers | ({"Authorization": token} if token else {}),
                timeout=_TIMEOUT,
                max_bytes=_MOST_BYTES,
                tls=self._tls,
            )
        except net.HttpError as error:
            raise UnreachableError(with_remedy(str(error))) from None
        if answer.ok:
            try:
                return msgspec.json.decode(answer.body, type=reply, strict=False)
            except (msgspec.DecodeError, ValueError):
                pass
        cause = self._why_not_found(endpoint) if answer.status == 404 else None
        raise UnreachableError(f"{net.origin(endpoint)}: {cause or with_remedy(complaint(answer))}")

    def _why_not_found(self, endpoint: str) -> str | None:
        """Both of etcd's ports tell its version, and only the clients' tells its health."""

        def get(path: str) -> net.Reply:
            return net.request(f"{endpoint.rstrip('/')}/{path}", timeout=_TIMEOUT, tls=self._tls)

        with suppress(net.HttpError):
            if b'"etcdserver"' in get("version").body:
                return PEER_PORT if get("health").status == 404 else GATEWAY_OFF
        return None


def _tls(settings: Fleet) -> ssl.SSLContext | None:
    if not (settings.ca_file or settings.cert_file):
        return None
    blamed = f"fleet.ca_file: cannot use {settings.ca_file}"
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            blamed = f"fleet.cert_file: cannot use {settings.cert_file} with {settings.key_file}"
            # With no password at all, OpenSSL would ask at the terminal for an encrypted key's.
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except OSError as error:
        raise InputError(f"{blamed}: {error.strerror or error}") from None
    return context


def _password(path: str) -> str:
    try:
        return Path(path).read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"fleet.password_file: cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"fleet.password_file: {path} is not UTF-8 text") from None


def _comparison(check: kv.Check) -> dict[str, Any]:
    key = check.key.encode()
    if isinstance(check, kv.RevisionIs):
        return {"key": key, "target": "MOD", "result": "EQUAL", "mod_revision": str(check.revision)}
    target = "create" if check.created else "mod"
    return {
        "key": key,
        "range_end": check.end.encode(),
        "target": target.upper(),
        "result": "LESS",
        f"{target}_revision": str(check.revision + 1),
    }


def _request(step: kv.Step) -> dict[str, Any]:
    fields: dict[str, Any]
    if isinstance(step, kv.Put):
        name, fields = "request_put", {"value": step.value, "lease": step.lease and str(step.lease)}
    elif isinstance(step, kv.Delete):
        name, fields = "request_delete_range", {}
    else:
        name = "request_range"
        fields = {
            "range_end": step.end.encode(),
            "limit": step.limit,
            "count_only": not step.limit,
            "min_mod_revision": step.changed_after and str(step.changed_after + 1),
        }
    return {name: {"key": step.key.encode(), **{k: v for k, v in fields.items() if v}}}


def _found(found: _Range) -> kv.Found:
    entries = [
        kv.Entry(p.key.decode(errors="replace"), p.value, p.mod_revision, p.version, p.lease)
        for p in found.kvs
    ]
    return kv.Found(entries, found.count)
