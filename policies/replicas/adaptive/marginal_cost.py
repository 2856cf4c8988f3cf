"""What serving one item from each DC adds to a read's cost, and to its chance of missing the SLO.

Both depend on where the read's other items are: a DC that the read visits anyway adds no penalty. So they are measured
on real reads under a trial placement. Placing items by these averages makes them gather at the same DCs.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....model.cost import LAMBDA_1
from ....model.graph import Floats, Graph, Ints
from ....model.trace import Trace
from .facility import Tariff
from .read_pricing import Network, Reads, probe

_SIZES_BYTES = 2 ** np.arange(8, 26, 0.5)  # Items are grouped by kind, and by the nearest of these sizes.
_PRIOR_PROBES = 5
_PRIOR_READS = 200  # An origin with fewer reads than these is taken to have everyone's mix of SLOs.


def item_groups(graph: Graph) -> Ints:
    size_class = np.searchsorted(_SIZES_BYTES[:-1] * 2**0.25, graph.size_bytes)
    return size_class + len(_SIZES_BYTES) * (np.arange(graph.item_count) >= graph.vertex_count)


class Margins(NamedTuple):
    """Each table is by an item's group, the serving DC and the origin."""

    usd: Floats
    miss: Floats

    def tariff(self, network: Network, miss_usd: Floats | float) -> Tariff:
        """The price of a miss may go by origin."""
        return Tariff(self.usd + miss_usd * self.miss, np.ascontiguousarray(network.usd_per_byte.T))

    def toward(self, other: "Margins", share: float) -> "Margins":
        return Margins(*(mine + share * (theirs - mine) for mine, theirs in zip(self, other, strict=True)))


@dataclass(frozen=True, eq=False)
class Gauge:
    network: Network
    graph: Graph
    reads: Trace
    wait_ms: float  # The latency that counts as one penalty point.

    @cached_property
    def alone(self) -> Margins:
        """The margins of an item whose read is otherwise local."""
        network, reads = self.network, self.reads
        remote = 1 - np.eye(len(network.rtt_ms))
        usd = network.usd_per_item.T + network.penalty_usd * (LAMBDA_1 * remote + network.rtt_ms.T / self.wait_ms)
        latency_ms = network.rtt_ms.T + np.tile(_SIZES_BYTES, 2)[:, None, None] * network.ms_per_byte.T
        miss = _share_below(reads.slo_ms, latency_ms)
        for origin in range(len(remote)):
            slo_ms = reads.slo_ms[reads.origin == origin]
            trust = len(slo_ms) / (len(slo_ms) + _PRIOR_READS)
            miss[..., origin] += trust * (_share_below(slo_ms, latency_ms[..., origin]) - miss[..., origin])
        return Margins(np.broadcast_to(usd, miss.shape), miss)

    def measure(self, reads: Trace, holders: Ints, budget: float, seed: int) -> Margins:
        """The margins on a sample of the items of `reads`, given each item's holders, in about `budget` steps."""
        network, dc_count, class_count = self.network, len(self.network.rtt_ms), len(_SIZES_BYTES)
        entries = np.random.default_rng(seed).permutation(len(reads.items))
        work = dc_count * (dc_count**2 + 8 * np.diff(reads.offsets)[reads.request_of[entries]])
        entries = entries[np.cumsum(work) - work < budget]
        read = reads.request_of[entries]
        probed_usd, latency_ms, company_bytes = probe(network, Reads.of(self.graph, reads), holders, read, entries)
        probed_usd += network.penalty_usd * latency_ms / self.wait_ms

        usd, miss = self.alone.usd.copy(), self.alone.miss.copy()
        is_edge = reads.items[entries] >= self.graph.vertex_count
        for kind, origin in np.ndindex(2, dc_count):
            chosen = (is_edge == kind) & (reads.origin[read] == origin)
            if trust := chosen.sum() / (chosen.sum() + _PRIOR_PROBES):
                cell = slice(kind * class_count, (kind + 1) * class_count), slice(None), origin
                added_usd = (probed_usd[chosen] - probed_usd[chosen, origin, None]).mean(axis=0)
                usd[cell] += trust * (added_usd + network.usd_per_item[origin, origin] - usd[cell])
                slack_ms = reads.slo_ms[read[chosen], None] - network.rtt_ms[origin]
                miss[cell] += trust * _crowding(slack_ms, company_bytes[chosen], network.ms_per_byte[origin])
        return Margins(usd, miss)


def _crowding(slack_ms: Floats, company_bytes: Floats, ms_per_byte: Floats) -> Floats:
    """By size and DC, how often an item that would be in time alone is late with the bytes that travel with it.

    It takes all the blame if they would be in time without it, and otherwise its share by bytes.
    """
    size_bytes = _SIZES_BYTES[:, None, None]
    own_ms, company_ms = size_bytes * ms_per_byte, company_bytes * ms_per_byte
    crowded = (own_ms <= slack_ms) & (own_ms + company_ms > slack_ms)
    return (crowded * np.where(company_ms <= slack_ms, 1, size_bytes / (size_bytes + company_bytes))).mean(axis=1)


def _share_below(slo_ms: Floats, latency_ms: Floats) -> Floats:
    return np.searchsorted(np.sort(slo_ms), latency_ms) / max(len(slo_ms), 1)
