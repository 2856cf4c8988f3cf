"""What a layout costs and how well it serves, as the three papers measure them."""

from collections.abc import Iterable
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from ...model.graph import Bools, Floats, Ints
from ...model.topology import GB
from .problem import Layout, Settings, Users


@dataclass(frozen=True)
class Bill:
    """One billing period."""

    storage_usd: float
    traffic_usd: float
    redistribution_usd: float

    def total(self, objective: Iterable[str]) -> float:
        return sum(getattr(self, part) for part in objective)


@dataclass(frozen=True, eq=False)
class CopyCosts:
    """What one copy of each user costs in a billing period. The papers have one price for all DCs: here, their mean."""

    storage_usd: Floats  # cosplay's mu.
    traffic_usd: Floats  # Its tau.
    making_usd: Floats  # Its beta times mu.

    @classmethod
    def of(cls, users: Users, settings: Settings) -> "CopyCosts":
        storage = fmean(dc.storage_usd_per_gb_month for dc in users.topology.dcs) / GB
        transfer = fmean(dc.transfer_usd_per_gb for dc in users.topology.dcs) / GB
        making = transfer if settings.beta is None else settings.beta * storage
        return cls(users.size_bytes * storage, users.written_bytes * transfer, users.size_bytes * making)

    def bill(self, holders: Bools, existing: Bools) -> Bill:
        """Phi and Theta of cosplay's Section III. The storage is also GP's Eq. 1, and the traffic is TAMER's cost."""
        copies = holders.sum(axis=1)
        made = (holders & ~existing).sum(axis=1)
        return Bill(
            float(self.storage_usd @ copies), float(self.traffic_usd @ (copies - 1)), float(self.making_usd @ made)
        )


def existing_holders(users: Users) -> Bools:
    """cosplay's existing partitioning: today's homes, with social locality."""
    return Layout.of_homes(users, users.home).holders


def users_within(users: Users, home: Ints) -> Ints:
    """Entry k counts the users whose home is one of their k + 1 nearest DCs: cosplay's QoS vector, times M."""
    return np.cumsum(np.bincount(users.rank[np.arange(len(users)), home], minlength=users.dc_count))


def at_least(share: Floats | float, total: int) -> Ints:
    """The least count that is `share` of `total`, whatever the rounding of `share`."""
    return np.ceil(np.multiply(share, total) * (1 - 1e-12)).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Reads:
    """GP's latency requirement (Eq. 2-3). A user and each of its friends read its data once, from the nearest copy."""

    count: Ints  # By the user who is read and the reader's DC.
    fast: Bools  # By the reader's DC and the copy's DC: whether the round trip is under the limit.
    needed: int  # How many reads must be on time.

    @classmethod
    def of(cls, users: Users, settings: Settings) -> "Reads":
        count = users.friends_at(users.home) + users.at(users.home)
        needed = int(at_least(settings.percentile / 100, int(count.sum())))
        return cls(count, np.array(users.topology.rtt_ms) < settings.latency_ms, needed)

    def late(self, holders: Bools, among: Ints | slice = slice(None)) -> Ints:
        """The part of `count[among]` that has no copy near enough."""
        return self.count[among] * ~(holders[among] @ self.fast.T)

    def on_time(self, holders: Bools) -> int:
        return int(self.count.sum() - self.late(holders).sum())

    def share_on_time(self, holders: Bools) -> float:
        return self.on_time(holders) / int(self.count.sum())
