"""Serves sockets from one thread, so that no client, however slow or idle, can take another."""

import asyncio
import contextlib
import socket
import threading
from collections.abc import Awaitable, Callable
from enum import Enum, auto

from rejuv.workers import Workers

_MOST_CLIENTS = 64
_MOST_REQUEST_BYTES = 16 << 10
_MOST_UNSENT_BYTES = 12 << 20
_SECONDS_TO_ASK = 10
_SECONDS_TO_LISTEN = 30
_CHUNK = 1 << 16


class _Stage(Enum):
    ASKING = auto()
    QUEUED = auto()
    WORKED_FOR = auto()
    LISTENING = auto()


class Service:
    """One request and one reply a connection.

    When it is full, it drops the oldest client of the stage that holds the most. So a crowd that
    never asks, or never listens, pushes out only its own kind.
    """

    def __init__(
        self, name: str, terminator: bytes, answer: Callable[[bytes], bytes], threads: int
    ) -> None:
        self._terminator, self._answer = terminator, answer
        self._workers = Workers(name, threads)
        self._turns = asyncio.Semaphore(threads)
        #: Each stage's clients, oldest first, with the size of the reply that each is yet to take.
        self._clients: dict[_Stage, dict[asyncio.Task[None], int]] = {stage: {} for stage in _Stage}

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.current_task()
        assert task
        expected = (OSError, EOFError, asyncio.LimitOverrunError, asyncio.CancelledError)
        try:
            with contextlib.suppress(*expected):
                self._move(task, _Stage.ASKING)
                async with asyncio.timeout(_SECONDS_TO_ASK):
                    request = await reader.readuntil(self._terminator)
                self._move(task, _Stage.QUEUED)
                await self._turns.acquire()
                self._move(task, _Stage.WORKED_FOR)
                reply = await self._in_worker(request)
                self._move(task, _Stage.LISTENING, len(reply))
                async with asyncio.timeout(_SECONDS_TO_LISTEN):
                    await _send(writer, reply)
        finally:
            self._forget(task)
            writer.transport.abort()

    def _forget(self, task: asyncio.Task[None]) -> None:
        for clients in self._clients.values():
            clients.pop(task, None)

    def _move(self, task: asyncio.Task[None], stage: _Stage, unsent: int = 0) -> None:
        self._forget(task)
        self._clients[stage][task] = unsent
        if sum(map(len, self._clients.values())) > _MOST_CLIENTS:
            self._drop_oldest(max(self._clients.values(), key=len))
        listening = self._clients[_Stage.LISTENING]
        while len(listening) > 1 and sum(listening.values()) > _MOST_UNSENT_BYTES:
            self._drop_oldest(listening)

    def _drop_oldest(self, clients: dict[asyncio.Task[None], int]) -> None:
        oldest = next(iter(clients))
        del clients[oldest]
        oldest.cancel()

    def _in_worker(self, request: bytes) -> Awaitable[bytes]:
        loop = asyncio.get_running_loop()
        future: asyncio.Future[bytes] = loop.create_future()

        def deliver(reply: bytes) -> None:
            # Only now, even if the client has gone: else dropped clients could pile up work.
            self._turns.release()
            if not future.done():
                future.set_result(reply)

        def work() -> None:
            reply = b""
            try:
                reply = self._answer(request)
            finally:
                loop.call_soon_threadsafe(deliver, reply)

        self._workers.submit(work)
        return future


async def _send(writer: asyncio.StreamWriter, reply: bytes) -> None:
    writer.transport.set_write_buffer_limits(0)
    for start in range(0, len(reply), _CHUNK):
        writer.write(reply[start : start + _CHUNK])
        await writer.drain()


def serve_in_background(services: list[tuple[socket.socket, Service]]) -> None:
    async def serve() -> None:
        servers = [
            await asyncio.start_server(
                service.serve, sock=listener, limit=_MOST_REQUEST_BYTES, backlog=_MOST_CLIENTS
            )
            for listener, service in services
        ]
        await asyncio.gather(*(server.serve_forever() for server in servers))

    threading.Thread(target=lambda: asyncio.run(serve()), name="server", daemon=True).start()
