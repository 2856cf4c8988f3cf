"""The transport among the processes of one machine: Unix sockets, in a folder that only the store's owner can enter.

A Ray call costs over a millisecond of CPU. Spread over a cluster that is little, but a store with an embedded Ray has
all its actors on one machine's cores, where a few hundred requests a second would use them up.
"""

import asyncio
import os
import socket
from functools import partial
from hashlib import sha256

from .node import Node
from .streams import Stream
from .world import is_client


def socket_path(folder: str, address: str) -> str:
    """Names are hashed because a socket's whole path must fit in about a hundred bytes."""
    return os.path.join(folder, sha256(address.encode()).hexdigest()[:16])


async def connect_locally(stream: Stream, folder: str, address: str) -> None:
    """The first frame that is sent must be the caller's address."""
    try:
        await asyncio.get_running_loop().create_unix_connection(lambda: stream, socket_path(folder, address))
    except OSError:
        stream.close()


class SocketTransport:
    node: Node

    def __init__(self, folder: str) -> None:
        self.streams: dict[str, Stream] = {}  # By peer: the one that is used for sending.
        self._folder = folder
        self._listening = False

    def attach(self, node: Node) -> None:
        """An actor that starts afresh in its process attaches again, and keeps the listener."""
        self.node = node
        if not is_client(node.address) and not self._listening:
            path, self._listening = socket_path(self._folder, node.address), True
            if os.path.exists(path):  # From this actor's last life.
                os.unlink(path)
            listener = socket.socket(socket.AF_UNIX)
            listener.bind(path)
            listener.listen(1024)
            self._server = node.loop.create_task(
                node.loop.create_unix_server(self._accept, sock=listener, backlog=1024)
            )

    def detach(self, node: Node) -> None:
        streams, self.streams = self.streams, {}
        for stream in streams.values():
            stream.close()

    def send(self, to: str, frame: bytes) -> None:
        if to not in self.streams:
            if is_client(to):  # One that has left.
                return
            self.use(to, stream := Stream())
            stream.send(self.node.address.encode())
            self.node.spawn(connect_locally(stream, self._folder, to))
        self.streams[to].send(frame)

    def use(self, peer: str, stream: Stream) -> None:
        """Send to `peer` on this stream, and take from it the frames of `peer` and of no one else."""
        self.streams[peer] = stream
        stream.serve(partial(self._receive, peer, stream), partial(self._ended, peer, stream))

    def _accept(self) -> Stream:
        stream = Stream()

        def first_or_later(frame: bytes) -> None:
            nonlocal peer
            if peer is None:
                peer = frame.decode()
            else:
                self._receive(peer, stream, frame)

        peer: str | None = None
        stream.serve(first_or_later, lambda why: self._ended(peer or "", stream, why))
        return stream

    def _receive(self, peer: str, stream: Stream, frame: bytes) -> None:
        self.streams.setdefault(peer, stream)
        self.node.receive(frame, peer)

    def _ended(self, peer: str, stream: Stream, why: str) -> None:
        if self.streams.get(peer) is stream:
            del self.streams[peer]
            self.node.unreachable(peer, why)
