"""What every actor of a store is told when it starts, and what an operator can change afterwards."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self
from zlib import crc32

from ..model.layers import Cluster, layer_tree
from ..model.topology import MONTH_S, Topology, members
from ..policies.replicas import DEFAULT
from .membership import Roster

SILENT_TICKS = 20  # By default, how long a DC may be silent before its backup takes over.


@dataclass(frozen=True)
class Controls:
    """How placement runs. Every DC keeps these on disk, and the highest revision wins."""

    policy: str = DEFAULT
    slo_target: float = 0.99
    paused: bool = False
    move_homes: bool = True
    budget_bytes: int = 512 * 2**20  # Of new copies, per epoch.
    budget_copies: int = 1_000_000  # Likewise.
    horizon_s: float = MONTH_S  # On the billing clock: how long a copy has to earn back its making.
    revision: int = 0

    @property
    def single_copies(self) -> int:
        """Of the budget, those that may be made one by one. That is several times the work of copying a class."""
        return max(min(self.budget_copies, 200_000), self.budget_copies // 5)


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
    known_roster: Roster | None = None  # None for a new store's first.
    fail_over_after_s: float | None = None  # 0 is never, and None the default.
    log_limit_bytes: int = 256 * 2**20  # Per destination; past it, that DC is resynchronised.
    page_arcs: int = 500  # A vertex with more is a hub, and its edges are deleted so many at a time.
    page_rows: int = 8_192  # Of a vertex's adjacency, that are read at a time, be they wanted or not.
    max_waiting: int = 10_000  # Requests that a DC lets wait on other DCs or on its disk.
    window_items: int = 1_000_000  # The most item accesses that placement remembers.
    listed_items: int = 1_200_000  # A store with more is large: its directories no longer list every item.
    warm_items: int = 200_000  # The root of a large store remembers the latest requests that touch this many.

    @cached_property
    def roster(self) -> Roster:
        return self.known_roster or Roster.founding(self.topology)

    def under(self, roster: Roster) -> Self:
        grown = roster.topology and len(roster.topology.dcs) > len(self.topology.dcs)
        return replace(self, known_roster=roster, topology=roster.topology if grown else self.topology)

    @cached_property
    def live(self) -> int:
        """The DCs that serve and are not away."""
        return self.roster.live

    @property
    def lost(self) -> int:
        return self.roster.retired

    @cached_property
    def automatic(self) -> bool:
        """Whether a majority may act on a DC's silence. With one copy that could lose data, and two DCs have none."""
        return self.topology.min_copies > 1 and len(self.roster.voters) > 2

    @cached_property
    def silence_s(self) -> float:
        """The time that heartbeats, leases and the rest of the roster's pace are shares of."""
        return self.fail_over_after_s or SILENT_TICKS * self.tick_s

    @cached_property
    def waiting_share(self) -> int:
        """Of `max_waiting`, for one other DC. Two that have just fallen silent leave room for the rest."""
        return max(self.max_waiting // 4, 1)

    @cached_property
    def tree(self) -> Cluster:
        return self._surviving(layer_tree(self.topology))

    @cached_property
    def sites(self) -> dict[str, int]:
        """Every actor's address, with the DC it runs in: the tree's, and the DCs that are away or have yet to join."""
        outside = {
            name: dc for dc, name in enumerate(self.topology.names[: len(self.roster.seats)]) if not self.lost >> dc & 1
        }
        return {node.name: node.site for node in self.tree.walk()} | outside

    def site_of(self, actor: str) -> int:
        """Also of one that is no longer in the tree. A cluster is named after its site."""
        return self.topology.index(actor.rpartition(":")[2])

    def clusters_at(self, dc: int) -> list[str]:
        return [node.name for node in self.tree.walk() if node.children and node.site == dc]

    def node(self, name: str) -> Cluster:
        return next(node for node in self.tree.walk() if node.name == name)

    def parent(self, name: str) -> Cluster | None:
        return self._parents.get(name)

    def registrar(self, key: bytes) -> int:
        """The DC that decides an id's first home, and so the last word on whether the id was ever used."""
        slots = self.roster.slots
        return slots[crc32(key) % len(slots)]

    def registrars(self, keys: Iterable[bytes]) -> list[int]:
        slots, count = self.roster.slots, len(self.roster.slots)
        return [slots[checksum % count] for checksum in map(crc32, keys)]

    def backup(self, home: int, allowed: int) -> int:
        """The mask of the DC that keeps an item's second copy: its home's backup, or else the nearest that may."""
        backup = self.roster.seats[home].backup
        if backup is None:
            return 0
        if allowed >> backup & 1:
            return 1 << backup
        others = allowed & self.live & ~(1 << home)
        return 1 << self.topology.nearest(home, others & self.roster.staying or others) if others else 0

    def billing_s(self, now: float) -> float:
        return (now - self.created_at) * self.speedup

    @cached_property
    def _parents(self) -> dict[str, Cluster]:
        return {child.name: node for node in self.tree.walk() for child in node.children}

    def _surviving(self, node: Cluster) -> Cluster:
        """The tree of the live DCs. A cluster whose site is not among them moves to the nearest that it has left."""
        site = self.topology.nearest(node.site, node.mask & self.live)
        children = tuple(self._surviving(child) for child in node.children if child.mask & self.live)
        name = f"L{node.layer}:{self.topology.names[site]}" if children else node.name
        return Cluster(name, node.layer, members(node.mask & self.live), site, children)
