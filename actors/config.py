"""What every actor of a store is told when it starts, and what an operator can change afterwards."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from zlib import crc32

from ..model.layers import Cluster, layer_tree
from ..model.topology import MONTH_S, Topology, members
from ..policies.replicas import DEFAULT


@dataclass(frozen=True)
class Controls:
    """How placement runs. Every DC keeps these on disk, and the highest revision wins."""

    policy: str = DEFAULT
    slo_target: float = 0.99
    paused: bool = False
    move_homes: bool = True
    budget_bytes: int = 512 * 2**20  # Of new copies, per epoch.
    budget_copies: int = 200_000  # Likewise.
    horizon_s: float = MONTH_S  # On the billing clock: how long a copy has to earn back its making.
    revision: int = 0


@dataclass(frozen=True)
class Config:
    topology: Topology
    controls: Controls = field(default_factory=Controls)  # Until a DC has a later revision.
    router: str = "cheapest"
    emulate_wan: bool = True
    created_at: float = 0  # Where the billing clock starts.
    speedup: float = 1  # Billing seconds per second.
    epoch_s: float = 10
    tick_s: float = 0.5  # How often an actor reports, probes a link and retries what it owes.
    lost: int = 0  # The DCs that were failed over.
    log_limit_bytes: int = 256 * 2**20  # Per destination; past it, that DC is resynchronised.
    max_waiting: int = 10_000  # Requests that a DC lets wait on other DCs or on its disk.
    window_items: int = 1_000_000  # The item accesses that placement remembers.

    @cached_property
    def live(self) -> int:
        return self.topology.everywhere & ~self.lost

    @cached_property
    def era(self) -> int:
        """The number of failovers so far. Actors of different eras do not work together."""
        return self.lost.bit_count()

    @cached_property
    def tree(self) -> Cluster:
        return self._surviving(layer_tree(self.topology))

    @cached_property
    def sites(self) -> dict[str, int]:
        """Every actor's address, with the DC it runs in."""
        return {node.name: node.site for node in self.tree.walk()}

    def node(self, name: str) -> Cluster:
        return next(node for node in self.tree.walk() if node.name == name)

    def parent(self, name: str) -> Cluster | None:
        return next((node for node in self.tree.walk() if any(child.name == name for child in node.children)), None)

    def registrar(self, key: bytes) -> int:
        """The DC that decides an id's first home, and so the last word on whether the id was ever used."""
        dcs = members(self.live)
        return dcs[crc32(key) % len(dcs)]

    def backup(self, home: int, allowed: int) -> int:
        """With `min_copies = 2`, the mask of the DC that must have a write before it is acknowledged; otherwise 0."""
        others = self.topology.min_copies > 1 and allowed & self.live & ~(1 << home)
        return 1 << self.topology.nearest(home, others) if others else 0

    def billing_s(self, now: float) -> float:
        return (now - self.created_at) * self.speedup

    def _surviving(self, node: Cluster) -> Cluster:
        """The tree without its lost DCs. A cluster whose site is lost moves to the nearest DC that it has left."""
        return replace(
            node,
            dcs=members(node.mask & self.live),
            site=self.topology.nearest(node.site, node.mask & self.live),
            children=tuple(self._surviving(child) for child in node.children if child.mask & self.live),
        )
