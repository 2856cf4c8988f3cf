"""The objective: Eq. 2-5 of the GeoLayer paper, in dollars."""

from collections.abc import Collection
from dataclasses import dataclass

from .topology import GB, MONTH_S, Topology, members

LAMBDA_1 = LAMBDA_2 = 0.5  # Eq. 5's weights, as the paper sets them.


@dataclass(frozen=True)
class Prices:
    """A topology's prices in base units, each by DC."""

    storage_usd_per_byte_s: tuple[float, ...]
    get_usd: tuple[float, ...]
    put_usd: tuple[float, ...]
    transfer_usd_per_byte: tuple[float, ...]  # By the DC that the bytes leave.
    penalty_usd: float

    @classmethod
    def of(cls, topology: Topology) -> "Prices":
        return cls(
            tuple(dc.storage_usd_per_gb_month / GB / MONTH_S for dc in topology.dcs),
            tuple(dc.get_usd_per_million / 1e6 for dc in topology.dcs),
            tuple(dc.put_usd_per_million / 1e6 for dc in topology.dcs),
            tuple(dc.transfer_usd_per_gb / GB for dc in topology.dcs),
            topology.penalty_usd,
        )

    def storage(self, dc: int, size_bytes: float, seconds: float) -> float:
        """Eq. 2."""
        return self.storage_usd_per_byte_s[dc] * size_bytes * seconds

    def read(self, origin: int, dc: int, item_count: int, size_bytes: int) -> float:
        """Eq. 3, for the items that one DC serves."""
        transfer = 0 if dc == origin else size_bytes * self.transfer_usd_per_byte[dc]
        return item_count * self.get_usd[dc] + transfer

    def write(self, origin: int, holders: int, size_bytes: float) -> float:
        """Eq. 4, for one write to one item that the DCs of a mask hold."""
        remote = holders & ~(1 << origin)
        transfer = remote.bit_count() * size_bytes * self.transfer_usd_per_byte[origin]
        return sum(map(self.put_usd.__getitem__, members(remote)), self.put_usd[origin]) + transfer

    def association(self, dc_count: int, remote_ms: Collection[float]) -> float:
        """Eq. 5, for one read. A local answer takes no time, so the spread is over the remote DCs alone."""
        spread = (max(remote_ms) - min(remote_ms)) / min(remote_ms) if remote_ms else 0
        return self.penalty_usd * (LAMBDA_1 * (dc_count - 1) + LAMBDA_2 * spread)

    def copy(self, source: int, dc: int, size_bytes: int) -> float:
        """Sending an item from `source` and storing it at `dc`."""
        return self.put_usd[dc] + size_bytes * self.transfer_usd_per_byte[source]
