"""Frames over TLS.

asyncio's own TLS fixes a listener's certificate for good, and closes without the alert that says why it refused one.
"""

import asyncio
import socket
import ssl
import time
from contextlib import suppress
from typing import Any

from ..net.streams import Stream
from .credentials import Identity

MAX_GREETING_BYTES = 2**18
MAX_FRAME_BYTES = 2**30
MAX_GUEST_FRAME_BYTES = 32 * 2**20
DEAD_S = 15  # How long the other machine may acknowledge nothing. One that lost power never says that it has gone.
_RECORD_BYTES = 2**14
_LIVENESS = {"TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 5, "TCP_USER_TIMEOUT": 1000 * DEAD_S}


class SecureStream(Stream):
    """It ends when the other end's certificate expires, and the next one then needs a renewed certificate."""

    def __init__(self, context: ssl.SSLContext, *, server: bool) -> None:
        super().__init__(MAX_GREETING_BYTES)
        self.identity: Identity | None = None  # Of the other end, once the handshake is done.
        self.failure: ssl.SSLError | None = None
        self.source = ""  # The other end's IP address.
        self.is_throttled = False  # Whether it stops reading while the other end does not take what it is sent.
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_side=server)
        self._shaken = asyncio.Event()
        self._expiry: asyncio.TimerHandle | None = None

    async def handshake(self) -> Identity | None:
        """None if it failed."""
        await self._shaken.wait()
        return None if self.ended else self.identity

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        with suppress(OSError, TypeError):  # It may be gone already.
            self.source, connection = transport.get_extra_info("peername")[0], transport.get_extra_info("socket")
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for name in filter(lambda name: hasattr(socket, name), _LIVENESS):
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), _LIVENESS[name])
        transport.set_write_buffer_limits(4 * 2**20)
        self.data_received(b"")

    def data_received(self, data: bytes) -> None:
        self._incoming.write(data)
        parts = []
        try:
            if self.identity is None:
                self._tls.do_handshake()
                self._meet(Identity.of_other_end(self._tls))
            while self._incoming.pending and (part := self._tls.read(_RECORD_BYTES)):
                parts.append(part)
            if self._incoming.pending:  # The other end has said goodbye.
                self.close()
        except ssl.SSLWantReadError:
            pass
        except ssl.SSLError as error:
            self.failure = error
            self._send_records()
            self.close(explain(error), flush=True)
        except ValueError:
            self.close("has a certificate that cannot be read")
        self._send_records()
        if parts:
            self._take(b"".join(parts))

    def connection_lost(self, exc: Exception | None) -> None:
        if self._expiry:
            self._expiry.cancel()
        self._shaken.set()
        super().connection_lost(exc)

    def pause_writing(self) -> None:
        if self.is_throttled and self._socket and not self.ended:
            self._socket.pause_reading()

    def resume_writing(self) -> None:
        if self.is_throttled and self._socket and not self.ended:
            self._socket.resume_reading()

    def _meet(self, identity: Identity) -> None:
        self.identity, left_s = identity, identity.expires_at - time.time()
        self._expiry = asyncio.get_running_loop().call_later(left_s, self.close, "has a certificate that has expired")
        self._shaken.set()

    def _write(self, data: bytes) -> None:
        self._tls.write(data)
        self._send_records()

    def _send_records(self) -> None:
        if self._outgoing.pending:
            super()._write(self._outgoing.read())


def explain(error: ssl.SSLError) -> str:
    """What a failure of TLS says of the other end."""
    reason = (error.reason or "").lower().replace("_", " ")
    if isinstance(error, ssl.SSLCertVerificationError):
        cure = "renew it" if "expired" in error.verify_message else "both ends need certificates from one authority"
        return f"has a certificate that does not pass ({error.verify_message}); {cure}"
    if "alert" in reason:
        cure = "renew it" if "expired" in reason else "both ends need certificates from one authority"
        return f"refused this certificate ({reason.partition('alert ')[2]}); {cure}"
    return f"does not speak GeoLayer's mutual TLS ({reason})"
