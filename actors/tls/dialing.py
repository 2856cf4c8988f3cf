"""Connecting to a DC's port."""

import asyncio
import os
import socket
import ssl
from typing import NamedTuple

from msgspec import DecodeError
from msgspec.msgpack import decode, encode

from ...model.errors import Error, Forbidden, Unavailable
from ...model.topology import split_address
from ..net.node import revive
from .credentials import Credentials
from .greeting import Greeting, Welcome
from .stream import MAX_FRAME_BYTES, SecureStream

CONNECT_S = 4  # Then it starts afresh, where TCP would wait ever longer between its tries.
GREETING_S = 10


class Admitted(NamedTuple):
    stream: SecureStream
    welcome: Welcome
    rtt_s: float  # Of the greeting.


async def dial(credentials: Credentials, address: str, dc: str | None, greeting: Greeting) -> Admitted:
    """Reach `dc`, or with None, any DC. An error's text goes after the name of what was dialled."""
    stream, loop = SecureStream(credentials.current().client, server=False), asyncio.get_running_loop()
    try:
        async with asyncio.timeout(CONNECT_S):
            await loop.create_connection(lambda: stream, *split_address(address))
        async with asyncio.timeout(GREETING_S):
            return await _greet(stream, address, dc, greeting)
    except BaseException as error:
        stream.close()
        if isinstance(error, OSError):
            why = error.strerror if isinstance(error, socket.gaierror) else error.errno and os.strerror(error.errno)
            raise Unavailable(f"does not answer at {address}" + (f" ({why})" if why else "")) from None
        raise


async def _greet(stream: SecureStream, address: str, dc: str | None, greeting: Greeting) -> Admitted:
    if (identity := await stream.handshake()) is None:
        raise _failure(stream)
    if not identity.is_dc(dc or identity.name):
        raise Forbidden(f"is not what answers at {address}: the certificate there is for {identity}")
    stream.max_frame_bytes, started = MAX_FRAME_BYTES, asyncio.get_running_loop().time()
    stream.send(encode(greeting))
    if (frame := await stream.next_frame()) is None:
        raise _failure(stream)
    try:
        welcome = decode(frame, type=Welcome)
    except (DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise Error(f"gave a malformed welcome ({error})") from None
    if welcome.refusal:
        raise revive(*welcome.refusal)
    return Admitted(stream, welcome, asyncio.get_running_loop().time() - started)


def _failure(stream: SecureStream) -> Error:
    error = stream.failure
    is_refusal = isinstance(error, ssl.SSLCertVerificationError) or (error and "ALERT" in (error.reason or ""))
    return (Forbidden if is_refusal else Unavailable)(stream.ended if error else "closed the connection")
