"""The listening socket, and each connection's requests."""

import asyncio
import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial
from pathlib import Path

from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed

from ...actors.tls.credentials import tls_context
from ...model.errors import Error, InvalidInput
from ..client.session import Session
from .access import PATH, is_loopback, role_of, screen
from .protocol import MAX_REQUEST_BYTES
from .requests import Exchange

MAX_FRAME_BYTES = 4 * MAX_REQUEST_BYTES  # Up to here a request that is too large is told so; past it, it is cut off.
MAX_RUNNING = 64  # The requests of one connection. More wait their turn,
MAX_WAITING, MAX_WAITING_BYTES = 10_000, 64 * 2**20  # and more than these are declined.

# The library logs every client that stumbles in its handshake, with a traceback.
_quiet = logging.getLogger(f"{__name__}.websockets")
_quiet.disabled = True


def check_exposure(host: str, tls: Path | None) -> None:
    if tls is None and not is_loopback(host):
        raise InvalidInput(f"other machines could reach {host or 'every address'}, so it needs TLS; give --tls DIR")


@asynccontextmanager
async def listening(session: Session, host: str, port: int, tls: Path | None = None) -> AsyncIterator[str]:
    """Serve while the context is open, and give the URL.

    All connections share the session. Drivers spread one program's requests over a pool of connections, and the
    program must still read its own writes.
    """
    check_exposure(host, tls)
    try:
        server = await serve(
            partial(_converse, session),
            host,
            port,
            ssl=tls and tls_context(tls, server=True),
            process_request=screen,
            max_size=MAX_FRAME_BYTES,
            max_queue=4,
            compression=None,
            ping_interval=None,  # gremlinpython answers pings only while it waits for a result.
            close_timeout=1,
            server_header="GeoLayer",
            logger=_quiet,
        )
    except OSError as error:
        why = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or error
        raise Error(f"cannot listen on {host}, port {port}: {why}; choose another with --host or --port") from None
    async with server:
        name = f"[{host}]" if ":" in host else host
        yield f"{'wss' if tls else 'ws'}://{name}:{next(iter(server.sockets)).getsockname()[1]}{PATH}"


async def _converse(session: Session, connection: ServerConnection) -> None:
    """It never stops reading for want of room, so it learns at once that a client has left."""
    may_write, turns = role_of(connection) != "reader", asyncio.Semaphore(MAX_RUNNING)
    tasks: set[asyncio.Task[None]] = set()
    waiting_bytes = 0

    async def send(as_text: bool, frame: bytes) -> None:
        try:
            await connection.send(frame, text=as_text)
        except ConnectionClosed as closed:
            raise ConnectionError from closed

    async def answer(exchange: Exchange, size_bytes: int) -> None:
        nonlocal waiting_bytes
        with suppress(ConnectionError):
            async with turns:
                waiting_bytes -= size_bytes
                await exchange.answer(session, may_write)

    try:
        with suppress(ConnectionClosed, ConnectionError):
            async for frame in connection:
                exchange = Exchange(frame, partial(send, isinstance(frame, str)))
                if len(tasks) >= MAX_RUNNING + MAX_WAITING or waiting_bytes > MAX_WAITING_BYTES:
                    await exchange.decline("too many requests wait on this connection; send it again later")
                    continue
                waiting_bytes += len(frame)
                task = asyncio.create_task(answer(exchange, len(frame)))
                tasks.add(task)
                task.add_done_callback(tasks.discard)
    finally:
        for task in tasks:
            task.cancel()
