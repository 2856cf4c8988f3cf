"""Frames over one connection, both ways, each after its length."""

import asyncio
from collections.abc import Callable
from typing import Any

from .world import MAX_QUEUED_BYTES

_HEADER_BYTES = 4


class Stream(asyncio.Protocol):
    """What is sent before it has connected, or arrives before `serve`, waits."""

    def __init__(self, max_frame_bytes: int = 2 ** (8 * _HEADER_BYTES)) -> None:
        self.max_frame_bytes = max_frame_bytes  # A longer one from the other end closes the connection.
        self.frame_count = 0  # Of those received.
        self.ended: str | None = None  # Why, as it would be said of the other end.
        self._on_frame: Callable[[bytes], None] | None = None
        self._on_end: Callable[[str], None] = lambda why: None
        self._socket: asyncio.Transport | None = None
        self._unsent = bytearray()
        self._unread = bytearray()

    @property
    def unread_bytes(self) -> int:
        return len(self._unread)

    @property
    def unsent_bytes(self) -> int:
        return self._socket.get_write_buffer_size() if self._socket and not self.ended else len(self._unsent)

    def serve(self, on_frame: Callable[[bytes], None], on_end: Callable[[str], None]) -> None:
        self._on_frame, self._on_end = on_frame, on_end
        if self.ended:
            on_end(self.ended)
        else:
            self._take(b"")

    async def next_frame(self) -> bytes | None:
        """One frame, before `serve`. None if the connection ends first."""
        arrived = asyncio.get_running_loop().create_future()

        def settle(frame: bytes | None) -> None:
            self._on_frame = None
            if not arrived.done():
                arrived.set_result(frame)

        self.serve(settle, lambda why: settle(None))
        return await arrived

    def send(self, frame: bytes) -> None:
        if self.unsent_bytes > MAX_QUEUED_BYTES:
            self.close("is overloaded")
        elif not self.ended:
            self._write(len(frame).to_bytes(_HEADER_BYTES) + frame)

    def close(self, why: str = "is down", *, flush: bool = False) -> None:
        if not self.ended:
            self.ended = why
            self._unsent.clear()
            if self._socket:
                self._socket.close() if flush else self._socket.abort()
            else:
                self._on_end(why)

    def connection_made(self, transport: Any) -> None:
        self._socket = transport
        if self.ended:
            transport.abort()
        elif self._unsent:
            transport.write(bytes(self._unsent))
            self._unsent.clear()

    def data_received(self, data: bytes) -> None:
        self._take(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self.ended = self.ended or "is down"
        self._unread.clear()
        self._on_end(self.ended)

    def _write(self, data: bytes) -> None:
        if self._socket is None:
            self._unsent += data
        elif not self._socket.is_closing():
            self._socket.write(data)

    def _take(self, data: bytes) -> None:
        unread, start = self._unread, 0
        unread += data
        while not self.ended and (body := start + _HEADER_BYTES) <= len(unread):
            if (size_bytes := int.from_bytes(unread[start:body])) > self.max_frame_bytes:
                self.close(f"sent a frame of {size_bytes:,} bytes, over the limit of {self.max_frame_bytes:,}")
            elif body + size_bytes > len(unread) or not self._on_frame:
                break
            else:
                start, self.frame_count = body + size_bytes, self.frame_count + 1
                self._on_frame(bytes(memoryview(unread)[body:start]))
        del unread[:start]
