"""The transport among the processes of one machine: Unix sockets, in a folder that only the store's owner can enter.

A Ray call costs over a millisecond of CPU. Spread over a cluster that is little, but a store with an embedded Ray has
all its actors on one machine's cores, where a few hundred requests a second would use them up.
"""

import asyncio
import os
import socket
from hashlib import sha256
from typing import Any

from .node import Node
from .world import MAX_QUEUED_BYTES, is_client

_HEADER_BYTES = 4


class _Stream(asyncio.Protocol):
    """One connection, which carries frames both ways. The first frame from its caller is the caller's address."""

    def __init__(self, owner: "SocketTransport", peer: str | None) -> None:
        self._owner, self._peer = owner, peer
        self._socket: asyncio.WriteTransport | None = None
        self._unsent = bytearray()  # Until it has connected.
        self._unread = bytearray()

    def send(self, frame: bytes) -> None:
        data = len(frame).to_bytes(_HEADER_BYTES) + frame
        if self._socket is None:
            self._unsent += data
        elif self._socket.get_write_buffer_size() > MAX_QUEUED_BYTES:
            self._socket.abort()
        elif not self._socket.is_closing():
            self._socket.write(data)

    def close(self) -> None:
        if self._socket:
            self._socket.abort()

    def connection_made(self, transport: Any) -> None:
        self._socket = transport
        transport.write(bytes(self._unsent))
        self._unsent.clear()

    def data_received(self, data: bytes) -> None:
        unread, start = self._unread, 0
        unread += data
        while (end := start + _HEADER_BYTES + int.from_bytes(unread[start : start + _HEADER_BYTES])) <= len(unread):
            frame, start = bytes(unread[start + _HEADER_BYTES : end]), end
            if self._peer is None:
                self._peer = frame.decode()
            elif self._socket and not self._socket.is_closing():
                self._owner.streams.setdefault(self._peer, self)
                self._owner.node.receive(frame)
        del unread[:start]

    def connection_lost(self, exc: Exception | None) -> None:
        if self._peer is not None and self._owner.streams.get(self._peer) is self:
            del self._owner.streams[self._peer]
            self._owner.node.unreachable(self._peer, "is down")


class SocketTransport:
    node: Node

    def __init__(self, folder: str) -> None:
        self.streams: dict[str, _Stream] = {}  # By peer: the one that is used for sending.
        self._folder = folder
        self._listening = False

    def attach(self, node: Node) -> None:
        """An actor that starts afresh in its process attaches again, and keeps the listener."""
        self.node = node
        if not is_client(node.address) and not self._listening:
            path, self._listening = self._path(node.address), True
            if os.path.exists(path):  # From this actor's last life.
                os.unlink(path)
            listener = socket.socket(socket.AF_UNIX)
            listener.bind(path)
            listener.listen(1024)
            serving = node.loop.create_unix_server(lambda: _Stream(self, None), sock=listener, backlog=1024)
            self._server = node.loop.create_task(serving)

    def detach(self, node: Node) -> None:
        streams, self.streams = self.streams, {}
        for stream in streams.values():
            stream.close()

    def _path(self, address: str) -> str:
        """Names are hashed because a socket's whole path must fit in about a hundred bytes."""
        return os.path.join(self._folder, sha256(address.encode()).hexdigest()[:16])

    def send(self, to: str, frame: bytes) -> None:
        if to not in self.streams:
            if is_client(to):  # One that has left.
                return
            self.streams[to] = _Stream(self, to)
            self.streams[to].send(self.node.address.encode())
            self.node.spawn(self._connect(self.streams[to], self._path(to)))
        self.streams[to].send(frame)

    async def _connect(self, stream: _Stream, path: str) -> None:
        try:
            await self.node.loop.create_unix_connection(lambda: stream, path)
        except OSError as error:
            stream.connection_lost(error)
