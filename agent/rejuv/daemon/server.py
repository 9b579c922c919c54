"""Serves sockets from one thread, so that no client, however slow or idle, can take another.

asyncio would do the same, at 2 MiB of the resident agent's 50.
"""

import contextlib
import functools
import logging
import math
import queue
import selectors
import socket
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from rejuv.workers import Workers

log = logging.getLogger(__name__)

_MOST_CLIENTS = 64
_MOST_REQUEST_BYTES = 16 << 10
_MOST_UNSENT_BYTES = 12 << 20
_SECONDS_AFTER_FAILURE = 0.2


class _Stage(Enum):
    ASKING = auto()
    QUEUED = auto()
    WORKED_FOR = auto()
    LISTENING = auto()


_SECONDS_ALLOWED = {_Stage.ASKING: 10, _Stage.LISTENING: 30}


@dataclass(eq=False, slots=True)
class _Client:
    connection: socket.socket
    stage: _Stage = _Stage.ASKING
    deadline: float = math.inf
    request: bytes = b""
    reply: bytes = b""
    sent: int = 0


class _Switchboard:
    """Calls the function that each socket was registered with, and those that are posted."""

    def __init__(self) -> None:
        self.selector = selectors.DefaultSelector()
        self._posted: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._wakeups, self._wake = socket.socketpair()
        self.selector.register(self._wakeups, selectors.EVENT_READ, self._run_posted)

    def post(self, call: Callable[[], None]) -> None:
        """From any thread."""
        self._posted.put(call)
        self._wake.send(b"\0")

    def _run_posted(self) -> None:
        self._wakeups.recv(1)
        self._posted.get()()

    def serve(self, deadline: float) -> None:
        for key, _ in self.selector.select(min(deadline - time.monotonic(), 3600)):
            # An earlier call may have dropped this client.
            if self.selector.get_map().get(key.fd) is key:
                key.data()


class Service:
    """One request and one reply a connection.

    When it is full, it drops the oldest client of the stage that holds the most. So a crowd that
    never asks, or never listens, pushes out only its own kind.
    """

    _board: _Switchboard

    def __init__(
        self, name: str, terminator: bytes, answer: Callable[[bytes], bytes], threads: int
    ) -> None:
        self._terminator, self._answer = terminator, answer
        self._workers, self._idle_threads = Workers(name, threads), threads
        #: Each stage's clients, oldest first.
        self._clients: dict[_Stage, list[_Client]] = {stage: [] for stage in _Stage}

    def attach(self, board: _Switchboard, listener: socket.socket) -> None:
        self._board = board
        listener.setblocking(False)
        listener.listen(_MOST_CLIENTS)
        board.selector.register(listener, selectors.EVENT_READ, lambda: self._accept(listener))

    def drop_overdue(self) -> float:
        """Gives the time at which the next client will be overdue."""
        for clients in self._clients.values():
            while clients and clients[0].deadline <= time.monotonic():
                self._drop(clients[0])
        return min((c[0].deadline for c in self._clients.values() if c), default=math.inf)

    def _accept(self, listener: socket.socket) -> None:
        try:
            client = _Client(listener.accept()[0])
        except (BlockingIOError, ConnectionError):
            return
        except OSError:
            # Out of descriptors or memory, and the listener stays readable.
            time.sleep(_SECONDS_AFTER_FAILURE)
            return
        client.connection.setblocking(False)
        self._move(client, _Stage.ASKING)

    def _read(self, client: _Client) -> None:
        received = b""
        with contextlib.suppress(OSError):
            received = client.connection.recv(_MOST_REQUEST_BYTES - len(client.request))
        request, terminator, _ = (client.request + received).partition(self._terminator)
        client.request = request + terminator
        if terminator:
            self._move(client, _Stage.QUEUED)
            self._start_work()
        elif not received or len(request) >= _MOST_REQUEST_BYTES:
            self._drop(client)

    def _start_work(self) -> None:
        while self._idle_threads and (queued := self._clients[_Stage.QUEUED]):
            self._idle_threads -= 1
            self._move(client := queued[0], _Stage.WORKED_FOR)
            self._workers.submit(functools.partial(self._work, client))

    def _work(self, client: _Client) -> None:
        try:
            client.reply = self._answer(client.request)
        finally:
            self._board.post(lambda: self._answered(client))

    def _answered(self, client: _Client) -> None:
        # Only now, even if the client has gone: else dropped clients could pile up work.
        self._idle_threads += 1
        if client in self._clients[_Stage.WORKED_FOR]:
            self._move(client, _Stage.LISTENING)
        self._start_work()

    def _send(self, client: _Client) -> None:
        try:
            client.sent += client.connection.send(memoryview(client.reply)[client.sent :])
            if client.sent < len(client.reply):
                return
        except BlockingIOError:
            return
        except OSError:
            pass
        # Closing with input unread would reset the connection, and lose the end of the reply.
        with contextlib.suppress(OSError):
            client.connection.recv(1 << 16)
        self._drop(client)

    def _move(self, client: _Client, stage: _Stage) -> None:
        self._leave_stage(client)
        client.stage = stage
        client.deadline = time.monotonic() + _SECONDS_ALLOWED.get(stage, math.inf)
        self._clients[stage].append(client)
        register = functools.partial(self._board.selector.register, client.connection)
        if stage is _Stage.ASKING:
            register(selectors.EVENT_READ, lambda: self._read(client))
        elif stage is _Stage.LISTENING:
            register(selectors.EVENT_WRITE, lambda: self._send(client))
        if sum(map(len, self._clients.values())) > _MOST_CLIENTS:
            self._drop(max(self._clients.values(), key=len)[0])
        listening = self._clients[_Stage.LISTENING]
        while len(listening) > 1 and sum(len(c.reply) for c in listening) > _MOST_UNSENT_BYTES:
            self._drop(listening[0])

    def _leave_stage(self, client: _Client) -> None:
        if client in self._clients[client.stage]:
            self._clients[client.stage].remove(client)
            if client.stage in (_Stage.ASKING, _Stage.LISTENING):
                self._board.selector.unregister(client.connection)

    def _drop(self, client: _Client) -> None:
        self._leave_stage(client)
        client.connection.close()


def serve_in_background(services: list[tuple[socket.socket, Service]]) -> None:
    board = _Switchboard()
    for listener, service in services:
        service.attach(board, listener)

    def serve() -> None:
        while True:
            try:
                board.serve(min((one.drop_overdue() for _, one in services), default=math.inf))
            except Exception:
                log.exception("internal error in serving a socket")
                time.sleep(_SECONDS_AFTER_FAILURE)

    threading.Thread(target=serve, name="server", daemon=True).start()
