"""What a home policy is given, and what it gives back.

The papers place the users of a social network. Here a user is a vertex together with the edges that leave it, and its
friends are its neighbours in either direction.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from ...model.errors import InvalidInput
from ...model.graph import Bools, Floats, Ints, from_masks
from ...model.progress import Progress, unwatched
from ...model.topology import Topology


@dataclass(frozen=True, eq=False)
class Users:
    topology: Topology
    friends: csr_array  # As `friendships` makes it.
    home: Ints  # Where each user's data is now.
    distance: Floats  # By user and DC, in any unit: only the order counts.
    size_bytes: Floats
    written_bytes: Floats  # In one billing period.

    def __len__(self) -> int:
        return len(self.home)

    @property
    def dc_count(self) -> int:
        return len(self.topology.dcs)

    @cached_property
    def adjacency(self) -> tuple[Ints, Ints]:
        """`friends` for compiled loops: offsets by user, into a list of all users' friends."""
        return np.asarray(self.friends.indptr, np.int64), np.asarray(self.friends.indices, np.int64)

    @cached_property
    def may_store(self) -> Bools:
        """By user and DC, where the residency rules allow a copy."""
        return from_masks(self._allowed_by_home[self.home], self.dc_count)

    @cached_property
    def may_home(self) -> Bools:
        """By user and DC, where the home may go. Rules follow the home, so a move must leave the same ones in force."""
        return self.may_store & (self._allowed_by_home[self.home][:, None] == self._allowed_by_home)

    @cached_property
    def _allowed_by_home(self) -> Ints:
        return np.array([self.topology.allowed("", {}, home) | 1 << home for home in range(self.dc_count)])

    @cached_property
    def preferred(self) -> Ints:
        """cosplay's c: each user's DCs, nearest first. Those that may not be its home come last."""
        return np.lexsort((self.distance, ~self.may_home))

    @cached_property
    def rank(self) -> Ints:
        """By user and DC, the DC's position in `preferred`."""
        return np.argsort(self.preferred)

    def candidates(self, count: int | None) -> Bools:
        """By user and DC, whether the DC is among the `count` nearest that may be the user's home."""
        return self.may_home & (self.rank < (count or self.dc_count))

    def at(self, home: Ints) -> Bools:
        return home[:, None] == np.arange(self.dc_count)

    def friends_at(self, home: Ints) -> Ints:
        """By user and DC, how many of the user's friends have their home there."""
        return self.friends @ self.at(home).astype(np.int64)


def friendships(src: Ints, dst: Ints, user_count: int) -> csr_array:
    """The symmetric 0/1 matrix of a list of edges, without loops or repeats."""
    src, dst = src[src != dst], dst[src != dst]
    ends = np.concatenate([src, dst]), np.concatenate([dst, src])
    linked = csr_array((np.ones(2 * len(src), bool), ends), shape=(user_count, user_count))
    return csr_array(linked, dtype=np.int64)


@dataclass(frozen=True)
class Settings:
    """The options of `geolayer homes`. Each policy reads those that its paper has."""

    qos: tuple[float, ...] | None = None  # cosplay's Q, without the trailing ones.
    candidates: int | None = None  # A home is one of the user's nearest so many DCs.
    beta: float | None = None  # What making a copy costs, in periods of storing it. By default the prices say.
    latency_ms: float = 150
    percentile: float = 90
    partitions: int | None = None  # GP's K. By default, one for each DC.
    copies: int = 3  # The home counts as one.
    seed: int = 0
    progress: Progress = unwatched

    def __post_init__(self) -> None:
        if self.qos is not None and not all(low <= high for low, high in pairwise((0, *self.qos, 1))):
            shares = ",".join(f"{share:g}" for share in self.qos)
            raise InvalidInput(f"qos is {shares}; give shares from 0 to 1 that never fall, such as 0.5,0.8,1")
        for name, least in {"candidates": 1, "partitions": 1, "copies": 1, "beta": 0, "seed": 0}.items():
            value = getattr(self, name)
            if value is not None and not least <= value < math.inf:
                raise InvalidInput(f"{name} is {value}; give {least} or more")
        if not self.latency_ms > 0:
            raise InvalidInput(f"latency-ms is {self.latency_ms:g}; give more than 0 milliseconds")
        if not 0 < self.percentile <= 100:
            raise InvalidInput(f"percentile is {self.percentile:g}; give more than 0 and at most 100")

    def required_qos(self, dc_count: int) -> Floats:
        """Q in full. Unless given, it rises evenly from 0.5 to 1 over the candidates, as in cosplay's Section V-B."""
        candidates = min(self.candidates or dc_count, dc_count)
        given = np.linspace(0.5, 1, candidates) if self.qos is None else np.array(self.qos)
        given = given[: candidates - 1]
        return np.concatenate([given, np.ones(dc_count - len(given))])


@dataclass(frozen=True, eq=False)
class Layout:
    home: Ints
    holders: Bools  # By user and DC, with the home included.

    @classmethod
    def of_homes(cls, users: Users, home: Ints) -> "Layout":
        """Social locality (cosplay's constraint 2): a copy at every friend's home, where residency allows one."""
        return cls(home, users.at(home) | ((users.friends_at(home) > 0) & users.may_store))

    @classmethod
    def of_copies(cls, users: Users, wanted: Bools) -> "Layout":
        """GP's constraints 4-6: the allowed part of `wanted`, with a home and `min_copies`. The nearest is home."""
        holders = wanted & users.may_store
        holders |= (users.rank == 0) & ~(holders & users.may_home).any(axis=1, keepdims=True)
        for position in range(users.dc_count):
            short = holders.sum(axis=1, keepdims=True) < users.topology.min_copies
            holders |= short & (users.rank == position) & users.may_store
        return cls(np.where(holders, users.rank, users.dc_count).argmin(axis=1), holders)


HomePolicy = Callable[[Users, Settings], Layout]
