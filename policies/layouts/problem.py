"""What a layout knows of a job. A vertex moves together with its outgoing edges."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.graph import Bools, Floats, Ints
from ...model.layers import Cluster
from ...model.topology import Topology


@dataclass(frozen=True)
class Profile:
    """How an algorithm talks."""

    supersteps: int
    message_bytes: float  # Over the whole job, for each vertex that a site's edges reach at another site.
    both_ways: bool = False  # Whether the site of an edge's target needs the edge too.
    doubt: float = 1  # The factor by which `message_bytes` may be off, either way.


@dataclass(frozen=True, eq=False)
class Problem:
    topology: Topology
    tree: Cluster
    profile: Profile
    src: Ints  # By edge.
    dst: Ints
    home: Ints  # By vertex.
    holders: Ints  # The DCs that have the vertex and its edges already.
    allowed: Ints  # The DCs that may have them.
    size_bytes: Ints  # What they take of a DC's capacity.
    room_bytes: Floats  # By DC.
    id_bytes: Floats  # What one of a DC's ids takes on the wire.
    edge_bytes: Floats  # And one of its edges.
    inventory_bytes: Floats  # What it sent to the root's DC, so that this problem could be put together.

    @property
    def dc_count(self) -> int:
        return len(self.topology.dcs)

    @cached_property
    def move_bytes(self) -> Floats:
        """By vertex: the s_x of Eq. 14, for it and its edges."""
        degree = np.bincount(self.src, minlength=len(self.home))
        return self.id_bytes[self.home] + degree * self.edge_bytes[self.home]

    @cached_property
    def flows(self) -> tuple[Ints, Ints]:
        """Pairs of vertices, of which the first one's site exchanges messages about the second."""
        if self.profile.both_ways:
            return np.concatenate([self.src, self.dst]), np.concatenate([self.dst, self.src])
        return self.src, self.dst

    def lacks(self, sites: Ints | int) -> Bools:
        """By vertex: whether it would have to be sent to its site."""
        return self.holders >> sites & 1 == 0

    def boundary(self, sites: Ints) -> Bools:
        """By site and vertex: whether the site exchanges messages about this vertex of another site."""
        near, far = self.flows
        reached = np.zeros((self.dc_count, len(sites)), bool)
        reached[sites[near], far] = True
        reached[sites, np.arange(len(sites))] = False
        return reached

    def confined(self, wanted: Ints) -> Ints:
        """The wanted sites, except that a vertex stays at home if a residency rule or a capacity keeps it out."""
        sites = np.where(self.allowed >> wanted & 1, wanted, self.home)
        for dc in np.flatnonzero(np.isfinite(self.room_bytes)):
            arriving = np.flatnonzero((sites == dc) & self.lacks(sites))
            excess = arriving[np.cumsum(self.size_bytes[arriving]) > self.room_bytes[dc]]
            sites[excess] = self.home[excess]
        return sites
