"""Serves sockets from one thread, so that no client, however slow or idle, can take another."""

import asyncio
import contextlib
import socket
import threading
from collections.abc import Awaitable, Callable

from rejuv.workers import Workers

_MOST_CLIENTS = 64
_MOST_REQUEST_BYTES = 16 << 10
_MOST_UNSENT_BYTES = 32 << 20
_SECONDS_TO_ASK = 10
_SECONDS_TO_LISTEN = 30


class Service:
    """One request and one reply a connection. When it is full, the oldest client is dropped."""

    def __init__(
        self, name: str, terminator: bytes, answer: Callable[[bytes], bytes], threads: int
    ) -> None:
        self._terminator, self._answer = terminator, answer
        self._workers = Workers(name, threads)
        self._turns = asyncio.Semaphore(threads)
        #: Oldest first, with the size of the reply that each is yet to take.
        self._clients: dict[asyncio.Task[None], int] = {}

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.current_task()
        assert task
        self._admit(task, 0)
        expected = (OSError, EOFError, asyncio.LimitOverrunError, asyncio.CancelledError)
        try:
            with contextlib.suppress(*expected):
                async with asyncio.timeout(_SECONDS_TO_ASK):
                    request = await reader.readuntil(self._terminator)
                await self._turns.acquire()
                reply = await self._in_worker(request)
                self._admit(task, len(reply))
                async with asyncio.timeout(_SECONDS_TO_LISTEN):
                    await _send(writer, reply)
        finally:
            self._clients.pop(task, None)
            writer.transport.abort()

    def _admit(self, task: asyncio.Task[None], unsent: int) -> None:
        self._clients[task] = unsent
        while len(self._clients) > 1 and (
            len(self._clients) > _MOST_CLIENTS or sum(self._clients.values()) > _MOST_UNSENT_BYTES
        ):
            oldest = next(client for client in self._clients if client is not task)
            del self._clients[oldest]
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
    for start in range(0, len(reply), 1 << 16):
        writer.write(reply[start : start + (1 << 16)])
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
