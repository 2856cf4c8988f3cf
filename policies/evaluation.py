"""Routing a trace over a fixed placement, and pricing it by Eq. 1-5."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..model.cost import LAMBDA_1, LAMBDA_2, Prices
from ..model.graph import Bools, Floats, Graph, Ints, to_masks
from ..model.topology import Topology
from ..model.trace import Trace
from .routing import Router, cheapest_cover


@dataclass(frozen=True, eq=False)
class Evaluation:
    storage_usd: float
    read_usd: float
    write_usd: float
    association_usd: float  # A preference, not a charge.
    copies_per_item: float
    reads: Trace
    served_by: Ints  # By entry of `reads.items`.
    latencies_ms: Floats  # By read.

    @property
    def billed_usd(self) -> float:
        """What a cloud would charge."""
        return self.storage_usd + self.read_usd + self.write_usd

    @property
    def total_usd(self) -> float:
        return self.billed_usd + self.association_usd

    @property
    def mean_latency_ms(self) -> float:
        return float(self.latencies_ms.mean()) if len(self.reads) else 0.0

    @property
    def slo_met(self) -> float:
        return float((self.latencies_ms <= self.reads.slo_ms).mean()) if len(self.reads) else 1.0

    def slo_met_at(self, origins: int) -> float | None:
        """Of the reads that start at the DCs of a mask, or None if there are none."""
        met = (self.latencies_ms <= self.reads.slo_ms)[origins >> self.reads.origin & 1 == 1]
        return float(met.mean()) if len(met) else None

    def slo_met_by_dc(self, topology: Topology) -> dict[str, float | None]:
        return {name: self.slo_met_at(1 << dc) for dc, name in enumerate(topology.names)}

    def summary(self) -> dict[str, float]:
        usd = ("storage_usd", "read_usd", "write_usd", "association_usd", "total_usd", "billed_usd")
        return {key: getattr(self, key) for key in (*usd, "mean_latency_ms", "slo_met", "copies_per_item")}


def evaluate(
    topology: Topology, graph: Graph, placement: Bools, trace: Trace, router: Router = cheapest_cover
) -> Evaluation:
    """What `trace` costs and how long its reads take. Storage is billed from its first request to its last."""
    prices = Prices.of(topology)
    reads = trace.reads
    served_by = route(topology, graph, placement, reads, router)

    # One part for each DC that serves some of a read.
    dc_count = len(topology.dcs)
    parts, part_of = np.unique(reads.request_of * dc_count + served_by, return_inverse=True)
    read, dc = np.divmod(parts, dc_count)
    part_bytes = np.bincount(part_of, graph.size_bytes[reads.items], len(parts))
    origin = reads.origin[read]
    remote = dc != origin
    part_ms = np.array(topology.rtt_ms)[origin, dc] + part_bytes * 8 / (np.array(topology.mbps)[origin, dc] * 1e3)
    slowest_ms, fastest_ms = np.zeros(len(reads)), np.full(len(reads), np.inf)
    np.maximum.at(slowest_ms, read[remote], part_ms[remote])
    np.minimum.at(fastest_ms, read[remote], part_ms[remote])
    extra_dcs = len(parts) - len(np.unique(read))  # Beyond the first of each read.
    spread = np.maximum(slowest_ms / fastest_ms - 1, 0)
    transfer_usd = part_bytes[remote] @ np.array(prices.transfer_usd_per_byte)[dc[remote]]
    stored_bytes = np.array([graph.size_bytes[held].sum() for held in placement.T])

    return Evaluation(
        storage_usd=float(stored_bytes @ np.array(prices.storage_usd_per_byte_s)) * trace.span_s,
        read_usd=float(np.array(prices.get_usd)[served_by].sum() + transfer_usd),
        write_usd=_write_usd(prices, graph, placement, trace.writes),
        association_usd=prices.penalty_usd * float(LAMBDA_1 * extra_dcs + LAMBDA_2 * spread.sum()),
        copies_per_item=int(placement.sum()) / max(graph.item_count, 1),
        reads=reads,
        served_by=served_by,
        latencies_ms=slowest_ms,
    )


def route(topology: Topology, graph: Graph, placement: Bools, reads: Trace, router: Router = cheapest_cover) -> Ints:
    """The DC that serves each entry of `reads.items`."""
    holders, sizes = to_masks(placement)[reads.items].tolist(), graph.size_bytes[reads.items].tolist()
    served_by: list[int] = []
    spans = pairwise(reads.offsets.tolist())
    for origin, slo_ms, (start, end) in zip(reads.origin.tolist(), reads.slo_ms.tolist(), spans, strict=True):
        served_by += router(topology, origin, holders[start:end], sizes[start:end], slo_ms)
    return np.array(served_by, np.int64)


def _write_usd(prices: Prices, graph: Graph, placement: Bools, writes: Trace) -> float:
    """Eq. 4: a PUT at the origin, and a PUT and a transfer for each other holder."""
    origin = writes.origin[writes.request_of]
    put_usd = np.array(prices.put_usd)
    transfer_usd = graph.size_bytes[writes.items] * np.array(prices.transfer_usd_per_byte)[origin]
    usd = put_usd[origin].sum()
    for dc, held in enumerate(placement.T):
        usd += (put_usd[dc] + transfer_usd[held[writes.items] & (origin != dc)]).sum()
    return float(usd)
