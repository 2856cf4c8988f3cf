"""A process's links in a store that spans regions: Unix sockets within its DC, and TLS to the ports of the others."""

import time
from dataclasses import dataclass, field
from random import Random

from ...model.errors import Error
from ...model.topology import Topology
from ..net.node import Node
from ..net.roles import GUESTS, role_of
from ..net.sockets import SocketTransport
from ..net.wiring import Wiring
from ..net.world import MAX_QUEUED_BYTES, World, is_client
from .credentials import Credentials
from .dialing import dial
from .greeting import VERSIONS, Accord, Greeting, site_of
from .stream import MAX_GUEST_FRAME_BYTES

REDIAL_S = 0.5  # After a failure, frames for that address fail at once for this long.


@dataclass(frozen=True)
class RegionWiring(Wiring):
    """A client on another machine has no `dc` and no `socket_folder`."""

    dc: str | None
    tls: str
    store: str | None  # None until this DC belongs to one.
    accord: Accord
    addresses: dict[str, str] = field(default_factory=dict)  # By DC, where they are not the topology's.

    def world(self) -> World:
        return World(RegionTransport(self), time.time, Random())


@dataclass
class _Dialling:
    frames: list[bytes] = field(default_factory=list)
    size_bytes: int = 0


class RegionTransport(SocketTransport):
    def __init__(self, wiring: RegionWiring) -> None:
        super().__init__(wiring.socket_folder or "")
        self._wiring, self._credentials = wiring, Credentials(wiring.tls)
        self._dialling: dict[str, _Dialling] = {}
        self._failed: dict[str, tuple[float, str]] = {}  # When, and why.

    def attach(self, node: Node) -> None:
        super().attach(node)
        self._dialling, self._is_guest = {}, role_of(node.address) in GUESTS

    def send(self, to: str, frame: bytes) -> None:
        node = self.node
        if self._is_guest and len(frame) > MAX_GUEST_FRAME_BYTES:
            why = f"takes no request of more than {MAX_GUEST_FRAME_BYTES:,} bytes; split it"
            node.loop.call_soon(node.unreachable, to, why)
        elif to in self.streams or is_client(to):
            super().send(to, frame)
        elif (dc := site_of(to, self._topology.names)) is None:
            node.loop.call_soon(node.unreachable, to, "is in no DC that is known here")
        elif dc == self._wiring.dc:
            super().send(to, frame)
        elif (failed := self._failed.get(to)) and node.loop.time() - failed[0] < REDIAL_S:
            node.loop.call_soon(node.unreachable, to, failed[1])
        else:
            if to not in self._dialling:
                self._dialling[to] = _Dialling()
                node.spawn(self._dial(to, dc))
            if (waiting := self._dialling[to]).size_bytes < MAX_QUEUED_BYTES:
                waiting.frames.append(frame)
                waiting.size_bytes += len(frame)

    @property
    def _topology(self) -> Topology:
        own, grown = self._wiring.accord.topology, self.node.roster and self.node.roster.topology
        return grown if grown and len(grown.dcs) > len(own.dcs) else own

    def _address_of(self, dc: str) -> str:
        known = (
            each.address for t in (self._wiring.accord.topology, self._topology) for each in t.dcs if each.name == dc
        )
        return self._wiring.addresses.get(dc) or next(known) or ""

    async def _dial(self, to: str, dc: str) -> None:
        node, wiring = self.node, self._wiring
        greeting = Greeting(
            VERSIONS, node.address, to, wiring.store, None if is_client(node.address) else wiring.accord
        )
        try:
            stream, _, _ = await dial(self._credentials, self._address_of(dc), dc, greeting)
        except Error as error:
            del self._dialling[to]
            now = node.loop.time()
            self._failed = {each: failed for each, failed in self._failed.items() if now - failed[0] < REDIAL_S}
            self._failed[to] = now, str(error)
            if to not in self.streams:  # It may have called meanwhile.
                node.unreachable(to, str(error))
        else:
            for frame in self._dialling.pop(to).frames:
                stream.send(frame)
            self.use(to, stream)
