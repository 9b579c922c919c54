"""Questions and orders to a container engine, over its Unix socket."""

import fnmatch
import math
import os
import time
from datetime import datetime
from pathlib import Path
from typing import TypeVar
from urllib.parse import quote, urlencode

import msgspec
from msgspec import Struct, field

from rejuv import net
from rejuv.sense.instance import NotFoundError

_TIMEOUT = 30.0
_MOST_BYTES = 16 << 20
_SYSTEM_SOCKETS = ("/run/docker.sock", "/run/podman/podman.sock")
_USER_SOCKETS = ("docker.sock", "podman/podman.sock")
_T = TypeVar("_T")


class EngineError(NotFoundError):
    """The engine gave no usable answer."""


class _Health(Struct, rename="pascal"):
    status: str = ""


class State(Struct, rename="pascal"):
    status: str
    started_at: str
    pid: int = 0
    exit_code: int = 0
    oom_killed: bool = field(name="OOMKilled", default=False)
    #: Why it could not be started.
    error: str = ""
    health: _Health | None = None
    #: Its name before Podman 4.
    healthcheck: _Health | None = None


class _Config(Struct, rename="pascal"):
    labels: dict[str, str] | None = None


class _HostConfig(Struct, rename="pascal"):
    auto_remove: bool = False


class Container(Struct, rename="pascal"):
    id: str
    name: str
    state: State
    config: _Config = field(default_factory=_Config)
    host_config: _HostConfig = field(default_factory=_HostConfig)

    def __post_init__(self) -> None:
        self.name = self.name.removeprefix("/")
        unix_time(self.state.started_at)

    @property
    def identity(self) -> str:
        """Of its latest run. The engine's time zone may change, so this is not its own text."""
        return f"{self.id}@{unix_time(self.state.started_at):.6f}"

    @property
    def health(self) -> str:
        """Empty without a health check."""
        found = self.state.health or self.state.healthcheck
        return found.status if found else ""


class _Actor(Struct, rename="pascal"):
    attributes: dict[str, str] | None = None


class Event(Struct, rename="pascal"):
    action: str
    nanoseconds: int = field(name="timeNano")
    actor: _Actor = field(default_factory=_Actor)

    @property
    def at(self) -> float:
        return self.nanoseconds / 1e9

    def attribute(self, name: str) -> str:
        return (self.actor.attributes or {}).get(name, "")


class _Listed(Struct, rename="pascal"):
    names: list[str] | None = None


class _Refusal(Struct):
    message: str


def unix_time(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()


class Engine:
    """It names no version of the API, so each engine answers in its own."""

    def __init__(self, socket: str) -> None:
        self.socket = socket

    def _request(self, path: str, method: str = "GET", timeout: float = _TIMEOUT) -> net.Reply:
        try:
            return net.request(
                f"http://localhost{path}",
                unix_socket=self.socket,
                method=method,
                timeout=timeout,
                max_bytes=_MOST_BYTES,
            )
        except net.HttpError as error:
            denied = os.path.exists(self.socket) and not os.access(self.socket, os.W_OK)  # noqa: PTH110
            hint = f"; user {os.geteuid()} is not in the socket's group" if denied else ""
            raise EngineError(f"the container engine at {error}{hint}") from None

    def _accepted(self, reply: net.Reply) -> bytes:
        if reply.ok:
            return reply.body
        try:
            cause = msgspec.json.decode(reply.body, type=_Refusal).message
        except ValueError:
            cause = f"HTTP {reply.status}"
        raise EngineError(f"{self.socket} answered: {' '.join(cause.split())[:300]}")

    def _decode(self, body: bytes, kind: type[_T]) -> _T:
        try:
            return msgspec.json.decode(body, type=kind)
        except ValueError as error:
            raise EngineError(f"{self.socket} answers unlike Docker or Podman: {error}") from None

    def inspect(self, name_or_id: str) -> Container | None:
        reply = self._request(f"/containers/{quote(name_or_id, safe='')}/json")
        if reply.status == 404:
            return None
        found = self._decode(self._accepted(reply), Container)
        # An engine takes a name such as "db" for the start of an ID too.
        return found if name_or_id in (found.name, found.id) else None

    def running(self) -> list[str]:
        listed = self._decode(self._accepted(self._request("/containers/json")), list[_Listed])
        names = (name.removeprefix("/") for one in listed for name in one.names or ())
        # The others are links, under which one container knows another.
        return [name for name in names if "/" not in name]

    def events(self, container_id: str, since: float) -> list[Event]:
        """Those that the engine still has: Docker keeps the last 256 of the whole host."""
        filters = {"type": ["container"], "container": [container_id]}
        # Docker ends the stream at `until`, and Podman when told not to stream.
        query = {"since": math.floor(since), "until": math.ceil(time.time()), "stream": "false"}
        path = "/events?" + urlencode(query | {"filters": msgspec.json.encode(filters)})
        lines = self._accepted(self._request(path)).splitlines()
        events = (self._decode(line, Event) for line in lines if line.strip())
        return sorted((event for event in events if event.at >= since), key=lambda e: e.at)

    def order(self, container_id: str, verb: str, timeout: float) -> None:
        reply = self._request(f"/containers/{quote(container_id, safe='')}/{verb}", "POST", timeout)
        if reply.status != 304:  # it is running already
            self._accepted(reply)


def engines(socket: str | None) -> list[Engine]:
    """The one that is configured or that the environment names, or else all at the usual places."""
    if socket:
        return [Engine(socket)]
    for variable in ("DOCKER_HOST", "CONTAINER_HOST"):
        if address := os.environ.get(variable):
            if not address.startswith("unix://"):
                raise EngineError(
                    f"${variable} is not a unix:// address; name a socket in `engine`"
                )
            return [Engine(address.removeprefix("unix://"))]
    runtime = os.environ.get("XDG_RUNTIME_DIR") or f"/run/user/{os.getuid()}"
    usual = [*_SYSTEM_SOCKETS, *(f"{runtime}/{name}" for name in _USER_SOCKETS)]
    # Podman's Docker emulation makes one a link to another.
    found = dict.fromkeys(str(Path(path).resolve()) for path in filter(os.path.exists, usual))
    if not found:
        raise EngineError(
            f"user {os.geteuid()} sees no container engine at {', '.join(usual)}; start Docker or "
            "podman.socket, or name the socket in `engine`"
        )
    return [Engine(path) for path in found]


def matching(pattern: str, socket: str | None) -> list[str]:
    """The names of the running containers that match, from every engine that answers."""
    listings, problems = [], []
    for engine in engines(socket):
        try:
            listings.append(engine.running())
        except EngineError as error:
            problems.append(str(error))
    if not listings:
        raise EngineError("; ".join(problems))
    return sorted({name for names in listings for name in fnmatch.filter(names, pattern)})
