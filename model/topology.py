"""The data centers, the links between them, their prices, and the rules on where data may live.

Inside GeoLayer a DC is its position in `Topology.dcs`, and a set of DCs is a mask with one bit each.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from .errors import InvalidInput, unknown

GB = 2**30
MONTH_S = 30 * 86400
MAX_DCS = 63  # A mask fits a signed 64-bit integer.


@lru_cache(maxsize=4096)
def members(mask: int) -> tuple[int, ...]:
    """The DCs in a mask, in order."""
    return tuple(dc for dc in range(mask.bit_length()) if mask >> dc & 1)


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    return host.strip("[]"), int(port)


def is_address(text: object) -> bool:
    """Whether it is HOST:PORT, with an IPv6 host in brackets."""
    found = isinstance(text, str) and re.fullmatch(
        r"([\w-]{1,63}(\.[\w-]{1,63})*\.?|\[[0-9a-f:.]+]):(\d{1,5})", text, re.A | re.I
    )
    return bool(found and 0 < int(found[3]) < 2**16)


@dataclass(frozen=True)
class DC:
    name: str
    storage_usd_per_gb_month: float
    get_usd_per_million: float
    put_usd_per_million: float
    transfer_usd_per_gb: float  # For bytes that leave this DC.
    capacity_gb: float = float("inf")
    latitude: float | None = None
    longitude: float | None = None
    slo_target: float | None = None  # For the reads that start here, in place of the topology's.
    address: str | None = None  # Its one port, as HOST:PORT, where each DC has a Ray of its own.


@dataclass(frozen=True)
class Residency:
    """Items that match every condition given are stored only in the DCs of the mask `dcs`."""

    dcs: int
    label: str | None = None
    property: str | None = None
    value: Any = None
    home: int | None = None

    def matches(self, label: str, props: Mapping[str, Any], home: int) -> bool:
        return (
            self.label in (None, label)
            and self.home in (None, home)
            and (self.property is None or props.get(self.property) == self.value)
        )


@dataclass(frozen=True)
class Topology:
    dcs: tuple[DC, ...]
    rtt_ms: tuple[tuple[float, ...], ...]  # Symmetric, and 0 from a DC to itself.
    mbps: tuple[tuple[float, ...], ...]  # Symmetric, and infinite from a DC to itself.
    layer_ms: float = 100
    penalty_usd: float = 1e-6
    min_copies: int = 1
    slo_target: float = 0.99
    residency: tuple[Residency, ...] = ()

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dc.name for dc in self.dcs)

    @cached_property
    def everywhere(self) -> int:
        return (1 << len(self.dcs)) - 1

    def slo_targets(self, slo_target: float) -> dict[int, float]:
        """The masks of origins whose reads count together, each with its target: a DC's own, or `slo_target`."""
        own = {1 << dc: site.slo_target for dc, site in enumerate(self.dcs) if site.slo_target is not None}
        rest = self.everywhere & ~sum(own)
        return {rest: slo_target} | own if rest else own

    def index(self, name: str) -> int:
        if name not in self.names:
            raise InvalidInput(unknown("DC", name, self.names))
        return self.names.index(name)

    def latency_ms(self, origin: int, dc: int, size_bytes: float = 0) -> float:
        """Eq. 1: how long `origin` waits for `size_bytes` from `dc`."""
        return self.rtt_ms[origin][dc] + size_bytes * 8 / (self.mbps[origin][dc] * 1e3)

    def nearest(self, origin: int, mask: int) -> int:
        """The DC of a non-empty mask with the shortest round trip from `origin`."""
        return min(members(mask), key=self.rtt_ms[origin].__getitem__)

    def allowed(self, label: str, props: Mapping[str, Any], home: int) -> int:
        """The mask of DCs that the residency rules let store an item."""
        mask = self.everywhere
        for rule in self.residency:
            if rule.matches(label, props, home):
                mask &= rule.dcs
        return mask
