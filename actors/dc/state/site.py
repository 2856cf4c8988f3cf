"""What the parts of one DC actor share."""

import asyncio
from dataclasses import dataclass, field
from typing import TypeVar

from ....model.cost import Prices
from ....model.errors import Unavailable
from ....model.items import unpack_body
from ....model.topology import members
from ...config import Config, Controls
from ...messages.base import Message
from ...net.node import Node
from ...records import Key
from .births import Births
from .storage import Reading, Storage, Table

T = TypeVar("T")

SILENCES = 3  # Of its patience, that a DC may say nothing before the calls that it has are given up.


@dataclass
class Site:
    dc: int
    config: Config
    controls: Controls
    prices: Prices
    storage: Storage
    node: Node
    births: Births
    frozen: set[Key]  # Items in the middle of a hand-over, which nothing may change.
    rtt_ms: dict[int, float] = field(default_factory=dict)  # To each other DC, as measured.

    def call(
        self, dc: int, message: Message[T], timeout_s: float, *, silences: float = SILENCES, item_bytes: int = 0
    ) -> asyncio.Future[T]:
        """A call to a silent DC fails at once, so that requests wait for it at their clients and not here."""
        name = self.config.topology.names[dc]
        return self.node.call(name, message, timeout_s, silences=silences, item_bytes=item_bytes)

    def patience_s(self, dc: int) -> float:
        return self.node.patience_s(self.config.topology.names[dc])

    def successor(self, view: Reading, key: Key) -> int | None:
        """The DC that this one handed an item to, if it is not the home again."""
        forward = view.get(Table.FORWARDS, key)
        return forward and forward[0]

    def allowed(self, body: bytes | None, homes: int) -> int:
        """Where the residency rules let an item be stored, given its body and the homes whose rules bind it."""
        topology, mask = self.config.topology, self.config.topology.everywhere
        if body and topology.residency:
            for home in members(homes):
                mask &= topology.allowed(*unpack_body(body), home)
        return mask

    def check_recovered(self) -> None:
        """While a failover rebuilds the registry, nothing may be written and no id may be called unused."""
        if self.storage.now.counts["recovering"]:
            raise Unavailable("a failover is under way; if it was interrupted, run `geolayer failover` again")
