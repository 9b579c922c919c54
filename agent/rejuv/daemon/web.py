"""The HTTP listener. `routes` answers its requests."""

import socket

from rejuv.daemon.agent import Agent
from rejuv.daemon.server import Service
from rejuv.errors import OperationError

_SEND_BUFFER = 128 << 10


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
    # Its libraries take 6 MiB, which an agent that nobody asks can do without.
    from rejuv.daemon import routes

    return routes.answer(agent, request)
