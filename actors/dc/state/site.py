"""What the parts of one DC actor share."""

import asyncio
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from ...model.cost import Prices
from ...model.errors import Unavailable
from ...model.items import unpack_body
from ...model.topology import members
from ..config import Config, Controls
from ..net.node import Node
from ..records import Key
from .storage import Reading, Storage, Table

T = TypeVar("T")

MAX_CONGESTION_S = 1.0


@dataclass
class Site:
    dc: int
    config: Config
    controls: Controls
    prices: Prices
    storage: Storage
    node: Node
    frozen: set[Key]  # Items in the middle of a hand-over, which nothing may change.
    rtt_ms: dict[int, float] = field(default_factory=dict)  # To each other DC, as measured.
    congestion_s: float = 0  # How much longer than their round trips other DCs have lately taken to answer.

    def call(self, dc: int, method: str, *args: Any, timeout_s: float, item_bytes: int = 0) -> asyncio.Future[Any]:
        return self.node.call(self.config.topology.names[dc], method, *args, timeout_s=timeout_s, item_bytes=item_bytes)

    def patience_s(self, dc: int) -> float:
        """How long a small call to `dc` may take before another way is tried.

        It grows with congestion. Otherwise a busy store would take slow DCs for dead, and drown in its own retries.
        """
        return 1 + 2e-3 * self.config.topology.rtt_ms[self.dc][dc] + self.grace_s

    @property
    def grace_s(self) -> float:
        """What congestion adds to a timeout."""
        return 8 * self.congestion_s

    def answered(self, dc: int, took_s: float) -> None:
        late_s = took_s - 1e-3 * self.rtt_ms.get(dc, self.config.topology.rtt_ms[self.dc][dc])
        self.congestion_s += (min(max(late_s, 0), MAX_CONGESTION_S) - self.congestion_s) / 8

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


def grouped(items: Iterable[T], dc_of: Callable[[T], int]) -> dict[int, list[T]]:
    groups: dict[int, list[T]] = {}
    for item in items:
        groups.setdefault(dc_of(item), []).append(item)
    return groups
